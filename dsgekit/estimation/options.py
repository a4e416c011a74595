"""The arguments of `estimate`, as one record."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from dsgekit.errors import OptionError

KERNEL_OPTIONS = ("kernel", "bandwidth", "scaling", "one_sided")
DSGE_OPTIONS = (
    *("presample", "prefilter", "initial_state", "drift", "hold", "priors", "sampler"),
    *("memory", "centre"),
)


@dataclass(frozen=True)
class Options:
    dates: Any = None
    kernel: str | None = "normal"
    bandwidth: float | str | None = None
    scaling: str = "effective"
    one_sided: bool = False
    memory: float | None = None
    centre: str = "prior"
    bands: str = "posterior"
    outliers: Any = None
    drift: str = "all"
    hold: Any = None
    priors: Any = None
    presample: int | None = None
    prefilter: bool | None = None
    initial_state: str | None = None
    sampler: str = "nuts"
    ess: int | None = None
    budget: int | None = None
    draws: int | None = None
    warmup: int | None = None
    thin: int | None = None
    chains: int = 4
    seed: int | None = None
    out: str | Path | None = None
    repair: bool = False
    workers: int | None = None
    scheduler: Any = None
    progress: bool = True
    # Not of `estimate`: only the last date is wanted, for a forecast.
    last_only: bool = False
    # With it: what one origin's chains leave for the next. It is empty at the first.
    carry: dict[str, Any] | None = None

    def refuse(self, names: Iterable[str], what: str) -> None:
        """An option that would do nothing is a mistake."""
        defaults = {field.name: field.default for field in fields(self)}
        for name in names:
            value, default = getattr(self, name), defaults[name]
            if value is not None if default is None else value != default:
                raise OptionError(f"The option {name} does not apply to {what}.")


def stored_options(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Those of a run's settings that are options."""
    return {f.name: settings[f.name] for f in fields(Options) if f.name in settings}
