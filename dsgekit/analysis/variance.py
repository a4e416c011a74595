"""Forecast-error and unconditional variance decompositions."""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from dsgekit.analysis.responses import Names, chosen, labelled, orthogonal_impulses, propagate
from dsgekit.errors import OptionError
from dsgekit.numerics.jit import Floats
from dsgekit.statespace.system import LinearSystem

HORIZONS = (1, 4, 8, 40, math.inf)


@np.errstate(over="ignore", invalid="ignore")
def _doubled(transition: Floats, noises: Floats) -> tuple[Floats, Floats, NDArray[np.bool_]]:
    """For each of several noises by ([draw,] noise, state, state): the state's variance, and its
    last addition if it has not settled. And which draws explode."""
    total, power = noises.copy(), np.ascontiguousarray(transition.mT)
    # Stacked, all of a draw's noises take one product.
    stacked = *total.shape[:-3], total.shape[-3] * total.shape[-2], total.shape[-1]
    exploded = np.zeros((*power.shape[:-2], 1, 1), bool)
    # Each pass doubles the horizon. At 2^24 periods only a unit root has anything left to add.
    for _ in range(24):
        half = (total.reshape(stacked) @ power).reshape(total.shape).mT
        added = (half.reshape(stacked) @ power).reshape(total.shape)
        total += added
        power = power @ power
        sizes = np.abs(power).max(axis=(-1, -2), keepdims=True, initial=0)
        exploded |= ~(sizes < 1e30)
        power = np.where(exploded, 0.0, power)
        if ((sizes < 1e-9) | exploded).all():
            return total, np.zeros_like(added), exploded
    return total, added, exploded


@np.errstate(over="ignore", invalid="ignore")
def _are_finite(
    loading: Floats, total: Floats, added: Floats, exploded: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    def through(variance: Floats) -> Floats:
        return np.abs(((loading @ variance) * loading).sum(axis=-1))

    total, added = total.sum(axis=-3), added.sum(axis=-3)
    # Rounding lets a unit root leak into rows that it does not drive.
    leak = 1e-24 * np.abs(added).max(axis=(-1, -2), initial=0)[..., None] * (loading**2).sum(-1)
    return (through(added) <= 1e-3 * through(total) + leak) & ~exploded[..., 0]


def settled_variance(
    transition: Floats, noise: Floats, loading: Floats
) -> tuple[Floats, NDArray[np.bool_]]:
    """The state's unconditional variance, and which rows of loading @ state have a finite one."""
    doubled = _doubled(transition, noise[..., None, :, :])
    return doubled[0][..., 0, :, :], _are_finite(loading, *doubled)


def _unconditional(system: LinearSystem, impulses: Floats) -> Floats:
    """Variance by ([draw,] variable, shock); NaN for a variable that a unit root drives."""
    columns, loading = (system.shock_loading @ impulses).mT, system.state_loading
    doubled = _doubled(system.transition, columns[..., None] * columns[..., None, :])
    variance = np.einsum("...svj,...vj->...vs", loading[..., None, :, :] @ doubled[0], loading)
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
    finite = propagate(system, impulses, longest)
    finite *= finite
    # cumsum is several times as slow along a first axis.
    for horizon in range(1, longest):
        finite[horizon] += finite[horizon - 1]
    parts = np.array(
        [_unconditional(system, impulses) if h == math.inf else finite[int(h) - 1] for h in wanted]
    )
    total = parts.sum(axis=-1, keepdims=True)
    # What is left of an exact zero after rounding would otherwise get shares of its own.
    reach = np.abs(system.shock_loading @ impulses).max(axis=(-1, -2), keepdims=True, initial=0)
    shares = 100 * parts / np.where(total > (1e-13 * reach) ** 2, total, np.nan)
    return labelled(shares, system.shocks, system.variables, wanted).rename("percent")
