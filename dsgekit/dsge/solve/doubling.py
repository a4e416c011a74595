"""The solver of the hot path: structure-preserving doubling, with a proof of determinacy.

Given a guess of the rule, write E_t f_{t+1} = guess @ s_t + g_{t+1}. One sparse LU then removes
all the variables but s and g:

    s_t = E s_{t-1} + G g_{t+1},    g_t = H s_{t-1} + F g_{t+1}.

Composing this map with itself doubles the horizon, and H converges to rule - guess. At the rule
itself the model's roots are those of E and the reciprocals of those of F, so the solution is
unique just when both are stable.
"""

from typing import NamedTuple

import numpy as np

from dsgekit.dsge.solve.form import Pattern
from dsgekit.numerics import lu
from dsgekit.numerics.dense import (
    add_product,
    add_scaled,
    copy,
    copy_columns,
    fill,
    multiply,
    norm,
    padded,
)
from dsgekit.numerics.jit import Floats, compiled
from dsgekit.numerics.packing import (
    IntMatrix,
    IntVector,
    Matrices,
    Matrix,
    Vector,
    call_address,
    fields,
)
from dsgekit.numerics.powers import EXPLODES, LINGERS, POWERS, square_until_negligible
from dsgekit.numerics.status import Status
from dsgekit.numerics.units import unit

_PASSED_ON = (Status.UNDECIDED, Status.NOT_FINITE, Status.INDETERMINATE, Status.NO_STABLE_SOLUTION)


class SolverWork(NamedTuple):
    """Sizes: v variables, m observables, n states, k shocks, f forward terms."""

    guess: Matrix  # (f, n)
    rule: Matrix  # (f, n)
    factors: Matrices  # (2, v, v), the LU factors of the matrix on y_t
    pivots: IntMatrix  # (2, v)
    expectation: Matrix  # (f, v), rule @ state_of
    policy: Matrix  # (v, n + k + f), y_t by [s_{t-1}; e_t; g_{t+1}]
    reduced: Matrix  # (m + n + f, n + k + f), [observed_t; s_t; f_t] by the same
    backward_powers: Matrices  # (POWERS, n, n), of E
    forward_powers: Matrices  # (POWERS, f, f), of F
    counts: IntVector  # how many powers of each it takes to be negligible
    state_by_forward: Matrices  # (2, n, f), scratch
    forward_by_state: Matrices  # (3, f, n), scratch


def solver_work(pattern: Pattern, guess: Floats) -> SolverWork:
    _, _, v, m, n, k, f = pattern
    work = SolverWork(
        padded(f, n),
        padded(f, n),
        padded(2, v, v),
        np.zeros((2, max(v, f)), np.int64),
        padded(f, v),
        padded(v, n + k + f),
        padded(m + n + f, n + k + f),
        padded(POWERS, n, n),
        padded(POWERS, f, f),
        np.zeros(2, np.int64),
        padded(2, n, f),
        padded(3, f, n),
    )
    work.guess[:, :n] = guess
    return work


@compiled
def _reduce(pattern: Pattern, values: Floats, work: SolverWork) -> bool:
    """Eliminate y_t under work.rule; E, F, G and H are left in the first slot of their arrays."""
    equations, readout, v, m, n, k, f = fields(pattern)
    matrix, policy, reduced = work.factors[0], work.policy, work.reduced
    gap = work.forward_by_state[0]
    backward, forward = work.backward_powers[0], work.forward_powers[0]
    for out in (matrix, policy, reduced, work.expectation, gap, backward, forward):
        fill(out, 0.0)
    for e in range(len(readout)):
        state = readout[e, 0] - m
        if 0 <= state < n:
            for j in range(f):
                work.expectation[j, readout[e, 1]] += work.rule[j, state] * values[readout[e, 2]]
    for e in range(len(equations)):
        row, column, value = equations[e, 0], equations[e, 1], values[equations[e, 2]]
        if column < v:
            matrix[row, column] += value
        else:
            policy[row, column - v] = -value
            if column >= v + n + k:
                lu.add_row(matrix, row, value, work.expectation, column - v - n - k)
    if not lu.factor(matrix, work.factors[1], work.pivots[0]):
        return False
    lu.solve(matrix, work.factors[1], work.pivots[0], policy)
    for e in range(len(readout)):
        lu.add_row(reduced, readout[e, 0], values[readout[e, 2]], policy, readout[e, 1])

    fill(work.state_by_forward[0], 0.0)
    copy_columns(backward, 0, reduced[m:], 0, n)
    copy_columns(work.state_by_forward[0], 0, reduced[m:], n + k, f)
    copy_columns(forward, 0, reduced[m + n :], n + k, f)
    copy_columns(gap, 0, reduced[m + n :], 0, n)
    add_scaled(gap, gap, -1.0, work.rule)
    return norm(reduced) < np.inf


