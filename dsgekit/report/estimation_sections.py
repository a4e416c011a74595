"""The sections on the estimation and its parameters. Each is a generator of markup, and of figures
that are yet to be drawn."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from dsgekit.data.dates import ordinal, ordinals
from dsgekit.data.display import element, folded
from dsgekit.dsge.estimator.messages import notable_modes
from dsgekit.errors import merged
from dsgekit.estimation.diagnostics import R_HAT_LIMIT
from dsgekit.estimation.messages import spans
from dsgekit.fit.fit import overview_of
from dsgekit.plots.densities import Densities, convergence, draw_densities
from dsgekit.plots.inclusion import inclusion_probabilities
from dsgekit.plots.parameters import ParameterPaths, draw_parameter_paths
from dsgekit.plots.policy_regimes import determinacy, durations
from dsgekit.plots.series import paths
from dsgekit.report.content import MOST_PARAMETERS, Part, ReportContent, figure
from dsgekit.report.markup import caution, table

_BEFORE_THE_BOUND = 12  # periods
_REMEDIES = {
    "memory": "old data that act through the filter",
    "centre": "the prior's pull",
    "bands": "smoothing bias and fat tails",
    "outliers": "extreme dates",
}


def summary(content: ReportContent) -> Iterator[Part]:
    yield overview_of(content.fit, content.without_drift).html()


def warnings_and_remedies(content: ReportContent) -> Iterator[Part]:
    estimates = content.estimates
    yield from map(caution, merged([*estimates.warnings, *estimates.said]))
    yield from (caution(f"Note: {line}.") for line in estimates.notes)
    if not (estimates.warnings or estimates.said or estimates.notes):
        yield element("p", "The run gave no warning.")
    used = [
        f"{trouble} ({name}={estimates.settings[name]!r})"
        for name, trouble in _REMEDIES.items()
        if estimates.settings.get(name)
    ]
    if used:
        yield element("p", f"This run allows for {'; '.join(used)}.")


def chains(content: ReportContent) -> Iterator[Part]:
    estimates = content.estimates
    found = estimates.checked_diagnostics() if content.folder else estimates.diagnostics()
    if not np.isfinite(found["r_hat"]).any():
        yield element("p", "No Markov chains were run.")
        yield content.by_date(found.drop(columns=["converged", "ess_bulk", "slowest", "r_hat"]))
        return
    yield element(
        "p",
        f"A date has converged if every parameter has an effective sample size (ESS) of "
        f"{estimates.wanted_ess} and an R-hat under {R_HAT_LIMIT}."
        + f" These are {len(found)} of the dates."
        * (len(found) < len(estimates.dates)),
    )
    if content.through_time:
        words = "Effective sample size and R-hat by date"
        yield figure(words, convergence, found, estimates.wanted_ess)
    yield content.by_date(found)


def modes(content: ReportContent) -> Iterator[Part]:
    further, chances = notable_modes(content.fit.modes()), content.fit.diagnostics()["unseen_mode"]
    if chances.notna().all():
        where = f", at {chances.idxmax()}" * content.through_time
        yield element(
            "p",
            f"The chance that the search missed a heavy mode is {chances.max():.0%} at "
            f"most{where}.",
        )
    if further.empty:
        yield element("p", "No distinct further mode has weight.")
        return
    where = f" at {spans(further.index.unique('date'), list(content.fit.dates))}"
    yield element(
        "p",
        f"Distinct further modes have weight{where * content.through_time}. In the table, share is "
        "that weight, and gap the distance from the heaviest mode, in posterior s.d.s of the "
        "parameter in which they differ most.",
    )
    yield content.by_date(further.iloc[:, :4])


def densities(content: ReportContent) -> Iterator[Part]:
    shown = Densities.of(content.fit, content.parameters)
    yield figure("Prior and posterior densities", draw_densities, shown)


def parameters(content: ReportContent) -> Iterator[Part]:
    fit, names, count = content.fit, content.parameters, len(content.estimates.parameters)
    if len(names) < count:
        yield element("p", f"Only some of the {count} parameters are shown.")
    if content.through_time:
        yield from content.saved("parameters*", "Parameter paths") or [
            figure(
                "Parameter paths",
                draw_parameter_paths,
                ParameterPaths.of(fit, content.fixed, names),
            )
        ]
    last = fit.summary(dates=fit.dates[-1]).droplevel("date").loc[names]
    yield content.by_date(last, f"Table for {fit.dates[-1]}")


def constancy(content: ReportContent) -> Iterator[Part]:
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
    yield from map(caution, null.cautions)
    tests = null.table.sort_values(["p_adjusted", "p_value"])
    if len(tests) > MOST_PARAMETERS:
        yield element("p", f"The {MOST_PARAMETERS} of {len(tests)} with the lowest p-values.")
        tests = tests.head(MOST_PARAMETERS)
    yield table(tests)
    if content.folder is None:  # whose figures all have the range
        shown = ParameterPaths.of(
            fit, content.fixed, list(null.table.index.intersection(tests.index)), without_drift=null
        )
        yield figure("Parameter paths and their range without drift", draw_parameter_paths, shown)


def inclusion(content: ReportContent) -> Iterator[Part]:
    words = "The probabilities that an equation's coefficients (mean) and impact row drift"
    yield element("p", f"{words}.")
    yield from content.saved("inclusion", words) or [
        figure(words, inclusion_probabilities, content.fit)
    ]
    yield folded("Table", table(content.fit.inclusion()))


def outliers(content: ReportContent) -> Iterator[Part]:
    yield element(
        "p",
        "At these dates the shocks' standard deviations are multiplied by a scale, so that they do "
        "not distort the estimates around them. Responses and forecasts have the usual sizes.",
    )
    yield table(content.fit.outliers().to_frame())


def weight_of_determinacy(content: ReportContent) -> Iterator[Part]:
    words = "Weight of determinacy by date"
    yield element("p", "The posterior's weight on a unique solution, with its Monte Carlo error.")
    if content.through_time:
        yield from content.saved("determinacy", words) or [figure(words, determinacy, content.fit)]
    yield content.by_date(content.fit.determinacy(mcse=True))


def constraint(content: ReportContent) -> Iterator[Part]:
    # Not at the top: a process that only draws would then load the compiler of models.
    from dsgekit.dsge.estimator.estimates import DsgeEstimates

    fit, estimates, words = content.fit, content.estimates, "Expected durations by date"
    assert isinstance(estimates, DsgeEstimates)
    binding = fit.durations().query("duration > 0")
    yield element("p", "The responses and variance shares below hold away from the constraint.")
    yield from content.saved("durations", words) or [figure(words, durations, fit)]
    yield folded("Table", table(binding))
    if binding.empty or not (names := estimates.shadow_variables()):
        return
    middle = binding.index[len(binding) // 2]
    nearest = fit.dates[np.abs(ordinals(fit.dates) - ordinal(middle)).argmin()]
    at = nearest if estimates.drifts and not estimates.joint else None
    states = fit.smooth(at=at, variables=names, draws=max(content.draws // 4, 1))["states"]
    yield element(
        "p",
        f"The constraint's condition is on {', '.join(names)}: for a floor under the policy rate, "
        f"the shadow rate. This is its smoothed path{f', with the parameters of {at}' * bool(at)}. "
        "Given the durations, nothing keeps it below the floor.",
    )
    first = max(fit.data.index.get_loc(binding.index[0]) - _BEFORE_THE_BOUND, 0)
    yield figure("The shadow rate", paths, states.isel(date=slice(first, None)).rename(""))


def settings(content: ReportContent) -> Iterator[Part]:
    inputs = content.estimates.inputs
    rows = {name: str(value) for name, value in (inputs.settings | inputs.versions).items()}
    frame = pd.Series(rows, name="value").rename_axis("setting").to_frame()
    yield folded("All settings and versions", table(frame))
    yield folded(f"The model: {inputs.model_file}", element("pre", inputs.model_text))
    yield folded("The data", table(inputs.data))
