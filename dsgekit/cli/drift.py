"""Commands that ask whether the drift is real."""

from typing import Annotated, Any, Literal

from typer import Argument, Option

import dsgekit as dk
from dsgekit.cli import options as shared
from dsgekit.cli.identification import RunOptions
from dsgekit.cli.output import show
from dsgekit.cli.runs import RunPath
from dsgekit.errors import OptionError


def change(
    run: RunOptions,
    first: Annotated[str, Argument(help="The date to compare from.")],
    second: Annotated[str, Argument(help="The date to compare it with.")],
    of: Annotated[
        Literal[
            "parameters",
            "irf",
            "fevd",
            "local_mean",
            "volatility",
            "correlation",
            "persistence",
            "activism",
            "connectedness",
        ],
        Option(help="What to compare. For activism, --variable names the rate and then inflation."),
    ] = "parameters",
    shock: shared.Shocks = None,
    variable: Annotated[
        list[str] | None, Option(help="The variables or parameters to compare, with commas.")
    ] = None,
    size: Annotated[str | None, Option(help="The shock's size: sd, unit or a number.")] = None,
    periods: Annotated[int | None, Option(help="How many periods of responses.")] = None,
    horizon: Annotated[
        list[str] | None, Option(help="Forecast horizons, with commas; inf is unconditional.")
    ] = None,
    seed: shared.RunSeed = None,
    out: shared.TableFile = None,
) -> None:
    """The probability that something rose or fell between two dates."""
    fit = run.open()
    names = shared.listed_parameters(variable, fit)
    if (shock or size or (periods and of != "connectedness")) and of != "irf":
        raise OptionError(
            "--shock, --size and --periods apply only to --of irf, and the last to connectedness."
        )
    options: dict[str, Any] = {
        "shocks": shared.listed(shock, fit.shocks),
        "size": size and shared.shock_size(size),
        "periods": periods,
    }
    if horizons := [shared.number(text, "--horizon") for text in shared.listed(horizon) or []]:
        single = of in ("volatility", "correlation") and len(horizons) == 1
        options |= {"horizon": horizons[0]} if single else {"horizons": horizons}
    if of == "parameters":
        options["parameters"] = names
    elif of == "activism":
        options |= shared.rate_and_inflation(names)
    else:
        options["variables"] = names or fit.observables
    given = {name: value for name, value in options.items() if value}
    show(fit.change(first, second, of, seed=seed, **given), out)


def constancy(
    *,
    run: RunPath,
    replications: Annotated[
        int, Option(help="How many samples to simulate with fixed parameters.")
    ] = 199,
    drifting_shocks: Annotated[
        bool,
        Option(
            "--drifting-shocks", help="Let the shock standard deviations drift, and test the rest."
        ),
    ] = False,
    seed: shared.RunSeed = None,
    workers: shared.WorkerOptions,
    out: shared.TableFile = None,
) -> None:
    """Test each parameter for constancy."""
    table = dk.open_run(run).constancy_test(
        replications, drifting_shocks=drifting_shocks, seed=seed, **workers.keywords()
    )
    show(table, out)
