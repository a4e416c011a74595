"""The Python reference, as reStructuredText made from the docstrings."""

import dataclasses
import inspect
import textwrap

from numpydoc.docscrape_sphinx import SphinxDocString

from .public import Public, public_names

# Each page's title, and the names that it begins with. Any other name goes to the page that has
# the nearest of its source's packages, or a member to its class's page, so none can be left out.
SUBJECTS = {
    "models": ("DSGE models", "load_model Model"),
    "solutions": ("A model's solution", "Solution"),
    "data": ("Data and tables", "load_data build_data save_table"),
    "estimation": ("Estimation", "estimate open_run save_report"),
    "bandwidth": ("Bandwidths and local posteriors", "choose_bandwidth LocalPosterior"),
    "fit": ("Estimates and diagnostics", "Fit"),
    "drift": (
        "Tests of drift, and counterfactuals",
        "Fit.change Fit.constancy_test Fit.without_drift WithoutDrift Fit.counterfactual"
        " Counterfactual",
    ),
    "dynamics": ("Responses and moments", "Fit.irf Fit.fevd Fit.identify Fit.identification"),
    "forecasts": ("Forecasts and history", "Fit.forecast"),
    "local-vars": ("Local VARs and priors", "Local Minnesota NormalWishart"),
    "drifting-vars": ("VARs with drifting coefficients", "Primiceri Legrand Hybrid Hyperprior"),
    "volatility-vars": (
        "VARs with constant coefficients",
        "Constant CommonVolatility IndividualVolatility FactorVolatility",
    ),
    "contests": ("Forecast contests", "compare Entry RandomWalk Autoregression Vintages"),
    "scores": ("A contest's results", "open_contest Contest Table"),
    "response-plots": (
        "Plots of responses",
        "response_surface response_heatmap response_bands response_paths variance_shares",
    ),
    "plots": ("Other plots", "parameter_paths prior_posterior paths fan_chart"),
    "errors": ("Errors and warnings", "DsgekitError DsgekitWarning"),
}
PACKAGES = {
    "dsgekit.data": "data",
    "dsgekit.estimation.bandwidth": "bandwidth",
    "dsgekit.fit.drift": "drift",
    "dsgekit.fit.dynamics": "dynamics",
    "dsgekit.fit.forecasts_and_history": "forecasts",
    "dsgekit.evaluate": "contests",
    "dsgekit.plots": "plots",
    "dsgekit.var": "drifting-vars",
    "dsgekit": "estimation",
}
_NAMED = {name: page for page, (_, names) in SUBJECTS.items() for name in names.split()}


def _page_of(own: Public, by_name: dict[str, Public]) -> str:
    if own.name in _NAMED:
        return _NAMED[own.name]
    holder = own.name.rpartition(".")[0]
    if holder and (own.same_as or own.source.__module__ not in PACKAGES):
        return _page_of(by_name[holder], by_name)
    return next(page for name, page in PACKAGES.items() if own.source.__module__.startswith(name))


def _signature(own: Public) -> str:
    """Without annotations, since the docstring gives the types in words."""
    if own.parameters is None:
        return ""
    fields = dataclasses.fields(own.source) if dataclasses.is_dataclass(own.source) else ()
    made = {f.name: f.default_factory() for f in fields if callable(f.default_factory)}
    plain = [
        each.replace(annotation=each.empty, default=made.get(each.name, each.default))
        for each in own.parameters
    ]
    return str(inspect.Signature(plain))


def _directive(head: str, *parts: str) -> str:
    return f".. py:{head}\n" + textwrap.indent("\n".join(parts), "   ") + "\n\n"


def _entry(own: Public) -> str:
    text = inspect.getdoc(own.source) or ""
    if own.same_as and own.kind == "method":
        text = f"{text.splitlines()[0]} As :py:meth:`{own.same_as}`."
    doc = SphinxDocString(text)
    # numpydoc would make a table of them, with no anchors.
    attributes = [
        _directive(
            f"attribute:: {name.strip()}", ":no-contents-entry:", f":type: {kind}", "", *about
        )
        for names, kind, about in doc["Attributes"]
        for name in names.split(",")
    ]
    doc["Attributes"] = []
    return _directive(f"currentmodule:: {own.module or None}") + _directive(
        f"{own.kind}:: {own.name}{_signature(own)}",
        *[":no-contents-entry:"] * bool(own.same_as),
        "",
        str(doc),
        "",
        *attributes,
    )


def pages() -> dict[str, str]:
    by_name = {own.name: own for own in public_names()}
    ranks = {name: rank for rank, name in enumerate(_NAMED)}

    def place(own: Public) -> tuple[int, int]:
        """Members follow their class, if it is on their page, in the order of the source."""
        holder = own.name.partition(".")[0]
        leader = holder if _NAMED.get(holder) == _page_of(own, by_name) else own.name
        line = 0 if own.kind == "class" else inspect.unwrap(own.source).__code__.co_firstlineno
        return ranks.get(leader, len(ranks)), line

    texts = {page: f"{title}\n{'=' * len(title)}\n\n" for page, (title, _) in SUBJECTS.items()}
    for own in sorted(by_name.values(), key=place):
        texts[_page_of(own, by_name)] += _entry(own)
    return texts
