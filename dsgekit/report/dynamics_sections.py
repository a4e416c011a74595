"""The sections on what the parameters imply: responses, decompositions and forecasts."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from dsgekit.analysis.connectedness import measures_table
from dsgekit.analysis.units import units_of
from dsgekit.data.dates import ordinals
from dsgekit.data.display import Markup, element, folded
from dsgekit.data.tables import as_frame
from dsgekit.estimation.estimates import evenly
from dsgekit.estimation.messages import spans
from dsgekit.machine.names import file_stems
from dsgekit.plots.history import historical_decomposition
from dsgekit.plots.identification import identification
from dsgekit.plots.layout import styled
from dsgekit.plots.response_curves import Paths
from dsgekit.plots.response_sets import ResponseSet
from dsgekit.plots.series import fan_chart, paths
from dsgekit.plots.shares import variance_shares
from dsgekit.plots.spillovers import connectedness
from dsgekit.report.content import Part, ReportContent, figure
from dsgekit.report.markup import caution, data_block, picture, table
from dsgekit.var.estimates import VarEstimates

_FORECAST_LEVELS = (0.05, 0.16, 0.3, 0.7, 0.84, 0.95)
_HORIZON = 40
_MOST_CONNECTED = 8  # variables in the figure
_DATES_CONNECTED = 24  # on a run's own page
_MOST_WITHOUT_DRIFT = 8  # shocks, and variables


def strength(content: ReportContent) -> Iterator[Part]:
    fit, estimates = content.fit, content.estimates
    assert isinstance(estimates, VarEstimates)
    yield element("p", f"Shocks: {estimates.identification.describe(estimates.variables)}.")
    yield from map(caution, estimates.proxy_warnings(fit.dates))
    found = fit.identification(draws=content.draws)
    if content.through_time:
        yield figure("Strength of the identification by date", identification, found)
    yield content.by_date(found)


def _rounded(values: np.ndarray) -> dict[str, Any]:
    """In whole units of each panel's fourth digit, which are short, and quick to write."""
    reach = np.abs(np.nan_to_num(values)).max(axis=(2, 3, 4))
    units = 10 ** (np.floor(np.log10(np.where(reach > 1e-300, reach, 1))) - 3)
    counts = np.rint(np.nan_to_num(values) / units[..., None, None, None]).astype(int)
    gaps = ~np.isfinite(values)
    listed = (np.ma.array(counts, mask=gaps) if gaps.any() else counts).tolist()
    return {"units": units.tolist(), "values": listed}


def _saved_responses(content: ReportContent) -> Iterator[Part]:
    kinds = ["bands", *["paths"] * (content.without_drift is not None), "heatmap", "surface"]
    shocks = content.fit.shocks
    for shock, stem in zip(shocks, file_stems(shocks), strict=True):
        title = f"Responses to {content.title(shock)}"
        if found := [own for kind in kinds for own in content.saved(f"irf_{stem}_{kind}", title)]:
            opened = {"open": ""} if shock == shocks[0] else {}
            yield element("details", element("summary", title), *found, **opened)


