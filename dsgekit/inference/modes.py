"""Finds a date's modes, in unconstrained coordinates, where none can lie on a bound."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np
import scipy.optimize

from dsgekit.errors import SolutionError
from dsgekit.inference.coordinates import Coordinates
from dsgekit.model.evaluator import Evaluator
from dsgekit.numerics.jit import Floats
from dsgekit.numerics.status import REASONS

# Fills in the gradient and returns the log density.
Objective = Callable[[Floats, Floats], float]

_MOST_MODES = 8
# By the Laplace approximation, which can be out by a factor of ten or more.
_SMALLEST_LOG_SHARE = -9.0


@dataclass(frozen=True)
class Mode:
    location: Floats
    log_density: float
    factor: Floats  # factor @ factor.T is the inverse curvature

    @property
    def log_mass(self) -> float:
        return self.log_density + float(np.linalg.slogdet(self.factor)[1])

    def distance(self, point: Floats) -> float:
        return float(np.linalg.norm(np.linalg.solve(self.factor, point - self.location)))


class _Reached(Exception):
    """The search has come to a mode that is known already."""


def climb(
    objective: Objective,
    start: Floats,
    factor: Floats,
    known: Sequence[Mode] = (),
    tolerance: float = 2e-3,
) -> tuple[Floats, float]:
    """L-BFGS in the coordinates that `factor` makes round."""
    gradient = np.zeros(len(start))
    best = (start, objective(start, gradient))
    whiteners = [(mode.location, np.linalg.inv(mode.factor)) for mode in known]

    def loss(step: Floats, origin: Floats, level: float) -> tuple[float, Floats]:
        nonlocal best
        point = origin + factor @ step
        value = objective(point, gradient)
        if value == -math.inf:
            # The line search backs away from a high finite value, but gives up at infinity.
            return 1e3 - level, np.zeros(len(step))
        if value > best[1]:
            best = (point, value)
            if any(np.sum((w @ (point - centre)) ** 2) < 0.25 for centre, w in whiteners):
                raise _Reached
        return -value, -gradient @ factor

    for _ in range(5 if best[1] > -math.inf else 0):
        before = best[1]
        options = {"gtol": tolerance, "ftol": 1e-12, "maxcor": 30, "maxfun": 1500}
        result = scipy.optimize.minimize(
            loss, np.zeros(len(start)), best, "L-BFGS-B", jac=True, options=options
        )
        if np.abs(result.jac).max() < 5 * tolerance or best[1] < before + 1e-6:
            break
    return best


def curvature(objective: Objective, point: Floats, steps: Floats) -> Floats:
    """Minus the Hessian, by differences of the gradient; taken backwards where need be."""
    centre, moved = np.zeros((2, len(point)))
    objective(point, centre)
    rows = np.zeros((len(point), len(point)))
    for i, offset in enumerate(np.diag(steps)):
        for sign in (1, -1):
            if objective(point + sign * offset, moved) > -math.inf:
                rows[i] = sign * (centre - moved) / steps[i]
                break
    return (rows + rows.T) / 2


class ModeFinder:
    def __init__(self, evaluator: Evaluator, weights: Floats, known: Sequence[Mode] = ()) -> None:
        self._evaluator, self._weights = evaluator, weights
        priors = evaluator.blueprint.priors
        self._coordinates = Coordinates(priors)
        self._quantiles = self._coordinates.from_parameters(evaluator.blueprint.quantiles)
        self._spread = (self._quantiles[-3] - self._quantiles[2]) / 2
        self.modes = list(known)

    def _objective(self, point: Floats, gradient: Floats) -> float:
        return self._evaluator.log_density(self._weights, point, gradient, unconstrained=True)

    def describe(self, location: Floats, value: float) -> Mode:
        spread = self._spread
        scaled = curvature(self._objective, location, 1e-6 * spread) * np.outer(spread, spread)
        values, vectors = np.linalg.eigh(scaled)
        # A flat or upturned direction gets about the prior's width.
        widths = np.maximum(np.abs(values), 0.25) ** -0.5
        return Mode(location, value, np.ascontiguousarray(spread[:, None] * vectors * widths))

    def _climb_from(self, start: Floats, factor: Floats) -> None:
        try:
            location, value = climb(self._objective, start, factor, self.modes)
        except _Reached:
            return
        highest = max((mode.log_density for mode in self.modes), default=-math.inf)
        if value > highest - 25 and all(mode.distance(location) > 0.5 for mode in self.modes):
            self.modes.append(self.describe(location, value))
            self.modes.sort(key=lambda mode: -mode.log_mass)

    def follow(self, neighbours: Iterable[Mode]) -> None:
        """Start from another date's modes."""
        for mode in neighbours:
            self._climb_from(mode.location, mode.factor)

    def start_from(self, points: Floats) -> None:
        """Points on a bound are passed over."""
        for point in points[np.isfinite(points).all(axis=1)]:
            self._climb_from(point, np.diag(self._spread) / 3)

    def _prior_points(self, rng: np.random.Generator) -> Iterator[Floats]:
        size = len(self._spread)
        for _ in range(200):
            yield self._quantiles[rng.integers(len(self._quantiles), size=size), np.arange(size)]

    def _is_feasible(self, point: Floats) -> bool:
        return self._objective(point, np.zeros(len(point))) > -math.inf

    def feasible_point(self) -> Floats:
        """The initial values, or else a draw of the prior, where the posterior is positive."""
        initial = np.array([prior.start for prior in self._evaluator.blueprint.priors])
        others = self._prior_points(np.random.default_rng(0))  # the same in every call
        for point in chain([self._coordinates.from_parameters(initial)], others):
            if self._is_feasible(point):
                return point
        raise SolutionError(
            "The posterior is zero at the initial values and at every draw of the prior that "
            f"was tried: {REASONS[self._evaluator.status]}."
        )

    def explore(self, starts: int, rng: np.random.Generator) -> None:
        """Start afresh, from draws of the prior: a neighbour's mode can hide another."""
        if not self.modes:
            self._climb_from(self.feasible_point(), np.diag(self._spread) / 3)
        for _ in range(starts):
            start = next(filter(self._is_feasible, self._prior_points(rng)), None)
            if start is not None:
                self._climb_from(start, self.modes[0].factor)

    def result(self) -> list[Mode]:
        """The modes that may carry weight, heaviest first."""
        least = self.modes[0].log_mass + _SMALLEST_LOG_SHARE
        return [mode for mode in self.modes[:_MOST_MODES] if mode.log_mass > least]


def fixed_modes(evaluator: Evaluator, weights: Floats, rng: np.random.Generator) -> list[Mode]:
    """For a posterior that has no neighbours to learn from."""
    finder = ModeFinder(evaluator, weights)
    finder.explore(16, rng)
    return finder.result()
