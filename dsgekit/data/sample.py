"""Picks a model's observables and a user's dates out of a dated frame."""

import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from dsgekit.data.load import load_data
from dsgekit.errors import DataError, OptionError, require_count, suggestion


def observations(data: Any, observables: Sequence[str], presample: int = 0) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        _require_columns(data, observables)
        data = data[list(observables)]
    frame = load_data(data)
    _require_columns(frame, observables)
    frame = frame[list(observables)]
    if require_count(presample, "presample", 0) >= len(frame):
        raise OptionError(f"presample={presample} leaves none of the {len(frame)} dates.")
    for name in observables:
        if frame[name].isna().all():
            raise DataError(f"'{name}' has no values from {frame.index[0]} to {frame.index[-1]}.")
    return frame


def _require_columns(frame: pd.DataFrame, observables: Sequence[str]) -> None:
    missing = [name for name in observables if name not in frame.columns]
    if missing:
        others = [str(name) for name in frame.columns if name not in observables]
        raise DataError(
            f"The data have no column for the observable{'s' * (len(missing) > 1)} "
            f"{', '.join(map(repr, missing))}.{suggestion(missing[0], others)}"
        )


def locate(date: Any, index: pd.PeriodIndex) -> int:
    """The position of one date in a sample."""
    try:
        period = pd.Period(str(date) if isinstance(date, int | np.integer) else date)
        start, end = period.asfreq(index.freq, "start"), period.asfreq(index.freq, "end")
    except (ValueError, TypeError, AttributeError):
        timestamp = date if hasattr(date, "year") else None
        if timestamp is None:
            raise OptionError(f"{date!r} is not a date. Write it like {index[0]}.") from None
        start = end = pd.Period(timestamp, index.freq)
    if start != end:
        raise OptionError(f"The date '{date}' spans several periods. Write it like {start}.")
    if start not in index:
        if index[0] < start < index[-1]:
            nearest = index[np.abs(index.asi8 - start.ordinal).argmin()]
            raise OptionError(f"There is no estimate for {start}; the nearest date is {nearest}.")
        raise OptionError(f"The date {start} is outside the sample, {index[0]} to {index[-1]}.")
    return int(index.get_loc(start))


def select_dates(dates: Any, index: pd.PeriodIndex) -> list[int]:
    """Sorted positions for None (all), a date, 'FIRST:LAST', 'FIRST:LAST:STEP', or a list of these."""
    if dates is None:
        return list(range(len(index)))
    positions: set[int] = set()
    for item in dates if isinstance(dates, Iterable) and not isinstance(dates, str) else [dates]:
        span = (
            re.fullmatch(r"([^:]*):(?![Qq])([^:]*)(?::([1-9]\d*))?", item)
            if isinstance(item, str)
            else None
        )
        if span is None:
            positions.add(locate(item, index))
            continue
        every = pd.period_range(index[0], index[-1])
        first = locate(span[1], every) if span[1] else 0
        last = locate(span[2], every) if span[2] else len(every) - 1
        if last < first:
            raise OptionError(f"The span '{item}' ends before it begins.")
        positions.update(
            np.flatnonzero(index.isin(every[first : last + 1 : int(span[3] or 1)])).tolist()
        )
    if not positions:
        raise OptionError("Name at least one date.")
    return sorted(positions)
