"""Indeterminacy: closed forms, Dynare on a hand-augmented model, and quadrature."""

import shutil
import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.signal
import scipy.stats
from numpy.testing import assert_allclose

import dsgekit as dk
from dsgekit.dsge.solve.sunspot import Region
from tests.dsge.regimes.against_dynare import LOADINGS, POLICY, by_hand, policy_data
from tests.support import (
    estimate,
    finite_differences,
    normal_weights,
    open_run,
    quarterly,
    reference,
)

# Lubik and Schorfheide (2003).
THREE_EQUATIONS = """
var y p r; varexo e; parameters psi;
psi = 1.5;
model(linear); y = y(+1) - 2*(r - p(+1)); p = 0.99*p(+1) + 0.5*y; r = psi*p + e; end;
shocks; var e; stderr 1; end;
"""
# Lubik and Schorfheide (2004, section II). It is indeterminate for a under one.
ONE_EQUATION = """
var y; varexo e; parameters a;
a = 1.5;
model(linear); y = y(+1)/a + e; end;
shocks; var e; stderr 1; end;
varobs y;
estimated_params; a, uniform_pdf, , , 0.2, 2; end;
"""


@pytest.fixture
def load(tmp_path):
    def loaded(text, sunspots=True, **options):
        (tmp_path / "m.mod").write_text(text)
        return dk.load_model(tmp_path / "m.mod", sunspots=sunspots, **options)

    return loaded


@pytest.mark.parametrize("psi", [0.0, 0.5, 0.95, 1.05, 2.0])
def test_the_closed_form_of_the_three_equation_model(load, psi):
    solution = load(THREE_EQUATIONS).solve({"psi": psi, "sunspot_e": 0.3})
    assert solution.determinate == (psi > 1)
    responses = solution.irf(6, "unit")
    middle = (1 + 2 / 0.99) / 2
    root = middle - np.sqrt(middle**2 - (1 + min(psi, 1)) / 0.99)
    free = np.outer([(1 - 0.99 * root) / 0.5, 1, psi], root ** np.arange(6)) * (psi < 1)
    continuous = np.outer([-2, -1, 1], np.eye(6)[0]) / (1 + psi)
    assert_allclose(responses.sel(shock="sunspot"), free, atol=1e-10)
    assert_allclose(responses.sel(shock="e"), continuous + 0.3 * free, atol=1e-10)


def test_it_equals_dynare_on_the_model_augmented_by_hand(load):
    model, expected = load(POLICY, "p"), reference("regimes")["by_hand"]
    responses = model.solve(LOADINGS).irf(8)
    for name, path in expected["responses"].items():
        variable, shock = name.split("_")
        assert_allclose(responses.sel(variable=variable, shock=shock), path, atol=1e-9)
    ours = model.log_likelihood(policy_data(), LOADINGS).sum()
    assert ours == pytest.approx(expected["log_likelihood"], abs=1e-7)


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("dynare"), reason="needs Dynare")
def test_that_reference_is_dynares():
    expected = reference("regimes")["by_hand"]["log_likelihood"]
    assert by_hand()["log_likelihood"] == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("name", ["new_keynesian", "smets_wouters"])
def test_the_determinate_region_is_as_it_was_and_responses_join_it(name, us_data):
    plain, model = dk.load_model(name), dk.load_model(name, sunspots=True)
    assert "'infl_obs'" in model.notes[-1]
    assert_allclose(model.log_likelihood(us_data), plain.log_likelihood(us_data), atol=1e-8)
    low, high = 0.5, 1.5
    for _ in range(17):
        middle = (low + high) / 2
        low, high = (middle, high) if _is_passive(plain, middle) else (low, middle)
    inside, outside = (
        model.solve({"r_pi": r}).irf(shocks=plain.shocks) for r in (high + 1e-5, low - 1e-5)
    )
    assert_allclose(outside, inside, atol=0.01 * np.abs(inside).max())
    shares = model.solve({"r_pi": 0.8}).fevd(variables="infl_obs")
    assert_allclose(shares.sum("shock"), 100)
    assert (shares.sel(shock="sunspot") > 5).all()


def _is_passive(plain, r_pi):
    try:
        plain.solve({"r_pi": r_pi})
    except dk.DsgekitError as error:
        assert "sunspots=True" in str(error)
        return True
    return False


