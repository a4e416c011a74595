"""Commands on a model file."""

import sys
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

import dsgekit as dk
from dsgekit.cli import options as shared
from dsgekit.cli.data import ModelDataOptions
from dsgekit.cli.output import OutputOptions, show


@dataclass(frozen=True)
class ModelOptions:
    model: Annotated[str, Argument(help="A .mod file, or the name of a bundled model.")]
    define: Annotated[
        list[str] | None,
        Option("--define", "-D", help="NAME=VALUE: set a macro variable. Repeatable."),
    ] = None
    values: Annotated[
        list[str] | None,
        Option(
            "--set",
            help="NAME=VALUE: fix a parameter, or a MATLAB variable that a calling script would "
            "set. Repeatable.",
        ),
    ] = None
    sunspots: Annotated[
        bool, Option("--sunspots", help="Also solve the model where it is indeterminate.")
    ] = False
    sunspot_variable: Annotated[
        str | None, Option(help="Whose forecast error the sunspot is. Implies --sunspots.")
    ] = None

    def parameters(self) -> dict[str, float]:
        texts = shared.assignments(self.values, "--set")
        return {name: shared.number(text, name) for name, text in texts.items()}

    def load(self) -> "dk.Model":
        from dsgekit.dsge.language.macros import macro_value

        texts = shared.assignments(self.define, "--define")
        macros = {name: macro_value(text) for name, text in texts.items()}
        model = dk.load_model(
            self.model,
            defines=macros,
            parameters=self.parameters(),
            sunspots=self.sunspot_variable or self.sunspots,
        )
        for note in model.notes:
            print(f"Note: {note}", file=sys.stderr)
        return model


@dataclass(frozen=True)
class SolveOptions(ModelOptions):
    values: Annotated[
        list[str] | None, Option("--set", help="NAME=VALUE: override a parameter. Repeatable.")
    ] = None


def solve(
    *,
    model: SolveOptions,
    shock: Annotated[
        list[str] | None, Option("--shock", help="Give the responses to these shocks.")
    ] = None,
    variable: shared.Variables = None,
    response: shared.ResponseOptions,
    output: OutputOptions,
) -> None:
    """Solve a model, and give its steady state or its responses to a shock."""
    try:
        loaded = replace(model, values=None).load()
        solution = loaded.solve(model.parameters())
    except dk.DsgekitError:
        if not model.values:
            raise
        # The file may need the values from its first line, as it would from a calling script.
        loaded = model.load()
        solution = loaded.solve()
    kind = "a unique stable solution" if solution.determinate else "many stable solutions"
    print(f"{loaded.name} has {kind}.", file=sys.stderr)
    if not shock and not output.plot:
        # Newton's method leaves a zero at 1e-170 or so.
        steady = solution.steady_state.mask(solution.steady_state.abs() < 1e-30, 0.0)
        show(steady.rename_axis("variable"), output.out, digits=8)
        return
    responses = solution.irf(
        shocks=shared.listed(shock),
        variables=shared.listed(variable) or loaded.observables or None,
        **response.keywords(),
    )
    table = responses.to_series().unstack("variable", sort=False)
    output.present(table, lambda: dk.plots.response_bands(responses))


def simulate(
    model: ModelOptions,
    periods: Annotated[
        int | None, Option(help="How many periods. Default: as many as --paths has rows.")
    ] = None,
    paths: Annotated[
        str | None, Option(help="A data file with a column for each drifting parameter.")
    ] = None,
    start: Annotated[str | None, Option(help="The first date. Default: 2000Q1.")] = None,
    variable: shared.Variables = None,
    seed: Annotated[
        int | None, Option(help="For the random numbers. Default: a fresh one.")
    ] = None,
    out: shared.TableFile = None,
) -> None:
    """Simulate data, at the calibration or along paths of the parameters."""
    from dsgekit.analysis.responses import chosen

    loaded = model.load()
    frame = loaded.simulate(periods, dk.load_data(paths) if paths else None, start=start, seed=seed)
    names = shared.listed(variable) or loaded.observables or None
    show(frame[chosen(names, list(frame.columns), "variable")], out)


def check(model: ModelOptions, data: ModelDataOptions) -> None:
    """Look for mistakes in a model, its priors and its data, before estimating it."""
    from dsgekit.dsge.estimator.check_model import check_model

    loaded = model.load()
    frame = data.load(loaded) if data.given else None
    for paragraph in check_model(loaded, frame):
        print(paragraph, flush=True)


def compare(
    models: Annotated[Path, Argument(help="A folder of .mod files, at any depth.")],
    references: Annotated[Path, Argument(help="A folder of .json references.")],
) -> None:
    """Compare solutions or log posteriors with another program's. Fails unless all match."""
    from dsgekit.dsge.model.comparison import compare_folders

    verdicts = Counter[str]()
    for outcome in compare_folders(models, references):
        print(f"{outcome.verdict:8} {outcome.reference}: {outcome.detail}", flush=True)
        verdicts[outcome.verdict] += 1
    print(f"{verdicts['matches']} of {verdicts.total()} match.")
    if verdicts["matches"] < verdicts.total():
        raise Exit(1)
