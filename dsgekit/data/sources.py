"""One file, frame or array as a dated frame."""

import os
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from dsgekit.data.dates import periods_of_days
from dsgekit.data.frames import complete, dated_from, unique_columns, unique_rows
from dsgekit.data.grids import Grid, decode, text_grid, tidy_cell, workbook_grids
from dsgekit.data.layouts import read_table
from dsgekit.data.matlab import as_series, mat_arrays, script_arrays
from dsgekit.data.options import MAX_BYTES, MAX_CELLS, ReadOptions, setting
from dsgekit.data.values import read_numbers
from dsgekit.errors import DataError, require_known, suggestion

BUNDLED = {path.stem: path for path in sorted(Path(__file__).with_name("bundled").glob("*.csv"))}


def _cells(frame: pd.DataFrame) -> list[list[Any]]:
    return [
        list(map(tidy_cell, row))
        for row in frame.astype(object).where(frame.notna(), None).to_numpy()
    ]


def _from_frame(frame: pd.DataFrame, source: str, options: ReadOptions) -> pd.DataFrame:
    if frame.empty:
        raise DataError(f"{source} holds no observations.")
    if frame.size > MAX_CELLS:
        raise DataError(f"{source} has more than the limit of {MAX_CELLS:,} cells.")
    index, names = frame.index, [tidy_cell(str(name)) for name in frame.columns]
    if not isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        if not (index.dtype.kind == "i" and index.name is None and index[0] < 1000):
            frame = frame.reset_index(allow_duplicates=True)
            names = [*(n or "date" for n in index.names), *names]
        rows = [[cell if cell != "" else "NaN" for cell in row] for row in _cells(frame)]
        return read_table(Grid(source, [names, *rows]), options)
    if index.hasnans:
        raise DataError(f"{source}: row {index.isna().argmax() + 1} has no date.")
    if isinstance(index, pd.DatetimeIndex):
        index = periods_of_days(index.tz_localize(None).to_period("D"), options.frequency, source)
    numeric = all(kind.kind in "fiu" for kind in frame.dtypes) and not options.missing
    values = frame.to_numpy(float, na_value=np.nan) if numeric else np.array(np.inf)
    if np.isinf(values).any():
        cells, width = [cell for row in _cells(frame) for cell in row], len(names)

        def describe(k: int) -> str:
            return f"{source}, '{names[k % width]}' at {index[k // width]}: '{cells[k]}'"

        values = read_numbers(cells, options, None, describe).reshape(-1, width)
    dated = pd.DataFrame(values, index, names)
    dated.attrs = frame.attrs
    dated = unique_columns(dated, options, lambda k: f"{source}, column {k + 1}")
    return unique_rows(dated, options, lambda k: f"{source}, row {k + 1}")


def _from_arrays(arrays: Any, source: str, options: ReadOptions) -> pd.DataFrame:
    try:
        frame = pd.DataFrame(dict(arrays) if isinstance(arrays, Mapping) else arrays)
    except (ValueError, TypeError) as error:
        raise DataError(f"{source} is not a table of series: {error}") from None
    if not isinstance(frame.index, pd.RangeIndex):
        return _from_frame(frame, source, options)
    if not isinstance(arrays, Mapping):
        if options.names is None or len(options.names) != frame.shape[1]:
            raise DataError(
                f"{source} has {frame.shape[1]} column(s). Give as many names, as in "
                f"{setting('names', ['a,b'])}."
            )
        frame.columns = pd.Index(options.names)
    return _from_frame(
        frame.set_axis(dated_from(options.start, len(frame), source)), source, options
    )


def _from_workbook(content: bytes, source: str, options: ReadOptions) -> pd.DataFrame:
    grids = workbook_grids(content, source)
    if options.sheet is not None:
        require_known([options.sheet], grids, f"sheet in {source} called")
        return read_table(grids[options.sheet], options)
    # Sheets of notes are passed over, but not a sheet of numbers that cannot be read.
    with_data = [name for name, grid in grids.items() if _holds_data(grid, options)]
    if len(with_data) > 1:
        raise DataError(
            f"{source} has data on the sheets {', '.join(map(repr, with_data))}. Choose one with "
            f"{setting('sheet', with_data[0])}."
        )
    return read_table(grids[(with_data or list(grids))[0]], options)


def _holds_data(grid: Grid, options: ReadOptions) -> bool:
    if sum(isinstance(cell, float | int) for row in grid.rows for cell in row) > 10:
        return True
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return len(read_table(grid, options)) > 1
    except DataError:
        return False


def _from_file(name: str | Path, options: ReadOptions) -> pd.DataFrame:
    source = str(name)
    path = BUNDLED.get(name) if isinstance(name, str) else None
    path = path or Path(os.path.expanduser(name))
    if not os.path.isfile(path):
        raise DataError(
            f"There is no data file or bundled set '{source}'.{suggestion(source, BUNDLED)}"
        )
    try:
        if path.stat().st_size > MAX_BYTES:
            raise DataError(
                f"{source} is larger than the limit of {MAX_BYTES:,} bytes for a data file."
            )
        content = path.read_bytes()
    except OSError as error:
        raise DataError(f"Cannot read {source}: {error.strerror}.") from None
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _from_workbook(content, source, options)
    if content.startswith(b"MATLAB ") or path.suffix.lower() == ".mat":
        return _from_arrays(as_series(mat_arrays(content, source), source), source, options)
    text = decode(content, source, options.encoding)
    if path.suffix.lower() == ".m":
        return _from_arrays(as_series(script_arrays(text, source), source), source, options)
    return read_table(text_grid(text, source, options), options)


def read_source(source: Any, options: ReadOptions) -> tuple[pd.DataFrame, str]:
    """The frame, and what to call it in messages."""
    name = str(source) if isinstance(source, str | Path) else "The table"
    if isinstance(source, str | Path):
        frame = _from_file(source, options)
    elif isinstance(source, pd.DataFrame | pd.Series):
        frame = _from_frame(source.to_frame() if source.ndim == 1 else source, name, options)
    else:
        frame = _from_arrays(source, name, options)
    return complete(frame, name), name
