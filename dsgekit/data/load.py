"""`load_data`."""

import os
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from dsgekit.data.aggregation import to_frequency
from dsgekit.data.dates import date_range, frequency_of, is_numbered, parse_start, require_calendar
from dsgekit.data.dynare_datafile import DynareDatafile, read_rows
from dsgekit.data.frames import complete, marked, unique_columns
from dsgekit.data.options import ReadOptions, setting
from dsgekit.data.sources import KINDS, TABLE, read_source
from dsgekit.data.transform import apply_codes, apply_mask
from dsgekit.errors import DataError, OptionError, require_known


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _starts_at(index: pd.Index, start: Any) -> bool:
    first = parse_start(start)
    if isinstance(first, pd.Period) and not is_numbered(index):
        first = first.asfreq(index.freq, "start")
    return bool(first == index[0])


def _refuse_idle(options: ReadOptions, kinds: set[str]) -> None:
    """An option need only apply to one of several sources."""
    taken = {name for kind in kinds for name in KINDS[kind]}
    for name in dict.fromkeys(name for names in KINDS.values() for name in names):
        if name not in taken and getattr(options, name) is not None:
            sources = " or ".join(
                f"{'an' if kind == 'array' else 'a'} {kind}" for kind in sorted(kinds)
            )
            raise OptionError(f"The option {name} does not apply to {sources}.")


def merge(parts: Sequence[tuple[pd.DataFrame, str]], options: ReadOptions) -> pd.DataFrame:
    first, first_name = parts[0]
    for frame, name in parts[1:]:
        if is_numbered(frame.index) != is_numbered(first.index):
            require_calendar(frame.index, f"{name}: merging with {first_name}")
            require_calendar(first.index, f"{first_name}: merging with {name}")
        if frequency_of(frame.index) != frequency_of(first.index):
            found = {str(frequency_of(own.index))[0] for own, _ in parts}
            lowest = next((unit for unit in "YQ" if unit in found), "M")
            raise DataError(
                f"{name} has the frequency {frame.index.freqstr}, and {first_name} has "
                f"{first.index.freqstr}. Give {setting('frequency', lowest)} to bring all to one."
            )
    if len(parts) == 1:
        return first
    joined = pd.concat([frame for frame, _ in parts], axis=1, sort=True)
    origins = [name for frame, name in parts for _ in frame.columns]
    joined = unique_columns(joined, options, origins.__getitem__)
    if frequency_of(joined.index) == "D":
        return joined
    return joined.reindex(date_range(joined.index[0], joined.index[-1]))


