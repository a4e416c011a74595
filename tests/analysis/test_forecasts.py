import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dsgekit as dk
from tests.random_systems import random_case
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

COUNT = 4000


def _assert_normal(draws, mean, variance):
    scores = (draws.to_numpy() - np.asarray(mean)[..., None]) / np.sqrt(variance)[..., None]
    assert np.abs(scores.mean(axis=-1)).max() < 4.5 / np.sqrt(COUNT)
    assert np.abs(scores.var(axis=-1) - 1).max() < 4.5 * np.sqrt(2 / COUNT)


@pytest.mark.parametrize("seed", range(3))
def test_moments_agree_with_statsmodels_after_a_ragged_edge(seed):
    model, data, peer = random_case(np.random.default_rng(seed), True)
    expected = peer.filter().predict(80, 84)
    assert_allclose(
        model.forecast(data, periods=4, quantiles=None).T, expected.forecasts, atol=1e-8
    )
    draws = model.forecast(data, periods=4, quantiles="draws", draws=COUNT, seed=1)
    _assert_normal(draws, expected.forecasts.T, np.diagonal(expected.forecasts_error_cov))


def test_parameter_uncertainty_counts():
    """With three observations, the posterior of the mean adds a tenth to the variance."""
    series = np.array([2.0, 1.0, 3.0])
    fit = estimate(model_from(LOCATION), quarterly(y=series), dates="1980Q3", draws=4000, ess=4000)
    weights = normal_weights(3, 2)
    precision = 0.4**-2 + weights.sum()
    mean = (0.5 / 0.4**2 + weights @ series) / precision
    draws = fit.forecast(2, quantiles="draws", draws=16000).squeeze().to_numpy()
    assert_allclose(draws.mean(axis=1), mean, atol=0.04)
    assert_allclose(np.cov(draws), np.eye(2) + 1 / precision, atol=0.045)


def test_conditioning_is_smoothing_with_the_conditions_as_data():
    model = model_from(SUPPLY_AND_DEMAND)
    data = model.simulate(30, seed=1)[["y", "z"]]
    data.iloc[-1, 0] = np.nan
    future = pd.period_range(data.index[-1] + 1, periods=4)
    path = pd.DataFrame({"z": [2.0, np.nan, -1.0, np.nan]}, future)
    options = {"variables": ["x", "y", "z"], "quantiles": None}
    longer = pd.concat([data, path])
    expected = model.smooth(longer, **options)["states"][-4:]
    assert_allclose(
        model.forecast(data, periods=4, conditions=path, **options), expected, atol=1e-10
    )
    options |= {"quantiles": "draws", "draws": COUNT, "seed": 1}
    draws = model.forecast(data, periods=4, conditions={"z": [2, None, -1]}, **options)
    assert_allclose(draws.sel(variable="z")[[0, 2]].T, np.tile([2, -1], (COUNT, 1)), atol=1e-10)
    spread = model.smooth(longer, **options)["states"][-4:, :2].std("draw")
    assert_allclose(draws[:, :2].std("draw"), spread, rtol=0.07)


def test_chosen_shocks_alone_meet_the_conditions():
    model = model_from(SUPPLY_AND_DEMAND)
    data = model.simulate(30, seed=1)
    free = model.forecast(data, quantiles="draws", draws=50, seed=1)
    bound = model.forecast(
        data, conditions={"z": [3] * 8}, using="u", quantiles="draws", draws=50, seed=1
    )
    assert_allclose(bound.sel(variable="z"), 3)
    assert_allclose(bound.sel(variable="y"), free.sel(variable="y"), atol=1e-12)


def test_a_policy_rate_path_is_met_at_every_draw(smets_wouters, us_data):
    path = {"2013Q1": 0.1, "2013Q2": 0.1, "2014Q4": 0.5}
    for using in (None, "eta_r"):
        result = smets_wouters.forecast(us_data, conditions={"r_obs": path}, using=using, draws=40)
        rate = result.sel(variable="r_obs").to_pandas()
        assert_allclose(rate.iloc[[0, 1, 7]].T, np.tile([0.1, 0.1, 0.5], (5, 1)), atol=1e-9)
        assert rate.iloc[3, -1] - rate.iloc[3, 0] > 0.1


