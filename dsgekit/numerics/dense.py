"""Products and inverses of small matrices, where a call to BLAS costs more than the arithmetic.

Matrices come from `padded`: their rows are filled up with zeros to a whole number of vectors.
The output's shape says how much is computed; an operand may be larger than is needed, but
what it holds there must be finite.
"""

import math

import numpy as np

from dsgekit.numerics.jit import Floats, compiled, inlined
from dsgekit.numerics.simd import (
    LANES,
    add_products,
    entry,
    fused,
    load,
    splat,
    store,
    times,
    total,
    with_lane,
)
from dsgekit.numerics.tiles import tiled_product, tiled_transpose
from dsgekit.numerics.views import any_layout

# A variable that keeps less than this share of its variance, given the others, counts as tied.
SINGULAR = 1e-12


def padded(*shape: int) -> Floats:
    """Zeros whose last axis is rounded up to whole vectors, aligned to cache lines."""
    full = (*shape[:-1], max(1, -(-shape[-1] // LANES)) * LANES)
    memory = np.zeros(math.prod(full) + LANES)
    start = -memory.ctypes.data // 8 % LANES
    return memory[start : start + math.prod(full)].reshape(full)


@inlined
def _product(
    out: Floats, base: int, base_down: int, scale: float, left: Floats, right: Floats
) -> None:
    tiled_product(
        out.shape[0],
        out.shape[1],
        right.shape[0],
        scale,
        out.ctypes.data,
        out.strides[0],
        base,
        base_down,
        left.ctypes.data,
        left.strides[0],
        left.strides[1],
        right.ctypes.data,
        right.strides[0],
    )


@any_layout
def multiply(out: Floats, left: Floats, right: Floats) -> None:
    """out = left @ right. `out` must not overlap the others. Only `left` may be a transpose."""
    _product(out, 0, 0, 1.0, left, right)


@any_layout
def add_product(out: Floats, base: Floats, scale: float, left: Floats, right: Floats) -> None:
    """out = base + scale * left @ right. `out` may be `base`."""
    _product(out, base.ctypes.data, base.strides[0], scale, left, right)


@compiled
def fill(out: Floats, value: float) -> None:
    for i in range(out.shape[0]):
        for block in range(out.shape[1] // LANES):
            store(out, i, block * LANES, splat(value))


@inlined
def add_scaled(out: Floats, base: Floats, scale: float, other: Floats) -> None:
    """out = base + scale * other"""
    for i in range(out.shape[0]):
        for block in range(out.shape[1] // LANES):
            j = block * LANES
            store(out, i, j, fused(scale, load(other, i, j), load(base, i, j)))


@inlined
def scale_row(matrix: Floats, row: int, scale: float) -> None:
    for j in range(0, matrix.shape[1], LANES):
        store(matrix, row, j, times(scale, load(matrix, row, j)))


@compiled
def copy(out: Floats, source: Floats) -> None:
    for i in range(out.shape[0]):
        for block in range(out.shape[1] // LANES):
            store(out, i, block * LANES, load(source, i, block * LANES))


@compiled
def copy_columns(out: Floats, to: int, source: Floats, start: int, count: int) -> None:
    """out[:, to : to + count] = source[:, start : start + count]"""
    for i in range(out.shape[0]):
        for j in range(count):
            out[i, to + j] = entry(source, i, start + j)


@any_layout
def transpose(out: Floats, source: Floats) -> None:
    """out = source.T, for as many columns of `source` as `out` has rows."""
    tiled_transpose(out, source)


@inlined
def dot_rows(left: Floats, i: int, right: Floats, j: int) -> float:
    """left[i] @ right[j]"""
    sums = splat(0.0)
    for block in range(left.shape[1] // LANES):
        sums = add_products(load(left, i, block * LANES), load(right, j, block * LANES), sums)
    return total(sums)


@compiled
def norm(matrix: Floats) -> float:
    """The root of the sum of squares."""
    squares = 0.0
    for i in range(len(matrix)):
        squares += dot_rows(matrix, i, matrix, i)
    return math.sqrt(squares)


@inlined
def gather_factor(product: float, logarithm: float, factor: float) -> tuple[float, float]:
    """Multiply product * exp(logarithm) by a factor, with as few logarithms as are safe."""
    if 1e-150 < product * factor < 1e150:
        return product * factor, logarithm
    return product, logarithm + math.log(factor)


@inlined
def _eliminate_pair(
    out: Floats, k: int, last: int, first: float, tie: float, second: float
) -> None:
    """Two Gauss-Jordan steps, on rows k and `last`, whose pivots have these reciprocals.

    A reciprocal of zero skips its step. A row that is left over is its own partner.
    """
    blocks = out.shape[1] // LANES
    for step in range(blocks):
        # Columns k and k + 1 hold the multipliers, so their block is overwritten last.
        block = k // LANES + 1 + step
        j = (block if block < blocks else block - blocks) * LANES
        upper = with_lane(with_lane(load(out, k, j), k - j, 1.0), k + 1 - j, 0.0)
        lower = with_lane(with_lane(load(out, last, j), k - j, 0.0), k + 1 - j, 1.0)
        lower = times(second, fused(-tie, upper, lower))
        upper = fused(-tie, lower, times(first, upper))
        kept = with_lane(with_lane(splat(1.0), k - j, 0.0), k + 1 - j, 0.0)
        for i in range(len(out)):
            rest = add_products(kept, load(out, i, j), times(-entry(out, i, k), upper))
            store(out, i, j, fused(-entry(out, i, k + 1), lower, rest))
        store(out, last, j, lower)
        store(out, k, j, upper)


@compiled
def invert_positive(out: Floats, matrix: Floats, present: Floats) -> float:
    """out = the inverse of a covariance matrix. Returns its log determinant, or NaN if singular.

    Only the rows and columns count for which the row `present` has ones; `out` is zero in the rest.
    """
    size = len(out)
    for block in range(out.shape[1] // LANES):
        j = block * LANES
        for i in range(size):
            mask = times(entry(present, 0, i), load(present, 0, j))
            store(out, i, j, add_products(mask, load(matrix, i, j), splat(0.0)))
    determinant, log_determinant = 1.0, 0.0
    for k in range(0, size, 2):
        last, first, second = min(k + 1, size - 1), 0.0, 0.0
        if entry(present, 0, k):
            pivot = entry(out, k, k)
            if not pivot > SINGULAR * abs(entry(matrix, k, k)):
                return math.nan
            first = 1.0 / pivot
            determinant, log_determinant = gather_factor(determinant, log_determinant, pivot)
        tie = entry(out, k, k + 1) * first
        if entry(present, 0, k + 1):
            pivot = entry(out, last, last) - tie * entry(out, k, last)
            if not pivot > SINGULAR * abs(entry(matrix, last, last)):
                return math.nan
            second = 1.0 / pivot
            determinant, log_determinant = gather_factor(determinant, log_determinant, pivot)
        _eliminate_pair(out, k, last, first, tie, second)
    return log_determinant + math.log(determinant)
