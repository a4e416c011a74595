"""What was known at each origin, and what came to pass."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dsgekit.data.dates import (
    Date,
    date_range,
    dates_after,
    frequency_of,
    is_numbered,
    parse_period,
    require_calendar,
    seasons,
)
from dsgekit.data.load import load_data
from dsgekit.data.recipe import build_as_of
from dsgekit.errors import DataError, OptionError, require_count

Prepare = Callable[[pd.DataFrame], pd.DataFrame]
_VINTAGE = re.compile(r"(\d{4}|\d{2})([QM])(\d{1,2})$", re.IGNORECASE)


def _published(name: str, label: str, values: pd.Series) -> pd.Period:
    """From a column such as 1996Q1 or ROUTPUT96Q1. Its values settle the century."""
    date, end = parse_period(label), values.last_valid_index()
    if date is None and (parts := _VINTAGE.search(label)):
        year = end.year + (int(parts[1]) - end.year + 50) % 100 - 50
        date = parse_period(f"{year}{parts[2].upper()}{int(parts[3]):0{1 + (parts[2] in 'mM')}}")
    if date is None:
        raise DataError(f"The column '{label}' of '{name}' names no vintage, such as 1996Q1.")
    if date.end_time < end.start_time:
        raise DataError(f"The vintage '{label}' of '{name}' has a value for a later date, {end}.")
    return date


@dataclass(frozen=True)
class Releases:
    """What `Vintages` has read and checked."""

    tables: dict[str, dict[pd.Period, pd.Series]]  # by series, and then by date of publication
    unrevised: list[pd.DataFrame]
    delay: int
    release: int | str

    def _as_of(self, date: pd.Period) -> pd.DataFrame:
        columns = {}
        for name, own in self.tables.items():
            if date < min(own):
                raise DataError(f"'{name}' has no vintage by {date}; its first is {min(own)}.")
            columns[name] = own[max(vintage for vintage in own if vintage <= date)]
        rest = [frame.drop(columns=list(columns), errors="ignore") for frame in self.unrevised]
        frame = pd.concat([pd.DataFrame(columns), *rest], axis=1).sort_index()
        return frame.loc[: frame[list(columns)].last_valid_index() + self.delay]

    def known(self, origin: pd.Period) -> pd.DataFrame:
        return self._as_of(origin + self.delay)

    def outcomes(self, prepare: Prepare) -> pd.DataFrame:
        """Each vintage is prepared on its own, so that a growth rate never spans two of them."""
        first, last = (max(edge(own) for own in self.tables.values()) for edge in (min, max))
        latest = prepare(self._as_of(last))
        if latest.index.freq != last.freq:
            raise DataError("Vintages must have the contest's frequency. Convert them beforehand.")
        if not isinstance(self.release, int):
            return latest
        outcomes, releases = latest * np.nan, pd.DataFrame(0, latest.index, latest.columns)
        for date in pd.period_range(first, last):
            vintage = prepare(self._as_of(date)).reindex_like(latest)
            releases += vintage.notna()
            outcomes = outcomes.fillna(vintage.where(releases == self.release))
        return outcomes


class Vintages:
    """Real-time data, to give to `compare` in place of the latest figures.

    Parameters
    ----------
    series : dict
        By name, a table or file with a row for each date and a column for each vintage, such as the
        Philadelphia Fed's. A column's name is its date of publication, as in 1996Q1 or ROUTPUT96Q1.
        Of several vintages in one period, the last counts.
    unrevised : pandas.DataFrame or path, optional
        Further series that are never revised, such as interest rates.
    delay : int
        An origin's data are those published this many periods after it, up to the origin.
    release : int or "latest"
        Which figure for a date is its outcome: 1 for the first release, 2 for the second, and so
        on, or that of the last vintage.

    Examples
    --------
    >>> import pandas as pd
    >>> growth = pd.DataFrame(
    ...     {"2000Q3": [0.3, 1.2, None], "2000Q4": [0.2, 1.4, 0.1]},
    ...     index=pd.period_range("2000Q1", periods=3, freq="Q"),
    ... )
    >>> real_time = dk.evaluate.Vintages({"dy_obs": growth}, data[["r_obs"]], release=1)
    """

    def __init__(
        self,
        series: Mapping[str, Any],
        unrevised: Any = None,
        *,
        delay: int = 1,
        release: int | str = "latest",
    ) -> None:
        if not isinstance(series, Mapping) or not series:
            raise OptionError("Give vintages by series, such as {'gdp': 'ROUTPUTQvQd.xlsx'}.")
        delay = require_count(delay, "delay", 0)
        release = (
            release
            if release == "latest"
            else require_count(release, "release, unless it is 'latest',")
        )
        others = [] if unrevised is None else [load_data(unrevised)]
        for frame in others:
            require_calendar(frame.index, "Joining series to vintages")
        tables = {}
        for name, source in series.items():
            table = load_data(
                source.rename(columns=str) if isinstance(source, pd.DataFrame) else source
            )
            require_calendar(table.index, f"The table of vintages of '{name}'")
            dated = {
                _published(name, str(c), own): own
                for c, own in table.dropna(axis=1, how="all").items()
            }
            tables[name] = {date.asfreq(table.index.freq): dated[date] for date in sorted(dated)}
        frames = [*others, *(next(iter(own.values())) for own in tables.values())]
        if len({frame.index.freqstr for frame in frames}) > 1:
            raise DataError("The vintages and the other series must have one frequency.")
        self._releases = Releases(tables, others, delay, release)


class InformationSet:
    def __init__(self, data: Any, prepare: Any) -> None:
        if isinstance(prepare, str | Path | Mapping):
            prepare = partial(build_as_of, prepare)
        if prepare is not None and not callable(prepare):
            raise OptionError("prepare must be a recipe, or a function from a frame to a frame.")
        self._source = data._releases if isinstance(data, Vintages) else load_data(data)  # noqa: SLF001
        self._prepare = prepare
        source = self._source
        self.outcomes = (
            source.outcomes(self._prepared)
            if isinstance(source, Releases)
            else self._prepared(source)
        )

    def _prepared(self, frame: pd.DataFrame) -> pd.DataFrame:
        if self._prepare is None:
            return frame
        prepared = load_data(self._prepare(frame.copy()))
        if is_numbered(prepared.index) != is_numbered(frame.index):
            raise OptionError("prepare must keep the data's kind of index: dates, or numbers.")
        return prepared

    def known(self, origin: Date) -> pd.DataFrame:
        """With a row for every date up to the origin, and none after."""
        source = self._source
        raw = source.known(origin) if isinstance(source, Releases) else source
        if isinstance(origin, pd.Period):
            frame = self._prepared(raw[raw.index.end_time <= origin.end_time])
        else:
            frame = self._prepared(raw.loc[:origin])
        return frame.reindex(date_range(frame.index[0], origin))

    def shifts(self, known: pd.DataFrame, periods: int) -> pd.DataFrame:
        """For the dates after an origin: how far the outcomes lie above that origin's own measure
        of them, where `prepare` takes out a mean or seasonal means. NaN where it does more."""
        dates = dates_after(known.index[-1], periods)
        if self._prepare is None or isinstance(self._source, Releases):
            return pd.DataFrame(0.0, dates, self.outcomes.columns)
        gaps = self.outcomes.reindex(known.index) - known
        by_season = gaps.groupby(seasons(gaps.index))
        uneven = (by_season.max() - by_season.min()).max() > 1e-9 * self.outcomes.abs().max()
        shifts = by_season.mean().reindex(seasons(dates)).set_axis(dates).fillna(0.0)
        return shifts * np.where(uneven[shifts.columns], np.nan, 1.0)

    def bundled_hours(self) -> Sequence[str]:
        """The bundled hours are demeaned over 1966-2004, which earlier origins could not know."""
        if "l_obs" not in self.outcomes or frequency_of(self.outcomes.index) != "Q-DEC":
            return []
        gaps = (self.outcomes["l_obs"] - load_data("us_macro")["l_obs"]).dropna()
        return ["l_obs"] if len(gaps) and np.abs(gaps.iloc[:4]).max() < 1e-4 else []
