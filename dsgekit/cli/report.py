"""The `report` command."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

import dsgekit as dk
from dsgekit.cli import options as shared
from dsgekit.cli.identification import RunOptions
from dsgekit.cli.overlays import WithoutDriftOptions
from dsgekit.cli.runs import open_fixed


def report(
    *,
    run: RunOptions,
    out: Annotated[Path | None, Option(help="The file to write. Default: RUN/report.html.")] = None,
    variable: shared.Variables = None,
    shock: shared.Shocks = None,
    draws: shared.Draws = 300,
    no_drift: WithoutDriftOptions,
    workers: shared.LocalWorkerOptions,
) -> None:
    """Write one HTML file with everything about a run, to send to others.

    It needs no network and no other file. To the page RUN/index.html it adds priors against
    posteriors, responses with a slider for the date, the historical decomposition and forecasts.
    """
    out, fit = out or run.run / "report.html", run.open()
    dk.save_report(
        fit,
        out,
        open_fixed(run.run),
        variables=shared.listed(variable, fit.variables),
        shocks=shared.listed(shock, fit.shocks),
        draws=draws,
        without_drift=no_drift.simulate(fit, workers),
        **workers.keywords(),
    )
    print(f"Saved {out}", file=sys.stderr)
