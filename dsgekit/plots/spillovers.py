"""Connectedness: through time, or with fixed parameters by variable."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from dsgekit.analysis.connectedness import ALL, MEASURES, by_measure
from dsgekit.analysis.responses import Names, chosen
from dsgekit.analysis.units import central
from dsgekit.errors import OptionError
from dsgekit.plots.layout import (
    COLOURS,
    heading,
    in_periods,
    label,
    legend_below,
    panels,
    period_name,
    require_axes,
    styled,
)
from dsgekit.plots.series import bands, draw_path, finish

_TITLES = {"to": "to others", "from": "from others", "net": "net"}


def _through_time(result: xr.Dataset, names: Sequence[str]) -> Figure:
    figure, axes = panels(3 * (len(names) + 1), (2.9, 1.6), columns=3)
    grid = axes[0].get_gridspec()
    for axis in axes[1:3]:
        axis.remove()
    del axes[1:3]
    axes[0].set_subplotspec(grid[0, :])
    axes[0].set_title("total")
    for axis in (axes[0], *axes[1::3]):
        axis.set_ylabel("percent")
    draw_path(axes[0], result["total"])
    places = [(name, measure) for name in names for measure in MEASURES]
    for axis, (name, measure) in zip(axes[1:], places, strict=True):
        draw_path(axis, result[measure].sel(variable=name))
        axis.set_title(f"{label(name, {})}: {_TITLES[measure]}")
        if measure == "net":
            axis.axhline(0, color="0.4", lw=0.6)
    return finish(figure, axes, result.indexes["date"])


def _at_one_date(result: xr.Dataset, names: Sequence[str]) -> Figure:
    figure, axes = panels(3, (2.6, 0.9 + 0.25 * len(names)))
    parts, rows = by_measure(result.sel(variable=names)), [*names, ALL]
    # On average the variables give and receive the total.
    total, places = parts["total"], np.arange(len(rows))
    for axis, measure in zip(axes, MEASURES, strict=True):
        own = xr.concat([parts[measure], total * (np.nan if measure == "net" else 1)], "variable")
        own = own.isel(date=0)
        for k, (mass, low, high) in enumerate(bands(own)):
            axis.hlines(places, low, high, COLOURS[0], lw=1 + 2 * k, label=f"{mass:.0%} band")
        middle = "median" if "quantile" in own.dims else "mean"
        axis.plot(central(own), places, "o", color="k", ms=3.5, label=middle)
        axis.axvline(0, color="0.6", lw=0.6)
        ticks = [*(label(name, {}) for name in names), "total"] if axis is axes[0] else []
        axis.set_yticks(places[: len(ticks)], ticks)
        axis.set(title=_TITLES[measure], xlabel="percent", ylim=(len(rows) - 0.5, -0.5))
    legend_below(figure, *axes[0].get_legend_handles_labels())
    return figure


@styled
def connectedness(result: xr.Dataset, *, variables: Names = None) -> Figure:
    """Draw a VAR's connectedness: the total, and what each variable gives and receives.

    Parameters
    ----------
    result : xarray.Dataset
        The result of `fit.connectedness()`.
    variables : str or list of str, optional
        Those to draw; by default all that the result has.

    Returns
    -------
    matplotlib.figure.Figure
        In percent: through time, or for a single date as dots with their bands.

    Examples
    --------
    >>> figure = dk.plots.connectedness(var_fit.connectedness(dates="::20", draws=50))
    """
    if not isinstance(result, xr.Dataset) or not {"total", *MEASURES} <= set(result):
        raise OptionError("This plot takes the result of fit.connectedness().")
    if "date" not in result.dims and "date" in result.coords:
        result = result.expand_dims("date")
    require_axes(result["net"], ("variable",), "fit.connectedness()")
    names = chosen(variables, list(result.indexes["variable"]), "variable")
    figure = (_through_time if result.sizes["date"] > 1 else _at_one_date)(result, names)
    periods = result.attrs.get("periods")
    ahead = f" {in_periods(periods, period_name(result.indexes['date']))} ahead" if periods else ""
    heading(figure, f"Connectedness: percent of forecast-error variance{ahead}")
    return figure
