"""Counts the stable roots where doubling finds no rule, as when a complex pair straddles the cut.

In z_t = [s_{t-1}; g_t] the model is B z_{t+1} = A z_t. The Cayley transform (A - B)^-1 (A + B) has
the roots inside the unit circle to the left of zero, so the trace of its matrix sign counts them.
"""

from typing import NamedTuple

import numpy as np

from dsgekit.numerics.dense import add_scaled, copy, fill, multiply, norm, padded
from dsgekit.numerics.jit import Floats, compiled
from dsgekit.numerics.lu import invert
from dsgekit.numerics.packing import IntVector, Matrices, Matrix
from dsgekit.numerics.powers import STABLE_MODULUS
from dsgekit.numerics.units import on_demand

_UNCOUNTED = -1
# A root at a distance of 2^-k from the circle takes about k + 5 steps. Nearer ones are left to QZ.
_STEPS = 22
_TRUSTED_CONDITION = 1e10


class RootCountWork(NamedTuple):
    squares: Matrices  # (3, n + f, n + f), scratch
    pivots: IntVector


def root_count_work(size: int) -> RootCountWork:
    return RootCountWork(padded(3, size, size), np.zeros(size, np.int64))


@compiled
def _invert_safely(matrix: Floats, work: RootCountWork) -> bool:
    before = norm(matrix)
    return invert(matrix, work.pivots) and before * norm(matrix) < _TRUSTED_CONDITION


@on_demand
def count_stable_roots(rule: Matrix, reduced: Matrix, first_lead: int, work: RootCountWork) -> int:
    """Negative if it cannot tell. The arguments are as for `correct_rule`."""
    sign, inverse, total = work.squares[0], work.squares[1], work.squares[2]
    size = len(sign)
    n = size - len(rule)
    fill(inverse, 0.0)
    fill(total, 0.0)
    for i in range(size):
        # A is [E, 0; H, -I] and B is [I, -G; 0, -F], times the modulus that counts as stable.
        for j in range(size):
            if j < n:
                a = reduced[i, j] - (rule[i - n, j] if i >= n else 0.0)
                b = 1.0 if i == j else 0.0
            else:
                a, b = -1.0 if i == j else 0.0, -reduced[i, first_lead + j - n]
            inverse[i, j], total[i, j] = a - STABLE_MODULUS * b, a + STABLE_MODULUS * b
    if not _invert_safely(inverse, work):
        return _UNCOUNTED
    multiply(sign, inverse, total)
    for _ in range(_STEPS):
        copy(inverse, sign)
        if not _invert_safely(inverse, work):
            break
        add_scaled(total, inverse, -1.0, sign)
        add_scaled(sign, sign, 0.5, total)
        # Newton's step, (1 / x - x) / 2, is small only where every root x is near 1 or -1.
        if norm(total) < 1e-3:
            trace = 0.0
            for i in range(size):
                trace += sign[i, i]
            stable = int(0.5 * (size - trace) + 0.5)
            return stable if abs(size - trace - 2 * stable) < 1e-4 else _UNCOUNTED
    return _UNCOUNTED
