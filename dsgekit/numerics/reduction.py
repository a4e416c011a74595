"""A symmetric matrix X as a short sum of weight * row' row, by Wedderburn's rank reduction.

Each row is X v, with the weight 1 / v'X v, and is taken from X before the next. X may be
indefinite, so v has two entries: with one, the pivot could be zero.

X comes as left' right, and is never formed. That would square its condition, and a direction lost
in the rounding of X can still carry a derivative as large as the root of that rounding.
"""

import math
from typing import NamedTuple

import numpy as np

from dsgekit.numerics.dense import add_product, add_scaled, copy, dot_rows, fill, multiply, padded
from dsgekit.numerics.jit import Floats, compiled
from dsgekit.numerics.lu import add_row
from dsgekit.numerics.packing import IntMatrix, Matrix, Vector
from dsgekit.numerics.simd import LANES, add_products, entry, load, set_entry, splat, store
from dsgekit.numerics.units import unit
from dsgekit.numerics.views import part, rows

# A pivot that cancels to less than this share of its terms is given that much.
_LEAST_PIVOT = 1e-20


class Reduction(NamedTuple):
    sides: Matrix  # (2 * depth, size): `left` above `right`, which are used up
    sizes: Vector  # the variances against which X's entries are small or large
    factor: Matrix  # (size, size), the rows
    factor_bar: Matrix
    square: Matrix  # (size, size); after the reverse pass, the derivative by X
    weights: Vector
    places: IntMatrix  # by row, of the two entries of v
    values: Matrix  # by row, those entries
    column: Matrix  # (1, 2 * depth), scratch
    scratch: Matrix  # (3, size)


def reduction(size: int, depth: int) -> Reduction:
    return Reduction(
        padded(2 * depth, size),
        np.zeros(size),
        padded(size, size),
        padded(size, size),
        padded(size, size),
        np.zeros(size),
        np.zeros((size, 2), np.int64),
        np.zeros((size, 2)),
        padded(1, 2 * depth),
        padded(3, size),
    )


@compiled
def _scale_columns(matrix: Floats, scales: Floats) -> None:
    for i in range(len(matrix)):
        for j in range(0, matrix.shape[1], LANES):
            store(matrix, i, j, add_products(load(scales, 0, j), load(matrix, i, j), splat(0.0)))


@compiled
def _largest(row: Floats, size: int) -> tuple[int, float]:
    best, top = 0, 0.0
    for j in range(size):
        if not abs(entry(row, 0, j)) <= top:
            best, top = j, abs(entry(row, 0, j))
    return best, top


@compiled
def _longest_column(matrix: Floats, size: int, scratch: Floats) -> tuple[int, float]:
    """With its sum of squares."""
    for j in range(0, matrix.shape[1], LANES):
        squares = splat(0.0)
        for i in range(len(matrix)):
            squares = add_products(load(matrix, i, j), load(matrix, i, j), squares)
        store(scratch, 0, j, squares)
    return _largest(scratch, size)


@compiled
def _rook_pivot(
    left: Floats, right: Floats, size: int, p: int, row: Floats, other: Floats
) -> tuple[int, int, float]:
    """From row p, find an entry (p, q) of X that is large in its row and in its column.

    Returns p, q and the entry's size, and leaves those two rows of X in `row` and `other`.
    """
    multiply(row, part(right, 0, p, len(right), 1).T, left)
    while True:
        q, top = _largest(row, size)
        multiply(other, part(right, 0, q, len(right), 1).T, left)
        if not _largest(other, size)[1] > 2.0 * top:
            return p, q, top
        copy(row, other)
        p = q


@unit
def reduce_rank(work: Reduction, depth: int, most: int, negligible: float) -> int:
    """Returns the number of rows, for an X whose rank is known not to pass `most`.

    It stops early once no column of `right`, in the units of the sizes, is above `negligible`.
    """
    size, sides, column = len(work.sizes), rows(work.sides, 0, 2 * depth), work.column
    left, right = rows(sides, 0, depth), rows(sides, depth, depth)
    other, units, inverses = rows(work.scratch, 0, 1), work.scratch[1:], work.scratch[2:]
    for j in range(size):
        units[0, j] = math.sqrt(work.sizes[j]) if work.sizes[j] > 0.0 else 1.0
        inverses[0, j] = 1.0 / units[0, j]
    _scale_columns(sides, inverses)
    for k in range(min(most, size)):
        row = rows(work.factor, k, 1)
        first, squares = _longest_column(right, size, other)
        if squares <= negligible * negligible:
            return k
        p, q, top = _rook_pivot(left, right, size, first, row, other)
        sign = -1.0 if (row[0, p] + other[0, q]) * row[0, q] < 0.0 else 1.0
        add_scaled(row, row, sign, other)
        if top < _LEAST_PIVOT * squares:
            fill(row, 0.0)
            p, q, sign, row[0, first] = first, first, 1.0, _LEAST_PIVOT * squares
        work.weights[k] = 1.0 / (row[0, p] + sign * row[0, q])
        for i in range(2 * depth):
            set_entry(column, 0, i, entry(sides, i, p) + sign * entry(sides, i, q))
        add_product(sides, sides, -work.weights[k], column.T, row)
        _scale_columns(row, units)
        work.places[k, 0], work.values[k, 0] = p, inverses[0, p]
        work.places[k, 1], work.values[k, 1] = q, sign * inverses[0, q]
    return min(most, size)


@unit
def reduce_rank_adjoint(work: Reduction, rank: int) -> None:
    """From work.factor_bar, for a function of the sum alone, along changes that keep the rank."""
    bar, factor, factor_bar = work.square, work.factor, work.factor_bar
    pull = rows(work.scratch, 0, 1)
    fill(bar, 0.0)
    for k in range(rank - 1, -1, -1):
        weight = work.weights[k]
        multiply(pull, rows(factor, k, 1), bar)
        add_scaled(pull, rows(factor_bar, k, 1), -2.0 * weight, pull)
        pivot_bar = -0.5 * weight * dot_rows(pull, 0, factor, k)
        for side in range(2):
            pull[0, work.places[k, side]] += pivot_bar * work.values[k, side]
        for side in range(2):
            p, half = work.places[k, side], 0.5 * work.values[k, side]
            add_row(bar, p, half, pull, 0)
            for j in range(len(bar)):
                bar[j, p] += half * entry(pull, 0, j)
