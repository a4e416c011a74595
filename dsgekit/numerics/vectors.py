"""A vector times a padded matrix."""

import numpy as np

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
    last, count = matrix.shape[1] - LANES, len(matrix)
    # Six sums at once hide the multiply-add's latency: three vectors, of odd and of even rows.
    # The last vector repeats to fill a group.
    for p in range(0, matrix.shape[1], 3 * LANES):
        q, r = min(p + LANES, last), min(p + 2 * LANES, last)
        a = b = c = d = e = f = splat(0.0)
        for pair in range(count // 2):
            k = 2 * pair
            even, odd = vector[np.uint64(k)], vector[np.uint64(k + 1)]
            a, d = fused(even, load(matrix, k, p), a), fused(odd, load(matrix, k + 1, p), d)
            b, e = fused(even, load(matrix, k, q), b), fused(odd, load(matrix, k + 1, q), e)
            c, f = fused(even, load(matrix, k, r), c), fused(odd, load(matrix, k + 1, r), f)
        if count % 2:
            k = count - 1
            a = fused(vector[k], load(matrix, k, p), a)
            b = fused(vector[k], load(matrix, k, q), b)
            c = fused(vector[k], load(matrix, k, r), c)
        store(out, row, p, fused(1.0, a, d))
        store(out, row, q, fused(1.0, b, e))
        store(out, row, r, fused(1.0, c, f))
