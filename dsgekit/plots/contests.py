"""Figures of a forecast contest."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from dsgekit.analysis.responses import Names, chosen
from dsgekit.errors import OptionError, require_count, require_known
from dsgekit.plots.layout import (
    date_axis,
    heading,
    in_periods,
    label,
    legend_below,
    palette,
    panels,
    period_name,
    styled,
    times,
    unit_label,
)

# Contests import every estimator, which a process that only draws can do without.
if TYPE_CHECKING:
    from dsgekit.evaluate.contest import Contest


def _at(contest: "Contest", score: str, horizon: int, variables: Names) -> xr.DataArray:
    if horizon not in contest.scores["horizon"].to_numpy().tolist():
        raise OptionError(
            f"The contest has the horizons 1 to {contest.scores.sizes['horizon']}, not {horizon!r}."
        )
    names = chosen(variables, list(contest.outcomes.columns), "variable")
    return contest.scores[score].sel(horizon=horizon, variable=names)


@styled
def pit_histograms(
    contest: "Contest",
    horizon: int = 1,
    *,
    variables: Names = None,
    models: Names = None,
    bins: int = 5,
) -> Figure:
    """Draw where the outcomes fell in the predictive distributions.

    A probability integral transform (PIT) is the predictive probability of a value below the
    outcome. Right densities give flat bars; a U shape means that they were too narrow.

    Parameters
    ----------
    contest : Contest
        The result of `dk.evaluate.compare`.
    horizon : int
        How many periods ahead the forecasts look.
    variables : str or list of str, optional
        Those to draw; by default all that the result has.
    models : str or list of str, optional
        By default all.
    bins : int
        How many bars each model has.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each variable.

    Examples
    --------
    >>> figure = dk.plots.pit_histograms(contest, horizon=1)
    """
    pits, models = _at(contest, "pit", horizon, variables), chosen(models, contest.models, "model")
    bins = require_count(bins, "bins")
    figure, axes = panels(pits.sizes["variable"])
    edges, handles = np.linspace(0, 1, bins + 1), list[Any]()
    width = 0.85 / bins / len(models)
    for axis, name in zip(axes, pits["variable"].to_numpy().tolist(), strict=True):
        handles = []
        for k, (model, colour) in enumerate(zip(models, palette(len(models)), strict=False)):
            counts = np.histogram(pits.sel(model=model, variable=name).dropna("origin"), edges)[0]
            left = edges[:-1] + 0.075 / bins + k * width
            handles.append(
                axis.bar(
                    left, bins * counts / max(counts.sum(), 1), width, align="edge", color=colour
                )
            )
        axis.axhline(1, color="k", lw=0.7, ls="--")
        axis.set(title=label(name, {}), xlim=(0, 1), xticks=edges[:: -(-bins // 5)])
        axis.set(xlabel="PIT (a probability)", ylabel="density")
    ahead = in_periods(horizon, period_name(contest.origins))
    heading(figure, f"Probability integral transforms (PITs), {ahead} ahead", "dashed: uniform")
    legend_below(figure, handles, [label(model, {}) for model in models])
    return figure


@styled
def cumulative_scores(
    contest: "Contest",
    benchmark: str,
    measure: str = "log_score",
    horizon: int = 1,
    *,
    variables: Names = None,
    models: Names = None,
) -> Figure:
    """Draw each model's gain over a benchmark, added up over forecast origins.

    A line rises while its model forecasts better than the benchmark.

    Parameters
    ----------
    contest : Contest
        The result of `dk.evaluate.compare`.
    benchmark : str
        One of the contest's models.
    measure : str
        "log_score", "log_score_kernel", "log_score_normal", "crps", or "rmsfe" for the squared
        errors.
    horizon : int
        How many periods ahead the forecasts look.
    variables : str or list of str, optional
        Those to draw; by default all that the result has.
    models : str or list of str, optional
        By default all.

    Returns
    -------
    matplotlib.figure.Figure
        A panel for each variable.

    Examples
    --------
    >>> figure = dk.plots.cumulative_scores(contest, "AR")
    """
    from dsgekit.evaluate.tables import ABSOLUTE, MEASURES

    require_known([measure], [name for name in MEASURES if name not in ABSOLUTE], "measure")
    require_known([benchmark], contest.models, "model")
    scores = _at(contest, MEASURES[measure], horizon, variables)
    merits = -(scores**2) if measure == "rmsfe" else -scores if measure == "crps" else scores
    gains = merits - merits.sel(model=benchmark)
    others = [model for model in chosen(models, contest.models, "model") if model != benchmark]
    if not others:
        raise OptionError("There is no model to set against the benchmark.")
    figure, axes = panels(gains.sizes["variable"])
    for axis, name in zip(axes, gains["variable"].to_numpy().tolist(), strict=True):
        axis.axhline(0, color="0.6", lw=0.6)
        axis.set_prop_cycle(color=palette(len(others)))
        lines = axis.plot(
            times(contest.origins),
            gains.sel(model=others, variable=name).to_pandas().T.cumsum().to_numpy(),
            lw=1.1,
        )
        unit = {"rmsfe": f"squared units of {name}", "crps": f"units of {name}"}
        date_axis(axis, contest.origins)
        axis.set(title=label(name, {}), xlabel="forecast origin")
        axis.set_ylabel(unit_label(unit.get(measure, "log points")))
    what = {"rmsfe": "squared error", "crps": "CRPS"}.get(measure, measure.replace("_", " "))
    ahead = in_periods(horizon, period_name(contest.origins))
    heading(figure, f"Cumulative gain in {what} over {label(benchmark, {})}, {ahead} ahead")
    legend_below(figure, lines, [label(model, {}) for model in others])
    return figure
