"""Puts the page together."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from dsgekit.analysis.responses import chosen
from dsgekit.analysis.threads import MOST_THREADS, thread_limit
from dsgekit.data.dates import span_in_words
from dsgekit.data.display import Markup, element
from dsgekit.errors import DsgekitWarning, OptionError, SolutionError, merged, require_count
from dsgekit.fit.fit import Fit, estimates_of
from dsgekit.fit.without_drift import WithoutDrift, require_simulations_of
from dsgekit.report.markup import page
from dsgekit.report.sections import SECTIONS, WITHOUT_DRIFT, Part, ReportContent
from dsgekit.runs.files import write_atomically
from dsgekit.runs.progress import Reporter, Stage
from dsgekit.runs.workers import Workers, start_helpers, start_workers

_MOST_BY_DEFAULT = 20
_MOST_HELPERS = 3
# The largest figures are begun first, and the section that has none comes last.
_TURN = {"Priors and posteriors": -2, "Parameters": -1, "Responses": 1}
_Sections = dict[str, list[Markup]]


def _with_cautions(make: Callable[[], Iterable[Any]]) -> list[Any]:
    """What does not apply to this fit, or needs a warning, says so in its place."""
    parts: list[Any] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DsgekitWarning)
        try:
            parts += make()
        except (OptionError, SolutionError) as error:
            parts.append(element("p", f"Not shown. {error}", class_="caution"))
    said = merged(str(w.message) for w in caught if w.category is DsgekitWarning)
    return [*(element("p", message, class_="caution") for message in said), *parts]


def _begun(title: str, content: ReportContent, helpers: Workers) -> list[Part]:
    """A section whose figures the helpers are drawing."""
    return _with_cautions(
        lambda: (
            helpers.start(partial(_with_cautions, part)) if callable(part) else part
            for part in SECTIONS[title](content)
        )
    )


def _finished(parts: list[Part]) -> list[Markup]:
    return [markup for part in parts for markup in (part() if callable(part) else [part])]


def _section(title: str, content: ReportContent) -> list[Markup]:
    return _finished(_begun(title, content, Workers()))


def _by_threads(
    contents: dict[str, ReportContent], workers: int | None, report: Stage
) -> _Sections:
    """Threads share a DSGE model's draws among the dates, which processes could not. But they
    cannot draw at the same time, so processes do that meanwhile."""
    with (
        start_helpers(workers, _MOST_HELPERS) as (helpers, cores),
        thread_limit(min(cores, workers or MOST_THREADS)),
    ):
        helpers.prepare(__name__)
        begun = {}
        for title in sorted(contents, key=lambda title: _TURN.get(title, 0)):
            begun[title] = _begun(title, contents[title], helpers)
            report(len(begun) / len(contents))
        return {title: _finished(parts) for title, parts in begun.items()}


def _by_processes(
    contents: dict[str, ReportContent], workers: int | None, report: Stage
) -> _Sections:
    tasks, done = {t: partial(_section, t, contents[t]) for t in reversed(contents)}, {}
    with start_workers(workers) as pool:
        for title, parts in pool.run(tasks):
            done[title] = parts
            report(len(done) / len(tasks))
    return done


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
        without_drift,
    )
    titles = [title for title in SECTIONS if title not in content.omits()]
    # Only the section that needs the simulations gets a copy of them.
    light = replace(content, without_drift=None)
    contents = {title: content if title == WITHOUT_DRIFT else light for title in titles}
    write = _by_threads if estimates.draw_solver() else _by_processes
    with thread_limit(workers), Reporter(progress).stage("Writing the report") as report:
        done = write(contents, workers, report)
    anchors = {title: title.lower().replace(" ", "-") for title in titles}
    heading = f"{fit.model.name}, {span_in_words(fit.data.index)}"
    body = [
        element("h1", heading),
        element("nav", *(element("a", title, href=f"#{name}") for title, name in anchors.items())),
        *(element("section", element("h2", t), *done[t], id=name) for t, name in anchors.items()),
    ]
    write_atomically(path, page(heading, body).encode(errors="replace"))
