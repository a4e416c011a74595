"""The steady state inside the compiled likelihood, and its derivative."""

import math
from typing import NamedTuple

import numpy as np

from dsgekit.dsge.engine.program import Program
from dsgekit.numerics import sparse_lu
from dsgekit.numerics.dense import fill, padded
from dsgekit.numerics.elimination import Elimination, no_elimination, plan_elimination
from dsgekit.numerics.jit import Floats, Ints, compiled, entry_point
from dsgekit.numerics.packing import Matrix, Vector, pack, packed
from dsgekit.numerics.sparse_lu import SparseLU
from dsgekit.numerics.tape import forward_pass, reverse_pass
from dsgekit.numerics.units import on_demand

# The largest residual that a steady state may leave: Dynare's default.
TOLERANCE = 1e-5
# The shortest share of a Newton step that may be taken.
_DAMPED, _UNDAMPED = 1e-6, 1.0


class NewtonWork(NamedTuple):
    start: Vector
    previous: Vector
    factors: SparseLU
    step: Matrix  # column 0


class _Search(NamedTuple):
    program: Program
    registers: Vector
    work: NewtonWork


def _elimination(program: Program, registers: Floats) -> Elimination:
    size, (rows, columns, values) = len(program.unknowns), program.static_jacobian.T
    present, typical = np.zeros((size, size), bool), np.zeros((size, size))
    present[rows, columns], typical[rows, columns] = True, registers[values]
    return plan_elimination(present, typical)


def newton_work(program: Program, registers: Floats, planned: bool = False) -> NewtonWork:
    """A file's roots are few, and `_orientation` reads their factors, so they have no plan."""
    size, planned = len(program.unknowns), planned and not len(program.roots.starts)
    plan = _elimination(program, registers) if planned else no_elimination()
    factors = sparse_lu.sparse_lu(plan, size, 1)
    return NewtonWork(registers[program.unknowns], np.zeros(size), factors, padded(size, 1))


@compiled
def _residual_norm(tape: Ints, residuals: Ints, registers: Floats) -> float:
    forward_pass(tape, registers)
    total = 0.0
    for register in residuals:
        total += registers[register] ** 2
    return math.sqrt(total)


@compiled
def _factor_jacobian(program: Program, registers: Floats, work: NewtonWork) -> bool:
    entries = program.static_jacobian
    fill(work.factors.matrix, 0.0)
    fill(work.step, 0.0)
    for e in range(len(entries)):
        work.factors.matrix[entries[e, 0], entries[e, 1]] = registers[entries[e, 2]]
    return sparse_lu.factor(work.factors)


@compiled
def _newton(
    program: Program,
    tape: Ints,
    residuals: Ints,
    registers: Floats,
    work: NewtonWork,
    shortest: float,
) -> bool:
    """From the unknowns as they stand."""
    unknowns = program.unknowns
    norm = _residual_norm(tape, residuals, registers)
    for _ in range(60):
        if norm == 0.0 or not _factor_jacobian(program, registers, work):
            break
        for i in range(len(unknowns)):
            work.previous[i] = registers[unknowns[i]]
            work.step[i, 0] = registers[program.conditions[i]]
        sparse_lu.solve(work.factors, work.step, False)
        last = True
        for i in range(len(unknowns)):
            last &= abs(work.step[i, 0]) <= 1e-9 * (1.0 + abs(work.previous[i]))
            # So long a step could end anywhere.
            if shortest == _UNDAMPED and abs(work.step[i, 0]) > 0.5 + 0.5 * abs(work.previous[i]):
                return False
        length, before = 1.0, norm
        while length >= shortest:
            for i in range(len(unknowns)):
                registers[unknowns[i]] = work.previous[i] - length * work.step[i, 0]
            norm = _residual_norm(tape, residuals, registers)
            if last or norm < before:
                break
            length *= 0.5
        if last or not norm < before:
            return norm < (TOLERANCE if last else 1e-10)
    return norm < 1e-10


@compiled
def _newton_on_roots(
    program: Program, registers: Floats, work: NewtonWork, shortest: float
) -> bool:
    return _newton(program, program.roots.tape, program.conditions, registers, work, shortest)


@compiled
def _orientation(program: Program, registers: Floats, work: NewtonWork) -> int:
    """The sign of the Jacobian's determinant."""
    sign = 1 if _factor_jacobian(program, registers, work) else 0
    for k in range(len(program.unknowns)):
        if (work.factors.matrix[k, k] < 0) != (work.factors.pivots[k] != k):
            sign = -sign
    return sign


@compiled
def _copy_registers(registers: Floats, rows: Ints, to: int, source: int) -> None:
    for i in range(len(rows)):
        registers[rows[i, to]] = registers[rows[i, source]]


