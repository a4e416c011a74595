"""The financial-frictions and COMPASS-type models against Dynare, and all of them on real data."""

import hashlib
import json
import shutil
import subprocess

import numpy as np
import pytest
import scipy.io
import scipy.linalg
from numpy.testing import assert_allclose

import dsgekit as dk
from dsgekit.dsge.model.model import internals_of
from tests.support import ROOT, estimate, reference, shared

NAMES = ["financial_frictions", "compass"]


@pytest.mark.parametrize("point", [0, 1])
@pytest.mark.parametrize("name", NAMES)
def test_against_the_reference(name, point):
    model, references = dk.load_model(name), reference(name)
    expected, observables = references["points"][point], references["observables"]
    solution = model.solve(expected["parameters"] if point else None)
    assert dict(solution.parameters) == pytest.approx(expected["parameters"])
    assert_allclose(
        solution.steady_state[observables], list(expected["means"].values()), rtol=0, atol=1e-9
    )
    responses = solution.irf(variables=observables).sel(horizon=references["horizons"])
    assert_allclose(
        responses.sel(shock=list(expected["irf"])),
        list(expected["irf"].values()),
        rtol=0,
        atol=1e-9,
    )

    system = solution._system.select(observables)
    shocks = system.shock_covariance
    state = scipy.linalg.solve_discrete_lyapunov(
        system.transition, system.shock_loading @ shocks @ system.shock_loading.T
    )
    errors = [solution.parameters.get(f"sd_{observable}", 0) ** 2 for observable in observables]
    covariance = (
        system.state_loading @ state @ system.state_loading.T
        + system.impact @ shocks @ system.impact.T
    )
    assert_allclose(covariance + np.diag(errors), expected["covariance"], rtol=0, atol=1e-8)


@pytest.mark.parametrize("name", NAMES)
def test_every_horizon(name):
    full = json.loads(shared(f"reference/{name}.json").read_text())
    for expected, point in zip(
        [full, full["second_point"]], reference(name)["points"], strict=True
    ):
        responses = dk.load_model(name).solve(point["parameters"]).irf()
        for shock, paths in expected["irf"].items():
            assert_allclose(
                responses.sel(shock=shock, variable=list(paths)),
                list(paths.values()),
                rtol=0,
                atol=1e-9,
            )


@pytest.mark.parametrize("values", [{"zeta_spb": -0.1}, {"alpha": 1.3}])
def test_an_inadmissible_point_has_no_solution(values):
    with pytest.raises(dk.DsgekitError):
        dk.load_model("financial_frictions").solve(values)


@pytest.mark.slow
@pytest.mark.filterwarnings("default::dsgekit.DsgekitWarning")
@pytest.mark.parametrize(
    ("name", "recipe", "raw", "sample", "dates"),
    [
        (
            "financial_frictions",
            "us_financial",
            "us_baa_spread",
            slice("1970Q1", "2014Q2"),
            "2008Q1:2009Q2",
        ),
        ("compass", "uk_compass", "uk_levels", slice(None), "2008Q1:2008Q4"),
    ],
)
def test_estimation_on_real_data(name, recipe, raw, sample, dates):
    data = dk.build_data(recipe, shared(f"data/outside/{raw}.csv")).loc[sample]
    fit = estimate(name, data, dates=dates, ess=200, workers=None)
    print(fit)
    assert fit.diagnostics()["converged"].all()
    assert np.isfinite(fit.irf(draws=50)).all()


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave with Dynare")
@pytest.mark.parametrize("name", ["smets_wouters", "new_keynesian"])
def test_runs_unchanged_in_dynare(name, tmp_path):
    shutil.copy(ROOT / "model_files" / f"{name}.mod", tmp_path)
    script = f"dynare {name} nolog; irfs = oo_.irfs; save('-v6', 'irfs.mat', '-struct', 'irfs')"
    subprocess.run(["octave-cli", "--eval", script], cwd=tmp_path, check=True, capture_output=True)
    theirs = {k: v for k, v in scipy.io.loadmat(tmp_path / "irfs.mat").items() if "_eta_" in k}
    ours = dk.load_model(name).solve().irf()
    assert len(theirs) >= 7
    for key, path in theirs.items():
        variable, shock = key.split("_eta_")
        assert_allclose(ours.sel(shock=f"eta_{shock}", variable=variable), path[0], atol=1e-8)


def test_a_stochastic_trend_acts_as_the_same_path_of_productivity_in_levels(tmp_path):
    """Given no fixed costs or endowments, which only a trend lets grow, and spending in step."""
    text = (ROOT / "model_files" / "financial_frictions.mod").read_text()
    for old, new in {
        "e_a = rho_a*e_a(-1) + eta_a": "e_a = e_a(-1) + rho_a*(e_a(-1) - e_a(-2)) + 0.7*eta_a",
        "e_g = rho_g*e_g(-1) + eta_g + rho_ga*eta_a": "e_g = g_y*e_a/0.7 + eta_g",
    }.items():
        assert old in text
        text = text.replace(old, new)
    # At this survival rate, net worth's elasticity to its own lag is one.
    values = {"Phi": 1.0, "surv": 0.99 / 1.0017615, "rho_a": 0.6, "rho_ga": 0.0}
    model = dk.load_model("financial_frictions", defines={"stochastic_trend": 1})
    options = {"shocks": "eta_a", "variables": list(model.observables)}
    (tmp_path / "levels.mod").write_text(text)
    levels = dk.load_model(tmp_path / "levels.mod").solve(values)
    assert_allclose(model.solve(values).irf(**options), levels.irf(**options), atol=1e-6)


def test_compass_can_estimate_its_trend():
    model = dk.load_model("compass", defines={"estimate_trend": 1})
    assert set(model.priors.index) - set(dk.load_model("compass").priors.index) == {"Gam_Z"}
    means = model.solve({"Gam_Z": 1.004}).steady_state
    assert means["dlnckp"] == pytest.approx(100 * np.log(1.004 * 1.0015))


@pytest.mark.parametrize("name", ["new_keynesian", "smets_wouters", *NAMES])
def test_a_bundled_model_keeps_the_text_that_stored_runs_compare(name):
    """Comments too. A variant goes behind a macro that leaves the default's text as it is."""
    released = json.loads((ROOT / "tests" / "interface" / "model_texts.json").read_text())
    text = internals_of(dk.load_model(name)).estimating.text
    assert hashlib.sha256(text.encode()).hexdigest() == released[name]
