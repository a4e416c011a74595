"""Parameter paths."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from dsgekit.analysis.responses import Names
from dsgekit.errors import OptionError
from dsgekit.estimation.estimates import Estimates
from dsgekit.estimation.messages import HIGH_CHANCE
from dsgekit.fit.fit import Fit, estimates_of
from dsgekit.fit.without_drift import WithoutDrift, require_simulations_of
from dsgekit.numerics.jit import Floats
from dsgekit.plots.layout import (
    COLOURS,
    Labels,
    date_axis,
    label,
    legend_below,
    panels,
    styled,
    times,
)
from dsgekit.plots.overlays import (
    RANGE_LEVELS,
    RANGE_STYLE,
    by_label,
    range_in_words,
    require_one_axis,
)
from dsgekit.var.estimates import VarEstimates

Fits = Fit | Sequence[Fit] | Mapping[Any, Fit]

_PRIOR_LEVELS = np.array([0.16, 0.5, 0.84])
# A posterior is hardly more than its prior if its 68% band keeps this share of the prior's, and
# its median lies within so many of the prior's half-bands from the prior's median.
_WIDTH_KEPT, _MOST_SHIFT = 0.85, 0.3
_FOOT = 0.035  # the height of a row of marks, as a share of the panel's
# A further mode is drawn if it has this share of the weight, and in some parameter lies so many
# posterior standard deviations from the heaviest.
_HEAVY_SHARE, _DISTINCT_GAP = 0.02, 1.5
_MODE_AREA = 30  # of the dot of a mode with all the weight, in square points
_MODE_KEYS = (0.1, 0.4)
_MODE_COLOUR = "#6A3D9A"


def _like_prior(
    estimates: Estimates, posteriors: dict[str, Floats]
) -> dict[str, NDArray[np.bool_]]:
    """By date, from the posteriors' quantiles at `_PRIOR_LEVELS`."""
    priors, found = [estimates.priors(date) for date in estimates.chosen()], {}
    for name, (low, median, high) in posteriors.items():
        if all(name in own for own in priors):
            laws = [own[name] for own in priors]
            quantiles = {law: law.quantile(_PRIOR_LEVELS) for law in set(laws)}
            start, centre, end = np.transpose([quantiles[law] for law in laws])
            wide = high - low > _WIDTH_KEPT * (end - start)
            found[name] = wide & (np.abs(median - centre) < _MOST_SHIFT * (end - start) / 2)
    return found


def _further_modes(table: pd.DataFrame, posteriors: dict[str, Floats]) -> dict[str, Floats]:
    """For each parameter: times, means and shares of the modes that it tells from the heaviest."""
    heaviest = table.xs(0, level="mode")
    further = table[(table["share"] >= _HEAVY_SHARE) & (table["gap"] >= _DISTINCT_GAP)]
    places = heaviest.index.get_indexer(further.index.get_level_values("date"))
    time, found = times(heaviest.index)[places], {}
    for name, (low, _, high) in posteriors.items():
        means = further[f"mean_{name}"].to_numpy()
        distances = np.abs(means - heaviest[f"mean_{name}"].to_numpy()[places])
        apart = distances > np.nan_to_num(high - low)[places] / 2
        found[name] = np.array([time, means, further["share"]])[:, apart]
    return found


class _Paths(NamedTuple):
    """One fit's part of the figure."""

    dates: pd.Index
    bands: dict[str, Floats]  # by (level, date)
    like_prior: dict[str, NDArray[np.bool_]]
    short: NDArray[np.bool_]
    unseen: NDArray[np.bool_] | None
    modes: dict[str, Floats]
    drifts: bool


def _paths(estimates: Estimates, names: Sequence[str], band: float, modes: bool) -> _Paths:
    """For those of the names that the fit has."""
    wanted = set(names)
    rows = {name: k for k, name in enumerate(estimates.parameters) if name in wanted}
    levels = np.array([0.5 - band / 2, 0.5, 0.5 + band / 2, *_PRIOR_LEVELS])
    columns = np.array(list(rows.values()), int)
    values = np.stack([estimates.quantiles(d, levels, columns) for d in estimates.chosen()], -1)
    bands, usual = (dict(zip(rows, part, strict=True)) for part in np.split(values, 2, axis=1))
    further, unseen = {}, None
    if isinstance(estimates, VarEstimates):
        short = ~estimates.converged()
    else:
        checks = estimates.diagnostics()
        short, unseen = (
            ~checks["converged"].to_numpy(),
            checks["unseen_mode"].to_numpy() > HIGH_CHANCE,
        )
        further = _further_modes(estimates.modes(), usual) if modes else {}
    like_prior = _like_prior(estimates, usual)
    return _Paths(estimates.dates, bands, like_prior, short, unseen, further, estimates.drifts)


class _NoDrift(NamedTuple):
    dates: pd.Index
    ranges: dict[str, Floats]  # by (edge, date)
    p_values: dict[str, str]
    words: str


