"""A replica that keeps its evaluations to train a surrogate on, and then moves mostly on that.

A point's error is its log posterior less the surrogate's. The surrogate's chain is taken as it
comes, and stays at each point for a time of exp(error); a sweep reads off where it is after a
fixed time. Those readings have the posterior as their law, whatever the surrogate. It is importance
sampling without weights, and wastes fewer points than accepting or rejecting each one would.
"""

import math
from functools import cached_property

import numpy as np

from dsgekit.dsge.engine.evaluator import NOTHING
from dsgekit.dsge.samplers import tuning
from dsgekit.dsge.samplers.moves import Move
from dsgekit.dsge.samplers.replica import Replica, State, accepts
from dsgekit.dsge.samplers.surrogate.density import SurrogateDensity, surrogate_density
from dsgekit.dsge.samplers.surrogate.examples import Examples
from dsgekit.numerics.jit import Floats

# Longer than any run, and far from overflow.
_LONGEST_LOG_TIME = 50.0


def _holding_time(error: float) -> float:
    return math.exp(min(max(error, tuning.LOWEST_HELD_ERROR), _LONGEST_LOG_TIME))


class LearningReplica(Replica):
    @cached_property
    def _density(self) -> SurrogateDensity:
        assert self._settings.surrogate
        return SurrogateDensity(self._settings.surrogate)

    def _example(self, point: Floats) -> State | None:
        """As `evaluate`, and keeps the result."""
        state = self.evaluate(point, gradient := np.zeros(len(point)))
        value = state.log_density(self.weights) if state else -math.inf
        self.examples.append(Examples.of(point[None], np.array([value]), gradient[None]))
        return state

    def start(self, point: Floats | None, chain: int, rng: np.random.Generator) -> State:
        """In warm-up it first tries each component, so that the surrogate knows the light ones."""
        mixture, probes = self._mixture, tuning.PROBES * self._phase.adapts_steps
        for k, centre in list(enumerate(mixture.centres)) * probes:
            self._example(centre + tuning.PROBE_WIDTH * (mixture.draw_near(k, rng) - centre))
        return super().start(point, chain, rng)

    def _error(self, state: State, gradient: Floats = NOTHING) -> float:
        value = surrogate_density(self._density.handle, state.point, gradient)
        return state.log_density(self.weights) - value

    def _next_point(
        self, state: State, error: float, rng: np.random.Generator
    ) -> tuple[State, float, Move]:
        """With its error. It is a Metropolis step for the posterior over the holding time."""
        value, steps = state.log_density(self.weights) - error, self._steps.step_sizes
        move = self._mover.move(
            self._density.handle,
            NOTHING,
            state.point,
            value,
            steps,
            rng,
            tuning.MOVES_IN_A_PROPOSAL,
        )
        warming_up, lowest = self._phase.adapts_steps, tuning.LOWEST_HELD_ERROR
        moved = self._example(move.point) if warming_up else self.evaluate(move.point)
        new_error = (moved.log_density(self.weights) if moved else -math.inf) - move.value
        if not warming_up and abs(new_error) > tuning.INSTRUCTIVE_ERROR:
            self._example(move.point)
        if moved and accepts(min(new_error, lowest) - min(error, lowest), rng):
            self._counts["jumps"] += move.jumps
            return moved, new_error, move
        return state, error, move

    def _log_chance_of_exact_move(self, error: float) -> float:
        """It is high where the surrogate is too low, and so would hold the chain for long."""
        wanted = tuning.EXACT_SLOPE * (error - tuning.STICKY_ERROR)
        return min(max(wanted, math.log(self._settings.exact_share)), 0.0)

    def _perhaps_exact_move(self, state: State, error: float, rng: np.random.Generator) -> State:
        if not accepts(chance := self._log_chance_of_exact_move(error), rng):
            return state
        # The step sizes adapt to the surrogate, which may be far smoother than the posterior.
        step_sizes = np.minimum(self._steps.step_sizes, self._settings.exact_step)
        moved, _ = self._exact_move(state, step_sizes, rng)
        self.examples.append(self._mover.evaluations())
        # The chance depends on the state, so that of the way back must be allowed for.
        back = self._log_chance_of_exact_move(self._error(moved))
        return moved if accepts(back - chance, rng) else state

    def sweep(self, state: State, rng: np.random.Generator) -> State:
        if not self._settings.surrogate:
            state = super().sweep(state, rng)
            self.examples.append(self._mover.evaluations())
            return state
        start, gradient = state, np.zeros(len(state.point))
        error = self._error(state, gradient)
        # A sweep without a move leaves the step sizes as they are.
        component, acceptance = 0, tuning.TARGET_ACCEPTANCE
        share = rng.random() if state.time_left is None else state.time_left
        left = share * _holding_time(error) - tuning.SWEEP_TIME
        while left < 0:
            state, error, move = self._next_point(state, error, rng)
            component, acceptance = move.component, move.acceptance
            left += _holding_time(error)
        self._counts["renewals"] += state is not start
        self._record(start.point, gradient, component, acceptance)
        share = left / _holding_time(error)
        return self._perhaps_exact_move(state, error, rng)._replace(time_left=share)
