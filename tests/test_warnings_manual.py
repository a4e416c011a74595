"""Keeps the manual's lists of warnings in step with the source, by reading both."""

import ast
import re

import pytest

from tests.support import ROOT

PAGES = sorted((ROOT / "docs" / "how-to").glob("warnings*.md"))
_WARNS = re.compile(r"warnings\.warn|warn_of|.*warnings\.append")


@pytest.fixture(scope="module")
def sources():
    return {path: path.read_text(encoding="utf-8") for path in (ROOT / "dsgekit").rglob("*.py")}


def _quoted(page):
    """Of the warnings in the tables' first columns, the pieces between the ellipses."""
    cells = re.findall(r"^\| `([^`]+)` \|", page.read_text(encoding="utf-8"), re.MULTILINE)
    return [piece.strip(" ,.:;'") for cell in cells for piece in cell.split("…")]


def _is_warning(node):
    return isinstance(node, ast.Call) and _WARNS.fullmatch(ast.unparse(node.func))


def _is_message(node):
    return isinstance(node, ast.Assign) and ast.unparse(node.targets[0]) == "message"


def _messages(source):
    """What a function passes to a warning, itself or as `message`, or gives back if it is named
    for warnings. A message that comes through a helper of another name is not found."""
    for function in ast.walk(ast.parse(source)):
        if not isinstance(function, ast.FunctionDef):
            continue
        nodes = list(ast.walk(function))
        if found := list(filter(_is_warning, nodes)):
            found += filter(_is_message, nodes)
        if "warning" in function.name:
            found += [node for node in nodes if isinstance(node, ast.Yield | ast.Return)]
        for node in found:
            values = (part.value for part in ast.walk(node) if isinstance(part, ast.Constant))
            text = " ".join(value for value in values if isinstance(value, str))
            if len(text.split()) >= 6:
                yield node.lineno, text


def test_quoted_warnings_are_in_the_source(sources):
    unwrapped = re.sub(r'"\n\s*f?"', "", "\n".join(sources.values()))
    quoted = {page.name: _quoted(page) for page in PAGES}
    assert quoted and all(quoted.values())
    assert [(name, p) for name, own in quoted.items() for p in own if p not in unwrapped] == []


def test_warnings_in_the_source_are_quoted(sources):
    pieces = [piece for page in PAGES for piece in _quoted(page) if len(piece.split()) >= 3]
    messages = {
        f"{path.relative_to(ROOT)}:{line}": text
        for path, source in sources.items()
        if "warn" in source and path.parent.name != "report"  # which only shows warnings
        for line, text in _messages(source)
    }
    assert len(messages) > 50, "the search no longer finds the warnings"
    assert {at: text for at, text in messages.items() if not any(p in text for p in pieces)} == {}
