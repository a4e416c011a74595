"""Builds observables from raw series, by the formulas in a TOML recipe."""

import functools
import inspect
import operator
import os
import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import lark
import numpy as np
import pandas as pd

from dsgekit.data.dates import Date, date_range, require_calendar
from dsgekit.data.frames import marked
from dsgekit.data.load import load_data, merge
from dsgekit.data.options import ReadOptions
from dsgekit.data.sample import find_column, select_dates, widened
from dsgekit.data.sources import BUNDLED
from dsgekit.data.transform import logarithm
from dsgekit.errors import DataError, DsgekitError, OptionError, require_known, suggestion

RECIPES = {path.stem: path for path in sorted(Path(__file__).with_name("recipes").glob("*.toml"))}

_GRAMMAR = r"""
?sum: product | sum /[+-]/ product -> binary
?product: unary | product /[*\/]/ unary -> binary
?unary: power | /[+-]/ unary -> signed
?power: atom | atom /\^/ unary -> binary
?atom: NUMBER -> number | STRING -> string | NAME -> name | "(" sum ")"
     | NAME "(" sum ("," sum)* ")" -> call
NAME: /[A-Za-z_][A-Za-z0-9_]*/
NUMBER: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?/
STRING: /'[^']*'|"[^"]*"/
%ignore /\s+/
"""
_FAR_AHEAD = "2200"
_OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
}


@functools.cache
def _parser() -> lark.Lark:
    return lark.Lark(_GRAMMAR, parser="lalr", start="sum")


def _whole(periods: Any) -> int:
    if not isinstance(periods, float) or not periods.is_integer() or abs(periods) > 1e6:
        raise DataError("a number of periods must be a whole number.")
    return int(periods)


def _span(series: pd.Series, dates: Any) -> pd.Series:
    part = series.iloc[select_dates(dates, series.index)]
    if part.isna().all():
        raise DataError(f"the series has no values in {dates or 'the data'}.")
    return part


def _deseason(series: pd.Series, dates: str | None = None) -> pd.Series:
    require_calendar(series.index, "deseason")
    part = _span(series, dates)
    seasons = part.groupby(part.index.month).mean()
    return series - (seasons - seasons.mean()).reindex(series.index.month).to_numpy()


_FUNCTIONS: dict[str, Callable[..., pd.Series]] = {
    "log": logarithm,
    "exp": lambda x: np.exp(x),
    "diff": lambda x, periods=1.0: x.diff(_whole(periods)),
    "lag": lambda x, periods=1.0: x.shift(_whole(periods)),
    "demean": lambda x, dates=None: x - _span(x, dates).mean(),
    "deseason": _deseason,
    "mask": lambda x, dates: x.mask(x.index.isin(x.index[select_dates(dates, x.index)])),
}


class _UnknownSeriesError(DataError):
    pass


class _Formulas:
    def __init__(self, raw: pd.DataFrame) -> None:
        self._index, self.series = raw.index, dict(raw.items())

    def _lookup(self, name: str) -> pd.Series:
        found = find_column(name, list(self.series))
        if found is None and name.lower() == "nan":
            return pd.Series(np.nan, self._index)
        if found is None:
            raise _UnknownSeriesError(
                f"the data have no series '{name}'.{suggestion(name, self.series)}"
            )
        return self.series[found]

    def _either(self, options: list[Any]) -> pd.Series:
        errors = []
        for option in options:
            try:
                return self.as_series(option)
            except _UnknownSeriesError as error:
                errors.append(error)
        raise errors[0]

    def as_series(self, tree: Any) -> pd.Series:
        value = self._value(tree)
        if isinstance(value, str):
            return self._lookup(value)
        return value if isinstance(value, pd.Series) else pd.Series(value, self._index)

    def _value(self, tree: Any) -> Any:
        first, *rest = tree.children
        if tree.data == "number":
            return float(first)
        if tree.data == "string":
            return str(first[1:-1])
        if tree.data == "name":
            return self._lookup(str(first))
        if tree.data == "signed":
            value = self._value(rest[0]) if rest[0].data == "number" else self.as_series(rest[0])
            return -value if first == "-" else value
        if tree.data == "binary":
            left, right = self.as_series(first), self.as_series(rest[1])
            result = _OPERATORS[rest[0]](left, right).where(left.notna() & right.notna())
            undefined = left.notna() & right.notna() & ~np.isfinite(result)
            if undefined.any():
                raise DataError(
                    f"'{rest[0]}' has no finite value at {self._index[undefined.argmax()]}."
                )
            return result.rename(left.name or right.name)
        if first == "either":
            return self._either(rest)
        require_known([str(first)], [*_FUNCTIONS, "either"], "function")
        arguments = [self.as_series(rest[0]), *map(self._value, rest[1:])]
        try:
            inspect.signature(_FUNCTIONS[first]).bind(*arguments)
        except TypeError:
            raise DataError(f"{first} does not take {len(arguments)} argument(s).") from None
        return _FUNCTIONS[first](*arguments)


