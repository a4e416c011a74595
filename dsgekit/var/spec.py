"""What all VAR specifications share, and how they are written to a run folder."""

import inspect
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, Field, dataclass, fields, is_dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from dsgekit.errors import OptionError, require_count, require_switch


def require_positive(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise OptionError(f"{name} must be a positive number, not {value!r}.")
    return float(value)


def name_tuple(names: Any, what: str) -> tuple[str, ...]:
    listed = (
        tuple(names) if isinstance(names, Iterable) and not isinstance(names, str) else (names,)
    )
    if not all(isinstance(name, str) for name in listed) or len(set(listed)) < len(listed):
        raise OptionError(f"{what} must be different names, not {names!r}.")
    return tuple(map(str, listed))


@dataclass(frozen=True)
class Record:
    """Checks its switches and its numbers by their annotations. Numbers must be positive, though
    an inertia's prior mean may be zero."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if field.type is bool:
                self._set(field.name, require_switch(value, field.name))
            elif field.name.endswith("inertia_mean") and value == 0:
                self._set(field.name, 0.0)
            elif field.type is float or (field.type == float | None and value is not None):
                self._set(field.name, require_positive(value, field.name))

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)


@dataclass(frozen=True)
class VarModel(Record):
    """y_t = B_1 y_{t-1} + ... + B_lags y_{t-lags} + const + C x_t + error.

    Parameters
    ----------
    lags : int
        How many lags of each variable.
    variables : list of str, optional
        The columns of the data that the VAR explains, in the order that identifies its recursive
        shocks. By default all that are not exogenous.
    exogenous : list of str
        Columns that enter every equation at the same date, such as dummies.
    intercept : bool
        Give each equation a constant.
    """

    lags: Any = 2
    _: KW_ONLY
    variables: Sequence[str] | None = None
    exogenous: Sequence[str] = ()
    intercept: bool = True

    def __init_subclass__(cls) -> None:
        """A model's docstring takes in the parameters with which that of its base ends."""
        heading, own = "Parameters\n----------\n", inspect.cleandoc(cls.__doc__ or "")
        inherited = (inspect.getdoc(cls.__base__) or "").partition(heading)[2]
        cls.__doc__ = own.replace(heading, f"{heading}{inherited}\n")

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("exogenous", name_tuple(self.exogenous, "exogenous"))
        if self.variables is not None:
            self._set("variables", name_tuple(self.variables, "variables"))
        self._check_lags()

    def _check_lags(self) -> None:
        self._set("lags", require_count(self.lags, "lags"))

    @property
    def name(self) -> str:
        """The kind of VAR, such as "Local VAR"."""
        return f"{type(self).__name__} VAR"


def _left_out(record: Any, field: Field[Any]) -> bool:
    """A field that earlier releases lack, at its default, so that their runs still resume."""
    return bool(field.metadata.get("newer") and getattr(record, field.name) == field.default)


def _plain(value: Any) -> Any:
    if is_dataclass(value):
        own = {
            field.name: _plain(getattr(value, field.name))
            for field in fields(value)
            if not _left_out(value, field)
        }
        return {"class": type(value).__name__, "fields": own}
    if isinstance(value, pd.DataFrame):
        return _plain(value.to_dict("index"))
    if isinstance(value, Mapping | pd.Series):
        return {"entries": {str(key): _plain(entry) for key, entry in value.items()}}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value


def to_text(model: Record) -> str:
    return json.dumps(_plain(model), indent=1) + "\n"


def from_text(text: str, classes: Iterable[type]) -> Any:
    known = {kind.__name__: kind for kind in classes}

    def build(value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        if "entries" in value:
            return {key: build(entry) for key, entry in value["entries"].items()}
        return known[value["class"]](**{n: build(entry) for n, entry in value["fields"].items()})

    return build(json.loads(text))
