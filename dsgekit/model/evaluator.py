"""Python's handle on the compiled model: it owns the memory that the kernels work in."""

import ctypes
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsgekit.model.density import PriorTable, Target, log_density, make_handle
from dsgekit.model.engine import Engine, NoiseWork
from dsgekit.model.linearise import Program
from dsgekit.model.newton import newton_work
from dsgekit.model.priors import Prior
from dsgekit.numerics.dense import padded
from dsgekit.numerics.jit import Floats, Ints
from dsgekit.numerics.status import Status
from dsgekit.solve.adjoint import solver_adjoint
from dsgekit.solve.doubling import solver_work
from dsgekit.solve.form import dense_form
from dsgekit.solve.qz import solve_qz
from dsgekit.statespace.filter import empty_filter

NOTHING = np.empty(0)
_contiguous = np.ascontiguousarray


@dataclass(frozen=True)
class Blueprint:
    """All that a worker needs to evaluate a model on data: a few small arrays."""

    program: Program
    registers: Floats  # with the calibration, and the steady state from which searches start
    guess: Floats  # the rule from which the solver starts
    data: Floats
    priors: Sequence[Prior]
    estimated: Ints  # their registers
    quantiles: Floats  # (19, priors): at 5%, 10%, ..., 95%


def _noise_work(observables: int, states: int, shocks: int) -> NoiseWork:
    rows, sources = observables + states, shocks + observables
    work = NoiseWork(
        padded(2, sources, sources),
        padded(3, rows, sources),
        padded(sources, rows),
        padded(2, states, states),
    )
    work.loading[0, :observables, shocks:sources] = np.eye(observables)
    return work


class Evaluator:
    """Not for sharing between threads: every call overwrites the same arrays."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint = blueprint
        program, dates = blueprint.program, len(blueprint.data)
        pattern, registers = program.pattern, blueprint.registers.copy()
        solver = solver_work(pattern, blueprint.guess)
        self._interruptions: list[BaseException] = []
        interruptions = self._interruptions

        def ask_qz() -> int:
            # An exception cannot pass through compiled code, so it waits for `check_interrupted`.
            try:
                if not np.isfinite(registers[pattern.coefficients]).all():
                    return Status.NOT_FINITE
                verdict = solve_qz(dense_form(pattern, registers))
                if verdict.rule is not None:
                    solver.rule[:] = 0.0
                    solver.rule[:, : pattern.states] = verdict.rule
                return verdict.status
            except BaseException as interruption:
                interruptions.append(interruption)
                return Status.UNDECIDED

        self._callback = ctypes.CFUNCTYPE(ctypes.c_double)(ask_qz)
        self.engine = Engine(
            program,
            registers,
            np.zeros_like(registers),
            newton_work(registers[program.unknowns]),
            solver,
            solver_adjoint(pattern),
            ctypes.cast(self._callback, ctypes.c_void_p).value or 0,
            _noise_work(pattern.observables, pattern.states, pattern.shocks),
            empty_filter(pattern.observables, pattern.states, dates),
            np.array(blueprint.data, dtype=float, order="C"),
            np.zeros(dates),
        )
        rows = [(prior.lower, prior.upper, *prior.coefficients) for prior in blueprint.priors]
        table = PriorTable(
            blueprint.estimated.copy(), np.array(rows).reshape(-1, 9), np.zeros((2, len(rows)))
        )
        self._target = Target(self.engine, table, np.zeros(len(Status), np.int64))
        self.handle = make_handle(self._target)

    def __reduce__(self) -> tuple[type["Evaluator"], tuple[Blueprint]]:
        return Evaluator, (self.blueprint,)

    def check_interrupted(self) -> None:
        if self._interruptions:
            raise self._interruptions.pop()

    @property
    def status(self) -> Status:
        """Of the latest evaluation."""
        return Status(self._target.tally[0])

    @property
    def tally(self) -> Ints:
        """Evaluations so far, by Status."""
        return np.concatenate([[0], self._target.tally[1:]])

    def log_density(
        self,
        weights: Floats,
        point: Floats,
        gradient: Floats = NOTHING,
        unconstrained: bool = False,
    ) -> float:
        value = log_density(
            self.handle, _contiguous(weights), _contiguous(point), gradient, unconstrained
        )
        self.check_interrupted()
        return value
