"""What drifts and how surely: from the test of constancy if it was run, else from a screen."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import pandas as pd

from dsgekit.data.dates import ordinal
from dsgekit.data.display import Item, listed
from dsgekit.estimation.drift_screen import LEVEL, DriftScreen, comparable_dates
from dsgekit.estimation.estimates import Estimates

_MOST_ROWS = 5
# With fewer effective draws, the simulation's noise could pass for drift.
_LEAST_ESS = 20


class ConstancyResult(NamedTuple):
    table: pd.DataFrame
    replications: int
    cautions: Sequence[str] = ()

    @property
    def rejected(self) -> pd.DataFrame:
        own = self.table[self.table["p_adjusted"] <= LEVEL]
        return own.sort_values(["p_adjusted", "ratio"], ascending=[True, False])


# By the test's option drifting_shocks.
Tests = Mapping[bool, ConstancyResult]


def _counts(estimates: Estimates, found: pd.Index, among: pd.Index) -> str:
    """Such as '2 of 7 shock s.d.s and 0 of 29 other parameters'."""
    *others, last = (
        f"{found.isin(names).sum()} of {total} {kind}"
        for kind, names in estimates.kinds_of_parameter().items()
        if (total := among.isin(names).sum())
    )
    return f"{', '.join(others)} and {last}" if others else last


def _largest(screen: DriftScreen | None, names: pd.Index, **evidence: pd.Series) -> Iterator[Item]:
    """A table of the first few, and the names of the rest."""
    columns = {}
    if screen is not None:
        moves = screen.moves[screen.moves.index.isin(names[:_MOST_ROWS])]
        for title, pair in {"from": ["before", "first"], "to": ["after", "second"]}.items():
            words = [f"{mean:.3g} in {date}" for mean, date in moves[pair].to_numpy()]
            columns[title] = pd.Series(words, moves.index, object)
    yield pd.DataFrame(columns | evidence, names[:_MOST_ROWS].rename(None)).fillna("")
    if len(rest := names[_MOST_ROWS:]):
        yield f"Also {listed(list(rest), _MOST_ROWS)}."


def _tested(estimates: Estimates, screen: DriftScreen | None, tests: Tests) -> Iterator[Item]:
    for drifting, test in sorted(tests.items()):
        rejected = test.rejected
        name = "With the shocks' sizes left to drift, the" if drifting else "The"
        how = f"{test.replications} simulations, {LEVEL:.0%} level for all parameters together"
        if rejected.empty:
            yield (
                f"{name} test of constancy finds no drift ({how}). The lowest adjusted p-value is "
                f"{test.table['p_adjusted'].min():.3g}. Slow or small drift can go unseen."
            )
            continue
        counts = _counts(estimates, rejected.index, test.table.index)
        yield f"{name} test of constancy finds drift in {counts} ({how})."
        yield from _largest(screen, rejected.index, p_adjusted=rejected["p_adjusted"])
        if not drifting and True not in tests:
            causes = "Drifting shock sizes" + " or fat tails" * (not estimates.allows_for_tails)
            yield f"{causes} can make it reject parameters that are constant."


def _why_not_judged(estimates: Estimates) -> str | None:
    if estimates.mode_only:
        return "modes have no bands"
    if estimates.priors_change:
        return "the priors change by date"
    if (estimates.checked_diagnostics()["ess_bulk"] < _LEAST_ESS).any():
        return "there are far too few effective draws"
    return None


def _screened(estimates: Estimates, screen: DriftScreen) -> Iterator[Item]:
    moves, beyond = screen.moves, screen.beyond
    if why := _why_not_judged(estimates):
        yield f"Not judged, as {why}. The largest moves:"
        yield from _largest(screen, moves.index[:_MOST_ROWS])
        return
    chance = f"chance gives up to about {screen.limit:.1f}"
    if beyond.empty:
        yield (
            f"No clear sign of it. The largest move, in {moves.index[0]}, is "
            f"{moves['gap'].iloc[0]:.1f} posterior s.d.s; over so many dates and parameters, "
            f"{chance}. This is a screen, not a test, and misses small drift."
        )
        return
    yield f"Signs of it in {_counts(estimates, beyond.index, moves.index)}:"
    yield from _largest(screen, beyond.index, **{"s.d.s apart": beyond["gap"].map("{:.1f}".format)})
    causes = "fat tails or " * (not estimates.allows_for_tails) + "the prior's pull"
    yield (
        f"Over so many dates and parameters, {chance} posterior s.d.s. This is a screen, not a "
        f"test: {causes} can cause such moves too."
    )


def why_no_screen(estimates: Estimates) -> str | None:
    if not estimates.drifts:
        return "None is allowed for: the parameters are fixed."
    dates, bandwidth = comparable_dates(estimates), estimates.settings.get("bandwidth") or 0
    if len(dates) < 2:
        return "Not judged: that takes two dates with enough data."
    if ordinal(dates[-1]) - ordinal(dates[0]) < bandwidth:
        return "Not judged: the dates lie within one bandwidth, so they rest on the same data."
    return None


def drift_in_words(estimates: Estimates, screen: DriftScreen | None, tests: Tests) -> list[Item]:
    if tests:
        return list(_tested(estimates, screen, tests))
    if screen is None or screen.moves.empty:
        return [why_no_screen(estimates) or "No parameter differs between these dates."]
    return list(_screened(estimates, screen))
