"""Describes the public interface of whichever dsgekit is imported, and compares two descriptions.

    python tests/interface/describe.py freeze tests/interface/releases/VERSION.json
    python tests/interface/describe.py added tests/interface/releases/VERSION.json

A description maps each name, argument and flag to the facts that a caller may rely on. It is taken
from live objects, by their public paths, so that modules and base classes are free to move and a
default counts by its value. A static tool such as griffe compares a default's source text, and
sees neither the flags nor the attributes of results whose classes are not exported.
"""

import argparse
import dataclasses
import inspect
import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

import dsgekit as dk
from dsgekit.cli.main import app

Facts = dict[str, Any]
Description = dict[str, Facts]
Entries = Iterator[tuple[str, Facts]]

INTERNAL_CONSTRUCTORS = {
    "dk.Model",
    "dk.Solution",
    "dk.Fit",
    "dk.evaluate.Contest",
    "dk.evaluate.Table",
}


def examples() -> dict[str, object]:
    """An object of each kind that users get: attributes that `__init__` sets show on no class."""
    data = dk.load_data("us_monetary").loc["1960Q1":"1979Q4"]
    macro = dk.load_data("us_macro").loc["1970Q1":"1979Q4"]
    model, var = dk.load_model("new_keynesian"), dk.var.Local(1)
    quiet = {"workers": 1, "progress": False}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dk.DsgekitWarning)
        fit = dk.estimate(var, data, dates="1970Q1:1970Q2", draws=4, seed=1, **quiet)
        walk = dk.evaluate.Entry(dk.evaluate.RandomWalk())
        contest = dk.evaluate.compare({"walk": walk}, data, "1975Q1:1976Q4", seed=1, **quiet)
        vintage = data[["tbill"]].set_axis(["1980Q1"], axis=1)
        return {
            "dk.Model": model,
            "dk.Solution": model.solve(),
            "dk.LocalPosterior": dk.LocalPosterior(model, macro, kernel=None),
            "dk.Fit": fit,
            "dk.Fit.counterfactual()": fit.counterfactual(list(fit.mean)[:1], "1970Q1"),
            "dk.Fit.without_drift()": fit.without_drift(19, **quiet),
            "dk.choose_bandwidth()": dk.choose_bandwidth(var, data, candidates=[10, 20], **quiet),
            "dk.evaluate.Entry": walk,
            "dk.evaluate.Contest": contest,
            "dk.evaluate.Table": contest.table("rmsfe"),
            "dk.evaluate.Vintages": dk.evaluate.Vintages({"tbill": vintage}),
        }


def _field_defaults(kind: Any) -> dict[str, Any]:
    return {
        field.name: field.default
        if field.default_factory is dataclasses.MISSING
        else field.default_factory()
        for field in (dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ())
    }


def _shown(value: Any) -> str:
    """A record shows only the fields that it sets, so that it may gain others."""
    if not dataclasses.is_dataclass(value):
        return repr(value)
    own = ((name, getattr(value, name), usual) for name, usual in _field_defaults(value).items())
    changed = (f"{name}={_shown(given)}" for name, given, usual in own if given != usual)
    return f"{type(value).__name__}({', '.join(changed)})"


def _arguments(path: str, function: Any) -> Entries:
    defaults = _field_defaults(function)
    for position, own in enumerate(inspect.signature(function).parameters.values()):
        if own.kind in (own.VAR_POSITIONAL, own.VAR_KEYWORD):
            yield f"{path}({'*' if own.kind == own.VAR_POSITIONAL else '**'})", {}
            continue
        facts: Facts = {}
        if own.kind != own.KEYWORD_ONLY:
            facts["position"] = position
        if own.kind != own.POSITIONAL_ONLY:
            facts["keyword"] = True
        if own.default is own.empty:
            facts["required by"] = path
        else:
            facts["default"] = _shown(defaults.get(own.name, own.default))
        yield f"{path}({own.name})", facts


