"""Variance shares through time."""

import math

import xarray as xr
from matplotlib.figure import Figure

from dsgekit.analysis.responses import Names, chosen
from dsgekit.analysis.units import central
from dsgekit.errors import OptionError
from dsgekit.plots.layout import (
    date_axis,
    heading,
    in_periods,
    label,
    legend_below,
    palette,
    panels,
    period_name,
    require_axes,
    styled,
    times,
)


@styled
def variance_shares(
    fevd: xr.DataArray, horizon: float | None = None, *, variables: Names = None
) -> Figure:
    """Draw the shocks' shares of variance through time, stacked.

    Means (`quantiles=None`) add up to 100. Medians do not, and are rescaled.

    Parameters
    ----------
    fevd : xarray.DataArray
        The result of `fit.fevd()`.
    horizon : float, optional
        One of the result's; by default its longest.
    variables : str or list of str, optional
        Those to draw; by default all that the result has.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each variable, in percent.

    Examples
    --------
    >>> shares = fit.fevd(8, variables="infl_obs", quantiles=None, draws=50)
    >>> figure = dk.plots.variance_shares(shares)
    """
    require_axes(fevd, ("date", "shock", "variable", "horizon"), "fit.fevd()")
    horizons, labels = fevd["horizon"].to_numpy().tolist(), fevd.attrs.get("labels", {})
    horizon = max(horizons) if horizon is None else horizon
    if horizon not in horizons:
        raise OptionError(f"The decomposition has no horizon {horizon}, only {horizons}.")
    names = chosen(variables, fevd["variable"].to_numpy().tolist(), "variable")
    shares = central(fevd).sel(horizon=horizon)
    shares = 100 * shares / shares.sum("shock", skipna=False)
    shocks = [label(name, labels) for name in fevd["shock"].to_numpy().tolist()]
    colours = palette(len(shocks))

    figure, axes = panels(len(names))
    for axis, name in zip(axes, names, strict=True):
        own = shares.sel(variable=name).transpose("shock", "date")
        areas = axis.stackplot(times(fevd.indexes["date"]), own.to_numpy(), colors=colours, lw=0)
        if own.isnull().all():
            axis.text(0.5, 0.5, "variance zero or infinite", ha="center", transform=axis.transAxes)
        axis.set(title=label(name, labels), ylim=(0, 100), ylabel="percent of variance")
        axis.margins(x=0)
        date_axis(axis, fevd.indexes["date"])
    period = period_name(fevd.indexes["date"])
    kind = (
        "unconditional variance"
        if horizon == math.inf
        else f"forecast-error variance {in_periods(horizon, period)} ahead"
    )
    statistic = "medians, rescaled" if "quantile" in fevd.dims else "posterior means"
    heading(figure, f"Percent of {kind}", f"({statistic})")
    legend_below(figure, areas, shocks)
    return figure
