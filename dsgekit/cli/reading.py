"""Data on the command line."""

from typing import Any

import dsgekit as dk
from dsgekit.errors import OptionError


def read_sample(data: str, sample: str | None) -> Any:
    from dsgekit.data.sample import select_dates

    frame = dk.load_data(data)
    if sample is None:
        return frame
    if sample.count(":") != 1:
        raise OptionError(f"Write --sample FIRST:LAST, such as {frame.index[0]}:{frame.index[-1]}.")
    return frame.iloc[select_dates(sample, frame.index)]