def _members(path: str, holder: Any) -> Entries:
    """Of an object, or of a class. Properties are not evaluated."""
    for name in sorted({*dir(holder), *_field_defaults(holder)} - set(dir(Exception))):
        if name.startswith("_"):
            continue
        member = inspect.getattr_static(holder, name, None)
        if inspect.isfunction(member) and inspect.isclass(holder):
            method = member.__get__(holder)  # bound, to drop `self`
        elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
            method = getattr(holder, name)
        else:
            yield f"{path}.{name}", {"kind": "attribute"}
            continue
        yield f"{path}.{name}", {"kind": "method"}
        yield from _arguments(f"{path}.{name}", method)


def _names(path: str, module: Any) -> Entries:
    for name in module.__all__:
        own, value = f"{path}.{name}", getattr(module, name, None)
        if inspect.ismodule(value):
            yield own, {"kind": "module"}
            yield from _names(own, value)
        elif inspect.isclass(value):
            builtin = [base.__name__ for base in value.__mro__ if base.__module__ == "builtins"]
            yield own, {"kind": "class", "bases": builtin}
            if own not in INTERNAL_CONSTRUCTORS and not issubclass(value, Exception):
                yield from _arguments(own, value)
            yield from _members(own, value)
        elif callable(value):
            yield own, {"kind": "function"}
            yield from _arguments(own, value)
        elif hasattr(module, name):
            yield own, {"kind": "attribute"}


def describe_python(package: Any, objects: dict[str, object]) -> Description:
    description = dict(_names("dk", package))
    for path, example in objects.items():
        description.update(_members(path, example))
    return description


def _command(path: str, command: Any) -> Entries:
    yield path, {"kind": "command"}
    position = 0
    for own in command.params:
        facts: Facts = {"required by": path} if own.required else {"default": repr(own.default)}
        if own.multiple or own.nargs == -1:
            facts["repeatable"] = True
        # Earlier versions of typer leave types to click.
        kind = getattr(own, "type_descriptor", None) or own.type
        if choices := getattr(kind, "choices", None):
            facts["choices"] = list(choices)
        if own.param_type_name == "argument":
            yield f"{path} {own.name.upper()}", facts | {"position": position}
            position += 1
            continue
        for flags, sets in ((own.opts, True), (own.secondary_opts, False)):
            takes = {"sets": sets} if own.is_flag else {"values": own.nargs}
            yield from ((f"{path} {flag}", facts | takes | {"flags": flags}) for flag in flags)
    for name, each in getattr(command, "commands", {}).items():
        yield from _command(f"{path} {name}", each)


def describe_commands(program: typer.Typer) -> Description:
    return dict(_command("dsgekit", typer.main.get_command(program)))


def describe() -> Description:
    return describe_python(dk, examples()) | describe_commands(app)


def _holds(fact: str, was: Any, now: Any) -> bool:
    if fact == "required by" or (fact == "choices" and now is None):
        return True  # it may come to accept more
    return set(was) <= set(now or ()) if isinstance(was, list) else was == now


def breaks(released: Description, present: Description) -> list[str]:
    """What would stop a program that was written for the release, each with its name."""
    found = []
    for name, facts in released.items():
        if name not in present:
            found.append(f"{name} is gone")
            continue
        for fact, was in facts.items():
            if not _holds(fact, was, now := present[name].get(fact)):
                found.append(f"{name}: {fact} was {was}, and is {'gone' if now is None else now}")
        if "choices" in present[name] and "choices" not in facts:
            found.append(f"{name} now takes only {present[name]['choices']}")
    for name, facts in present.items():
        # Another spelling of a released flag asks nothing new.
        spellings = [f"{facts.get('required by')} {flag}" for flag in facts.get("flags", ())]
        if facts.get("required by") in released and not released.keys() & {name, *spellings}:
            found.append(f"{name} is new and required")
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description="Freeze the interface, or list what it gained.")
    parser.add_argument("action", choices=["freeze", "added"])
    parser.add_argument("release", type=Path)
    given, present = parser.parse_args(), describe()
    print(f"Describing {Path(dk.__file__).parent}")
    if given.action == "added":
        released = json.loads(given.release.read_text())
        print(*(name for name in present if name not in released), sep="\n")
        return
    lines = (f"{json.dumps(name)}: {json.dumps(present[name])}" for name in sorted(present))
    with given.release.open("x") as file:  # a release is never frozen again
        file.write("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    main()
