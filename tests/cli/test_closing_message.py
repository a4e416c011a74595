"""The commands that a run proposes at its end can be pasted."""

import shlex

import numpy as np
import pytest

import dsgekit as dk
from tests.support import AUTOREGRESSION, autoregression, open_run

QUIET = "--no-plots --workers 1 --quiet --seed 1"


def proposed(out):
    lines = [line.strip() for line in out.splitlines()]
    return [shlex.split(line)[1:] for line in lines if line.startswith("dsgekit ")]


@pytest.fixture
def files(tmp_path):
    data = autoregression(np.full(80, 0.5), np.random.default_rng(0))
    data.iloc[40] = 40
    data.to_csv(tmp_path / "d.csv")
    (tmp_path / "m.mod").write_text(AUTOREGRESSION)


def test_short_chains_are_lengthened_and_outliers_scaled(run, files):
    line = f"estimate m.mod --data d.csv --kernel none --draws=10 {QUIET}"
    code, out, err = run(line, "--out", "my run")
    assert code == 0 and "NOT CONVERGED" in out and "Warning: Chains are too short" in err
    longer, remedied, table = proposed(out)
    assert "Converged: lowest ESS" in run("", *longer)[1]
    with pytest.warns(dk.DsgekitWarning, match="extreme"):
        assert open_run("my run").diagnostics()["converged"].all()
    assert run("", *remedied)[0] == 0 and len(open_run("my run-2").outliers())
    assert "sd_e" in run("", *table)[1]


def test_a_gibbs_var_is_run_until_it_converges(run, files):
    out = run(f"var constant --data d.csv --lags 1 --draws 10 --outliers none {QUIET} --out v")[1]
    assert "NOT CONVERGED" in out and "Converged" in run("", *proposed(out)[0])[1]


def test_the_test_of_constancy(run, files):
    out = run(f"var --data d.csv --lags 1 --outliers none {QUIET} --out v")[1]
    assert ["constancy", "v"] in proposed(out)
    assert "p_adjusted" in run("constancy v --replications 19 --workers 1")[1]
