"""Policy outside the usual regime: the weight of determinacy, and spells at a bound."""

from collections.abc import Mapping

from matplotlib.figure import Figure

from dsgekit.errors import OptionError
from dsgekit.fit.fit import Fit
from dsgekit.plots.layout import (
    COLOURS,
    date_axis,
    label,
    legend_below,
    palette,
    panels,
    period_name,
    styled,
    times,
)


@styled
def determinacy(fit: Fit | Mapping[str, Fit]) -> Figure:
    """Draw the posterior's weight on a unique solution through time.

    Parameters
    ----------
    fit : Fit, or a dict of fits
        Of a model that was loaded with `sunspots`. Give several by label to overlay them.

    Returns
    -------
    matplotlib.figure.Figure
        The weights of `fit.determinacy()`, with two Monte Carlo errors either way.

    Examples
    --------
    >>> passive = dk.load_model("new_keynesian", sunspots=True)
    >>> result = dk.estimate(passive, data, dates="1975Q1", draws=100, chains=2, seed=1)
    >>> figure = dk.plots.determinacy(result)
    """
    fits = fit if isinstance(fit, Mapping) else {"": fit}
    if not fits or not all(isinstance(own, Fit) for own in fits.values()):
        raise OptionError("This plot takes a fit with sunspots, or several by label.")
    figure, (axis,) = panels(1, (6.5, 2.6))
    for own, colour in zip(fits.values(), palette(len(fits)), strict=False):
        table = own.determinacy(mcse=True)
        places, weights, margin = times(table.index), table["determinacy"], 2 * table["mcse"]
        axis.plot(places, weights, color=colour, marker="." if len(table) < 80 else None)
        band = (weights - margin).clip(0, 1), (weights + margin).clip(0, 1)
        axis.fill_between(places, *band, color=colour, alpha=0.25, lw=0)
        date_axis(axis, table.index, 8)
    if len(table) == len(fits) == 1:
        axis.set_xticks(places, [str(table.index[0])])
    axis.set(ylim=(-0.03, 1.03), ylabel="posterior weight, from 0 to 1")
    figure.suptitle("Weight of determinacy (shaded: two Monte Carlo errors)")
    if isinstance(fit, Mapping):
        legend_below(figure, list(axis.lines), [label(str(name), {}) for name in fits])
    return figure


@styled
def durations(fit: Fit) -> Figure:
    """Draw for how many periods a constraint was expected to bind, by date.

    Parameters
    ----------
    fit : Fit
        Of a model with a constraint, such as a lower bound on the policy rate.

    Returns
    -------
    matplotlib.figure.Figure
        The table of `fit.durations()` as bars, coloured by where each duration comes from.

    Examples
    --------
    >>> bound = dk.load_model("new_keynesian", defines={"lower_bound": 1})
    >>> result = dk.estimate(bound, data, kernel=None, sampler="mode", seed=1)
    >>> figure = dk.plots.durations(result)
    """
    table = fit.durations()
    places = times(table.index)
    width = 0.9 * (places[-1] - places[0]) / max(len(places) - 1, 1)
    figure, (axis,) = panels(1, (6.5, 2.4))
    kinds = {
        "implied by the model": ~table["given"] & ~table["capped"],
        "capped": table["capped"],
        "given": table["given"],
    }
    bars = {
        name: axis.bar(places[own], table["duration"][own], width, color=colour)
        for (name, own), colour in zip(kinds.items(), COLOURS, strict=False)
        if table["duration"][own].any()
    }
    date_axis(axis, table.index, 8)
    axis.yaxis.get_major_locator().set_params(integer=True)
    axis.set(ylabel=f"{period_name(table.index)}s, from the date on")
    figure.suptitle("Expected duration of the constraint" if bars else "The constraint never binds")
    if bars:
        legend_below(figure, list(bars.values()), list(bars))
    return figure
