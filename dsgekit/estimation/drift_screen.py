"""A quick look for drift: does any parameter move further than its bands allow?

It compares dates with each other, and not with the fixed estimate, from which the prior pulls every
date alike. Where nothing drifts there is no smoothing bias either. Fat tails, and the prior's
stronger pull at the sample's ends, are not allowed for: that takes the test of constancy.
"""

from collections.abc import Callable
from itertools import combinations
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from dsgekit.estimation.estimates import Estimates
from dsgekit.numerics.jit import Floats

LEVEL = 0.05
_MOST_DATES = 16
_MOST_DRAWS, _FEWEST_DRAWS, _NUMBERS_AT_A_DATE = 1000, 50, 200_000


class DriftScreen(NamedTuple):
    # By parameter that differs between dates, largest `gap` first. That is the distance, in its
    # own s.d.s, from the mean `before` at the date `first` to the mean `after` at `second`.
    moves: pd.DataFrame
    # Without drift, the largest gap of all exceeds this with a chance under LEVEL (Bonferroni).
    limit: float

    @property
    def beyond(self) -> pd.DataFrame:
        return self.moves[self.moves["gap"] > self.limit]


_Gaps = Callable[[int, int], Floats]


def comparable_dates(estimates: Estimates) -> pd.Index:
    """One-sided weights leave the first dates so few data that they show little but the prior."""
    dates, settings = estimates.dates, estimates.settings
    if not settings.get("one_sided"):
        return dates
    known = estimates.inputs.data.index.get_indexer(dates) - settings["presample"]
    return dates[known >= 2 * settings["bandwidth"]]


def _draws(estimates: Estimates, dates: pd.Index) -> list[Floats]:
    count = np.clip(_NUMBERS_AT_A_DATE // len(estimates.parameters), _FEWEST_DRAWS, _MOST_DRAWS)
    return [estimates.points(date, int(count)) for date in dates]


def _paired(estimates: Estimates, dates: pd.Index, scales: Floats) -> tuple[Floats, _Gaps]:
    draws = _draws(estimates, dates)
    values = np.array([np.where(scales, np.log(own), own) for own in draws])

    def gaps(first: int, second: int) -> Floats:
        change = values[second] - values[first]
        return np.abs(change.mean(axis=0)) / change.std(axis=0, ddof=1)

    return np.array([own.mean(axis=0) for own in draws]), gaps


def _independent(estimates: Estimates, dates: pd.Index, scales: Floats) -> tuple[Floats, _Gaps]:
    """Dates that share data are closer than independent ones, so this errs towards no drift."""
    if estimates.makes_draws or estimates.joint:
        moments = [(own.mean(axis=0), own.std(axis=0, ddof=1)) for own in _draws(estimates, dates)]
    else:
        moments = list(map(estimates.moments, dates))
    means, sds = np.array(moments).swapaxes(0, 1)
    # A scale's posterior is close to lognormal.
    variances = np.where(scales, np.log1p((sds / means) ** 2), sds**2)
    centres = np.where(scales, np.log(means) - variances / 2, means)
    return (
        means,
        lambda a, b: np.abs(centres[b] - centres[a]) / np.sqrt(variances[a] + variances[b]),
    )


@np.errstate(divide="ignore", invalid="ignore")
def screen_for_drift(estimates: Estimates) -> DriftScreen:
    """Over all pairs of some evenly spaced dates. It needs two that are comparable."""
    dates, names = comparable_dates(estimates), pd.Index(estimates.parameters)
    dates = dates[np.unique(np.linspace(0, len(dates) - 1, _MOST_DATES).round().astype(int))]
    # Only a law of motion gives the dates a joint posterior. A kernel's Gibbs sampler does not.
    compare = _independent if "kernel" in estimates.settings else _paired
    means, gaps = compare(estimates, dates, names.isin(estimates.shock_sizes))
    pairs = np.array(list(combinations(range(len(dates)), 2)))
    found = np.nan_to_num([gaps(*pair) for pair in pairs], posinf=0)
    (first, second), columns = pairs[found.argmax(axis=0)].T, np.arange(len(names))
    table = {
        "gap": found.max(axis=0),
        "first": dates[first],
        "before": means[first, columns],
        "second": dates[second],
        "after": means[second, columns],
    }
    moves = pd.DataFrame(table, names)[~np.isclose(means, means[0], 1e-9, 0).all(axis=0)]
    limit = -ndtri(LEVEL / 2 / len(pairs) / max(len(moves), 1))
    return DriftScreen(moves.sort_values("gap", ascending=False), float(limit))
