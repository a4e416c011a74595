"""From parameters to likelihood terms and back to their gradient, without allocating."""

import math
from typing import NamedTuple

from dsgekit.model.newton import NewtonWork, find_steady_state, steady_state_adjoint
from dsgekit.model.program import Program
from dsgekit.numerics.dense import add_scaled, copy, copy_columns, fill, multiply, transpose
from dsgekit.numerics.jit import Floats, compiled, merged
from dsgekit.numerics.packing import Matrices, Matrix, Vector, call_address
from dsgekit.numerics.powers import sum_backward, sum_forward
from dsgekit.numerics.status import Status
from dsgekit.solve.adjoint import SolverAdjoint, solution_adjoint
from dsgekit.solve.doubling import SolverWork, solve_doubling
from dsgekit.solve.form import Pattern
from dsgekit.statespace.filter import Filter, run_filter

STARTS = ("stationary", "wide", "diffuse")
_STATIONARY, _WIDE = 0, 1
# Dynare's lik_init=2: at the first date every variable has this variance, and they are independent.
_WIDE_VARIANCE = 10.0


class NoiseWork(NamedTuple):
    """Sizes: m observables, n states, and k + m sources of noise (shocks, measurement errors)."""

    covariance: Matrices  # (2, k + m, k + m); the second is scratch
    loading: Matrices  # (3, m + n, k + m): the loading, its product with the covariance, scratch
    loading_t: Matrix  # (k + m, m + n)
    square: Matrices  # (2, n, n), scratch


class Callbacks(NamedTuple):
    """Addresses of Python functions that take 1 in the reverse pass, and give a Status."""

    qz: int
    diffuse_start: int
    steady_state: int  # 0 if the model has no such function


class Observations(NamedTuple):
    data: Matrix  # (dates, m)
    times: Vector
    counted: Vector
    weights: Vector  # scratch
    start: int  # a position in STARTS


class Engine(NamedTuple):
    program: Program
    registers: Vector
    registers_bar: Vector
    newton: NewtonWork
    solver: SolverWork
    solver_adjoint: SolverAdjoint
    callbacks: Callbacks
    noise: NoiseWork
    filter: Filter
    observations: Observations
    terms: Vector


@compiled
def _is_covariance(matrix: Floats, scratch: Floats) -> bool:
    copy(scratch, matrix)
    for k in range(len(matrix)):
        pivot = scratch[k, k]
        if not -1e-10 * matrix[k, k] <= pivot < math.inf:
            return False
        for i in range(k + 1, len(matrix)):
            if pivot <= 1e-12 * matrix[k, k]:
                if not scratch[i, k] ** 2 <= 1e-10 * matrix[k, k] * matrix[i, i]:
                    return False
            elif scratch[i, k] != 0.0:
                for j in range(k + 1, len(matrix)):
                    scratch[i, j] -= scratch[i, k] * scratch[k, j] / pivot
    return True


@merged
def _build_system(engine: Engine, dates: int) -> None:
    _, _, _, m, n, k, _ = engine.program.pattern
    system, noise, solver = engine.filter.system, engine.noise, engine.solver
    copy_columns(system.dynamics, 0, solver.reduced, 0, n)
    copy_columns(noise.loading[0], 0, solver.reduced, n, k)
    multiply(noise.loading[1], noise.loading[0], noise.covariance[0])
    transpose(noise.loading_t, noise.loading[0])
    multiply(system.noise, noise.loading[1], noise.loading_t)
    volatility = engine.filter.general.volatility
    if len(volatility.excess):
        transpose(volatility.spread_t, noise.loading[1])
    fill(system.start, 0.0)
    for i in range(m):
        level, trend = (
            engine.registers[engine.program.means[i]],
            engine.registers[engine.program.trends[i]],
        )
        for t in range(dates):
            system.mean[t, i] = level + trend * engine.observations.times[t]


@compiled
def _open_wide(pattern: Pattern, values: Floats, covariance: Floats, opening: Floats) -> None:
    _, readout, _, m, n, k, _ = pattern
    fill(opening, 0.0)
    copy_columns(opening[:m], 0, covariance[k:], k, m)
    for a in readout:
        for b in readout:
            if a[1] == b[1] and max(a[0], b[0]) < m + n:
                opening[a[0], b[0]] += _WIDE_VARIANCE * values[a[2]] * values[b[2]]


@compiled
def _open_wide_adjoint(
    pattern: Pattern, values: Floats, values_bar: Floats, covariance_bar: Floats, bar: Floats
) -> None:
    _, readout, _, m, n, k, _ = pattern
    for i in range(m):
        for j in range(m):
            covariance_bar[k + i, k + j] += bar[i, j]
    for a in readout:
        for b in readout:
            if a[1] == b[1] and max(a[0], b[0]) < m + n:
                both = bar[a[0], b[0]] + bar[b[0], a[0]]
                values_bar[a[2]] += _WIDE_VARIANCE * both * values[b[2]]


