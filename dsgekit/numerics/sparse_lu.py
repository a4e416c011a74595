"""LU factors by a planned elimination, or by partial pivoting where that would lose digits."""

from typing import NamedTuple

import numpy as np

from dsgekit.numerics import lu
from dsgekit.numerics.dense import padded
from dsgekit.numerics.elimination import Elimination, Sweep
from dsgekit.numerics.jit import compiled
from dsgekit.numerics.packing import IntVector, Matrix, Vector
from dsgekit.numerics.simd import LANES, entry, fused, load, store, times
from dsgekit.numerics.units import on_demand, unit

# A row's backward error is the rounding of |L| |U|. This bounds that, over the row itself.
_LARGEST_GROWTH = 1e3


class SparseLU(NamedTuple):
    matrix: Matrix  # the caller fills it; partial pivoting overwrites it
    plan: Elimination
    values: Vector
    row: Vector  # scratch
    sizes: Vector  # by step, the weighted sum of U's row
    between: Matrix  # as the right-hand sides, scratch
    lower: Matrix  # for partial pivoting
    pivots: IntVector
    pivoted: IntVector  # whether the latest factors needed it


def sparse_lu(plan: Elimination, size: int, right_sides: int) -> SparseLU:
    return SparseLU(
        padded(size, size),
        plan,
        np.ones(len(plan.columns) + 1),
        np.zeros(size),
        np.zeros(size),
        padded(size, right_sides),
        padded(size, size),
        np.zeros(size, np.int64),
        np.zeros(1, np.int64),
    )


@compiled
def _follow_plan(work: SparseLU) -> bool:
    """Unsigned indices spare the test for negative ones."""
    plan, values, row, sizes = work.plan, work.values, work.row, work.sizes
    bounds, columns, weights = plan.bounds, plan.columns, plan.weights
    for step in range(len(plan.rows)):
        start, pivot, end = bounds[step, 0], bounds[step, 1], bounds[step, 2]
        given = taken = left = 0.0
        for p in range(np.uint64(start), np.uint64(end)):
            j = np.uint64(columns[p])
            row[j] = value = entry(work.matrix, plan.rows[step], columns[p])
            given += abs(value) * weights[j]
        for p in range(np.uint64(start), np.uint64(pivot)):
            k = np.uint64(plan.earlier[p])
            multiplier = values[p] = row[np.uint64(columns[p])] * values[np.uint64(bounds[k, 1])]
            taken += abs(multiplier) * sizes[k]
            for q in range(np.uint64(bounds[k, 1] + 1), np.uint64(bounds[k, 2])):
                row[np.uint64(columns[q])] -= multiplier * values[q]
        for p in range(np.uint64(pivot), np.uint64(end)):
            j = np.uint64(columns[p])
            values[p] = row[j]
            left += abs(row[j]) * weights[j]
        if values[pivot] == 0.0 or not taken <= _LARGEST_GROWTH * given:
            return False
        values[pivot], sizes[step] = 1.0 / values[pivot], left
    return len(plan.rows) > 0


@on_demand
def factor_by_pivoting(work: SparseLU) -> bool:
    return lu.factor(work.matrix, work.lower, work.pivots)


@on_demand
def solve_by_pivoting(work: SparseLU, right: Matrix, transposed: bool) -> None:
    if transposed:
        lu.solve_transposed(work.matrix, work.lower, work.pivots, right)
    else:
        lu.solve(work.matrix, work.lower, work.pivots, right)


@unit
def factor(work: SparseLU) -> bool:
    """False if work.matrix is singular."""
    work.pivoted[0] = not _follow_plan(work)
    return not work.pivoted[0] or factor_by_pivoting(work)


@compiled
def _substitute(out: Matrix, given: Matrix, sweep: Sweep, values: Vector) -> None:
    steps, terms, last = sweep.steps, sweep.terms, out.shape[1] - LANES
    # Four vectors at once hide the multiply-add's latency; the last repeats to fill a group.
    for group in range(last // (4 * LANES) + 1):
        p = 4 * LANES * group
        q, r, s = min(p + LANES, last), min(p + 2 * LANES, last), min(p + 3 * LANES, last)
        start = 0
        for i in range(len(steps)):
            target, source, end = steps[i, 0], steps[i, 1], steps[i, 2]
            a, b = load(given, source, p), load(given, source, q)
            c, d = load(given, source, r), load(given, source, s)
            for term in range(np.uint64(start), np.uint64(end)):
                other, value = terms[term, 0], -values[np.uint64(terms[term, 1])]
                a, b = fused(value, load(out, other, p), a), fused(value, load(out, other, q), b)
                c, d = fused(value, load(out, other, r), c), fused(value, load(out, other, s), d)
            start, scale = end, values[np.uint64(steps[i, 3])]
            store(out, target, p, times(scale, a))
            store(out, target, q, times(scale, b))
            store(out, target, r, times(scale, c))
            store(out, target, s, times(scale, d))


@unit
def solve(work: SparseLU, right: Matrix, transposed: bool) -> None:
    """right = matrix^-1 @ right, or matrix^-T @ right"""
    plan = work.plan
    if work.pivoted[0]:
        solve_by_pivoting(work, right, transposed)
    else:
        _substitute(work.between, right, plan.upper_t if transposed else plan.lower, work.values)
        _substitute(right, work.between, plan.lower_t if transposed else plan.upper, work.values)