def _no_drift(simulated: WithoutDrift, names: Sequence[str]) -> _NoDrift | None:
    """For those of the names that were tested."""
    if not (tested := [name for name in names if name in simulated.table.index]):
        return None
    edges = simulated.summary(RANGE_LEVELS, parameters=tested)[["q05", "q95"]].to_numpy()
    ranges = edges.reshape(-1, len(tested), 2).transpose(1, 2, 0)
    p_values = {
        name: f"p = {row['p_value']:.3g}, adjusted {row['p_adjusted']:.3g}"
        for name, row in simulated.table.loc[tested].iterrows()
    }
    words = range_in_words(simulated.drifting_shocks)
    return _NoDrift(simulated.dates, dict(zip(tested, ranges, strict=True)), p_values, words)


def _named(every: Sequence[Estimates], parameters: Names) -> list[str]:
    """A name needs to be known to only one of the fits."""
    if parameters is None or len(every) == 1:
        return list(dict.fromkeys(name for own in every for name in own.named(parameters)))
    listed = isinstance(parameters, Sequence) and not isinstance(parameters, str) and parameters
    names: list[str] = []
    for asked in parameters if listed else [parameters]:
        found: list[str] = []
        for own in every:
            with suppress(OptionError):
                found += own.named(asked)
        names += found or every[0].named(asked)
    return list(dict.fromkeys(names))


@dataclass(frozen=True)
class ParameterPaths:
    """All that the figure shows, so that a process without the fits can draw it."""

    band: float
    names: list[str]
    fits: dict[str, _Paths]
    fixed: _Paths | None
    no_drift: _NoDrift | None
    labels: Labels

    @classmethod
    def of(
        cls,
        fit: Fits,
        fixed: Fit | None,
        parameters: Names,
        band: float = 0.68,
        without_drift: WithoutDrift | None = None,
        modes: bool = True,
    ) -> Self:
        if not 0 < band < 1:
            raise OptionError(f"band must be a probability such as 0.68, not {band!r}.")
        fits = by_label(fit)
        if not all(isinstance(own, Fit) for own in [*fits.values(), *filter(None, [fixed])]):
            raise OptionError("This plot takes a fit, or a list or dictionary of fits.")
        if fixed is not None and len(fixed.dates) != 1:
            labelled = isinstance(fit, Mapping)
            others = [*fits.values(), fixed]
            fits = fits | {"second argument": fixed} if labelled else by_label(others)
            if len(fits) < len(others) or len(fits) > len(COLOURS):
                raise OptionError("Give all the drifting fits in the first argument.")
            fixed = None
        every = {name: estimates_of(own) for name, own in fits.items()}
        first, *_ = listed = list(every.values())
        require_one_axis([own.dates for own in listed])
        names, no_drift = _named(listed, parameters), None
        if without_drift is not None:
            require_simulations_of(first, without_drift)
            no_drift = _no_drift(without_drift, names)
        return cls(
            band,
            names,
            {name: _paths(own, names, band, modes) for name, own in every.items()},
            None if fixed is None else _paths(estimates_of(fixed), names, band, False),
            no_drift,
            {name: text for own in reversed(listed) for name, text in own.labels.items()},
        )


def parameter_paths(
    fit: Fits,
    fixed: Fit | None = None,
    *,
    parameters: Sequence[str] | str | None = None,
    band: float = 0.68,
    without_drift: WithoutDrift | None = None,
    modes: bool = True,
) -> Figure:
    """Draw the parameters' posterior medians and bands through time.

    Along the foot of each panel are marked the dates whose chains have not converged, those at
    which the search may have missed a heavy mode, and those at which the posterior is hardly more
    than the prior.

    Parameters
    ----------
    fit : Fit, or a list or dict of fits
        Up to eight are overlaid. They may differ in dates and parameters.
    fixed : Fit, optional
        One with fixed parameters, which is drawn as a dashed line in a band.
    parameters : str or list of str, optional
        By default all that were estimated.
    band : float
        The probability of the bands.
    without_drift : WithoutDrift, optional
        The result of `fit.without_drift()`, for the first fit. Its 90% range is drawn behind the
        paths, and each panel gets its parameter's p-values.
    modes : bool
        Where a date's posterior has a further mode with 2% of the weight or more, put a dot at that
        mode's mean, in the panels that tell it from the heaviest. The dot's area is in proportion
        to the weight.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each parameter.

    Examples
    --------
    >>> figure = dk.plots.parameter_paths(fit, fixed, parameters=["r_pi", "sd_eta_r"])
    """
    shown = ParameterPaths.of(fit, fixed, parameters, band, without_drift, modes)
    return draw_parameter_paths(shown)


def _draw_constant(axis: Any, values: Floats, colour: str) -> Any:
    low, median, high = values[:, 0]
    axis.axhspan(low, high, color=colour, alpha=0.13, lw=0)
    return axis.axhline(median, color=colour, lw=0.9, ls="--")


