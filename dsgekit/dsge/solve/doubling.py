"""The solver of the hot path: structure-preserving doubling, with a proof of determinacy.

Given a guess of the rule, write E_t f_{t+1} = guess @ s_t + g_{t+1}. One sparse LU then removes
all the variables but s and g:

    s_t = E s_{t-1} + G g_{t+1},    g_t = H s_{t-1} + F g_{t+1}.

riccati.py finds rule - guess from these. At the rule itself H is zero, and the model's roots are
those of E and the reciprocals of those of F, so the solution is unique just when both are stable.
"""

from typing import NamedTuple

import numpy as np

from dsgekit.dsge.solve.form import Pattern, dense_form
from dsgekit.dsge.solve.riccati import RiccatiWork, correct_rule, riccati_work
from dsgekit.dsge.solve.root_count import (
    RootCountWork,
    count_stable_roots,
    root_count_work,
)
from dsgekit.numerics import sparse_lu
from dsgekit.numerics.dense import copy, copy_columns, fill, norm, padded
from dsgekit.numerics.elimination import Elimination, no_elimination, plan_elimination
from dsgekit.numerics.jit import Floats, compiled
from dsgekit.numerics.lu import add_row
from dsgekit.numerics.packing import Matrix, Vector, call_address, fields
from dsgekit.numerics.powers import EXPLODES, LINGERS, Powers, empty_powers, square_until_negligible
from dsgekit.numerics.simd import entry
from dsgekit.numerics.sparse_lu import SparseLU
from dsgekit.numerics.status import Status
from dsgekit.numerics.units import unit

_PASSED_ON = (Status.UNDECIDED, Status.NOT_FINITE, Status.INDETERMINATE, Status.NO_STABLE_SOLUTION)


class SolverWork(NamedTuple):
    """Sizes: v variables, m observables, n states, k shocks, f forward terms."""

    guess: Matrix  # (f, n)
    rule: Matrix  # (f, n)
    factors: SparseLU  # of the matrix on y_t
    expectation: Matrix  # (f, v), rule @ state_of
    policy: Matrix  # (v, n + k + f), y_t by [s_{t-1}; e_t; g_{t+1}]
    reduced: Matrix  # (m + n + f, n + k + f), [observed_t; s_t; f_t] by the same
    backward: Powers  # of E
    forward: Powers  # of F
    riccati: RiccatiWork
    root_count: RootCountWork


def _elimination(pattern: Pattern, values: Floats, guess: Floats) -> Elimination:
    form, ones = dense_form(pattern, values), dense_form(pattern, np.ones_like(values))
    present = (ones.current != 0) | np.outer(ones.led.any(axis=1), ones.state_of.any(axis=0))
    with np.errstate(all="ignore"):
        return plan_elimination(present, form.current + form.led @ guess @ form.state_of)


def solver_work(pattern: Pattern, guess: Floats, typical: Floats | None) -> SolverWork:
    """With `typical` values the LU is planned, which many evaluations repay."""
    _, _, v, m, n, k, f = pattern
    plan = no_elimination() if typical is None else _elimination(pattern, typical, guess)
    law = pattern.exogenous_law()
    endogenous = n - int(law.trace())
    work = SolverWork(
        padded(f, n),
        padded(f, n),
        sparse_lu.sparse_lu(plan, v, n + k + f),
        padded(f, v),
        padded(v, n + k + f),
        padded(m + n + f, n + k + f),
        empty_powers(n, endogenous, np.argwhere(law).copy()),
        empty_powers(f, f, np.empty((0, 2), np.int64)),
        riccati_work(endogenous, n - endogenous, f),
        root_count_work(n + f),
    )
    work.guess[:, :n] = guess
    return work


