"""Impulse responses."""

import math
from collections.abc import Iterable, Sequence, Sized
from numbers import Real

import numpy as np
import xarray as xr

from dsgekit.errors import OptionError, require_count, require_known
from dsgekit.numerics.jit import Floats
from dsgekit.statespace.system import LinearSystem

Names = Sequence[str] | str | None


def chosen(
    names: Names, known: Sequence[str], what: str, usual: Sequence[str] | None = None
) -> list[str]:
    """The names asked for, once each; None means the usual ones, or else all."""
    if names is None:
        return list(known if usual is None else usual)
    if not isinstance(names, Iterable):
        raise OptionError(f"Give each {what} by name, not as {names!r}.")
    listed = list(dict.fromkeys([names] if isinstance(names, str) else names))
    if not listed:
        raise OptionError(f"Name at least one {what}.")
    require_known(listed, known, what)
    return listed


def orthogonal_impulses(covariance: Floats) -> Floats:
    """The lower Cholesky factor. LAPACK's would refuse a shock of size zero, which is common."""
    sizes = np.diagonal(covariance, axis1=-1, axis2=-2)
    if np.count_nonzero(covariance) == np.count_nonzero(sizes):
        return np.sqrt(np.maximum(covariance, 0))
    rest, factor = covariance.copy(), np.zeros_like(covariance)
    for k in range(covariance.shape[-1]):
        pivot = rest[..., k, k, None]
        alive = pivot > 1e-14 * covariance[..., k, k, None]
        column = np.where(alive, rest[..., k:, k] / np.sqrt(np.where(alive, pivot, 1)), 0)
        factor[..., k:, k] = column
        rest[..., k:, k:] -= column[..., :, None] * column[..., None, :]
    return factor


def labelled(
    values: Floats, shocks: Sequence[str], variables: Sequence[str], horizons: Sequence[float]
) -> xr.DataArray:
    """From values by (horizon, [draw,] variable, shock)."""
    dims = (
        ("horizon", "draw", "variable", "shock")
        if values.ndim == 4
        else ("horizon", "variable", "shock")
    )
    coords = {"shock": list(shocks), "variable": list(variables), "horizon": list(horizons)}
    return xr.DataArray(values, coords, dims).transpose(..., "shock", "variable", "horizon")


def propagate(system: LinearSystem, impulses: Floats, periods: int) -> Floats:
    """Responses by (horizon, [draw,] variable, impulse) to the columns of `impulses`."""
    first, state = system.impact @ impulses, system.shock_loading @ impulses
    paths = np.empty((periods, *first.shape))
    paths[0] = first
    for horizon in range(1, periods):
        np.matmul(system.state_loading, state, out=paths[horizon])
        state = system.transition @ state
    return paths


def impulse_responses(
    system: LinearSystem,
    periods: int,
    size: str | float,
    shocks: Names,
    variables: Names,
    cumulative: bool | Sequence[str],
    log: bool,
) -> xr.DataArray:
    periods = require_count(periods, "periods")
    shocks = chosen(shocks, system.shocks, "shock")
    system = system.select(chosen(variables, system.variables, "variable"))
    if size == "sd":
        impulses = orthogonal_impulses(system.shock_covariance)
    elif size == "unit" or (isinstance(size, Real) and math.isfinite(size)):
        impulses = np.eye(len(system.shocks)) * (1.0 if size == "unit" else float(size))
    else:
        raise OptionError(f"size must be 'sd', 'unit' or a number, not {size!r}.")
    paths = propagate(system, impulses[..., [system.shocks.index(s) for s in shocks]], periods)
    if log:
        for name, levels in zip(system.variables, system.mean.T, strict=True):
            if not np.all(levels > 1e-12):
                raise OptionError(
                    f"'{name}' has no log, as its steady state is not positive. Leave it out "
                    f"of `variables`."
                )
        paths /= system.mean[..., None]
    summed = []
    if len(cumulative) if isinstance(cumulative, Sized) else cumulative:
        summed = chosen(
            cumulative if isinstance(cumulative, Sized) else None, system.variables, "variable"
        )
        rows = [system.variables.index(name) for name in summed]
        paths[..., rows, :] = paths[..., rows, :].cumsum(axis=0)
    result = labelled(paths, shocks, system.variables, range(periods)).rename("response")
    return result.assign_attrs(size=size, cumulative=summed)
