"""Runs a contest."""

import hashlib
import json
import secrets
from collections.abc import Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dsgekit.analysis.responses import chosen
from dsgekit.data.dates import Date, date_index, frequency_of, ordinal
from dsgekit.data.sample import read_edges, select_dates
from dsgekit.errors import OptionError, RunError, require_count, warn_of
from dsgekit.estimation.running import side_job, versions
from dsgekit.estimation.stored_result import details_of
from dsgekit.evaluate.contest import Contest
from dsgekit.evaluate.entries import (
    Assignment,
    Contestant,
    Entry,
    exogenous_of,
    forecast_origins,
    make_contestant,
    series_of,
)
from dsgekit.evaluate.folder import ContestFolder, Forecasts
from dsgekit.evaluate.information_set import InformationSet
from dsgekit.evaluate.scored import score_forecasts
from dsgekit.runs.job import Job

# Chains pass from origin to origin within a block, and blocks run side by side.
_BLOCK = 16


@dataclass(frozen=True)
class Plan:
    """The arguments of `compare`, resolved."""

    entries: list[Contestant]
    task: Assignment
    known: dict[Date, pd.DataFrame]  # by origin
    shifts: dict[Date, pd.DataFrame]  # by origin; see `InformationSet.shifts`
    futures: dict[Date, pd.DataFrame]  # by origin, for exogenous series
    outcomes: pd.DataFrame
    start: Any
    window: int | None


@dataclass(frozen=True)
class Block:
    """One entry's samples at a run of origins."""

    entry: Contestant
    frames: dict[Date, pd.DataFrame]
    missing: dict[Date, str]  # the origins without a stored forecast, and their inputs' hashes


def _first_date(given: Any, index: pd.Index) -> Date:
    return index[0] if given is None else read_edges(given, index)[0]


def _sample(plan: Plan, entry: Contestant, origin: Date) -> pd.DataFrame:
    """An entry that starts earlier than the contest keeps its head start in a rolling window."""
    known, variables = plan.known[origin], plan.task.variables
    usual, own = (_first_date(given, known.index) for given in (plan.start, entry.start))
    if plan.window is not None:
        own = max(own, known.index[-1] + 1 - plan.window - max(ordinal(usual) - ordinal(own), 0))
    frame = known.loc[own:, series_of(entry, known, variables)]
    if frame.index.empty:
        raise OptionError(
            f"The sample of '{entry.name}' starts in {own}, after the origin {known.index[-1]}."
        )
    exogenous = exogenous_of(entry, frame)
    if not frame.columns.drop(exogenous).isin(variables).any():
        raise OptionError(f"'{entry.name}' forecasts none of the variables {', '.join(variables)}.")
    return pd.concat([frame, plan.futures[origin][exogenous]]) if exogenous else frame


def _future(information: InformationSet, known: pd.DataFrame, periods: int) -> pd.DataFrame:
    """All series as they turned out. Past the data's end, where no forecast is kept, they stay."""
    outcomes, shifts = information.outcomes, information.shifts(known, periods)
    future = outcomes.reindex(shifts.index)
    future[future.index > outcomes.index[-1]] = outcomes.ffill().iloc[-1].to_numpy()
    return future - shifts.fillna(0.0)


def _foreseen(entries: Sequence[Contestant], outcomes: pd.DataFrame) -> Iterator[str]:
    """Dummies and straight trends can be known ahead, and need no word."""
    for entry in entries:
        series = (outcomes[name].dropna() for name in exogenous_of(entry, outcomes))
        if names := [
            str(s.name) for s in series if s.nunique() > 2 and s.diff().round(9).nunique() > 1
        ]:
            yield (
                f"'{entry.name}' is given the later values of the exogenous {', '.join(names)}. "
                "Unless they were known at each origin, its scores are those of conditional "
                "forecasts, and flatter it."
            )


def _in_order(label: str) -> tuple[int, str]:
    return len(label), label


def _digest(facts: list[Any], values: bytes = b"") -> str:
    return hashlib.sha256(repr(facts).encode() + values).hexdigest()


def _fingerprint(described: str, frame: pd.DataFrame, task: Assignment) -> str:
    facts = [described, task, list(frame.columns), str(frame.index[0])]
    return _digest(facts, frame.fillna(1e300).to_numpy(float).tobytes())


