"""Series through time with their bands: forecasts, and anything else by date."""

import math
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from dsgekit.analysis.responses import Names, chosen
from dsgekit.analysis.units import central, units_of
from dsgekit.data.dates import date_range
from dsgekit.data.frames import is_loaded
from dsgekit.data.load import load_data
from dsgekit.data.sample import find_column
from dsgekit.errors import OptionError, require_count
from dsgekit.numerics.jit import Floats
from dsgekit.plots.layout import (
    COLOURS,
    date_axis,
    date_name,
    heading,
    in_periods,
    label,
    legend_below,
    panels,
    period_name,
    require_axes,
    styled,
    times,
    unit_label,
)

_TITLES = {"sd": "Standard deviation", "mean": "Local mean"}


def bands(array: xr.DataArray) -> list[tuple[float, Floats, Floats]]:
    """The probability and the edges of each pair of symmetric quantiles, widest first."""
    levels = array["quantile"].to_numpy() if "quantile" in array.dims else np.empty(0)
    return [
        (high - low, array.sel(quantile=low).to_numpy(), array.sel(quantile=high).to_numpy())
        for low in levels[levels < 0.5]
        for high in levels[np.isclose(levels, 1 - low)]
    ]


def _shade(axis: Any, time: Floats, array: xr.DataArray) -> None:
    every = bands(array)
    # Opaque tints, so that the legend shows each band as it looks.
    for k, (mass, low, high) in enumerate(every, 1):
        strength = 0.45 * k / len(every)
        tint = 1 - strength * (1 - np.array(to_rgb(COLOURS[0])))
        if not np.isnan(low).all():
            axis.fill_between(time, low, high, color=tint, lw=0, label=f"{mass:.0%} band")


def draw_path(axis: Any, array: xr.DataArray) -> None:
    time, middle = times(array.indexes["date"]), "median" if "quantile" in array.dims else "mean"
    _shade(axis, time, array)
    axis.plot(time, central(array), color=COLOURS[0], lw=1.1, label=middle)


def finish(figure: Figure, axes: list[Any], dates: pd.Index) -> Figure:
    for axis in axes:
        axis.margins(x=0)
        date_axis(axis, dates)
    entries = {
        n: h for axis in axes for h, n in zip(*axis.get_legend_handles_labels(), strict=True)
    }
    legend_below(figure, list(entries.values()), list(entries))
    return figure


@styled
def fan_chart(
    forecast: xr.DataArray,
    data: pd.DataFrame | None = None,
    *,
    variables: Names = None,
    before: int = 16,
) -> Figure:
    """Draw a forecast's median and bands, after the data.

    At a ragged end, give the forecast `nowcast=True`; otherwise a straight line bridges it.

    Parameters
    ----------
    forecast : xarray.DataArray
        The result of `fit.forecast()`. Each pair of symmetric quantiles gives a band.
    data : pandas.DataFrame, optional
        Such as `fit.data`. Any beyond the origin are drawn too, as the outcome.
    variables : str or list of str, optional
        Those to draw; by default all that the result has.
    before : int
        How many periods of the data come before the forecast.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each variable.

    Examples
    --------
    >>> figure = dk.plots.fan_chart(var_fit.forecast(draws=200), var_fit.data)
    """
    require_axes(forecast, ("variable", "quantile"), "fit.forecast()")
    if "origin" not in forecast.attrs:
        raise OptionError("This plot takes the result of fit.forecast().")
    names = chosen(variables, forecast["variable"].to_numpy().tolist(), "variable")
    dates, labels = forecast.indexes["date"], forecast.attrs.get("labels", {})
    shown = date_range(dates[0] - require_count(before, "before"), dates[-1])
    if data is not None and not is_loaded(data):
        data = load_data(data)
    first_horizon = int(forecast["horizon"][0]) if "horizon" in forecast.coords else 1
    (figure, axes), units = panels(len(names)), units_of(forecast)
    for axis, name in zip(axes, names, strict=True):
        own = forecast.sel(variable=name)
        column = None if data is None else find_column(name, list(data.columns))
        if data is not None and column is not None:
            series = data[column].reindex(shown)
            axis.plot(times(shown), series, color="k", lw=1, label="data", zorder=4)
            # The fan opens from the last known value, however early that series ends.
            if len(known := series[series.index < dates[0]].dropna()):
                start = xr.full_like(own.isel(date=[0]), known.iloc[-1])
                own = xr.concat([start.assign_coords(date=known.index[-1:]), own], "date")
        time = times(own.indexes["date"])
        _shade(axis, time, own)
        axis.plot(time, central(own), color=COLOURS[0], lw=1.3, label="median", zorder=3)
        axis.axvline(times(dates[:1] - first_horizon)[0], color="0.6", lw=0.6, ls=":")
        axis.set(title=label(name, labels), ylabel=unit_label(units.get(name, "")))
    figure.suptitle(f"Forecast from {date_name(dates[0] - first_horizon)}")
    return finish(figure, axes, dates)


@styled
def paths(array: xr.DataArray) -> Figure:
    """Draw any result through time.

    Parameters
    ----------
    array : xarray.DataArray
        A result by date, such as `fit.volatility()` or `fit.smooth()["shocks"]`.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each combination of the other axes, with its median and bands, or its mean.

    Examples
    --------
    >>> figure = dk.plots.paths(fit.volatility(variables="infl_obs", draws=50))
    """
    require_axes(array, ("date",), "a method such as fit.volatility()")
    others = [dim for dim in array.dims if dim not in ("date", "quantile")]
    places = list(np.ndindex(*(array.sizes[dim] for dim in others)))
    if others == ["variable", "other"]:
        places = [
            (i, j) for i, j in places if array["variable"][i].item() < array["other"][j].item()
        ] or places
    labels, units = array.attrs.get("labels", {}), units_of(array)
    period = period_name(array.indexes["date"])
    figure, axes = panels(len(places))
    for axis, place in zip(axes, places, strict=True):
        own = array.isel(dict(zip(others, place, strict=True)))
        draw_path(axis, own)
        keys = [(dim, own[dim].item()) for dim in others]
        words = [
            label(k, labels)
            if isinstance(k, str)
            else f"{dim} {in_periods(k, period) if dim in ('horizon', 'lag') else k}"
            for dim, k in keys
        ]
        subject = next((own[dim].item() for dim in ("variable", "shock") if dim in own.coords), "")
        title = ", ".join(words)
        axis.set_title(title if len(title) < 36 else ",\n".join(words))
        axis.set_ylabel(unit_label(units.get(subject) or units.get("", "")))
    if array.name:
        name = str(array.name)
        title = label(_TITLES.get(name, name.replace("_", " ").capitalize()), {})
        if name in ("sd", "correlation") and (ahead := array.attrs.get("ahead")):
            errors = f" of the forecast errors {in_periods(ahead, period)} ahead"
            title += ", unconditional" if ahead == math.inf else errors
        heading(figure, title)
    return finish(figure, axes, array.indexes["date"])
