import os
import subprocess
import sys

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dsgekit as dk
from tests.support import AUTOREGRESSION, ROOT


def test_the_main_job(run, tmp_path):
    code, out, err = run(
        "estimate new_keynesian --data us_macro --sample 1964Q3:1990Q4 --dates 1980Q1:1982Q1:4 "
        "--draws 20 --warmup 9 --chains 2 --workers 1 --out nk"
    )
    assert code == 0
    assert "Sampling: done" in err and "Chains are too short at 3 of 3 dates" in err
    assert "Fit of new_keynesian to 1964Q3:1990Q4" in out
    pictures = {path.name for path in (tmp_path / "nk" / "plots").iterdir()}
    assert (
        len(pictures) == 11
        and {"parameters.png", "variance_shares.png", "irf_eta_r_surface.png"} < pictures
    )
    assert run("summary nk --parameter rho --plot rho.pdf")[0] == 0
    assert (tmp_path / "rho.pdf").exists()


def test_tables(run, small_run, small_fit):
    assert run("irf --shock eta_r --variable y --date 1982Q1 --out r.csv", small_run)[0] == 0
    expected = small_fit.irf(shocks="eta_r", variables="y", dates="1982Q1").squeeze()
    assert_allclose(pd.read_csv("r.csv").filter(like="q"), expected)
    assert run("fevd --horizon 4,inf --out v.csv", small_run)[0] == 0
    assert_allclose(pd.read_csv("v.csv")[list(small_fit.model.shocks)].sum(axis=1), 100)
    assert "1984Q1 r_pi" in " ".join(
        run("summary --parameter r_pi --dates 1984Q1", small_run)[1].split()
    )
    assert "acceptance" in run("summary --table diagnostics", small_run)[1]
    assert "mean_rho" in run("summary --table modes --parameter rho", small_run)[1]


def test_solve_check_and_data(run, tmp_path):
    (tmp_path / "ar.mod").write_text(AUTOREGRESSION.replace("+ e", "+ @{size}*e"))
    assert run("solve ar.mod -D size=2 --set rho=0.25 --shock e --periods 2 --out r.csv")[0] == 0
    assert pd.read_csv("r.csv")["y"].tolist() == [2, 0.5]
    assert "priors all but rule out indeterminacy" in run("check new_keynesian --sunspots")[1]
    assert "2020Q2" in run("check smets_wouters --data us_macro")[1]
    assert "2020Q2" not in run("check smets_wouters --data us_macro --mask 2020Q1:2020Q4")[1]
    assert run("data --recipe us_macro --sample 1966Q1:2004Q4 --out m.csv")[0] == 0
    assert dk.load_data("m.csv")["l_obs"].mean() == pytest.approx(0, abs=1e-12)
    (tmp_path / "odd.csv").write_text("x\n1\ntba\n")
    assert "1990Q2 NaN" in " ".join(
        run("data odd.csv --start 1990Q1 --read missing=tba")[1].split()
    )


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("solve smets_wouter", "Did you mean 'smets_wouters'"),
        (f"solve {ROOT}/tests/broken_models/missing_operator.mod", "line 8, column 13"),
        ("solve smets_wouters --set r_pi=0.5", "indeterminate"),
        ("solve smets_wouters --set r_pi=high", "must be a number"),
        ("solve smets_wouters --shock eta_r --plot a.doc", ".png, .pdf or .svg"),
        ("estimate smets_wouters --data us_monetary --out x", "no column for the observables"),
        (
            "estimate smets_wouters --data us_macro --sample 1900Q1:2000Q1 --out x",
            "outside the sample",
        ),
        ("estimate smets_wouters --out x", "names no datafile"),
        ("irf nowhere", "not a run folder"),
        ("data us_macro --read colour=red", "no --read option 'colour'"),
    ],
)
def test_a_mistake_gives_one_message(run, tmp_path, line, words):
    code, _, err = run(line)
    assert code == 1
    assert err.count("Error: ") == 1 and words in err and "Traceback" not in err
    assert not any(tmp_path.iterdir())


def test_a_second_process_compiles_nothing(small_run):
    script = (
        "import dsgekit as dk; dk.estimate('new_keynesian', 'us_macro', kernel=None, "
        "draws=4, warmup=3, workers=1)"
    )
    output = subprocess.run(
        [sys.executable, "-c", script],
        env=os.environ | {"NUMBA_DEBUG_CACHE": "1"},
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    assert "data loaded" in output and "data saved" not in output