def compare(
    models: Mapping[str, Any],
    data: Any,
    origins: Any,
    *,
    periods: int = 8,
    variables: Sequence[str] | str | None = None,
    start: Any = None,
    window: int | None = None,
    prepare: Any = None,
    demean: Sequence[str] | None = None,
    draws: int = 1000,
    seed: int | None = None,
    out: str | Path | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
) -> Contest:
    """Estimate every model at every origin on the data up to it, and score its forecasts.

    Nothing after an origin reaches a model, except the later values of a VAR's exogenous series.
    What you did to the data beforehand can still look ahead, so pass such steps as `prepare` or
    `demean`.

    Parameters
    ----------
    models : dict
        By name: an `Entry`, or a DSGE model, VAR or benchmark with the default options.
    data : pandas.DataFrame, path or Vintages
        Anything that `dk.load_data` reads, or real-time data.
    origins : dates
        The last known date of each forecast, as a span "FIRST:LAST[:STEP]" or a list.
    periods : int
        The longest horizon.
    variables : str or list of str, optional
        The series to score; by default all. A model is scored on those that it has.
    start : date, optional
        The first date of every sample. By default that of the data.
    window : int, optional
        Keep only the latest so many periods, for a rolling sample.
    prepare : recipe or callable, optional
        A recipe, as for `dk.build_data`, or a function from a frame to a frame. It turns the data
        that were known at an origin into the series.
    demean : list of str, optional
        Series from which each sample's own mean is taken, and added back to the forecasts. By
        default the bundled hours, `l_obs`, whose stored mean looks ahead to 2004.
    draws : int
        Each predictive density is a mixture of so many normals, one for each draw of the
        parameters.
    seed : int, optional
        The same seed gives the same scores. By default one is drawn, or the folder's is used.
    out : str or path, optional
        A folder for the forecasts. The same call resumes it, and further models or origins extend
        it.
    workers : int, optional
        How many processes. By default one for each core.
    scheduler : str or distributed.Client, optional
        A Dask cluster to run on, or its scheduler's address.
    progress : bool
        Report progress.

    Returns
    -------
    Contest
        With every forecast's scores, and `table` to compare them.

    Examples
    --------
    >>> models = {"AR": dk.evaluate.Autoregression(), "VAR": dk.var.Local(lags=1)}
    >>> series = data[["dy_obs", "infl_obs", "r_obs"]]
    >>> contest = dk.evaluate.compare(models, series, "2000Q1:2004Q4", periods=4, seed=1)
    >>> table = contest.table("rmsfe", "AR")
    """
    if not isinstance(models, Mapping) or not models or not all(isinstance(n, str) for n in models):
        raise OptionError("Give the models by name, such as {'AR(1)': Autoregression()}.")
    entries = {n: own if isinstance(own, Entry) else Entry(own) for n, own in models.items()}
    information = InformationSet(data, prepare)
    store = Forecasts() if out is None else ContestFolder(out)
    index, columns = information.outcomes.index, list(information.outcomes.columns)
    dates, names = index[select_dates(origins, index)], chosen(variables, columns, "series")
    window = None if window is None else require_count(window, "window")
    demean = information.bundled_hours() if demean is None else demean
    if not isinstance(demean, Sized) or len(demean):
        demean = chosen(demean, columns, "series")
    with store.writing():
        earlier = store.earlier()
        seed = earlier.get("seed", secrets.randbelow(2**31)) if seed is None else seed
        task = Assignment(
            tuple(names),
            require_count(periods, "periods"),
            require_count(draws, "draws", 2),
            tuple(demean),
            require_count(seed, "seed", 0),
        )
        known = {origin: information.known(origin) for origin in dates}
        plan = Plan(
            entries=[make_contestant(name, entry, start) for name, entry in entries.items()],
            task=task,
            known=known,
            shifts={o: information.shifts(known[o], task.periods)[names] for o in dates},
            futures={o: _future(information, known[o], task.periods) for o in dates},
            outcomes=information.outcomes[names],
            start=start,
            window=window,
        )
        blocks, manifest = list(_open_blocks(plan, store)), _manifest(plan, earlier)
        _require_same_contest(manifest, earlier, out)
        store.describe(manifest, plan.outcomes)
        with side_job(task.seed, workers, scheduler, progress) as job:
            _forecast(plan, blocks, store, job)
    scored = score_forecasts(store, list(entries), dates, task.periods, plan.outcomes)
    warn_of(
        [
            *_revised(plan.shifts),
            *_foreseen(plan.entries, information.outcomes),
            *scored.warning_messages(),
        ]
    )
    return Contest(scored)


