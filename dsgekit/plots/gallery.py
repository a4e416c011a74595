"""The set of figures that `dsgekit estimate` leaves in its run folder."""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from dsgekit.fit.fit import Fit
from dsgekit.plots.layout import save
from dsgekit.plots.parameters import parameter_paths
from dsgekit.plots.responses import response_bands, response_heatmap, response_surface
from dsgekit.plots.shares import variance_shares
from dsgekit.runs.workers import Task, start_workers

_DRAWS = 300
_MOST_PANELS = 42


def _draw(path: Path, plot: Callable[..., Figure], *arguments: Any, **options: Any) -> None:
    save(plot(*arguments, **options), path)


def save_gallery(
    fit: Fit, fixed: Fit | None, folder: Path, workers: int | None, report: Callable[[float], None]
) -> None:
    variables, names = fit._estimates.observables[:_MOST_PANELS], fit._estimates.parameters
    through_time = len(fit.dates) > 1
    first: dict[str, Task] = {"irf": partial(fit.irf, variables=variables, draws=_DRAWS)}
    if through_time:
        first["fevd"] = partial(
            fit.fevd, math.inf, variables=variables, quantiles=None, draws=_DRAWS // 2
        )
    figures: dict[str, Any] = {}
    for page, start in enumerate(range(0, len(names), _MOST_PANELS), 1):
        plot = partial(parameter_paths, parameters=names[start : start + _MOST_PANELS])
        figures["parameters" + (f"_{page}" if page > 1 else "")] = (plot, fit, fixed)

    with start_workers(workers) as pool:
        results = dict(pool.run(first))
        if through_time:
            figures["variance_shares"] = (variance_shares, results["fevd"])
        for shock in fit._estimates.shocks:
            responses = results["irf"].sel(shock=[shock])
            figures[f"irf_{shock}_bands"] = (response_bands, responses)
            if through_time:
                figures[f"irf_{shock}_surface"] = (response_surface, responses)
                figures[f"irf_{shock}_heatmap"] = (response_heatmap, responses)
        tasks = {
            name: partial(_draw, folder.absolute() / f"{name}.png", *call)
            for name, call in figures.items()
        }
        for done, _ in enumerate(pool.run(tasks), 1):
            report(0.4 + 0.6 * done / len(tasks))
