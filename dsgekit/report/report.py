"""Puts the page together."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from dsgekit.analysis.responses import chosen
from dsgekit.analysis.threads import thread_limit
from dsgekit.data.dates import span_in_words
from dsgekit.errors import DsgekitWarning, OptionError, SolutionError, merged, require_count
from dsgekit.fit.fit import Fit, estimates_of
from dsgekit.fit.without_drift import WithoutDrift, require_simulations_of
from dsgekit.report.markup import Markup, element, page
from dsgekit.report.sections import SECTIONS, WITHOUT_DRIFT, ReportContent
from dsgekit.runs.files import write_atomically
from dsgekit.runs.progress import Reporter
from dsgekit.runs.workers import start_workers

_MOST_BY_DEFAULT = 20


def _section(title: str, content: ReportContent) -> list[Markup]:
    """What does not apply to this fit, or needs a warning, says so in its place."""
    parts: list[Markup] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DsgekitWarning)
        try:
            parts += SECTIONS[title](content)
        except (OptionError, SolutionError) as error:
            parts.append(element("p", f"Not shown. {error}", class_="caution"))
    said = merged(str(w.message) for w in caught if w.category is DsgekitWarning)
    return [*(element("p", message, class_="caution") for message in said), *parts]


def save_report(
    fit: Fit,
    path: str | Path,
    fixed: Fit | None = None,
    *,
    variables: Sequence[str] | str | None = None,
    shocks: Sequence[str] | str | None = None,
    draws: int = 300,
    without_drift: WithoutDrift | None = None,
    workers: int | None = None,
    progress: bool = True,
) -> None:
    """Write one HTML page that needs no network.

    `fixed` is a fixed-parameter fit to draw behind the paths. By default the page covers the first
    20 observables and shocks, from up to `draws` draws a date. `without_drift`, the result of
    `fit.without_drift()`, adds the test of constancy, and the paths and responses over its range.
    """
    path, estimates = Path(path), estimates_of(fit)
    if path.suffix.lower() not in (".html", ".htm"):
        raise OptionError(f"Cannot save a report as '{path.name}'. End the name in .html.")
    estimates.chosen()
    if without_drift is not None:
        require_simulations_of(estimates, without_drift)
    content = ReportContent(
        fit,
        fixed,
        chosen(
            variables, estimates.variables, "variable", estimates.observables[:_MOST_BY_DEFAULT]
        ),
        chosen(shocks, estimates.shocks, "shock", estimates.shocks[:_MOST_BY_DEFAULT]),
        require_count(draws, "draws"),
    )
    titles = [title for title in SECTIONS if title != WITHOUT_DRIFT or without_drift]
    # Only the section that needs the simulations gets a copy of them.
    own = {WITHOUT_DRIFT: replace(content, without_drift=without_drift)}
    tasks, done = {t: partial(_section, t, own.get(t, content)) for t in reversed(titles)}, {}
    with (
        thread_limit(workers),
        # Threads share a DSGE model's draws among the dates, and need no time to start.
        start_workers(1 if estimates.draw_solver() else workers) as pool,
        Reporter(progress).stage("Writing the report") as report,
    ):
        for title, parts in pool.run(tasks):
            done[title] = parts
            report(len(done) / len(tasks))
    anchors = {title: title.lower().replace(" ", "-") for title in titles}
    heading = f"{fit.model.name}, {span_in_words(fit.data.index)}"
    body = [
        element("h1", heading),
        element("nav", *(element("a", title, href=f"#{name}") for title, name in anchors.items())),
        *(element("section", element("h2", t), *done[t], id=name) for t, name in anchors.items()),
    ]
    write_atomically(path, page(heading, body).encode(errors="replace"))