@pytest.mark.parametrize("start", ["stationary", "diffuse", "wide", "riccati"])
def test_the_gradient_in_both_regions(load, start):
    text = POLICY.replace("0.9*z(-1)", "z(-1)") if start == "diffuse" else POLICY
    model, data, rng = load(text, "p"), policy_data(), np.random.default_rng(0)
    data.iloc[[3, 17], 1] = np.nan
    target = dk.LocalPosterior(model, data, data.index[12], initial_state=start)
    for psi in (0.4, 1.6, 0.9):
        point = target.initial + 0.1 * rng.random(len(target.names))
        point["psi"] = psi
        value, gradient = target.value_and_gradient(point)
        assert target._evaluator.region == (Region.INDETERMINATE if psi < 1 else Region.DETERMINATE)
        terms = model.log_likelihood(data, point, initial_state=start)
        assert value == pytest.approx(terms @ target.weights + model.log_prior(point), abs=1e-7)
        assert_allclose(
            gradient, finite_differences(target.log_density, point.to_numpy()), 1e-5, 1e-6
        )


def test_the_compiled_solver_needs_no_qz_in_either_region(us_data):
    model = dk.load_model("smets_wouters", sunspots=True)
    target, rng = dk.LocalPosterior(model, us_data, kernel=None), np.random.default_rng(0)
    evaluator = target._evaluator
    evaluator._target.priors.coefficients[target.names.index("r_pi"), 0] = 0.0
    evaluator._helper.skips_qz = True
    for r_pi in rng.uniform(0.3, 1.5, 30):
        point = target.initial * (1 - 0.03 * rng.random(len(target.names)))
        point[["r_pi", "sunspot_eta_r"]] = r_pi, 0.5
        expected = model.solve(point)._system.impact
        assert target.log_density(point) > -np.inf
        policy = evaluator.engine.solver.policy[
            : len(expected), evaluator.compiled.guess.shape[1] :
        ]
        assert_allclose(policy[:, : expected.shape[1]], expected, atol=1e-7)


def _weights_by_quadrature(y, priors, dates):
    """y = e + b, where b = a b(-1) + loading e + sunspot if a < 1, and else b = 0."""
    levels = (np.arange(40) + 0.5) / 40
    size, spread = priors.loc["sd_sunspot", ["mean", "sd"]]
    sd = scipy.stats.gamma((size / spread) ** 2, scale=spread**2 / size).ppf(levels)[:, None]
    loading = scipy.stats.norm(0, priors.loc["sunspot_e", "sd"]).ppf(levels)
    a = (0.2 + 0.8 * (np.arange(80) + 0.5) / 80)[:, None, None]
    mean, variance, terms = 0.0, (loading**2 + sd**2) / (1 - a**2), []
    for value in y:
        total = a**2 * variance + (1 + loading) ** 2 + sd**2
        shared = a**2 * variance + loading * (1 + loading) + sd**2
        terms.append(scipy.stats.norm.logpdf(value, a * mean, np.sqrt(total)))
        mean = a * mean + shared / total * (value - a * mean)
        variance = a**2 * variance + loading**2 + sd**2 - shared**2 / total
    gains = np.reshape(terms, (len(y), -1)) - scipy.stats.norm.logpdf(y)[:, None]
    odds = [0.8 * np.exp(normal_weights(len(y), date) @ gains).mean() for date in dates]
    return 1 / (1 + np.array(odds))


def mild_switch():
    noise = np.random.default_rng(0).normal(size=(2, 60))
    bubble = scipy.signal.lfilter([0.8], [1, -0.7], noise[1])
    return quarterly(y=noise[0] + bubble * (np.arange(60) < 25))


@pytest.mark.parametrize(
    "options", [{"ess": 1000}, pytest.param({"sampler": "metropolis"}, marks=pytest.mark.slow)]
)
def test_the_weights_agree_with_quadrature(load, options, tmp_path):
    model, data, places = load(ONE_EQUATION), mild_switch(), range(12, 60, 6)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*adapted in warm-up")
        fit = estimate(model, data, dates=list(data.index[places]), out=tmp_path / "run", **options)
        table = open_run(tmp_path / "run").determinacy(mcse=True)
    expected = _weights_by_quadrature(data["y"].to_numpy(), model.priors, places)
    assert ((expected > 0.1) & (expected < 0.9)).sum() >= 2
    assert (abs(table["determinacy"] - expected) < 4 * table["mcse"] + 0.003).all()
    assert table["mcse"].max() < 0.03
    assert_allclose((fit.posterior["a"] > 1).mean(["chain", "draw"]), fit.determinacy(), atol=0.02)
    assert "Sunspot in y" in repr(fit)
    assert fit.fevd(1, quantiles=None).sel(shock="sunspot")[0] > 1


