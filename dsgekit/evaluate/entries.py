"""A contestant, and its forecasts from a run of origins."""

import hashlib
import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dsgekit.analysis.forecasts import predictive_components
from dsgekit.data.dates import Date, dates_after, ordinal
from dsgekit.data.sample import find_column
from dsgekit.dsge.estimator.stored_model import function_values
from dsgekit.dsge.model.datafile import DURATION
from dsgekit.dsge.model.model import Model, as_model, internals_of
from dsgekit.errors import DsgekitError, DsgekitWarning, OptionError, require_known, warn_of
from dsgekit.estimation.options import Options
from dsgekit.evaluate.benchmarks import Autoregression, RandomWalk, benchmark_forecast
from dsgekit.evaluate.joint import Dependence, independent
from dsgekit.fit.families import make_request, run_estimator
from dsgekit.numerics.jit import Floats
from dsgekit.var.spec import VarModel, to_text

_SET_BY_THE_CONTEST = (
    "dates",
    "seed",
    "out",
    "repair",
    "workers",
    "scheduler",
    "progress",
    "last_only",
    "carry",
)
_CONTEST_ESS = 100


class Entry:
    """A contestant: a model, with the options to estimate it by at each origin.

    Unless the options say otherwise it runs two chains, and a DSGE model's go on until they have an
    effective sample size of 100. A VAR's Gibbs chains have a fixed length, unless `ess` is given.

    Parameters
    ----------
    model : Model, str, path, VAR or benchmark
        A DSGE model, its file or a bundled one's name; a model from `dk.var`; or a `RandomWalk` or
        `Autoregression`.
    start : date, optional
        The first date of its sample, if not the contest's: to allow for a training sample, say.
    **options
        Those of `dk.estimate`, such as `kernel`, `bandwidth` or `ess`. The contest itself sets
        `dates`, `seed`, `out`, `repair`, `workers`, `scheduler` and `progress`. A benchmark takes
        none.

    Attributes
    ----------
    model : Model, VAR or benchmark
        As given, but loaded if it was a file or a name.
    start : date or None
        As given.
    options : dict
        As given.

    Examples
    --------
    >>> dk.evaluate.Entry("smets_wouters", kernel=None)
    Entry(smets_wouters, kernel=None)
    """

    def __init__(self, model: Any, *, start: Any = None, **options: Any) -> None:
        if not isinstance(model, VarModel | RandomWalk | Autoregression | Model | str | Path):
            raise OptionError(f"A contest takes models, VARs and benchmarks, not {model!r}.")
        self.model: Any = as_model(model) if isinstance(model, str | Path) else model
        self.start, self.options = start, options
        allowed = [f.name for f in fields(Options) if f.name not in _SET_BY_THE_CONTEST]
        if options and isinstance(model, RandomWalk | Autoregression):
            raise OptionError(
                "A benchmark takes its options itself: Autoregression(kernel='normal')."
            )
        require_known(options, allowed, "option of an entry called")

    def __repr__(self) -> str:
        model = self.model.name if isinstance(self.model, Model) else repr(self.model)
        return f"Entry({', '.join([model, *(f'{n}={v!r}' for n, v in self.options.items())])})"


@dataclass(frozen=True)
class Contestant:
    """An entry with all that is the same at every origin worked out."""

    name: str
    model: Any
    options: Options
    start: Any
    signature: str  # tells it from another model or other options, in a stored contest
    description: str


def make_contestant(name: str, entry: Entry, start: Any) -> Contestant:
    """`start` is the contest's."""
    options = Options(**dict[str, Any](chains=2) | entry.options)
    if isinstance(entry.model, Model) and options.sampler != "mode" and not options.draws:
        options = replace(options, ess=options.ess or _CONTEST_ESS)
    options = replace(options, workers=1, progress=False, last_only=True)
    return Contestant(
        name, entry.model, options, entry.start or start, _signature(entry), repr(entry)
    )


def _signature(entry: Entry) -> str:
    options = sorted(map(repr, entry.options.items()))
    if not isinstance(entry.model, Model):
        return json.dumps([to_text(entry.model), options])
    spec = internals_of(entry.model).estimating
    facts: list[Any] = [spec.text, options]
    # As in a run's folder, a function is known by what it gives for the calibration.
    if values := function_values(spec, spec.inputs(None)):
        facts.append({name: f"{value:.10g}" for name, value in sorted(values.items())})
    files, supplied = spec.model_file.project.files_read, spec.model_file.supplied
    if files or supplied:
        digests = {name: hashlib.sha256(text).hexdigest() for name, text in files.items()}
        facts.append([sorted(digests.items()), sorted(supplied.items())])
    if sunspot := internals_of(entry.model).parsed.sunspot:
        facts.append(asdict(sunspot))
    return json.dumps(facts)


