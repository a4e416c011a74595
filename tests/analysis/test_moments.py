"""Theoretical moments, and simulation."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.arima_process import arma_acf, arma_acovf

import dsgekit as dk
from tests.support import (
    AUTOREGRESSION,
    SUPPLY_AND_DEMAND,
    autoregression,
    estimate,
    model_from,
    quarterly,
    reference,
)

SECOND_ORDER = """
var y; varexo e; parameters mu rho; mu = 0; rho = 0.5;
model(linear); y = mu + rho*(y(-1) - mu) + 0.2*(y(-2) - mu) + e + 0.4*e(-1); end;
shocks; var e; stderr 2; end;
"""


def test_smets_wouters_variances_are_dynares(smets_wouters):
    expected = reference("smets_wouters")["unconditional_variance"]
    ours = smets_wouters.solve().moments(variables=list(expected))["variance"]
    assert_allclose(ours, list(expected.values()), rtol=1e-9)


def test_an_arma_process():
    moments = model_from(SECOND_ORDER).solve({"mu": 3}).moments(5).squeeze()
    polynomials = [1, -0.5, -0.2], [1, 0.4]
    assert moments["mean"] == pytest.approx(3)
    assert moments["variance"] == pytest.approx(arma_acovf(*polynomials, 1, 4.0)[0])
    assert_allclose(moments["autocorrelation"], arma_acf(*polynomials, 6)[1:])


def test_a_unit_root_leaves_its_difference_a_variance():
    model = model_from("""
        var level growth; varexo e;
        model(linear); growth = 0.6*growth(-1) + e; level = level(-1) + growth; end;
        shocks; var e = 1; end;""")
    assert_allclose(model.solve().moments()["variance"], [np.nan, 1 / 0.64])


def test_a_long_simulation_has_the_moments():
    model = model_from(SUPPLY_AND_DEMAND)
    paths, moments = model.simulate(30000, start="1000Q1", seed=1), model.solve().moments()
    expected = moments["correlation"] * moments["sd"] * moments["sd"].rename(variable="other")
    assert_allclose(paths.cov(), expected + np.diag([0, 0.04, 0]), rtol=0.04)
    assert model.simulate(5, seed=1).equals(model.simulate(5, seed=1))


def test_the_first_date_is_stationary():
    model = model_from(AUTOREGRESSION)
    first = [model.simulate(1, {"rho": 0.9}, seed=seed).iat[0, 0] for seed in range(300)]
    assert np.var(first) == pytest.approx(1 / 0.19, rel=0.3)


def test_paths_of_parameters_follow_the_equations():
    rng = np.random.default_rng(0)
    paths = quarterly(mu=rng.normal(size=12), rho=rng.uniform(0, 0.7, 12))
    shocks = quarterly(e=rng.normal(size=12))
    y, before = [paths["mu"].iloc[0]] * 2, 0.0
    for mu, rho, e in zip(paths["mu"], paths["rho"], shocks["e"], strict=True):
        y.append(mu + rho * (y[-1] - mu) + 0.2 * (y[-2] - mu) + e + 0.4 * before)
        before = e
    result = model_from(SECOND_ORDER).simulate(parameters=paths, shocks=shocks)
    assert result.index.equals(paths.index)
    assert_allclose(result["y"], y[2:])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "how many periods"),
        ({"parameters": quarterly(rho=[0.5, 1.5])}, "With the parameters of 1980Q2"),
        ({"parameters": quarterly(rho=[0.5, np.nan])}, "1980Q2: The parameter 'rho' must be"),
        ({"periods": 3, "parameters": quarterly(rho=[0.5, 0.5])}, "one row for each of the 3"),
        ({"parameters": quarterly(rho=[0.5] * 4)[::2]}, "one row for each"),
        ({"shocks": pd.DataFrame({"u": [1.0]})}, "no shock 'u'"),
        ({"shocks": quarterly(e=[1, "x"])}, "'e' is not a number at 1980Q2"),
        ({"periods": 2, "start": "soon"}, "not a date"),
    ],
)
def test_mistakes(options, words):
    with pytest.raises(dk.DsgekitError, match=words):
        model_from(AUTOREGRESSION).simulate(**options)


def test_a_fits_moments_follow_its_draws():
    data = autoregression(np.full(30, 0.6), np.random.default_rng(0))
    fit = estimate(model_from(AUTOREGRESSION), data, dates=["1981Q1", "1985Q1"], draws=20)
    rho, size = (fit.posterior[n].to_numpy().reshape(2, -1) for n in ("rho", "sd_e"))
    draws = {"quantiles": "draws"}
    assert_allclose(fit.volatility(**draws).squeeze(), size)
    assert_allclose(fit.volatility(2, **draws).squeeze(), size * np.sqrt(1 + rho**2))
    assert_allclose(fit.volatility(math.inf, **draws).squeeze(), size / np.sqrt(1 - rho**2))
    assert_allclose(fit.persistence(3, **draws).squeeze(), rho**6, atol=1e-12)
    moments = fit.moments(2).sel(quantile=0.5).squeeze()
    assert_allclose(moments["autocorrelation"].sel(lag=2), np.median(rho**2, axis=1))
    assert_allclose(moments["variance"], np.median(size**2 / (1 - rho**2), axis=1))
