"""The parts of the page. Each is a generator of markup, and of figures that are yet to be drawn."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from dsgekit.analysis.connectedness import measures_table
from dsgekit.data.dates import ordinals
from dsgekit.data.display import Markup, element, folded
from dsgekit.data.tables import as_frame
from dsgekit.estimation.estimates import Estimates
from dsgekit.fit.fit import Fit, estimates_of
from dsgekit.fit.solved_once import SolvedOnce
from dsgekit.fit.without_drift import WithoutDrift
from dsgekit.plots.densities import Densities, convergence, draw_densities
from dsgekit.plots.history import historical_decomposition
from dsgekit.plots.identification import identification
from dsgekit.plots.layout import styled
from dsgekit.plots.parameters import ParameterPaths, draw_parameter_paths
from dsgekit.plots.policy_regimes import determinacy, durations
from dsgekit.plots.response_curves import Paths
from dsgekit.plots.response_sets import ResponseSet
from dsgekit.plots.series import fan_chart, paths
from dsgekit.plots.shares import variance_shares
from dsgekit.plots.spillovers import connectedness
from dsgekit.report.markup import data_block, picture, table
from dsgekit.var.estimates import VarEstimates

_MOST_PARAMETERS = 60
_FORECAST_LEVELS = (0.05, 0.16, 0.3, 0.7, 0.84, 0.95)
_HORIZON = 40
_MOST_CONNECTED = 8  # variables in the figure
_MOST_WITHOUT_DRIFT = 8  # shocks, and variables
WITHOUT_DRIFT = "Without drift"


# A function holds only what it shows, and no fit, so that another process can draw it.
Part = Markup | Callable[[], list[Markup]]


def _drawn(description: str, plot: Callable[..., Figure], *arguments: Any) -> list[Markup]:
    return [picture(plot(*arguments), description)]


def _figure(description: str, plot: Callable[..., Figure], *arguments: Any) -> Part:
    return partial(_drawn, description, plot, *arguments)


@dataclass(frozen=True)
class ReportContent:
    fit: Fit
    fixed: Fit | None
    variables: list[str]
    shocks: list[str]
    draws: int
    without_drift: WithoutDrift | None = None

    @property
    def estimates(self) -> Estimates:
        return estimates_of(self.fit)

    @cached_property
    def dynamics(self) -> SolvedOnce:
        return SolvedOnce(self.estimates, self.variables)

    @property
    def through_time(self) -> bool:
        return len(self.fit.dates) > 1

    @property
    def parameters(self) -> list[str]:
        return self.estimates.parameters[:_MOST_PARAMETERS]

    def omits(self) -> set[str]:
        """The sections that do not apply."""
        own = self.estimates
        scheme = own.identification.scheme if isinstance(own, VarEstimates) else None
        applies = {
            WITHOUT_DRIFT: self.without_drift is not None,
            "Identification": scheme in ("signs", "proxy"),
            "Determinacy": "sunspots" in own.settings,
            "Constraint": "durations" in own.settings,
            "Connectedness": scheme is not None and len(own.variables) > 1,
        }
        return {title for title, does in applies.items() if not does}

    def title(self, name: str) -> str:
        long_name = self.estimates.labels.get(name, (None, None))[0]
        return f"{long_name} ({name})" if long_name else name


def _settings(content: ReportContent) -> Iterator[Part]:
    inputs = content.estimates.inputs
    yield element("pre", repr(content.fit))
    rows = {name: str(value) for name, value in (inputs.settings | inputs.versions).items()}
    frame = pd.Series(rows, name="value").rename_axis("setting").to_frame()
    yield folded("All settings and versions", table(frame))
    yield folded(f"The model: {inputs.model_file}", element("pre", inputs.model_text))


def _convergence(content: ReportContent) -> Iterator[Part]:
    diagnostics = content.fit.diagnostics()
    for message in content.estimates.warnings:
        yield element("p", message, class_="caution")
    for line in content.estimates.notes:
        yield element("p", f"Note: {line}.", class_="caution")
    if not np.isfinite(diagnostics["r_hat"]).any():
        yield element("p", "No Markov chains were run.")
    elif content.through_time:
        wanted = content.estimates.wanted_ess
        yield _figure("Effective sample size and R-hat by date", convergence, diagnostics, wanted)
    yield folded("Table", table(diagnostics)) if content.through_time else table(diagnostics)


def _densities(content: ReportContent) -> Iterator[Part]:
    shown = Densities.of(content.fit, content.parameters)
    yield _figure("Prior and posterior densities", draw_densities, shown)


def _parameters(content: ReportContent) -> Iterator[Part]:
    fit, names = content.fit, content.parameters
    if len(names) < len(content.estimates.parameters):
        yield element(
            "p", f"The first {len(names)} of {len(content.estimates.parameters)} parameters."
        )
    last = fit.summary(dates=fit.dates[-1]).droplevel("date").loc[names]
    if content.through_time:
        shown = ParameterPaths.of(fit, content.fixed, names)
        yield _figure("Parameter paths", draw_parameter_paths, shown)
    yield folded(f"Table for {fit.dates[-1]}", table(last)) if content.through_time else table(last)


def _determinacy(content: ReportContent) -> Iterator[Part]:
    weights = content.fit.determinacy(mcse=True)
    yield element("p", "The posterior's weight on a unique solution, with its Monte Carlo error.")
    if content.through_time:
        yield _figure("Weight of determinacy by date", determinacy, content.fit)
    yield folded("Table", table(weights)) if content.through_time else table(weights)


def _constraint(content: ReportContent) -> Iterator[Part]:
    yield element("p", "The responses and variance shares below hold away from the constraint.")
    yield _figure("Expected durations by date", durations, content.fit)
    yield folded("Table", table(content.fit.durations().query("duration > 0")))


def _identification(content: ReportContent) -> Iterator[Part]:
    fit, estimates = content.fit, content.estimates
    assert isinstance(estimates, VarEstimates)
    yield element("p", f"Shocks: {estimates.identification.describe(estimates.variables)}.")
    for message in estimates.proxy_warnings(fit.dates):
        yield element("p", message, class_="caution")
    strength = fit.identification(draws=content.draws)
    if content.through_time:
        yield _figure("Strength of the identification by date", identification, strength)
    yield folded("Table", table(strength)) if content.through_time else table(strength)


def _rounded(values: np.ndarray) -> dict[str, Any]:
    """In whole units of each panel's fourth digit, which are short, and quick to write."""
    reach = np.abs(np.nan_to_num(values)).max(axis=(2, 3, 4))
    units = 10 ** (np.floor(np.log10(np.where(reach > 1e-300, reach, 1))) - 3)
    counts = np.rint(np.nan_to_num(values) / units[..., None, None, None]).astype(int)
    gaps = ~np.isfinite(values)
    listed = (np.ma.array(counts, mask=gaps) if gaps.any() else counts).tolist()
    return {"units": units.tolist(), "values": listed}


