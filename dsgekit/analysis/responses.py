"""Impulse responses."""

import functools
import math
from collections.abc import Iterable, Sequence, Sized
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from dsgekit.analysis.units import measured_responses
from dsgekit.errors import OptionError, require_count, require_known
from dsgekit.numerics.jit import Floats
from dsgekit.statespace.system import LinearSystem

Names = Sequence[str] | str | None
_DIMS = ("shock", "variable", "horizon")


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


@functools.lru_cache(16)
def _coordinates(*labels: tuple[type, tuple[Any, ...]]) -> xr.Coordinates:
    """They take longer to build than a batch of responses. Each comes with its values' type."""
    return xr.Coordinates({dim: list(own) for dim, (_, own) in zip(_DIMS, labels, strict=True)})


def labelled(
    values: Floats,
    shocks: Sequence[str],
    variables: Sequence[str],
    horizons: Sequence[float],
    name: str,
    **attrs: Any,
) -> xr.DataArray:
    """From values by (horizon, [draw,] variable, shock)."""
    labels: Any = [(np.array(own).dtype.type, tuple(own)) for own in (shocks, variables, horizons)]
    dims = ("draw",) * (values.ndim - 3) + _DIMS
    values = np.moveaxis(values.mT, 0, -1)
    return xr.DataArray(values, _coordinates(*labels), dims, name, attrs)


def state_paths(transition: Floats, first: Floats, periods: int) -> Floats:
    """[first, transition @ first, transition^2 @ first, ...], side by side."""
    states, width = first.shape[-2:]
    paths = np.empty((*first.shape[:-1], max(periods, 1) * width))
    paths[..., :width] = first
    done, stride, power, end = width, width, transition, periods * width
    while done < end:
        # A few wide products beat many narrow ones, unless squaring costs more than they do.
        if done == 2 * stride and end - done > 2 * states:
            power, stride = power @ power, done
        count = min(stride, end - done)
        earlier = paths[..., done - stride : done - stride + count]
        np.matmul(power, earlier, out=paths[..., done : done + count])
        done += count
    return paths[..., :end]


def propagate(system: LinearSystem, impulses: Floats, periods: int) -> Floats:
    """Responses by (horizon, [draw,] variable, impulse) to the columns of `impulses`."""
    first, width = system.impact @ impulses, impulses.shape[-1]
    paths = np.empty((*first.shape[:-1], periods * width))
    paths[..., :width] = first
    states = state_paths(system.transition, system.shock_loading @ impulses, periods - 1)
    np.matmul(system.state_loading, states, out=paths[..., width:])
    return np.moveaxis(paths.reshape(*first.shape[:-1], periods, width), -2, 0)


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
    names = shocks, system.variables, range(periods)
    irf = labelled(paths, *names, "response", size=size, cumulative=summed, log=bool(log))
    return irf if "draw" in irf.dims else measured_responses(irf, {})
