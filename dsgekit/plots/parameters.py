"""Parameter paths."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import NDArray

from dsgekit.analysis.responses import Names
from dsgekit.errors import OptionError
from dsgekit.fit.fit import Fit, estimates_of
from dsgekit.numerics.jit import Floats
from dsgekit.plots.layout import COLOURS, Labels, date_axis, label, panels, styled, times


def _bands(fit: Fit, names: Sequence[str], levels: Floats) -> dict[str, Floats]:
    """By (level, date), for those of the names that the fit has."""
    estimates = estimates_of(fit)
    rows = {name: k for k, name in enumerate(estimates.parameters) if name in names}
    values = [
        estimates.quantiles(date, levels, np.array(list(rows.values()), int))
        for date in estimates.chosen()
    ]
    return dict(zip(rows, np.stack(values, axis=-1), strict=True))


@dataclass(frozen=True)
class ParameterPaths:
    """All that the figure shows, so that a process without the fit can draw it."""

    band: float
    paths: dict[str, Floats]
    constant: dict[str, Floats]
    dates: pd.Index
    short: NDArray[np.bool_]
    labels: Labels
    drifts: bool

    @classmethod
    def of(cls, fit: Fit, fixed: Fit | None, parameters: Names, band: float = 0.68) -> Self:
        if not 0 < band < 1:
            raise OptionError(f"band must be a probability such as 0.68, not {band!r}.")
        if fixed is not None and len(fixed.dates) != 1:
            raise OptionError("`fixed` must be a fit with fixed parameters (kernel=None).")
        levels = np.array([0.5 - band / 2, 0.5, 0.5 + band / 2])
        estimates = estimates_of(fit)
        names = estimates.named(parameters)
        found = _bands(fit, names, levels)
        paths = {name: found[name] for name in names}
        constant = {} if fixed is None else _bands(fixed, names, levels)
        short = ~estimates.converged()
        return cls(band, paths, constant, fit.dates, short, estimates.labels, estimates.drifts)


def parameter_paths(
    fit: Fit,
    fixed: Fit | None = None,
    *,
    parameters: Sequence[str] | str | None = None,
    band: float = 0.68,
) -> Figure:
    """Posterior medians and bands through time, over those of a fixed-parameter fit.

    Dates whose chains have not converged are marked along the foot of each panel.
    """
    return draw_parameter_paths(ParameterPaths.of(fit, fixed, parameters, band))


@styled
def draw_parameter_paths(shown: ParameterPaths) -> Figure:
    band, constant, short, labels = shown.band, shown.constant, shown.short, shown.labels
    time = times(shown.dates)
    figure, axes = panels(len(shown.paths), (2.2, 1.75))
    for axis, (name, (low, median, high)) in zip(axes, shown.paths.items(), strict=True):
        if len(time) > 1:
            axis.fill_between(
                time,
                low,
                high,
                color=COLOURS[0],
                alpha=0.25,
                lw=0,
                label=f"{band:.0%} band",
                zorder=2,
            )
            axis.plot(time, median, color=COLOURS[0], lw=1.2, label="median", zorder=3)
            axis.margins(x=0)
        else:
            axis.errorbar(
                time,
                median,
                [median - low, high - median],
                fmt="o",
                label=f"median, {band:.0%} band",
            )
        if name in constant:
            low, median, high = constant[name][:, 0]
            axis.axhspan(low, high, color=COLOURS[1], alpha=0.13, lw=0)
            axis.axhline(median, color=COLOURS[1], lw=0.9, ls="--", label="fixed parameters")
        if short.any():
            foot = axis.get_xaxis_transform()
            axis.plot(
                time[short],
                np.full(short.sum(), 0.03),
                "k|",
                ms=4,
                transform=foot,
                label="chains too short",
            )
        title = label(name, labels, with_symbol=True)
        axis.set_title(title if name in labels else re.sub("([:;]) ", r"\1\n", title))
        if len(time) > 1:
            date_axis(axis, shown.dates, 3)
        else:
            axis.set_xticks(time, [str(shown.dates[0]) if shown.drifts else "whole sample"])
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure
