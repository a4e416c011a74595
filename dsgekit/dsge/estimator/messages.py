"""What a user must be told about a DSGE model's chains and modes, in words."""

from collections.abc import Iterator, Mapping

import pandas as pd

from dsgekit.data.display import listed
from dsgekit.estimation.diagnostics import R_HAT_LIMIT
from dsgekit.estimation.messages import (
    HIGH_CHANCE,
    Caution,
    short_chains_caution,
    spans,
    unseen_mode_warning,
)

_NOTABLE_SHARE = 0.02
# Modes closer than this many posterior standard deviations look like one in any plot.
_NOTABLE_GAP = 1.5
_MANY_DIVERGENCES = 0.05
LATE_MODE = (
    "a heavy mode turned up too late to be sampled, so the draws lack part of the posterior; "
    "repeat the run with a higher budget"
)


def short_chains(table: pd.DataFrame, ess: int, had_target: bool) -> Iterator[str]:
    """From the table of `Fit.diagnostics`."""
    dates = list(table.index)
    short = table[(table["ess_bulk"] < ess) | (table["r_hat"] >= R_HAT_LIMIT)]
    if len(short):
        worst = short["ess_bulk"].idxmin()
        remedy = (
            "The budget of evaluations ran out; raise it"
            if had_target
            else "Give ess=400 (--ess) in place of draws"
        )
        message = (
            f"Chains are too short at {len(short)} of {len(dates)} dates "
            f"({spans(short.index, dates)}): ESS under {ess} or R-hat over {R_HAT_LIMIT}. The "
            f"lowest ESS is {short['ess_bulk'].min():.0f}, for {short['slowest'][worst]} at "
            f"{worst}; the highest R-hat is {short['r_hat'].max():.2f}. {remedy} before you rely "
            "on these dates."
        )
        yield short_chains_caution(message, spans(short.index, dates))


def other_warnings(table: pd.DataFrame, failures: Mapping[str, str]) -> Iterator[str]:
    dates = list(table.index)
    for reason in dict.fromkeys(failures.values()):
        failed = [date for date, its_reason in failures.items() if its_reason == reason]
        yield f"No estimate for {len(failed)} date(s), {failed[0]} to {failed[-1]}. {reason}"
    doubtful = table["unseen_mode"][table["unseen_mode"] > HIGH_CHANCE]
    if len(doubtful):
        where, chance = spans(doubtful.index, dates), doubtful.max()
        yield Caution.of(
            f"At {where}, {unseen_mode_warning(chance)}.",
            f"The search may have missed a mode at {where} (a chance of up to {chance:.0%}). "
            "Compare with another seed.",
        )
    divergent = table[table["divergent"] > _MANY_DIVERGENCES]
    if len(divergent):
        yield (
            f"Up to {divergent['divergent'].max():.0%} of NUTS's trajectories diverged at "
            f"{spans(divergent.index, dates)}. The usual cause is a posterior that meets a bent "
            "edge of the region with a unique solution, or narrows sharply near a unit root; tails "
            "there may be too thin. Compare with sampler='metropolis'."
        )
    for note, group in table[table["notes"] != ""].groupby("notes", sort=False):
        yield f"At {spans(group.index, dates)}, {note}."


def search_in_words(table: pd.DataFrame) -> str:
    chances = table["unseen_mode"]
    if chances.isna().any():
        return (
            "an earlier release searched for these modes, and could miss one: raise ess to check "
            "and extend the run"
        )
    return f"chance that a heavy mode is unseen: at most {chances.max():.0%} at any date"


def notable_modes(modes: pd.DataFrame) -> pd.DataFrame:
    """From the table of `Fit.modes`: the further ones that are distinct, and have weight."""
    return modes[(modes["share"] >= _NOTABLE_SHARE) & (modes["gap"] >= _NOTABLE_GAP)]


def several_modes(modes: pd.DataFrame, dates: int) -> list[str]:
    notable = notable_modes(modes)
    if notable.empty:
        return []
    names = notable.groupby("differs_in")["share"].sum().sort_values(ascending=False).index
    where = f" at {len(notable.index.unique('date'))} of {dates} dates" * (dates > 1)
    return [
        f"Further modes, in {listed(list(names), 3)}, have up to {notable['share'].max():.0%} of "
        f"the weight{where}, so a mean may lie between modes."
    ]
