"""The `forecast` command."""

import math
from typing import Annotated

from typer import Option

import dsgekit as dk
from dsgekit.cli import options as shared
from dsgekit.cli.identification import RunOptions
from dsgekit.cli.output import OutputOptions
from dsgekit.errors import OptionError


def _paths(values: list[str] | None, option: str) -> dict[str, list[float]] | None:
    if len(shared.assignments(values, option)) < len(values or []):
        raise OptionError(f"{option} gives two paths for one name. Join them, as in r=1,1.25.")
    return {
        name: [shared.number(x, option) if x.strip() else math.nan for x in text.split(",")]
        for name, text in shared.assignments(values, option).items()
    } or None


def forecast(
    *,
    run: RunOptions,
    periods: Annotated[int, Option(help="How many periods to forecast.")] = 8,
    origin: Annotated[
        str | None,
        Option(
            help="The last known date. For an earlier one than the sample's last, the model is "
            "estimated again on the data up to it."
        ),
    ] = None,
    condition: Annotated[
        list[str] | None,
        Option(help="NAME=1,1,,1.25: a path to follow; a gap is left free. Repeatable."),
    ] = None,
    using: Annotated[
        list[str] | None,
        Option(help="The shocks that bring the conditions about, with commas. Default: all."),
    ] = None,
    exogenous: Annotated[
        list[str] | None, Option(help="NAME=1,1,1: the future of a VAR's regressor. Repeatable.")
    ] = None,
    nowcast: Annotated[
        bool,
        Option(
            "--nowcast",
            help="Begin with the last dates of the data at which some series are not yet "
            "known. A plot always does.",
        ),
    ] = False,
    variable: shared.Variables = None,
    draws: Annotated[int, Option(help="How many paths to simulate.")] = 2000,
    seed: shared.RunSeed = None,
    workers: shared.LocalWorkerOptions,
    output: OutputOptions,
) -> None:
    """Density forecasts, or their fan charts."""
    fit = run.open()
    result = fit.forecast(
        periods,
        origin=origin,
        conditions=_paths(condition, "--condition"),
        using=shared.listed(using, fit.shocks),
        exogenous=_paths(exogenous, "--exogenous"),
        nowcast=nowcast or output.plot is not None,
        variables=shared.listed(variable, fit.variables),
        draws=draws,
        seed=seed,
        **workers.keywords(),
    )
    table = result.transpose("variable", ...)
    output.present(table, lambda: dk.plots.fan_chart(result, fit.data))
