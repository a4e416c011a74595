"""Products and inverses of small matrices, where a call to BLAS costs more than the arithmetic.

Matrices come from `padded`: their rows are filled up with zeros to a multiple of eight columns.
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
    transposed,
    with_lane,
)
from dsgekit.numerics.tiles import SINGULAR, SMALL, short_product, small_inverse


def padded(*shape: int) -> Floats:
    """Zeros whose last axis is rounded up to whole vectors, aligned to cache lines."""
    full = (*shape[:-1], max(1, -(-shape[-1] // LANES)) * LANES)
    memory = np.zeros(math.prod(full) + LANES)
    start = -memory.ctypes.data // 8 % LANES
    return memory[start : start + math.prod(full)].reshape(full)


@compiled
def _long_product(
    out: Floats, base: Floats | None, scale: float, left: Floats, right: Floats
) -> None:
    last = out.shape[0] - 1
    for block in range(out.shape[1] // LANES):
        j = block * LANES
        # Four rows at once hide the multiply-add's latency; the last row repeats to fill a group.
        for group in range(last // 4 + 1):
            p = 4 * group
            q, r, s = min(p + 1, last), min(p + 2, last), min(p + 3, last)
            a = b = c = d = splat(0.0)
            for k in range(right.shape[0]):
                row = load(right, k, j)
                a = fused(entry(left, p, k), row, a)
                b = fused(entry(left, q, k), row, b)
                c = fused(entry(left, r, k), row, c)
                d = fused(entry(left, s, k), row, d)
            if base is not None:
                a = fused(scale, a, load(base, p, j))
                b = fused(scale, b, load(base, q, j))
                c = fused(scale, c, load(base, r, j))
                d = fused(scale, d, load(base, s, j))
            store(out, p, j, a)
            store(out, q, j, b)
            store(out, r, j, c)
            store(out, s, j, d)


@inlined
def multiply_inline(out: Floats, left: Floats, right: Floats) -> None:
    """out = left @ right. `out` must not overlap the others."""
    if 0 < right.shape[0] <= LANES:
        short_product(out, None, 1.0, left, right)
    else:
        _long_product(out, None, 1.0, left, right)


@inlined
def add_product_inline(
    out: Floats, base: Floats, scale: float, left: Floats, right: Floats
) -> None:
    """out = base + scale * left @ right. `out` may be `base`."""
    if 0 < right.shape[0] <= LANES:
        short_product(out, base, scale, left, right)
    else:
        _long_product(out, base, scale, left, right)


# Inlining pays only in the filter's loop over dates; elsewhere it would just slow compilation.
@compiled
def multiply(out: Floats, left: Floats, right: Floats) -> None:
    multiply_inline(out, left, right)


@compiled
def add_product(out: Floats, base: Floats, scale: float, left: Floats, right: Floats) -> None:
    add_product_inline(out, base, scale, left, right)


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


@inlined
def _row_or_zero(matrix: Floats, row: int, column: int) -> object:
    return load(matrix, row, column) if row < matrix.shape[0] else splat(0.0)


@inlined
def transpose_inline(out: Floats, source: Floats) -> None:
    """out = source.T, for as many columns of `source` as `out` has rows."""
    for across in range(out.shape[1] // LANES):
        i = across * LANES
        for down in range((out.shape[0] + LANES - 1) // LANES):
            j = down * LANES
            columns = transposed(
                (
                    _row_or_zero(source, i, j),
                    _row_or_zero(source, i + 1, j),
                    _row_or_zero(source, i + 2, j),
                    _row_or_zero(source, i + 3, j),
                    _row_or_zero(source, i + 4, j),
                    _row_or_zero(source, i + 5, j),
                    _row_or_zero(source, i + 6, j),
                    _row_or_zero(source, i + 7, j),
                )
            )
            for k in range(LANES):
                if j + k < out.shape[0]:
                    store(out, j + k, i, columns[k])


@compiled
def transpose(out: Floats, source: Floats) -> None:
    transpose_inline(out, source)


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


@compiled
def _invert_any(out: Floats, matrix: Floats) -> float:
    size = out.shape[0]
    source = matrix
    determinant, log_determinant = 1.0, 0.0
    for k in range(size):
        pivot = entry(source, k, k)
        if not pivot > SINGULAR * abs(entry(matrix, k, k)):
            return math.nan
        determinant *= pivot
        if not 1e-150 < determinant < 1e150:
            log_determinant += math.log(determinant)
            determinant = 1.0
        reciprocal = 1.0 / pivot
        # Column k holds the multipliers, so its block is overwritten last.
        blocks = out.shape[1] // LANES
        for step in range(blocks):
            block = k // LANES + 1 + step
            j = (block if block < blocks else block - blocks) * LANES
            row = times(reciprocal, with_lane(load(source, k, j), k - j, 1.0))
            for i in range(size):
                rest = with_lane(load(source, i, j), k - j, 0.0)
                store(out, i, j, fused(-entry(source, i, k), row, rest))
            store(out, k, j, row)
        source = out
    return log_determinant + math.log(determinant)


@inlined
def invert_positive(out: Floats, matrix: Floats) -> float:
    """out = the inverse of a covariance matrix. Returns its log determinant, or NaN if singular."""
    if 0 < len(out) <= SMALL:
        determinant = small_inverse(out, matrix)
        if 1e-290 < determinant < 1e290:
            return math.log(determinant)
    return _invert_any(out, matrix)


@compiled
def whiten(out: Floats, matrix: Floats, scratch: Floats) -> None:
    """out = the upper triangle for which out.T @ matrix @ out is the identity."""
    size = len(out)
    fill(out, 0.0)
    copy(scratch[:size], matrix)
    for k in range(size):
        out[k, k] = 1.0
    for k in range(size):
        for j in range(k + 1, size):
            multiplier = scratch[k, j] / scratch[k, k]
            for i in range(size):
                out[i, j] -= multiplier * out[i, k]
                scratch[i, j] -= multiplier * scratch[i, k]
        for i in range(k + 1):
            out[i, k] /= math.sqrt(scratch[k, k])
