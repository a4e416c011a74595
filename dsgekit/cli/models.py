"""Commands on a model file."""

import sys
from typing import Annotated

from typer import Option

import dsgekit as dk
from dsgekit.cli import options as shared


def open_model(name: str) -> "dk.Model":
    model = dk.load_model(name)
    for note in model.notes:
        print(f"Note: {note}", file=sys.stderr)
    return model


def solve(
    model: shared.ModelName,
    values: Annotated[
        list[str] | None, Option("--set", help="NAME=VALUE: override a parameter. Repeatable.")
    ] = None,
    shock: Annotated[
        list[str] | None, Option("--shock", help="Give the responses to these shocks.")
    ] = None,
    variable: shared.Variables = None,
    periods: shared.Periods = 20,
    size: shared.Size = "sd",
    cumulative: shared.Cumulative = False,
    out: shared.TableFile = None,
    plot: shared.PlotFile = None,
) -> None:
    """Solve a model, and give its steady state or its responses to a shock."""
    loaded = open_model(model)
    texts = shared.assignments(values, "--set")
    solution = loaded.solve({name: shared.number(text, name) for name, text in texts.items()})
    print(f"{loaded.name} has a unique stable solution.", file=sys.stderr)
    if not shock and not plot:
        shared.show(solution.steady_state.rename_axis("variable"), out)
        return
    responses = solution.irf(
        periods,
        shared.shock_size(size),
        shocks=shared.listed(shock),
        variables=shared.listed(variable) or loaded.observables or None,
        cumulative=cumulative,
    )
    if plot:
        shared.save_plot(dk.plots.response_bands(responses), plot)
    if out or not plot:
        shared.show(responses.to_series().unstack("variable", sort=False), out)