def _read_recipe(recipe: str | Path) -> tuple[dict[str, Any], Path]:
    path = RECIPES.get(str(recipe), Path(recipe))
    if not os.path.isfile(path):
        raise DataError(f"There is no recipe '{recipe}'.{suggestion(str(recipe), RECIPES)}")
    try:
        return tomllib.loads(path.read_text("utf-8-sig")), path.parent
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read the recipe {recipe}: {error}") from None


def build_data(
    recipe: str | Path | Mapping[str, Any], data: Any = None, **options: Any
) -> pd.DataFrame:
    """Build observables from raw series, by the formulas of a recipe.

    A recipe's table `series` has a formula for each result, and `let` any helpers. It may also name
    its `inputs`, a `frequency`, what to do with `incomplete` periods, and a `sample`. Formulas have
    `+ - * / ^` and the functions `log`, `exp`, `diff`, `lag`, `demean`, `deseason`, `mask` and
    `either`.

    Parameters
    ----------
    recipe : str, path or dict
        A TOML file, its contents, or a bundled recipe: "us_macro", "us_macro_fred_qd", "us_recent",
        "us_financial", "us_financial_cpi" or "uk_compass".
    data : path, pandas.DataFrame or list, optional
        Raw series. They add to the recipe's own inputs, and replace those of the same name.
    **options
        Those of `dk.load_data`, for reading `data`. `frequency` and `incomplete` hold for the
        recipe's inputs too.

    Returns
    -------
    pandas.DataFrame
        A column for each formula of `series`, by date.

    Examples
    --------
    >>> recipe = {"series": {"growth": "100*diff(log(GDPC1/CNP16OV))"}}
    >>> dk.build_data(recipe, "us_levels").columns.tolist()
    ['growth']
    """
    return _build(recipe, data, options)


def build_as_of(recipe: str | Path | Mapping[str, Any], data: pd.DataFrame) -> pd.DataFrame:
    """As on the data's last date: later inputs are unknown, and spans may reach into the future."""
    return _build(recipe, data, {}, data.index[-1])


def _build(
    recipe: str | Path | Mapping[str, Any],
    data: Any,
    options: dict[str, Any],
    last: Date | None = None,
) -> pd.DataFrame:
    name = "The recipe" if isinstance(recipe, Mapping) else str(recipe)
    table, folder = (dict(recipe), Path()) if isinstance(recipe, Mapping) else _read_recipe(recipe)
    kinds = {
        "inputs": list,
        "frequency": str,
        "incomplete": str,
        "sample": str,
        "let": dict,
        "series": dict,
    }
    for key, value in table.items():
        if not isinstance(value, kinds.get(key, ())):
            hint = (
                f" It must be a {kinds[key].__name__}." if key in kinds else suggestion(key, kinds)
            )
            raise DataError(f"{name}: the entry '{key}' cannot be used.{hint}")
    if not table.get("series"):
        raise DataError(f"{name} has no [series] table of formulas.")
    common: dict[str, Any] = {
        key: options.pop(key, None) or table.get(key) for key in ("frequency", "incomplete")
    }
    defaults = inspect.signature(load_data).parameters
    require_known(options, list(defaults)[1:], "option")
    if data is None:
        for key in [
            key for key in options if not np.array_equal(options[key], defaults[key].default)
        ]:
            raise OptionError(f"The option {key} is for reading your own data, and none are given.")
    parts = []
    if table.get("inputs"):
        inputs = [item if item in BUNDLED else folder / item for item in map(str, table["inputs"])]
        parts.append((load_data(inputs, **common), name))
    if data is not None:
        parts.append((load_data(data, **common, **options), "The data"))
    if not parts:
        raise DataError(f"{name} names no inputs, so it needs a data file.")

    raw = merge(parts, ReadOptions(duplicates="last"))
    if isinstance(last, pd.Period):
        last = last.asfreq(raw.index.freq)
        raw = raw.loc[:last].reindex(
            pd.period_range(raw.index[0], _FAR_AHEAD, name="date", freq=raw.index.freq)
        )
    elif last is not None:
        raw = raw.loc[:last].reindex(date_range(raw.index[0], widened(raw.index)[-1]))
    formulas = _Formulas(raw)
    for key, formula in [*table.get("let", {}).items(), *table["series"].items()]:
        try:
            with np.errstate(all="ignore"):
                formulas.series[key] = formulas.as_series(_parser().parse(str(formula))).rename(key)
        except lark.UnexpectedInput as error:
            raise DataError(
                f'{name}, {key} = "{formula}": syntax error at character {error.column}.'
            ) from None
        except RecursionError:
            raise DataError(f"{name}, {key}: the formula is too long.") from None
        except DsgekitError as error:
            raise DataError(f'{name}, {key} = "{formula}": {error}') from None
    frame = pd.DataFrame({key: formulas.series[key] for key in table["series"]})
    if "sample" in table:
        return marked(frame.iloc[select_dates(table["sample"], frame.index)].loc[:last])
    return marked(frame.loc[frame.first_valid_index() : frame.last_valid_index()].loc[:last])
