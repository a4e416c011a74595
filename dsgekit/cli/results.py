"""Commands on a run folder."""

import sys
import warnings
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

import dsgekit as dk
from dsgekit.cli import options as shared
from dsgekit.cli.estimating import FIXED_RUN


def _open(run: Path) -> "dk.Fit":
    fit = dk.open_run(run)
    for message in fit._estimates.cautions():
        warnings.warn(message, dk.DsgekitWarning, stacklevel=1)
    return fit


def summary(
    run: shared.RunPath,
    dates: shared.Dates = None,
    parameter: Annotated[
        list[str] | None, Option("--parameter", help="Names, with commas. Default: all.")
    ] = None,
    table: Annotated[
        Literal["parameters", "diagnostics", "modes"], Option(help="Which table to give.")
    ] = "parameters",
    out: shared.TableFile = None,
    plot: shared.PlotFile = None,
) -> None:
    """Posterior means, quantiles and convergence by date, or a plot of the parameters' paths."""
    fit = _open(run)
    names = fit._estimates.named(shared.listed(parameter)) if parameter else None
    print(fit, file=sys.stderr)
    if plot:
        has_fixed = any((run / FIXED_RUN).glob("dates/*.nc"))
        fixed = dk.open_run(run / FIXED_RUN) if has_fixed else None
        shared.save_plot(dk.plots.parameter_paths(fit, fixed, parameters=names), plot)
    if out or not plot:
        frame = {"parameters": fit.summary, "diagnostics": fit.diagnostics, "modes": fit.modes}[
            table
        ]()
        frame = frame[
            frame.index.get_level_values("date").isin(fit._estimates.chosen(shared.listed(dates)))
        ]
        if names and table == "parameters":
            frame = frame[frame.index.get_level_values("parameter").isin(names)]
        elif names and table == "modes":
            frame = frame[[*frame.columns[:4], *(f"mean_{name}" for name in names)]]
        shared.show(frame, out)


def irf(
    run: shared.RunPath,
    shock: shared.Shocks = None,
    variable: shared.Variables = None,
    dates: shared.Dates = None,
    periods: shared.Periods = 20,
    size: shared.Size = "sd",
    cumulative: shared.Cumulative = False,
    log: shared.Log = False,
    draws: shared.Draws = 1000,
    out: shared.TableFile = None,
    plot: shared.PlotFile = None,
    kind: Annotated[
        Literal["surface", "heatmap", "bands"] | None,
        Option(help="Of the plot. Default: bands for up to five dates, else a surface."),
    ] = None,
) -> None:
    """Impulse responses by date, with posterior quantiles."""
    fit = _open(run)
    responses = fit.irf(
        periods,
        shared.shock_size(size),
        shocks=shared.listed(shock),
        variables=shared.listed(variable) or fit._estimates.observables,
        cumulative=cumulative,
        log=log,
        dates=shared.listed(dates),
        draws=draws,
    )
    if plot:
        few = responses.sizes["date"] <= 5
        if kind == "bands" or (kind is None and few):
            figure = dk.plots.response_bands(
                responses, dates=responses.indexes["date"] if dates else None
            )
        else:
            figure = (
                dk.plots.response_heatmap if kind == "heatmap" else dk.plots.response_surface
            )(responses)
        shared.save_plot(figure, plot)
    if out or not plot:
        shared.show(responses, out)


def fevd(
    run: shared.RunPath,
    variable: shared.Variables = None,
    dates: shared.Dates = None,
    horizon: Annotated[
        list[str] | None,
        Option("--horizon", help="With commas; 1 is the impact, inf is unconditional."),
    ] = None,
    draws: shared.Draws = 1000,
    out: shared.TableFile = None,
    plot: shared.PlotFile = None,
) -> None:
    """Posterior mean shares of forecast-error variance by date, in percent.

    A plot shows the longest horizon.
    """
    from dsgekit.analysis.variance import HORIZONS

    fit = _open(run)
    shares = fit.fevd(
        [shared.number(text, "--horizon") for text in shared.listed(horizon) or []] or HORIZONS,
        variables=shared.listed(variable) or fit._estimates.observables,
        dates=shared.listed(dates),
        quantiles=None,
        draws=draws,
    )
    if plot:
        shared.save_plot(dk.plots.variance_shares(shares), plot)
    if out or not plot:
        shared.show(shares.to_series().unstack("shock", sort=False), out)
