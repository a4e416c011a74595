"""LU factors of padded matrices. Zero multipliers are skipped, since Jacobians are mostly zeros."""

from dsgekit.numerics.jit import Floats, Ints, compiled, inlined
from dsgekit.numerics.simd import LANES, entry, fused, load, store, times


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
def _scale_row(matrix: Floats, row: int, scale: float) -> None:
    for block in range(matrix.shape[1] // LANES):
        store(matrix, row, block * LANES, times(scale, load(matrix, row, block * LANES)))


@compiled
def factor(matrix: Floats, lower: Floats, pivots: Ints) -> bool:
    """Overwrite `matrix` with U; row k of `lower` gets step k's multipliers. False if singular."""
    size = matrix.shape[0]
    for k in range(size):
        best, top = k, 0.0
        for i in range(k, size):
            value = abs(entry(matrix, i, k))
            if value > top:
                best, top = i, value
        if not top > 0.0:
            return False
        pivots[k] = best
        _swap_rows(matrix, k, best)
        reciprocal = 1.0 / entry(matrix, k, k)
        for i in range(k + 1, size):
            multiplier = entry(matrix, i, k) * reciprocal
            lower[k, i] = multiplier
            if multiplier != 0.0:
                add_row(matrix, i, -multiplier, matrix, k)
    return True


@compiled
def solve(upper: Floats, lower: Floats, pivots: Ints, right: Floats) -> None:
    """right = matrix^-1 @ right"""
    size = upper.shape[0]
    for k in range(size):
        _swap_rows(right, k, pivots[k])
        for i in range(k + 1, size):
            if entry(lower, k, i) != 0.0:
                add_row(right, i, -entry(lower, k, i), right, k)
    for k in range(size - 1, -1, -1):
        for i in range(k + 1, size):
            if entry(upper, k, i) != 0.0:
                add_row(right, k, -entry(upper, k, i), right, i)
        _scale_row(right, k, 1.0 / entry(upper, k, k))


@compiled
def solve_transposed(upper: Floats, lower: Floats, pivots: Ints, right: Floats) -> None:
    """right = matrix^-T @ right"""
    size = upper.shape[0]
    for k in range(size):
        _scale_row(right, k, 1.0 / entry(upper, k, k))
        for i in range(k + 1, size):
            if entry(upper, k, i) != 0.0:
                add_row(right, i, -entry(upper, k, i), right, k)
    for k in range(size - 1, -1, -1):
        for i in range(k + 1, size):
            if entry(lower, k, i) != 0.0:
                add_row(right, k, -entry(lower, k, i), right, i)
        _swap_rows(right, k, pivots[k])
