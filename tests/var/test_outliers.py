"""Outliers and Student-t errors in VARs, against clean data and direct calculations."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dsgekit as dk
from dsgekit import var
from dsgekit.errors import OptionError, RunError
from dsgekit.var.spec import to_text
from tests.support import estimate, open_run, quarterly

CASE = Path(__file__).parent / "cases" / "var_outlier.csv"
SLOPES, ROOT = np.array([[0.5, 0.1], [0.2, 0.6]]), np.array([[1.0, 0], [0.5, 0.8]])
SHORT = {"chains": 1, "warmup": 150, "draws": 250}
KINDS = {
    "closed form": (var.Local(1), {}),
    "constant coefficients": (var.Local(1, drifting_mean=False), SHORT),
    "constant covariance": (var.Local(1, drifting_covariance=False), SHORT),
    "structural": (var.Local(1, structural=True), SHORT),
    "Constant": (var.Constant(1), SHORT),
    "Primiceri": (var.Primiceri(1, training=30), SHORT),
    "Legrand": (var.Legrand(1), SHORT),
    "common": (var.CommonVolatility(1, training=30), SHORT),
    "individual": (var.IndividualVolatility(1, training=30), SHORT),
    "factor": (var.FactorVolatility(1, training=30), SHORT),
    "hybrid": (var.Hybrid(1), SHORT),
}


def simulate(shocks):
    y = shocks @ ROOT.T
    for t in range(1, len(y)):
        y[t] += SLOPES @ y[t - 1]
    return quarterly(a=y[:, 0], b=y[:, 1])


def _clean_and_hit(rng):
    """The outliers are at 2010Q1 and 2010Q2."""
    shocks = rng.normal(size=(160, 2))
    hit = shocks.copy()
    hit[[120, 121], rng.integers(2, size=2)] = rng.uniform(10, 20, 2) * [-1, 1]
    return simulate(shocks), simulate(hit)


def _volatility(fit):
    dates = ["2008Q1", "2012Q1"] if len(fit.dates) > 1 else None
    return fit.volatility(dates=dates, quantiles=[0.5]).to_numpy()


@pytest.mark.parametrize("kind", KINDS)
def test_every_var_warns_and_with_the_option_keeps_its_volatility(kind):
    (model, options), (clean, hit) = KINDS[kind], _clean_and_hit(np.random.default_rng(0))
    with pytest.warns(dk.DsgekitWarning, match="2010Q1, 2010Q2 are extreme.*outliers='auto'"):
        estimate(model, hit, **{"draws": 4, "chains": 1} | ({"warmup": 0} if options else {}))
    fit = estimate(model, hit, outliers="auto", **options)
    assert list(map(str, fit.outliers().index)) == ["2010Q1", "2010Q2"]
    assert_allclose(_volatility(fit), _volatility(estimate(model, clean, **options)), rtol=0.15)
    assert_allclose(fit.historical_decomposition(draws=5).sum("shock")[-50:], hit[-50:])


@pytest.mark.parametrize("samples", [20, pytest.param(300, marks=pytest.mark.slow)])
def test_nearby_volatilities_stay_within_15_percent(samples):
    rng, gaps, flagged = np.random.default_rng(1), [], 0
    for _ in range(samples):
        options = {"dates": ["2008Q1", "2012Q1"], "draws": 250}
        clean, hit = _clean_and_hit(rng)
        fits = [
            estimate(var.Local(1), clean, **options),
            estimate(var.Local(1), hit, outliers="auto", **options),
        ]
        gaps.append(np.abs(_volatility(fits[1]) / _volatility(fits[0]) - 1).max())
        flagged += len(estimate(var.Local(1), clean, outliers="auto", **options).outliers())
    print(np.quantile(gaps, [0.5, 0.95, 1]), np.mean(np.array(gaps) < 0.15), flagged)
    assert np.mean(np.array(gaps) < 0.15) >= 0.95 and flagged <= 0.05 * samples


def test_the_marginal_likelihood_is_that_of_the_scaled_errors():
    y = np.random.default_rng(2).normal(size=30)
    prior = var.NormalWishart(precision=0.5, scale=3.0, dof=5)
    fit = estimate(var.Local(0, prior=prior), quarterly(y=y), kernel=None, outliers={"1982Q1": 4})
    variances = np.where(np.arange(30) == 8, 16.0, 1.0)
    law = stats.multivariate_t(shape=3 / 5 * (np.diag(variances) + 1 / 0.5), df=5)
    assert_allclose(fit.marginal_likelihood()["exact"], law.logpdf(y))


def test_the_pandemic_case(tmp_path):
    def volatility(data, **options):
        fit = estimate(var.Local(1), data, **options)
        return fit.volatility(dates="2018Q1", quantiles=[0.5]).item()

    with pytest.warns(dk.DsgekitWarning, match="2020Q2, 2020Q3 are extreme"):
        assert volatility(CASE) > 1.5
    assert volatility(CASE, outliers=False) > 1.5
    assert 0.3 < volatility(CASE, outliers="2020Q2:2020Q3", out=tmp_path / "run") < 0.4
    assert 0.3 < volatility(CASE, outliers="auto") < 0.4
    with pytest.warns(dk.DsgekitWarning, match="leaves out the 3 row"):
        assert 0.3 < volatility(dk.load_data(CASE, mask="2020Q2:2020Q3")) < 0.4
    fit = open_run(tmp_path / "run")
    assert "Outliers at 2020Q2 to 2020Q3" in repr(fit) and (fit.outliers() > 15).all()
    kept = estimate(var.Local(1), CASE, outliers=False)
    tests = [own.constancy_test(19, workers=1, progress=False) for own in (fit, kept)]
    assert tests[0]["p_value"]["var(growth)"] > 0.1 > tests[1]["p_value"]["var(growth)"]
    with pytest.warns(dk.DsgekitWarning, match="at 2020Q3 are extreme"):
        volatility(CASE, outliers="2020Q2")
    with pytest.raises(RunError, match="its outliers is"):
        volatility(CASE, outliers="auto", out=tmp_path / "run")


def test_each_origin_has_only_its_own_pasts_outliers():
    data = dk.load_data(CASE)
    entries = {
        name: dk.evaluate.Entry(var.Local(1), outliers=own)
        for name, own in {"auto": "auto", "given": "2020Q2:2020Q3", "none": False}.items()
    }
    contest = dk.evaluate.compare(
        entries, data, ["2019Q4", "2021Q2"], periods=1, seed=1, workers=1, progress=False
    )
    before, after = contest.scores["sd"].squeeze().T.to_numpy()
    assert_allclose(before, before[0])
    assert after[2] > 3 * after[0] and abs(after[0] / before[0] - 1) < 0.3
    fit = estimate(var.Local(1), data, outliers="2020Q2:2020Q3")
    cut = estimate(var.Local(1), data[:"2019Q4"])
    assert_allclose(fit.forecast(1, origin="2019Q4", progress=False), cut.forecast(1))


def test_a_dummy_takes_the_place_of_the_option_even_after_the_training_sample():
    data = dk.load_data(CASE)
    dummies = {
        f"d{k}": 1.0 * (data.index == date) for k, date in enumerate(["2020Q2", "2020Q3", "2020Q4"])
    }
    for model in (
        var.Local(1, exogenous=list(dummies)),
        var.Primiceri(1, training=30, exogenous=list(dummies)),
    ):
        fit = estimate(
            model, data.assign(**dummies), **({} if isinstance(model, var.Local) else SHORT)
        )
        assert 0.25 < fit.volatility(dates="2018Q1", quantiles=[0.5]).item() < 0.5
        assert abs(fit.mean.loc["2020Q2"].iloc[2] + 9) < 1.5


@pytest.mark.parametrize("given", [True, "Auto", "2050Q1", {"2020Q2": 0}, {"2020Q2": "big"}, 2.5])
def test_bad_values_are_refused(given):
    with pytest.raises(OptionError, match="outlier"):
        estimate(var.Local(1), CASE, outliers=given)


@pytest.mark.parametrize(
    "kind", ["Constant", "Primiceri", "Legrand", "common", "individual", "factor", "hybrid"]
)
def test_student_t_errors_recover_their_tails(kind):
    rng, model = np.random.default_rng(4), replace(KINDS[kind][0], student_t=True)
    if kind == "factor":
        # Its own volatilities may be independent over time, and would share the tails.
        model = replace(model, innovation_variance=1e-3, factor_variance=1e-3, dof=100)
    shocks = rng.normal(size=(500, 2)) * np.sqrt(2 / rng.chisquare(4, (500, 1)))
    fit = estimate(model, simulate(shocks), **SHORT)
    assert 3 < fit.posterior["degrees_of_freedom"].median() < 7
    assert "Student-t" in repr(fit) and "student_t" in to_text(model)
    assert "student_t" not in to_text(KINDS[kind][0])


def test_the_t_posterior_is_that_of_quadrature_and_forecasts_have_its_tails():
    y = np.random.default_rng(5).standard_t(4, 60)
    model = var.Constant(
        1, intercept=False, prior=var.Minnesota(1e-6, own_lag=0), hyperprior=None, student_t=True
    )
    fit = estimate(model, quarterly(y=y), chains=2, warmup=100, draws=3000)
    x = np.column_stack([np.ones(59), y[:-1]])
    scale = np.linalg.lstsq(x, y[1:])[1].item() / 57
    freedom, variance = np.geomspace(3, 100, 120)[:, None], np.geomspace(0.2, 30, 400)
    logs = stats.t.logpdf(y[1:, None, None], freedom, scale=np.sqrt(variance)).sum(axis=0)
    logs += stats.invgamma.logpdf(variance, 1.5, scale=scale / 2) + stats.gamma.logpdf(
        freedom, 2, scale=10
    )
    weights = np.exp(logs - logs.max()) * freedom * variance
    table = fit.summary().droplevel("date")
    for name, values in {
        "degrees_of_freedom": freedom,
        "var(y)": variance / (1 - 2 / freedom),
    }.items():
        expected = (weights * values).sum() / weights.sum()
        assert abs(table["mean"][name] - expected) < 4.5 * table["mcse_mean"][name]
    paths = fit.forecast(1, quantiles="draws", draws=40_000).to_numpy().ravel()
    tail = (weights * 2 * stats.t.sf(5, freedom, scale=np.sqrt(variance))).sum() / weights.sum()
    assert abs(np.mean(np.abs(paths) > 5) - tail) < 4.5 * np.sqrt(tail / len(paths))


def test_scales_can_be_handed_on():
    fit = estimate(var.Local(1), CASE, outliers="auto")
    again = estimate(var.Local(1), CASE, outliers=fit.outliers())
    pd.testing.assert_frame_equal(fit.mean, again.mean)
