"""Forecast-error and unconditional variance decompositions."""

import math
from collections.abc import Sequence
from numbers import Real

import numpy as np
import xarray as xr

from dsgekit.analysis.responses import Names, chosen, labelled, orthogonal_impulses, propagate
from dsgekit.errors import OptionError
from dsgekit.numerics.jit import Floats
from dsgekit.statespace.system import LinearSystem

HORIZONS = (1, 4, 8, 40, math.inf)


def _unconditional(system: LinearSystem, impulses: Floats) -> Floats:
    """Variance by ([draw,] variable, shock); NaN for a variable that a unit root drives."""
    columns = np.swapaxes(system.shock_loading @ impulses, -1, -2)
    total = columns[..., :, None] * columns[..., None, :]
    power, loading = system.transition[..., None, :, :], system.state_loading[..., None, :, :]

    def through(variance: Floats) -> Floats:
        return np.swapaxes(np.einsum("...ij,...ij->...i", loading @ variance, loading), -1, -2)

    # Each pass doubles the horizon. At 2^24 periods only a unit root has anything left to add.
    for _ in range(24):
        added = power @ total @ np.swapaxes(power, -1, -2)
        total += added
        power = power @ power
        if np.abs(power).max(initial=0) < 1e-9:
            return through(total) + (system.impact @ impulses) ** 2
    variance = through(total) + (system.impact @ impulses) ** 2
    growing = np.abs(through(added)).sum(-1, keepdims=True) > 1e-3 * variance.sum(-1, keepdims=True)
    return np.where(growing, np.nan, variance)


def variance_shares(
    system: LinearSystem, horizons: Sequence[float] | float, variables: Names
) -> xr.DataArray:
    """In percent. A variable that no shock moves has no shares: NaN."""
    wanted = list(dict.fromkeys(np.atleast_1d(np.array(horizons, dtype=object))))
    if not wanted or not all(
        isinstance(h, Real) and float(h) >= 1 and (h == math.inf or float(h).is_integer())
        for h in wanted
    ):
        raise OptionError(
            f"Horizons must be whole numbers from 1 (the impact period), or inf, not {horizons!r}."
        )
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
