import json
import re
import runpy
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import dsgekit as dk
from tests.support import ROOT

PAGES = [ROOT / "README.md", ROOT / "results" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\(([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def _examples(page):
    return "".join(re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL))


@pytest.mark.filterwarnings("ignore::dsgekit.DsgekitWarning")
@pytest.mark.parametrize("page", list(filter(_examples, PAGES)), ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("examples.py").write_text(_examples(page))
    assert runpy.run_path("examples.py")["dk"] is dk


@pytest.mark.filterwarnings("ignore::dsgekit.DsgekitWarning")
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
def test_notebooks_run(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells = [cell for cell in json.loads(path.read_text())["cells"] if cell["cell_type"] == "code"]
    Path("notebook.py").write_text("\n".join(_shown("".join(cell["source"])) for cell in cells))
    shown = runpy.run_path("notebook.py", {"shown": []})["shown"]
    figures = [value._repr_png_() for value in shown if isinstance(value, Figure)]
    assert all(map(repr, shown)) and len(shown) == len(cells) and figures


def _shown(cell):
    """Keeps the value of its last line, which a notebook would display."""
    body, _, last = cell.rpartition("\n")
    return f"{body}\nshown.append({last})"


def test_the_interface_page_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs" / "reference" / "interface.md").read_text()))
    for module in (dk, dk.var, dk.evaluate, dk.plots):
        assert set(module.__all__) - {"var", "evaluate", "plots"} <= listed
