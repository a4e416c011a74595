import json
import re
import runpy
from collections import Counter
from functools import cache
from itertools import pairwise
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

import dsgekit as dk
from tests.support import ROOT

PAGES = sorted(
    path
    for pattern in ("*.md", "docs/**/*.md", "results/*.md", "notebooks/*.md", "notebooks/*.ipynb")
    for path in ROOT.glob(pattern)
)
# tests/test_docstring_examples.py runs the examples of this page.
REFERENCE = ROOT / "docs" / "reference" / "python.md"


def _name(page):
    return page.relative_to(ROOT).as_posix()


@cache
def _tokens(page):
    text = page.read_text(encoding="utf-8")
    if page.suffix == ".ipynb":
        cells = (cell for cell in json.loads(text)["cells"] if cell["cell_type"] == "markdown")
        text = "\n\n".join("".join(cell["source"]) for cell in cells)
    return MarkdownIt().enable("table").parse(re.sub(r"\$\$.*?\$\$", "", text, flags=re.DOTALL))


def _anchors(page):
    """As GitHub and MyST make them from headings."""
    tokens, seen = _tokens(page), Counter()
    for opening, heading in pairwise(tokens):
        if opening.type == "heading_open":
            words = "".join(part.content for part in heading.children)
            slug = re.sub(r"[^\w -]", "", words.lower()).replace(" ", "-")
            yield f"{slug}-{seen[slug]}" if seen[slug] else slug
            seen[slug] += 1


def _broken_links(page):
    for token in (part for block in _tokens(page) for part in block.children or ()):
        link = token.attrs.get("href") or token.attrs.get("src")
        if not link or (address := urlsplit(link)).scheme:
            continue
        target = page.parent / unquote(address.path) if address.path else page
        anchor = unquote(address.fragment)
        if not target.exists() or (anchor and anchor not in _anchors(target)):
            yield link


@pytest.mark.parametrize("page", PAGES, ids=_name)
def test_links_lead_somewhere(page):
    assert list(_broken_links(page)) == []


def test_a_broken_link_is_found(tmp_path):
    (tmp_path / "b.md").write_text("# What's `new`?\n## Twice\n## Twice\n```\n# Comment\n```")
    good = ["b.md", "b.md#whats-new", "b.md#twice-1", "#here", "https://example.org/a.md"]
    bad = ["c.md", "b.md#comment", "b.md#twice-2", "#twice"]
    (page := tmp_path / "a.md").write_text("# Here\n" + " ".join(f"[x]({a})" for a in good + bad))
    assert list(_broken_links(page)) == bad


def python_examples(page):
    blocks = (token for token in _tokens(page) if token.type == "fence" and token.info == "python")
    return "".join(block.content for block in blocks) if page.suffix == ".md" else ""


@pytest.mark.filterwarnings("ignore::dsgekit.DsgekitWarning")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if page != REFERENCE and python_examples(page)], ids=_name
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("examples.py").write_text(python_examples(page), encoding="utf-8")
    assert runpy.run_path("examples.py")["dk"] is dk


def test_the_interface_page_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "reference" / "interface.md").read_text()))
    for module in (dk, dk.var, dk.evaluate, dk.plots):
        assert set(module.__all__) - {"var", "evaluate", "plots"} <= listed
