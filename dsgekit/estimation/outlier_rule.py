"""Which dates' shocks are outliers, and by what factor. docs/methods/outliers.md has the rule."""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.ndimage import convolve1d
from scipy.special import ndtri

from dsgekit.numerics.jit import Floats

# In local standard deviations: for an outlier, and for the dates that follow one.
_OUTLIER, _AFTERMATH = 5.0, 3.0
# An outlier must also be this many times the volatility of any spell around it, and in its
# aftermath the second number. That volatility is measured generously.
_OVER_A_SPELL = 3.5, 1.5
_SPELL_YEARS = 2, 3
# The root mean square of the smaller two thirds of some standard normal draws.
_SMALLER_TWO_THIRDS = 0.55
# A series that stands still for years, as a rate at its floor, keeps this share of its usual s.d.
_LOWEST_SHARE = 0.25
# With fewer rows for each series, their covariance is too rough to show a joint outlier.
_ROWS_FOR_A_COVARIANCE = 8
_FEWEST_SHOCKS, _MOST_ROUNDS = 20, 6

Flags = NDArray[np.bool_]


class Outliers(NamedTuple):
    """By period."""

    flagged: Flags
    scales: Floats  # one where it is not flagged
    sizes: Floats  # by (period, series), in local standard deviations


# Shocks by (period, view, series), in any units and NaN where unknown, from a fit that allows for
# these outliers. Views are different ways to split the same errors into shocks.
Shocks = Callable[[Outliers], Floats]


def no_outliers(periods: int) -> Outliers:
    return Outliers(np.zeros(periods, bool), np.ones(periods), np.zeros((periods, 0)))


def periods_in_a_year(index: pd.Index) -> int:
    """Annual and undated data count as quarterly: a spell needs enough shocks to show."""
    return 12 if isinstance(index, pd.PeriodIndex) and index.freqstr.startswith("M") else 4


def _standardised(shocks: Floats, flagged: Flags, year: int) -> Floats:
    """By the mean and s.d. of the other periods nearby, without the flagged and the wild ones."""
    width = max(math.sqrt(len(shocks)), 3 * year)
    lags = np.arange(-(reach := math.ceil(5 * width)), reach + 1)
    kernel, sizes = np.exp(-0.5 * (lags / width) ** 2) * (lags != 0), np.full(shocks.shape, np.nan)
    for k, column in enumerate(shocks.T):
        known = ~np.isnan(column)
        if known.sum() < _FEWEST_SHOCKS or not np.ptp(column[known]):
            continue
        gaps = np.where(known, column - np.median(column[known]), 0.0)
        usual = max(np.quantile(np.abs(gaps[known]), 0.9) / 1.645, 0.01 * gaps[known].std())
        used = known & ~flagged & (np.abs(gaps) < _OUTLIER * usual)
        total, first, second = convolve1d(
            [used * 1.0, used * gaps, used * gaps**2], kernel, mode="constant"
        )
        means, squares = first / (total + 1e-300), second / (total + 1e-300)
        sds = np.sqrt(np.maximum(squares - means**2, (_LOWEST_SHARE * usual) ** 2))
        sizes[known, k] = (np.abs(gaps - means) / sds)[known]
    return sizes


