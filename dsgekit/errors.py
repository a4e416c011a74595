"""The errors that a user can cause, and the warning that goes with them."""

import difflib
from collections.abc import Hashable, Iterable


class DsgekitError(Exception):
    """Something in the user's input is wrong. The message says what, where and what to try."""


class ModelError(DsgekitError):
    """The model file cannot be read, or does not describe a usable model."""


class SolutionError(DsgekitError):
    """The model has no steady state, unique stable solution or likelihood at these values."""


class DataError(DsgekitError):
    """The data cannot be read, or do not fit the model."""


class OptionError(DsgekitError):
    """An argument has a value that cannot be used."""


class RunError(DsgekitError):
    """A run folder cannot be written or read."""


class DsgekitWarning(UserWarning):
    """The result stands, but the user should know something about it."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known name, or lists the choices where they are few."""
    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    if nearest:
        return f" Did you mean '{by_lower_case[nearest[0]]}'?"
    return f" Choose from: {', '.join(choices)}." if 0 < len(choices) <= 12 else ""


def require_known(names: Iterable[str], known: Iterable[str], what: str) -> None:
    choices = list(known)
    for name in names:
        if name not in choices:
            raise OptionError(f"There is no {what} '{name}'.{suggestion(name, choices)}")


def require_switch(value: object, name: str) -> bool:
    """Text such as "no" would count as true."""
    if not (isinstance(value, Hashable) and value in (True, False)):
        raise OptionError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def require_seed(seed: object) -> int | None:
    return None if seed is None else require_count(seed, "seed", 0)


def require_count(value: object, name: str, least: int = 1) -> int:
    """`value` as an int, if it is a whole number of at least `least`."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise OptionError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value.__index__())
