"""Changes to dated series: masking, and FRED's transformation codes."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from dsgekit.data.sample import select_dates
from dsgekit.errors import DataError, require_known, warn_of


def apply_mask(frame: pd.DataFrame, masks: Iterable[Any]) -> pd.DataFrame:
    """Each mask is a date or a span, or NAME@ followed by one."""
    frame = frame.copy()
    for mask in masks:
        name, _, dates = str(mask).rpartition("@")
        require_known([name] if name else [], frame.columns, "series")
        frame.loc[frame.index[select_dates(dates, frame.index)], name or slice(None)] = np.nan
    return frame


def logarithm(series: pd.Series) -> pd.Series:
    if (series <= 0).any():
        date = series.index[(series <= 0).argmax()]
        raise DataError(
            f"the log of '{series.name}' is undefined at {date}, where it is {series[date]:g}."
        )
    return np.log(series)


def apply_codes(frame: pd.DataFrame, source: str) -> pd.DataFrame:
    """The codes of McCracken and Ng: 1-3 are levels and their differences, 4-6 the same in logs,
    and 7 the change in the rate of growth."""
    codes, columns, left_out = frame.attrs.get("transform_codes"), {}, []
    if not codes:
        raise DataError(f"{source} has no row of transformation codes.")
    for name, series in frame.items():
        code = codes.get(name)
        if code not in range(1, 8):
            # FRED-QD itself has come with a code of 0.
            left_out.append(
                f"{source}: '{name}' has no transformation code from 1 to 7, and is left out."
            )
            continue
        series = (
            series / series.shift() - 1 if code == 7 else logarithm(series) if code > 3 else series
        )
        for _ in range(1 if code == 7 else (code - 1) % 3):
            series = series.diff()
        columns[name] = series.replace([np.inf, -np.inf], np.nan)
    warn_of(left_out, stacklevel=3)
    return pd.DataFrame(columns)
