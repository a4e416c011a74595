"""Reads a table of series into a frame with one row for every period."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dsgekit.errors import DataError, DsgekitWarning, suggestion

_BUNDLED = {path.stem: path for path in sorted(Path(__file__).with_name("bundled").glob("*.csv"))}


def _periods(labels: pd.Index, source: str) -> pd.PeriodIndex:
    if isinstance(labels, pd.PeriodIndex):
        return labels
    if isinstance(labels, pd.DatetimeIndex):
        months = labels.to_period("M")
        step = np.gcd.reduce(np.diff(months.asi8))
        return months.asfreq("Y" if step % 12 == 0 else "Q" if step % 3 == 0 else "M")
    text = labels.astype(str).str.strip()
    for pattern, frequency in (
        (r"\d{4}Q[1-4]", "Q"),
        (r"\d{4}-(0[1-9]|1[0-2])", "M"),
        (r"\d{4}", "Y"),
    ):
        matches = text.str.fullmatch(pattern)
        if matches.all():
            return pd.PeriodIndex(text, freq=frequency)
        if matches[0]:
            break
    raise DataError(
        f"{source}: '{text[matches.argmin()]}' is not a date like 1966Q1, 1966-01 or 1966."
    )


def _tidy(frame: pd.DataFrame, source: str) -> pd.DataFrame:
    if frame.empty:
        raise DataError(f"{source} holds no observations.")
    frame = frame.set_axis(_periods(frame.index, source))
    for labels in (frame.index, frame.columns):
        if labels.has_duplicates:
            raise DataError(f"{source}: '{labels[labels.duplicated()][0]}' occurs twice.")
    numbers = frame.apply(pd.to_numeric, errors="coerce").astype(float)
    for row, column in np.argwhere((frame.notna() & ~np.isfinite(numbers)).to_numpy()):
        raise DataError(
            f"{source}: '{frame.iat[row, column]}' in column '{frame.columns[column]}' at "
            f"{frame.index[row]} is not a finite number."
        )
    every = pd.period_range(frame.index.min(), frame.index.max(), name="date")
    if len(skipped := every.difference(frame.index)):
        message = (
            f"{source} skips {len(skipped)} period(s), from {skipped[0]}; they count as missing."
        )
        warnings.warn(message, DsgekitWarning, stacklevel=3)
    return numbers.reindex(every)


def load_data(source: Any) -> pd.DataFrame:
    """Series as a DataFrame on a PeriodIndex, from a bundled name, a CSV file or a DataFrame."""
    if isinstance(source, pd.DataFrame):
        return _tidy(source, "The data")
    path = _BUNDLED.get(source, Path(source))
    if not path.is_file():
        raise DataError(
            f"There is no data file or bundled set '{source}'.{suggestion(source, _BUNDLED)}"
        )
    try:
        cells = pd.read_csv(path, index_col=0, header=None, dtype=str)
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {source} as CSV: {error}") from None
    return _tidy(cells.iloc[1:].set_axis(list(cells.iloc[0]), axis=1), str(source))
