"""The page on which a run's folder opens. It shows the figures there, and links the other files."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from dsgekit.analysis.threads import thread_limit
from dsgekit.data.display import Command, Item, Markup, Overview, element
from dsgekit.data.tables import save_table
from dsgekit.fit.commands import command_line
from dsgekit.fit.fit import Fit, estimates_of
from dsgekit.fit.without_drift import WithoutDrift
from dsgekit.report.content import PLOTS, ReportContent
from dsgekit.report.markup import link
from dsgekit.report.report import write_page, written_section
from dsgekit.report.sections import section_titles
from dsgekit.var.estimates import VarEstimates

_DRAWS = 200
_MOST_SHOWN = 20
# A VAR's summary makes draws, or checks its chains, at every date.
_MOST_ROWS_OF_A_VAR = 20_000


def _tables(fit: Fit) -> Iterator[tuple[str, pd.DataFrame]]:
    """Those that take little time."""
    estimates = estimates_of(fit)
    is_var = isinstance(estimates, VarEstimates)
    rows = len(fit.dates) * len(estimates.parameters)
    if not is_var or (rows <= _MOST_ROWS_OF_A_VAR and (len(fit.dates) == 1 or not estimates.joint)):
        yield "parameters", fit.summary()
    yield "diagnostics", estimates.checked_diagnostics()
    if not is_var:
        yield "modes", fit.modes()
    if "sunspots" in fit.settings:
        yield "determinacy", fit.determinacy(mcse=True)
    if "durations" in fit.settings:
        yield "durations", fit.durations()
    yield "data", fit.data


def _files(fit: Fit, folder: Path) -> list[Markup]:
    tables = {folder / "tables" / f"{name}.csv": frame for name, frame in _tables(fit)}
    for path, frame in tables.items():
        save_table(frame, path)
    groups = {
        "Tables": [*tables, *sorted(folder.glob(f"{PLOTS}/*.csv"))],
        "Inputs": [*folder.glob("model.*"), folder / "run.json"],
        "Figures": sorted(folder.glob(f"{PLOTS}/*.png")),
    }
    sections: dict[str, list[Item]] = {
        heading: [element("span", *(link(path, folder) for path in paths), class_="files")]
        for heading, paths in groups.items()
    }
    sections["More"] = [
        Command(
            "For report.html, one file to send to others, which adds priors against posteriors, "
            "responses with a slider for the date, the historical decomposition and forecasts",
            command_line("report", folder),
        )
    ]
    if folder / "tables" / "parameters.csv" not in tables:
        code = command_line("summary", folder, "--out", "parameters.csv")
        sections["More"].append(Command("For a table of the parameters at all dates", code))
    return [Overview("", sections).html()]


def save_run_page(
    fit: Fit, folder: Path, without_drift: WithoutDrift | None, workers: int | None
) -> Path:
    """After `save_run_figures`. It leaves out whatever would take long to compute."""
    shown = list(fit.observables[:_MOST_SHOWN]), list(fit.shocks[:_MOST_SHOWN])
    content = ReportContent(fit, None, *shown, _DRAWS, without_drift, folder=folder)
    with thread_limit(workers):
        sections = {title: written_section(title, content) for title in section_titles(content)}
    write_page(path := folder / "index.html", fit, sections | {"Files": _files(fit, folder)})
    return path
