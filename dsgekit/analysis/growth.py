"""Which variables of a solved model are growth rates, and of what."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from dsgekit.analysis.responses import propagate
from dsgekit.numerics.jit import Floats
from dsgekit.statespace.system import LinearSystem

_PERIODS = 24
_DOUBLINGS = 18  # enough for a root of 0.9999 to die out, and too few for rounding to add up
_TOLERANCE = 1e-6


class Growth(NamedTuple):
    """For each variable x of which it is the change, as in c (x - x(-1)) + trend."""

    factors: Floats  # c
    log_factors: Floats  # c times the steady state of x, as in 100 log(x / x(-1))


def _sums(system: LinearSystem, sign: int) -> Floats:
    """By (variable, shock): the responses r_h times sign^h, added up over all horizons. The
    inverse of I - transition would not exist with a unit root."""
    total, power = system.shock_loading, sign * system.transition
    for _ in range(_DOUBLINGS):
        total, power = total + power @ total, power @ power
    return system.impact + sign * system.state_loading @ total


def _reverting(system: LinearSystem, names: Sequence[str]) -> dict[str, Growth]:
    """Those of the names that are first differences of something that reverts after a shock.

    The responses to that shock add up to zero, whatever other shocks do to the trend. Inflation
    under an interest rule fails this test, since every shock shifts the price level for good.
    A difference over four or twelve periods is told by its alternating sum, which is zero too.
    """
    paths = propagate(system, np.eye(system.impact.shape[1]), _PERIODS)
    reach = np.abs(paths).max(axis=0)
    moved = reach > _TOLERANCE * reach.max(axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        reverts, seasonal = (np.abs(_sums(system, sign)) < _TOLERANCE * reach for sign in (1, -1))
    found = {}
    for name in names:
        row = system.variables.index(name)
        if (shocks := moved[row] & reverts[row] & ~seasonal[row]).any():
            level = (paths[:, row, shocks].cumsum(axis=0) / reach[row, shocks]).ravel()
            others = (paths[..., shocks] / reach[row, shocks]).swapaxes(0, 1)
            others = others.reshape(len(others), -1)
            factors = others @ level / np.maximum((others**2).sum(axis=1), 1e-300)
            same = np.abs(factors[:, None] * others - level).max(axis=1) < _TOLERANCE
            found[name] = Growth(factors[same], factors[same] * system.mean[same])
    return found


def growth_rates(system: LinearSystem, names: Sequence[str]) -> dict[str, Growth]:
    """Those of the names that are changes, from one period to the next, of some level."""
    if (found := _reverting(system, names)) or not system.transition.size:
        return found
    # Where every shock moves the trend, levels still revert from a displaced state.
    displaced = replace(system, shock_loading=system.transition, impact=system.state_loading)
    return {name: own for name, own in _reverting(displaced, names).items() if len(own.factors)}
