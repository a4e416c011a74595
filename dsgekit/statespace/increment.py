"""The change in the variance from one date to the next, as a sum of weight * row' row.

This file changes the rows at a break: a date at which a series comes or goes, or a shock's variance
changes. It also takes away the rows that have died out.
"""

import math
from typing import NamedTuple

import numpy as np

from dsgekit.numerics.dense import (
    add_product,
    copy,
    copy_columns,
    dot_rows,
    fill,
    multiply,
    padded,
    scale_row,
    transpose,
)
from dsgekit.numerics.jit import Floats, Ints, compiled
from dsgekit.numerics.lu import add_row
from dsgekit.numerics.packing import Matrix, Vector
from dsgekit.numerics.reduction import Reduction, reduce_rank, reduce_rank_adjoint, reduction
from dsgekit.numerics.simd import entry
from dsgekit.numerics.units import on_demand, unit
from dsgekit.numerics.views import part, rows
from dsgekit.statespace.joint import JointSystem
from dsgekit.statespace.volatility import Volatility, covariance_change, covariance_change_adjoint

# A part of the rows is dropped once it is this small, relative to the state's standard deviation.
# The error is its square in the variance, and at worst itself in the derivatives.
_NEGLIGIBLE = 1e-11
# A state with no noise of its own is measured against this share of its variance.
_SHARE = 1e-3


class IncrementWork(NamedTuple):
    """All scratch."""

    unsorted: Matrix  # (rows, m + n), or their derivatives
    weights: Vector  # (rows,)
    states: Reduction
    sources: Reduction
    loading: Matrix  # (m + n, sources)


def increment_work(observables: int, states: int, sources: int) -> IncrementWork:
    m, n, most = observables, states, 1 + observables + states + sources
    return IncrementWork(
        padded(most, m + n),
        np.zeros(most),
        reduction(n, most),
        reduction(sources, sources),
        padded(m + n, sources),
    )


@on_demand
def _reduce_shocks(sources: Reduction, volatility: Volatility, t: int) -> int:
    size, change, changed = len(sources.sizes), sources.square, 0
    if not covariance_change(volatility, t, change, sources.sizes):
        return -1
    fill(sources.sides, 0.0)
    for a in range(size):
        if dot_rows(change, a, change, a) != 0.0:
            sources.sides[a, a] = math.sqrt(sources.sizes[a])
            add_row(sources.sides, size + a, 1.0 / sources.sides[a, a], change, a)
            changed += 1
    return reduce_rank(sources, size, changed, _NEGLIGIBLE**2)


@compiled
def add_shocks(work: IncrementWork, volatility: Volatility, t: int, first: int) -> int:
    """Write the change in date t's noise from this row on. Returns the rows added, or -1."""
    sources = work.sources
    added = _reduce_shocks(sources, volatility, t)
    if added < 0:
        return added
    multiply(rows(work.unsorted, first, added), sources.factor, volatility.loading_t)
    for k in range(added):
        work.weights[first + k] = sources.weights[k]
    return added


@on_demand
def add_shocks_adjoint(work: IncrementWork, volatility: Volatility, t: int, first: int) -> None:
    sources = work.sources
    added = _reduce_shocks(sources, volatility, t)
    bar = rows(work.unsorted, first, added)
    add_product(volatility.pull_t, volatility.pull_t, 0.5, sources.factor.T, bar)
    transpose(work.loading, volatility.loading_t)
    multiply(rows(sources.factor_bar, 0, added), bar, work.loading)
    reduce_rank_adjoint(sources, added)
    covariance_change_adjoint(volatility, t, sources.square)


@compiled
def sort_rows(
    work: IncrementWork, mean: int, factor: Floats, weights: Floats, places: Ints
) -> None:
    """Positive weights first, so that no partial sum is a smaller variance than the whole.

    The row of the mean goes last. `places` gets where each row went.
    """
    count, place = len(factor), 0
    for positive in (True, False):
        for k in range(count):
            if k != mean and (work.weights[k] > 0.0) == positive:
                places[k] = place
                place += 1
    places[mean] = place
    for k in range(count):
        copy(rows(factor, places[k], 1), rows(work.unsorted, k, 1))
        weights[places[k], 0] = work.weights[k]


@unit
def _reduce(system: JointSystem, work: IncrementWork, factor: Matrix, weights: Matrix) -> int:
    rank, n = len(factor) - 1, len(system.start)
    m, sizes, sides = len(system.noise) - n, work.states.sizes, work.states.sides
    for j in range(n):
        sizes[j] = system.noise[m + j, m + j] + _SHARE * system.start[j, j]
    fill(rows(sides, 0, 2 * rank), 0.0)
    for k in range(rank):
        root, sign = math.sqrt(abs(weights[k, 0])), math.copysign(1.0, weights[k, 0])
        for j in range(n):
            value = root * entry(factor, k, m + j)
            sides[k, j], sides[rank + k, j] = value, sign * value
            sizes[j] += value * value
    return reduce_rank(work.states, rank, rank, _NEGLIGIBLE)


@compiled
def compress(
    system: JointSystem,
    work: IncrementWork,
    factor: Floats,
    weights: Floats,
    new_factor: Floats,
    new_weights: Floats,
) -> int:
    """Write the state's increment, and then the mean, with fewer rows. Returns how many."""
    n, rank = len(system.start), _reduce(system, work, factor, weights)
    copy_columns(rows(new_factor, 0, rank), len(system.noise) - n, work.states.factor, 0, n)
    copy(rows(new_factor, rank, 1), rows(factor, len(factor) - 1, 1))
    for k in range(rank):
        new_weights[k, 0] = work.states.weights[k]
    new_weights[rank, 0] = 0.0
    return rank + 1


@compiled
def compress_adjoint(
    system: JointSystem, work: IncrementWork, factor: Floats, weights: Floats, bar: Floats
) -> None:
    """Replace the derivatives by the new rows with those by the old."""
    old, n, rank = len(factor) - 1, len(system.start), _reduce(system, work, factor, weights)
    m = len(system.noise) - n
    copy_columns(rows(work.states.factor_bar, 0, rank), 0, bar, m, n)
    reduce_rank_adjoint(work.states, rank)
    copy(rows(bar, old, 1), rows(bar, rank, 1))
    fill(rows(bar, 0, old), 0.0)
    multiply(part(bar, 0, m, old, n), part(factor, 0, m, old, n), work.states.square)
    for k in range(old):
        scale_row(bar, k, 2.0 * weights[k, 0])