def _draw_fits(axis: Any, shown: ParameterPaths, name: str) -> dict[str, Any]:
    """Gives the legend's entries, as do the next three."""
    entries, several, band = {}, len(shown.fits) > 1, f"{shown.band:.0%} band"
    for (words, own), colour in zip(shown.fits.items(), COLOURS, strict=False):
        if name not in own.bands:
            continue
        time, (low, median, high) = times(own.dates), own.bands[name]
        if several and not own.drifts:
            entries[words] = _draw_constant(axis, own.bands[name], colour)
        elif len(time) > 1:
            alpha = 0.17 if several else 0.25
            area = axis.fill_between(time, low, high, color=colour, alpha=alpha, lw=0, zorder=2)
            (line,) = axis.plot(time, median, color=colour, lw=1.2, zorder=3)
            entries |= {words: (area, line)} if words else {band: area, "posterior median": line}
        else:
            bar = axis.errorbar(time, median, [median - low, high - median], fmt="o", color=colour)
            entries[words or f"median, {band}"] = bar
    return entries


def _draw_benchmarks(axis: Any, shown: ParameterPaths, name: str) -> dict[str, Any]:
    entries, several = {}, len(shown.fits) > 1
    if shown.fixed and name in shown.fixed.bands:
        colour = (*COLOURS, "k")[len(shown.fits)]
        entries["fixed parameters"] = _draw_constant(axis, shown.fixed.bands[name], colour)
    if (null := shown.no_drift) and name in null.ranges:
        time, words = times(null.dates), null.words + f" ({next(iter(shown.fits))})" * several
        if len(time) > 1:
            entries[words] = axis.fill_between(time, *null.ranges[name], **RANGE_STYLE)
        else:
            entries[words] = axis.axhspan(*null.ranges[name][:, 0], **RANGE_STYLE)
        axis.text(0.03, 0.99, null.p_values[name], size=7, va="top", transform=axis.transAxes)
    return entries


def _draw_modes(axis: Any, shown: ParameterPaths, name: str) -> dict[str, Any]:
    """A dot at each further mode's mean, with an area in proportion to its weight."""
    entries = {}
    for own, colour in zip(shown.fits.values(), COLOURS, strict=False):
        if name in own.modes and own.modes[name].size and (own.drifts or len(shown.fits) == 1):
            (time, means, shares), alone = own.modes[name], len(shown.fits) == 1
            style: Any = {"color": _MODE_COLOUR if alone else colour, "alpha": 0.55}
            axis.scatter(time, means, _MODE_AREA * shares, lw=0, zorder=2.5, label="modes", **style)
            for share in _MODE_KEYS:
                size = (_MODE_AREA * share) ** 0.5
                key = Line2D([], [], ls="", marker="o", ms=size, mew=0, **style)
                entries[f"further mode, weight {share:.0%}"] = key
    return entries


def _draw_marks(axis: Any, shown: ParameterPaths, name: str) -> dict[str, Any]:
    """Each kind of mark of each fit has a row of its own."""
    entries: dict[str, Any] = {}
    height, foot = 0.03, axis.get_xaxis_transform()
    for own, colour in zip(shown.fits.values(), COLOURS, strict=False):
        kinds = [
            ("chains too short", own.short, "^", 2.5, "#C1121F"),
            ("a heavy mode may be unseen", own.unseen, "x", 3, "0.4"),
            ("hardly more than the prior", own.like_prior.get(name), "s", 2, COLOURS[3]),
        ]
        for words, marked, marker, size, usual in kinds if name in own.bands else []:
            if marked is not None and marked.any():
                time = times(own.dates)[marked]
                style = {"ms": size, "color": colour if len(shown.fits) > 1 else usual}
                (marks,) = axis.plot(
                    time, np.full(len(time), height), marker, transform=foot, label=words, **style
                )
                entries.setdefault(words, marks)
                height += _FOOT
    return entries


@styled
def draw_parameter_paths(shown: ParameterPaths) -> Figure:
    fits, labels = list(shown.fits.values()), shown.labels
    dated = [own for own in fits if own.drifts] or fits[:1]
    time = np.concatenate([times(own.dates) for own in dated])
    figure, axes = panels(len(shown.names), (2.2, 1.75))
    layers = (_draw_fits, _draw_benchmarks, _draw_modes, _draw_marks)
    entries: list[dict[str, Any]] = [{} for _ in layers]
    for axis, name in zip(axes, shown.names, strict=True):
        for own, draw in zip(entries, layers, strict=True):
            own |= draw(axis, shown, name) | own
        if shown.no_drift:
            axis.margins(y=0.14)  # room for the p-values
        title = label(name, labels, with_symbol=True)
        axis.set_title(title if name in labels else re.sub("([:;]) ", r"\1\n", title))
        if np.ptp(time):
            axis.set_xlim(time.min(), time.max())
            date_axis(axis, dated[0].dates, 3)
        else:
            date = str(dated[0].dates[0]) if dated[0].drifts else "whole sample"
            axis.set_xticks(time[:1], [date])
    names, handles = zip(*(entry for own in entries for entry in own.items()), strict=True)
    heading = f"medians and {shown.band:.0%} bands" if any(shown.fits) else None
    figure.supylabel("value of the parameter")
    legend_below(figure, handles, names, heading)
    return figure