def load_data(
    source: Any,
    *,
    start: Any = None,
    frequency: str | None = None,
    aggregate: str = "mean",
    incomplete: str | None = None,
    transform: bool = False,
    mask: Any = (),
    missing: Sequence[str | float] | str | float | None = (),
    day_first: bool | None = None,
    decimal: str | None = None,
    duplicates: str | None = None,
    separator: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    cell_range: str | None = None,
    names: Sequence[str | int] | str | None = None,
) -> pd.DataFrame:
    """Read time series from a file, a table or a bundled set.

    Most downloads can be read as they are. Where a file could be read in two ways it is refused,
    and the error names the option that settles it.

    Parameters
    ----------
    source : str, path, pandas.DataFrame, array or list
        A file (CSV or other delimited text, xlsx, xls, Stata's dta, MATLAB's mat or m), a table, or
        a bundled set: "us_macro", "us_recent", "us_monetary", "us_panel", "us_levels" or
        "us_monthly". A list of these is merged by date.
    start : date, optional
        The first period of data that have no dates, such as "1966Q1". A whole number under 1000 is
        the first observation's number.
    frequency : {"Y", "Q", "M"}, optional
        More frequent data are brought to it by `aggregate`. Of a file with several frequencies, it
        chooses the rows.
    aggregate : {"mean", "sum", "first", "last"}
        How a period is made from its parts.
    incomplete : {"fill", "missing"}, optional
        For a quarter that lacks one month, or a year that lacks one month or quarter. By default it
        is missing, with a warning, which "missing" drops. "fill" makes it from the others and says
        how, and also takes a quarterly series that stands among monthly ones. An unfinished first
        or last period is always missing.
    transform : bool
        Apply the transformation codes of a FRED-QD or FRED-MD file.
    mask : str or list of str
        Dates to treat as missing: "2020Q2", "2020Q1:2020Q4", or for one series `"dy_obs@2020Q2"`.
    missing : str, float or a list of these
        Further marks for a missing value, such as -999.
    day_first : bool, optional
        Whether 1/2/2000 is the first of February, where both orders make sense of all the dates.
    decimal : {".", ","}, optional
        The decimal mark, where numbers such as 1,234 leave it open.
    duplicates : {"first", "last", "all"}, optional
        Which to keep of a date or name that occurs twice. "all" keeps the repeats as further
        series. By default they are refused.
    separator : str, optional
        What parts the cells of a text file.
    encoding : str, optional
        A text file's encoding, such as "cp1252".
    sheet : str or int, optional
        A workbook's sheet, by name or by number from 1.
    cell_range : str, optional
        A part of that sheet, such as "B1:D99".
    names : list of str, optional
        The names of the series in an array, a MATLAB matrix or a file without a header. They
        replace a table's own.

    Returns
    -------
    pandas.DataFrame
        A column for each series, on a PeriodIndex, oldest first, with NaN for missing values.
        Observations without dates are numbered 1, 2, ..., and those numbers serve as their dates.

    Examples
    --------
    >>> data = dk.load_data("us_macro", mask="2020Q1:2020Q4").loc["1964Q3":]
    >>> dk.load_data("us_monetary", frequency="Y").columns.tolist()
    ['inflation', 'unemployment', 'tbill']
    """
    require_known([aggregate], ["mean", "sum", "first", "last"], "aggregate")
    if incomplete is not None:
        require_known([incomplete], ["fill", "missing"], "incomplete option")
    if frequency is None and (incomplete or aggregate != "mean"):
        option = f"incomplete={incomplete!r}" if incomplete else f"aggregate={aggregate!r}"
        raise OptionError(
            f"{option} is for making a quarter or a year from its parts, so it needs a frequency, "
            f"such as {setting('frequency', 'Q')}."
        )
    marks = [str(mark) for mark in _as_list(missing) if mark is not None]
    given = names.split(",") if isinstance(names, str) else names
    options = ReadOptions(
        start,
        frequency,
        day_first,
        decimal,
        separator,
        encoding,
        sheet,
        marks,
        duplicates,
        None if given is None else list(map(str, given)),
        cell_range,
    )
    several = isinstance(source, list | tuple) and all(
        isinstance(item, str | os.PathLike | pd.DataFrame | pd.Series) for item in source
    )
    read = []
    for item in source if several else [source]:
        own = isinstance(item, DynareDatafile)
        name = item.path if own else item if isinstance(item, str | os.PathLike) else TABLE
        read.append((*(read_rows if own else read_source)(item, options), str(name)))
    if not read:
        raise DataError("The list of data files is empty.")
    _refuse_idle(options, {kind for _, kind, _ in read})
    parts = []
    for frame, _, name in read:
        frame = complete(frame, options, name)
        if frequency:
            frame = to_frequency(frame, frequency, aggregate, incomplete, name)
        parts.append((apply_codes(frame, name) if transform else frame, name))
    if start is not None and not any(_starts_at(frame.index, start) for frame, _ in parts):
        raise DataError(
            f"{parts[0][1]} has dates of its own, from {parts[0][0].index[0]}. The option start "
            "is for data without dates; to cut a sample, use .loc or --sample."
        )
    return marked(apply_mask(merge(parts, options), _as_list(mask)))
