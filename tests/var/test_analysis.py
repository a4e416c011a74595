"""What a VAR's draws imply, against statsmodels and against the definitions."""

import math

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.linalg import solve_discrete_lyapunov
from statsmodels.tsa.vector_ar.var_model import VARProcess

import dsgekit as dk
from dsgekit.var import Local
from dsgekit.var.draws import companion
from tests.support import estimate
from tests.var.support import pooled, simulate

US = dk.load_data("us_monetary").dropna().loc["1960Q1":"2000Q4"].set_axis(["p", "u", "r"], axis=1)
SIGNS = {"policy": {"r": "+", "p": "-"}, "demand": {"p": "+", "r": "+", "u": "-"}}
DRAWS = {"quantiles": "draws", "dates": "1980Q1"}


@pytest.fixture(scope="module")
def fit():
    return estimate(Local(stable=True), US, draws=10)


@pytest.fixture(scope="module")
def processes(fit):
    """In the order in which the fit's methods take the draws."""
    own, order = fit.posterior.sel(date="1980Q1"), fit._estimates._order
    return [
        VARProcess(
            b[:, :6].reshape(3, 2, 3).swapaxes(0, 1),
            b[:, 6:],
            s,
            _params_info={"k_exog_user": 0, "k_trend": 1},
        )
        for b, s in zip(
            pooled(own["coefficients"])[order], pooled(own["covariance"])[order], strict=True
        )
    ]


def _by_draw(array):
    return array.squeeze("date").transpose("draw", ...).to_numpy()


def test_responses_and_shares(fit, processes):
    expected = np.array([process.orth_ma_rep(5).T for process in processes])
    assert_allclose(_by_draw(fit.irf(6, **DRAWS)), expected, atol=1e-12)
    unit = expected / np.diagonal(expected[..., 0], axis1=1, axis2=2)[..., None, None]
    assert_allclose(_by_draw(fit.irf(6, "unit", **DRAWS)), unit, atol=1e-12)
    squares = (expected**2).sum(axis=-1)
    assert_allclose(
        _by_draw(fit.fevd(6, **DRAWS))[..., 0], 100 * squares / squares.sum(1, keepdims=True)
    )


def test_moments(fit, processes):
    assert_allclose(_by_draw(fit.local_mean(**DRAWS)), [process.mean() for process in processes])
    errors = np.array([process.mse(4) for process in processes])
    sizes = np.sqrt(np.diagonal(errors, axis1=2, axis2=3))
    assert_allclose(_by_draw(fit.volatility(**DRAWS)), sizes[:, 0])
    assert_allclose(
        _by_draw(fit.correlation(**DRAWS)), errors[:, 0] / sizes[:, 0, None] / sizes[:, 0, :, None]
    )
    total = np.array(
        [
            solve_discrete_lyapunov(
                companion(np.hstack(p.coefs)[None], 2)[0], np.pad(p.sigma_u, (0, 3))
            ).diagonal()[:3]
            for p in processes
        ]
    )
    assert_allclose(_by_draw(fit.volatility(math.inf, **DRAWS)) ** 2, total, rtol=1e-7)
    assert_allclose(
        _by_draw(fit.persistence(4, **DRAWS))[..., 0], 1 - sizes[:, 3] ** 2 / total, rtol=1e-7
    )
    rule = np.array([process.coefs[:, 2] for process in processes])
    assert_allclose(
        _by_draw(fit.activism("r", "p", lags=1, **DRAWS)), rule[:, 0, 0] / (1 - rule[:, 0, 2])
    )
    assert_allclose(
        _by_draw(fit.activism("r", "p", **DRAWS)), rule.sum(1)[:, 0] / (1 - rule.sum(1)[:, 2])
    )


@pytest.mark.parametrize(
    "options", [{"order": ["r", "p", "u"]}, {"scheme": "long_run"}, {"signs": SIGNS}]
)
def test_every_identification_factors_the_covariance(fit, processes, options):
    identified = fit.identify(**options)
    impact = _by_draw(identified.irf(1, **DRAWS))[..., 0]
    assert_allclose(impact.mT @ impact, [process.sigma_u for process in processes], atol=1e-12)
    parts = identified.historical_decomposition(draws=8)
    assert_allclose(parts.sum("shock"), US[2:], atol=1e-8)


def test_zero_restrictions(fit, processes):
    impact = _by_draw(
        fit.identify(order=["r", "p", "u"]).irf(1, variables=["r", "p", "u"], **DRAWS)
    )
    assert_allclose(np.tril(impact[..., 0], -1), 0, atol=1e-12)
    impact = _by_draw(fit.identify("long_run").irf(1, **DRAWS))[..., 0].mT
    effects = np.array([process.long_run_effects() for process in processes]) @ impact
    assert_allclose(np.triu(effects, 1), 0, atol=1e-7)
    assert (np.diagonal(effects, axis1=1, axis2=2) > 0).all()


