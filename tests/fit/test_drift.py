"""Probabilities of change, counterfactuals, the test of constancy and the choice of bandwidth."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.stats import norm

import dsgekit as dk
from dsgekit.fit.change import compare_draws
from dsgekit.fit.constancy import step_down
from tests.support import (
    AUTOREGRESSION,
    LOCATION,
    SUPPLY_AND_DEMAND,
    autoregression,
    estimate,
    model_from,
    normal_weights,
    quarterly,
)

QUIET = {"workers": 1, "progress": False}


def test_the_probability_of_a_rise_in_closed_form():
    series = np.random.default_rng(0).normal(np.linspace(0, 1, 49))
    fit = estimate(model_from(LOCATION), quarterly(y=series), dates="1982Q1:1990Q1", ess=2000)
    weights = np.array([normal_weights(49, date) for date in (8, 40)])
    precisions = 0.4**-2 + weights.sum(axis=1)
    gap, size = (
        np.diff((0.5 / 0.16 + weights @ series) / precisions)[0],
        (1 / precisions).sum() ** 0.5,
    )
    for of in ("parameters", "local_mean"):
        row = fit.change("1982Q1", "1990Q1", of).iloc[0]
        assert row["increase"] == pytest.approx(norm.cdf(gap / size), abs=0.03)
        assert row["increase"] + row["decrease"] == pytest.approx(1, abs=1e-3)
        assert row["q84"] - row["q16"] == pytest.approx(2 * size, rel=0.1)
    with pytest.warns(dk.DsgekitWarning, match="within two bandwidths"):
        row = fit.change("1982Q1", "1982Q2").iloc[0]
    assert row["q84"] - row["q16"] == pytest.approx(2 * size, rel=0.1)


def test_shared_draws_are_paired_independently():
    draws = xr.DataArray(norm.ppf(np.linspace(0.001, 0.999, 999))[None], dims=("x", "draw"))
    rng = np.random.default_rng(0)
    apart, together = (compare_draws(draws, draws + 0.1, paired, rng) for paired in (False, True))
    assert apart["increase"].item() == pytest.approx(norm.cdf(0.1 / np.sqrt(2)), abs=0.002)
    assert together["increase"].item() == 1


def test_a_counterfactual_mixes_two_dates():
    data = autoregression(np.linspace(0, 0.9, 60), np.random.default_rng(0))
    fit = estimate(model_from(AUTOREGRESSION), data, dates=["1981Q1", "1994Q1"], draws=50)
    responses = fit.counterfactual("rho", at="1981Q1").irf(2, quantiles="draws").squeeze()
    early, late = (fit.posterior.isel(date=k).stack(all=["chain", "draw"]) for k in (0, 1))
    assert_allclose(responses[1, 0], late["sd_e"])
    assert_allclose(np.sort(responses[1, 1] / responses[1, 0]), np.sort(early["rho"]))
    assert_allclose(responses[0], fit.irf(2, quantiles="draws").squeeze()[0])


@pytest.mark.filterwarnings("ignore:Up to .* diverged")
def test_mixed_draws_without_a_solution_are_counted():
    model = model_from("""
        var y; varexo e; parameters a b; a = 0.2; b = 0.2; varobs y;
        model(linear); y = (a + b)*y(-1) + e; end; shocks; var e = 1; end;
        estimated_params; a, normal_pdf, 0.3, 0.3; b, normal_pdf, 0.3, 0.3; end;""")
    data = autoregression(np.full(60, 0.8), np.random.default_rng(0))
    with pytest.warns(dk.DsgekitWarning, match="identif|apart"):
        fit = estimate(model, data, dates=["1981Q1", "1994Q1"], draws=50)
    with pytest.warns(dk.DsgekitWarning, match="mixed draws have no solution.* at 1994Q1"):
        responses = fit.counterfactual("a", at="1981Q1").irf(2, quantiles="draws")
    assert responses.max() <= 1


def test_adjusted_p_values_control_any_false_rejection():
    rng, plain, adjusted = np.random.default_rng(0), [], []
    for _ in range(2000):
        p_values = step_down(
            rng.chisquare([2, 5, 9, 3, 4, 20], (40, 6)) * rng.gamma(9, size=(40, 1))
        )
        assert (p_values[1] >= p_values[0]).all()
        plain.append(p_values[0] <= 0.1), adjusted.append(p_values[1].min() <= 0.1)
    assert_allclose(np.mean(plain, axis=0), 0.1, atol=0.025)
    assert np.mean(adjusted) == pytest.approx(0.1, abs=0.025)


def _constancy(model, data, replications, seed=1):
    fit = estimate(model, data, dates=data.index[0], sampler="mode")
    return fit.constancy_test(replications, seed=seed, **QUIET)


def test_the_constancy_test_names_the_parameter_that_drifts():
    model = model_from(SUPPLY_AND_DEMAND)
    data = model.simulate(parameters=quarterly(slope=np.linspace(0, 1, 120)), seed=1)
    data.iloc[10:14, 1] = np.nan
    table = _constancy(model, data, 39)
    assert table.loc["slope", "p_adjusted"] == 1 / 40 and table.loc["slope", "ratio"] > 3
    assert (table.drop("slope")["ratio"] < 2.5).all()


def test_scores_are_one_step_densities_from_the_past_alone():
    series = np.random.default_rng(0).normal(size=30)
    choice = dk.choose_bandwidth(
        model_from(LOCATION), quarterly(y=series), candidates=[3, 9], **QUIET
    )
    for bandwidth in (3, 9):
        expected = []
        for origin in range(7, 29):
            w = np.exp(-0.5 * ((np.arange(origin + 1) - origin) / bandwidth) ** 2)
            w *= w.sum() / (w**2).sum()
            mode = (0.5 / 0.16 + w @ series[: origin + 1]) / (1 / 0.16 + w.sum())
            expected.append(norm.logpdf(series[origin + 1], mode))
        assert_allclose(choice.scores[bandwidth], expected, atol=0.02)
    assert str(choice.scores.index[0]) == "1982Q1"
    assert choice.table["shortfall"][choice.bandwidth] == 0


def _chosen(period, seed):
    rho = 0.8 * np.sin(2 * np.pi * np.arange(300) / period) if period else np.full(300, 0.5)
    data = autoregression(rho, np.random.default_rng(seed))
    return dk.choose_bandwidth(model_from(AUTOREGRESSION), data, **QUIET).bandwidth


def test_fast_drift_gets_a_narrow_bandwidth():
    assert _chosen(100, 0) < 20 < _chosen(0, 0)


@pytest.mark.slow
def test_bandwidths_over_many_samples():
    chosen = np.array(
        [[_chosen(period, seed) for period in (100, 300, 1200, 0)] for seed in range(40)]
    )
    medians = np.median(chosen, axis=0)
    print(
        "median bandwidths", medians, "fastest below slowest", np.mean(chosen[:, 0] < chosen[:, 2])
    )
    assert (np.diff(medians) > 0).all()


@pytest.mark.slow
@pytest.mark.parametrize(("drift", "samples"), [(0.0, 300), (0.2, 60)])
def test_rejection_rates(drift, samples):
    model = model_from(SUPPLY_AND_DEMAND)
    paths = quarterly(rho=0.7 + drift * np.linspace(-2, 1.2, 200))
    tables = [
        _constancy(model, model.simulate(parameters=paths, seed=s), 39, s + 1000)
        for s in range(samples)
    ]
    plain = np.mean([table["p_value"] <= 0.05 for table in tables], axis=0)
    adjusted = np.array([table["p_adjusted"] <= 0.05 for table in tables])
    print(
        f"drift {drift}: plain {plain}, adjusted {adjusted.mean(0)}, any {adjusted.any(1).mean()}"
    )
    if drift:
        assert plain[0] > 0.6 and adjusted[:, 1:].any(axis=1).mean() < 0.15
    else:
        margin = 3 * np.sqrt(0.05 * 0.95 / samples)
        assert np.abs(np.r_[plain, adjusted.any(axis=1).mean()] - 0.05).max() < margin


@pytest.mark.slow
def test_rejection_rate_in_the_new_keynesian_model():
    model = dk.load_model("new_keynesian")
    tables = [_constancy(model, model.simulate(160, seed=s), 19, s + 1000) for s in range(60)]
    plain = np.mean([table["p_value"] <= 0.05 for table in tables])
    any_false = np.mean([table["p_adjusted"].min() <= 0.05 for table in tables])
    print(f"plain {plain}, any after adjustment {any_false}")
    assert abs(plain - 0.05) < 0.03 and any_false < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 60)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda fit: fit.change("1980Q1", "1980Q1"), "two different dates"),
        (lambda fit: fit.change("1980Q1", "1989Q4"), "the nearest date is 1990Q1"),
        (lambda fit: fit.change("1980Q1", "1990Q1", "response"), "no quantity"),
        (lambda fit: fit.change("1980Q1", "1990Q1", "irf", shock="eta_r"), "Did you mean 'shocks'"),
        (lambda fit: fit.counterfactual("r_p", "1980Q1"), "Did you mean 'r_pi'"),
        (lambda fit: fit.constancy_test(5), "at least 19"),
        (lambda fit: dk.choose_bandwidth(fit.model, fit.data, candidates=[5]), "two or more"),
    ],
)
def test_mistakes(small_fit, call, words):
    with pytest.raises(dk.DsgekitError, match=words):
        call(small_fit)


def test_the_null_can_keep_the_drifting_sizes_of_the_shocks():
    model = model_from(SUPPLY_AND_DEMAND)
    data = model.simulate(parameters=quarterly(sd_e=np.repeat([3.0, 0.5], 100)), seed=1)
    fit = estimate(model, data, dates="1980Q1", sampler="mode")
    sizes = fit._estimates.null_model(True, np.random.default_rng(0))._ratios[0, :, 0]
    assert sizes[40] / sizes[160] == pytest.approx(6, rel=0.3)
    assert list(fit.constancy_test(19, drifting_shocks=True, **QUIET).index) == ["rho", "slope"]
