"""How tables and plots leave the program."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

import dsgekit as dk
from dsgekit.cli.options import TableFile, WorkerOptions
from dsgekit.cli.overlays import WithoutDriftOptions

_MOST_PRINTED_ROWS = 5000


@dataclass(frozen=True)
class OutputOptions:
    out: TableFile = None
    plot: Annotated[Path | None, Option(help="Save a plot as .png, .pdf or .svg.")] = None

    @property
    def wants_table(self) -> bool:
        return bool(self.out or not self.plot)

    def present(self, table: Any, draw: Callable[[], Any], digits: int = 4) -> None:
        """The table is printed only if neither it nor a plot is to be saved."""
        if self.plot:
            from dsgekit.plots.pictures import save

            save(draw(), self.plot)
            print(f"Saved {self.plot}", file=sys.stderr)
        if self.wants_table:
            show(table, self.out, digits)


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
        print(frame.to_string(float_format=lambda value: f"{value:z.{digits}g}"))
    else:
        dk.save_table(table, out)
        print(f"Saved {out}", file=sys.stderr)


def conclude(
    fit: "dk.Fit",
    fixed: "dk.Fit | None",
    out: Path,
    plots: bool,
    no_drift: WithoutDriftOptions,
    workers: WorkerOptions,
    context: Context,
) -> None:
    """The end of an estimation: its figures, its page and its summary."""
    from dsgekit.fit.fit import on_the_command_line

    words, where = list(context.obj), f"The run is in {out}."
    on_the_command_line(fit, out, words[words.index(context.info_name) :])
    if plots:
        from dsgekit.plots.run_figures import save_run_figures
        from dsgekit.report.content import PLOTS
        from dsgekit.report.run_page import save_run_page
        from dsgekit.runs.progress import Reporter

        simulated, reporter = (
            no_drift.simulate(fit, workers, out / PLOTS),
            Reporter(not workers.quiet),
        )
        with reporter.stage("Plotting") as report:
            save_run_figures(fit, fixed, out / PLOTS, workers.workers, report, simulated)
        with reporter.step("Writing the run's page"):
            page = save_run_page(fit, out, simulated, workers.workers)
        where = f"Open {page} in a browser, for the figures and tables."
    print(f"{fit}\n{where}")