def responses(content: ReportContent) -> Iterator[Part]:
    if content.folder:
        yield from _saved_responses(content)
        return
    fit, summed = content.fit, content.cumulated
    irf = content.dynamics.irf(
        shocks=content.shocks, variables=content.variables, cumulative=summed, draws=content.draws
    )
    units = [units_of(irf).get(name, "") for name in content.variables]
    dates = fit.dates[irf.notnull().any([dim for dim in irf.dims if dim != "date"]).to_numpy()]
    irf = irf.sel(date=dates)
    values = irf.transpose("shock", "variable", "date", "quantile", "horizon").to_numpy()
    first = f" The dashed line is the median of {dates[0]}." * content.through_time
    yield element(
        "p",
        "To a shock of one standard deviation, by periods after it: medians, with 68% and 90% "
        f"bands.{first}" + " Growth rates are cumulated, to give their levels." * bool(summed),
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
    names = [content.title(name) + ", cumulated" * (name in summed) for name in content.variables]
    shown = {"dates": list(map(str, dates)), "variables": names, "measures": units}
    yield data_block("responses-data", shown | _rounded(values))


def _response_paths(shown: ResponseSet, titles: dict[str, str]) -> list[Markup]:
    show, words = styled(styled(Paths)(shown).show), "Responses and their range without drift"
    return [folded(title, picture(show(shock), words)) for shock, title in titles.items()]


def responses_without_drift(content: ReportContent) -> Iterator[Part]:
    if content.folder or not content.through_time:
        return
    shocks, names = (own[:_MOST_WITHOUT_DRIFT] for own in (content.shocks, content.variables))
    if (shocks, names) != (content.shocks, content.variables):
        yield element(
            "p", f"Responses of the first {len(names)} to the first {len(shocks)} shocks."
        )
    summed = [name for name in content.cumulated if name in names]
    irf = content.fit.irf(9, shocks=shocks, variables=names, cumulative=summed, draws=content.draws)
    titles = {shock: f"Responses to {content.title(shock)}" for shock in shocks}
    yield partial(_response_paths, ResponseSet(irf, without_drift=content.without_drift), titles)


def variance(content: ReportContent) -> Iterator[Part]:
    if content.folder and content.through_time:
        yield from content.saved("variance_shares", "Variance shares by date")
        yield from content.saved("volatility", "Volatility by date")
        return
    fit, options = content.dynamics, {"variables": content.variables, "draws": content.draws}
    shares = fit.fevd(_HORIZON, quantiles=None, **options)  # type: ignore[arg-type]
    if content.through_time:
        yield figure("Variance shares by date", variance_shares, shares)
        sizes = fit.volatility(**options).rename("s.d. of the one-step forecast error")  # type: ignore[arg-type]
        yield figure("Volatility by date", paths, sizes)
    else:
        yield element("p", f"Percent of the forecast-error variance at horizon {_HORIZON}.")
        yield table(shares.isel(date=0, horizon=0).to_pandas().T)


def spillovers(content: ReportContent) -> Iterator[Part]:
    dates = content.fit.dates
    if content.folder:
        dates = dates[np.union1d(evenly(_DATES_CONNECTED, len(dates)), len(dates) - 1)]
    result = content.fit.connectedness(
        variables=content.variables, dates=dates, draws=content.draws
    )
    shown = content.variables[: _MOST_CONNECTED if content.through_time else None]
    yield element(
        "p",
        "From generalised variance decompositions, which need no identified shocks. The total is "
        "the mean share of a variable's variance that comes from the others."
        + f" The figure has the first {len(shown)} variables."
        * (shown != content.variables),
    )
    yield figure("Connectedness", connectedness, result.sel(variable=shown, source=shown))
    last = measures_table(result.isel(date=[-1])).droplevel("date")
    yield folded(f"Table for {content.fit.dates[-1]}", table(last))


def history(content: ReportContent) -> Iterator[Part]:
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
    yield figure("Historical decomposition", historical_decomposition, parts)


def forecasts(content: ReportContent) -> Iterator[Part]:
    fit = content.fit
    if content.estimates.last_date not in fit.dates:
        message = "The sample's last date was not estimated. `dsgekit forecast` estimates it first."
        yield element("p", message)
        return
    forecast = fit.forecast(
        12, variables=content.variables, quantiles=_FORECAST_LEVELS, nowcast=True
    )
    if len(ragged := forecast.indexes["date"][forecast["horizon"].to_numpy() <= 0]):
        yield element(
            "p",
            f"Some series are not yet known at {spans(ragged, list(ragged))}. There the fans show "
            "their nowcasts, given the others.",
        )
    yield figure("Fan charts", fan_chart, forecast, fit.data)
    yield folded("Table", table(as_frame(forecast.transpose("variable", ...))))
