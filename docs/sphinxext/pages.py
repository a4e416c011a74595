"""Gathers the site's pages: those in docs/, those elsewhere in the repository, and generated ones.

Each is read where it lies, so its relative links and figures mean what they do in the repository.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from sphinx.application import Sphinx
from sphinx.project import Project

from . import command_pages, python_pages

OUTSIDE_DOCS = ["README.md", "CHANGELOG.md", "CONTRIBUTING.md", "notebooks/*.ipynb", "results/*.md"]
# The pages that each of these gives stand under it in the sidebar.
GENERATORS = {"reference/python": python_pages.pages, "reference/commands": command_pages.pages}
TITLES = {"README": "Overview"}


class Repository(Project):
    """A project with further pages, outside its source folder."""

    def __init__(self, project: Project, further: dict[str, Path]) -> None:
        super().__init__(project.srcdir, project.source_suffix)
        self.restore(project)
        self.further = further

    def discover(self, *patterns: Iterable[str]) -> set[str]:
        super().discover(*patterns)
        self.docnames.update(self.further)
        return self.docnames

    def path2doc(self, filename: Any) -> str | None:
        path = (self.srcdir / filename).resolve()
        if path.is_relative_to(self.srcdir) and path not in self.further.values():
            return super().path2doc(filename)
        return next((name for name, own in self.further.items() if own == path), None)

    def doc2path(self, docname: str, absolute: bool) -> Any:
        if docname in self.further:
            return self.srcdir / self.further[docname]
        return super().doc2path(docname, absolute)


def _write(path: Path, text: str) -> Path:
    """Only if it has changed, so that Sphinx need not read it again."""
    if not path.exists() or path.read_text(encoding="utf-8") != text:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    return path


def _gather(app: Sphinx) -> None:
    root = Path(app.srcdir).parent
    further = {
        path.relative_to(root).with_suffix("").as_posix(): path
        for pattern in OUTSIDE_DOCS
        for path in root.glob(pattern)
    }
    for parent, generate in GENERATORS.items():
        for name, text in generate().items():
            path = Path(app.doctreedir, "generated", parent, f"{name}.rst")
            further[f"{parent}/{name}"] = _write(path, text)
    app.project = app.env.project = Repository(app.project, further)


def _toctree(names: list[str], *options: str) -> str:
    entries = [f"{TITLES[name]} </{name}>" if name in TITLES else f"/{name}" for name in names]
    return "\n".join(["\n\n```{toctree}", *options, "", *entries, "```\n"])


def _sidebar(navigation: dict[str, list[str]], pages: set[str]) -> str:
    unnamed = sorted(pages.difference(*navigation.values()))
    text = ""
    for caption, entries in navigation.items():
        names = []
        for entry in entries:
            folder, _, name = entry.rpartition("/")
            if name == "*":
                names += [page for page in unnamed if page.rpartition("/")[0] == folder]
            elif entry in pages:
                names.append(entry)
        text += _toctree(names, ":hidden:", *[f":caption: {caption}"] * bool(caption))
    return text


def _add_toctrees(app: Sphinx, docname: str, source: list[str]) -> None:
    subpages, pages = app.config.subpages, app.env.found_docs
    if docname == app.config.root_doc:
        source[0] += _sidebar(app.config.navigation, pages.difference(*subpages.values()))
    elif docname in subpages:
        source[0] += _toctree([name for name in subpages[docname] if name in pages], ":hidden:")
    elif docname in GENERATORS:
        names = [name for name in app.project.further if name.startswith(f"{docname}/")]
        source[0] += _toctree(names, ":maxdepth: 2")


def _outdated(app: Sphinx, env: Any, added: set[str], changed: set[str], gone: set[str]) -> Any:
    """The pages that list others, when one comes or goes."""
    return [app.config.root_doc, *app.config.subpages, *GENERATORS] if added or gone else []


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_config_value("navigation", {}, "env")
    app.add_config_value("subpages", {}, "env")
    app.connect("builder-inited", _gather)
    app.connect("source-read", _add_toctrees)
    app.connect("env-get-outdated", _outdated)
    return {"parallel_read_safe": True}
