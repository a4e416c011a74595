"""The parts of the page. Each is a generator of markup."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dsgekit.data.dates import ordinals
from dsgekit.data.tables import as_frame
from dsgekit.estimation.estimates import Estimates
from dsgekit.fit.fit import Fit, estimates_of
from dsgekit.fit.without_drift import WithoutDrift
from dsgekit.plots.densities import convergence, prior_posterior
from dsgekit.plots.history import historical_decomposition
from dsgekit.plots.layout import styled
from dsgekit.plots.parameters import parameter_paths
from dsgekit.plots.response_curves import Paths
from dsgekit.plots.response_sets import ResponseSet
from dsgekit.plots.series import fan_chart, paths
from dsgekit.plots.shares import variance_shares
from dsgekit.report.markup import Markup, data_block, element, folded, picture, table

_MOST_PARAMETERS = 60
_FORECAST_LEVELS = (0.05, 0.16, 0.3, 0.7, 0.84, 0.95)
_HORIZON = 40
_MOST_WITHOUT_DRIFT = 8  # shocks, and variables
WITHOUT_DRIFT = "Without drift"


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

    @property
    def through_time(self) -> bool:
        return len(self.fit.dates) > 1

    @property
    def parameters(self) -> list[str]:
        return self.estimates.parameters[:_MOST_PARAMETERS]

    def title(self, name: str) -> str:
        long_name = self.estimates.labels.get(name, (None, None))[0]
        return f"{long_name} ({name})" if long_name else name


def _settings(content: ReportContent) -> Iterator[Markup]:
    inputs = content.estimates.inputs
    yield element("pre", repr(content.fit))
    rows = {name: str(value) for name, value in (inputs.settings | inputs.versions).items()}
    frame = pd.Series(rows, name="value").rename_axis("setting").to_frame()
    yield folded("All settings and versions", table(frame))
    yield folded(f"The model: {inputs.model_file}", element("pre", inputs.model_text))


def _convergence(content: ReportContent) -> Iterator[Markup]:
    fit, diagnostics = content.fit, content.fit.diagnostics()
    for message in content.estimates.warning_messages():
        yield element("p", message, class_="caution")
    if not np.isfinite(diagnostics["r_hat"]).any():
        yield element("p", "No Markov chains were run.")
    elif content.through_time:
        yield picture(convergence(fit), "Effective sample size and R-hat by date")
    yield folded("Table", table(diagnostics)) if content.through_time else table(diagnostics)


def _densities(content: ReportContent) -> Iterator[Markup]:
    figure = prior_posterior(content.fit, parameters=content.parameters)
    yield picture(figure, "Prior and posterior densities")


def _parameters(content: ReportContent) -> Iterator[Markup]:
    fit, names = content.fit, content.parameters
    if len(names) < len(content.estimates.parameters):
        yield element(
            "p", f"The first {len(names)} of {len(content.estimates.parameters)} parameters."
        )
    last = fit.summary(dates=fit.dates[-1]).droplevel("date").loc[names]
    if content.through_time:
        yield picture(parameter_paths(fit, content.fixed, parameters=names), "Parameter paths")
    yield folded(f"Table for {fit.dates[-1]}", table(last)) if content.through_time else table(last)


def _rounded(values: np.ndarray) -> Any:
    """To four digits of each panel's largest value, which keeps the page small."""
    if values.ndim > 3:
        return [_rounded(part) for part in values]
    digits = 3 - math.floor(math.log10(np.abs(np.nan_to_num(values)).max() or 1))
    return np.ma.masked_invalid(values.round(digits)).tolist()


def _responses(content: ReportContent) -> Iterator[Markup]:
    fit = content.fit
    irf = fit.irf(shocks=content.shocks, variables=content.variables, draws=content.draws)
    values = irf.transpose("shock", "variable", "date", "quantile", "horizon").to_numpy()
    first = f" The dashed line is the median of {fit.dates[0]}." * content.through_time
    yield element(
        "p", "To a shock of one standard deviation: medians, with 68% and 90% bands." + first
    )
    options = (element("option", content.title(shock)) for shock in content.shocks)
    last, hidden = len(fit.dates) - 1, {} if content.through_time else {"hidden": ""}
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
    names, dates = list(map(content.title, content.variables)), list(map(str, fit.dates))
    yield data_block(
        "responses-data", {"dates": dates, "variables": names, "values": _rounded(values)}
    )


def _without_drift(content: ReportContent) -> Iterator[Markup]:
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
    figure = parameter_paths(fit, content.fixed, parameters=list(tests.index), without_drift=null)
    yield picture(figure, "Parameter paths and their range without drift")
    if not content.through_time:
        return
    shocks, names = (own[:_MOST_WITHOUT_DRIFT] for own in (content.shocks, content.variables))
    if (shocks, names) != (content.shocks, content.variables):
        yield element(
            "p", f"Responses of the first {len(names)} to the first {len(shocks)} shocks."
        )
    irf = fit.irf(9, shocks=shocks, variables=names, draws=content.draws)
    responses = styled(Paths)(ResponseSet(irf, without_drift=null))
    for shock in shocks:
        drawn = picture(styled(responses.show)(shock), "Responses and their range without drift")
        yield folded(f"Responses to {content.title(shock)}", drawn)


def _variance(content: ReportContent) -> Iterator[Markup]:
    fit, options = content.fit, {"variables": content.variables, "draws": content.draws}
    shares = fit.fevd(_HORIZON, quantiles=None, **options)  # type: ignore[arg-type]
    if content.through_time:
        yield picture(variance_shares(shares), "Variance shares by date")
        sizes = fit.volatility(**options).rename("s.d. of the one-step forecast error")  # type: ignore[arg-type]
        yield picture(paths(sizes), "Volatility by date")
    else:
        yield element("p", f"Percent of the forecast-error variance at horizon {_HORIZON}.")
        yield table(shares.isel(date=0, horizon=0).to_pandas().T)


def _history(content: ReportContent) -> Iterator[Markup]:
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
    yield picture(historical_decomposition(parts), "Historical decomposition")


def _forecast(content: ReportContent) -> Iterator[Markup]:
    fit = content.fit
    if content.estimates.last_date not in fit.dates:
        message = "The sample's last date was not estimated. `dsgekit forecast` estimates it first."
        yield element("p", message)
        return
    forecast = fit.forecast(12, variables=content.variables, quantiles=_FORECAST_LEVELS)
    yield picture(fan_chart(forecast, fit.data), "Fan charts")
    yield folded("Table", table(as_frame(forecast.transpose("variable", ...))))


SECTIONS: dict[str, Callable[[ReportContent], Iterator[Markup]]] = {
    "Settings": _settings,
    "Convergence": _convergence,
    "Priors and posteriors": _densities,
    "Parameters": _parameters,
    "Responses": _responses,
    WITHOUT_DRIFT: _without_drift,
    "Variance decomposition": _variance,
    "Historical decomposition": _history,
    "Forecast": _forecast,
}
