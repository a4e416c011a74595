"""The filter from many starts at once, given the gains of one.

Without gaps or changing variances, a stationary start's gains depend only on the time since that
start. Another start then needs only the means, which run side by side, one in each column.
"""

import math
from typing import NamedTuple

from dsgekit.numerics.dense import add_product, copy, multiply, scale_row
from dsgekit.numerics.jit import Floats, compiled
from dsgekit.numerics.lu import add_row
from dsgekit.numerics.packing import IntVector, Matrix, Vector, fields
from dsgekit.numerics.simd import entry, set_entry
from dsgekit.numerics.views import part, rows
from dsgekit.statespace.joint import LOG_2PI, JointSystem


class ShiftedStarts(NamedTuple):
    firsts: IntVector  # by start, its period in the data
    weights: Matrix  # (periods since the start, starts)
    state: Matrix  # (n, starts), scratch like the rest
    forecast: Matrix  # (m + n, starts)
    surprise: Matrix  # (m, starts): each series' error given those before it, over its variance


@compiled
def shifted_log_likelihoods(
    system: JointSystem, history: Floats, deviations: Floats, work: ShiftedStarts, out: Vector
) -> None:
    """`history` is the Chandrasekhar filter's, and `deviations` are the data less their means.

    They must go on, with any finite values, for as long as the weights do from the last start.
    """
    firsts, weights, state, forecast, surprise = fields(work)
    m, n = len(surprise), len(state)
    for k in range(len(firsts)):
        out[k] = 0.0
        for j in range(n):
            state[j, k] = system.centre[0, j]
    for t in range(len(weights)):
        gains, constant = rows(history, t * m, m), m * LOG_2PI
        multiply(forecast, system.dynamics, state)
        for i in range(m):
            precision = 1.0 / entry(gains, i, i)
            constant -= math.log(precision)
            for k in range(len(firsts)):
                error = entry(deviations, firsts[k] + t, i) - entry(forecast, i, k)
                set_entry(surprise, i, k, error)
                out[k] -= 0.5 * entry(weights, t, k) * error * error * precision
            scale_row(surprise, i, precision)
            for j in range(i + 1, m):
                add_row(forecast, j, entry(gains, i, j), surprise, i)
        for k in range(len(firsts)):
            out[k] -= 0.5 * entry(weights, t, k) * constant
        copy(state, rows(forecast, m, n))
        add_product(state, state, 1.0, part(gains, 0, m, m, n).T, surprise)
