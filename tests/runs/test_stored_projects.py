"""A run holds all of its project that the model reads, and an older run keeps its meaning."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest

import dsgekit as dk
from tests.dsge.driver.statement_orders import PROJECTS, Variant, write
from tests.support import estimate, open_run

HERE = Path(__file__).parent
SCRIPTED = Variant("numbers;\nc = share*target;", files=(("numbers.m", "share = 0.25;\r\n"),))


def _response(fit):
    return float(fit.irf(1, "unit", quantiles=None).sel(shock="u", variable="z").mean())


def _run(folder, target=2):
    model = dk.load_model(folder / "project.mod", parameters={"target": target})
    return estimate(model, None, kernel=None, sampler="mode", out=folder / "run")


def test_a_run_opens_without_its_project(tmp_path):
    (project := tmp_path / "project").mkdir()
    write(SCRIPTED, project)
    _run(project)
    shutil.move(project / "run", tmp_path / "run")
    shutil.rmtree(project)
    assert _response(open_run(tmp_path / "run")) == pytest.approx(0.5)
    (copy,) = (tmp_path / "run" / "files").iterdir()
    copy.write_bytes(b"share = 0.25;\n")  # as a checkout may leave it
    assert _response(open_run(tmp_path / "run")) == pytest.approx(0.5)
    copy.write_bytes(b"share = 0.26;\n")
    with pytest.raises(dk.DsgekitError, match=r"copy of numbers\.m, has changed"):
        open_run(tmp_path / "run")


def test_another_script_or_value_is_another_run(tmp_path):
    write(SCRIPTED, tmp_path)
    assert _run(tmp_path).mean.equals(_run(tmp_path).mean)
    with pytest.raises(dk.DsgekitError, match=r"given parameters are \{'target': 2.0\}"):
        _run(tmp_path, 3)
    (tmp_path / "numbers.m").write_text("share = 0.3;")
    with pytest.raises(dk.DsgekitError, match=r"its copy of numbers\.m differs"):
        _run(tmp_path)


def _repeat(name, tmp_path):
    shutil.copytree(HERE / "format_2_projects" / name, tmp_path / "run")
    model = dk.load_model(PROJECTS / f"{name}.mod")
    return estimate(model, None, kernel=None, sampler="mode", out=tmp_path / "run")


def test_an_older_run_keeps_the_calibration_that_it_was_estimated_with(tmp_path):
    """Release c7be1b5 wrote it, with c = 0.2 from before stoch_simul. Dynare's has c = 0.9."""
    with pytest.warns(dk.DsgekitWarning, match="An earlier dsgekit made this run"):
        fit = dk.open_run(HERE / "format_2_projects" / "shocks_after_stoch_simul")
    assert _response(fit) == pytest.approx(0.2)
    with pytest.raises(dk.DsgekitError, match="give no marginal likelihood"):
        fit.marginal_likelihood()
    with pytest.raises(dk.DsgekitError, match="gave this file another posterior"):
        _repeat("shocks_after_stoch_simul", tmp_path)


def test_an_older_run_in_logs_with_a_wide_start_is_outdated():
    """Release c7be1b5 wrote it, with the start's variance of 10 in the levels."""
    with pytest.warns(dk.DsgekitWarning, match="An earlier dsgekit made this run"):
        dk.open_run(HERE / "format_2_projects" / "wide_in_logs")


def test_an_older_contest_warns_of_its_dsge_entries_alone():
    """Release c7be1b5 wrote it."""
    with pytest.warns(dk.DsgekitWarning) as caught:
        contest = dk.evaluate.open_contest(HERE / "format_2_projects" / "contest")
    assert [str(w.message).split(".")[0] for w in caught] == [
        "An earlier dsgekit made forecasts of 'DSGE'"
    ]
    assert np.isfinite(contest.scores["log_score"]).all()


def test_an_older_run_of_the_same_posterior_resumes(tmp_path):
    stored = dk.open_run(HERE / "format_2_projects" / "control")
    assert _repeat("control", tmp_path).mean.equals(stored.mean)


@pytest.mark.parametrize("name", ["steady_state_file", "undated_var"])
def test_format_3_opens_whole(name):
    """As the first release of format 3 wrote it, with what it read. Never regenerate it."""
    expected = json.loads((HERE / "format_3.json").read_text())[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dk.DsgekitWarning)
        fit = dk.open_run(HERE / "format_3" / name)
    assert list(fit.mean.index) == expected["dates"]
    assert fit.mean.mean().to_dict() == pytest.approx(expected["mean"], abs=1e-8)
    assert np.isfinite(fit.irf(2, quantiles=None)).all() and len(fit.diagnostics())
    if name == "steady_state_file":
        # The file sets c = 2 b, and a script sets a from a value that was given.
        unit = fit.irf(2, "unit", quantiles=None, shocks="u")
        assert float(unit.sel(variable="y").isel(horizon=1).mean()) == pytest.approx(0.5)
        impact = float(unit.sel(variable="z").isel(horizon=0).mean())
        assert impact == pytest.approx(2 * expected["mean"]["b"])
