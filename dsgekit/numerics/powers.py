"""Repeated squaring: whether a matrix is stable, and sums over its powers."""

from typing import NamedTuple

import numpy as np

from dsgekit.numerics.dense import add_product, fill, multiply, norm, padded, transpose
from dsgekit.numerics.jit import Floats, Ints, compiled
from dsgekit.numerics.lu import add_row
from dsgekit.numerics.packing import IntMatrix, IntVector, Matrices
from dsgekit.numerics.simd import entry

# Roots up to this modulus count as stable, as in Dynare.
STABLE_MODULUS = 1 + 1e-6
# A matrix that has not died out at the power 2^24 has a root within about 1e-6 of the unit circle.
POWERS = 25
EXPLODES, LINGERS = -1, -2
# A repeated unit root makes the powers grow. Past this factor, rounding starts to move their roots.
_TRUSTED_GROWTH = 1e4


class Powers(NamedTuple):
    """Of a matrix A whose last rows are sparse, and stay so in all its powers."""

    matrices: Matrices  # (POWERS, n, n): A^(2^k)
    dense_rows: int
    sparse: IntMatrix  # the (row, column) of the other rows' entries
    negligible: IntVector  # the first k at which the power is negligible


def empty_powers(size: int, dense_rows: int, sparse: Ints) -> Powers:
    return Powers(padded(POWERS, size, size), dense_rows, sparse, np.zeros(1, np.int64))


@compiled
def _add_sparse(out: Floats, power: Floats, sparse: Ints, right: Floats, transposed: bool) -> None:
    for e in range(len(sparse)):
        i, j = sparse[e, 0], sparse[e, 1]
        add_row(out, j if transposed else i, entry(power, i, j), right, i if transposed else j)


@compiled
def multiply_by_power(out: Floats, powers: Powers, k: int, right: Floats) -> None:
    """out = A^(2^k) @ right"""
    power = powers.matrices[k]
    multiply(out[: powers.dense_rows], power, right)
    fill(out[powers.dense_rows :], 0.0)
    _add_sparse(out, power, powers.sparse, right, False)


@compiled
def square_until_negligible(powers: Powers) -> int:
    """Fill the matrices from the first. Returns the first k at which the power is negligible.

    EXPLODES proves a root above STABLE_MODULUS; LINGERS proves nothing.
    """
    matrices = powers.matrices
    size, bound, trusted = matrices.shape[1], STABLE_MODULUS, True
    ceiling = _TRUSTED_GROWTH * max(norm(matrices[0]), 1.0)
    powers.negligible[0] = POWERS - 1
    for k in range(POWERS):
        power = matrices[k]
        if k > 0:
            multiply_by_power(power, powers, k - 1, matrices[k - 1])
            bound *= bound
        if not trusted:
            continue
        top = norm(power)
        if top < 1e-8:
            powers.negligible[0] = k
            return k
        trace = 0.0
        for i in range(size):
            trace += entry(power, i, i)
        # The trace is the sum of the roots' powers; the second term allows for its rounding.
        if abs(trace) > 2.0 * size * bound + 1e-6 * top:
            return EXPLODES
        trusted = top < ceiling
    return LINGERS


@compiled
def sum_forward(total: Floats, powers: Powers, scratch: Floats) -> None:
    """total = sum over j of A^j @ total @ A^j.T, for symmetric `total` (the Lyapunov equation)."""
    half, turned, top = scratch[0], scratch[1], total[: powers.dense_rows]
    for k in range(powers.negligible[0]):
        multiply_by_power(half, powers, k, total)
        transpose(turned, half)
        add_product(top, top, 1.0, powers.matrices[k], turned)
        _add_sparse(total, powers.matrices[k], powers.sparse, turned, False)


@compiled
def sum_backward(total: Floats, powers: Powers, scratch: Floats) -> None:
    """total = sum over j of A^j.T @ total @ A^j, for symmetric `total`: `sum_forward`'s adjoint."""
    half, turned, rows = scratch[0], scratch[1], powers.dense_rows
    for k in range(powers.negligible[0]):
        power = powers.matrices[k]
        multiply(half, power.T, total[:rows])
        _add_sparse(half, power, powers.sparse, total, True)
        transpose(turned, half)
        add_product(total, total, 1.0, power.T, turned[:rows])
        _add_sparse(total, power, powers.sparse, turned, True)
