"""Standard deviations of the shocks that change by date. Correlations stay as they are."""

import math
from typing import NamedTuple

import numpy as np

from dsgekit.numerics.dense import add_product, dot_rows, fill, multiply, padded
from dsgekit.numerics.jit import Floats, Ints, compiled, inlined
from dsgekit.numerics.lu import add_row
from dsgekit.numerics.packing import IntMatrix, IntVector, Matrix
from dsgekit.numerics.simd import entry

# As in Dynare, a shock with no more variance than this has no correlations to keep.
NO_VARIANCE = 1e-14


class Volatility(NamedTuple):
    """The usual noise is loading @ covariance @ loading.T."""

    ratios: Matrix  # (dates, sources), to the usual standard deviation; no rows if none changes
    values: Matrix  # (dates, sources): standard deviations that replace it, and NaN
    first: IntVector  # (1,), the row of those two that is the filter's date 0
    entries: IntMatrix  # rows that start with the row and column of a covariance that is not zero
    covariance: Matrix  # (sources, sources)
    loading_t: Matrix  # (sources, m + n)
    covariance_bar: Matrix  # what the changes add to the derivative by the covariance
    pull_t: Matrix  # (sources, m + n), half of what they add to that by loading_t
    scratch: Matrix  # (sources, m + n)


def volatility_work(entries: Ints, covariance: Floats, loading_t: Floats, dates: int) -> Volatility:
    sources = len(covariance)
    return Volatility(
        np.ones((dates, sources)),
        np.full((dates, sources), np.nan),
        np.zeros(1, np.int64),
        entries,
        covariance,
        loading_t,
        padded(sources, sources),
        *padded(2, *loading_t.shape),
    )


@inlined
def _value(work: Volatility, t: int, source: int) -> float:
    return entry(work.values, work.first[0] + t, source)


@inlined
def _given_ratio(work: Volatility, t: int, source: int) -> float:
    return entry(work.ratios, work.first[0] + t, source)


@inlined
def _ratio(work: Volatility, t: int, source: int) -> tuple[float, float]:
    """The ratio in force, and the derivative of its log by the usual variance."""
    value, usual = _value(work, t, source), work.covariance[source, source]
    if math.isnan(value):
        return _given_ratio(work, t, source), 0.0
    return (value / math.sqrt(usual), -0.5 / usual) if usual > NO_VARIANCE else (1.0, 0.0)


@inlined
def _excess(work: Volatility, t: int, a: int, b: int) -> float:
    """Date t's covariance of two sources, less the usual one."""
    if a == b and not math.isnan(_value(work, t, a)):
        return _value(work, t, a) ** 2 - work.covariance[a, a]
    return work.covariance[a, b] * (_ratio(work, t, a)[0] * _ratio(work, t, b)[0] - 1.0)


@compiled
def add_excess_noise(work: Volatility, t: int, joint: Floats) -> None:
    fill(work.scratch, 0.0)
    changed = False
    for e in range(len(work.entries)):
        a, b = work.entries[e, 0], work.entries[e, 1]
        excess = _excess(work, t, a, b)
        if excess != 0.0:
            add_row(work.scratch, a, excess, work.loading_t, b)
            changed = True
    if changed:
        add_product(joint, joint, 1.0, work.loading_t.T, work.scratch)


@compiled
def _excess_adjoint(work: Volatility, t: int, a: int, b: int, excess_bar: float) -> None:
    bar = work.covariance_bar
    if a == b and not math.isnan(_value(work, t, a)):
        bar[a, a] -= excess_bar
        return
    (first, first_slope), (second, second_slope) = _ratio(work, t, a), _ratio(work, t, b)
    bar[a, b] += excess_bar * (first * second - 1.0)
    by_log_ratio = excess_bar * work.covariance[a, b] * first * second
    bar[a, a] += by_log_ratio * first_slope
    bar[b, b] += by_log_ratio * second_slope


@inlined
def _is_usual(work: Volatility, t: int, source: int) -> bool:
    return bool(math.isnan(_value(work, t, source)) and _given_ratio(work, t, source) == 1.0)


@compiled
def excess_noise_adjoint(work: Volatility, t: int, joint_bar: Floats) -> None:
    pulled = False
    for e in range(len(work.entries)):
        a, b = work.entries[e, 0], work.entries[e, 1]
        if _is_usual(work, t, a) and _is_usual(work, t, b):
            continue
        if not pulled:
            multiply(work.scratch, work.loading_t, joint_bar)
            pulled = True
        add_row(work.pull_t, a, _excess(work, t, a, b), work.scratch, b)
        _excess_adjoint(work, t, a, b, dot_rows(work.loading_t, a, work.scratch, b))


@inlined
def _changes(work: Volatility, t: int, source: int) -> bool:
    """Whether the rule for a source differs from the date before. Before date 0 all are usual."""
    if t == 0:
        return not _is_usual(work, t, source)
    value, earlier = _value(work, t, source), _value(work, t - 1, source)
    if math.isnan(value) and math.isnan(earlier):
        return bool(_given_ratio(work, t, source) != _given_ratio(work, t - 1, source))
    return bool(value != earlier)


@inlined
def has_break(work: Volatility, t: int) -> bool:
    found = False
    for source in range(work.ratios.shape[1] if len(work.ratios) else 0):
        found |= _changes(work, t, source)
    return found


@compiled
def covariance_change(work: Volatility, t: int, change: Floats, sizes: Floats) -> bool:
    """Date t's covariance less that of the date before, and the sum of their variances.

    False if a variance that should change does not. Its derivative still may, which a factor of
    the change cannot show.
    """
    fill(change, 0.0)
    for a in range(len(sizes)):
        sizes[a] = 0.0
    for e in range(len(work.entries)):
        a, b = work.entries[e, 0], work.entries[e, 1]
        now, before = _excess(work, t, a, b), _excess(work, t - 1, a, b) if t else 0.0
        change[a, b] = now - before
        if a == b:
            sizes[a] = 2.0 * work.covariance[a, a] + abs(now) + abs(before)
            if _changes(work, t, a) and abs(now - before) <= 1e-6 * sizes[a]:
                return False
    return True


@compiled
def covariance_change_adjoint(work: Volatility, t: int, change_bar: Floats) -> None:
    for e in range(len(work.entries)):
        a, b = work.entries[e, 0], work.entries[e, 1]
        if _changes(work, t, a) or _changes(work, t, b):
            _excess_adjoint(work, t, a, b, change_bar[a, b])
            if t:
                _excess_adjoint(work, t - 1, a, b, -change_bar[a, b])