@compiled
def _reduce(pattern: Pattern, values: Floats, work: SolverWork) -> bool:
    """Eliminate y_t under work.rule."""
    equations, readout, v, m, n, k, f = fields(pattern)
    matrix, policy, reduced = work.factors.matrix, work.policy, work.reduced
    for out in (matrix, policy, reduced, work.expectation):
        fill(out, 0.0)
    for e in range(len(readout)):
        state, column, value = readout[e, 0] - m, np.uint64(readout[e, 1]), values[readout[e, 2]]
        if 0 <= state < n:
            for j in range(f):
                work.expectation[j, column] += entry(work.rule, j, state) * value
    for e in range(len(equations)):
        row, column, value = equations[e, 0], equations[e, 1], values[equations[e, 2]]
        if column < v:
            matrix[row, column] += value
        else:
            policy[row, column - v] = -value
            if column >= v + n + k:
                add_row(matrix, row, value, work.expectation, column - v - n - k)
    if not sparse_lu.factor(work.factors):
        return False
    sparse_lu.solve(work.factors, policy, False)
    for e in range(len(readout)):
        add_row(reduced, readout[e, 0], values[readout[e, 2]], policy, readout[e, 1])
    return norm(reduced) < np.inf


@compiled
def _holds(rule: Floats, implied: Floats, states: int) -> bool:
    """Whether H is zero for the first so many states."""
    gap = size = 0.0
    for i in range(len(rule)):
        for j in range(states):
            value = entry(rule, i, j)
            gap += (entry(implied, i, j) - value) * (entry(implied, i, j) - value)
            size += value * value
    return bool(np.sqrt(gap) <= 1e-11 * (1.0 + np.sqrt(size)))


@compiled
def _count_powers(pattern: Pattern, work: SolverWork) -> tuple[int, int]:
    _, _, _, m, n, k, f = fields(pattern)
    backward, forward = work.backward.matrices[0], work.forward.matrices[0]
    fill(backward, 0.0)
    fill(forward, 0.0)
    copy_columns(backward[: work.backward.dense_rows], 0, work.reduced[m:], 0, n)
    for e in range(len(work.backward.sparse)):
        i, j = work.backward.sparse[e, 0], work.backward.sparse[e, 1]
        backward[i, j] = entry(work.reduced, m + i, j)
    copy_columns(forward, 0, work.reduced[m + n :], n + k, f)
    return square_until_negligible(work.backward), square_until_negligible(work.forward)


@compiled
def _prove(pattern: Pattern, values: Floats, work: SolverWork) -> Status:
    """UNDECIDED where it has no proof."""
    _, _, _, m, n, k, _ = fields(pattern)
    rule, reduced, implied = work.rule, work.reduced[m:], work.reduced[m + n :]
    copy(rule, work.guess)
    if not _reduce(pattern, values, work):
        return Status.UNDECIDED
    # A doubling from far away may lose digits, which a second from its result wins back.
    for _ in range(2):
        if not correct_rule(rule, reduced, n + k, work.riccati):
            break
        if not _reduce(pattern, values, work):
            return Status.UNDECIDED
        # The roots do not depend on the rule's exogenous columns.
        if not _holds(rule, implied, work.backward.dense_rows):
            continue
        backward, forward = _count_powers(pattern, work)
        # Powers that stay so small have no root above STABLE_MODULUS, but may have a unit root.
        bounded = backward >= 0 or (backward == LINGERS and norm(work.backward.matrices[-1]) < 1e6)
        if bounded and forward == EXPLODES:
            return Status.INDETERMINATE
        if backward == EXPLODES and forward >= 0:
            return Status.NO_STABLE_SOLUTION
        if forward < 0 or not bounded:
            return Status.UNDECIDED
        if _holds(rule, implied, n):
            return Status.OK if backward >= 0 else Status.UNIT_ROOT
    stable = count_stable_roots(rule, reduced, n + k, work.root_count)
    if stable < 0 or stable == n:
        return Status.UNDECIDED
    return Status.INDETERMINATE if stable > n else Status.NO_STABLE_SOLUTION


@unit
def solve_doubling(pattern: Pattern, values: Vector, work: SolverWork, ask_qz: int) -> Status:
    """Solve the model into `work`. UNIT_ROOT means unique, but not stationary.

    `ask_qz` is the address of a function that returns QZ's status and writes its rule.
    """
    status = _prove(pattern, values, work)
    if status != Status.UNDECIDED:
        return status
    determinacy = call_address(ask_qz, (0,))
    for failure in _PASSED_ON:
        if determinacy == failure.value:
            return failure
    if determinacy != Status.OK.value or not _reduce(pattern, values, work):
        return Status.RANK_FAILURE
    return Status.OK if _count_powers(pattern, work)[0] >= 0 else Status.UNIT_ROOT