def _open_blocks(plan: Plan, store: Forecasts) -> Iterator[Block]:
    """Those that lack a forecast. Each entry's latest, which take longest, come first."""
    origins = list(plan.known)
    for entry in plan.entries:
        for first in reversed(range(0, len(origins), _BLOCK)):
            frames = {o: _sample(plan, entry, o) for o in origins[first : first + _BLOCK]}
            marks = {o: _fingerprint(entry.signature, own, plan.task) for o, own in frames.items()}
            if missing := _still_missing(store, entry.name, marks):
                yield Block(entry, frames, missing)


def _manifest(plan: Plan, earlier: Mapping[str, Any]) -> dict[str, Any]:
    """The folder's earlier entries and origins stay in it."""
    marks = {
        entry.name: _digest([entry.signature, str(entry.start), plan.window, plan.task])
        for entry in plan.entries
    }
    return {
        "entries": earlier.get("entries", {}) | {e.name: e.description for e in plan.entries},
        "settings": earlier.get("settings", {}) | marks,
        "origins": sorted({*earlier.get("origins", []), *map(str, plan.known)}, key=_in_order),
        "frequency": frequency_of(plan.outcomes.index),
        "periods": plan.task.periods,
        "seed": plan.task.seed,
        "versions": versions(),
    }


def _require_same_contest(
    manifest: Mapping[str, Any], earlier: Mapping[str, Any], out: str | Path | None
) -> None:
    if earlier and any(earlier[name] != manifest[name] for name in ("periods", "frequency")):
        raise RunError(
            f"{out} holds a contest over {earlier['periods']} periods of "
            f"{earlier['frequency'] or 'undated'} data. Choose another folder."
        )
    for name, mark in earlier.get("settings", {}).items():
        if mark != manifest["settings"][name]:
            raise RunError(
                f"In {out}, '{name}' is another model or has other settings. Choose another "
                "name or folder."
            )


def _forecast(plan: Plan, blocks: Sequence[Block], store: Forecasts, job: Job) -> None:
    tasks = {
        str(k): partial(forecast_origins, block.entry, block.frames, plan.task)
        for k, block in enumerate(blocks)
    }
    with job.reporter.stage("Forecasting") as report:
        for done, (key, results) in enumerate(job.stream(tasks), 1):
            block = blocks[int(key)]
            for origin, mark in block.missing.items():
                details = json.dumps(details_of(results[origin]) | {"inputs": mark})
                result = results[origin].assign_attrs(details=details)
                shift = plan.shifts[origin][result["variable"].to_numpy()].fillna(0.0).to_numpy()
                if exogenous_of(block.entry, plan.futures[origin]):
                    beyond = plan.futures[origin].index > plan.outcomes.index[-1]
                    result["level"][beyond] = np.nan
                result = result.assign(shift=(("date", "variable"), shift))
                store.save(block.entry.name, str(origin), result)
            report(done / len(tasks))


def _revised(shifts: Mapping[Date, pd.DataFrame]) -> Iterator[str]:
    unknown = pd.concat(shifts).isna().any()
    if unknown.any():
        yield (
            f"As data are added, `prepare` changes the past of {', '.join(unknown.index[unknown])} "
            "by more than a mean. The outcomes come from the whole sample, so those changes count "
            "as forecast errors."
        )


def _still_missing(store: Forecasts, name: str, marks: dict[Date, str]) -> dict[Date, str]:
    stored = {origin: store.load(name, str(origin)) for origin in marks}
    for origin, result in stored.items():
        if result is not None and details_of(result)["inputs"] != marks[origin]:
            raise RunError(
                f"The folder holds a forecast of '{name}' from {origin} that was made with another "
                "model, other data or other settings. It was left untouched. Choose another name "
                "or folder."
            )
    return {origin: mark for origin, mark in marks.items() if stored[origin] is None}


def open_contest(path: str | Path) -> Contest:
    """Read a contest's folder, finished or not.

    Parameters
    ----------
    path : str or path
        The `out` of `compare`, or of `dsgekit evaluate`.

    Returns
    -------
    Contest
        With all the models and origins that the folder holds. A warning names any missing
        forecasts.

    Examples
    --------
    >>> models = {"AR": dk.evaluate.Autoregression()}
    >>> _ = dk.evaluate.compare(models, data, "2000Q1:2001Q4", out="contest")
    >>> dk.evaluate.open_contest("contest").models
    ['AR']
    """
    folder = ContestFolder(path)
    if not (manifest := folder.earlier()):
        raise RunError(f"{folder.path} is not the folder of a contest: it has no contest.json.")
    origins = date_index(manifest["origins"], manifest["frequency"])
    scored = score_forecasts(
        folder,
        list(manifest["entries"]),
        origins,
        manifest["periods"],
        folder.outcomes(manifest["frequency"]),
    )
    warn_of(scored.warning_messages())
    return Contest(scored)
