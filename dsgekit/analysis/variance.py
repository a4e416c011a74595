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
def settled_variance(
    transition: Floats, noise: Floats, loading: Floats
) -> tuple[Floats, NDArray[np.bool_]]:
    """The state's unconditional variance, and which rows of loading @ state have a finite one."""
    total, power = noise.copy(), transition

    def through(variance: Floats) -> Floats:
        return np.abs(((loading @ variance) * loading).sum(axis=-1))

    # Each pass doubles the horizon. At 2^24 periods only a unit root has anything left to add.
    exploded = np.zeros((*power.shape[:-2], 1, 1), bool)
    for _ in range(24):
        added = power @ total @ power.mT
        total += added
        power = power @ power
        sizes = np.abs(power).max(axis=(-1, -2), keepdims=True, initial=0)
        exploded |= ~(sizes < 1e30)
        power = np.where(exploded, 0.0, power)
        if ((sizes < 1e-9) | exploded).all():
            added = np.zeros_like(added)
            break
    # Rounding lets a unit root leak into rows that it does not drive.
    leak = 1e-24 * np.abs(added).max(axis=(-1, -2), initial=0)[..., None] * (loading**2).sum(-1)
    return total, (through(added) <= 1e-3 * through(total) + leak) & ~exploded[..., 0]


def _unconditional(system: LinearSystem, impulses: Floats) -> Floats:
    """Variance by ([draw,] variable, shock); NaN for a variable that a unit root drives."""
    columns = (system.shock_loading @ impulses).mT
    transition, loading = system.transition[..., None, :, :], system.state_loading[..., None, :, :]
    total, _ = settled_variance(transition, columns[..., None] * columns[..., None, :], loading)
    _, finite = settled_variance(system.transition, columns.mT @ columns, system.state_loading)
    variance = ((loading @ total) * loading).sum(axis=-1).mT + (system.impact @ impulses) ** 2
    return np.where(finite[..., None], variance, np.nan)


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
    finite = (propagate(system, impulses, longest) ** 2).cumsum(axis=0)
    parts = np.array(
        [_unconditional(system, impulses) if h == math.inf else finite[int(h) - 1] for h in wanted]
    )
    total = parts.sum(axis=-1, keepdims=True)
    # What is left of an exact zero after rounding would otherwise get shares of its own.
    reach = np.abs(system.shock_loading @ impulses).max(axis=(-1, -2), keepdims=True, initial=0)
    shares = 100 * parts / np.where(total > (1e-13 * reach) ** 2, total, np.nan)
    return labelled(shares, system.shocks, system.variables, wanted).rename("percent")
