"""The steady state inside the compiled likelihood, and its derivative."""

import math
from typing import NamedTuple

import numpy as np

from dsgekit.model.program import Program
from dsgekit.numerics import lu
from dsgekit.numerics.dense import fill, padded
from dsgekit.numerics.jit import Floats, compiled
from dsgekit.numerics.packing import IntVector, Matrices, Matrix, Vector
from dsgekit.numerics.tape import run_forward, run_reverse

# The largest residual that a steady state may leave: Dynare's default.
TOLERANCE = 1e-5


class NewtonWork(NamedTuple):
    start: Vector
    previous: Vector
    factors: Matrices
    pivots: IntVector
    step: Matrix  # column 0


def newton_work(start: Floats) -> NewtonWork:
    size = len(start)
    return NewtonWork(
        start.copy(),
        np.zeros(size),
        padded(2, size, size),
        np.zeros(size, np.int64),
        padded(size, 1),
    )


@compiled
def _residual_norm(program: Program, registers: Floats) -> float:
    run_forward(program.tape, registers)
    total = 0.0
    for register in program.residuals:
        total += registers[register] ** 2
    return math.sqrt(total)


@compiled
def _factor_jacobian(program: Program, registers: Floats, work: NewtonWork) -> bool:
    entries = program.static_jacobian
    fill(work.factors[0], 0.0)
    fill(work.step, 0.0)
    for e in range(len(entries)):
        work.factors[0, entries[e, 0], entries[e, 1]] = registers[entries[e, 2]]
    return lu.factor(work.factors[0], work.factors[1], work.pivots)


@compiled
def find_steady_state(program: Program, registers: Floats, work: NewtonWork) -> bool:
    """Run the tape, by damped Newton steps from work.start where there are unknowns."""
    unknowns = program.unknowns
    for i in range(len(unknowns)):
        registers[unknowns[i]] = work.start[i]
    norm = _residual_norm(program, registers)
    for _ in range(60 if len(unknowns) else 0):
        if norm == 0.0 or not _factor_jacobian(program, registers, work):
            break
        for i in range(len(unknowns)):
            work.previous[i] = registers[unknowns[i]]
            work.step[i, 0] = registers[program.conditions[i]]
        lu.solve(work.factors[0], work.factors[1], work.pivots, work.step)
        last = True
        for i in range(len(unknowns)):
            last &= abs(work.step[i, 0]) <= 1e-9 * (1.0 + abs(work.previous[i]))
        length, before = 1.0, norm
        while length > 1e-6:
            for i in range(len(unknowns)):
                registers[unknowns[i]] = work.previous[i] - length * work.step[i, 0]
            norm = _residual_norm(program, registers)
            if last or norm < before:
                break
            length *= 0.5
        if last or not norm < before:
            return norm < (TOLERANCE if last else 1e-10)
    if len(unknowns):
        return norm < 1e-10
    for register in program.residuals:  # noqa: SIM110 (numba has no all)
        if not abs(registers[register]) <= TOLERANCE:
            return False
    return True


@compiled
def steady_state_adjoint(
    program: Program, registers: Floats, bar: Floats, work: NewtonWork
) -> None:
    """Carry `bar` back to the parameters, by the implicit function theorem for the unknowns."""
    run_reverse(program.tape, registers, bar)
    unknowns = program.unknowns
    if len(unknowns):
        _factor_jacobian(program, registers, work)
        for i in range(len(unknowns)):
            work.step[i, 0] = bar[unknowns[i]]
        lu.solve_transposed(work.factors[0], work.factors[1], work.pivots, work.step)
        for i in range(len(unknowns)):
            bar[program.conditions[i]] -= work.step[i, 0]
        run_reverse(program.tape, registers, bar)
