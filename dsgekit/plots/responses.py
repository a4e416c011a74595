"""Impulse responses through time: as a surface, as a heat map, and at chosen dates with bands."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dsgekit.analysis.responses import Names, chosen
from dsgekit.errors import OptionError
from dsgekit.plots.layout import (
    COLOURS,
    central,
    date_axis,
    few_dates,
    label,
    panels,
    require_axes,
    styled,
    times,
)


class ResponseFigure(ABC):
    """A panel for each variable. Panels take longer to build than to fill, so one figure can show
    several shocks in turn."""

    def __init__(
        self, irf: xr.DataArray, variables: Names, size: tuple[float, float], **options: Any
    ) -> None:
        self._irf, self._labels = irf, irf.attrs.get("labels", {})
        self._names = chosen(variables, irf["variable"].to_numpy().tolist(), "variable")
        self._figure, self._axes = panels(len(self._names), size, **options)
        for axis, name in zip(self._axes, self._names, strict=True):
            cumulated = name in irf.attrs.get("cumulative", ())
            axis.set_title(label(name, self._labels) + " (cumulated)" * cumulated)

    @abstractmethod
    def _fill(self, axis: Any, responses: xr.DataArray) -> None:
        """In place of what the panel showed."""

    def show(self, shock: str | None) -> Figure:
        shocks = self._irf["shock"].to_numpy().tolist()
        if shock is None and len(shocks) > 1:
            raise OptionError(f"Name one shock: {', '.join(shocks)}.")
        shock, size = chosen(shock, shocks, "shock")[0], self._irf.attrs.get("size", "sd")
        amount = {"sd": "one standard deviation", "unit": "one unit"}.get(size, f"size {size}")
        self._figure.suptitle(f"Responses to a shock of {amount}: {label(shock, self._labels)}")
        responses = self._irf.sel(shock=shock, variable=self._names).reset_coords(drop=True)
        for k, axis in enumerate(self._axes):
            self._fill(axis, responses.isel(variable=k, drop=True))
        return self._figure


def _empty(axis: Any) -> None:
    for artist in (*axis.lines, *axis.collections):
        artist.remove()


def _grid(responses: xr.DataArray) -> tuple[Any, Any, Any, dict[str, Any]]:
    """Times, horizons, medians by (horizon, date), and colours that are white at zero."""
    values = central(responses).transpose("horizon", "date").to_numpy()
    reach = np.abs(values).max() or 1.0
    colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    return times(responses.indexes["date"]), responses["horizon"].to_numpy(), values, colours


class Surfaces(ResponseFigure):
    def __init__(self, irf: xr.DataArray, variables: Names = None) -> None:
        require_axes(irf, ("date", "shock", "variable", "horizon"), "fit.irf()")
        super().__init__(irf, variables, (3.5, 3.0), projection="3d")
        for axis in self._axes:
            axis.view_init(elev=24, azim=-58)
            axis.set_ylabel("horizon", labelpad=-3)
            axis.set_box_aspect((1.25, 1, 0.75), zoom=0.92)
            axis.tick_params(axis="both", pad=-1)
            axis.tick_params(axis="z", pad=3)
            date_axis(axis, irf.indexes["date"])
            axis.yaxis.set_major_locator(MaxNLocator(4, integer=True))
            axis.zaxis.set_major_locator(MaxNLocator(4))
            for side in (axis.xaxis, axis.yaxis, axis.zaxis):
                side.set_pane_color("white")

    def _fill(self, axis: Any, responses: xr.DataArray) -> None:
        _empty(axis)
        time, horizons, values, colours = _grid(responses)
        # matplotlib's own thinning leaves ragged patches, whose padding overflows.
        shown = np.unique(np.linspace(0, len(time) - 1, 65).round().astype(int))
        mesh = np.meshgrid(time[shown], horizons)
        axis.plot_surface(
            *mesh, values[:, shown], rstride=1, cstride=1, edgecolor="0.3", lw=0.1, **colours
        )
        # Look from the side on which the impact does not hide what follows it.
        rises = values.flat[np.abs(values).argmax()] > 0
        axis.set_ylim(horizons[[-1, 0]] if rises else horizons[[0, -1]])
        # The layout depends on where it starts, and measures by the latest projection.
        axis.set_subplotspec(axis.get_subplotspec())
        axis.M = axis.get_proj()
        axis.invM = np.linalg.inv(axis.M)


class Heatmaps(ResponseFigure):
    def __init__(self, irf: xr.DataArray, variables: Names = None) -> None:
        require_axes(irf, ("date", "shock", "variable", "horizon"), "fit.irf()")
        super().__init__(irf, variables, (3.3, 2.3))
        for axis in self._axes:
            axis.set_ylabel("horizon")
            axis.yaxis.set_major_locator(MaxNLocator(5, integer=True))
            date_axis(axis, irf.indexes["date"])

    def _fill(self, axis: Any, responses: xr.DataArray) -> None:
        time, horizons, values, colours = _grid(responses)
        if axis.collections:
            axis.collections[0].set(array=values, clim=(colours["vmin"], colours["vmax"]))
        else:
            mesh = axis.pcolormesh(
                time, horizons, values, shading="nearest", rasterized=True, **colours
            )
            self._figure.colorbar(mesh, ax=axis)


class Bands(ResponseFigure):
    def __init__(
        self, irf: xr.DataArray, variables: Names = None, dates: Any = None, band: float = 0.68
    ) -> None:
        require_axes(irf, ("shock", "variable", "horizon"), "fit.irf() or solution.irf()")
        self._dates: list[str | None] = [None]
        if "date" in irf.dims:
            irf = irf.isel(date=few_dates(dates, irf.indexes["date"])).transpose("date", ...)
        if "date" in irf.coords:
            self._dates = [str(date) for date in irf["date"].to_numpy().flat]
        self._edges, self._title = [], None
        if "quantile" in irf.dims:
            distances = np.abs(irf["quantile"] - 0.5)
            self._edges = np.flatnonzero(np.isclose(distances, band / 2)).tolist()
            self._title = f"medians and {band:.0%} bands"
            if len(self._edges) != 2:
                raise OptionError(
                    f"A {band:.0%} band needs quantiles=({0.5 - band / 2:g}, {0.5 + band / 2:g}) "
                    f"in irf()."
                )
        super().__init__(irf, variables, (2.7, 2.2))
        for axis in self._axes:
            axis.set_xlabel("horizon")
            axis.margins(x=0)
            axis.xaxis.set_major_locator(MaxNLocator(5, integer=True))

    def _fill(self, axis: Any, responses: xr.DataArray) -> None:
        if axis.lines:
            _empty(axis)
            axis.relim()
        horizons = responses["horizon"].to_numpy()
        curves = [central(responses), *(responses.isel(quantile=edge) for edge in self._edges)]
        by_date = zip(*(np.atleast_2d(curve) for curve in curves), strict=True)
        axis.axhline(0, color="0.6", lw=0.6)
        for (middle, *edges), date, colour in zip(by_date, self._dates, COLOURS, strict=False):
            axis.plot(horizons, middle, color=colour, lw=1.4, label=date)
            if edges:
                axis.fill_between(horizons, *edges, color=colour, alpha=0.18, lw=0)
        if "date" in responses.dims and not self._figure.legends:
            entries = axis.get_legend_handles_labels()
            self._figure.legend(*entries, loc="outside lower center", ncols=8, title=self._title)


@styled
def response_surface(
    irf: xr.DataArray, shock: str | None = None, *, variables: Names = None
) -> Figure:
    """The medians of `fit.irf()` over date and horizon."""
    return Surfaces(irf, variables).show(shock)


@styled
def response_heatmap(
    irf: xr.DataArray, shock: str | None = None, *, variables: Names = None
) -> Figure:
    """The medians of `fit.irf()` by date and horizon; red is positive."""
    return Heatmaps(irf, variables).show(shock)


@styled
def response_bands(
    irf: xr.DataArray,
    shock: str | None = None,
    *,
    variables: Names = None,
    dates: Any = None,
    band: float = 0.68,
) -> Figure:
    """Medians and bands at a few dates; by default the first, the middle and the last.

    The responses of `Solution.irf`, which have no dates or bands, are drawn as plain lines.
    """
    return Bands(irf, variables, dates, band).show(shock)
