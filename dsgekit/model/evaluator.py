"""Python's handle on the compiled model: it owns the memory that the kernels work in."""

import ctypes
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsgekit.errors import SolutionError
from dsgekit.model.density import PriorTable, Target, log_density, make_handle
from dsgekit.model.engine import STARTS, Callbacks, Engine, NoiseWork, Observations
from dsgekit.model.external import External
from dsgekit.model.newton import newton_work
from dsgekit.model.priors import Prior
from dsgekit.model.program import Program
from dsgekit.numerics.dense import padded
from dsgekit.numerics.jit import Floats, Ints
from dsgekit.numerics.status import Status
from dsgekit.solve.adjoint import solver_adjoint
from dsgekit.solve.doubling import solver_work
from dsgekit.solve.form import dense_form
from dsgekit.solve.qz import solve_qz
from dsgekit.statespace.diffuse import DiffuseStart
from dsgekit.statespace.filter import empty_filter
from dsgekit.statespace.kalman import volatility_work

NOTHING = np.empty(0)
_CALLBACK = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64)


@dataclass(frozen=True)
class Blueprint:
    """All that a worker needs to evaluate a model on data: a few small arrays."""

    program: Program
    registers: Floats  # with the calibration, and the steady state from which searches start
    guess: Floats  # the rule from which the solver starts
    external: External | None
    data: Floats
    times: Floats  # by date, what the observables' trends are multiplied by
    counted: Floats  # by date, 1 or else 0 for a date that only pins down a diffuse start
    initial_state: str
    priors: Sequence[Prior]
    estimated: Ints  # their registers
    quantiles: Floats  # (19, priors): at 5%, 10%, ..., 95%
    drifting_shocks: bool = False  # whether `Evaluator.scale_shocks` may be used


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


class _Helper:
    """The steps for which the compiled engine comes back to Python. Each returns a Status."""

    def __init__(self, blueprint: Blueprint) -> None:
        self._blueprint = blueprint
        self.engine: Engine
        self._start: DiffuseStart
        self.recorded: tuple[Ints, Floats] | None = None
        self.skips_qz = False
        self.interruptions: list[BaseException] = []

    def guarded(self, step: Callable[[bool], Status]) -> Any:
        def run(backward: int) -> float:
            # An exception cannot pass through compiled code, so it waits for `check_interrupted`.
            try:
                return step(bool(backward))
            except BaseException as interruption:
                self.interruptions.append(interruption)
                return Status.UNDECIDED

        return _CALLBACK(run)

    def qz(self, _: bool) -> Status:
        if self.skips_qz:
            return Status.UNDECIDED
        pattern = self.engine.program.pattern
        registers = self.engine.registers
        rule = self.engine.solver.rule
        if not np.isfinite(registers[pattern.coefficients]).all():
            return Status.NOT_FINITE
        verdict = solve_qz(dense_form(pattern, registers))
        if verdict.rule is not None:
            rule[:] = 0.0
            rule[:, : pattern.states] = verdict.rule
        return verdict.status

    def steady_state(self, backward: bool) -> Status:
        external = self._blueprint.external
        estimated = self._blueprint.estimated
        engine = self.engine
        assert external
        if self.recorded:
            engine.registers[self.recorded[0]] = self.recorded[1]
            return Status.OK
        # The function always sees the calibration, never what it set at an earlier draw.
        inputs = self._blueprint.registers.copy()
        inputs[estimated] = engine.registers[estimated]
        try:
            if backward:
                external.add_gradient(inputs, estimated, engine.registers_bar)
            else:
                values = external.values(inputs)
                engine.registers[external.places(values)] = list(values.values())
        except SolutionError:
            return Status.NO_STEADY_STATE
        return Status.OK

    def diffuse_start(self, backward: bool) -> Status:
        _, _, _, m, n, _, _ = self.engine.program.pattern
        system, bar = self.engine.filter.system, self.engine.filter.bar
        try:
            if backward:
                transition_bar, noise_bar = self._start.adjoint(bar.start[:, :n])
                bar.dynamics[m:, :n] += transition_bar
                bar.noise[m:, m : m + n] += noise_bar
            else:
                self._start = DiffuseStart(system.dynamics[m:, :n], system.noise[m:, m : m + n])
                system.start[:, :n] = self._start.variance
        except (ValueError, np.linalg.LinAlgError):
            return Status.NOT_FINITE
        return Status.OK