def test_signs_hold_over_their_periods(fit):
    responses = fit.identify(signs={"policy": SIGNS["policy"]}, periods=4).irf(4, "unit", **DRAWS)
    policy = responses.sel(shock="policy").squeeze()
    assert (policy.sel(variable="r") > 0).all() and (policy.sel(variable="p") < 0).all()
    assert_allclose(policy.sel(variable="r", horizon=0), 1)
    assert responses["shock"].to_numpy().tolist() == ["policy", "(other 1)", "(other 2)"]


def test_rotations_are_uniform_within_the_restrictions():
    data = simulate(60, np.random.default_rng(0))
    fit = estimate(Local(1), data, kernel=None, draws=500)
    base = _by_draw(fit.irf(1, quantiles="draws", draws=2000))[..., 0].mT
    own = fit.identify(signs={"s": {"a": "+", "b": "+"}}).irf(
        1, shocks="s", quantiles="draws", draws=2000
    )
    cosine, sine = np.linalg.solve(base, _by_draw(own)[:, 0])[..., 0].T
    lowest = -np.arctan2(base[:, 1, 0], base[:, 1, 1])
    assert (
        stats.kstest((np.arctan2(sine, cosine) - lowest) / (np.pi / 2 - lowest), "uniform").pvalue
        > 1e-3
    )


def test_one_step_forecasts_are_student_t():
    fit = estimate(Local(), US, dates="2000Q4")
    posterior, x = fit._estimates._posterior(fit.dates[0]), np.r_[US.iloc[-1], US.iloc[-2], 1]
    draws = fit.forecast(1, quantiles="draws", draws=8000).squeeze().to_numpy()
    free, scale = posterior.dof - 2, posterior.root @ posterior.root.T
    law = stats.multivariate_t(
        x @ posterior.mean, scale * (1 + np.sum((x @ posterior.spread) ** 2)) / free, free
    )
    assert posterior.log_predictive(x, draws[:, 0]) == pytest.approx(law.logpdf(draws[:, 0]))
    for own, mean, size in zip(draws, law.loc, np.sqrt(law.shape.diagonal()), strict=True):
        assert stats.kstest(own, stats.t(free, mean, size).cdf).pvalue > 1e-3


def test_mean_forecasts_iterate_each_draw(fit):
    own = pooled(fit.posterior["coefficients"].isel(date=-1))
    paths = [np.tile(row, (40, 1)) for row in US.to_numpy()[-2:]]
    for _ in range(4):
        paths.append((own @ np.c_[paths[-1], paths[-2], np.ones(40)][..., None])[..., 0])
    assert_allclose(fit.forecast(4, quantiles=None, draws=40), np.mean(paths[2:], axis=1))


def test_a_ragged_edge_is_a_condition():
    ragged = US.copy()
    ragged.iloc[-1, :2] = np.nan
    short, edged = (
        estimate(Local(), frame, dates="2000Q3", draws=10) for frame in (US[:-1], ragged)
    )
    expected = short.forecast(4, conditions={"r": [US["r"].iloc[-1], None, 5]}, quantiles=None)[1:]
    assert_allclose(edged.forecast(3, conditions={"r": [None, 5]}, quantiles=None), expected)
    assert edged.forecast(3).attrs["origin"] == "2000Q4"


def test_exogenous_series_need_their_future():
    fit = estimate(Local(exogenous="r"), US, kernel=None, draws=10)
    with pytest.raises(dk.DsgekitError, match="needs the exogenous series 'r' at 2001Q2"):
        fit.forecast(2, exogenous={"r": [1]})
    low, high = (fit.forecast(1, exogenous={"r": [r]}, quantiles=None, draws=40) for r in (1, 3))
    assert_allclose(
        (high - low).squeeze(), 2 * pooled(fit.posterior["coefficients"])[:, 0, :, -1].mean(0)
    )
    assert_allclose(fit.historical_decomposition().sum("shock"), US[["p", "u"]][2:])


@pytest.mark.filterwarnings("ignore:Chains are too short")
@pytest.mark.parametrize("model", [Local(), Local([1, 3]), Local(drifting_mean=False)])
@pytest.mark.filterwarnings("ignore:The shocks at .* are extreme")
def test_an_earlier_origin_sees_nothing_later(model):
    altered = US.copy()
    altered.loc["1990Q1":] *= 3
    forecasts = [
        estimate(model, frame, draws=60, chains=2).forecast(
            origin="1989Q4", draws=20, workers=1, progress=False
        )
        for frame in (US, altered, US.loc[:"1989Q4"])
    ]
    assert forecasts[0].equals(forecasts[1]) and forecasts[0].equals(forecasts[2])


