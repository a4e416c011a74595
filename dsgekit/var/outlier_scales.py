"""A VAR's outliers: from the errors of a constant VAR that leaves them out."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from dsgekit.estimation.options import Options
from dsgekit.estimation.outlier_rule import (
    Outliers,
    autoregression_shocks,
    clear_of,
    find_outliers,
    no_outliers,
    periods_in_a_year,
    with_joint_view,
)
from dsgekit.estimation.outliers import extreme_dates_warning, scales_of, settle_outliers
from dsgekit.numerics.jit import Floats
from dsgekit.var.design import Design, require_usable
from dsgekit.var.priors import Minnesota, conjugate_prior

_SHRINKAGE = 0.3


def _shocks(design: Design, found: Outliers) -> Floats:
    lags, size = design.presample, design.size
    # An outlier among the regressors would bend the fit towards the next date, and so hide it.
    rows = clear_of(found.flagged, lags)[lags:] & design.usable
    # But a dummy can be fitted only on its own dates.
    outside = design.values[lags:, size:] != 0
    rows |= outside[:, ~outside[rows].any(axis=0)].any(axis=1) & design.usable
    if rows.sum() < design.usable.sum() // 2:
        rows = design.usable
    centring = design.centring()
    prior = conjugate_prior(Minnesota(), design, centring, _SHRINKAGE)
    x = design.x @ centring
    rest = design.y - x @ prior.mean
    errors = rest - x @ np.linalg.solve(
        x[rows].T @ x[rows] + prior.precision, x[rows].T @ rest[rows]
    )
    shocks = with_joint_view(np.where(design.usable[:, None], errors, np.nan), rows)
    return np.pad(shocks, ((lags, 0), (0, 0), (0, 0)), constant_values=np.nan)


def var_outliers(design: Design, given: Collection[int] | None = None) -> Outliers:
    """By row of the design's values, those of a training sample too."""
    whole = replace(design, presample=design.presample - design.training, training=0)
    values = np.where(design.missing, np.nan, design.values)[:, : design.size]
    year = periods_in_a_year(design.dates)
    start = find_outliers(partial(autoregression_shocks, values), no_outliers(len(values)), year)
    inside = None if given is None else [period for period in given if period < len(values)]
    return find_outliers(partial(_shocks, whole), start, year, inside)


def extreme_dates(design: Design) -> list[str]:
    """The warning, for dates that have no scale already."""
    found, index = var_outliers(replace(design, outliers={})), design.frame.index
    scaled = index[: len(design.values)].astype(str).isin(list(design.outliers))
    found = found._replace(flagged=found.flagged & ~scaled)
    return extreme_dates_warning(found, list(index), design.variables)


def with_outliers(
    design: Design, options: Options, earlier: Mapping[str, Any]
) -> tuple[Design, dict[str, Any]]:
    """With the settings that record them."""
    settings = settle_outliers(options, design.frame.index, earlier, partial(var_outliers, design))
    if scales := scales_of(settings):
        require_usable(design := replace(design, outliers=scales))
    return design, settings