class Evaluator:
    """Not for sharing between threads: every call overwrites the same arrays."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint, helper = blueprint, _Helper(blueprint)
        program, dates = blueprint.program, len(blueprint.data)
        pattern, registers = program.pattern, blueprint.registers.copy()
        self._helper = helper
        self._callbacks = [
            helper.guarded(step) for step in (helper.qz, helper.diffuse_start, helper.steady_state)
        ]
        addresses = [
            ctypes.cast(callback, ctypes.c_void_p).value or 0 for callback in self._callbacks
        ]
        noise = _noise_work(pattern.observables, pattern.states, pattern.shocks)
        volatility = volatility_work(
            noise.loading[0], len(noise.loading_t), dates if blueprint.drifting_shocks else 0
        )
        self.engine = helper.engine = Engine(
            program,
            registers,
            np.zeros_like(registers),
            newton_work(registers[program.unknowns]),
            solver_work(pattern, blueprint.guess),
            solver_adjoint(pattern),
            Callbacks(addresses[0], addresses[1], addresses[2] if blueprint.external else 0),
            noise,
            empty_filter(pattern.observables, pattern.states, dates, volatility),
            Observations(
                np.array(blueprint.data, dtype=float, order="C"),
                blueprint.times.copy(),
                blueprint.counted,
                np.zeros(dates),
                STARTS.index(blueprint.initial_state),
            ),
            np.zeros(dates),
        )
        rows = [(prior.lower, prior.upper, *prior.coefficients) for prior in blueprint.priors]
        table = PriorTable(
            blueprint.estimated, np.array(rows).reshape(-1, 9), np.zeros((2, len(rows)))
        )
        self._target = Target(self.engine, table, np.zeros(len(Status), np.int64))
        self.handle = make_handle(self._target)

    def __reduce__(self) -> tuple[type["Evaluator"], tuple[Blueprint]]:
        return Evaluator, (self.blueprint,)

    def check_interrupted(self) -> None:
        if self._helper.interruptions:
            raise self._helper.interruptions.pop()

    def use_recorded(self, places: Ints, values: Floats) -> None:
        """Take these for the results of the model's steady-state function."""
        self._helper.recorded = (places, values)

    def use_data(self, data: Floats, times: Floats | None = None) -> None:
        """In place of the blueprint's, and of the same shape."""
        self.engine.observations.data[:] = data
        if times is not None:
            self.engine.observations.times[:] = times

    def scale_shocks(self, shocks: Ints, ratios: Floats) -> None:
        """Multiply these shocks' standard deviations by ratios[date]."""
        self.engine.filter.general.volatility.excess[:, shocks] = ratios**2 - 1

    @property
    def status(self) -> Status:
        """Of the latest evaluation."""
        return Status(self._target.tally[0])

    @property
    def tally(self) -> Ints:
        """Evaluations so far, by Status."""
        return np.concatenate([[0], self._target.tally[1:]])

    def verdict(self, point: Floats, without_qz: bool = False) -> Status:
        """Solve at unconstrained coordinates. Without QZ, a root near one is UNDECIDED."""
        self._helper.skips_qz = without_qz
        # Only a filter that is started refuses a unit root.
        weights = np.zeros(int(self.blueprint.initial_state == "stationary"))
        try:
            self.log_density(weights, point, unconstrained=True)
        finally:
            self._helper.skips_qz = False
        return self.status

    def log_density(
        self,
        weights: Floats,
        point: Floats,
        gradient: Floats = NOTHING,
        unconstrained: bool = False,
    ) -> float:
        weights, point = np.ascontiguousarray(weights), np.ascontiguousarray(point)
        # The kernel trusts these lengths.
        assert len(weights) <= len(self.blueprint.data)
        assert len(point) == len(self.blueprint.priors) >= len(gradient)
        value = log_density(self.handle, weights, point, gradient, unconstrained)
        self.check_interrupted()
        return value
