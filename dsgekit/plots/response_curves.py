"""Impulse responses with their bands: at a few dates by horizon, or at a few horizons by date."""

import functools
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from dsgekit.analysis.responses import Names
from dsgekit.errors import OptionError, require_count
from dsgekit.numerics.jit import Floats
from dsgekit.plots.layout import (
    COLOURS,
    date_axis,
    date_name,
    few_dates,
    in_periods,
    legend_below,
    styled,
    times,
    unit_label,
)
from dsgekit.plots.overlays import RANGE_STYLE
from dsgekit.plots.response_sets import Curves, ResponseSet
from dsgekit.plots.responses import NoDrift, ResponseFigure, Responses, empty

_HORIZONS = (0, 4, 8)


class _CurveFigure(ResponseFigure):
    def __init__(self, shown: ResponseSet, columns: Sequence[str]) -> None:
        super().__init__(shown, columns, (2.7, 2.2))
        self._entries: dict[str, Any] = {}
        for axis, (name, column) in zip(self._axes, self._places, strict=True):
            axis.margins(x=0)
            axis.set_ylabel("" if column else unit_label(shown.units[name]))

    @abstractmethod
    def _cut(self, own: Curves, values: Floats, column: int) -> tuple[Floats, Floats] | None:
        """This column's places along the x axis and its curves there, if the fit has any."""

    def _lines(self, column: int) -> list[tuple[str, Curves, int]]:
        """What gets a colour each in this column: its label, its fit, and where that is cut."""
        return [(words, own, column) for words, own in self._shown.fits.items()]

    def _fill(self, axis: Any, shock: str, variable: str, column: int) -> None:
        def cut(own: Curves | None, place: int) -> tuple[Floats, Floats] | None:
            values = own and own.of(shock, variable)
            return None if own is None or values is None else self._cut(own, values, place)

        if axis.lines:
            empty(axis)
            axis.relim()
        axis.axhline(0, color="0.6", lw=0.6)
        for (words, own, place), colour in zip(self._lines(column), COLOURS, strict=False):
            if (found := cut(own, place)) is None:
                continue
            x, (middle, *edges) = found
            marker = "o" if len(x) == 1 else None
            (self._entries[words],) = axis.plot(x, middle, color=colour, lw=1.4, marker=marker)
            if edges and marker:
                axis.vlines(x, *edges, color=colour)
            elif edges:
                axis.fill_between(x, *edges, color=colour, alpha=0.18, lw=0)
        if found := cut(self._shown.no_drift, column):
            area = axis.fill_between(found[0], *found[1][1:], **RANGE_STYLE)
            self._entries[self._shown.no_drift_words] = area

    def _finish(self) -> None:
        band, entries = self._shown.band, self._entries
        if not self._figure.legends and (band or any(entries)):
            title = f"medians and {band:.0%} bands" if band else None
            names = [words or "estimate" for words in entries]
            legend_below(self._figure, list(entries.values()), names, title)


def _dates_to_show(shown: ResponseSet, dates: Any) -> list[Any]:
    """By default from those that all fits have."""
    if not (indexes := [own.dates for own in shown.fits.values() if own.dates is not None]):
        return [None]
    common = functools.reduce(pd.Index.intersection, indexes)
    if len(indexes) > 1 and (dates is not None or common.empty):
        common = functools.reduce(pd.Index.union, indexes)
    return list(common[few_dates(dates, common)])


class Bands(_CurveFigure):
    """A fit alone has its dates in one panel. Beside anything else, each gets its own."""

    def __init__(self, shown: ResponseSet, dates: Any = None) -> None:
        self._dates = _dates_to_show(shown, dates)
        self._names = ["" if date is None else date_name(date) for date in self._dates]
        self._alone = len(shown.fits) == 1 and shown.no_drift is None
        super().__init__(shown, [""] if self._alone else self._names)
        for k, axis in enumerate(self._axes):
            if self._places[k][1]:
                axis.sharey(self._axes[k - 1])
            is_lowest = k + axis.get_gridspec().ncols >= len(self._axes)
            axis.set_xlabel(self._horizon * is_lowest)
            axis.xaxis.set_major_locator(MaxNLocator(5, integer=True))

    def _lines(self, column: int) -> list[tuple[str, Curves, int]]:
        if not self._alone:
            return super()._lines(column)
        (own,) = self._shown.fits.values()
        return [(name, own, k) for k, name in enumerate(self._names)]

    def _cut(self, own: Curves, values: Floats, column: int) -> tuple[Floats, Floats] | None:
        if own.dates is None:
            return own.horizons, values[:, 0]
        date = self._dates[column]
        return (own.horizons, values[:, own.dates.get_loc(date)]) if date in own.dates else None


