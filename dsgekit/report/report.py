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
from dsgekit.fit.dynamics import observed_growth
from dsgekit.fit.fit import Fit, estimates_of
from dsgekit.fit.without_drift import WithoutDrift, require_simulations_of
from dsgekit.report.content import Part, ReportContent
from dsgekit.report.markup import caution, page
from dsgekit.report.sections import SECTIONS, SUMMARY, WITHOUT_DRIFT, section_titles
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
            parts.append(caution(f"Not shown. {error}"))
    said = merged(str(w.message) for w in caught if w.category is DsgekitWarning)
    return [*map(caution, said), *parts]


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


def written_section(title: str, content: ReportContent) -> list[Markup]:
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
    tasks, done = {t: partial(written_section, t, contents[t]) for t in reversed(contents)}, {}
    with start_workers(workers) as pool:
        for title, parts in pool.run(tasks):
            done[title] = parts
            report(len(done) / len(tasks))
    return done


def write_page(path: Path, fit: Fit, sections: _Sections) -> None:
    anchors = {title: title.lower().replace(" ", "-") for title, own in sections.items() if own}
    heading = f"{fit.model.name}, {span_in_words(fit.data.index)}"
    body = [
        element("h1", heading),
        element("nav", *(element("a", title, href=f"#{name}") for title, name in anchors.items())),
        *(element("section", element("h2", t), *sections[t], id=n) for t, n in anchors.items()),
    ]
    write_atomically(path, page(heading, body).encode(errors="replace"))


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
    """Write one HTML page about a fit, which needs no network and no other file.

    It opens with what ``print(fit)`` says. Then come the warnings in full, convergence, modes, the
    parameters' paths, priors against posteriors, responses with a slider for the date,
    decompositions, forecasts with any nowcasts, and the settings, model and data. Where they
    apply, it has outliers, determinacy, a constraint's durations and shadow rate, and a VAR's
    strength of identification and connectedness.

    Parameters
    ----------
    fit : Fit
        For a VAR, the page uses its shocks, so call `Fit.identify` first.
    path : str or path
        The page's file, which must end in ``.html``.
    fixed : Fit, optional
        A fit with fixed parameters, to draw behind the paths.
    variables : str or list of str, optional
        Those to show. By default the first 20 observables, with the responses of growth rates
        cumulated to levels.
    shocks : str or list of str, optional
        Those to show. By default the first 20.
    draws : int
        The most posterior draws to use at each date.
    without_drift : WithoutDrift, optional
        The result of `Fit.without_drift`. It adds the test of constancy, and the paths and
        responses against their range when nothing drifts.
    workers : int, optional
        How many cores to use. By default all.
    progress : bool
        Report progress.

    Examples
    --------
    >>> dk.save_report(fixed, "report.html", variables="r_obs", draws=20, workers=1)
    """
    path, estimates = Path(path), estimates_of(fit)
    if path.suffix.lower() not in (".html", ".htm"):
        raise OptionError(f"Cannot save a report as '{path.name}'. End the name in .html.")
    estimates.chosen()
    if without_drift is not None:
        require_simulations_of(estimates, without_drift)
    names = chosen(
        variables, estimates.variables, "variable", estimates.observables[:_MOST_BY_DEFAULT]
    )
    content = ReportContent(
        fit,
        fixed,
        names,
        chosen(shocks, estimates.shocks, "shock", estimates.shocks[:_MOST_BY_DEFAULT]),
        require_count(draws, "draws"),
        without_drift,
        tuple(name for name in observed_growth(fit) if variables is None and name in names),
    )
    titles = section_titles(content)
    # Only the section that needs the simulations gets a copy of them.
    light = replace(content, without_drift=None)
    contents = {t: content if t == WITHOUT_DRIFT else light for t in titles if t != SUMMARY}
    write = _by_threads if estimates.draw_solver() else _by_processes
    with thread_limit(workers), Reporter(progress).stage("Writing the report") as report:
        done = {SUMMARY: written_section(SUMMARY, content)} | write(contents, workers, report)
    write_page(path, fit, {title: done[title] for title in titles})
