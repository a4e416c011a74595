"""Plans the LU factors of a sparse matrix whose values change, but whose pattern does not.

The pivots are chosen once, at typical values, by Markowitz's rule: of the entries that are large
enough, the one that can cause the least fill.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsgekit.numerics.balance import balance
from dsgekit.numerics.jit import Floats, Ints
from dsgekit.numerics.packing import IntMatrix, IntVector, Vector

Flags = NDArray[np.bool_]
# The least share of its row's or its column's largest entry that a pivot must have.
_THRESHOLD = 0.2
_LINES_SEARCHED = 4


class Sweep(NamedTuple):
    """A triangular solve: out[target] = (given[source] - sum of value * out[other]) * scale."""

    steps: IntMatrix  # rows of (target, source, end of its terms, position of its scale)
    terms: IntMatrix  # rows of (other, position of its value)


class Elimination(NamedTuple):
    """Step i eliminates a row. The factors' values lie row by row: L, 1 / pivot, U. Then a one."""

    rows: IntVector  # by step; empty if there is no plan
    bounds: IntMatrix  # by step, the positions of (its first value, its pivot, its end)
    columns: IntVector  # by value, its column in the matrix
    earlier: IntVector  # by value, the step that has its column
    weights: Vector  # by column, a scale that balances the matrix
    lower: Sweep
    upper: Sweep
    upper_t: Sweep
    lower_t: Sweep


def _pivots(filled: Flags, matrix: Floats) -> tuple[Ints, Ints] | None:
    """Rows and columns in order, or None if the matrix is singular. `filled` gets the fill."""
    size = len(matrix)
    active, order = filled.copy(), np.empty((2, size), np.int64)
    in_row, in_column = active.sum(axis=1), active.sum(axis=0)
    for step in range(size):
        rows = np.argsort(in_row, kind="stable")[: min(_LINES_SEARCHED, size - step)]
        columns = np.argsort(in_column, kind="stable")[: len(rows)]
        lines = np.abs(np.vstack([matrix[rows], matrix[:, columns].T]))
        tops = lines.max(axis=1, keepdims=True)
        if not tops.min() > 1e-12:
            return None
        shares = lines / tops
        across, down = in_row - 1, in_column - 1
        fills = np.vstack([np.outer(across[rows], down), np.outer(down[columns], across)])
        line, place = divmod(np.where(shares < _THRESHOLD, np.inf, fills - shares).argmin(), size)
        i, j = (rows[line], place) if line < len(rows) else (place, columns[line - len(rows)])
        below, beside = np.flatnonzero(active[:, j]), np.flatnonzero(active[i])
        block = below[:, None], beside
        matrix[block] -= np.outer(matrix[below, j] / matrix[i, j], matrix[i, beside])
        filled[block] = active[block] = True
        matrix[i] = matrix[:, j] = active[i] = active[:, j] = 0
        in_row[below], in_column[beside] = active[below].sum(axis=1), active[:, beside].sum(axis=0)
        in_row[i] = in_column[j] = size + 1
        order[:, step] = i, j
    return order[0], order[1]


def _sweep(positions: Ints, targets: Ints, sources: Ints, scales: Ints, backward: bool) -> Sweep:
    """`positions` are those of the values by (step, other step), and -1 where there is none."""
    order = slice(None, None, -1 if backward else 1)
    positions, targets = positions[order, order], targets[order]
    present = np.tril(positions >= 0, -1)
    steps = [targets, sources[order], np.cumsum(present.sum(axis=1)), scales[order]]
    terms = [targets[np.nonzero(present)[1]], positions[present]]
    return Sweep(np.column_stack(steps), np.column_stack(terms))


@functools.lru_cache(maxsize=8)
def _plan(size: int, places: bytes, values: bytes) -> Elimination:
    filled, matrix = np.zeros((size, size), bool), np.zeros((size, size))
    filled.flat[np.frombuffer(places, np.int64)] = True
    matrix[filled] = np.frombuffer(values)
    by_row, weights = balance(matrix)
    if (pivots := _pivots(filled, by_row[:, None] * matrix * weights)) is None:
        return no_elimination()
    rows, columns = pivots
    filled, steps = filled[np.ix_(rows, columns)], np.arange(size)
    positions = np.where(filled, np.cumsum(filled).reshape(size, size) - 1, -1)
    counts, earlier = filled.sum(axis=1), np.nonzero(filled)[1].copy()
    ends, diagonal, ones = np.cumsum(counts), positions.diagonal(), np.full(size, len(earlier))
    return Elimination(
        rows,
        np.column_stack([ends - counts, diagonal, ends]),
        columns[earlier],
        earlier,
        weights,
        _sweep(positions, steps, rows, ones, backward=False),
        _sweep(positions, columns, steps, diagonal, backward=True),
        _sweep(positions.T, steps, columns, diagonal, backward=False),
        _sweep(positions.T, rows, steps, ones, backward=True),
    )


def no_elimination() -> Elimination:
    nothing, table = np.empty(0, np.int64), np.empty((0, 0), np.int64)
    return Elimination(nothing, table, nothing, nothing, np.empty(0), *[Sweep(table, table)] * 4)


def plan_elimination(pattern: Flags, typical: Floats) -> Elimination:
    """`pattern` says which entries can ever differ from zero."""
    if not pattern.size or not np.isfinite(typical).all():
        return no_elimination()
    return _plan(len(pattern), np.flatnonzero(pattern).tobytes(), typical[pattern].tobytes())