def _spell_level(sizes: Floats, period: int, length: int) -> float:
    """The highest volatility of any spell around the period, judged by its smaller shocks."""
    length, level = min(length, len(sizes)), 0.0
    for start in range(max(period - length + 1, 0), min(period, len(sizes) - length) + 1):
        spell = np.sort(sizes[start : start + length])
        if (count := 2 * np.count_nonzero(~np.isnan(spell)) // 3) >= length // 3:
            level = max(level, math.sqrt(np.mean(spell[:count] ** 2)) / _SMALLER_TWO_THIRDS)
    return level


def _extreme(sizes: Floats, before: Flags, year: int) -> Flags:
    """`before` are those flagged so far, which make no spell."""
    outliers, aftermath = np.zeros((2, len(sizes)), bool)
    for period, column in np.argwhere(sizes > _AFTERMATH).tolist():
        size, after_one = sizes[period, column], outliers[max(period - year // 2, 0) : period].any()
        if outliers[period] or not (after_one or size > _OUTLIER):
            continue
        others = np.where(before, np.nan, sizes[:, column])
        others[period] = size
        level = max(_spell_level(others, period, years * year) for years in _SPELL_YEARS)
        outliers[period] = size > max(_OUTLIER, _OVER_A_SPELL[0] * level)
        aftermath[period] |= after_one and size > _OVER_A_SPELL[1] * level
    return outliers | aftermath


def _scales(sizes: Floats) -> Floats:
    """The shocks' root mean square is the likeliest. But where one of many is far out, it would
    leave that one large, so the scale is raised until it is the usual size of the largest."""
    counts = np.maximum(np.count_nonzero(~np.isnan(sizes), axis=2), 1)
    sizes = np.nan_to_num(sizes)
    largest = sizes.max(axis=2) / np.maximum(ndtri(1 - 0.25 / counts), 1)
    return np.maximum(np.sqrt((sizes**2).sum(axis=2) / counts), largest).max(axis=1).clip(1)


def find_outliers(
    shocks: Shocks, start: Outliers, year: int, given: Collection[int] | None = None
) -> Outliers:
    """Fit and judge in turn, until neither the dates nor their scales change much.

    If periods are `given`, only their scales are sought.
    """
    found, chosen = start, np.isin(np.arange(len(start.flagged)), list(given or ()))
    for _ in range(_MOST_ROUNDS):
        errors = shocks(found)
        flat = _standardised(errors.reshape(len(errors), -1), found.flagged | chosen, year)
        flagged = _extreme(flat, found.flagged, year) if given is None else chosen
        sizes, before = flat.reshape(errors.shape), found
        found = Outliers(
            flagged, np.where(flagged, _scales(sizes), 1.0), np.nan_to_num(sizes).max(axis=1)
        )
        if np.array_equal(flagged, before.flagged) and np.allclose(
            found.scales, before.scales, 0.1
        ):
            break
    return found


def clear_of(flagged: ArrayLike, lags: int) -> Flags:
    """The periods that neither are flagged nor have a flagged one among their lags."""
    return np.convolve(np.asarray(flagged, float), np.ones(lags + 1))[: np.size(flagged)] == 0


def with_joint_view(errors: Floats, usual: Flags) -> Floats:
    """As `Shocks`: each series' own error, and that given the series before it. A shock can be far
    out for the gap between two series, and hardly so for either."""
    seen = np.flatnonzero(np.nan_to_num(errors).any(axis=0))
    clean = errors[usual & ~np.isnan(errors[:, seen]).any(axis=1)][:, seen]
    if len(seen) < 2 or len(clean) < _ROWS_FOR_A_COVARIANCE * len(seen):
        return errors[:, None]
    squares, joint = clean.T @ clean, np.full(errors.shape, np.nan)
    root = np.linalg.cholesky(squares + 1e-6 * np.diag(squares.diagonal() + 1e-300))
    joint[:, seen] = errors[:, seen] @ np.linalg.inv(root).T
    return np.stack([errors, joint], axis=1)


def autoregression_shocks(values: Floats, found: Outliers) -> Floats:
    """As `Shocks`: the errors of each series' own AR(2), for data whose model is dear to fit."""
    errors = np.full(values.shape, np.nan)
    for k, series in enumerate(values.T):
        x = np.column_stack([np.ones(len(series[2:])), series[1:-1], series[:-2]])
        rows = clear_of(found.flagged | np.isnan(series), 2)[2:]
        if rows.sum() >= _FEWEST_SHOCKS:
            own = series[2:] - x @ np.linalg.lstsq(x[rows], series[2:][rows])[0]
            # What rounding leaves of an exact rule, such as a trend, is no shock.
            errors[2:, k] = own * (np.nanstd(own) > 1e-9 * np.nanmax(np.abs(series)))
    return with_joint_view(errors, ~found.flagged)
