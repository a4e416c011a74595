"""What `Fit` asks of any estimator's results."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from dsgekit.analysis.history import Subsample
from dsgekit.analysis.responses import Names, chosen
from dsgekit.analysis.summaries import quantile_names, sorted_quantiles
from dsgekit.data.dates import Date, date_index, frequency_of
from dsgekit.data.sample import select_dates
from dsgekit.errors import OptionError, RunError
from dsgekit.estimation.remedies import is_robust
from dsgekit.estimation.request import Request
from dsgekit.numerics.jit import Floats, Ints
from dsgekit.runs.folder import RunInputs
from dsgekit.runs.store import Store
from dsgekit.statespace.system import LinearSystem
from dsgekit.statespace.timeline import ForecastSystem

Labels = dict[str, tuple[str | None, str | None]]


class NullModel(Protocol):
    """Constant parameters, fitted to the data. The shock standard deviations may be let drift."""

    # Which parameters it holds constant.
    tested: Ints
    # The dates that it estimates, counted from the end of the presample.
    grid: list[int]

    def local_estimates(self, rng: np.random.Generator | None) -> Floats:
        """By (grid date, parameter), in the test's coordinates: on the real data, or with `rng`
        on data simulated from this model. Both must be estimated in just the same way."""

    def to_parameters(self, estimates: Floats) -> Floats:
        """From the test's coordinates."""


class DrawSolver(NamedTuple):
    """For a model whose system depends on a draw alone, whatever its date."""

    # Up to so many of a date's draws, by (draw, anything).
    draws: Callable[[Date, int], Floats]
    # At any of those rows. Several threads may call it at once.
    systems: Callable[[Floats], LinearSystem]


def evenly(count: int, available: int) -> Ints:
    """Up to `count` evenly spaced positions."""
    return np.arange(min(count, available)) * available // min(count, available)


def at_least(count: int, available: int) -> Ints:
    """Exactly `count` positions, with repeats if there are too few."""
    return np.arange(count) * available // count


def in_batches(rows: Ints, size: int) -> list[Ints]:
    return np.array_split(rows, math.ceil(len(rows) / max(size, 1)))


