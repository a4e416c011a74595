"""A vector times a padded matrix."""

from dsgekit.numerics.dense import padded
from dsgekit.numerics.jit import Floats, compiled
from dsgekit.numerics.simd import LANES, fused, load, splat, store


def as_padded(matrices: Floats) -> Floats:
    out = padded(*matrices.shape)
    out[..., : matrices.shape[-1]] = matrices
    return out


@compiled
def vector_product(out: Floats, row: int, vector: Floats, matrix: Floats) -> None:
    """out[row] = vector @ matrix, for as many entries as the matrix has rows."""
    last = matrix.shape[1] - LANES
    # Three sums at once hide the multiply-add's latency; the last repeats to fill a group.
    for p in range(0, matrix.shape[1], 3 * LANES):
        q, r = min(p + LANES, last), min(p + 2 * LANES, last)
        a = b = c = splat(0.0)
        for k in range(len(matrix)):
            a = fused(vector[k], load(matrix, k, p), a)
            b = fused(vector[k], load(matrix, k, q), b)
            c = fused(vector[k], load(matrix, k, r), c)
        store(out, row, p, a)
        store(out, row, q, b)
        store(out, row, r, c)
