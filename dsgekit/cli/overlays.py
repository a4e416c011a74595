"""Options that set something beside a run in its plots: other runs, and the case of no drift."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import dsgekit as dk
from dsgekit.cli.identification import RunOptions
from dsgekit.cli.options import WorkerOptions
from dsgekit.errors import OptionError, require_count

if TYPE_CHECKING:
    from dsgekit.fit.without_drift import WithoutDrift

Overlays = Annotated[
    list[str] | None,
    Option("--overlay", help="RUN or LABEL=RUN: another run to draw in the plot. Repeatable."),
]


@dataclass(frozen=True)
class WithoutDriftOptions:
    without_drift: Annotated[
        bool,
        Option(
            "--without-drift",
            help="Draw the 90% range of this estimator's results on simulated data in which "
            "nothing drifts.",
        ),
    ] = False
    replications: Annotated[
        int | None, Option(help="Samples to simulate for --without-drift. Default: 199.")
    ] = None
    drifting_shocks: Annotated[
        bool,
        Option(
            "--drifting-shocks",
            help="With --without-drift: let the shock standard deviations drift in the "
            "simulations, and test only the other parameters.",
        ),
    ] = False

    def __post_init__(self) -> None:
        if not self.without_drift and (self.replications is not None or self.drifting_shocks):
            raise OptionError("--replications and --drifting-shocks need --without-drift.")
        if self.replications is not None:
            require_count(self.replications, "replications", 19)

    def refuse(self, obstacles: dict[str, object]) -> None:
        """Before an estimation, which may be long."""
        for words, present in obstacles.items():
            if self.without_drift and present:
                raise OptionError(f"--without-drift does not apply with {words}.")

    def simulate(
        self, fit: "dk.Fit", workers: WorkerOptions, folder: Path | None = None
    ) -> "WithoutDrift | None":
        """The test's table is left in the folder."""
        if not self.without_drift:
            return None
        simulated = fit.without_drift(
            self.replications or 199, drifting_shocks=self.drifting_shocks, **workers.keywords()
        )
        if folder is not None:
            dk.save_table(simulated.table, folder / "constancy.csv")
        return simulated


def open_overlays(run: RunOptions, fit: "dk.Fit", items: list[str] | None) -> dict[str, "dk.Fit"]:
    """By label, from the run's own fit on. The shocks of all are identified alike."""
    fits = {str(run.run) if items else "": fit}
    for item in items or []:
        labelled = "=" in item and not Path(item).exists()
        words, path = item.split("=", 1) if labelled else (item, item)
        if Path(path).resolve() == run.run.resolve():
            fits = {words if own is fit else name: own for name, own in fits.items()}
        elif words in fits:
            raise OptionError(f"Two runs have the label '{words}'.")
        else:
            fits[words] = replace(run, run=Path(path)).open()
    return fits