@compiled
def _double(work: SolverWork) -> bool:
    """Add the limit of H to work.rule."""
    backward, forward = work.backward_powers, work.forward_powers
    lead, carried = work.state_by_forward[0], work.state_by_forward[1]
    gap, reached = work.forward_by_state[0], work.forward_by_state[1]
    looped = work.forward_by_state[2]
    loop, lower, inverse, onward = forward[2], forward[3], forward[4], forward[5]
    for step in range(40):
        now, after = step % 2, 1 - step % 2
        remainder = norm(backward[now]) * norm(forward[now])
        if remainder < 1e-14:
            add_scaled(work.rule, work.rule, 1.0, gap)
            return True
        if not remainder < np.inf:
            break
        fill(inverse, 0.0)
        for i in range(len(inverse)):
            inverse[i, i] = 1.0
        add_product(loop, inverse, -1.0, gap, lead)
        if not lu.factor(loop, lower, work.pivots[1]):
            break
        lu.solve(loop, lower, work.pivots[1], inverse)
        multiply(looped, inverse, gap)
        multiply(reached, looped, backward[now])
        multiply(onward, inverse, forward[now])
        multiply(carried, backward[now], lead)
        add_product(gap, gap, 1.0, forward[now], reached)
        add_product(lead, lead, 1.0, carried, onward)
        multiply(backward[after], backward[now], backward[now])
        add_product(backward[after], backward[after], 1.0, carried, reached)
        multiply(forward[after], forward[now], onward)
    return False


@compiled
def _count_powers(work: SolverWork) -> None:
    work.counts[0] = square_until_negligible(work.backward_powers)
    work.counts[1] = square_until_negligible(work.forward_powers)


@unit
def solve_doubling(pattern: Pattern, values: Vector, work: SolverWork, ask_qz: int) -> Status:
    """Solve the model into `work`. UNIT_ROOT means unique, but not stationary.

    `ask_qz` is the address of a function that returns QZ's status and writes its rule.
    """
    copy(work.rule, work.guess)
    if (
        _reduce(pattern, values, work)
        and _double(work)
        and _reduce(pattern, values, work)
        and norm(work.forward_by_state[0]) <= 1e-11 * (1.0 + norm(work.rule))
    ):
        _count_powers(work)
        backward, forward = work.counts[0], work.counts[1]
        if backward >= 0 and forward >= 0:
            return Status.OK
        if backward >= 0 and forward == EXPLODES:
            return Status.INDETERMINATE
        if backward == EXPLODES and forward >= 0:
            return Status.NO_STABLE_SOLUTION
        if backward == LINGERS and forward >= 0 and norm(work.backward_powers[-1]) < 1e6:
            work.counts[0] = POWERS - 1
            return Status.UNIT_ROOT

    determinacy = call_address(ask_qz, (0,))
    for failure in _PASSED_ON:
        if determinacy == failure.value:
            return failure
    if determinacy != Status.OK.value or not _reduce(pattern, values, work):
        return Status.RANK_FAILURE
    _count_powers(work)
    stationary = work.counts[0] >= 0
    for k in range(2):
        if work.counts[k] < 0:
            work.counts[k] = POWERS - 1
    return Status.OK if stationary else Status.UNIT_ROOT