@compiled
def _continue_roots(program: Program, registers: Floats, work: NewtonWork) -> bool:
    """Follow the roots from where the file was traced, moving the parameters along a line.

    One stride usually does. Neighbouring roots have opposite orientations, so a stride that
    changes it has jumped, and is taken again shorter.
    """
    unknowns, starts, moved = program.unknowns, program.roots.starts, program.roots.parameters
    _copy_registers(registers, moved, 2, 0)
    _copy_registers(registers, starts, 2, 0)
    left, stride = 1.0, 1.0
    for _ in range(200):
        stride = min(stride, left)
        for i in range(len(moved)):
            wanted, traced = registers[moved[i, 2]], registers[moved[i, 1]]
            if math.isfinite(traced - wanted):
                registers[moved[i, 0]] = wanted + (left - stride) * (traced - wanted)
        for i in range(len(unknowns)):
            registers[unknowns[i]] = registers[starts[i, 2]]
        if (
            _newton_on_roots(program, registers, work, _UNDAMPED)
            and _orientation(program, registers, work) == program.roots.orientation
        ):
            for i in range(len(unknowns)):
                registers[starts[i, 2]] = registers[unknowns[i]]
            left, stride = left - stride, 2.0 * stride
        else:
            stride *= 0.25
        if left == 0.0 or stride < 1e-5:
            break
    _copy_registers(registers, moved, 0, 2)
    return left == 0.0


@compiled
def _is_steady(program: Program, registers: Floats) -> bool:
    forward_pass(program.tape, registers)
    for register in program.residuals:  # noqa: SIM110 (numba has no all)
        if not abs(registers[register]) <= TOLERANCE:
            return False
    return True


@on_demand
def search_roots(program: Program, registers: Vector, work: NewtonWork) -> bool:
    """Follow them from where the file was traced; failing that, start from the file's guess, and
    then from the traced roots. After a failure the registers hold the first found, or NaN."""
    unknowns, starts = program.unknowns, program.roots.starts
    kept = False
    for attempt in range(3):
        if attempt == 0:
            found = _continue_roots(program, registers, work)
        else:
            for i in range(len(unknowns)):
                registers[unknowns[i]] = registers[starts[i, 0]]
            if attempt == 1:
                forward_pass(program.roots.tape, registers)
                for i in range(len(unknowns)):
                    registers[unknowns[i]] = registers[starts[i, 1]]
            found = _newton_on_roots(program, registers, work, _DAMPED)
        if found and _is_steady(program, registers):
            return True
        if not kept:
            kept = found
            for i in range(len(unknowns)):
                registers[starts[i, 2]] = registers[unknowns[i]] if found else math.nan
    for i in range(len(unknowns)):
        registers[unknowns[i]] = registers[starts[i, 2]]
    forward_pass(program.tape, registers)
    return False


@entry_point
def _search(table: Ints) -> bool:
    search = packed(table, _Search)
    return search_roots(search.program, search.registers, search.work)


def find_roots(program: Program, registers: Floats) -> bool:
    """Run the tape at a file's roots, and tell whether that gives a steady state."""
    search = _Search(program, registers, newton_work(program, registers))
    return _search(pack(search))


@on_demand
def solve_for_unknowns(program: Program, registers: Vector, work: NewtonWork) -> bool:
    for i in range(len(program.unknowns)):
        registers[program.unknowns[i]] = work.start[i]
    return _newton(program, program.tape, program.residuals, registers, work, _DAMPED)


@compiled
def find_steady_state(program: Program, registers: Floats, work: NewtonWork) -> bool:
    """Run the tape, solving for any unknowns. No earlier call has any effect on the result."""
    if len(program.roots.starts):
        return search_roots(program, registers, work)
    if len(program.unknowns):
        return solve_for_unknowns(program, registers, work)
    return _is_steady(program, registers)


@on_demand
def unknowns_adjoint(program: Program, registers: Vector, bar: Vector, work: NewtonWork) -> None:
    """By the implicit function theorem."""
    unknowns = program.unknowns
    _factor_jacobian(program, registers, work)
    for i in range(len(unknowns)):
        work.step[i, 0] = bar[unknowns[i]]
    sparse_lu.solve(work.factors, work.step, True)
    for i in range(len(unknowns)):
        bar[program.conditions[i]] -= work.step[i, 0]
    reverse_pass(program.tape, registers, bar)


@compiled
def steady_state_adjoint(
    program: Program, registers: Floats, bar: Floats, work: NewtonWork
) -> None:
    """Carry `bar` back to the parameters."""
    reverse_pass(program.tape, registers, bar)
    if len(program.unknowns):
        unknowns_adjoint(program, registers, bar, work)
