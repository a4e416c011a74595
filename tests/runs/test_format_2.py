"""Folders as the first release of format 2 wrote them, with what it read. Never regenerate them."""

import json
from pathlib import Path

import numpy as np
import pytest

import dsgekit as dk
from dsgekit.var.spec import to_text

FOLDERS = Path(__file__).with_name("format_2")
EXPECTED = json.loads(FOLDERS.with_suffix(".json").read_text())


@pytest.mark.filterwarnings("ignore::dsgekit.DsgekitWarning")
@pytest.mark.parametrize("name", [name for name in EXPECTED if name != "contest"])
def test_a_run_opens_whole(name):
    fit, expected = dk.open_run(FOLDERS / name), EXPECTED[name]
    assert fit.mean.mean().to_dict() == pytest.approx(expected["mean"], abs=1e-8)
    for array, size in expected.get("posterior", {}).items():
        assert float(abs(fit.posterior[array]).mean()) == pytest.approx(size, abs=1e-8)
    assert np.isfinite(fit.irf(2, quantiles=None)).all() and len(fit.diagnostics())


def test_a_contest_opens_whole():
    scores = dk.evaluate.open_contest(FOLDERS / "contest").scores
    for name, mean in EXPECTED["contest"].items():
        assert float(scores[name].mean()) == pytest.approx(mean, abs=1e-8)


@pytest.mark.filterwarnings("ignore::dsgekit.DsgekitWarning")
@pytest.mark.parametrize(
    "path", sorted(FOLDERS.glob("*/model.json")), ids=lambda path: path.parent.name
)
def test_a_var_is_written_as_it_was_stored(path):
    """Or its folder could not be resumed."""
    assert to_text(dk.open_run(path.parent).model) == path.read_text()
