"""The filter's starts and blocks against Dynare 5.3, date by date, and their gradients."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dsgekit as dk
from dsgekit.dsge.engine.evaluator import Evaluator
from dsgekit.dsge.model.likelihood import compile_for_estimation
from tests.dsge.engine.filter_cases import (
    CASES,
    DATED,
    ERRORS,
    GIVEN,
    STATIONARY,
    TIED_SHOCKS,
    UNSEEN,
    Case,
    dynares_terms,
)
from tests.support import estimate, finite_differences, open_run, reference

DYNARE = reference("filter_cases")

pytestmark = pytest.mark.filterwarnings("ignore:.* has correlated measurement errors")


@pytest.mark.parametrize("name", CASES)
def test_terms_are_dynares(tmp_path, name):
    model, data = CASES[name].load(tmp_path)
    assert_allclose(model.log_likelihood(data), DYNARE[name], rtol=1e-8, atol=1e-8)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("octave-cli"), reason="needs Octave with Dynare")
@pytest.mark.parametrize("name", CASES)
def test_those_terms_come_from_dynare(tmp_path, name):
    assert_allclose(dynares_terms(CASES[name], tmp_path), DYNARE[name], rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("name", CASES)
def test_gradient_under_any_weights(tmp_path, name):
    model, data = CASES[name].load(tmp_path)
    evaluator = Evaluator(compile_for_estimation(model._spec, model._loaded.sample(data)))
    rng = np.random.default_rng(0)
    # A short row of weights ends inside the diffuse dates.
    for dates in (len(data), 2):
        point = np.array([prior.start for prior in evaluator.compiled.priors])
        point, weights = point * rng.uniform(0.9, 1.1, len(point)), rng.random(dates)
        gradient = np.zeros(len(point))
        assert evaluator.log_density(weights, point, gradient) > -np.inf
        expected = finite_differences(
            lambda x, weights=weights: evaluator.log_density(weights, x), point, 1e-3
        )
        assert_allclose(gradient, expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("name", [name for name in CASES if "wide" not in name])
@pytest.mark.filterwarnings("ignore:Smoothing and forecasts start")
def test_smoothed_paths_pass_through_the_data(tmp_path, name):
    model, data = CASES[name].load(tmp_path)
    states = model.smooth(data, quantiles="draws", draws=2, seed=0)["states"]
    for series in ("y", "x"):
        seen = data[series].notna().to_numpy()
        for path in states.sel(variable=series).transpose(..., "date").to_numpy():
            assert_allclose(path[seen], data[series][seen], atol=1e-8)


def test_outliers_give_dynares_heteroskedastic_likelihood(tmp_path):
    model, data = Case(STATIONARY, "order=1", ERRORS + TIED_SHOCKS).load(tmp_path)
    scales = {data.index[5]: 20, data.index[6]: 4.5}
    scaled, plain = (
        dk.LocalPosterior(model, data, kernel=None, outliers=o) for o in (scales, None)
    )
    prior = plain.log_density(plain.initial) - model.log_likelihood(data).sum()
    assert_allclose(
        scaled.log_density(plain.initial) - prior, np.sum(DYNARE["outliers"]), rtol=1e-8
    )


def test_a_sub_sample_keeps_the_periods_of_the_data_file(tmp_path):
    model, data = CASES["dated"].load(tmp_path)
    terms = model.log_likelihood(data.iloc[3:13], presample=2)
    assert_allclose(terms, DYNARE["dated_window"], rtol=1e-8)


def test_a_size_at_the_first_date_is_passed_over_with_a_warning(tmp_path):
    model, data = CASES["dated"].load(tmp_path)
    with pytest.warns(dk.DsgekitWarning, match=r"small.mod.*'e' in period 2 is not used"):
        model.log_likelihood(data.iloc[1:])


def test_data_that_do_not_say_where_the_file_starts_are_warned_of(tmp_path):
    model, data = CASES["dated"].load(tmp_path)
    data.attrs.clear()
    with pytest.warns(dk.DsgekitWarning, match="first row, which is taken to be 1980Q1"):
        assert_allclose(model.log_likelihood(data), DYNARE["dated"], rtol=1e-8)


def test_a_stored_run_keeps_the_periods_and_the_initial_state(tmp_path):
    case = CASES["dated_window"]
    model, data = case._replace(blocks=DATED + GIVEN + ERRORS).load(tmp_path)
    fit = estimate(model, data, kernel=None, sampler="mode", out=tmp_path / "run")
    expected = model.smooth(data, fit.mean.iloc[0])["shocks"]
    shocks = open_run(tmp_path / "run").smooth(quantiles=None)["shocks"]
    assert_allclose(shocks, expected, atol=1e-8)
    assert shocks.sel(shock="e")[5] == 0  # its scale is zero in period 9


@pytest.mark.parametrize(
    "text",
    [UNSEEN, "var y x z; model(linear); z = a*z(-1) + e + w; y = z - z(-1); x = b*u; end;"],
    ids=["unseen root", "differences"],
)
def test_a_riccati_start_needs_a_stable_solution(tmp_path, text):
    target = dk.LocalPosterior(*Case(text).load(tmp_path), kernel=None, initial_state="riccati")
    assert target.log_density(target.initial) == -np.inf
    assert "Riccati equation has no stable solution" in target._evaluator.reason


def test_a_date_whose_shocks_are_all_off_is_singular(tmp_path):
    off = "var e; periods 9; scales 0; var w; periods 9; values 0; var u; periods 9; scales 0;"
    text = "var y x; model(linear); y = a*y(-1) + e + 0.3*w; x = b*u; end;"
    case = Case(text, "heteroskedastic_filter", f"heteroskedastic_shocks; {off} end;")
    model, data = case.load(tmp_path)
    with pytest.raises(dk.DsgekitError, match="singular"):
        model.log_likelihood(data)
    data.iloc[8] = np.nan
    assert np.isfinite(model.log_likelihood(data)).all()


def test_forecasts_have_the_usual_sizes(tmp_path):
    text = "var y x; model(linear); y = e + w; x = a*x(-1) + b*u; end;"
    model, data = Case(text, "heteroskedastic_filter", DATED).load(tmp_path)
    draws = model.forecast(data, periods=1, quantiles="draws", draws=4000, seed=0)
    assert draws.sel(variable="x").std() == pytest.approx(0.4 * 0.8, rel=0.05)


@pytest.mark.parametrize("given", ["x(0)", "y(-1)", "k(-2)", "e(0)"])
def test_an_initial_value_of_what_is_no_state_is_an_error(tmp_path, given):
    case = Case(STATIONARY, "lik_init=1", f"filter_initial_state; {given} = 1; end;")
    with pytest.raises(dk.DsgekitError, match=r"small.mod.*is not part of the initial state"):
        case.load(tmp_path)
