"""LU factors of padded matrices. Zeros are skipped, since Jacobians are mostly zeros."""

from dsgekit.numerics.dense import scale_row
from dsgekit.numerics.jit import Floats, Ints, compiled, inlined
from dsgekit.numerics.simd import (
    LANES,
    entry,
    fused,
    load,
    lowest_bit,
    nonzero_bits,
    splat,
    store,
    times,
    with_lane,
)


@inlined
def _swap_rows(matrix: Floats, first: int, second: int) -> None:
    if first != second:
        for block in range(matrix.shape[1] // LANES):
            j = block * LANES
            held = load(matrix, first, j)
            store(matrix, first, j, load(matrix, second, j))
            store(matrix, second, j, held)


@inlined
def add_row(out: Floats, row: int, scale: float, source: Floats, source_row: int) -> None:
    """out[row] += scale * source[source_row]"""
    for block in range(out.shape[1] // LANES):
        j = block * LANES
        store(out, row, j, fused(scale, load(source, source_row, j), load(out, row, j)))


@inlined
def _eliminate(right: Floats, factors: Floats, k: int, gather: bool) -> None:
    """For each i > k, take factors[k, i] * row k from row i; or, to gather, row i from row k."""
    for block in range(k // LANES, factors.shape[1] // LANES):
        bits = nonzero_bits(load(factors, k, block * LANES))
        while bits:
            i = block * LANES + lowest_bit(bits)
            bits &= bits - 1
            if k < i < len(factors):
                add_row(right, k if gather else i, -entry(factors, k, i), right, i if gather else k)


@compiled
def factor(matrix: Floats, lower: Floats, pivots: Ints) -> bool:
    """Overwrite `matrix` with U; row k of `lower` gets step k's multipliers. False if singular."""
    size = matrix.shape[0]
    for k in range(size):
        # The pivots that are not chosen yet leave room for a list of the rows that matter.
        best, top, count = k, 0.0, k
        for i in range(k, size):
            pivots[count] = i
            count += entry(matrix, i, k) != 0.0
        for place in range(k, count):
            value = abs(entry(matrix, pivots[place], k))
            if value > top:
                best, top = pivots[place], value
        if not top > 0.0:
            return False
        _swap_rows(matrix, k, best)
        reciprocal = 1.0 / entry(matrix, k, k)
        for block in range(lower.shape[1] // LANES):
            store(lower, k, block * LANES, splat(0.0))
        for place in range(k, count):
            if pivots[place] != best:
                i = best if pivots[place] == k else pivots[place]
                multiplier = lower[k, i] = entry(matrix, i, k) * reciprocal
                add_row(matrix, i, -multiplier, matrix, k)
        pivots[k] = best
    return True


@compiled
def solve(upper: Floats, lower: Floats, pivots: Ints, right: Floats) -> None:
    """right = matrix^-1 @ right"""
    for k in range(len(upper)):
        _swap_rows(right, k, pivots[k])
        _eliminate(right, lower, k, False)
    for k in range(len(upper) - 1, -1, -1):
        _eliminate(right, upper, k, True)
        scale_row(right, k, 1.0 / entry(upper, k, k))


@compiled
def solve_transposed(upper: Floats, lower: Floats, pivots: Ints, right: Floats) -> None:
    """right = matrix^-T @ right"""
    for k in range(len(upper)):
        scale_row(right, k, 1.0 / entry(upper, k, k))
        _eliminate(right, upper, k, False)
    for k in range(len(upper) - 1, -1, -1):
        _eliminate(right, lower, k, True)
        _swap_rows(right, k, pivots[k])


@compiled
def invert(matrix: Floats, pivots: Ints) -> bool:
    """In place, by Gauss-Jordan steps. False if singular."""
    size, blocks = len(matrix), matrix.shape[1] // LANES
    for k in range(size):
        # The diagonal is preferred, since a row that is swapped costs a swap of columns too.
        best, top = k, 4.0 * abs(entry(matrix, k, k))
        for i in range(k + 1, size):
            if abs(entry(matrix, i, k)) > top:
                best, top = i, abs(entry(matrix, i, k))
        if not top > 0.0:
            return False
        pivots[k] = best
        _swap_rows(matrix, k, best)
        reciprocal = 1.0 / entry(matrix, k, k)
        # Column k holds the multipliers, so its block is overwritten last.
        for step in range(blocks):
            block = k // LANES + 1 + step
            j = (block if block < blocks else block - blocks) * LANES
            row = times(reciprocal, with_lane(load(matrix, k, j), k - j, 1.0))
            for i in range(size):
                rest = with_lane(load(matrix, i, j), k - j, 0.0)
                store(matrix, i, j, fused(-entry(matrix, i, k), row, rest))
            store(matrix, k, j, row)
    for k in range(size - 1, -1, -1):
        if pivots[k] != k:
            for i in range(size):
                matrix[i, k], matrix[i, pivots[k]] = matrix[i, pivots[k]], matrix[i, k]
    return True
