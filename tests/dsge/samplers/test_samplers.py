"""The samplers against posteriors known in closed form or by quadrature.

Bounds are set by the Monte Carlo error that a sampler reports, at 4.5 standard errors.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dsgekit as dk
from tests.support import (
    AUTOREGRESSION,
    LOCATION,
    autoregression,
    estimate,
    model_from,
    normal_weights,
    quarterly,
)

SAMPLERS = ["nuts", "metropolis"]

# The data tell a^2 and a*b. The modes, near a = 1 and a = -1, differ in width, and a chain
# cannot cross between them. Their weights turn over as the mean of x drifts.
TWO_MODES = """
var y x; varexo e u; parameters a b;
model(linear); y = a^2 + e; x = 0.1*a + b*exp(a) + u; end;
shocks; var e; stderr 0.2; var u; stderr 1; end;
varobs y x;
estimated_params; a, normal_pdf, 0.2, 1; b, normal_pdf, 0, 0.3; end;
"""


def _drifting_mean(length=60):
    rng = np.random.default_rng(0)
    return quarterly(y=np.linspace(-1, 2, length) + rng.normal(size=length))


def _exact_location(data):
    weights = np.array([normal_weights(len(data), date) for date in range(len(data))])
    precision = weights.sum(axis=1) + 1 / 0.4**2
    return (weights @ data["y"] + 0.5 / 0.4**2) / precision, precision**-0.5


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_normal_quasi_posterior_at_every_date(sampler):
    data = _drifting_mean()
    fit = estimate(
        model_from(LOCATION),
        data,
        sampler=sampler,
        ess=1000,
        warmup=60 if sampler == "nuts" else 500,
    )
    mean, sd = _exact_location(data)
    table = fit.summary()
    assert table["ess_bulk"].min() >= 1000
    assert table["r_hat"].max() < 1.05
    assert (np.abs(table["mean"] - mean) < 4.5 * table["mcse_mean"]).all()
    assert (np.abs(table["sd"] / sd - 1) < 4.5 / np.sqrt(1000)).all()
    assert_allclose(fit.mode["mu"], mean, atol=0.01 * sd.min())
    if sampler == "metropolis":
        assert fit.diagnostics()["acceptance"].between(0.2, 0.4).all()


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_inverse_gamma_posterior_with_fixed_parameters(sampler):
    text = (
        LOCATION.replace("mu, normal_pdf, 0.5, 0.4", "stderr e, inv_gamma_pdf, 1, inf") + "mu = 0;"
    )
    data = _drifting_mean(8)
    fit = estimate(model_from(text), data, kernel=None, sampler=sampler, ess=8000)
    exact = stats.invgamma(1 + 8 / 2, scale=1 / np.pi + (data["y"] ** 2).sum() / 2)
    levels = exact.cdf(fit.posterior["sd_e"].to_numpy().ravel() ** 2)
    for level in (0.02, 0.25, 0.5, 0.75, 0.98):
        assert abs((levels < level).mean() - level) < 4.5 * np.sqrt(level * (1 - level) / 4000)
    assert list(fit.dates) == [data.index[-1]]


def test_the_reported_error_is_the_spread_across_seeds():
    data, model = _drifting_mean(40), model_from(LOCATION)
    mean, _ = _exact_location(data)
    tables = [estimate(model, data, draws=100, chains=2, seed=seed).summary() for seed in range(12)]
    scores = np.array([(table["mean"] - mean) / table["mcse_mean"] for table in tables])
    # About 50 of these 480 scores are independent, so their s.d. is known to a tenth.
    assert 0.7 < np.sqrt((scores**2).mean()) < 1.3


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_modes_get_their_known_weights(sampler):
    _check_weights_of_modes(sampler)


def test_a_surrogate_leaves_the_modes_their_weights(surrogate):
    _check_weights_of_modes("nuts")


def _check_weights_of_modes(sampler):
    rng = np.random.default_rng(0)
    data = quarterly(y=1 + 0.2 * rng.normal(size=50), x=np.linspace(-0.7, 0.9, 50))
    step = 1 if sampler == "nuts" else 7
    fit = estimate(model_from(TWO_MODES), data, ess=1000, sampler=sampler, dates=f"::{step}")
    a, b = np.meshgrid(np.linspace(-1.5, 1.5, 1500), np.linspace(-2, 2, 400), sparse=True)
    exact = []
    for date in range(0, 50, step):
        w = normal_weights(50, date)
        y, x = w @ data[["y", "x"]] / w.sum()
        misfit = ((y - a**2) / 0.2) ** 2 + (x - 0.1 * a - b * np.exp(a)) ** 2
        density = np.exp(-0.5 * (w.sum() * misfit + (a - 0.2) ** 2 + (b / 0.3) ** 2))
        exact.append((density * (a > 0)).sum() / density.sum())
    exact = np.array(exact)
    assert exact.min() < 0.4 and exact.max() > 0.9
    share = (fit.posterior["a"] > 0).mean(("chain", "draw"))
    assert (np.abs(share - exact) < 4.5 * np.sqrt(exact * (1 - exact) / 1000)).all()
    modes = fit.modes()
    positive = modes[modes["mean_a"] > 0]
    assert (np.abs(positive["share"] - exact) < 4.5 * positive["share_mcse"]).all()
    assert "Further modes, in a," in repr(fit)


def test_jumps_that_are_always_accepted_still_change_the_mode():
    """The two modes are mirror images, and very nearly normal."""
    text = TWO_MODES.replace("0.1*a + b*exp(a)", "b").replace("0.2, 1;", "0, 1;")
    noise = np.random.default_rng(0).normal(size=(2, 400))
    data = quarterly(y=1 + 0.2 * noise[0], x=noise[1])
    fit = estimate(model_from(text), data, kernel=None, draws=300, chains=1, warmup=0)
    assert (np.diff(fit.posterior["a"].to_numpy().ravel() > 0)).mean() > 0.35


def test_swaps_do_not_hide_chains_that_never_change_mode(monkeypatch):
    monkeypatch.setattr("dsgekit.dsge.samplers.tuning.MAX_JUMPS", 0)
    text = TWO_MODES.replace("0.1*a + b*exp(a)", "b").replace("0.2, 1;", "0, 1;")
    rng = np.random.default_rng(0)
    data = quarterly(y=1 + 0.2 * rng.normal(size=40), x=np.linspace(-1, 1, 40))
    fit = estimate(model_from(text), data, draws=300, chains=1)
    table = fit.summary().xs("a", level="parameter")
    mixed = table["sd"] > 0.5
    assert mixed.any()
    assert (table["ess_bulk"][mixed] < 20).all()


@pytest.mark.filterwarnings("ignore:The innovations at 1995Q1")
@pytest.mark.filterwarnings("ignore:The shocks at .* are extreme")
def test_anchors_crowd_around_an_outlier():
    data = _drifting_mean(80)
    data.iloc[60] = 60
    fit = estimate(model_from(LOCATION), data, ess=200)
    mean, _ = _exact_location(data)
    table = fit.summary()
    assert (np.abs(table["mean"] - mean) < 4.5 * table["mcse_mean"]).all()
    effort = fit.diagnostics()["evaluations"].to_numpy()
    assert effort[45:56].mean() > 2 * effort[5:25].mean()


@pytest.mark.parametrize("sampler", SAMPLERS)
@pytest.mark.filterwarnings("ignore:.*trajectories diverged")  # its warm-up is too short
def test_the_draws_do_not_depend_on_the_workers(sampler, us_data):
    options = {"dates": "1990Q1:1991Q1", "sampler": sampler, "draws": 30, "warmup": 12, "chains": 2}
    one, two = (estimate("new_keynesian", us_data, workers=n, **options) for n in (1, 2))
    assert one.posterior.identical(two.posterior)
    assert not one.posterior.equals(estimate("new_keynesian", us_data, seed=2, **options).posterior)


def test_a_mode_on_a_bound_and_a_flat_direction_do_not_end_the_run():
    text = LOCATION.replace("parameters mu", "parameters mu idle").replace(
        "mu, normal_pdf, 0.5, 0.4", "mu, 3, 2, 9, normal_pdf, 0.5, 0.4; idle, uniform_pdf, , , 0, 1"
    )
    data = _drifting_mean(20)
    with pytest.warns(dk.DsgekitWarning) as caught:
        fit = estimate(model_from(text), data, kernel=None, sampler="metropolis", ess=1000)
    assert any(
        "on a bound for mu and the Hessian is not positive definite in idle" in str(w.message)
        for w in caught
    )
    precision = 20 + 1 / 0.16
    mean, sd = (data["y"].sum() + 0.5 / 0.16) / precision, precision**-0.5
    exact = [stats.truncnorm((2 - mean) / sd, np.inf, mean, sd).mean(), 0.5]
    table = fit.summary()
    assert (np.abs(table["mean"] - exact) < 4.5 * table["mcse_mean"]).all()
    assert fit.diagnostics()["rejected_outside_prior"].item() > 0


@pytest.mark.parametrize("sampler", SAMPLERS)
def test_a_spent_budget_is_named(sampler):
    with pytest.warns(dk.DsgekitWarning, match=r"too short at 1 of 1 dates.*budget"):
        fit = dk.estimate(
            model_from(LOCATION),
            _drifting_mean(),
            kernel=None,
            sampler=sampler,
            ess=5000,
            budget=12_000,
            warmup=30,
            draws=2500,
            seed=1,
            workers=1,
            progress=False,
        )
    assert fit.diagnostics()["evaluations"].item() < 15_000


def test_the_estimate_follows_a_drifting_parameter():
    truth = 0.45 + 0.45 * np.sin(np.linspace(0, 2 * np.pi, 1200))
    data = autoregression(truth, np.random.default_rng(0))
    fit = estimate(model_from(AUTOREGRESSION), data, dates="::20", ess=100, chains=2)
    path = fit.posterior["rho"].mean(("chain", "draw"))
    # A constant would err by 0.32; sampling error alone is about 0.08.
    assert np.sqrt(((path - truth[::20]) ** 2).mean()) < 0.13


def _coverage(seeds):
    model, covered = model_from(AUTOREGRESSION), []
    for seed in seeds:
        data = autoregression(np.full(200, 0.6), np.random.default_rng(seed))
        table = estimate(
            model, data, dates="::20", draws=150, warmup=30, chains=2, seed=seed
        ).summary()
        truth = np.tile([0.6, 1.0], len(table) // 2)
        covered.append(((table["q05"] < truth) & (truth < table["q95"])).mean())
    return np.mean(covered), stats.sem(covered)


def test_bands_cover_a_constant_truth():
    assert _coverage(range(6))[0] > 0.78


@pytest.mark.slow
def test_bands_cover_a_constant_truth_over_many_seeds():
    coverage, error = _coverage(range(100))
    print(f"coverage {coverage:.3f}, standard error {error:.3f}")
    assert coverage > 0.9 - 3 * error
