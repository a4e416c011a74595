"""The page's sections in their order, and which of them apply."""

from collections.abc import Callable, Iterator

from dsgekit.report import dynamics_sections as dynamics
from dsgekit.report import estimation_sections as estimation
from dsgekit.report.content import Part, ReportContent
from dsgekit.var import Hybrid
from dsgekit.var.estimates import VarEstimates

SUMMARY, WITHOUT_DRIFT = "Summary", "Without drift"


def _without_drift(content: ReportContent) -> Iterator[Part]:
    yield from estimation.constancy(content)
    yield from dynamics.responses_without_drift(content)


SECTIONS: dict[str, Callable[[ReportContent], Iterator[Part]]] = {
    SUMMARY: estimation.summary,
    "Warnings": estimation.warnings_and_remedies,
    "Parameters": estimation.parameters,
    WITHOUT_DRIFT: _without_drift,
    "Which equations drift": estimation.inclusion,
    "Outliers": estimation.outliers,
    "Determinacy": estimation.weight_of_determinacy,
    "Constraint": estimation.constraint,
    "Identification": dynamics.strength,
    "Responses": dynamics.responses,
    "Variance decomposition": dynamics.variance,
    "Connectedness": dynamics.spillovers,
    "Historical decomposition": dynamics.history,
    "Forecast": dynamics.forecasts,
    "Priors and posteriors": estimation.densities,
    "Convergence": estimation.chains,
    "Modes": estimation.modes,
    "Settings": estimation.settings,
}


def section_titles(content: ReportContent) -> list[str]:
    own, whole = content.estimates, content.folder is None
    scheme = own.identification.scheme if isinstance(own, VarEstimates) else None
    data = own.inputs.data[list(own.observables)]
    # A series that stopped over a year or so ago, or never began, is no ragged end.
    ragged = (data.iloc[-1].isna() & data.iloc[-5:].notna().any()).any()
    applies = {
        "Modes": scheme is None,
        WITHOUT_DRIFT: content.without_drift is not None,
        "Which equations drift": isinstance(own.model, Hybrid),
        "Priors and posteriors": whole,
        "Outliers": bool(own.settings.get("outlier_scales")),
        "Determinacy": "sunspots" in own.settings,
        "Constraint": "durations" in own.settings,
        "Identification": scheme in ("signs", "proxy"),
        "Connectedness": scheme is not None and len(own.variables) > 1,
        "Historical decomposition": whole,
        "Forecast": whole or (ragged and own.last_date in own.dates),
    }
    return [title for title in SECTIONS if applies.get(title, True)]
