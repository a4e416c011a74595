import numpy as np
import pytest
import scoringrules
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

from dsgekit.evaluate import scores
from dsgekit.evaluate.significance import berkowitz_p_value, zero_mean_p_value


@pytest.mark.parametrize("components", [1, 7, 2000])
def test_scores_of_a_mixture(components):
    rng = np.random.default_rng(components)
    means, sds, outcome = (
        rng.normal(size=(components, 4)),
        rng.uniform(0.5, 2, (components, 4)),
        rng.normal(0, 2, 4),
    )
    ours, sample = (
        dict(zip(scores.SCORES, scores.score(means, sds, outcome), strict=True)),
        scores.sample_of(means, sds),
    )
    assert_allclose(ours["log_score"], -scoringrules.logs_mixnorm(outcome, means.T, sds.T))
    assert_allclose(
        ours["log_score_normal"], -scoringrules.logs_normal(outcome, ours["mean"], ours["sd"])
    )
    assert_allclose(ours["crps"], scoringrules.crps_ensemble(outcome, sample.T, estimator="nrg"))
    assert_allclose(ours["crps"], scoringrules.crps_mixnorm(outcome, means.T, sds.T), rtol=0.05)
    assert_allclose(ours["pit"], stats.norm.cdf(outcome, means, sds).mean(axis=0))
    assert_allclose(ours["sd"], sample.std(axis=0), rtol=0.05)
    kernels = [
        stats.gaussian_kde(own, "silverman").logpdf(y)[0]
        for own, y in zip(sample.T, outcome, strict=True)
    ]
    assert_allclose(ours["log_score_kernel"], kernels)


def test_plain_draws_and_missing_outcomes():
    draws = np.random.default_rng(0).normal(size=(1000, 2))
    ours = dict(
        zip(scores.SCORES, scores.score(draws, 0 * draws, np.array([0.5, np.nan])), strict=True)
    )
    assert ours["log_score"][0] == ours["log_score_kernel"][0]
    assert ours["pit"][0] == (draws[:, 0] < 0.5).mean()
    assert np.isnan([ours[name][1] for name in scores.SCORES[2:]]).all()


@pytest.mark.parametrize("overlap", [1, 4])
def test_the_mean_test_against_statsmodels(overlap):
    values, count = np.random.default_rng(0).normal(0.3, 1, 40), 40
    peer = sm.OLS(values, np.ones(count)).fit(
        cov_type="HAC", cov_kwds={"maxlags": 2 * (overlap - 1), "use_correction": False}
    )
    statistic = peer.tvalues[0] * np.sqrt(
        (count + 1 - 2 * overlap + overlap * (overlap - 1) / count) / count
    )
    assert zero_mean_p_value(values, overlap) == pytest.approx(
        2 * stats.t.sf(abs(statistic), count - 1)
    )
    assert zero_mean_p_value(values, 1) == pytest.approx(stats.ttest_1samp(values, 0).pvalue)
    assert np.isnan(zero_mean_p_value(values[:5], 1))


def test_berkowitz_against_statsmodels():
    z = np.random.default_rng(0).normal(0.2, 1.1, 80)
    ratio = 2 * (sm.tsa.ARIMA(z, order=(1, 0, 0)).fit().llf - stats.norm.logpdf(z).sum())
    assert berkowitz_p_value(stats.norm.cdf(z), 1) == pytest.approx(
        stats.chi2.sf(ratio, 3), rel=1e-4
    )


def test_overlapping_forecasts_that_are_right_mostly_pass():
    rng = np.random.default_rng(0)
    errors = [np.convolve(rng.normal(size=143), np.ones(4) / 2, "valid") for _ in range(4000)]
    berkowitz = np.mean([berkowitz_p_value(stats.norm.cdf(z), 4) < 0.05 for z in errors[:400]])
    mean = np.mean([zero_mean_p_value(z, 4) < 0.05 for z in errors])
    print(f"rejected at 5%: Berkowitz {berkowitz}, zero mean {mean}")
    assert berkowitz < 0.08 and 0.03 < mean < 0.12
    assert (
        np.mean([berkowitz_p_value(stats.norm.cdf(1.6 * z), 4) < 0.05 for z in errors[:50]]) > 0.9
    )
