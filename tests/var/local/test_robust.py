"""Robust bands of local VARs, by their coverage of a known truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dsgekit import var
from dsgekit.errors import OptionError
from dsgekit.var.draws import is_stable
from tests.support import estimate, open_run, quarterly

T = np.arange(201)
LOOSE = var.Minnesota(shrinkage=10.0)
WAVE = np.sin(2 * np.pi * T / 100)


def _sample(rng, rho=0.5 + 0 * T, sd=1 + 0 * T, freedom=None):
    e = rng.standard_t(freedom, 201) * np.sqrt(1 - 2 / freedom) if freedom else rng.normal(size=201)
    y = sd * e
    for t in T[1:]:
        y[t] += rho[t] * y[t - 1]
    return quarterly(y=y)


def _coverage(samples, name, truth, **design):
    """Of 90% bands at two dates that share next to no data, by kind of bands."""
    rng, held = np.random.default_rng(0), {"posterior": [], "robust": []}
    for _ in range(samples):
        data = _sample(rng, **design)
        for bands, own in held.items():
            options = {"dates": list(data.index[[75, 125]]), "draws": 100, "bands": bands}
            fit = estimate(var.Local(1, prior=LOOSE), data, **options)
            band = fit.summary([0.05, 0.95]).xs(name, level="parameter")
            own += list((band["q05"] < truth[[75, 125]]) & (truth[[75, 125]] < band["q95"]))
    return [np.mean(own) for own in held.values()]


@pytest.mark.parametrize("samples", [60, pytest.param(600, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("name", "truth", "design"),
    [
        ("var(y)", np.exp(0.8 * WAVE), {"sd": np.exp(0.4 * WAVE)}),
        ("var(y)", 1 + 0 * T, {"freedom": 5}),
    ],
    ids=["fast drift", "fat tails"],
)
@pytest.mark.filterwarnings("ignore:The shocks at .* are extreme")
def test_they_cover_where_the_posteriors_do_not(samples, name, truth, design):
    plain, robust = _coverage(samples, name, truth, **design)
    error = 3 * np.sqrt(0.09 / (2 * samples))
    assert plain < 0.75 + error and robust > plain + 0.08
    assert 0.85 - error < robust < 0.95 + error


def test_coefficients_are_those_of_the_twiced_kernel(tmp_path):
    y = ((T - 100) / 20) ** 2 + np.random.default_rng(0).normal(size=201)
    data, options = quarterly(y=y), {"bandwidth": 8, "bands": "robust", "draws": 5000}
    estimate(
        var.Local(0, prior=LOOSE), data, dates=data.index[100], out=tmp_path / "run", **options
    )
    fit, whole = open_run(tmp_path / "run"), estimate(var.Local(0, prior=LOOSE), data, **options)
    one, two = (np.exp(-0.5 * (T - 100) ** 2 / variance) for variance in (64, 128))
    row = fit.summary().iloc[0]
    assert len(fit.dates) == 1
    assert abs(row["mean"] - (2 * one / one.sum() - two / two.sum()) @ y) < 4.5 * row["mcse_mean"]
    assert whole.summary(dates=fit.dates).equals(fit.summary())


@pytest.mark.filterwarnings("ignore:The shocks at .* are extreme")
def test_they_reach_responses_and_changes():
    data = _sample(np.random.default_rng(1), freedom=3)
    plain, robust = (estimate(var.Local(1), data, bands=b) for b in ("posterior", "robust"))
    assert "shocks of y have fat tails" in repr(plain) and "fat tails" not in repr(robust)
    draws = robust.posterior["covariance"].isel(date=99).to_numpy().ravel()
    impact = robust.irf(1, dates=robust.dates[99], quantiles=[0.05, 0.95], draws=2000)
    assert_allclose(impact.to_numpy().ravel(), np.quantile(np.sqrt(draws), [0.05, 0.5, 0.95]))
    old, new = (fit.change("1990Q1", "2020Q1").loc["var(y)"] for fit in (plain, robust))
    assert new["q95"] - new["q05"] > 1.5 * (old["q95"] - old["q05"])


def test_stable_draws_stay_stable():
    data = _sample(np.random.default_rng(2), rho=0.9 + 0.09 * WAVE)
    fit = estimate(var.Local(1, stable=True), data, bands="robust", dates="::40")
    assert is_stable(fit.posterior["coefficients"].to_numpy().reshape(-1, 1, 2), 1).all()


def test_what_does_not_drift_stays_as_it_is():
    data, model = (
        _sample(np.random.default_rng(3), rho=0.5 + 0.3 * WAVE),
        var.Local(1, drifting_covariance=False),
    )
    options = {"draws": 200, "chains": 2, "warmup": 50}
    plain, robust = (estimate(model, data, bands=b, **options) for b in ("posterior", "robust"))
    assert_allclose(robust.posterior["covariance"], plain.posterior["covariance"])
    ratios = (robust.sd / plain.sd).iloc[30:-30, 0]
    assert 1.15 < ratios.median() < 1.4


def test_other_vars_and_remedies_are_refused():
    data = _sample(np.random.default_rng(0))
    for model, option in [
        (var.Primiceri(1), {"bands": "robust"}),
        (var.Local(1, prior={":1999Q4": LOOSE, "2000Q1:": var.Minnesota()}), {"bands": "robust"}),
        (var.Local(1), {"memory": 4}),
        (var.Local(1), {"centre": "sample"}),
    ]:
        with pytest.raises(OptionError, match=next(iter(option))):
            estimate(model, data, **option)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The shocks at .* are extreme")
def test_fat_tails_do_not_pass_for_change():
    rng, called = np.random.default_rng(0), {"posterior": [], "robust": []}
    for _ in range(300):
        data = _sample(rng, freedom=5)
        for bands, own in called.items():
            fit = estimate(
                var.Local(1, prior=LOOSE), data, dates=list(data.index[[50, 150]]), bands=bands
            )
            test = fit.constancy_test(39, workers=1, progress=False)["p_value"]["var(y)"]
            own.append(
                [
                    fit.change(*fit.dates).loc["var(y)", ["increase", "decrease"]].max() > 0.95,
                    test <= 0.1,
                ]
            )
    plain, robust = (np.mean(own, axis=0) for own in called.values())
    print(plain, robust)
    assert (plain > 0.2).all() and (robust < 0.1 + 3 * np.sqrt(0.09 / 300)).all()
