"""Commands that set a run against its data: forecast, history and report."""

import math
import sys
from pathlib import Path
from typing import Annotated, Literal

from typer import Option

import dsgekit as dk
from dsgekit.cli import options as shared
from dsgekit.cli.results import open_fixed, open_identified
from dsgekit.errors import OptionError


def _paths(values: list[str] | None, option: str) -> dict[str, list[float]] | None:
    if len(shared.assignments(values, option)) < len(values or []):
        raise OptionError(f"{option} gives two paths for one name. Join them, as in r=1,1.25.")
    return {
        name: [shared.number(x, option) if x.strip() else math.nan for x in text.split(",")]
        for name, text in shared.assignments(values, option).items()
    } or None


def forecast(
    run: shared.RunPath,
    periods: Annotated[int, Option(help="How far ahead.")] = 8,
    origin: Annotated[
        str | None, Option(help="The last known date. An earlier one is estimated again.")
    ] = None,
    condition: Annotated[
        list[str] | None,
        Option(help="NAME=1,1,,1.25: a path to follow; a gap is left free. Repeatable."),
    ] = None,
    using: Annotated[
        list[str] | None, Option(help="The shocks that meet the conditions. Default: all.")
    ] = None,
    exogenous: Annotated[
        list[str] | None, Option(help="NAME=1,1,1: the future of a VAR's regressor. Repeatable.")
    ] = None,
    identify: shared.Identify = None,
    variable: shared.Variables = None,
    draws: Annotated[int, Option(help="Simulated paths.")] = 2000,
    seed: shared.RunSeed = None,
    workers: shared.WorkerCount = None,
    quiet: shared.Quiet = False,
    out: shared.TableFile = None,
    plot: shared.PlotFile = None,
) -> None:
    """Density forecasts, or their fan charts."""
    fit = open_identified(run, identify)
    result = fit.forecast(
        periods,
        origin=origin,
        conditions=_paths(condition, "--condition"),
        using=shared.listed(using),
        exogenous=_paths(exogenous, "--exogenous"),
        variables=shared.listed(variable),
        draws=draws,
        seed=seed,
        workers=workers,
        progress=not quiet,
    )
    table = result.transpose("variable", ...)
    shared.present(table, out, lambda: dk.plots.fan_chart(result, fit.data), plot)


def history(
    run: shared.RunPath,
    table: Annotated[
        Literal["decomposition", "states", "shocks"], Option(help="Which to give.")
    ] = "decomposition",
    at: Annotated[
        str | None, Option(help="Use this date's parameters throughout. Default: each date's own.")
    ] = None,
    variable: shared.Variables = None,
    identify: shared.Identify = None,
    group: Annotated[
        list[str] | None, Option(help="NAME=SHOCK,SHOCK: add these shocks up. Repeatable.")
    ] = None,
    draws: shared.Draws = 200,
    seed: shared.RunSeed = None,
    out: shared.TableFile = None,
    plot: shared.PlotFile = None,
) -> None:
    """The historical decomposition, or the smoothed variables or shocks."""
    fit, names = open_identified(run, identify), shared.listed(variable)
    if table != "decomposition":
        if group:
            raise OptionError("--group applies only to the decomposition.")
        names = names or list(fit.observables)
        smoothed = fit.smooth(at=at, variables=names, draws=draws, seed=seed)[table]
        shared.present(smoothed, out, lambda: dk.plots.paths(smoothed), plot)
        return
    groups = {n: shared.listed([own]) for n, own in shared.assignments(group, "--group").items()}
    parts = fit.historical_decomposition(at=at, variables=names, groups=groups, draws=draws)
    frame = parts.to_series().unstack("shock", sort=False)
    shared.present(frame, out, lambda: dk.plots.historical_decomposition(parts), plot)


def report(
    run: shared.RunPath,
    out: Annotated[Path | None, Option(help="The page. Default: RUN/report.html.")] = None,
    variable: shared.Variables = None,
    shock: shared.Shocks = None,
    identify: shared.Identify = None,
    draws: shared.Draws = 300,
    workers: shared.WorkerCount = None,
    quiet: shared.Quiet = False,
) -> None:
    """One HTML page with everything about a run. It needs no network."""
    out = out or run / "report.html"
    dk.save_report(
        open_identified(run, identify),
        out,
        open_fixed(run),
        variables=shared.listed(variable),
        shocks=shared.listed(shock),
        draws=draws,
        workers=workers,
        progress=not quiet,
    )
    print(f"Saved {out}", file=sys.stderr)
