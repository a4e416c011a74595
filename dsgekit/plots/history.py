"""Historical decompositions."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from dsgekit.analysis.history import CONSTANT, INITIAL
from dsgekit.analysis.responses import Names, chosen
from dsgekit.analysis.units import units_of
from dsgekit.errors import OptionError
from dsgekit.plots.layout import (
    date_axis,
    label,
    legend_below,
    palette,
    panels,
    require_axes,
    styled,
    times,
    unit_label,
)


@styled
def historical_decomposition(parts: xr.DataArray, *, variables: Names = None) -> Figure:
    """Draw the shocks' contributions, stacked, under the data less the baseline.

    The baseline is the constant together with what the initial state leaves behind.

    Parameters
    ----------
    parts : xarray.DataArray
        The means that `fit.historical_decomposition()` gives.
    variables : str or list of str, optional
        Those to draw; by default all that the result has.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each variable.

    Examples
    --------
    >>> figure = dk.plots.historical_decomposition(fixed.historical_decomposition(draws=20))
    """
    require_axes(parts, ("date", "shock", "variable"), "fit.historical_decomposition()")
    if parts.ndim > 3:
        raise OptionError("Only means add up, so decompose with quantiles=None.")
    names = chosen(variables, parts["variable"].to_numpy().tolist(), "variable")
    labels, time = parts.attrs.get("labels", {}), times(parts.indexes["date"])
    units = units_of(parts)
    parts = parts.drop_sel(shock=[CONSTANT, INITIAL], errors="ignore")
    shocks = [label(name, labels) for name in parts["shock"].to_numpy().tolist()]
    figure, axes = panels(len(names), (4.6, 2.4), most_columns=2)
    for axis, name in zip(axes, names, strict=True):
        own = parts.sel(variable=name).transpose("shock", "date").to_numpy()
        for side in (np.maximum(own, 0), np.minimum(own, 0)):
            areas = axis.stackplot(time, side, colors=palette(len(shocks)), lw=0, step="mid")
        (total,) = axis.plot(time, own.sum(axis=0), color="k", lw=0.7)
        axis.set(title=label(name, labels), ylabel=unit_label(units.get(name, "")))
        axis.margins(x=0)
        date_axis(axis, parts.indexes["date"], 6)
    figure.suptitle("Contributions of the shocks to the deviation from the baseline")
    legend_below(figure, [*areas, total], [*shocks, "data less baseline"])
    return figure
