"""The set of figures that `dsgekit estimate` leaves in its run folder."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from dsgekit.analysis.threads import thread_limit
from dsgekit.fit.dynamics import observed_growth
from dsgekit.fit.fit import Fit, estimates_of
from dsgekit.fit.without_drift import WithoutDrift
from dsgekit.machine.names import file_stems
from dsgekit.plots.inclusion import inclusion_probabilities
from dsgekit.plots.layout import styled
from dsgekit.plots.parameters import ParameterPaths, draw_parameter_paths
from dsgekit.plots.pictures import save
from dsgekit.plots.policy_regimes import determinacy, durations
from dsgekit.plots.response_curves import Bands, Paths
from dsgekit.plots.response_sets import ResponseSet
from dsgekit.plots.responses import Heatmaps, ResponseFigure, Surfaces
from dsgekit.plots.series import paths
from dsgekit.plots.shares import variance_shares
from dsgekit.runs.workers import Task, Workers, start_workers
from dsgekit.var import Hybrid
from dsgekit.var.estimates import VarEstimates

_DRAWS = 300
_MOST_PANELS = 42
_MOST_ROWS = 14
_MOST_OF_A_VAR = 8
_SHOCKS_IN_A_TASK = 7


def _draw(path: Path, plot: Callable[..., Figure], *arguments: Any) -> None:
    save(plot(*arguments), path)


def _draw_responses(
    kind: Callable[[ResponseSet], ResponseFigure], shown: ResponseSet, files: dict[str, Path]
) -> None:
    figure = styled(kind)(shown)
    for shock, path in files.items():
        save(styled(figure.show)(shock), path)


def _response_tasks(irf: xr.DataArray, null: xr.DataArray | None, folder: Path) -> Iterator[Task]:
    """The slowest first."""
    kinds: dict[str, Any] = {"surface": Surfaces, "heatmap": Heatmaps}
    if null is not None:
        kinds["paths"] = Paths
    kinds = (kinds if irf.sizes["date"] > 1 else {}) | {"bands": Bands}
    names = irf["shock"].to_numpy().tolist()
    shocks = list(zip(names, file_stems(names), strict=True))
    for word, kind in kinds.items():
        for start in range(0, len(shocks), _SHOCKS_IN_A_TASK):
            own = shocks[start : start + _SHOCKS_IN_A_TASK]
            files = {name: folder / f"irf_{short}_{word}.png" for name, short in own}
            # With a range, each variable takes a row of three panels.
            in_rows = null is not None and kind in (Paths, Bands)
            variables = irf.indexes["variable"][: _MOST_ROWS if in_rows else None].tolist()
            band = 0.68 if kind in (Paths, Bands) else None
            shown = ResponseSet(irf.sel(shock=list(files)), None, variables, band, null)
            yield partial(_draw_responses, kind, shown, files)


def _responses(fit: Fit, null: WithoutDrift | None, **names: Any) -> tuple[Any, Any]:
    names["cumulative"] = [name for name in observed_growth(fit) if name in names["variables"]]
    return fit.irf(draws=_DRAWS, **names), null and null.irf(**names)


def _analyses(fit: Fit, fixed: Fit | None, null: WithoutDrift | None) -> dict[str, Task]:
    estimates = estimates_of(fit)
    variables, shocks = estimates.observables[:_MOST_PANELS], estimates.shocks
    names, is_var = estimates.parameters, isinstance(estimates, VarEstimates)
    if is_var:
        # A VAR has as many shocks as variables, and parameters by the thousand.
        variables, shocks = variables[:_MOST_OF_A_VAR], shocks[:_MOST_OF_A_VAR]
        names = names[:_MOST_PANELS]
    tasks: dict[str, Task] = {
        "irf": partial(_responses, fit, null, shocks=shocks, variables=variables)
    }
    if len(fit.dates) > 1 and is_var:
        tasks["volatility"] = partial(fit.volatility, variables=variables, draws=_DRAWS)
    if len(fit.dates) > 1 and len(shocks) == len(estimates.shocks):
        horizon = 40 if is_var else math.inf
        tasks["variance_shares"] = partial(
            fit.fevd, horizon, variables=variables, quantiles=None, draws=_DRAWS // 2
        )
    for page, start in enumerate(range(0, len(names), _MOST_PANELS), 1):
        own = names[start : start + _MOST_PANELS]
        tasks["parameters" + f"_{page}" * (page > 1)] = partial(
            ParameterPaths.of, fit, fixed, own, without_drift=null
        )
    return tasks


def save_run_figures(
    fit: Fit,
    fixed: Fit | None,
    folder: Path,
    workers: int | None,
    report: Callable[[float], None],
    without_drift: WithoutDrift | None = None,
) -> None:
    folder = folder.absolute()
    plots: dict[str, Any] = {"volatility": paths, "variance_shares": variance_shares}
    with start_workers(workers) as pool, thread_limit(workers):
        pool.prepare(__name__)
        # Threads share a DSGE model's draws among the dates, which processes could not.
        # And a big VAR's simulated estimates are too many to copy.
        analysts = Workers() if estimates_of(fit).draw_solver() or without_drift else pool
        begun: list[Callable[[], None]] = []
        # Each figure is begun as soon as it can be, so the workers draw beside the threads.
        for name, result in analysts.run(_analyses(fit, fixed, without_drift)):
            if name == "irf":
                begun += map(pool.start, _response_tasks(result[0], result[1], folder))
            else:
                plot = plots.get(name, draw_parameter_paths)
                begun.append(pool.start(partial(_draw, folder / f"{name}.png", plot, result)))
        if isinstance(fit.model, Hybrid):
            _draw(folder / "inclusion.png", inclusion_probabilities, fit)
        if "sunspots" in fit.settings:
            _draw(folder / "determinacy.png", determinacy, fit)
        if "durations" in fit.settings:
            _draw(folder / "durations.png", durations, fit)
        for done, wait in enumerate(begun, 1):
            wait()
            report(0.3 + 0.7 * done / len(begun))
