"""The errors that a user can cause, and the warning that goes with them."""

import difflib
import re
import warnings
from collections.abc import Hashable, Iterable, Sequence


class DsgekitError(Exception):
    """Something in the user's input is wrong. The message says what, where and what to try.

    Mistakes in model files, data, options and run folders all raise it, and so does a model that
    has no solution at the values given.

    Examples
    --------
    >>> try:
    ...     dk.load_model("smets_wouter")
    ... except dk.DsgekitError as error:
    ...     print(error)
    There is no model file or bundled model 'smets_wouter'. Did you mean 'smets_wouters'?
    """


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
    """The result stands, but the user should know something about it.

    Whatever dsgekit ignores, guesses or doubts gives this warning, if it could change a number.

    Examples
    --------
    To stop a script at the first one:

    >>> import warnings
    >>> warnings.simplefilter("error", dk.DsgekitWarning)
    """


# A name in quotes, a list of names, or a word that holds a digit or a file's ending.
_PARTICULAR = re.compile(r"'[^']*'|(?<!\S)(?:\w+, )+(?=\w+[,.:;])|[^\s']*(?:\d|\.\w)[^\s']*")
_WORD = re.compile(r"(?:'[^']*'|\S)+")


def _of_one_kind(one: str, other: str) -> bool:
    """They begin or end alike, and differ in little but names, places and numbers."""
    a, b = (_PARTICULAR.sub("", text).split() for text in (one, other))
    return (a[:4] == b[:4] or a[-4:] == b[-4:]) and (
        difflib.SequenceMatcher(None, a, b, autojunk=False).ratio() >= 0.8
    )


def _difference(first: str, other: str) -> str:
    """The words that the first lacks, each run after the word that leads to it."""
    old, new = _WORD.findall(first), _WORD.findall(other)
    kept: set[int] = set()
    for action, _, _, start, end in difflib.SequenceMatcher(None, old, new, False).get_opcodes():
        if action != "equal":
            kept.update(range(max(start - 1, 0), min(max(end, start + 1), len(new))))
    places = sorted(kept)
    words = ["... " * (k > places[0] and k - 1 not in kept) + new[k] for k in places]
    return " ".join(words).rstrip(".,;:")


def _as_one(messages: Sequence[str]) -> str:
    first, *others = messages
    if not others:
        return first
    differences = "; ".join(_difference(first, other) for other in others)
    return f"{first} Likewise, {len(others)} more: {differences}."


def merged(messages: Iterable[str]) -> list[str]:
    """One message for each kind: its first in full, and then how each of the others differs."""
    kinds: list[list[str]] = []
    for message in dict.fromkeys(messages):
        if kind := next((kind for kind in kinds if _of_one_kind(kind[0], message)), None):
            kind.append(message)
        else:
            kinds.append([message])
    return list(map(_as_one, kinds))


def warn_of(messages: Iterable[str], stacklevel: int = 2) -> None:
    """A warning for each kind of message. `stacklevel` counts from the caller."""
    for message in merged(messages):
        warnings.warn(message, DsgekitWarning, stacklevel=stacklevel + 1)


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