class Paths(_CurveFigure):
    def __init__(self, shown: ResponseSet, horizons: Sequence[int] | int | None = None) -> None:
        shown.require_time(every=False)
        known = sorted({int(h) for own in shown.fits.values() for h in own.horizons})
        if horizons is None:
            horizons = [h for h in _HORIZONS if h in known] if known[-1] >= 4 else []
            horizons = horizons or sorted({known[0], known[-1]})
        asked = np.atleast_1d(np.array(horizons, dtype=object))
        self._horizons = list(dict.fromkeys(require_count(h, "A horizon", 0) for h in asked))
        if not self._horizons or not set(self._horizons) <= set(known):
            raise OptionError(
                f"Choose horizons from {known[0]} to {known[-1]}, which the responses have, not "
                f"{self._horizons}. For later ones, raise their periods."
            )
        columns = [
            f"after {in_periods(h, shown.period)}" if h else "on impact" for h in self._horizons
        ]
        super().__init__(shown, columns)
        indexes = [own.dates for own in shown.fits.values() if own.dates is not None]
        time = np.concatenate(list(map(times, indexes)))
        self._span = np.array([time.min(), time.max()])
        for axis in self._axes:
            axis.set_xlim(self._span)
            date_axis(axis, indexes[0])

    def _cut(self, own: Curves, values: Floats, column: int) -> tuple[Floats, Floats] | None:
        if not len(places := np.flatnonzero(own.horizons == self._horizons[column])):
            return None
        if own.dates is None:
            return self._span, values[:, [0, 0], places[0]]
        return times(own.dates), values[..., places[0]]


@styled
def response_bands(
    irf: Responses,
    shock: str | None = None,
    *,
    variables: Names = None,
    dates: Any = None,
    band: float = 0.68,
    without_drift: NoDrift = None,
) -> Figure:
    """Draw impulse responses with their bands, at a few dates.

    The responses of `Solution.irf`, which have no dates or bands, are drawn as plain lines.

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
    dates : date or list of dates, optional
        Up to eight; by default the first, the middle and the last.
    band : float
        The probability of the bands. Responses must have the quantiles at its ends.
    without_drift : WithoutDrift or xarray.DataArray, optional
        The result of `fit.without_drift()`, for the first fit, to show its 90% range. If you have
        rescaled `irf`, give that result's `irf()`, rescaled alike.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each variable. With several fits or `without_drift`, one for each date too.

    Examples
    --------
    >>> irf = fit.irf(shocks="eta_r", variables=["infl_obs", "r_obs"], draws=50)
    >>> figure = dk.plots.response_bands(irf, dates=["1980Q1", "2000Q1"])
    """
    return Bands(ResponseSet(irf, shock, variables, band, without_drift), dates).show(shock)


@styled
def response_paths(
    irf: Responses,
    shock: str | None = None,
    *,
    variables: Names = None,
    horizons: Sequence[int] | int | None = None,
    band: float = 0.68,
    without_drift: NoDrift = None,
) -> Figure:
    """Draw impulse responses through time with their bands, at a few horizons.

    Several fits are overlaid.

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
    horizons : int or list of int, optional
        By default 0, which is the impact, 4 and 8.
    band : float
        The probability of the bands. Responses must have the quantiles at its ends.
    without_drift : WithoutDrift or xarray.DataArray, optional
        The result of `fit.without_drift()`, for the first fit, to show its 90% range. If you have
        rescaled `irf`, give that result's `irf()`, rescaled alike.

    Returns
    -------
    matplotlib.figure.Figure
        A row for each variable, and a column for each horizon.

    Examples
    --------
    >>> irf = fit.irf(shocks="eta_r", variables=["infl_obs", "r_obs"], draws=50)
    >>> figure = dk.plots.response_paths(irf, horizons=[0, 4])
    """
    return Paths(ResponseSet(irf, shock, variables, band, without_drift), horizons).show(shock)
