"""Links code such as `dk.estimate`, `fit.irf()` or `dsgekit irf` to its entry in the reference."""

import re
from pathlib import Path

from docutils import nodes
from sphinx import addnodes
from sphinx.application import Sphinx

# The manual's names for the package and for objects, and what the reference calls them.
HOLDERS = {
    "dk": "dsgekit",
    "dsgekit": "dsgekit",
    "fit": "dsgekit.Fit",
    "model": "dsgekit.Model",
    "solution": "dsgekit.Solution",
    "contest": "dsgekit.evaluate.Contest",
}
_PYTHON = re.compile(rf"({'|'.join(HOLDERS)})(\.[\w.]+)(\(.*\))?", re.DOTALL)
_COMMAND = re.compile(r"dsgekit ([a-z]+)( .*)?", re.DOTALL)
_NO_LINKS_WITHIN = (nodes.reference, nodes.title, addnodes.pending_xref, addnodes.desc_signature)


def _entry(code: str) -> dict[str, str] | None:
    if found := _PYTHON.fullmatch(code):
        return {"refdomain": "py", "reftype": "obj", "reftarget": HOLDERS[found[1]] + found[2]}
    if found := _COMMAND.fullmatch(code):
        return {
            "refdomain": "std",
            "reftype": "doc",
            "reftarget": f"/reference/commands/{found[1]}",
        }
    return None


def _link_code(app: Sphinx, tree: nodes.document) -> None:
    """Code that names no entry stays as it is."""
    for code in list(tree.findall(nodes.literal)):
        holder = code.parent
        while holder is not None and not isinstance(holder, _NO_LINKS_WITHIN):
            holder = holder.parent
        if holder is None and (entry := _entry(code.astext())):
            link = addnodes.pending_xref("", refdoc=app.env.docname, refexplicit=True, **entry)
            code.parent.replace(code, link)
            link += code


def _unlink_folders(app: Sphinx, tree: nodes.document) -> None:
    """The repository can show a folder, but the site cannot."""
    for link in list(tree.findall(addnodes.pending_xref)):
        if link["reftype"] == "myst" and link["refdomain"] is None:
            _, path = app.env.relfn2path(link["reftarget"])
            if Path(path).is_dir():
                link.replace_self(link.children)


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-read", _link_code)
    app.connect("doctree-read", _unlink_folders)
    return {"parallel_read_safe": True}
