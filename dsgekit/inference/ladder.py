"""One chain's sweeps over a stretch of anchor dates: NUTS, jumps between modes, and swaps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dsgekit.inference.mixture import Mixture
from dsgekit.inference.nuts import UNIFORMS, empty_trajectory, nuts_transition
from dsgekit.inference.problem import Problem
from dsgekit.model.evaluator import NOTHING, Evaluator
from dsgekit.numerics.jit import Floats
from dsgekit.runs.store import Arrays

_TARGET_ACCEPTANCE = 0.82


@dataclass(frozen=True)
class Rung:
    """An anchor date, and how chains move there."""

    date: int
    priced: tuple[int, ...]  # the dates under which its draws are priced; itself among them
    mixture: Mixture
    factor: Floats  # of the inverse mass matrix
    step: float


class _Walker:
    """A chain's state at one rung. A price is a date's weighted log likelihood."""

    def __init__(self, problem: Problem, evaluator: Evaluator, rung: Rung, point: Floats) -> None:
        self.rung, self.point, self.step = rung, point.copy(), rung.step
        self._evaluator = evaluator
        self._weights = problem.weighting.row(rung.date)
        self._pricing = problem.weighting.matrix(rung.priced)
        self._padded = self._pricing[rung.priced.index(rung.date)]
        self._value, self.prices = -math.inf, np.empty(0)
        self.acceptance = self.divergences = self.jumps = self.swaps = 0.0

    def _price(self, point: Floats) -> tuple[float, Floats]:
        evaluator = self._evaluator
        value = evaluator.log_density(self._padded, point, unconstrained=True)
        if value > -math.inf:
            return value, self._pricing @ evaluator.engine.terms[: len(self._padded)]
        # The filter may have failed only beyond this date's horizon.
        prices = np.full(len(self._pricing), -math.inf)
        value = evaluator.log_density(self._weights, point, unconstrained=True)
        for k, row in enumerate(self._pricing if value > -math.inf else []):
            weights = np.trim_zeros(row, "b")
            if evaluator.log_density(weights, point, unconstrained=True) > -math.inf:
                prices[k] = weights @ evaluator.engine.terms[: len(weights)]
        return value, prices

    def start(self, rng: np.random.Generator) -> None:
        mixture = self.rung.mixture
        points = (mixture.draw_start(rng) for _ in range(100))
        self.point = next(
            (x for x in points if self._value_at(x) > -math.inf), mixture.centres[0]
        ).copy()

    def _value_at(self, point: Floats, gradient: Floats = NOTHING) -> float:
        return self._evaluator.log_density(self._weights, point, gradient, unconstrained=True)

    def gradient(self) -> Floats:
        gradient = np.zeros(len(self.point))
        self._value_at(self.point, gradient)
        return gradient

    def move(self, path: tuple[Floats, ...], rng: np.random.Generator) -> float:
        """Returns NUTS's acceptance probability."""
        # Steps of varying length get through the necks where a root nears one.
        step = self.step * rng.uniform(0.7, 1.3)
        normals, uniforms = rng.normal(size=len(self.point)), rng.random(UNIFORMS)
        acceptance, diverged = nuts_transition(
            self._evaluator.handle,
            self._weights,
            self.point,
            self.rung.factor,
            step,
            normals,
            uniforms,
            path,
        )
        self._evaluator.check_interrupted()
        self.acceptance += acceptance
        self.divergences += diverged
        self._value, self.prices = self._price(self.point)
        for _ in range(len(self.rung.mixture) - 1):
            proposal, log_ratio = self.rung.mixture.propose_jump(self.point, rng)
            value, prices = self._price(proposal)
            if -rng.exponential() < value - self._value + log_ratio:
                self.point, self._value, self.prices = proposal, value, prices
                self.jumps += 1
        return acceptance

    def gain_at(self, date: int) -> float:
        """How much higher this state's log density is at another date; the prior cancels."""
        priced = self.rung.priced
        if date not in priced:
            return -math.inf
        return float(self.prices[priced.index(date)] - self.prices[priced.index(self.rung.date)])


def run_sweeps(
    problem: Problem,
    rungs: Sequence[Rung],
    points: Floats,
    sweeps: Sequence[int],
    tuning: bool,
    rng: np.random.Generator,
) -> Arrays:
    """Rung k takes part in the first sweeps[k] sweeps. A point of NaNs asks for a fresh start.

    While tuning, step sizes adapt, and gradients are recorded in place of draws and prices.
    """
    evaluator = Evaluator(problem.blueprint)
    path = empty_trajectory(points.shape[1])
    walkers = [_Walker(problem, evaluator, *pair) for pair in zip(rungs, points, strict=True)]
    records: list[list[Floats]] = [[] for _ in walkers]
    tallies = np.zeros((len(walkers), len(evaluator.tally)), np.int64)
    log_steps = np.zeros(len(walkers))
    for walker in walkers:
        if np.isnan(walker.point).any():
            walker.start(rng)
    for sweep in range(max(sweeps)):
        for k, walker in enumerate(walkers):
            if sweep >= sweeps[k]:
                continue
            before = evaluator.tally
            acceptance = walker.move(path, rng)
            if tuning:
                walker.step *= math.exp(2 * (acceptance - _TARGET_ACCEPTANCE) / (sweep + 3) ** 0.7)
                log_steps[k] += (math.log(walker.step) - log_steps[k]) * 2 / (sweep + 2)
            records[k].append(walker.gradient() if tuning else np.r_[walker.point, walker.prices])
            tallies[k] += evaluator.tally - before
        # Even and odd pairs in turn carry a state along the ladder faster than random pairs.
        for k in range(sweep % 2, len(walkers) - 1, 2):
            left, right = walkers[k], walkers[k + 1]
            gain = left.gain_at(right.rung.date) + right.gain_at(left.rung.date)
            if sweep < min(sweeps[k : k + 2]) and -rng.exponential() < gain:
                left.point, right.point = right.point, left.point
                left.swaps += 1
    return {f"record{k}": np.array(record) for k, record in enumerate(records)} | {
        "points": np.array([walker.point for walker in walkers]),
        "log_steps": log_steps,
        "tallies": tallies,
        "events": np.array([[w.acceptance, w.divergences, w.jumps, w.swaps] for w in walkers]),
    }
