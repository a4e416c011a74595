"""Which equations of a hybrid VAR drift."""

import numpy as np
from matplotlib.figure import Figure

from dsgekit.fit.fit import Fit
from dsgekit.plots.layout import COLOURS, label, panels, styled


@styled
def inclusion_probabilities(fit: Fit) -> Figure:
    """Draw the probability that each equation of a hybrid VAR drifts.

    Parameters
    ----------
    fit : Fit
        Of a `dk.var.Hybrid`.

    Returns
    -------
    matplotlib.figure.Figure
        The table of `fit.inclusion()` as bars, with the prior as a dashed line.

    Examples
    --------
    >>> series = data.loc["1990Q1":, ["infl_obs", "r_obs"]]
    >>> hybrid = dk.estimate(dk.var.Hybrid(lags=1), series, draws=100, seed=1)
    >>> figure = dk.plots.inclusion_probabilities(hybrid)
    """
    table = fit.inclusion()
    figure, axes = panels(2, (3.0, 0.4 + 0.22 * len(table)))
    rows, titles = np.arange(len(table)), ("structural coefficients", "impact matrix")
    for axis, part, title, colour in zip(axes, table, titles, COLOURS, strict=False):
        axis.barh(rows, table[part], color=colour)
        axis.axvline(fit.model.inclusion, color="0.4", lw=0.7, ls="--")
        names = [label(name, {}) if axis is axes[0] else "" for name in table.index]
        axis.set(
            title=title, xlim=(0, 1), ylim=(len(rows) - 0.4, -0.6), yticks=rows, yticklabels=names
        )
        axis.set_xlabel("posterior probability")
    figure.suptitle("Probability that an equation drifts (dashed: the prior)")
    return figure
