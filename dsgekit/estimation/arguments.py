"""Checks the arguments of every public call against their annotations.

`exported` is applied where names are exported, so a new option needs only its annotation. What a
value means, such as whether a name is known, is for the function itself to check.
"""

import datetime
import functools
import inspect
import os
import re
import sys
import types
import typing
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np
import pandas as pd

from dsgekit.data.load import load_data
from dsgekit.errors import OptionError, suggestion
from dsgekit.estimation.options import Options, refuse_idle


class UnknownOptionError(OptionError, TypeError):
    """Python raises a TypeError for it."""


class Kind(NamedTuple):
    words: str
    fits: Callable[[Any], bool]


def _scalar(value: Any) -> Any:
    """Of numpy's, or in an array without axes."""
    return value.item() if getattr(value, "shape", None) == () else value


def _is_number(value: Any) -> bool:
    value = _scalar(value)
    return not isinstance(value, bool) and (
        isinstance(value, Real) or hasattr(value, "as_integer_ratio")
    )


def _is_switch(value: Any) -> bool:
    return value is None or (isinstance(_scalar(value), Real) and value in (0, 1))


def _is_table(value: Any) -> bool:
    """Whatever `load_data` or pandas makes one of."""
    return isinstance(value, Iterable | os.PathLike)


_KINDS: dict[Any, Kind] = {
    bool: Kind("True or False", _is_switch),
    int: Kind("a whole number", lambda value: _is_number(value) and value % 1 == 0),
    float: Kind("a number", _is_number),
    str: Kind("text", lambda value: isinstance(value, str)),
    type(None): Kind("None", lambda value: value is None),
    Path: Kind("a path", lambda value: isinstance(value, str | os.PathLike)),
    Mapping: Kind("a dictionary", lambda value: hasattr(value, "items")),
    Callable: Kind("a function", callable),
    pd.DataFrame: Kind("a table", _is_table),
}


_PLURALS = {"text": "names", "a number": "numbers", "a whole number": "whole numbers"}
_ANY_LIST = Kind("a list", lambda value: isinstance(value, Iterable) and not isinstance(value, str))


def _list_of(item: Kind) -> Kind:
    """Any collection will do, and so will one item. An iterator cannot be looked into."""

    def fits(value: Any) -> bool:
        if isinstance(_scalar(value), str) or not isinstance(_scalar(value), Iterable):
            return item.fits(value)
        return isinstance(value, Iterator) or all(map(item.fits, value))

    return Kind(f"a list of {_PLURALS.get(item.words, 'such')}", fits)


def _is_class_of(value: Any, kind: type) -> bool:
    """A VAR's class in place of an instance gets a message of its own."""
    return isinstance(value, type) and issubclass(value, kind)


def kind_of(annotation: Any) -> Kind | None:
    """None if the annotation allows anything, or is of a form that is not checked."""
    origin, inner = typing.get_origin(annotation) or annotation, typing.get_args(annotation)
    if origin in (typing.Union, types.UnionType):
        kinds = [kind for own in inner if (kind := kind_of(own))]
        if len(kinds) < len(inner):
            return None
        words = " or ".join(dict.fromkeys(kind.words for kind in kinds if kind.words != "None"))
        return Kind(words, lambda value: any(kind.fits(value) for kind in kinds))
    if origin is Literal:
        return Kind(" or ".join(map(repr, inner)), lambda v: isinstance(v, str) and v in inner)
    if origin in (Sequence, Iterable, list, tuple):
        item = kind_of(inner[0]) if inner and origin is not tuple else None
        # A function that takes a list of fits or arrays has more to say about its items.
        plain = item and (item.fits("") or item.fits(1))
        return _list_of(item) if item and plain else _ANY_LIST
    if origin is dict:
        return _KINDS[Mapping]
    if isinstance(annotation, str | typing.ForwardRef):
        # The class cannot be imported there.
        name = str(getattr(annotation, "__forward_arg__", annotation))
        named = Kind(f"a {name}", lambda v: name in (base.__name__ for base in type(v).__mro__))
        return named if name.isidentifier() else None
    if origin in _KINDS:
        return _KINDS[origin]
    if origin is Any or not isinstance(origin, type) or typing.Protocol in origin.__bases__:
        return None
    return Kind(
        f"a {origin.__name__}",
        lambda value: isinstance(value, origin) or _is_class_of(value, origin),
    )


def _is_date(value: Any) -> bool:
    """Its text is read later, in the data's calendar."""
    return isinstance(value, str | pd.Period | datetime.date | np.datetime64) or _is_number(value)