def test_smoothed_shocks_are_the_orthogonal_residuals(fit):
    own = fit.posterior.sel(date="1980Q1")
    x = np.r_[US.loc["1979Q4"], US.loc["1979Q3"], 1]
    errors = US.loc["1980Q1"].to_numpy() - pooled(own["coefficients"]) @ x
    root = np.linalg.cholesky(pooled(own["covariance"]))
    expected = np.linalg.solve(root, errors[..., None])[..., 0] * np.diagonal(
        root, axis1=1, axis2=2
    )
    assert_allclose(fit.smooth(quantiles=None)["shocks"].sel(date="1980Q1"), expected.mean(axis=0))


def test_change_and_counterfactual(fit):
    assert fit.change("1980Q1", "1995Q1", "volatility").loc["r", "decrease"] > 0.99
    assert fit.change("1980Q1", "1995Q1", "activism", rate="r", inflation="p").shape == (1, 8)
    calm = fit.counterfactual("covariance", "1995Q1").volatility(dates="1980Q1")
    assert_allclose(calm.squeeze(), fit.volatility(dates="1995Q1").squeeze())


def test_the_constancy_test_finds_a_drifting_slope():
    slopes = np.linspace(-0.5, 0.8, 200)[:, None, None] * np.diag([1, 0])
    fit = estimate(Local(1), simulate(200, np.random.default_rng(0), slopes), dates="1960Q1")
    table = fit.constancy_test(39, workers=1, progress=False)
    assert table["ratio"].idxmax() == "a: a(-1)" and table["p_adjusted"].min() <= 0.05


@pytest.mark.slow
def test_the_constancy_tests_size():
    tables = [
        estimate(
            Local(1), simulate(200, np.random.default_rng(seed)), dates="1960Q1"
        ).constancy_test(19, seed=seed, workers=1, progress=False)
        for seed in range(300)
    ]
    plain = pd.concat(tables)["p_value"].le(0.05).mean()
    any_false = np.mean([table["p_adjusted"].min() <= 0.05 for table in tables])
    print(f"plain {plain}, any after adjustment {any_false}")
    assert abs(plain - 0.05) < 0.02 and abs(any_false - 0.05) < 0.04


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"order": ["r", "p"]}, "lacks u"),
        ({"scheme": "longrun"}, "Did you mean 'long_run'"),
        ({"signs": {"s": {"r": "up"}}}, "must be '\\+' or '-'"),
        ({"signs": {"s": {"x": "+"}}}, "no variable 'x'"),
        ({"scheme": "long_run", "signs": SIGNS}, "Give signs and periods"),
    ],
)
def test_mistaken_identification(fit, options, words):
    with pytest.raises(dk.DsgekitError, match=words):
        fit.identify(**options)


def test_signs_that_cannot_hold():
    fit = estimate(Local(1), simulate(400, np.random.default_rng(0)), kernel=None, draws=4)
    opposed = {"a": "+", "b": "-"}
    with pytest.raises(dk.DsgekitError, match="no draw admits these shocks"):
        fit.identify(signs={"one": opposed, "two": opposed}).irf()


def test_draws_without_shocks_spoil_neither_history_nor_forecast():
    fit = estimate(Local(), US, draws=25)
    long_run = fit.identify("long_run")
    with pytest.warns(dk.DsgekitWarning, match="of the draws were left out"):
        assert_allclose(
            long_run.historical_decomposition().sum("shock", skipna=False), US[2:], atol=1e-7
        )
    assert long_run.forecast(variables=US.columns).equals(fit.forecast())


def test_a_given_bandwidth_is_kept_at_an_earlier_origin():
    fit = estimate(Local(), US[:146], bandwidth=12, dates="1970Q1")
    assert fit._as_of("1980Q1", 1, False).settings["bandwidth"] == 12


def test_a_dummy_that_begins_after_the_origin():
    fit = estimate(
        Local(exogenous="after"), US.assign(after=1.0 * (US.index.year > 1990)), kernel=None
    )
    with pytest.warns(dk.DsgekitWarning, match="'after' is zero from 1960Q1 to 1980Q1"):
        result = fit.forecast(1, origin="1980Q1", exogenous={"after": [0]}, quantiles=None)
    plain = estimate(Local(), US.loc[:"1980Q1"], kernel=None).forecast(1, quantiles=None)
    assert_allclose(result, plain, rtol=0.01)


@pytest.mark.slow
def test_constant_slopes_under_drifting_variances():
    sizes = np.where(np.arange(160)[:, None] < 80, [4, 1], [1, 4])
    rejected = []
    for seed in range(200):
        data = simulate(
            160, np.random.default_rng(seed), 0.5 * np.eye(2), sizes[..., None] ** 2 * np.eye(2)
        )
        fit = estimate(Local(1), data, dates="1960Q1", seed=seed)
        tables = (
            fit.constancy_test(19, drifting_shocks=own, workers=1, progress=False)
            for own in (False, True)
        )
        rejected.append([table["p_adjusted"][:6].min() <= 0.05 for table in tables])
    print("some slope is rejected, without and with drifting_shocks:", np.mean(rejected, axis=0))
    assert np.mean(rejected, axis=0)[1] < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 200)
