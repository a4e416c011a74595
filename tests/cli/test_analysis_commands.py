"""Each command gives what the function behind it gives."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dsgekit as dk
from dsgekit.plots.overlays import by_label
from tests.support import ROOT, SUPPLY_AND_DEMAND, open_run

QUICK = "--workers 1 --quiet --seed 1"
MONETARY = f"--data us_monetary --sample 1960Q1:1990Q4 {QUICK}"
SHORT = "--draws 8 --warmup 8 --chains 1"
# Each date is a file to write and read, which is most of what these tests cost.
LATE = "--sample 1990Q1:1994Q4"


@pytest.fixture
def ok(run):
    def ok(line, *more):
        code, out, err = run(line, *more)
        assert code == 0, err
        return out

    return ok


@pytest.fixture
def simulated(ok):
    Path("m.mod").write_text(SUPPLY_AND_DEMAND)
    ok("simulate m.mod --periods 60 --start 1980Q1 --seed 1 --out d.csv")
    return f"estimate m.mod --data d.csv {QUICK} --no-plots"


def test_simulate(ok, simulated):
    model = dk.load_model("m.mod")
    expected = model.simulate(60, start="1980Q1", seed=1)[["y", "z"]]
    assert_allclose(dk.load_data("d.csv"), expected)
    Path("paths.csv").write_text("date,slope\n2001Q1,0\n2001Q2,1\n")
    assert "2001Q2" in ok("simulate m.mod --paths paths.csv")


def test_what_follows_a_dsge_run(ok, simulated):
    ok(f"{simulated} {LATE} --sampler mode --out run")
    fit = open_run("run")
    ok("forecast run --periods 3 --condition z=1,,2 --using u --out f.csv --plot f.png")
    expected = fit.forecast(3, conditions={"z": [1, None, 2]}, using="u")
    assert_allclose(
        pd.read_csv("f.csv").filter(like="q"), np.vstack(expected.values.swapaxes(0, 1))
    )
    ok("history run --group all=e,u --out h.csv --plot h.png")
    assert_allclose(pd.read_csv("h.csv").select_dtypes("number").sum(axis=1), fit.data.stack())
    assert "1994Q4" in ok("history run --table shocks --at 1992Q1 --draws 5")
    assert "1990Q1" in ok("moments run --of correlation --horizon inf --dates 1990Q1")
    assert "p_adjusted" in ok(f"constancy run --replications 19 {QUICK}")
    assert Path("f.png").exists() and Path("h.png").exists()


def test_variations_of_a_dsge_run(ok, simulated):
    ok(f"{simulated} {SHORT} {LATE} --drift shocks --out shocks")
    assert (open_run("shocks").mean.std() > 1e-9).tolist() == [False, False, True, True]
    dated = "--dates 1980Q4,1994Q4 --hold slope=0.4"
    ok(f"{simulated} {SHORT} {dated} --out held --prior", "1990Q1: rho mean=0.2 sd=0.001")
    assert open_run("held").mean["rho"].iloc[1] == pytest.approx(0.2, abs=0.01)
    ok("change held 1980Q4 1994Q4 --out c.csv")
    expected = open_run("held").change("1980Q4", "1994Q4")
    pd.testing.assert_frame_equal(pd.read_csv("c.csv", index_col=0), expected)
    assert "1994Q4" in ok("irf held --shock e --variable y --hold rho --at 1980Q4")
    ok(f"{simulated} --kernel none --draws 100 --chains 2 --out fixed")
    printed = re.search(r"laplace +(\S+)", ok("summary fixed --table marginal-likelihood"))[1]
    assert len(re.sub(r"\D", "", printed)) > 4


def test_plots_without_drift_and_with_overlays(ok, run, simulated):
    null, quiet = "--without-drift --replications 19", "--workers 1 --quiet"
    modes = f"{simulated} {LATE} --sampler mode --dates ::3"
    ok(f"{modes.replace('--no-plots', null)} --out a")
    expected = open_run("a").constancy_test(19, workers=1, progress=False)
    assert_allclose(pd.read_csv("a/plots/constancy.csv", index_col=0), expected)
    assert Path("a/plots/irf_e_paths.png").exists()
    ok(f"{modes} --bandwidth 9 --out b")
    both = f"--overlay wide=b --overlay usual=a {null} {quiet}"
    for line in ("summary a --parameter rho", "irf a --shock e --variable y --horizon 2"):
        ok(f"{line} {both} --plot f.svg")
        drawn = Path("f.svg").read_text()
        assert "<!-- wide -->" in drawn and "90% range without drift (usual)" in drawn
    ok(f"report a {null} --variable y --shock e --draws 4 {quiet}")
    assert 'id="without-drift"' in Path("a/report.html").read_text()
    assert "with --no-plots" in run(f"{modes} {null} --out c")[2] and not Path("c").exists()


def test_state_space_vars_are_overlaid_on_a_local_one(ok):
    kinds = ("local", "primiceri", "constant")
    for kind in kinds:
        shutil.copytree(ROOT / "tests" / "runs" / "format_2" / kind, kind)
    fits = [open_run(kind) for kind in kinds]
    overlays = "--overlay walks=primiceri --overlay fixed=constant"
    ok(f"irf local {overlays} --shock {fits[0].shocks[0]} --dates 1982Q2 --plot f.svg")
    assert all(f"<!-- {label} -->" in Path("f.svg").read_text() for label in ("walks", "fixed"))
    assert list(by_label(fits)) == ["Local VAR", "Primiceri VAR", "Constant VAR, fixed parameters"]


def test_a_local_var(ok):
    assert "drifting" in ok(
        f"var {MONETARY} --dates 1962Q1:1990Q1:4 --draws 20 --set own_lag=0.5 --out run"
    )
    fit = open_run("run")
    assert fit.model == dk.var.Local(prior=dk.var.Minnesota(own_lag=0.5))
    assert len(list(Path("run/plots").iterdir())) > 5
    ok("irf run --identify recursive:tbill,unemployment,inflation --date 1980Q1 --out r.csv")
    expected = fit.identify(order=["tbill", "unemployment", "inflation"]).irf(dates="1980Q1")
    assert_allclose(np.sort(pd.read_csv("r.csv")["q50"]), np.sort(expected.values[..., 2].ravel()))
    assert "policy" in ok("fevd run --identify policy:tbill+,inflation-@2 --date 1980Q1")
    ok("moments run --of activism --variable tbill,inflation --plot a.png")
    assert "increase" in ok("change run 1962Q1 1990Q1 --of volatility --horizon 4 --seed 2")
    assert "1991Q1" in ok("forecast run")


@pytest.mark.parametrize(
    ("words", "model"),
    [
        ("common_volatility --lags 1", dk.var.CommonVolatility(1)),
        ("legrand --set inertia_mean=0", dk.var.Legrand(inertia_mean=0)),
        ("constant --set hyperprior=none --kernel none", dk.var.Constant(hyperprior=None)),
        (
            "primiceri --set hyperprior=half_t --set hyperprior_dof=3",
            dk.var.Primiceri(hyperprior=dk.var.Hyperprior("half_t", dof=3)),
        ),
        ("hybrid --drifting-mean tbill", dk.var.Hybrid(drifting_mean={"tbill": True})),
    ],
)
def test_state_space_vars(ok, words, model):
    first = "1977Q1" if getattr(model, "training", 0) else "1987Q1"
    if isinstance(model, dk.var.Legrand):
        first = "1960Q1"  # its prior rightly earns a warning in a short sample
    ok(f"var {words} {MONETARY.replace('1960Q1', first)} {SHORT} --no-plots --out run")
    assert open_run("run").model == model
    assert "inefficiency" in ok("summary run --table diagnostics")
    if isinstance(model, dk.var.Hybrid):
        assert "impact" in ok("summary run --table inclusion")
        assert "log_bayes_factor" in ok("summary run --table bayes-factors")


def test_a_contest(ok, simulated):
    models = ["AR: ar", "walk: random-walk", "VAR: var:local lags=1", "DSGE: m.mod sampler=mode"]
    flags = [word for model in models for word in ("--model", model)]
    line = f"evaluate --data d.csv --origins 1990Q1:1992Q4 --periods 2 --draws 20 {QUICK} --out c"
    said = ok(line, *flags)
    assert "ratios to AR" in said and "\nConvergence " in said
    assert "berkowitz" in ok(said.rpartition("dsgekit ")[2])
    expected = dk.evaluate.open_contest("c").table("rmsfe", "AR").frame
    assert_allclose(pd.read_csv("c/tables/rmsfe.csv")["value"], expected["value"])
    assert Path("c/tables/log_score.tex").exists() and Path("c/plots/pits.png").exists()
    assert "1990Q1:1991Q4" in ok("evaluate --out c --measure crps --period 1990Q1:1991Q4")
    assert "one-sided tests" in ok("evaluate --out c --measure joint_log_score,bias --one-sided")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("var primicery --data us_monetary --out r", "Did you mean 'primiceri'"),
        ("var --out r", "Give the data"),
        ("var constant --data us_monetary --ess 100 --budget 9 --out r", "A budget of 9 sweeps"),
        ("var primiceri --data us_monetary --without-drift --out r", "with a primiceri VAR"),
        ("summary r --without-drift", "Add --plot"),
        ("report r --drifting-shocks", "need --without-drift"),
        ("var --data us_monetary --set lag=2 --out r", "Did you mean 'lags'"),
        ("var legrand --data us_monetary --bandwidth 9 --out r", "bandwidth does not apply"),
        ("var primiceri --data us_monetary --set hyperprior_scale=0.1 --out r", "Name the family"),
        ("evaluate --out r --vintages y=v.csv --mask 2020Q2", "does not reach"),
        ("evaluate --out r --model ar", "Give --data and --origins"),
        ("evaluate --out r --release 1", "need --vintages"),
        ("evaluate --out r --window 9", "Name a --model"),
        ("evaluate --out r", "not the folder of a contest"),
        ("simulate new_keynesian", "periods"),
    ],
)
def test_mistakes(run, line, words):
    code, _, err = run(line)
    assert code and words in err and "Traceback" not in err


def test_remedies_and_outliers_reach_the_estimator(ok, simulated):
    flags = "--memory 3 --centre sample --bands robust --outliers 1990Q1=5,1991Q1:1991Q2=2"
    ok(f"{simulated} {SHORT} --dates 1994Q4 --bandwidth 4 {flags} --out run")
    fit = open_run("run")
    assert [fit.settings[name] for name in ("memory", "centre", "bands")] == [3, "sample", "robust"]
    assert fit.outliers().rename(str).to_dict() == {"1990Q1": 5, "1991Q1": 2, "1991Q2": 2}


def test_a_var_on_data_up_to_today(ok, run):
    data = dk.load_data("us_recent").loc["2005Q1":, ["dy_obs", "unemployment"]]
    data.iloc[-1, 0] = np.nan
    dk.save_table(data, "d.csv")
    common = f"--data d.csv --lags 1 --no-plots {QUICK}"
    assert "--outliers auto" in run(f"var {common} --dates 2019Q4 --out warned")[2]
    assert "extreme" not in run(f"var {common} --dates 2019Q4 --outliers none --out kept")[2]
    assert "Outliers at 2020Q" in ok(f"var {common} --kernel none --outliers auto --out run")
    assert "2026Q2" in ok("forecast run --nowcast") and "2026Q2" not in ok("forecast run")
    said = ok(f"var constant {common} {SHORT} --set student_t=true --mask 2020Q2 --out t")
    assert "Student-t errors" in said and "missing at 2020Q2; the sampler draws them" in said