_DATE = Kind(
    "a date, such as '1990Q1'",
    lambda value: value is None or _is_date(value) or _is_date(_scalar(value)),
)
_DATES = Kind("a date, a span such as '1990Q1:1999Q4', or a list of these", _list_of(_DATE).fits)
# Options that mean the same everywhere, and take too many types for an annotation.
_SHARED = {
    **dict.fromkeys(["date", "at", "origin", "start", "first", "second"], _DATE),
    **dict.fromkeys(["dates", "origins", "mask"], _DATES),
    "scheduler": Kind(
        "an address or a Dask client",
        lambda value: (
            isinstance(value, str | None) or hasattr(value, "scheduler") or hasattr(value, "submit")
        ),
    ),
}


def _kinds(function: Callable[..., Any]) -> dict[str, Kind | None]:
    return {
        name: _SHARED.get(name) if own.annotation is Any else kind_of(own.annotation)
        for name, own in inspect.signature(function).parameters.items()
        if own.annotation is not own.empty and own.kind is not own.VAR_KEYWORD
    }


# What `**options` are handed on to.
_FORWARDED = _kinds(Options) | _kinds(load_data)


def _refusal(name: str, value: Any, kind: Kind, function: Callable[..., Any]) -> OptionError:
    """With the option's entry in the docstring, which says what it does take."""
    shown = repr(value) if len(repr(value)) < 60 else f"a {type(value).__name__}"
    # In numpydoc's form, or in one paragraph that begins with the name.
    pattern = rf"^(?:(?:\w+, )*{name}(?:, \w+)* : .*\n|{name}:)( .*(?:\n  .*)*)"
    entry = re.search(pattern, inspect.getdoc(function) or "", re.M)
    meaning = f" {name}: {' '.join(entry[1].replace('`', '').split())}" if entry else ""
    return OptionError(f"{name} must be {kind.words}, not {shown}.{meaning}")


def _guarded(function: Callable[..., Any], title: str) -> Callable[..., Any]:
    parameters, kinds = inspect.signature(function).parameters, _kinds(function)
    positional = [name for name, own in parameters.items() if own.kind <= own.POSITIONAL_OR_KEYWORD]
    forwards = any(own.kind is own.VAR_KEYWORD for own in parameters.values())
    if not (any(kinds.values()) or forwards):
        return function

    @functools.wraps(function)
    def guarded(*arguments: Any, **options: Any) -> Any:
        given = dict(zip(positional, arguments, strict=False)) | options
        for name, value in given.items():
            if name not in parameters and not forwards:
                hint = suggestion(name, kinds)
                raise UnknownOptionError(f"{title} has no option '{name}'.{hint}")
            kind = (kinds if name in parameters else _FORWARDED).get(name)
            if kind and not kind.fits(value):
                raise _refusal(name, value, kind, function)
        refuse_idle(given, warn=forwards)
        return function(*arguments, **options)

    guarded.__kwdefaults__ = function.__kwdefaults__  # type: ignore[attr-defined]
    # Python skips frames with such a file name, so that a warning still names its caller's line.
    name = f"<arguments of {title}; like importlib._bootstrap, not a place of warnings>"
    guarded.__code__ = guarded.__code__.replace(co_filename=name)  # type: ignore[attr-defined]
    return guarded


_done: set[Any] = set()


def _checked(function: Callable[..., Any], title: str) -> Callable[..., Any]:
    if function in _done:
        return function
    _done.add(guarded := _guarded(function, title))
    _check_methods(inspect.signature(function).return_annotation)
    return guarded


def _check_methods(kind: Any) -> None:
    """In place. The classes of results are reached through the annotations of what returns them."""
    if not isinstance(kind, type) or not kind.__module__.startswith("dsgekit.") or kind in _done:
        return
    _done.add(kind)
    for base in kind.__bases__:
        _check_methods(base)
    for name, member in list(vars(kind).items()):
        if inspect.isfunction(member) and not name.startswith("_"):
            setattr(kind, name, _checked(member, name))


def exported(public: Any) -> Any:
    """A public function or class, with its checks."""
    if isinstance(public, type):
        _check_methods(public)
        if inspect.isfunction(constructor := vars(public).get("__init__")):
            public.__init__ = _checked(constructor, public.__name__)  # type: ignore[misc]
        return public
    if not inspect.isfunction(public):
        return public
    # pickle looks for a function in its own module, and must find the same one there.
    setattr(
        sys.modules[public.__module__], public.__name__, own := _checked(public, public.__name__)
    )
    return own


def check_exports(package: str) -> None:
    module = sys.modules[package]
    for name in module.__all__:
        setattr(module, name, exported(getattr(module, name)))
