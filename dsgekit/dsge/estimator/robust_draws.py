"""bands="robust" for a DSGE model: each date's draws, moved and widened after the sampling."""

import json
from collections.abc import Mapping, Sequence
from functools import cache, partial

import numpy as np
import xarray as xr

from dsgekit.dsge.engine.evaluator import CompiledModel, Evaluator
from dsgekit.dsge.estimator.centring import spreads
from dsgekit.dsge.estimator.shock_tails import ScaleEffects, pooled_shocks
from dsgekit.dsge.model.specification import Specification
from dsgekit.dsge.modes.coordinates import Coordinates
from dsgekit.dsge.modes.mode import Mode
from dsgekit.dsge.modes.mode_finder import ModeFinder
from dsgekit.dsge.problem import EstimationProblem
from dsgekit.dsge.samplers.date_result import with_steady_states
from dsgekit.estimation.fat_tails import tail_allowance
from dsgekit.estimation.smoothing_bias import Twicing, twicing
from dsgekit.estimation.stored_result import details_of
from dsgekit.estimation.weights import Weighting
from dsgekit.numerics.jit import Floats
from dsgekit.numerics.status import Status
from dsgekit.runs.job import Job

# The arrays of a stored result that have a robust counterpart, whose name has this prefix.
_REPLACED, _PREFIX = ("draws", "steady_state", "mcse_mean"), "robust_"
_DATES_IN_A_TASK = 8


def has_robust_draws(result: xr.Dataset) -> bool:
    return _PREFIX + "draws" in result


def robust_view(result: xr.Dataset) -> xr.Dataset:
    return result.assign({n: result[_PREFIX + n] for n in _REPLACED if _PREFIX + n in result})


class Adjuster:
    """All in unbounded coordinates. docs/methods/robust-bands.md has the formula."""

    def __init__(self, spec: Specification, compiled: CompiledModel, weighting: Weighting) -> None:
        self._spec, self._weighting = spec, weighting
        self.evaluator, self._effects = Evaluator(compiled), ScaleEffects(compiled)

    def moved(
        self,
        points: Floats,
        mode: Mode,
        prior_spreads: Floats,
        twice: Twicing,
        correction: Floats,
        rng: np.random.Generator,
    ) -> Floats:
        """`points` are by (draw, parameter), and `mode` is their heaviest."""
        deviations = (points - points.mean(axis=0)) / prior_spreads
        left, axes = np.linalg.eigh(deviations.T @ deviations / len(points))
        # Only what the data have taught gets less certain. `left` is the prior's share.
        stretches = np.sqrt(1 + (twice.variance_ratio - 1) * (1 - left.clip(0, 1))) - 1
        moves = correction + (deviations @ axes * stretches) @ axes.T * prior_spreads

        shocks = pooled_shocks(self._spec, self.evaluator, self._weighting, twice.date, mode)
        tails = tail_allowance(shocks, self._weighting, twice.observations)
        # What bias remains is larger where the correction is.
        errors, weights = [correction], self._weighting.row(twice.date)
        for shock in np.flatnonzero(tails.variance).tolist():
            direction = self._effects.direction(weights, mode, shock)
            moves += tails.shift[shock] * direction
            errors.append(np.sqrt(tails.variance[shock]) * direction)
        noise = rng.standard_normal((len(points), len(errors)))
        return points + moves + (noise - noise.mean(axis=0)) @ np.array(errors)

    def solvable(self, points: Floats, moved: Floats) -> tuple[Floats, float]:
        """A draw that has no unique solution goes back towards where it was. Gives their share."""
        result, held_back = points.copy(), 0
        for k, (old, new) in enumerate(zip(points, moved, strict=True)):
            for share in (1.0, 0.5, 0.25):
                if self.evaluator.determinacy(trial := old + share * (new - old)) == Status.OK:
                    result[k] = trial
                    break
                held_back += share == 1.0
        return result, held_back / len(points)


def _points(coordinates: Coordinates, result: xr.Dataset) -> Floats:
    values = result["draws"].to_numpy().reshape(-1, len(coordinates.lower))
    inside = np.nextafter(coordinates.lower, np.inf), np.nextafter(coordinates.upper, -np.inf)
    return coordinates.from_parameters(values.clip(*inside))


def _robust_results(
    spec: Specification,
    problem: EstimationProblem,
    seed: int,
    results: Mapping[int, xr.Dataset],
    _: np.random.Generator,
) -> dict[int, xr.Dataset]:
    compiled, weighting, done = problem.compiled, problem.weighting, {}
    adjuster, coordinates = Adjuster(spec, compiled, weighting), Coordinates(compiled.priors)
    prior_spreads = spreads(compiled.priors)
    for date, result in results.items():
        points, twice = _points(coordinates, result), twicing(weighting, date)
        finder = ModeFinder(adjuster.evaluator, weighting.row(date))
        starts = [coordinates.from_parameters(result["mode_location"][0].to_numpy()), *points[::97]]
        for start in starts:
            if not finder.modes:
                finder.start_from(start[None])
        # The date alone seeds it, so that it cannot matter which others were asked for.
        rng, correction = np.random.default_rng([seed, date]), result["correction"].to_numpy()
        moved = adjuster.moved(points, finder.modes[0], prior_spreads, twice, correction, rng)
        moved, held_back = adjuster.solvable(points, moved)
        draws = result["draws"].copy(
            data=coordinates.to_parameters(moved).reshape(result["draws"].shape)
        )
        own = with_steady_states(compiled, xr.Dataset({"draws": draws}))
        # The date's own mean counts twice, and its neighbours' errors mostly cancel.
        own["mcse_mean"] = 2 * result["mcse_mean"]
        details = json.dumps(details_of(result) | {"held_back": held_back})
        done[date] = result.assign({_PREFIX + str(n): own[n] for n in own}).assign_attrs(
            details=details
        )
    return done


def add_robust_draws(
    spec: Specification, regimes: Sequence[tuple[EstimationProblem, list[str]]], job: Job
) -> None:
    """To each of these dates that lacks them, or whose neighbours have changed since."""
    store, tasks = job.store, {}
    (first, _), *_ = regimes
    labels, coordinates = first.labels, Coordinates(first.compiled.priors)

    @cache
    def mean(date: int) -> Floats:
        return _points(coordinates, store.load(labels[date])).mean(axis=0)

    for problem, dates in regimes:
        stale = []
        for date in map(labels.index, dates):
            result, correction = (
                store.load(labels[date]),
                twicing(problem.weighting, date).correction(mean),
            )
            if not (has_robust_draws(result) and np.allclose(result["correction"], correction)):
                stale.append((date, result.assign(correction=("parameter", correction))))
        for k in range(0, len(stale), _DATES_IN_A_TASK):
            own = dict(stale[k : k + _DATES_IN_A_TASK])
            tasks[f"robust-{min(own)}"] = partial(_robust_results, spec, problem, job.seed[0], own)
    if not tasks:
        return
    with job.reporter.stage("Making the bands robust") as report:
        for count, (_, results) in enumerate(job.stream(tasks), 1):
            for date, result in results.items():
                store.save(labels[date], result)
            report(count / len(tasks))
