"""Impulse responses over date and horizon at once: as a surface, and as a heat map."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from dsgekit.analysis.responses import Names, chosen
from dsgekit.errors import OptionError
from dsgekit.fit.fit import Fit
from dsgekit.fit.without_drift import WithoutDrift
from dsgekit.plots.layout import (
    date_axis,
    heading,
    in_periods,
    label,
    legend_below,
    panels,
    styled,
    times,
    unit_label,
)
from dsgekit.plots.response_sets import ResponseSet

Responses = xr.DataArray | Fit | Sequence[xr.DataArray | Fit] | Mapping[Any, xr.DataArray | Fit]
NoDrift = WithoutDrift | xr.DataArray | None

_HATCHED: Any = {"facecolor": "none", "edgecolor": "0.35", "hatch": "////", "lw": 0}
_GREY = "0.72"


class ResponseFigure(ABC):
    """A panel for each variable, or a row of them if there are several `columns`. Panels take
    longer to build than to fill, so one figure can show several shocks in turn."""

    def __init__(
        self, shown: ResponseSet, columns: Sequence[str], size: tuple[float, float], **options: Any
    ) -> None:
        self._shown, self._horizon = shown, f"horizon ({shown.period}s)"
        self._places = [(name, k) for name in shown.variables for k in range(len(columns))]
        width = len(columns) if len(columns) > 1 else None
        self._figure, self._axes = panels(len(self._places), size, columns=width, **options)
        for axis, (name, k) in zip(self._axes, self._places, strict=True):
            title = shown.titles[name]
            axis.set_title(f"{title}\n{columns[k]}" if columns[k] else title)

    @abstractmethod
    def _fill(self, axis: Any, shock: str, variable: str, column: int) -> None:
        """In place of what the panel showed."""

    def _finish(self) -> None:  # noqa: B027
        """Once all panels are filled."""

    def show(self, shock: str | None) -> Figure:
        shown = self._shown
        if shock is None and len(shown.shocks) > 1:
            raise OptionError(f"Name one shock: {', '.join(shown.shocks)}.")
        shock, size = chosen(shock, shown.shocks, "shock")[0], shown.size
        amount = {"sd": "one standard deviation", "unit": "one unit"}.get(size, f"size {size}")
        bound = f"while the constraint binds for {in_periods(shown.duration, shown.period)}"
        # Where there are bands, the legend says what the lines are.
        statistic = f"{shown.statistic} of " * bool(shown.statistic and not shown.band)
        heading(
            self._figure,
            f"Responses to a shock of {amount}: {label(shock, shown.labels)}",
            *[bound] * bool(shown.duration),
            f"{statistic}deviations from {shown.baseline}",
        )
        for axis, place in zip(self._axes, self._places, strict=True):
            self._fill(axis, shock, *place)
        self._finish()
        return self._figure


def empty(axis: Any) -> None:
    for artist in (*axis.lines, *axis.collections):
        artist.remove()


class _Maps(ResponseFigure):
    """Several fits stand side by side, with one scale of colours for each variable."""

    def __init__(
        self, shown: ResponseSet, size: tuple[float, float], within: Patch, **options: Any
    ) -> None:
        shown.require_time(every=True)
        super().__init__(shown, list(shown.fits), size, **options)
        self._fits: list[Any] = list(shown.fits.values())
        self._times = [times(own.dates) for own in self._fits]
        for axis, (name, k) in zip(self._axes, self._places, strict=True):
            date_axis(axis, self._fits[k].dates)
            axis.set_visible(name in self._fits[k].variables)
        if shown.no_drift:
            legend_below(self._figure, [within], [f"within the {shown.no_drift_words}"])

    @abstractmethod
    def _draw(
        self, axis: Any, grid: tuple[Any, Any], values: Any, within: Any, reach: float
    ) -> None:
        """Over times and horizons: the medians by (horizon, date), and where they stay within
        the range without drift, if there is one. Colours run from -reach to reach."""

    def _fill(self, axis: Any, shock: str, variable: str, column: int) -> None:
        every, null = [own.of(shock, variable) for own in self._fits], self._shown.no_drift
        if every[column] is None:
            return
        values, within = every[column][0].T, None
        reach = max(np.abs(np.nan_to_num(own[0])).max() for own in every if own is not None) or 1.0
        if null and column == 0 and (edges := null.of(shock, variable)) is not None:
            rounding = 1e-9 * reach  # a response that the model fixes has a range of no width
            within = (edges[1].T - rounding <= values) & (values <= edges[2].T + rounding)
        self._draw(axis, (self._times[column], self._fits[column].horizons), values, within, reach)


class Surfaces(_Maps):
    def __init__(self, shown: ResponseSet) -> None:
        super().__init__(shown, (3.5, 3.0), Patch(color=_GREY), projection="3d")
        for axis, (name, _) in zip(self._axes, self._places, strict=True):
            axis.view_init(elev=24, azim=-58)
            axis.set_ylabel(self._horizon, labelpad=-3)
            # The layout leaves no room for a label beside the upright axis.
            if unit := unit_label(shown.units[name], 3):
                axis.set_title(f"{axis.get_title()}\n({unit})")
            axis.set_box_aspect((1.25, 1, 0.75), zoom=0.88)
            axis.tick_params(axis="both", pad=-1)
            axis.tick_params(axis="z", pad=3)
            axis.yaxis.set_major_locator(MaxNLocator(4, integer=True))
            axis.zaxis.set_major_locator(MaxNLocator(4))
            for side in (axis.xaxis, axis.yaxis, axis.zaxis):
                side.set_pane_color("white")

    def _draw(
        self, axis: Any, grid: tuple[Any, Any], values: Any, within: Any, reach: float
    ) -> None:
        empty(axis)
        time, horizons = grid
        # matplotlib's own thinning leaves ragged patches, whose padding overflows.
        shown = np.unique(np.linspace(0, len(time) - 1, 65).round().astype(int))
        mesh = np.meshgrid(time[shown], horizons)
        colours = matplotlib.colormaps["RdBu_r"].with_extremes(bad=_GREY)
        style = {"cmap": colours, "vmin": -reach, "vmax": reach, "edgecolor": "0.3", "lw": 0.1}
        surface = axis.plot_surface(*mesh, values[:, shown], rstride=1, cstride=1, **style)
        if within is not None and np.isfinite(values).all():
            corners = within[:-1, shown] & within[1:, shown]
            grey = (corners[:, :-1] & corners[:, 1:]).ravel()
            surface.set_array(np.ma.masked_where(grey, surface.get_array()))
        # Look from the side on which the impact does not hide what follows it.
        above_end = np.nan_to_num(values - values[-1])
        rises = above_end.flat[np.abs(above_end).argmax()] > 0
        axis.set_ylim(horizons[[-1, 0]] if rises else horizons[[0, -1]])
        # The layout depends on where it starts, and measures by the latest projection.
        axis.set_subplotspec(axis.get_subplotspec())
        axis.M = axis.get_proj()
        axis.invM = np.linalg.inv(axis.M)


def _runs(corners: Any, marked: Any) -> list[Any]:
    """A rectangle for each run of marked cells along a row of a mesh with these corners."""
    rows, columns = np.nonzero(np.diff(marked, axis=1, prepend=False, append=False))
    return [
        corners[[row, row, row + 1, row + 1], [start, end, end, start]]
        for row, start, end in zip(rows[::2], columns[::2], columns[1::2], strict=True)
    ]


class Heatmaps(_Maps):
    def __init__(self, shown: ResponseSet) -> None:
        super().__init__(shown, (3.3, 2.3), Patch(**_HATCHED))
        self._units = {
            axis: shown.units[name]
            for axis, (name, _) in zip(self._axes, self._places, strict=True)
        }
        for axis in self._axes:
            axis.set_ylabel(self._horizon)
            axis.yaxis.set_major_locator(MaxNLocator(5, integer=True))

    def _draw(
        self, axis: Any, grid: tuple[Any, Any], values: Any, within: Any, reach: float
    ) -> None:
        if not axis.collections:
            mesh = axis.pcolormesh(*grid, values, shading="nearest", rasterized=True, cmap="RdBu_r")
            mesh.set_clim(-reach, reach)
            self._figure.colorbar(mesh, ax=axis, label=unit_label(self._units[axis]))
            if within is not None:
                with matplotlib.rc_context({"hatch.linewidth": 0.4}):
                    axis.add_collection(PolyCollection([], **_HATCHED), autolim=False)
        mesh = axis.collections[0]
        mesh.set(array=values, clim=(-reach, reach))
        if within is not None:
            axis.collections[1].set_verts(_runs(mesh.get_coordinates(), within))


@styled
def response_surface(
    irf: Responses,
    shock: str | None = None,
    *,
    variables: Names = None,
    without_drift: NoDrift = None,
) -> Figure:
    """Draw median impulse responses as a surface over date and horizon.

    Several fits stand side by side. The surface is grey where it stays within the range without
    drift.

    Parameters
    ----------
    irf : xarray.DataArray or Fit, or a list or dict of these
        The result of `fit.irf()`, or a fit, whose observables are drawn. Give several, as a list or
        by label, to compare them.
    shock : str, optional
        Needed if there are several.
    variables : str or list of str, optional
        Those to draw, just as they are. If none are named here or in `fit.irf()`, observed growth
        rates are cumulated to their levels.
    without_drift : WithoutDrift or xarray.DataArray, optional
        The result of `fit.without_drift()`, for the first fit, to show its 90% range. If you have
        rescaled `irf`, give that result's `irf()`, rescaled alike.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each variable.

    Examples
    --------
    >>> irf = fit.irf(shocks="eta_r", variables=["infl_obs", "r_obs"], draws=50)
    >>> figure = dk.plots.response_surface(irf)
    """
    return Surfaces(ResponseSet(irf, shock, variables, None, without_drift)).show(shock)


@styled
def response_heatmap(
    irf: Responses,
    shock: str | None = None,
    *,
    variables: Names = None,
    without_drift: NoDrift = None,
) -> Figure:
    """Draw median impulse responses as colours by date and horizon.

    Red is positive. Several fits stand side by side. Cells that stay within the range without drift
    are hatched.

    Parameters
    ----------
    irf : xarray.DataArray or Fit, or a list or dict of these
        The result of `fit.irf()`, or a fit, whose observables are drawn. Give several, as a list or
        by label, to compare them.
    shock : str, optional
        Needed if there are several.
    variables : str or list of str, optional
        Those to draw, just as they are. If none are named here or in `fit.irf()`, observed growth
        rates are cumulated to their levels.
    without_drift : WithoutDrift or xarray.DataArray, optional
        The result of `fit.without_drift()`, for the first fit, to show its 90% range. If you have
        rescaled `irf`, give that result's `irf()`, rescaled alike.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each variable, with its own scale of colours.

    Examples
    --------
    >>> irf = fit.irf(shocks="eta_r", variables=["infl_obs", "r_obs"], draws=50)
    >>> figure = dk.plots.response_heatmap(irf)
    """
    return Heatmaps(ResponseSet(irf, shock, variables, None, without_drift)).show(shock)
