"""What the figures share: their look, their grid of panels, their labels and their date axis."""

import functools
import gc
import io
import math
import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, ParamSpec, TypeVar

import matplotlib
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import MaxNLocator

from dsgekit.data.dates import is_numbered
from dsgekit.data.sample import select_dates
from dsgekit.errors import OptionError
from dsgekit.numerics.jit import Floats

Labels = Mapping[str, tuple[str | None, str | None]]
_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#F0E442", "#777777")
_MOST_PANELS = 100
_PERIODS = {"Q": "quarter", "M": "month", "Y": "year", "A": "year", "D": "day"}
_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9,
    "axes.labelsize": 8,
    "figure.titlesize": 11,
    "figure.labelsize": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    "axes.formatter.useoffset": False,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "legend.frameon": False,
    "text.usetex": False,
}


class _Figure(Figure):
    """Outside pyplot, so that it needs no screen and is freed like any other object."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=110)
        return picture.getvalue()


@contextmanager
def without_collection() -> Iterator[None]:
    """Drawing makes so many objects that the garbage collector would search them all the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def styled(draw: Callable[_Arguments, _Result]) -> Callable[_Arguments, _Result]:
    @functools.wraps(draw)
    def with_style(*args: _Arguments.args, **options: _Arguments.kwargs) -> _Result:
        with matplotlib.rc_context(_STYLE), without_collection():
            return draw(*args, **options)

    return with_style


def panels(
    count: int,
    size: tuple[float, float] = (2.7, 2.2),
    most_columns: int = 10,
    columns: int | None = None,
    **options: Any,
) -> tuple[Figure, list[Any]]:
    if count > _MOST_PANELS:
        raise OptionError(f"{count} panels do not fit one figure. Choose at most {_MOST_PANELS}.")
    usual = count if count <= 3 else math.ceil(math.sqrt(count)) if count > 8 else -(-count // 2)
    columns = columns or min(usual, most_columns)
    rows = -(-count // columns)
    shape = (max(size[0] * columns, 5.5), size[1] * rows + 0.8)
    figure = _Figure(shape, dpi=150, layout="constrained")
    return figure, [figure.add_subplot(rows, columns, k + 1, **options) for k in range(count)]


def palette(count: int) -> list[Any]:
    if count <= len(COLOURS):
        return list(COLOURS)
    return list(
        matplotlib.colormaps["tab20" if count <= 20 else "turbo"].resampled(count)(range(count))
    )


def legend_below(
    figure: Figure, handles: Sequence[Any], names: Sequence[str], title: str | None = None
) -> None:
    """In as many columns as fit; the figure grows to make room."""
    width, height = figure.get_size_inches()
    columns = max(1, min(len(names), int(width / (0.6 + 0.07 * max(map(len, names))))))
    figure.set_size_inches(width, height + 0.2 * (math.ceil(len(names) / columns) + bool(title)))
    figure.legend(handles, names, loc="outside lower center", ncols=columns, title=title)


def few_dates(dates: Any, index: pd.Index) -> list[int]:
    """Positions of dates that get a colour each; by default the first, middle and last."""
    last = len(index) - 1
    places = sorted({0, last // 2, last}) if dates is None else select_dates(dates, index)
    if len(places) > len(COLOURS):
        raise OptionError(f"Choose at most {len(COLOURS)} dates for one plot, not {len(places)}.")
    return places


def _plain(text: str) -> str:
    return text.replace("$", r"\$")


@functools.lru_cache(1024)
def _can_set(tex: str) -> bool:
    try:
        MathTextParser("path").parse(f"${tex}$")
    except (ValueError, RecursionError):
        return False
    return True


def label(name: str, labels: Labels, with_symbol: bool = False) -> str:
    """The long name, or else the TeX name if matplotlib can set it, or else the name."""
    long_name, tex = labels.get(name, (None, None))
    symbol = _plain(name)
    if tex and (with_symbol or not long_name) and _can_set(tex):
        symbol = f"${tex}$"
    if not long_name:
        return symbol
    return f"{symbol}\n{_plain(long_name)}" if with_symbol else _plain(long_name)


def unit_label(unit: str, inches: float = 1.6) -> str:
    """In lines that fit an axis of this length."""
    return _plain(textwrap.fill(unit, int(15 * inches)))


def heading(figure: Figure, *lines: str) -> None:
    """Lines that are too long for the figure are broken, unless they have formulas."""
    width = int(11.5 * figure.get_size_inches()[0])
    figure.suptitle("\n".join(own if "$" in own else textwrap.fill(own, width) for own in lines))


def period_name(dates: pd.Index | None) -> str:
    """Such as "quarter"."""
    frequency = "" if dates is None else getattr(dates[0], "freqstr", "")
    return _PERIODS.get(frequency[:1], "period")


def in_periods(count: float, period: str) -> str:
    return f"{count:g} {period}" + "s" * int(count != 1)


def date_name(date: Any) -> str:
    return str(date) if isinstance(date, pd.Period) else f"observation {date}"


def times(dates: pd.Index) -> Floats:
    """Places on a date axis: in years, or else the observations' numbers."""
    if is_numbered(dates):
        return dates.to_numpy(float)
    starts = dates.asfreq("D", "start")
    return np.asarray(starts.year + (starts.day_of_year - 1) / 365.25, dtype=float)


def date_axis(axis: Any, dates: pd.Index, most: int = 4) -> None:
    ticks = MaxNLocator(most, integer=True, steps=[1, 2, 2.5, 5, 10], min_n_ticks=2)
    axis.xaxis.set_major_locator(ticks)
    if is_numbered(dates):
        axis.set_xlabel("observation", fontsize=8, labelpad=-3 if axis.name == "3d" else 1)


def require_axes(array: Any, dims: Sequence[str], source: str) -> None:
    if not isinstance(array, xr.DataArray) or not set(dims) <= set(array.dims):
        raise OptionError(
            f"This plot takes the result of {source}, with its axes {', '.join(dims)}."
        )
    if "draw" in array.dims:
        raise OptionError("This plot takes quantiles or means, not draws.")
    if "date" in dims and array.sizes["date"] < 2:
        raise OptionError(
            "This plot runs through time, so it needs estimates at two dates or more."
        )
