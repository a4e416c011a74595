"""How well a VAR's shocks are identified, by date."""

import pandas as pd
from matplotlib.figure import Figure

from dsgekit.errors import OptionError
from dsgekit.plots.layout import COLOURS, date_axis, panels, styled, times
from dsgekit.var.identification.proxy import WEAK_F

# Each panel's title, its unit, and the columns that it shows.
_PANELS = {
    "strength of the first stage": ("F statistic", ["F", "robust_F"]),
    "effective observations of the proxy": ("observations", ["observations"]),
    "effective draws": ("draws", ["ess"]),
    "share of rotations that have the signs": ("share, from 0 to 1", ["accepted"]),
    "share of draws that have the shocks": ("share, from 0 to 1", ["identified"]),
}


@styled
def identification(table: pd.DataFrame) -> Figure:
    """From `fit.identification()`."""
    if len(table) < 2:
        raise OptionError("This plot runs through time, so it needs two dates or more.")
    shown = {title: own for title, own in _PANELS.items() if own[1][0] in table}
    figure, axes = panels(len(shown), (3.6, 1.8))
    time = times(table.index)
    for axis, (title, (unit, columns)) in zip(axes, shown.items(), strict=True):
        for column, colour in zip(columns, COLOURS, strict=False):
            axis.plot(time, table[column], color=colour, lw=1.1, label=column.replace("_", " "))
        if "F" in columns:
            axis.axhline(WEAK_F, color="0.4", lw=0.7, ls="--", label="weak below")
            axis.legend()
        axis.set(title=title, ylabel=unit, xlim=time[[0, -1]], ylim=(0, 1.05 * axis.get_ylim()[1]))
        date_axis(axis, table.index, 6)
    return figure
