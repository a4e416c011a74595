"""Commands that ask whether the drift is real."""

from typing import Annotated, Any

from typer import Argument, Option

from dsgekit.cli import options as shared
from dsgekit.cli.results import open_checked


def change(
    run: shared.RunPath,
    first: Annotated[str, Argument(help="A date.")],
    second: Annotated[str, Argument(help="Another date.")],
    of: Annotated[
        str,
        Option(help="parameters, irf, fevd, local_mean, volatility, correlation or persistence."),
    ] = "parameters",
    shock: shared.Shocks = None,
    variable: shared.Variables = None,
    size: Annotated[str | None, Option(help="Of the shock: sd, unit or a number.")] = None,
    out: shared.TableFile = None,
) -> None:
    """The probability that something rose or fell between two dates."""
    fit = open_checked(run)
    options: dict[str, Any] = {
        "shocks": shared.listed(shock),
        "variables": shared.listed(variable) or (of != "parameters" and fit._estimates.observables),
        "size": size and shared.shock_size(size),
    }
    shared.show(fit.change(first, second, of, **{n: v for n, v in options.items() if v}), out)


def constancy(
    run: shared.RunPath,
    replications: Annotated[int, Option(help="Samples simulated with fixed parameters.")] = 199,
    seed: shared.RunSeed = None,
    workers: shared.WorkerCount = None,
    scheduler: shared.Scheduler = None,
    quiet: shared.Quiet = False,
    out: shared.TableFile = None,
) -> None:
    """Test each parameter for constancy."""
    table = open_checked(run).constancy_test(
        replications, seed=seed, workers=workers, scheduler=scheduler, progress=not quiet
    )
    shared.show(table, out)
