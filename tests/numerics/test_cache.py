"""Cached machine code is found under a hash of all the source that a kernel can reach."""

import pytest

from dsgekit.numerics import cache

FILES = {
    "__init__": "",
    "tools/__init__": "",
    "tools/callee": "def f(): ...\n",
    "tools/other": "",
    "tools/unused": "",
    "middle": "from dsgekit.tools.callee import f\n",
    "cycle": "from dsgekit.kernel import g\nfrom dsgekit.tools.callee import f\n",
}


def _forget():
    cache._fingerprint.cache_clear()
    cache._read.cache_clear()


@pytest.fixture
def fingerprint(tmp_path, monkeypatch):
    """Of a module `kernel` in a small package, with these files' texts."""
    monkeypatch.setattr(cache, "_PACKAGE_PARENT", tmp_path)

    def fingerprint(files):
        for name, text in (FILES | files).items():
            path = tmp_path / "dsgekit" / f"{name}.py"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        _forget()
        return cache._fingerprint("dsgekit.kernel")

    yield fingerprint
    _forget()


@pytest.mark.parametrize(
    "line",
    [
        "from dsgekit.tools.callee import f",
        "from dsgekit.tools import callee",
        "from dsgekit.tools import other, callee as short  # unused",
        "from dsgekit.tools import (\n    other,\n    callee,\n)",
        "from dsgekit.middle import f",
        "from dsgekit import middle",
        "from dsgekit.cycle import f",
    ],
)
def test_the_fingerprint_follows_what_is_imported_and_nothing_else(line, fingerprint):
    kernel = {"kernel": f"{line}\n"}
    before = fingerprint(kernel)
    assert fingerprint(kernel | {"tools/callee": "def f(): return 1\n"}) != before
    assert fingerprint(kernel | {"tools/unused": "x = 1\n"}) == before
