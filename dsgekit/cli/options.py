"""Arguments that several commands take, and how tables leave the program."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import dsgekit as dk
from dsgekit.errors import OptionError

_MOST_PRINTED_ROWS = 5000

ModelName = Annotated[str, Argument(help="A .mod file, or the name of a bundled model.")]
RunPath = Annotated[Path, Argument(help="A run folder.")]
Dates = Annotated[
    list[str] | None,
    Option(
        "--dates", "--date", help="Dates or spans FIRST:LAST[:STEP], with commas. Default: all."
    ),
]
Shocks = Annotated[list[str] | None, Option("--shock", help="Names, with commas. Default: all.")]
Variables = Annotated[
    list[str] | None, Option("--variable", help="Names, with commas. Default: the observables.")
]
Periods = Annotated[int, Option(help="How many periods of responses.")]
Size = Annotated[str, Option(help="Of the shock: sd, unit or a number.")]
Cumulative = Annotated[bool, Option("--cumulative", help="Add the responses up over time.")]
Log = Annotated[bool, Option("--log", help="Log deviations: divide by the steady state.")]
Defines = Annotated[
    list[str] | None,
    Option("--define", "-D", help="NAME=VALUE: set a macro variable. Repeatable."),
]
Draws = Annotated[int, Option(help="How many posterior draws to use at each date.")]
TableFile = Annotated[
    Path | None, Option("--out", help="Save the table as .csv or .tex, instead of printing it.")
]
PlotFile = Annotated[Path | None, Option("--plot", help="Save a plot as .png, .pdf or .svg.")]
RunSeed = Annotated[int | None, Option("--seed", help="Default: the run's.")]
WorkerCount = Annotated[int | None, Option("--workers", help="Processes. Default: one a core.")]
Scheduler = Annotated[str | None, Option("--scheduler", help="A Dask scheduler's address.")]
Quiet = Annotated[bool, Option("--quiet", help="Show no progress.")]
KeptDraws = Annotated[int | None, Option("--draws", help="Draws kept for each chain and date.")]
Warmup = Annotated[int | None, Option(help="Discarded iterations of each chain.")]
Chains = Annotated[int, Option(help="Independent chains.")]
NewSeed = Annotated[int | None, Option("--seed", help="Default: one is drawn, and stored.")]
Repair = Annotated[bool, Option("--repair", help="Compute damaged dates again.")]
Identify = Annotated[
    str | None,
    Option(
        help="A VAR's shocks: long_run; an order, as in recursive:a,b,c; or signs, as in "
        "'policy:r+,infl-;demand:r+,infl+', with @4 at the end for four periods."
    ),
]
Kernel = Annotated[str, Option(help="normal, flat or epanechnikov; none for fixed parameters.")]
Bandwidth = Annotated[
    str | None,
    Option(help="In periods, or auto to choose it. Default: the root of the sample's length."),
]
Scaling = Annotated[str, Option(help="effective, or thesis for weights that sum to 2H + 1.")]
OneSided = Annotated[bool, Option("--one-sided", help="Give later dates no weight.")]


def listed(values: list[str] | None) -> list[str] | None:
    """Values may be repeated, or joined by commas."""
    return [part.strip() for value in values for part in value.split(",")] if values else None


def number(text: str, what: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise OptionError(f"{what} must be a number, not '{text}'.") from None


def shock_size(text: str) -> str | float:
    return text if text in ("sd", "unit") else number(text, "--size, unless it is sd or unit,")


def bandwidth(text: str | None) -> float | str | None:
    return (
        text if text is None or text == "auto" else number(text, "--bandwidth, unless it is auto,")
    )


def rate_and_inflation(names: list[str] | None) -> dict[str, Any]:
    if not names or len(names) != 2:
        raise OptionError("Name the policy rate and inflation, as in --variable r,infl.")
    return {"rate": names[0], "inflation": names[1]}


def assignments(values: list[str] | None, option: str) -> dict[str, str]:
    pairs = [value.partition("=") for value in values or []]
    for name, sign, _ in pairs:
        if not sign:
            raise OptionError(f"Write {option} NAME=VALUE, not '{name}'.")
    return {name.strip(): value for name, _, value in pairs}


def show(table: Any, out: Path | None, digits: int = 4) -> None:
    from dsgekit.data.tables import as_frame

    if out is None:
        frame = as_frame(table)
        if len(frame) > _MOST_PRINTED_ROWS and "date" in frame.index.names[:-1]:
            dates = frame.index.unique("date")
            shown = dates[sorted({k * (len(dates) - 1) // 4 for k in range(5)})]
            frame = frame[frame.index.get_level_values("date").isin(shown)]
            print(
                f"Showing {len(shown)} of {len(dates)} dates. Choose others with --dates, or "
                f"save all with --out FILE.csv.",
                file=sys.stderr,
            )
        print(frame.to_string(float_format=lambda value: f"{value:.{digits}g}"))
    else:
        dk.save_table(table, out)
        print(f"Saved {out}", file=sys.stderr)


def announce(fit: "dk.Fit", out: Path, plots: bool) -> None:
    print(fit)
    print(f"The run is in {out}" + (f", and its plots are in {out / 'plots'}." if plots else "."))


def present(table: Any, out: Path | None, draw: Callable[[], Any], plot: Path | None) -> None:
    """The table is printed only if neither it nor a plot is to be saved."""
    if plot:
        from dsgekit.plots.layout import save

        save(draw(), plot)
        print(f"Saved {plot}", file=sys.stderr)
    if out or not plot:
        show(table, out)
