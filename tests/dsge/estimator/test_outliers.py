"""Outliers in DSGE models, against closed forms and clean data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dsgekit as dk
from tests.support import (
    AUTOREGRESSION,
    LOCATION,
    SUPPLY_AND_DEMAND,
    estimate,
    model_from,
    open_run,
    quarterly,
)

NEARBY = ["2008Q1", "2012Q1"]


def _simulate(shocks):
    """SUPPLY_AND_DEMAND, from standard shocks and the measurement error."""
    x = shocks[:, 0].copy()
    for t in range(1, len(x)):
        x[t] += 0.7 * x[t - 1]
    y = x + 0.3 * np.r_[0, x[:-1]]
    return quarterly(y=y + 0.2 * shocks[:, 2], z=0.5 * y + 0.5 * shocks[:, 1])


def _clean_and_hit(rng):
    shocks = rng.normal(size=(160, 3))
    hit = shocks.copy()
    hit[[120, 121], rng.integers(2, size=2)] = rng.uniform(10, 20, 2) * [-1, 1]
    return _simulate(shocks), _simulate(hit)


def test_the_likelihood_is_that_of_the_scaled_shocks():
    y = np.random.default_rng(0).normal(size=30)
    posterior = dk.LocalPosterior(
        model_from(AUTOREGRESSION), quarterly(y=y), kernel=None, outliers={"1982Q1": 4, "1982Q2": 9}
    )
    plain = dk.LocalPosterior(model_from(AUTOREGRESSION), quarterly(y=y), kernel=None)
    errors, point = (
        y[8:10] - 0.6 * y[7:9],
        [0.6, 1.3] if posterior.names[0] == "rho" else [1.3, 0.6],
    )
    gain = stats.norm.logpdf(errors, 0, 1.3 * np.array([4, 9])) - stats.norm.logpdf(errors, 0, 1.3)
    assert_allclose(posterior.log_density(point) - plain.log_density(point), gain.sum())


@pytest.mark.parametrize("samples", [4, pytest.param(100, marks=pytest.mark.slow)])
def test_nearby_volatilities_stay_within_15_percent(samples):
    rng, model, gaps, flagged = np.random.default_rng(1), model_from(SUPPLY_AND_DEMAND), [], 0
    for _ in range(samples):
        clean, hit = (
            estimate(model, data, sampler="mode", dates=NEARBY, outliers="auto")
            for data in _clean_and_hit(rng)
        )
        gaps.append(np.abs(hit.mode / clean.mode - 1)[["sd_e", "sd_u"]].max(axis=None))
        flagged += len(clean.outliers())
    print(np.quantile(gaps, [0.5, 0.95, 1]), np.mean(np.array(gaps) < 0.15), flagged)
    assert np.mean(np.array(gaps) < 0.15) >= 0.95 and flagged <= 0.05 * samples


def test_without_the_option_a_run_warns_once_and_again_when_it_is_opened(tmp_path):
    _, hit = _clean_and_hit(np.random.default_rng(0))
    options = {"sampler": "mode", "dates": NEARBY}
    with pytest.warns(dk.DsgekitWarning, match="2010Q1.* are extreme.*outliers='auto'") as caught:
        estimate(model_from(SUPPLY_AND_DEMAND), hit, out=tmp_path / "run", **options)
    assert len(caught) == 1
    with pytest.warns(dk.DsgekitWarning, match="are extreme"):
        open_run(tmp_path / "run")
    assert estimate(model_from(SUPPLY_AND_DEMAND), hit, outliers=False, **options).outliers().empty


def test_the_scales_reach_smoothing_forecasts_and_the_test_of_constancy(tmp_path):
    """A level is seen through noise. A scaled date says that the level itself jumped."""
    text = """
    var y x; varexo e; parameters mu;
    model(linear); y = mu + x; x = 0.9*x(-1) + e; end;
    shocks; var e; stderr 0.2; var y; stderr 1; end;
    varobs y; estimated_params; mu, normal_pdf, 0, 1e-4; end;
    """
    y = np.random.default_rng(2).normal(size=40) + 12 * (np.arange(40) == 39)
    scales = np.r_[(1 - 0.81) ** -0.5, np.ones(38), 50]
    loading = 0.2 * np.tril(0.9 ** np.abs(np.arange(40)[:, None] - np.arange(40))) * scales
    level = loading @ loading.T @ np.linalg.solve(loading @ loading.T + np.eye(40), y)
    estimate(
        model_from(text),
        quarterly(y=y),
        sampler="mode",
        outliers={"1989Q4": 50},
        out=tmp_path / "run",
    )
    fit = open_run(tmp_path / "run")
    assert_allclose(fit.smooth(quantiles=None)["states"].sel(variable="x"), level, atol=1e-4)
    assert_allclose(fit.forecast(1, quantiles=None).item(), 0.9 * level[-1], atol=1e-4)
    assert fit.forecast(1, quantiles="draws").std() < 1.6
    _, hit = _clean_and_hit(np.random.default_rng(0))
    fit = estimate(
        model_from(SUPPLY_AND_DEMAND), hit, sampler="mode", dates=NEARBY, outliers="auto"
    )
    for drifting in (False, True):
        table = fit.constancy_test(19, drifting_shocks=drifting, workers=1, progress=False)
        assert table["ratio"].between(0.3, 3).all()


def test_they_are_not_taken_for_drift_when_only_the_shocks_drift():
    clean, hit = _clean_and_hit(np.random.default_rng(0))
    options = {"drift": "shocks", "outliers": "auto", "chains": 1, "draws": 60, "warmup": 30}
    fits = [estimate(model_from(SUPPLY_AND_DEMAND), data, **options) for data in (clean, hit)]
    assert_allclose(*(fit.mean.loc[NEARBY, ["sd_e", "sd_u"]] for fit in fits), rtol=0.15)


def test_each_origin_has_only_its_own_pasts_outliers():
    y = np.random.default_rng(3).normal(size=60) + 40 * (np.arange(60) == 50)
    entries = {
        name: dk.evaluate.Entry(model_from(LOCATION), sampler="mode", outliers=own)
        for name, own in {"auto": "auto", "given": "1992Q3", "none": False}.items()
    }
    contest = dk.evaluate.compare(
        entries, quarterly(y=y), ["1992Q1", "1993Q1"], periods=1, workers=1, progress=False
    )
    before, after = contest.scores["mean"].squeeze().T.to_numpy()
    assert_allclose(before, before[0], atol=1e-3)
    assert np.abs(after[:2] - before[0]).max() < 0.4 < after[2] - before[0] - 1


def test_a_nowcast_is_the_smoothed_value():
    data = _clean_and_hit(np.random.default_rng(0))[0]
    data.iloc[-2:, 1] = np.nan
    fit = estimate(model_from(SUPPLY_AND_DEMAND), data, kernel=None, sampler="mode", prefilter=True)
    forecast = fit.forecast(2, nowcast=True, quantiles=None)
    assert_allclose(forecast[:2], fit.smooth(variables=["y", "z"], quantiles=None)["states"][-2:])
    assert_allclose(forecast[2:], fit.forecast(2, quantiles=None))
