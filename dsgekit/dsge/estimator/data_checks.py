"""The cheap checks of a model against its data, which run before every estimation."""

import math
from collections.abc import Iterator

import numpy as np

from dsgekit.dsge.engine.evaluator import CompiledModel, Evaluator
from dsgekit.dsge.estimator.outlier_scales import extreme_dates
from dsgekit.dsge.model.checks import singularity, solves, trial_points, unidentified
from dsgekit.dsge.model.likelihood import Sample
from dsgekit.dsge.model.specification import Specification
from dsgekit.errors import SolutionError
from dsgekit.numerics.jit import Floats


def _detrended(series: Floats, times: Floats, trends: Floats) -> Floats:
    """By the series' own slope, as far as that lies among the model's trends."""
    centred = times - times.mean()
    return series - times * np.clip(
        centred @ series / (centred @ centred), min(trends), max(trends)
    )


def _far_from_model(evaluator: Evaluator, sample: Sample, points: list[Floats]) -> Iterator[str]:
    engine, data = evaluator.engine, evaluator.compiled.data
    means, sizes, trends = [], [], []
    for point in points:
        if evaluator.log_density(np.ones(1), point) > -math.inf:
            means.append(engine.registers[engine.program.means])
            trends.append(engine.registers[engine.program.trends])
            sizes.append(evaluator.observed_spreads())
    if not means:
        return
    for k, name in enumerate(sample.frame.columns):
        seen = ~np.isnan(data[:, k])
        mean, spread = np.median(means, axis=0)[k], np.std(means, axis=0)[k]
        least, most = (f(np.array(sizes)[:, k]) for f in (np.min, np.max))
        size = max(sizes[0][k], np.median(sizes, axis=0)[k])
        # A unit root's level and variance say nothing.
        if seen.sum() < 8 or size > 300 * math.sqrt(engine.filter.system.noise[k, k]):
            continue
        series = _detrended(data[seen, k], evaluator.compiled.times[seen], np.array(trends)[:, k])
        own_mean, own_size = series.mean(), series.std()
        fourfold = abs(mean) > 2 * spread and 2.8 < own_mean / mean < 7 and own_size > 2.5 * size
        if own_size < min(least / 3, size / 15):
            hint = "Are they fractions where the model has percent?"
        elif fourfold:
            hint = "Are they annual rates where the model has quarterly ones?"
        elif own_size > max(3 * most, 15 * size) or abs(own_mean - mean) > 5 * math.hypot(
            spread, size
        ):
            hint = (
                "Are they levels where the model has growth rates, in other units, or not demeaned?"
            )
        else:
            continue
        yield (
            f"'{name}' has mean {own_mean:.3g} and s.d. {own_size:.3g} in the data, but about "
            f"{mean:.3g} and {size:.3g} in the model. {hint}"
        )


def check_against_data(
    spec: Specification, compiled: CompiledModel, sample: Sample | None, extremes: bool = True
) -> list[str]:
    """A singular model is an error; all else is a warning."""
    evaluator = Evaluator(compiled)
    found = [*spec.warnings_once_solved(), *spec.frozen(spec.estimated.priors)]
    points = trial_points(evaluator, 30)
    if not points or not spec.observables:
        return found
    singularities = [
        singularity(spec, evaluator, sample) for point in points[:2] if solves(evaluator, point)
    ]
    if all(singularities):
        raise SolutionError(f"{spec.file}: {singularities[0]}")
    if compiled.priors:
        found += unidentified(evaluator, sample)
    if sample:
        empty = sample.frame.columns[sample.frame.isna().all()]
        found += [
            f"'{name}' has no values in the sample, and so is not observed." for name in empty
        ]
        found += _far_from_model(evaluator, sample, points)
        found += extreme_dates(spec, sample) if extremes else []
    return found
