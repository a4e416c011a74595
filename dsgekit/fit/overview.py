"""What a run says at its end: whether it converged, what drifts, what to distrust, what next."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dsgekit.data.display import Command, Item, Line, Overview
from dsgekit.errors import merged
from dsgekit.estimation.drift_screen import DriftScreen
from dsgekit.estimation.estimates import Estimates
from dsgekit.estimation.messages import Caution, first_sentence
from dsgekit.estimation.outliers import outliers_in_words
from dsgekit.fit.commands import PythonCalls
from dsgekit.fit.drift_in_words import Tests, drift_in_words
from dsgekit.var import Hybrid


def _sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."


def _convergence(estimates: Estimates) -> Iterator[str]:
    done, asked = len(estimates.dates), len(estimates.inputs.dates)
    if missing := estimates.missing_dates:
        yield f"UNFINISHED: {missing} of {asked} dates are missing."
    if failed := len(estimates.failures):
        yield f"NO ESTIMATE at {failed} of {asked} dates."
    if not done:
        return
    table = estimates.checked_diagnostics()
    if table["r_hat"].isna().all():
        yield (
            "No chains were run: these are modes, without bands."
            if estimates.mode_only
            else "Nothing has to converge: the posterior is in closed form."
        )
        return
    short, count = int((~table["converged"]).sum()), len(table)
    where = f" at {f'{short} of' if short else 'all'} {count} dates" + " checked" * (count < done)
    slowest = table.iloc[table["ess_bulk"].fillna(0).argmin()]
    yield (
        f"{'NOT CONVERGED' if short else 'Converged'}{where * (estimates.drifts and count > 1)}: "
        f"lowest ESS {slowest['ess_bulk']:.0f}"
        + f" ({slowest['slowest']}; {estimates.wanted_ess} wanted)" * bool(short)
        + f", highest R-hat {table['r_hat'].max():.3f}."
    )


def _brief(message: str) -> str:
    return message.brief if isinstance(message, Caution) else first_sentence(message)


def _remedies(estimates: Estimates, cautions: list[str]) -> dict[str, Any]:
    options = {n: v for own in cautions if isinstance(own, Caution) for n, v in own.remedy.items()}
    if estimates.priors_change or estimates.settings.keys() & {"priors", "sunspots"}:
        options.pop("bands", None)
    if "sunspots" in estimates.settings:
        options.pop("centre", None)  # it would favour the whole sample's regime at every date
    return options


def _estimate_again(
    estimates: Estimates, cautions: list[str], commands: PythonCalls
) -> Iterator[Command]:
    if estimates.missing_dates:
        yield Command("Repeat the estimation, to resume it", commands.again({}, True))
        return
    if not np.all(estimates.converged()) and (longer := estimates.longer_chains()):
        yield Command("Run the chains until they converge", commands.again(longer, True))
    remedies = _remedies(estimates, cautions)
    if estimates.mode_only:
        options = {"sampler": "nuts"} | remedies
        yield Command("Sample the posterior, for bands", commands.again(options, False))
    elif remedies:
        yield Command("Estimate again with the remedies", commands.again(remedies, False))


def _look_closer(
    estimates: Estimates, screen: DriftScreen | None, tests: Tests, commands: PythonCalls
) -> Iterator[Command]:
    possible = estimates.constancy_tests()
    found = tests[False].rejected if False in tests else screen.beyond if screen else None
    if possible and not tests:
        yield Command("Test the drift by simulation, for p-values", commands.constancy(False))
    if True in possible and True not in tests and found is not None and len(found):
        purpose = "Test whether anything drifts besides the shocks' sizes"
        yield Command(purpose, commands.constancy(True))
    if isinstance(estimates.model, Hybrid):
        yield Command("See which equations drift", commands.table("inclusion"))
    elif "sunspots" in estimates.settings:
        yield Command("See the weight of determinacy", commands.table("determinacy"))
    elif not possible and screen and not estimates.mode_only:
        purpose = "Compare two dates, best chosen before you look at the paths"
        yield Command(purpose, commands.change(estimates.dates[0], estimates.dates[-1]))


def overview(
    estimates: Estimates, screen: DriftScreen | None, tests: Tests, commands: PythonCalls
) -> Overview:
    sample, (kind, *settings) = estimates.inputs.data.index, estimates.describe()
    title = f"Fit of {estimates.model.name} to {sample[0]}:{sample[-1]}, {kind}"
    sections: dict[str, list[Item]] = {"Convergence": list(_convergence(estimates))}
    cautions: list[str] = []
    steps: list[Item] = []
    if len(estimates.dates):
        cautions = [*estimates.cautions(), *(c for test in tests.values() for c in test.cautions)]
        findings = estimates.findings() | {
            "Outliers": outliers_in_words(estimates.settings, sample)
        }
        sections["Drift"] = drift_in_words(estimates, screen, tests)
        sections |= {name: list(map(_sentence, own)) for name, own in findings.items() if own}
        briefs = merged(map(_brief, cautions))
        sections["Distrust"] = (
            [briefs, "The manual explains these in docs/how-to/warnings.md."]
            if briefs
            else ["The run's checks raise no doubt."]
        )
        steps += _look_closer(estimates, screen, tests, commands)
        steps = steps or [Command("See the estimates", commands.table("parameters"))]
    sections["Settings"] = list(map(Line, settings))
    sections["Next"] = [*_estimate_again(estimates, cautions, commands), *steps]
    return Overview(title, sections)
