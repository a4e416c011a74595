"""Cheap checks of whether a run needs `memory`, `centre` or `bands`. Each compares modes."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from dsgekit.dsge.engine.evaluator import Evaluator
from dsgekit.dsge.estimator.shock_tails import pooled_shocks
from dsgekit.dsge.model.specification import Specification
from dsgekit.dsge.modes.coordinates import Coordinates
from dsgekit.dsge.modes.mode import Mode, laplace_shares
from dsgekit.dsge.modes.mode_finder import ModeFinder
from dsgekit.dsge.modes.optimiser import Optimiser
from dsgekit.dsge.problem import EstimationProblem
from dsgekit.errors import SolutionError
from dsgekit.estimation import remedies
from dsgekit.estimation.fat_tails import tail_allowance
from dsgekit.estimation.smoothing_bias import twicing
from dsgekit.numerics.jit import Floats
from dsgekit.runs.files import DamagedFileError
from dsgekit.runs.job import Job

_RANDOM_STARTS = 3
_MODES_FOLLOWED = 3


class _DateChecks:
    """Each gives shifts by parameter, in the posterior's standard deviations."""

    def __init__(self, problem: EstimationProblem, date: int, result: xr.Dataset) -> None:
        self.evaluator, self._weighting, self._date = (
            Evaluator(problem.compiled),
            problem.weighting,
            date,
        )
        self._coordinates = Coordinates(problem.compiled.priors)
        self.finder = ModeFinder(self.evaluator, self._weighting.row(date))
        # Runs of the first two formats have only the modes' means.
        starts = result.get("mode_location", result["mode_mean"]).to_numpy()[:_MODES_FOLLOWED]
        self.finder.start_from(self._coordinates.from_parameters(starts))
        self.finder.start_at_random(0, np.random.default_rng(0))
        mode = self.finder.modes[0]
        # Short chains can understate it, and so can the curvature where there are several modes.
        laplace = self._coordinates.slopes(mode.location) * np.linalg.norm(mode.factor, axis=1)
        self._sds = np.maximum(result["draws"].to_numpy().std(axis=(0, 1)), laplace)

    def _mean(self, modes: Sequence[Mode]) -> Floats:
        locations = np.array([mode.location for mode in modes])
        return laplace_shares(modes) @ self._coordinates.to_parameters(locations)

    def _climb(self, weights: Floats, start: Floats) -> Floats:
        def objective(point: Floats, gradient: Floats) -> float:
            return self.evaluator.log_density(weights, point, gradient, unconstrained=True)

        factor = self.finder.modes[0].factor
        return Optimiser(self.evaluator, objective, factor, 0.02).maximise_inside(start).point

    def _gap(self, one: Floats, other: Floats) -> Floats:
        values = self._coordinates.to_parameters(np.array([one, other]))
        return (values[0] - values[1]) / self._sds

    def memory(self, rng: np.random.Generator) -> Floats:
        short = replace(self._weighting, memory=remedies.USUAL_MEMORY)
        if short.first(self._date) == 0:
            return np.zeros(len(self._sds))
        finder = ModeFinder(self.evaluator, short.row(self._date))
        finder.start_from_modes(self.finder.modes[:_MODES_FOLLOWED])
        finder.start_at_random(_RANDOM_STARTS, rng)
        # Both must know the same modes, or the search alone would make them differ.
        self.finder.start_from_modes(finder.modes[:_MODES_FOLLOWED])
        return (self._mean(finder.modes) - self._mean(self.finder.modes)) / self._sds

    def centre(self, _: np.random.Generator) -> Floats:
        """The whole sample with no more weight than a date has shows the prior's pull alone."""
        weighting = self._weighting
        whole = replace(weighting, kernel=None, memory=None).row(0)
        fixed = self._climb(whole, self.finder.modes[0].location)
        share = min(weighting.matrix([self._date]).sum() / weighting.dates, 1)
        return self._gap(self._climb(whole * share, fixed), fixed)

    def bands(self, _: np.random.Generator) -> Floats:
        twice, own = twicing(self._weighting, self._date), self.finder.modes[0].location
        modes = {self._date: own}
        for date in sorted(twice.shares.keys() - modes.keys(), key=lambda k: abs(k - self._date)):
            nearest = min(modes, key=lambda k: abs(k - date))
            modes[date] = self._climb(self._weighting.row(date), modes[nearest])
        return self._gap(own + twice.correction(modes.__getitem__), own)


def _check_date(
    spec: Specification,
    problem: EstimationProblem,
    date: int,
    result: xr.Dataset,
    lacking: Sequence[str],
    rng: np.random.Generator,
) -> xr.Dataset:
    checks, found = (
        _DateChecks(problem, date, result),
        xr.Dataset(coords={"parameter": problem.names}),
    )
    each: dict[str, Callable[[np.random.Generator], Floats]] = {
        "memory": checks.memory,
        "centre": checks.centre,
        "bands": checks.bands,
    }
    # A check that finds no posterior, as a shorter sample may have none, must not cost the run.
    for name in lacking:
        found[name] = ("parameter", np.full(len(problem.names), np.nan))
        with suppress(SolutionError):
            found[name] = ("parameter", each[name](rng))
    if "bands" in lacking:
        found["shock"] = [*spec.shocks, *(f"{name}'s error" for name in spec.observables)]
        found["widening"] = ("shock", np.full(found.sizes["shock"], np.nan))
        weighting, mode = problem.weighting, checks.finder.modes[0]
        with suppress(SolutionError):
            shocks = pooled_shocks(spec, checks.evaluator, weighting, date, mode)
            count = twicing(weighting, date).observations
            found["widening"] = ("shock", tail_allowance(shocks, weighting, count).widening(count))
    return found


def check_remedies(
    spec: Specification,
    problems: Mapping[str, EstimationProblem],
    lacking: Sequence[str],
    job: Job,
    repair: bool,
) -> None:
    """At a few of these dates, for the `lacking` options. The outcome is stored with the run."""
    labels = remedies.checked_dates(list(problems))
    try:
        stored = job.store.load_whole()
    except DamagedFileError:
        if not repair:
            raise
        stored = None
    if not labels or (stored is not None and stored["date"].to_numpy().tolist() == labels):
        return
    tasks = {
        f"check-{label}": partial(
            _check_date,
            spec,
            problems[label],
            problems[label].labels.index(label),
            job.store.load(label),
            lacking,
        )
        for label in labels
    }
    found = job.gather("Checking the estimates", tasks)
    job.store.save_whole(xr.concat(found, "date").assign_coords(date=labels))


def warnings_from(found: xr.Dataset | None) -> list[str]:
    if found is None or "memory" not in found:
        return []
    return remedies.memory_warnings(found["memory"].to_pandas())


def advice_from(found: xr.Dataset | None) -> list[str]:
    lines = []
    if found is not None and "centre" in found:
        lines += remedies.centre_advice(found["centre"].to_pandas())
    if found is not None and "bands" in found:
        widenings = found["widening"].max("date").to_pandas()
        lines += remedies.bands_advice(found["bands"].to_pandas(), widenings)
    return lines