def test_trends_and_removed_means_go_on():
    text = AUTOREGRESSION + "observation_trends; y (0.1); end;"
    series = autoregression(np.full(20, 0.5), np.random.default_rng(0))["y"].to_numpy()
    ahead = 0.5 ** np.arange(1, 4)
    trending = model_from(text).forecast(quarterly(y=series), periods=3, quantiles=None).squeeze()
    assert_allclose(trending, 0.1 * np.arange(21, 24) + ahead * (series[-1] - 2))
    centred = model_from(AUTOREGRESSION + "estimation(prefilter=1);")
    result = centred.forecast(quarterly(y=series + 7), periods=3, quantiles=None).squeeze()
    assert_allclose(result, series.mean() + 7 + ahead * (series[-1] - series.mean()))


@pytest.mark.parametrize(
    "options", [{}, {"kernel": None}, {"hold": ["sd_e"]}, {"bandwidth": "auto"}]
)
def test_an_earlier_origin_sees_nothing_later(options):
    data = autoregression(np.full(40, 0.5), np.random.default_rng(0))
    altered = data.copy()
    altered.loc["1987Q1":] = 3 * altered.loc["1987Q1":] + 1
    model, options = model_from(AUTOREGRESSION), options | {"sampler": "mode", "prefilter": True}
    forecasts = [
        estimate(model, frame, **options).forecast(
            origin="1986Q4", workers=1, progress=False, draws=50
        )
        for frame in (data, altered, data.loc[:"1986Q4"])
    ]
    assert str(forecasts[0]["date"][0].item()) == "1987Q1"
    assert forecasts[0].equals(forecasts[1])
    assert_allclose(forecasts[0], forecasts[2], atol=5e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"conditions": {"w": [1]}}, "no variable 'w'"),
        ({"conditions": {"z": [1] * 9}}, "must lie within the forecast, 2007Q3 to 2009Q2"),
        ({"conditions": {"z": {"2007Q2": 1}}}, "must lie within"),
        ({"conditions": {"z": ["high"]}}, "list of numbers"),
        ({"conditions": {"z": pd.Series([1.0], [2008])}}, "list of numbers"),
        ({"conditions": [1, 2]}, "paths by name"),
        ({"conditions": {"y": [1]}, "using": "u"}, "cannot meet the condition on 'y' at horizon 1"),
        ({"using": "u"}, "give conditions"),
        ({"periods": 0}, "periods must be"),
    ],
)
def test_mistakes(options, words):
    model = model_from(SUPPLY_AND_DEMAND)
    with pytest.raises(dk.DsgekitError, match=words):
        model.forecast(model.simulate(30, seed=1), draws=5, **options)


def test_a_loglinear_model_speaks_in_the_datas_units():
    model = model_from("""
        var y; varexo e; varobs y;
        model; log(y/100) = 0.5*log(y(-1)/100) + e; end; steady_state_model; y = 100; end;
        shocks; var e; stderr 0.3; end; estimation(loglinear);""")
    data = model.simulate(12, seed=1)
    assert_allclose(model.smooth(data, draws=1)["states"], data)
    assert_allclose(model.historical_decomposition(data).sum("shock"), np.log(data))
    paths = model.forecast(
        data, periods=2, conditions={"y": [121]}, quantiles=None, draws=4000, seed=1
    )
    assert_allclose(paths.squeeze(), [121, 110 * np.exp(0.045)], rtol=0.02)


def test_a_wide_start_is_not_passed_over_in_silence():
    data = autoregression(np.full(20, 0.5), np.random.default_rng(0))
    with pytest.warns(dk.DsgekitWarning, match="not from the wide one"):
        model_from(AUTOREGRESSION + "estimation(lik_init=2);").forecast(
            data, variables=data.columns
        )
