"""Priors against posteriors, and convergence through time."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.patches import StepPatch

from dsgekit.analysis.responses import Names
from dsgekit.errors import OptionError
from dsgekit.estimation.diagnostics import R_HAT_LIMIT
from dsgekit.fit.fit import Fit, estimates_of
from dsgekit.numerics.jit import Floats
from dsgekit.plots.layout import (
    COLOURS,
    Labels,
    date_axis,
    date_name,
    few_dates,
    label,
    legend_below,
    panels,
    styled,
    times,
)

_BINS = 32


class _Panel(NamedTuple):
    histograms: list[tuple[Floats, Floats]]  # by date: heights and edges
    grid: Floats
    priors: list[tuple[Floats, str]]  # each density on the grid, with its colour


def _panel(draws: list[Floats], priors: list[Any]) -> _Panel:
    laws = {law: colour for law, colour in zip(priors, COLOURS, strict=False) if law is not None}
    ends = [np.quantile(own, [0.001, 0.999]) for own in draws]
    histograms = [
        np.histogram(own, _BINS, tuple(span), density=True)
        for own, span in zip(draws, ends, strict=True)
    ]
    ends += [law.quantile(np.array([0.1, 0.9])) for law in laws]
    grid = np.linspace(np.min(ends), np.max(ends), 200)
    curves = [(law.density(grid), own if len(laws) > 1 else "k") for law, own in laws.items()]
    return _Panel(histograms, grid, curves)


@dataclass(frozen=True)
class Densities:
    """All that the figure shows, so that a process without the fit can draw it."""

    dates: list[str]
    panels: dict[str, _Panel]
    labels: Labels

    @classmethod
    def of(cls, fit: Fit, parameters: Names = None, dates: Any = None) -> Self:
        estimates = estimates_of(fit)
        if estimates.mode_only:
            raise OptionError("A run of modes alone has no posterior draws to plot.")
        names, shown = estimates.named(parameters), fit.dates[few_dates(dates, estimates.chosen())]
        columns = [estimates.parameters.index(name) for name in names]
        draws = [estimates.points(date, 4000)[:, columns] for date in shown]
        priors = [estimates.priors(date) for date in shown]
        found = {
            name: _panel([own[:, k] for own in draws], [own.get(name) for own in priors])
            for k, name in enumerate(names)
        }
        words = [date_name(date) if estimates.drifts else "posterior" for date in shown]
        return cls(words, found, estimates.labels)


def prior_posterior(fit: Fit, *, parameters: Names = None, dates: Any = None) -> Figure:
    """Draw each parameter's prior, and its posterior at a few dates.

    Parameters
    ----------
    fit : Fit
        With draws, and not modes alone.
    parameters : str or list of str, optional
        By default all that were estimated.
    dates : date or list of dates, optional
        Up to eight; by default the first, the middle and the last.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each parameter, with the posteriors as histograms.

    Examples
    --------
    >>> figure = dk.plots.prior_posterior(fit, parameters=["r_pi", "kappa"])
    """
    return draw_densities(Densities.of(fit, parameters, dates))


@styled
def draw_densities(shown: Densities) -> Figure:
    figure, axes = panels(len(shown.panels), (2.2, 1.65))
    entries = {}
    for axis, (name, own) in zip(axes, shown.panels.items(), strict=True):
        for (heights, edges), date, colour in zip(
            own.histograms, shown.dates, COLOURS, strict=False
        ):
            # `stairs` would find the limits segment by segment, at several times the cost.
            steps = StepPatch(heights, edges, facecolor=colour, lw=0, alpha=0.45)
            entries[date] = axis.add_artist(steps)
            axis.update_datalim([(edges[0], 0), (edges[-1], heights.max())])
        axis.autoscale_view()
        top = 1.05 * max(heights.max() for heights, _ in own.histograms)
        for density, colour in own.priors:
            (entries["prior"],) = axis.plot(own.grid, density, color=colour, lw=0.9, ls="--")
            top = max(top, min(1.05 * density.max(), 2 * top))
        axis.set(title=label(name, shown.labels, with_symbol=True), yticks=[], ylim=(0, top))
        axis.spines["left"].set_visible(False)
    figure.supylabel("density, over the parameter's value")
    legend_below(figure, list(entries.values()), list(entries))
    return figure


@styled
def convergence(table: pd.DataFrame, wanted_ess: float) -> Figure:
    """From a fit's diagnostics."""
    time = times(table.index)
    figure, axes = panels(2, (4.2, 1.8))
    titles = ("lowest effective sample size", "highest R-hat")
    limits = (wanted_ess, R_HAT_LIMIT)
    short = ~table["converged"].to_numpy()
    for axis, column, title, limit in zip(axes, ("ess_bulk", "r_hat"), titles, limits, strict=True):
        axis.plot(time, table[column], ".-", color=COLOURS[0], lw=0.8, ms=3)
        axis.plot(time[short], table[column][short], ".", color=COLOURS[1], ms=5)
        axis.axhline(limit, color="0.4", lw=0.7, ls="--")
        axis.set(title=f"{title} (dashed: limit)", ylabel="ratio" if column == "r_hat" else "draws")
        date_axis(axis, table.index, 6)
    return figure