def _responses(content: ReportContent) -> Iterator[Part]:
    fit = content.fit
    irf = content.dynamics.irf(
        shocks=content.shocks, variables=content.variables, draws=content.draws
    )
    dates = fit.dates[irf.notnull().any([dim for dim in irf.dims if dim != "date"]).to_numpy()]
    irf = irf.sel(date=dates)
    values = irf.transpose("shock", "variable", "date", "quantile", "horizon").to_numpy()
    first = f" The dashed line is the median of {dates[0]}." * content.through_time
    yield element(
        "p", "To a shock of one standard deviation: medians, with 68% and 90% bands." + first
    )
    options = (element("option", content.title(shock)) for shock in content.shocks)
    last, hidden = len(dates) - 1, {} if content.through_time else {"hidden": ""}
    yield element(
        "div",
        element("label", "Shock ", element("select", *options, id="shock")),
        element(
            "input", id="date", type="range", min=0, max=last, value=last, title="Date", **hidden
        ),
        element("output", id="shown", **hidden),
        class_="controls",
    )
    yield element("div", element("noscript", "The responses need JavaScript."), id="panels")
    names, labels = list(map(content.title, content.variables)), list(map(str, dates))
    yield data_block("responses-data", {"dates": labels, "variables": names, **_rounded(values)})


def _response_paths(shown: ResponseSet, titles: dict[str, str]) -> list[Markup]:
    show, words = styled(styled(Paths)(shown).show), "Responses and their range without drift"
    return [folded(title, picture(show(shock), words)) for shock, title in titles.items()]


