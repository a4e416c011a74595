"""Mistakes that a solvable model can still hold: in its observables, its priors and its data."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from dsgekit.errors import SolutionError
from dsgekit.model.evaluator import NOTHING, Blueprint, Evaluator
from dsgekit.model.likelihood import Sample
from dsgekit.model.specification import Specification
from dsgekit.numerics.jit import Floats
from dsgekit.numerics.status import Status

# Away from zero, where a unit root or a differenced series would make the spectrum degenerate.
_FREQUENCIES = np.geomspace(0.03, 3.0, 24)


def _spectrum(evaluator: Evaluator, frequencies: Floats = _FREQUENCIES) -> NDArray[np.complex128]:
    """Of the observables at the latest evaluation, times 2 pi, by (frequency, row, column)."""
    engine = evaluator.engine
    _, _, _, m, n, k, _ = engine.program.pattern
    reduced = engine.solver.reduced[: m + n, : n + k]
    shift = np.exp(1j * frequencies)[:, None, None] * np.eye(n)
    transfer = reduced[:m, n:] + reduced[:m, :n] @ np.linalg.solve(
        shift - reduced[m:, :n], reduced[m:, n:]
    )
    covariance = engine.noise.covariance[0]
    return (
        transfer @ covariance[:k, :k] @ transfer.conj().transpose(0, 2, 1)
        + covariance[k:, k : k + m]
    )


def singularity(spec: Specification, evaluator: Evaluator, sample: Sample | None) -> str | None:
    """Which observables the model ties together exactly, at the latest evaluation."""
    rows = (
        np.arange(len(spec.observables))
        if sample is None
        else np.flatnonzero(sample.frame.notna().any())
    )
    names = np.array(spec.observables)[rows]
    spectrum = _spectrum(evaluator, np.array([0.7]))[0][np.ix_(rows, rows)]
    sizes = np.sqrt(np.abs(spectrum.diagonal()))
    advice = "Add shocks or measurement errors, or observe fewer series."
    if (still := sizes <= 1e-12 * sizes.max(initial=0)).any():
        return f"stochastic singularity: no shock moves {', '.join(names[still])}. {advice}"
    strengths, directions = np.linalg.eigh(spectrum / np.outer(sizes, sizes))
    tied = np.abs(directions[:, strengths < 1e-12]).max(axis=1, initial=0) > 1e-5
    if not tied.any():
        return None
    return (
        f"stochastic singularity: the model ties {', '.join(names[tied])} together exactly. Its "
        f"{len(names)} observables have only {np.count_nonzero(strengths >= 1e-12)} independent "
        f"source(s) of variation. {advice}"
    )


def _solves(evaluator: Evaluator, point: Floats) -> bool:
    return evaluator.log_density(NOTHING, point) > -math.inf


def _trial_points(evaluator: Evaluator, count: int) -> list[Floats]:
    """The initial values and points spread over the prior, where the model can be solved."""
    blueprint, rng = evaluator.blueprint, np.random.default_rng(0)
    spread = [
        row
        for _ in range(3)
        if blueprint.priors
        for row in rng.permuted(blueprint.quantiles, axis=0)
    ]
    points = [np.array([prior.start for prior in blueprint.priors]), *spread]
    return list(islice((point for point in points if _solves(evaluator, point)), count))


def _sensitivities(evaluator: Evaluator, point: Floats, rows: NDArray[np.intp]) -> Floats:
    """Of the observables' means, trends and spectrum, by (moment, parameter), in natural units."""
    engine, quantiles = evaluator.engine, evaluator.blueprint.quantiles

    def moments() -> tuple[Floats, NDArray[np.complex128]]:
        levels = engine.registers[np.array([engine.program.means, engine.program.trends])]
        return levels[:, rows], _spectrum(evaluator)[:, rows[:, None], rows]

    _solves(evaluator, point)
    sizes = np.sqrt(np.abs(moments()[1].diagonal(axis1=1, axis2=2))) + 1e-150
    columns = []
    for step in np.diag(1e-5 * (quantiles[-3] - quantiles[2])):
        sides = [moments() for sign in (1, -1) if _solves(evaluator, point + sign * step)]
        if len(sides) < 2:
            return np.zeros((1, len(point)))
        spectral = (sides[0][1] - sides[1][1]) / (sizes[:, :, None] * sizes[:, None, :])
        levels = (sides[0][0] - sides[1][0]) / np.median(sizes, axis=0)
        columns.append(np.concatenate([levels, spectral.real, spectral.imag], axis=None) / 2e-5)
    return np.column_stack(columns)