@merged
def _differentiate(engine: Engine, dates: int, stationary: bool, wide: bool) -> None:
    program, noise, solver = engine.program, engine.noise, engine.solver
    _, _, _, m, n, k, _ = program.pattern
    system, bar, registers_bar = engine.filter.system, engine.filter.bar, engine.registers_bar
    for i in range(len(registers_bar)):
        registers_bar[i] = 0.0
    for t in range(dates):
        for i in range(m):
            registers_bar[program.means[i]] += bar.mean[t, i]
            registers_bar[program.trends[i]] += bar.mean[t, i] * engine.observations.times[t]

    if stationary:
        sum_backward(bar.start, solver.backward_powers, solver.counts[0], noise.square)
        multiply(noise.square[0], system.dynamics[m:], system.start)
        multiply(noise.square[1], bar.start, noise.square[0])
        for i in range(n):
            for j in range(n):
                bar.dynamics[m + i, j] += 2.0 * noise.square[1, i, j]
                bar.noise[m + i, m + j] += bar.start[i, j]

    scratch, covariance_bar, entries = noise.loading[2], noise.covariance[1], program.covariance
    multiply(scratch, bar.noise, noise.loading[0])
    volatility = engine.filter.general.volatility
    if len(volatility.excess):
        add_scaled(scratch, scratch, 1.0, volatility.pull)
    multiply(covariance_bar, noise.loading_t, scratch)
    if wide:
        _open_wide_adjoint(
            program.pattern, engine.registers, registers_bar, covariance_bar, bar.opening
        )
    for e in range(len(entries)):
        registers_bar[entries[e, 2]] += covariance_bar[entries[e, 0], entries[e, 1]]
    multiply(noise.loading[1], scratch, noise.covariance[0])
    reduced_bar = engine.solver_adjoint.reduced_bar
    fill(reduced_bar, 0.0)
    copy_columns(reduced_bar[: m + n], 0, bar.dynamics, 0, n)
    for i in range(m + n):
        for j in range(k):
            reduced_bar[i, n + j] = 2.0 * noise.loading[1, i, j]

    solution_adjoint(
        program.pattern, engine.registers, registers_bar, solver, engine.solver_adjoint
    )
    steady_state_adjoint(program, engine.registers, registers_bar, engine.newton)


@merged
def _fails(callback: int, backward: int) -> bool:
    return bool(call_address(callback, (backward,)) != Status.OK.value)


@merged
def evaluate(engine: Engine, dates: int, weights: Floats) -> Status:
    """Solve the model at the parameters in the registers, and filter the first `dates` dates.

    Unless `weights` is empty, registers_bar gets the gradient of weights @ terms.
    """
    program, registers, covariance = engine.program, engine.registers, engine.noise.covariance
    callbacks, observations, solver = engine.callbacks, engine.observations, engine.solver
    if callbacks.steady_state and _fails(callbacks.steady_state, 0):
        return Status.NO_STEADY_STATE
    if not find_steady_state(program, registers, engine.newton):
        return Status.NO_STEADY_STATE
    entries = program.covariance
    for e in range(len(entries)):
        covariance[0, entries[e, 0], entries[e, 1]] = registers[entries[e, 2]]
    if not _is_covariance(covariance[0], covariance[1]):
        return Status.INVALID_COVARIANCE
    status = solve_doubling(program.pattern, registers, solver, callbacks.qz)
    wide = observations.start == _WIDE
    stationary = status == Status.OK and not wide
    if status == Status.UNIT_ROOT and (dates == 0 or observations.start != _STATIONARY):
        status = Status.OK
    if status != Status.OK or dates == 0:
        return status

    _build_system(engine, dates)
    _, _, _, m, n, _, _ = program.pattern
    system, diffuse = engine.filter.system, not stationary and not wide
    if stationary:
        copy_columns(system.start, 0, system.noise[m:], m, n)
        sum_forward(system.start, solver.backward_powers, solver.counts[0], engine.noise.square)
    elif wide:
        _open_wide(program.pattern, registers, covariance[0], system.opening)
    elif _fails(callbacks.diffuse_start, 0):
        return Status.NOT_FINITE
    counted_weights = observations.weights[: len(weights)]
    for t in range(len(weights)):
        counted_weights[t] = weights[t] * observations.counted[t]
    data = observations.data[:dates]
    if not run_filter(engine.filter, data, engine.terms, counted_weights, stationary, wide):
        return Status.SINGULAR_FORECAST
    for t in range(dates):
        engine.terms[t] *= observations.counted[t]

    if len(weights):
        if diffuse and _fails(callbacks.diffuse_start, 1):
            return Status.NOT_FINITE
        _differentiate(engine, dates, stationary, wide)
        if callbacks.steady_state and _fails(callbacks.steady_state, 1):
            return Status.NO_STEADY_STATE
    return Status.OK