def series_of(entry: Contestant, frame: pd.DataFrame, wanted: Sequence[str]) -> list[str]:
    """The columns that it is estimated on."""
    model, columns = entry.model, list(frame.columns)
    names = model.observables if isinstance(model, Model) else wanted
    if isinstance(model, Model) and internals_of(model).estimating.structure.constraint:
        names = [*names, DURATION]
    if isinstance(model, VarModel):
        names = [*model.variables, *model.exogenous] if model.variables else columns
    return [column for name in names if (column := find_column(name, columns)) is not None]


def exogenous_of(entry: Contestant, frame: pd.DataFrame) -> list[str]:
    names = entry.model.exogenous if isinstance(entry.model, VarModel) else ()
    return [column for name in names if (column := find_column(name, list(frame))) is not None]


@dataclass(frozen=True)
class Assignment:
    """What every origin's forecast is to be. Stored contests hold a hash of its repr."""

    variables: tuple[str, ...]
    periods: int
    draws: int
    demean: tuple[str, ...]
    seed: int


def _components(
    entry: Contestant, frame: pd.DataFrame, origin: Date, task: Assignment, carry: dict[str, Any]
) -> tuple[list[str], Floats, dict[str, Any], dict[str, Any]]:
    """The variables; means and s.d.s by (moment, component, horizon, variable); the arrays for
    joint scores; how it went."""
    model, explained = entry.model, frame.drop(columns=exogenous_of(entry, frame))
    names = [name for name in task.variables if name in explained and frame[name].notna().any()]
    if isinstance(model, RandomWalk | Autoregression):
        each = [benchmark_forecast(model, frame[name], task.periods) for name in names]
        moments = np.stack(each, axis=-1)
        return names, moments[:, None], independent(moments[1]), {}
    place = [origin.year, origin.month] if isinstance(origin, pd.Period) else [origin]
    rng = np.random.default_rng([task.seed, *place])
    options = replace(entry.options, seed=int(rng.integers(2**31)), carry=carry)
    estimates = run_estimator(make_request(model, frame, options))
    warn_of((m for m in estimates.other_warnings() if m not in estimates.said), stacklevel=1)
    # A VAR's data end with their last value, which may come before the origin.
    late = ordinal(origin) - ordinal(estimates.inputs.data.index[-1])
    own = [find_column(name, estimates.variables) for name in names]
    parts, dependence = [], Dependence(len(names), task.periods)
    for future in estimates.forecast_systems(late + task.periods, task.draws, None, rng):
        parts.append(predictive_components(future, own, rng)[:, :, late:])
        dependence.add(future, own, parts[-1][1])
    moments = np.concatenate(parts, axis=1)
    return names, moments, dependence.arrays(moments[0]), estimates.last_diagnostics()


def forecast_origins(
    entry: Contestant, frames: Mapping[Date, pd.DataFrame], task: Assignment, _: np.random.Generator
) -> dict[Date, xr.Dataset]:
    """Each origin's chains go on from those of the one before.

    After its origin, a frame has only a VAR's exogenous series.
    """
    results, carry = {}, dict[str, Any]()
    for origin, frame in frames.items():
        centres = frame.loc[:origin].mean().where(frame.columns.isin(task.demean), 0.0).fillna(0.0)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", DsgekitWarning)
            try:
                names, moments, joint, details = _components(
                    entry, frame - centres, origin, task, carry
                )
            except DsgekitError as error:
                raise type(error)(f"'{entry.name}' at the origin {origin}: {error}") from None
        details["warnings"] = [str(w.message) for w in caught if w.category is DsgekitWarning]
        axes = ("component", "date", "variable")
        # Single precision halves the folder. As departures, large means lose nothing.
        level = moments[0].mean(axis=0)
        results[origin] = xr.Dataset(
            {
                "level": (axes[1:], level + centres[names].to_numpy()),
                "departure": (axes, (moments[0] - level).astype(np.float32)),
                "sd": (axes, moments[1].astype(np.float32)),
                **joint,
            },
            {"date": list(map(str, dates_after(origin, task.periods))), "variable": names},
            {"details": json.dumps(details)},
        )
    return results