def unidentified(evaluator: Evaluator, sample: Sample | None) -> Iterator[str]:
    """The local rank condition of Qu and Tkachenko (2012), at the best of a few points."""
    names = np.array([prior.name for prior in evaluator.blueprint.priors])
    observables = evaluator.blueprint.program.pattern.observables
    rows = np.arange(observables) if sample is None else np.flatnonzero(sample.frame.notna().any())
    findings = []
    for point in _trial_points(evaluator, 3):
        slopes = _sensitivities(evaluator, point, rows)
        sizes = np.linalg.norm(slopes, axis=0)
        idle = sizes < 1e-6
        # Differencing leaves noise of about 1e-9 in a column, whatever its size.
        _, strengths, directions = np.linalg.svd(
            np.linalg.qr(slopes[:, ~idle] / np.maximum(sizes[~idle], 1), "r")
        )
        flat = directions[np.count_nonzero(strengths > 1e-6) :]
        if slopes.shape[0] > 1:
            findings.append((idle.sum() + len(flat), idle, np.linalg.norm(flat, axis=0) > 1e-3))
        if findings and findings[-1][0] == 0:
            return
    for _, idle, joint in sorted(findings, key=lambda finding: finding[0])[:1]:
        if idle.any():
            yield f"The likelihood does not depend on {', '.join(names[idle])}; the posterior there is just the prior."
        if joint.any():
            yield (
                f"The parameters {', '.join(names[~idle][joint])} move the likelihood only "
                "together; nothing but the prior tells them apart."
            )


def _far_from_model(evaluator: Evaluator, sample: Sample, points: list[Floats]) -> Iterator[str]:
    engine, data = evaluator.engine, evaluator.blueprint.data
    _, _, _, m, n, _, _ = engine.program.pattern
    system, means, sizes = engine.filter.system, [], []
    for point in points:
        if evaluator.log_density(np.ones(1), point) > -math.inf:
            design = system.dynamics[:m, :n]
            means.append(engine.registers[engine.program.means])
            sizes.append(
                np.sqrt(
                    np.abs(
                        (design @ system.start[:, :n] * design).sum(1) + system.noise.diagonal()[:m]
                    )
                )
            )
    if not means:
        return
    detrended = data - np.outer(evaluator.blueprint.times, engine.registers[engine.program.trends])
    for k, name in enumerate(sample.frame.columns):
        series = detrended[~np.isnan(data[:, k]), k]
        mean, spread = np.median(means, axis=0)[k], np.std(means, axis=0)[k]
        least, most = (f(np.array(sizes)[:, k]) for f in (np.min, np.max))
        size = max(sizes[0][k], np.median(sizes, axis=0)[k])
        # A unit root's level and variance say nothing.
        if len(series) < 8 or size > 300 * math.sqrt(system.noise[k, k]):
            continue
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


def _extreme_dates(evaluator: Evaluator, sample: Sample, point: Floats) -> Iterator[str]:
    if (
        len(sample.dates) < 12
        or evaluator.log_density(np.ones(len(sample.frame)), point) == -math.inf
    ):
        return
    terms = evaluator.engine.terms[sample.presample :]
    low, usual, high = (
        np.quantile(terms[terms != 0], [0.25, 0.5, 0.75]) if terms.any() else (0, 0, 0)
    )
    # The quartiles allow for a calibration that fits every date badly.
    extreme = usual - terms > max(30, 30 * (high - low))
    if extreme.any():
        dates = [str(date) for date in sample.dates[extreme]]
        yield (
            f"The innovations at {', '.join(dates[:8])}{', ...' * (len(dates) > 8)} are extreme (log "
            f"density down to {terms.min():.0f}, against a usual {usual:.0f}), and will dominate the "
            f"estimates for years around. To leave them out, give load_data mask={dates[:8]}, or "
            f"--mask {','.join(dates[:8])}."
        )


def cautions(spec: Specification, blueprint: Blueprint, sample: Sample | None) -> list[str]:
    """The cheap checks, which run before every estimation. A singular model is an error."""
    evaluator = Evaluator(blueprint)
    found, points = list(spec.frozen(spec.estimated.priors)), _trial_points(evaluator, 30)
    if not points or not spec.observables:
        return found
    verdicts = [
        singularity(spec, evaluator, sample) for point in points[:2] if _solves(evaluator, point)
    ]
    if all(verdicts):
        raise SolutionError(f"{spec.file}: {verdicts[0]}")
    if blueprint.priors:
        found += unidentified(evaluator, sample)
    if sample:
        empty = sample.frame.columns[sample.frame.isna().all()]
        found += [
            f"'{name}' has no values in the sample, and so is not observed." for name in empty
        ]
        # A wide start has no stationary variance to compare the data with.
        plain = replace(blueprint, initial_state=blueprint.initial_state.replace("wide", "diffuse"))
        found += _far_from_model(Evaluator(plain), sample, points)
        found += _extreme_dates(evaluator, sample, points[0])
    return found


def verdicts_under_prior(
    blueprint: Blueprint, draws: int, rng: np.random.Generator
) -> Counter[Status]:
    evaluator, verdicts = Evaluator(blueprint), Counter[Status]()
    for point in np.column_stack([prior.quantile(rng.random(draws)) for prior in blueprint.priors]):
        evaluator.log_density(NOTHING, point)
        verdicts[evaluator.status] += 1
    return verdicts
