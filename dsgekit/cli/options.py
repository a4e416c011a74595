"""Options that several commands take, alone or in groups, and the reading of their text."""

import re
from collections.abc import Collection
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import dsgekit as dk
from dsgekit.cli.groups import Without
from dsgekit.errors import OptionError

Dates = Annotated[
    list[str] | None,
    Option(
        "--dates", "--date", help="Dates or spans FIRST:LAST[:STEP], with commas. Default: all."
    ),
]
Shocks = Annotated[
    list[str] | None, Option("--shock", help="The shocks, with commas. Default: all.")
]
Variables = Annotated[
    list[str] | None,
    Option("--variable", help="The variables, with commas. Default: the observables."),
]
Draws = Annotated[int, Option(help="How many posterior draws to use at each date.")]
TableFile = Annotated[
    Path | None, Option("--out", help="Save the table as .csv or .tex, instead of printing it.")
]
RunSeed = Annotated[
    int | None, Option("--seed", help="For the random numbers. Default: the run's.")
]
NewSeed = Annotated[
    int | None, Option("--seed", help="For the random numbers. Default: one is drawn, and stored.")
]


Memory = Annotated[
    float | None, Option(help="Start each date's filter this many bandwidths before it, such as 4.")
]


def _outliers(items: list[str] | None) -> Any:
    if items in (["auto"], ["none"]):
        return "auto" if items == ["auto"] else False
    if items and any("=" in item for item in items):
        return {d: number(s, "--outliers") for d, s in assignments(items, "--outliers").items()}
    return items


@dataclass(frozen=True)
class KernelOptions:
    dates: Dates = None
    kernel: Annotated[
        str,
        Option(
            help="How other dates are weighted: normal, flat or epanechnikov; or none for fixed "
            "parameters."
        ),
    ] = "normal"
    bandwidth: Annotated[
        str | None,
        Option(
            help="The kernel's width H, in periods, or auto to choose it. Default: the square "
            "root of the sample's length."
        ),
    ] = None
    scaling: Annotated[
        str,
        Option(
            help="What a date's weights sum to: its effective number of observations, or with "
            "thesis 2H + 1."
        ),
    ] = "effective"
    one_sided: Annotated[bool, Option("--one-sided", help="Give later dates no weight.")] = False
    bands: Annotated[
        str,
        Option(
            help="The credible bands: posterior, or robust to allow for smoothing bias and fat "
            "tails."
        ),
    ] = "posterior"
    outliers: Annotated[
        list[str] | None,
        Option(
            help="Give extreme dates' shocks larger scales: auto to find them; dates, spans or "
            "DATE=SCALE, with commas; or none, to have no warning of them."
        ),
    ] = None

    def keywords(self) -> dict[str, Any]:
        bandwidth: float | str | None = self.bandwidth
        if self.bandwidth is not None and self.bandwidth != "auto":
            bandwidth = number(self.bandwidth, "--bandwidth, unless it is auto,")
        return asdict(self) | {
            "dates": listed(self.dates),
            "outliers": _outliers(listed(self.outliers)),
            "kernel": None if self.kernel == "none" else self.kernel,
            "bandwidth": bandwidth,
        }


@dataclass(frozen=True)
class SamplingOptions:
    draws: Annotated[int | None, Option(help="Draws kept for each chain and date.")] = None
    warmup: Annotated[
        int | None, Option(help="Iterations of each chain that tune it, and are discarded.")
    ] = None
    thin: Annotated[int | None, Option(help="Metropolis steps for each kept draw.")] = None
    chains: Annotated[int, Option(help="How many independent chains to run.")] = 4
    seed: NewSeed = None
    repair: Annotated[
        bool, Option("--repair", help="Estimate again any dates whose files are damaged.")
    ] = False

    def keywords(self) -> dict[str, Any]:
        return asdict(self)


@dataclass(frozen=True)
class WorkerOptions:
    workers: Annotated[int | None, Option(help="How many processes. Default: one a core.")] = None
    scheduler: Annotated[
        str | None, Option(help="Run on a Dask cluster, whose scheduler has this address.")
    ] = None
    quiet: Annotated[bool, Option("--quiet", help="Show no progress.")] = False

    def keywords(self) -> dict[str, Any]:
        # Not every function that has workers takes a scheduler.
        cluster = {} if self.scheduler is None else {"scheduler": self.scheduler}
        return {"workers": self.workers, "progress": not self.quiet} | cluster


LocalWorkerOptions = Annotated[WorkerOptions, Without("scheduler")]


@dataclass(frozen=True)
class ResponseOptions:
    periods: Annotated[int, Option(help="How many periods of responses.")] = 20
    size: Annotated[str, Option(help="The shock's size: sd, unit or a number.")] = "sd"
    cumulative: Annotated[bool, Option("--cumulative", help="Add the responses up over time.")] = (
        False
    )
    log: Annotated[bool, Option("--log", help="Log deviations: divide by the steady state.")] = (
        False
    )
    duration: Annotated[
        int, Option(help="For how many periods the model's constraint is expected to bind.")
    ] = 0

    def keywords(self) -> dict[str, Any]:
        return asdict(self) | {"size": shock_size(self.size)}


# An item may begin with text in double quotes, in which a quote is written twice.
_QUOTED = r'"((?:[^"]|"")*)"'


def unquoted(text: str) -> str:
    return re.sub(f"^{_QUOTED}", lambda found: found[1].replace('""', '"'), text.strip())


def _items(text: str, known: Collection[str]) -> list[str]:
    parts = [found[1] for found in re.finditer(rf",(\s*{_QUOTED}[^,]*|[^,]*)", f",{text}")]
    items, start, most = [], 0, max((name.count(",") + 1 for name in known), default=1)
    while start < len(parts):
        end = start + 1
        for later in range(start + 2, min(start + most, len(parts)) + 1):
            own = parts[start:later]
            if ",".join(own).strip() in known and not all(p.strip() in known for p in own):
                end = later
        item = ",".join(parts[start:end]).strip()
        items.append(item if item in known else unquoted(item))
        start = end
    return items


def listed(values: list[str] | None, known: Collection[str] = ()) -> list[str] | None:
    """Values may be repeated, or joined by commas. A comma belongs to a name in double quotes, and
    to one of the `known` names, unless each of its parts is known too."""
    names = set(known)
    return [item for value in values for item in _items(value, names)] if values else None


def listed_parameters(values: list[str] | None, *fits: "dk.Fit") -> list[str] | None:
    """A VAR's variable stands for its equation."""
    from dsgekit.fit.fit import estimates_of

    known = [name for fit in fits for name in (*estimates_of(fit).parameters, *fit.variables)]
    return listed(values, known)


def number(text: str, what: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise OptionError(f"{what} must be a number, not '{text}'.") from None


def shock_size(text: str) -> str | float:
    return text if text in ("sd", "unit") else number(text, "--size, unless it is sd or unit,")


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
