"""Evidence that something changes between two dates."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dsgekit.analysis.summaries import QUANTILES, quantile_levels, quantile_names, sorted_quantiles
from dsgekit.data.dates import Date, ordinal
from dsgekit.errors import DsgekitWarning, require_count, require_known
from dsgekit.estimation.estimates import Estimates
from dsgekit.numerics.jit import Floats


def warn_if_near(dates: Sequence[Date], bandwidth: float) -> None:
    if abs(ordinal(dates[0]) - ordinal(dates[1])) < 2 * bandwidth:
        message = (
            f"{dates[0]} and {dates[1]} lie within two bandwidths ({2 * bandwidth:.0f} periods), "
            "so they rest on much the same data. The probabilities do not allow for that, and so "
            "understate the evidence of a change."
        )
        warnings.warn(message, DsgekitWarning, stacklevel=3)


def parameter_draws(
    estimates: Estimates, dates: Sequence[Date], options: Mapping[str, Any]
) -> list[xr.DataArray]:
    require_known(options, ["parameters", "draws"], "option")
    names = estimates.named(options.get("parameters"))
    count = require_count(options.get("draws", 10**9), "draws")
    coords, axes = {"parameter": estimates.parameters}, ("parameter", "draw")
    arrays = (xr.DataArray(estimates.points(date, count).T, coords, axes) for date in dates)
    return [array.sel(parameter=names) for array in arrays]


def _order_probabilities(before: Floats, after: Floats) -> tuple[float, float]:
    """Over all pairs, so that it cannot matter which draws the dates share."""
    before, after = np.sort(before[~np.isnan(before)]), after[~np.isnan(after)]
    if not len(before) or not len(after):
        return np.nan, np.nan
    below, up_to = (np.searchsorted(before, after, side).mean() for side in ("left", "right"))
    return below / len(before), 1 - up_to / len(before)


def compare_draws(
    before: xr.DataArray, after: xr.DataArray, paired: bool, rng: np.random.Generator
) -> pd.DataFrame:
    """The arrays' last axis runs over draws."""
    count = min(before.shape[-1], after.shape[-1])
    old, new = (array.to_numpy()[..., :count].reshape(-1, count) for array in (before, after))
    gaps = new - (old if paired else old[:, rng.permutation(count)])
    valid = (~np.isnan(gaps)).sum(axis=1)
    valid = np.where(valid > 0, valid, np.nan)
    if paired:
        chances = np.column_stack([(gaps > 0).sum(axis=1), (gaps < 0).sum(axis=1)]) / valid[:, None]
    else:
        chances = np.array(list(map(_order_probabilities, old, new)))
    levels = quantile_levels(QUANTILES)
    return pd.DataFrame(
        np.column_stack(
            [chances, np.nansum(gaps, axis=1) / valid, sorted_quantiles(gaps.T, levels)]
        ),
        before.isel(draw=0).to_series().index if before.ndim > 1 else [before.name],
        ["increase", "decrease", "mean", *quantile_names(levels)],
    )
