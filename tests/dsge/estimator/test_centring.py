"""Priors centred on the whole sample's estimate, against closed forms and quadrature."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import dsgekit as dk
from dsgekit.dsge.engine.evaluator import Evaluator
from dsgekit.dsge.estimator.centring import centred, spreads
from dsgekit.dsge.estimator.setup import dsge_request, make_setup
from dsgekit.dsge.modes.coordinates import Coordinates
from dsgekit.errors import RunError
from dsgekit.estimation.options import Options
from tests.support import (
    LOCATION,
    SUPPLY_AND_DEMAND,
    estimate,
    finite_differences,
    model_from,
    normal_weights,
    open_run,
    quarterly,
)

# The prior is N(0.5, 0.4^2), far below the data.
DATA = quarterly(y=4 + np.random.default_rng(0).normal(size=60))
PRECISION = 1 / 0.4**2


def _exact(weights, periods=None):
    y = DATA["y"].to_numpy()[:periods]
    centre = (y.sum() + 0.5 * PRECISION) / (len(y) + PRECISION)
    total = weights.sum() + PRECISION
    return (weights @ y + centre * PRECISION) / total, total**-0.5


def test_the_posterior_is_that_under_the_moved_prior(tmp_path):
    estimate(model_from(LOCATION), DATA, centre="sample", dates="::10", out=tmp_path / "run")
    fit = open_run(tmp_path / "run")
    means, sds = np.transpose([_exact(normal_weights(60, date)) for date in range(0, 60, 10)])
    table = fit.summary().xs("mu", level="parameter")
    assert (np.abs(table["mean"] - means) < 4.5 * table["mcse_mean"]).all()
    assert_allclose(table["sd"], sds, rtol=4.5 / np.sqrt(2 * 400))
    assert_allclose(fit.mode["mu"], means, atol=2e-3)
    assert "centred on the sample" in repr(fit) and "centre='sample'" not in repr(fit)
    with pytest.raises(RunError, match="its centre is 'sample'"):
        estimate(model_from(LOCATION), DATA, dates="::10", out=tmp_path / "run")


def test_a_one_sided_date_is_centred_on_its_own_past(tmp_path):
    options = {"centre": "sample", "one_sided": True, "sampler": "mode", "out": tmp_path / "run"}
    estimate(model_from(LOCATION), DATA, dates=DATA.index[40], **options)
    fit = estimate(model_from(LOCATION), DATA, dates=DATA.index[15], **options)
    for date in (15, 40):
        weights = np.exp(-0.5 * np.arange(-date, 1) ** 2 / 60)
        mean, _ = _exact(weights * weights.sum() / (weights**2).sum(), date + 1)
        assert_allclose(fit.mode["mu"][DATA.index[date]], mean, atol=2e-3)


def test_so_is_each_origin_of_a_forecast():
    fit = estimate(model_from(LOCATION), DATA, centre="sample", sampler="mode", bandwidth=6)
    later = DATA.copy()
    later.iloc[41:] += 50
    entry = dk.evaluate.Entry(model_from(LOCATION), centre="sample", sampler="mode", bandwidth=6)
    options = {"periods": 1, "workers": 1, "progress": False}
    contest = dk.evaluate.compare({"centred": entry}, later, str(DATA.index[40]), **options)
    weights = np.exp(-0.5 * (np.arange(-40, 1) / 6) ** 2)
    mean, _ = _exact(weights * weights.sum() / (weights**2).sum(), 41)
    assert_allclose(contest.scores["mean"].item(), mean, atol=2e-3)
    forecast = fit.forecast(1, origin=DATA.index[40], quantiles=[0.5], draws=40_000)
    assert_allclose(forecast.item(), mean, atol=4.5 * 1.26 / 200)


def test_priors_given_for_a_date_stay_as_given():
    priors = {"1990Q1:": {"mu": {"mean": -3, "sd": 1e-3}}}
    fit = estimate(model_from(LOCATION), DATA, centre="sample", priors=priors, sampler="mode")
    assert_allclose(
        fit.mode["mu"].iloc[[10, 50]], [_exact(normal_weights(60, 10))[0], -3], atol=2e-3
    )


def test_a_default_run_says_how_far_the_prior_pulls():
    fit = estimate(model_from(LOCATION), DATA, sampler="mode", dates=DATA.index[30])
    total, gap = normal_weights(60, 30).sum() + PRECISION, DATA["y"].mean() - 0.5
    pull = gap * PRECISION * (1 / total - 1 / (60 + PRECISION)) * total**0.5
    assert f"mu by {pull:.1f} at 1987Q3; centre='sample'" in fit._estimates.notes[0]
    assert f"moves mu, by up to {pull:.1f} " in repr(fit) and "centre='sample'" in repr(fit)
    assert "centre=" not in repr(estimate(model_from(LOCATION), DATA - 3.5, sampler="mode"))


@pytest.fixture(scope="module")
def compiled():
    """Its priors have two bounds, none and one."""
    data = quarterly(y=np.sin(np.arange(20)), z=np.cos(np.arange(20)))
    return make_setup(dsge_request(model_from(SUPPLY_AND_DEMAND), data, Options()), {}).compiled


def test_centred_priors_are_densities_with_the_files_spread(compiled):
    priors = centred(compiled.priors, np.array([1.2, -0.4, 0.3, -1.0]), spreads(compiled.priors))
    assert_allclose(spreads(priors), spreads(compiled.priors))
    assert_allclose(priors[1].density(np.array([0.3])), stats.norm(-0.4, 1).pdf(0.3))
    lognormal = stats.lognorm(priors[2].width, scale=np.exp(0.3))
    assert_allclose(priors[2].log_density(2.0), lognormal.logpdf(2.0))
    assert_allclose([priors[2].mean, priors[2].sd], [lognormal.mean(), lognormal.std()])
    for prior in priors:
        low, high = prior.quantile(np.array([0.1, 0.7]))
        mass = integrate.quad(lambda x, prior=prior: prior.density(np.array(x)), low, high)[0]
        assert_allclose([mass, prior.share_between(low, high)], 0.6)


@pytest.mark.parametrize("unconstrained", [True, False])
def test_the_engine_has_their_density_and_its_gradient(compiled, unconstrained):
    priors = centred(compiled.priors, np.array([1.2, -0.4, 0.3, -1.0]), spreads(compiled.priors))
    evaluator, coordinates = Evaluator(compiled), Coordinates(priors)
    evaluator.use_priors(priors)
    for x in np.random.default_rng(0).normal(size=(5, 4)):
        values, gradient = coordinates.to_parameters(x), np.zeros(4)
        point = x if unconstrained else values
        expected = sum(prior.log_density(v) for prior, v in zip(priors, values, strict=True))
        expected += unconstrained * np.log(coordinates.slopes(x)).sum()
        assert_allclose(
            evaluator.log_density(np.zeros(20), point, unconstrained=unconstrained), expected
        )

        def density(point):
            return evaluator.log_density(np.ones(20), point, unconstrained=unconstrained)

        evaluator.log_density(np.ones(20), point, gradient, unconstrained)
        assert_allclose(gradient, finite_differences(density, point), rtol=1e-6)


def test_the_range_without_drift_follows_the_centre():
    """With the prior so far off, the default's local estimates lie below the fixed one."""
    options = {"sampler": "mode", "dates": DATA.index[30], "bandwidth": 4}
    fixed = estimate(model_from(LOCATION), DATA, kernel=None, sampler="mode").mode["mu"].item()
    weights = np.exp(-0.5 * ((np.arange(60) - 30) / 4) ** 2)
    count, refitted = (
        weights.sum() ** 2 / (weights**2).sum(),
        (60 * fixed + 0.5 * PRECISION) / (60 + PRECISION),
    )
    for centre, towards in {"prior": 0.5, "sample": refitted}.items():
        fit = estimate(model_from(LOCATION), DATA, centre=centre, **options)
        row = fit.without_drift(99, workers=1, progress=False).summary().iloc[0]
        expected = (count * fixed + PRECISION * towards) / (count + PRECISION)
        assert abs(row["mean"] - expected) < 4.5 * row["sd"] / np.sqrt(99)
