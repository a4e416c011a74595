"""Lists the public Python names, for the reference and for the tests of their docstrings."""

import functools
import inspect
from collections.abc import Iterator
from typing import Any, NamedTuple

import dsgekit as dk

# Users get these from a call, as they do the results whose classes are not exported.
NOT_CONSTRUCTED = {"Model", "Solution", "Fit", "Contest", "Table"}


class Public(NamedTuple):
    """A function, class, method or property."""

    module: str  # empty for a class that is not exported, and for its members
    name: str  # such as "Fit.irf"
    kind: str
    source: Any  # the class, or the function that has the docstring
    # Of a member that several classes inherit, the first name under which it is listed.
    same_as: str | None = None

    @property
    def path(self) -> str:
        return f"{self.module}.{self.name}".lstrip(".")

    @property
    def parameters(self) -> list[inspect.Parameter] | None:
        """None if users do not call it."""
        if self.kind == "property":
            return None
        if self.kind == "class" and (
            not self.module or self.name in NOT_CONSTRUCTED or issubclass(self.source, Exception)
        ):
            return None
        listed = inspect.signature(self.source).parameters.values()
        return [own for own in listed if own.name != "self"]


def _members(holder: Public) -> Iterator[Public]:
    for name in dir(holder.source):
        if name.startswith("_"):
            continue
        member, path = inspect.getattr_static(holder.source, name), f"{holder.name}.{name}"
        if isinstance(member, property | functools.cached_property):
            getter = member.fget if isinstance(member, property) else member.func
            yield Public(holder.module, path, "property", getter)
        elif inspect.isfunction(member):
            yield Public(holder.module, path, "method", member)


def _exported() -> Iterator[Public]:
    for module in (dk, dk.var, dk.evaluate, dk.plots):
        for name in module.__all__:
            if not inspect.ismodule(source := getattr(module, name)):
                kind = "class" if inspect.isclass(source) else "function"
                yield Public(module.__name__, name, kind, source)


def public_names() -> list[Public]:
    """What the modules export, the classes of what those return, and the members of both."""
    found = list(_exported())
    first = {own.source: own.path for own in found}
    for own in found:  # which grows
        if own.kind == "class":
            for member in _members(own):
                found.append(member._replace(same_as=first.get(member.source)))
                first.setdefault(member.source, member.path)
            continue
        result = inspect.signature(own.source).return_annotation
        ours = inspect.isclass(result) and result.__module__.startswith("dsgekit.")
        if ours and result not in first:
            found.append(Public("", result.__name__, "class", result))
            first[result] = result.__name__
    return found
