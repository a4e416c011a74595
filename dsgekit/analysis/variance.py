"""Forecast-error and unconditional variance decompositions."""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from dsgekit.analysis.responses import (
    Names,
    chosen,
    labelled,
    orthogonal_impulses,
    propagate,
    state_paths,
)
from dsgekit.errors import OptionError
from dsgekit.numerics.jit import Floats
from dsgekit.statespace.system import LinearSystem

HORIZONS = (1, 4, 8, 40, math.inf)
# Each doubles the horizon. At 2^24 periods only a unit root has anything left to add.
_PASSES = 24


@np.errstate(over="ignore", invalid="ignore")
def _doubled(
    transition: Floats, noises: Floats, passes: int = _PASSES
) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """For each of several noises by ([draw,] state, noise, state): the state's variance, and its
    last addition if it has not settled. And which draws explode."""
    *draws, states, count, _ = noises.shape
    total = noises.reshape(math.prod(draws), states, count, states).copy()
    power = np.ascontiguousarray(transition).reshape(len(total), states, states)
    result, last, exploded = np.empty_like(total), np.zeros(total.shape), np.zeros(len(total), bool)
    going = np.arange(len(total))
    for _ in range(passes):
        # With the noises in the middle, one product on each side serves them all.
        half = power @ total.reshape(len(going), states, count * states)
        added = half.reshape(len(going), states * count, states) @ np.ascontiguousarray(power.mT)
        added = added.reshape(total.shape)
        total += added
        power = power @ power
        sizes = np.abs(power).max(axis=(1, 2), initial=0)
        exploded[going] = ~(sizes < 1e30)
        if (ended := (sizes < 1e-9) | exploded[going]).any():
            result[going[ended]] = total[ended]
            going, total, power, added = (part[~ended] for part in (going, total, power, added))
        if not len(going):
            break
    result[going], last[going] = total, added
    return result.reshape(noises.shape), last.reshape(noises.shape), exploded.reshape(*draws, 1, 1)


@np.errstate(over="ignore", invalid="ignore")
def _are_finite(
    loading: Floats, total: Floats, added: Floats, exploded: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    def through(variance: Floats) -> Floats:
        return np.abs(((loading @ variance) * loading).sum(axis=-1))

    total, added = (np.einsum("...isj->...ij", part) for part in (total, added))
    # Rounding lets a unit root leak into rows that it does not drive.
    leak = 1e-24 * np.abs(added).max(axis=(-1, -2), initial=0)[..., None] * (loading**2).sum(-1)
    return (through(added) <= 1e-3 * through(total) + leak) & ~exploded[..., 0]


def settled_variance(
    transition: Floats, noise: Floats, loading: Floats
) -> tuple[Floats, NDArray[np.bool_]]:
    """The state's unconditional variance, and which rows of loading @ state have a finite one."""
    doubled = _doubled(transition, noise[..., None, :])
    return doubled[0][..., 0, :], _are_finite(loading, *doubled)


@np.errstate(over="ignore", invalid="ignore")
def _unconditional(system: LinearSystem, impulses: Floats) -> Floats:
    """Variance by ([draw,] variable, shock); NaN for a variable that a unit root drives."""
    pushes, loading = system.shock_loading @ impulses, system.state_loading
    *draws, states, count = pushes.shape
    # The first four passes would cost more than the responses over their 16 periods.
    early = state_paths(system.transition, pushes, 16).reshape(*draws, states, 16, count)
    early = np.moveaxis(early, -1, -3).copy()
    noises = (early @ early.mT.copy()).swapaxes(-2, -3)
    doubled = _doubled(np.linalg.matrix_power(system.transition, 16), noises, _PASSES - 4)
    halves = loading @ doubled[0].reshape(*draws, states, count * states)
    variance = (halves.reshape(*loading.shape[:-1], count, states) @ loading[..., None])[..., 0]
    variance += (system.impact @ impulses) ** 2
    return np.where(_are_finite(loading, *doubled)[..., None], variance, np.nan)


def horizon_list(horizons: Sequence[float] | float) -> list[float]:
    wanted = list(dict.fromkeys(np.atleast_1d(np.array(horizons, dtype=object))))
    if not wanted or not all(
        isinstance(h, Real) and float(h) >= 1 and (h == math.inf or float(h).is_integer())
        for h in wanted
    ):
        raise OptionError(
            f"Horizons must be whole numbers from 1 (the impact period), or inf, not {horizons!r}."
        )
    return wanted


def variance_shares(
    system: LinearSystem, horizons: Sequence[float] | float, variables: Names
) -> xr.DataArray:
    """In percent. A variable that no shock moves has no shares: NaN."""
    wanted = horizon_list(horizons)
    system = system.select(chosen(variables, system.variables, "variable"))
    impulses = orthogonal_impulses(system.shock_covariance)
    longest = int(max((h for h in wanted if h < math.inf), default=1))
    squares = np.moveaxis(propagate(system, impulses, longest), 0, -2)
    squares *= squares
    # A product is several times as fast as a sum along that axis.
    parts = np.array(
        [
            _unconditional(system, impulses)
            if h == math.inf
            else np.ones(int(h)) @ squares[..., : int(h), :]
            for h in wanted
        ]
    )
    total = parts.sum(axis=-1, keepdims=True)
    # What is left of an exact zero after rounding would otherwise get shares of its own.
    reach = np.abs(system.shock_loading @ impulses).max(axis=(-1, -2), keepdims=True, initial=0)
    shares = 100 * parts / np.where(total > (1e-13 * reach) ** 2, total, np.nan)
    return labelled(shares, system.shocks, system.variables, wanted, "percent")
