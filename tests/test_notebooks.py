"""The tutorials' stored output, and that they still run. tests/test_docs.py checks their links."""

import json
import re
import runpy
import shlex
import subprocess

import numpy as np
import pytest
from statsmodels.tsa.filters.hp_filter import hpfilter

import dsgekit as dk
from tests.support import ROOT

FOLDER = ROOT / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
UNWANTED = {
    "a path of one machine": r"(?<![\w.])/(tmp|home|Users|private|var|usr|opt)/|\b[A-Z]:\\|\.py:\d",
    "progress": r"\d s so far|done in \d|\x1b\[|\r",
    "chains that have not converged": r"NOT CONVERGED|UNFINISHED|NO ESTIMATE",
}


def _cells(notebook, kind):
    return [cell for cell in notebook["cells"] if cell["cell_type"] == kind]


def _prose(notebook):
    return "\n\n".join("".join(cell["source"]) for cell in _cells(notebook, "markdown"))


def _outputs(notebook):
    return [output for cell in _cells(notebook, "code") for output in cell["outputs"]]


def _faults(notebook):
    counts = [cell["execution_count"] for cell in _cells(notebook, "code")]
    if counts != list(range(1, len(counts) + 1)):
        yield "cells not executed in order"
    if not any("image/png" in output.get("data", ()) for output in _outputs(notebook)):
        yield "no figure"
    for output in _outputs(notebook):
        if output["output_type"] == "error":
            yield "an error"
        parts = [own for kind, own in output.get("data", {}).items() if kind.startswith("text/")]
        text = "\n".join(map("".join, [output.get("text", ""), *parts]))
        yield from (fault for fault, pattern in UNWANTED.items() if re.search(pattern, text))
        if output.get("name") == "stderr" and re.search("^(?!DsgekitWarning: ).", text, re.M):
            yield "a warning that is not ours"


def _stored(path):
    return json.loads(path.read_text(encoding="utf-8"))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_stored_output_is_complete_and_clean(path):
    notebook = _stored(path)
    assert list(_faults(notebook)) == []
    assert [found.start() for found in re.finditer("^# ", _prose(notebook), re.M)] == [0]
    assert path.stat().st_size < 400_000


def test_faults_in_stored_output_are_found():
    text = ["/tmp/a/b.py:3: UserWarning: x\n", "Sampling: 20%, 3 s so far\n", "NOT CONVERGED"]
    outputs = [{"output_type": "error"}, {"output_type": "stream", "name": "stderr", "text": text}]
    cell = {"cell_type": "code", "execution_count": None, "outputs": outputs}
    assert len(set(_faults({"cells": [cell]}))) == 4 + len(UNWANTED)


def test_the_projects_data_come_from_the_bundled_series():
    us = dk.load_data("us_levels").join(dk.load_data("us_panel")["CPIAUCSL"])
    sample = slice("1960Q1", "2007Q4")
    gap, _ = hpfilter(100 * np.log(us["GDPC1"] / us["CNP16OV"]).loc[sample], 1600)
    made = us.assign(x=gap, pi=400 * np.log(us["CPIAUCSL"]).diff(), r=us["FEDFUNDS"]).loc[sample]
    data = dk.load_data(FOLDER / "project" / "us_data.csv")
    assert data.index.equals(made.index)
    np.testing.assert_allclose(data, made[data.columns], rtol=0, atol=1e-4)


def test_the_projects_posterior_is_dynares():
    # Dynare 5.3 with mode_compute=0, which starts at the priors' means.
    model = dk.load_model(FOLDER / "project" / "nk.mod")
    means = model.priors["mean"]
    posterior = model.log_likelihood(parameters=means).sum() + model.log_prior(means)
    assert posterior == pytest.approx(-948.4434, abs=1e-4)


@pytest.fixture(scope="module")
def runner():
    pytest.importorskip("nbclient", reason="the docs extra executes notebooks")
    return runpy.run_path(str(FOLDER / "execute.py"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Shared, since the second tutorial reopens the first one's runs."""
    return tmp_path_factory.mktemp("tutorials")


def _kinds(notebook):
    """Of each cell's output, so that a new warning or a lost figure shows."""
    return [
        [output.get("name") or sorted(output["data"]) for output in cell["outputs"]]
        for cell in _cells(notebook, "code")
    ]


def _commands(notebook):
    for block in re.findall(r"```bash\n(.*?)```", _prose(notebook), re.DOTALL):
        yield from map(shlex.split, block.replace("\\\n", "").splitlines())


def _assert_runs(path, runner, folder):
    fresh = runner["execute"](path, folder)
    assert list(_faults(fresh)) == []
    assert _kinds(fresh) == _kinds(_stored(path))


def test_the_quickest_tutorial_runs(runner, tmp_path):
    _assert_runs(FOLDER / "3-data-up-to-today.ipynb", runner, tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_tutorial_and_its_commands_run(path, runner, folder):
    _assert_runs(path, runner, folder)
    commands = list(_commands(_stored(path)))
    assert commands
    for command in commands:
        subprocess.run(command, cwd=folder, env=runner["environment"](), check=True)
