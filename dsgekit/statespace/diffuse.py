"""A start for systems with unit roots: stationary where it can be, and otherwise all but flat."""

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from dsgekit.numerics.jit import Floats

# Against an exactly flat start, later terms err by about its reciprocal. Rounding grows with it.
_WIDTH = 1e7


def unit_root_basis(transition: Floats) -> tuple[Floats, Floats]:
    """Orthonormal columns that span the unit roots' subspace, and columns for the rest."""
    if not len(transition):
        return transition, transition
    _, vectors, count = scipy.linalg.schur(
        transition, sort=lambda real, imaginary: np.hypot(real, imaginary) > 1 - 2e-6
    )
    return vectors[:, :count], vectors[:, count:]


def stationary_variance(transition: Floats, noise: Floats) -> Floats:
    """Each may have a leading axis of draws."""
    total, power = noise.copy(), transition
    for _ in range(30):
        total += power @ total @ power.mT
        power = power @ power
        if np.abs(power).max(initial=0) < 1e-9:
            break
    return total


class DiffuseStart:
    """With U the unit roots' subspace and W the rest, W's is stationary with a variance S, and
    the start is W S W' + width U U'."""

    def __init__(self, transition: Floats, noise: Floats) -> None:
        self._transition, self._noise = transition, noise
        unit, rest = self._unit, self._rest = unit_root_basis(transition)
        self._stable = rest.T @ transition @ rest
        self._settled = stationary_variance(self._stable, rest.T @ noise @ rest)
        self._width = _WIDTH * (np.trace(noise) or 1.0)
        self.stationary_part = rest @ self._settled @ rest.T
        self.variance = self.stationary_part + self._width * unit @ unit.T

    def adjoint(self, variance_bar: Floats) -> tuple[Floats, Floats]:
        """The derivatives by the transition and by the noise.

        A change dA turns U by W X, where (W'AW) X - X (U'AU) = -W' dA U.
        """
        unit, rest, stable, transition = self._unit, self._rest, self._stable, self._transition
        noise_bar = stationary_variance(stable.T, rest.T @ variance_bar @ rest)
        stable_bar = 2 * noise_bar @ stable @ self._settled
        transition_bar = rest @ stable_bar @ rest.T
        if unit.size and rest.size:
            across = rest.T @ variance_bar @ unit
            turn_bar = 2 * (self._width * across - self._settled @ across)
            turn_bar -= stable_bar @ rest.T @ transition.T @ unit
            turn_bar -= 2 * noise_bar @ rest.T @ self._noise @ unit
            pulled = scipy.linalg.solve_sylvester(stable.T, -unit.T @ transition.T @ unit, turn_bar)
            transition_bar -= rest @ pulled @ unit.T
        return transition_bar, rest @ noise_bar @ rest.T


def diffuse_dates(transition: Floats, design: Floats, observed: NDArray[np.bool_]) -> list[int]:
    """The dates whose observations go to pin down a unit root's level, and so have no density."""
    directions, dates = unit_root_basis(transition)[0], []
    sizes = np.linalg.norm(design, axis=1, keepdims=True)
    design = design / np.where(sizes > 1e-12, sizes, np.inf)
    for date, present in enumerate(observed):
        if not directions.shape[1]:
            break
        _, strengths, turns = np.linalg.svd(design[present] @ directions)
        if seen := np.count_nonzero(strengths > 1e-7):
            dates.append(date)
        directions = np.linalg.qr(transition @ directions @ turns[seen:].T)[0]
    return dates
