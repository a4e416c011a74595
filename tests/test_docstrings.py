"""The reference is made from docstrings and help texts, so they must be whole."""

import inspect

import pytest
import typer
from numpydoc.docscrape import NumpyDocString

from docs.sphinxext.public import Public, public_names
from dsgekit.cli.main import app
from tests.interface import describe

PUBLIC = public_names()


def _listed(doc, *sections):
    entries = (entry for section in sections for entry in doc[section])
    return [name.strip(" \\*") for entry in entries for name in entry.name.split(",")]


def _faults(own):
    doc = NumpyDocString(inspect.cleandoc(own.source.__doc__ or ""))
    if len(doc["Summary"]) != 1 or not doc["Summary"][0].endswith("."):
        yield "needs a summary of one line"
    listed, parameters = _listed(doc, "Parameters", "Other Parameters"), own.parameters or []
    names = {each.name for each in parameters}
    # Those behind **options may be spelt out in its place.
    forwarded = {each.name for each in parameters if each.kind is each.VAR_KEYWORD}
    spelt_out = forwarded and set(listed) - names
    yield from (f"lacks {name}" for name in names - set(listed) - (spelt_out and forwarded))
    yield from (f"has no {name}" for name in set(listed) - names if not forwarded)
    yield from (f"repeats {name}" for name in set(listed) if listed.count(name) > 1)
    for entry in doc["Parameters"] + doc["Attributes"]:
        if not entry.desc:
            yield f"does not explain {entry.name}"
    if own.kind == "property":
        return
    returns = own.kind != "class" and inspect.signature(own.source).return_annotation is not None
    if returns and not doc["Returns"]:
        yield "lacks Returns"
    if not any(line.startswith(">>>") for line in doc["Examples"]):
        yield "lacks Examples"


@pytest.mark.parametrize("own", [own for own in PUBLIC if not own.same_as], ids=lambda o: o.path)
def test_every_public_name_is_documented(own):
    assert sorted(_faults(own)) == []


def test_an_incomplete_docstring_is_found():
    def function(kept, added) -> int:
        """A summary that runs
        on.

        Parameters
        ----------
        kept : int
        removed : int
            No longer there.
        """

    assert sorted(_faults(Public("module", "function", "function", function))) == [
        "does not explain kept",
        "has no removed",
        "lacks Examples",
        "lacks Returns",
        "lacks added",
        "needs a summary of one line",
    ]


def test_every_attribute_is_documented():
    """Those that `__init__` sets show on no class, so this needs objects."""
    classes = {own.source: own for own in PUBLIC if own.kind == "class"}
    missing = []
    for example in describe.examples().values():
        own = classes[type(example)]
        doc = NumpyDocString(inspect.getdoc(own.source))
        members = [each.name.partition(".") for each in PUBLIC]
        known = {name for holder, _, name in members if holder == own.name}
        known.update(_listed(doc, "Attributes"))
        missing += [f"{own.name}.{n}" for n in dir(example) if n[0] != "_" and n not in known]
    assert missing == []


def test_every_command_and_flag_has_help():
    program = typer.main.get_command(app)
    for name, command in [("", program), *program.commands.items()]:
        assert command.help, name
        assert [own.name for own in command.params if not own.help] == [], name