def _without_drift(content: ReportContent) -> Iterator[Part]:
    fit, null = content.fit, content.without_drift
    assert null is not None
    truth = "only the shock standard deviations drift" if null.drifting_shocks else "nothing drifts"
    yield element(
        "p",
        f"The same estimator was run on {null.replications} simulated samples in which {truth}. "
        "The grey range holds 90% of its estimates at each date, so a path leaves it at one date "
        "in ten by chance. The p-values judge the whole path: ratio is its s.d. over dates against "
        "the usual one in those samples, and p_adjusted allows for testing every parameter.",
    )
    yield from (element("p", message, class_="caution") for message in null.cautions)
    tests = null.table
    if len(tests) > _MOST_PARAMETERS:
        yield element("p", f"The {_MOST_PARAMETERS} of {len(tests)} with the lowest p-values.")
        tests = tests.sort_values(["p_adjusted", "p_value"]).head(_MOST_PARAMETERS)
    yield table(tests)
    shown = ParameterPaths.of(fit, content.fixed, list(tests.index), without_drift=null)
    yield _figure("Parameter paths and their range without drift", draw_parameter_paths, shown)
    if not content.through_time:
        return
    shocks, names = (own[:_MOST_WITHOUT_DRIFT] for own in (content.shocks, content.variables))
    if (shocks, names) != (content.shocks, content.variables):
        yield element(
            "p", f"Responses of the first {len(names)} to the first {len(shocks)} shocks."
        )
    irf = fit.irf(9, shocks=shocks, variables=names, draws=content.draws)
    titles = {shock: f"Responses to {content.title(shock)}" for shock in shocks}
    yield partial(_response_paths, ResponseSet(irf, without_drift=null), titles)


def _variance(content: ReportContent) -> Iterator[Part]:
    fit, options = content.dynamics, {"variables": content.variables, "draws": content.draws}
    shares = fit.fevd(_HORIZON, quantiles=None, **options)  # type: ignore[arg-type]
    if content.through_time:
        yield _figure("Variance shares by date", variance_shares, shares)
        sizes = fit.volatility(**options).rename("s.d. of the one-step forecast error")  # type: ignore[arg-type]
        yield _figure("Volatility by date", paths, sizes)
    else:
        yield element("p", f"Percent of the forecast-error variance at horizon {_HORIZON}.")
        yield table(shares.isel(date=0, horizon=0).to_pandas().T)


def _connectedness(content: ReportContent) -> Iterator[Part]:
    result = content.fit.connectedness(variables=content.variables, draws=content.draws)
    shown = content.variables[: _MOST_CONNECTED if content.through_time else None]
    yield element(
        "p",
        "From generalised variance decompositions, which need no identified shocks. The total is "
        "the mean share of a variable's variance that comes from the others."
        + f" The figure has the first {len(shown)} variables."
        * (shown != content.variables),
    )
    yield _figure("Connectedness", connectedness, result.sel(variable=shown, source=shown))
    last = measures_table(result.isel(date=[-1])).droplevel("date")
    yield folded(f"Table for {content.fit.dates[-1]}", table(last))


def _history(content: ReportContent) -> Iterator[Part]:
    fit, estimates = content.fit, content.estimates
    unbroken = content.through_time and (np.diff(ordinals(fit.dates)) == 1).all()
    at = None if unbroken or estimates.joint or not estimates.drifts else fit.dates[-1]
    if estimates.drifts:
        whose = "its own parameters" if at is None else f"the parameters of {at}"
        yield element("p", f"Each date is read with {whose}.")
    others = [shock for shock in estimates.shocks if shock not in content.shocks]
    parts = fit.historical_decomposition(
        at=at,
        variables=content.variables,
        groups={"(other shocks)": others} if others else None,
        draws=max(content.draws // 4, 1),
    )
    yield _figure("Historical decomposition", historical_decomposition, parts)


def _forecast(content: ReportContent) -> Iterator[Part]:
    fit = content.fit
    if content.estimates.last_date not in fit.dates:
        message = "The sample's last date was not estimated. `dsgekit forecast` estimates it first."
        yield element("p", message)
        return
    forecast = fit.forecast(
        12, variables=content.variables, quantiles=_FORECAST_LEVELS, nowcast=True
    )
    yield _figure("Fan charts", fan_chart, forecast, fit.data)
    yield folded("Table", table(as_frame(forecast.transpose("variable", ...))))


SECTIONS: dict[str, Callable[[ReportContent], Iterator[Part]]] = {
    "Settings": _settings,
    "Convergence": _convergence,
    "Priors and posteriors": _densities,
    "Parameters": _parameters,
    "Determinacy": _determinacy,
    "Constraint": _constraint,
    "Identification": _identification,
    "Responses": _responses,
    WITHOUT_DRIFT: _without_drift,
    "Variance decomposition": _variance,
    "Connectedness": _connectedness,
    "Historical decomposition": _history,
    "Forecast": _forecast,
}