def test_the_marginal_likelihood_counts_both_regions(load):
    model, data = load(ONE_EQUATION), mild_switch()[18:]
    fit = estimate(model, data, kernel=None, ess=1000)
    weight, found = fit.determinacy().item(), fit.marginal_likelihood()
    assert 0.1 < weight < 0.95
    # The determinate region's own is known: its likelihood is flat, over 1 of the prior's 1.8.
    expected = scipy.stats.norm.logpdf(data["y"]).sum() - np.log(1.8 * weight)
    assert found["harmonic_mean"] == pytest.approx(expected, abs=4 * found["harmonic_mean_mcse"])


@pytest.mark.slow
def test_a_simulated_switch_is_recovered(load):
    model = load(POLICY)
    paths = pd.DataFrame({"psi": [0.6] * 100 + [2.0] * 100, **LOADINGS})
    for seed in range(5):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dk.DsgekitWarning)
            data = model.simulate(parameters=paths, seed=seed)
            fit = estimate(model, data, dates="::8", memory=4, ess=100)
        weights, psi = fit.determinacy().to_numpy(), fit.mean["psi"].to_numpy()
        print(seed, weights.round(2), psi.round(2))
        assert weights[:9].max() < 0.1 and weights[17:].min() > 0.9
        assert psi[:9].mean() == pytest.approx(0.6, abs=0.2)


def test_priors_that_rule_a_region_out_are_named(load):
    model, narrow = load(ONE_EQUATION), {":": {"a": {"lower": 1.0}}}
    with pytest.warns(dk.DsgekitWarning, match="priors all but rule out indeterminacy"):
        fit = estimate(model, mild_switch(), kernel=None, priors=narrow, draws=20)
    assert fit.determinacy().item() == 1


@pytest.mark.filterwarnings("ignore:.*trajectories diverged")
def test_a_run_that_piles_up_against_the_edge_names_the_option(load):
    data = load(POLICY).simulate(80, seed=0)
    with pytest.warns(dk.DsgekitWarning, match="piles up.*sunspots=True"):
        fit = estimate(
            load(POLICY.replace("psi = 0.7", "psi = 1.5"), False), data, kernel=None, ess=100
        )
    with pytest.raises(dk.DsgekitError, match="sunspots=True"):
        fit.determinacy()
    active = load(POLICY).simulate(80, {"psi": 2.5}, seed=0)
    estimate(load(POLICY.replace("psi = 0.7", "psi = 1.5"), False), active, kernel=None, ess=100)


def test_the_priors_can_be_changed(load):
    own = "varexo sunspot; estimated_params; stderr sunspot, uniform_pdf, , , 0, 3; a,"
    priors = load(ONE_EQUATION.replace("estimated_params; a,", own)).priors
    assert priors.loc["sd_sunspot", "upper"] == 3
    assert priors.loc["sunspot_e", ["mean", "sd"]].tolist() == [0, 1]
    assert list(load(ONE_EQUATION, parameters={"sunspot_e": 0}).priors.index) == ["a", "sd_sunspot"]


def test_mistakes_are_named(load):
    twice = ONE_EQUATION.replace("var y;", "var y x;").replace("+ e;", "+ e; x = x(+1)/a + e;")
    for action, message in [
        (lambda: load(twice, "y").solve({"a": 0.5}), "more than one degree"),
        (lambda: load(POLICY, "g").solve(), "forecast error of 'g' is not the one"),
        (lambda: load(POLICY, "q"), "'q'"),
        (lambda: load(ONE_EQUATION.replace("y(+1)/a", "y(-1)/a")), "no parameter values"),
        (lambda: load(ONE_EQUATION.replace(" e;", " sunspot;")), "needs the name 'sunspot'"),
        (lambda: estimate(load(ONE_EQUATION), mild_switch(), bands="robust"), "sunspots"),
    ]:
        with pytest.raises(dk.DsgekitError, match=message):
            action()