class Estimates(ABC):
    """A draw is a flat vector, in the order of `parameters`."""

    variables: tuple[str, ...]
    shocks: tuple[str, ...]
    observables: tuple[str, ...]
    states: int
    # Whether draw k of one date belongs with draw k of another.
    joint = False
    # Whether each date has only its mode, and so no bands.
    mode_only = False
    # For `converged`. The worst of a VAR's thousands of parameters is low by chance.
    wanted_ess = 100
    why_undefined = "They have a unit root."
    # A VAR's series, or a constraint, which have parts of their own in a historical decomposition.
    exogenous: Sequence[str] = ()
    # The warnings that the estimation gave before it sampled.
    said: Sequence[str] = ()

    def __init__(self, model: Any, inputs: RunInputs, store: Store) -> None:
        self.model, self.inputs, self.store, self.settings = model, inputs, store, inputs.settings
        finished = self._finished()
        labels = [date for date in inputs.dates if date in finished]
        self.dates = date_index(labels, frequency_of(inputs.data.index))
        failed = store.failures()
        self.failures = {d: failed[d] for d in inputs.dates if d in failed and d not in finished}

    def _finished(self) -> set[str]:
        return self.store.finished()

    @property
    def missing_dates(self) -> int:
        """How many an unfinished run still lacks."""
        return len(self.inputs.dates) - len(self.dates) - len(self.failures)

    def model_as_fitted(self) -> Any:
        """For users. A re-estimation takes `model`, which has seen no data."""
        return self.model

    def chosen(self, dates: Any = None) -> pd.Index:
        if self.dates.empty:
            raise RunError("This run has no finished date yet. Repeat the estimation to resume it.")
        return self.dates[select_dates(dates, self.dates)]

    @property
    def drifts(self) -> bool:
        """If not, the one estimate is dated at the sample's end."""
        return self.settings["kernel"] is not None

    @property
    def priors_change(self) -> bool:
        """Whether the user gave some of its dates other priors than the rest."""
        return False

    @property
    def makes_draws(self) -> bool:
        """Whether `moments` has to make draws first, which takes long in a large VAR."""
        return False

    @property
    def allows_for_tails(self) -> bool:
        return is_robust(self.settings)

    @cached_property
    def labels(self) -> Labels:
        return {}

    @property
    @abstractmethod
    def parameters(self) -> list[str]: ...

    @property
    @abstractmethod
    def shock_sizes(self) -> list[str]:
        """The parameters that are standard deviations or variances of shocks."""

    @abstractmethod
    def kinds_of_parameter(self) -> dict[str, list[str]]:
        """By what an economist calls them, in the plural."""

    @abstractmethod
    def chains(self, date: Date) -> Floats:
        """All the date's draws, by (chain, draw, parameter)."""

    def points(self, date: Date, count: int) -> Floats:
        """Up to `count` draws, by (draw, parameter)."""
        flat = self.chains(date).reshape(-1, len(self.parameters))
        return flat[evenly(count, len(flat))]

    @abstractmethod
    def precision(self, date: Date) -> dict[str, Floats]:
        """Each parameter's mcse_mean, ess_bulk and r_hat."""

    def moments(self, date: Date) -> tuple[Floats, Floats]:
        """Each parameter's mean and standard deviation."""
        flat = self.chains(date).reshape(-1, len(self.parameters))
        spread = flat.std(axis=0, ddof=1) if len(flat) > 1 else np.full(flat.shape[1], np.nan)
        return flat.mean(axis=0), spread

    def quantiles(self, date: Date, levels: Floats, columns: Ints | None = None) -> Floats:
        """By (parameter, level), of all parameters or of those at these positions."""
        flat = self.chains(date).reshape(-1, len(self.parameters))
        values = sorted_quantiles(flat if columns is None else flat[:, columns], levels)
        return np.where(self.mode_only & (levels != 0.5), np.nan, values)

    def summary(self, date: Date, levels: Floats) -> pd.DataFrame:
        columns = dict(zip(("mean", "sd"), self.moments(date), strict=True))
        columns |= dict(zip(quantile_names(levels), self.quantiles(date, levels).T, strict=True))
        return pd.DataFrame(columns | self.precision(date), self.parameters)

    @abstractmethod
    def posterior(self, dates: pd.Index) -> xr.Dataset: ...

    @abstractmethod
    def diagnostics(self) -> pd.DataFrame:
        """By date, with at least the columns converged, ess_bulk, slowest and r_hat."""

    def checked_diagnostics(self) -> pd.DataFrame:
        """Those of some dates only, where all would take long."""
        return self.diagnostics()

    def longer_chains(self) -> dict[str, Any]:
        """The options with which a run that has not converged goes on. None stands for no value."""
        return {"ess": self.wanted_ess, "draws": None}

    def converged(self) -> Any:
        """By date, as an array."""
        return self.diagnostics()["converged"].to_numpy()

    def other_warnings(self) -> list[str]:
        """Those that are not about the length of the chains."""
        return []

    def last_diagnostics(self) -> dict[str, Any]:
        """Of the date that forecasts start from; nothing where no chains were run."""
        row = self._last_row()
        if math.isnan(row["r_hat"]):
            return {}
        return {
            "converged": bool(row["converged"]),
            **{n: float(row[n]) for n in ("ess_bulk", "r_hat")},
        }

    def _last_row(self) -> pd.Series:
        return self.diagnostics().iloc[-1]

    def warning_messages(self) -> list[str]:
        return self.other_warnings()

    def advice(self) -> list[str]:
        """Lines that say which options would change the picture."""
        return []

    @cached_property
    def warnings(self) -> list[str]:
        """The `warning_messages`, whose checks are then made only once."""
        return self.warning_messages() if len(self.dates) else []

    @cached_property
    def notes(self) -> list[str]:
        """Likewise the `advice`."""
        return self.advice() if len(self.dates) else []

    def cautions(self) -> list[str]:
        """Every reason to distrust the results."""
        return [*self.warnings, *self.said, *self.notes]

    def findings(self) -> dict[str, list[str]]:
        """Lines on what only some models have, by heading."""
        return {}

    @abstractmethod
    def describe(self) -> list[str]:
        """Lines that say what was estimated, and how."""

    @abstractmethod
    def systems(self, date: Date, count: int, batch: int) -> Iterator[LinearSystem]:
        """Up to `count` draws, `batch` at a time."""

    def draw_solver(self) -> DrawSolver | None:
        return None

    @abstractmethod
    def systems_at(self, date: Date, points: Floats) -> LinearSystem:
        """At those of these parameter vectors that have a solution."""

    @abstractmethod
    def forecast_systems(
        self,
        periods: int,
        count: int,
        exogenous: Any,
        rng: np.random.Generator,
        nowcast: bool = False,
    ) -> Iterator[ForecastSystem]:
        """From the end of the data, for `count` draws in batches. Needs `last_date`.

        With `nowcast` their steps are sure to begin with those of a ragged end.
        """

    @abstractmethod
    def subsamples(
        self, at: Date | None, count: int, rng: np.random.Generator | None
    ) -> Iterator[Subsample]:
        """The past under one date's parameters, or under each date's own. Without `rng`, what is
        unobserved is at its mean."""

    @property
    def last_date(self) -> Date:
        """The date whose posterior a forecast from the end of the data needs."""
        return self.inputs.data.index[-1]

    @abstractmethod
    def inputs_at_origin(self, origin: Date) -> Request[Any, Any]:
        """This estimation as it stood at the origin, for its last date alone."""

    def identified_alike(self, other: "Estimates") -> "Estimates":
        """A re-estimation, with this one's identification of the shocks."""
        return other

    def reduced_form(self) -> "Estimates":
        """With shocks that every draw has."""
        return self

    def named(self, parameters: Names) -> list[str]:
        """The parameters that these names stand for; None means all."""
        return chosen(parameters, self.parameters, "estimated parameter")

    def lacks(self, what: str) -> OptionError:
        return OptionError(f"A fit of {self.model.name} has no {what}.")

    def peak(self, date: Date) -> Floats:
        raise self.lacks("mode; use fit.mean")

    def modes(self) -> pd.DataFrame:
        raise self.lacks("table of modes")

    def determinacy(self) -> pd.DataFrame:
        raise self.lacks("region of determinacy")

    def durations(self) -> pd.DataFrame:
        raise self.lacks("constraint (occbin_constraints), and so no durations")

    def priors(self, date: Date) -> dict[str, Any]:
        """Those that are laws of one parameter each."""
        return {}

    def marginal_likelihood(self, seed: int) -> pd.Series | pd.DataFrame:
        raise self.lacks("marginal likelihood")

    def constancy_tests(self) -> tuple[bool, ...]:
        """The values of `drifting_shocks` with which there is a `null_model`."""
        return ()

    def null_model(self, drifting_shocks: bool, rng: np.random.Generator) -> NullModel:
        raise self.lacks("test of constancy")
