"""The `history` command."""

from typing import Annotated, Literal

from typer import Option

import dsgekit as dk
from dsgekit.cli import options as shared
from dsgekit.cli.identification import RunOptions
from dsgekit.cli.output import OutputOptions
from dsgekit.errors import OptionError


def history(
    *,
    run: RunOptions,
    table: Annotated[
        Literal["decomposition", "states", "shocks"],
        Option(
            help="The shocks' contributions to each variable, the smoothed variables (states), "
            "or the smoothed shocks."
        ),
    ] = "decomposition",
    at: Annotated[
        str | None, Option(help="Use this date's parameters throughout. Default: each date's own.")
    ] = None,
    variable: shared.Variables = None,
    group: Annotated[
        list[str] | None, Option(help="NAME=SHOCK,SHOCK: add these shocks up. Repeatable.")
    ] = None,
    draws: shared.Draws = 200,
    seed: shared.RunSeed = None,
    output: OutputOptions,
) -> None:
    """The historical decomposition, or the smoothed variables or shocks."""
    fit = run.open()
    names = shared.listed(variable, fit.variables)
    if table != "decomposition":
        if group:
            raise OptionError("--group applies only to the decomposition.")
        names = names or list(fit.observables)
        smoothed = fit.smooth(at=at, variables=names, draws=draws, seed=seed)[table]
        output.present(smoothed, lambda: dk.plots.paths(smoothed))
        return
    groups = {
        n: shared.listed([own], fit.shocks)
        for n, own in shared.assignments(group, "--group").items()
    }
    parts = fit.historical_decomposition(at=at, variables=names, groups=groups, draws=draws)
    frame = parts.to_series().unstack("shock", sort=False)
    output.present(frame, lambda: dk.plots.historical_decomposition(parts))
