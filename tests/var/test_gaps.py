"""Gaps, ragged ends and exogenous series in VARs."""

import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.statespace.varmax import VARMAX

import dsgekit as dk
from dsgekit import var
from dsgekit.errors import DataError
from dsgekit.var.design import make_design
from dsgekit.var.gaps import Gaps, RowParameters
from tests.support import estimate, open_run, quarterly
from tests.var.test_outliers import KINDS, ROOT, SLOPES, simulate

CASES = Path(__file__).parent / "cases"
WHOLE = simulate(np.random.default_rng(0).normal(size=(120, 2)))


def _with_gaps():
    """In the training sample, inside, for all series at once, and among a forecast's lags."""
    data = WHOLE.copy()
    data.iloc[[10, 60, 61, 90], 0] = data.iloc[[30, 61, 118], 1] = np.nan
    return data


def test_missing_values_have_the_law_that_statsmodels_smooths():
    data, second = _with_gaps(), np.array([[0.1, -0.2], [0.0, 0.15]])
    design = make_design(var.Local(2), data)
    gaps, count = Gaps(design, design.missing), 4000
    own = np.hstack([SLOPES, second, [[0.3], [-0.1]]])
    parameters = RowParameters(
        *(np.broadcast_to(a, (count, len(gaps.rows), *a.shape)) for a in (own, ROOT))
    )
    theirs = VARMAX(data.to_numpy(), order=(2, 0)).smooth(
        np.r_[own[:, 4], own[:, :4].ravel(), ROOT[np.tril_indices(2)]]
    )
    means = theirs.smoothed_state[gaps.columns, gaps.periods]
    sds = np.sqrt(theirs.smoothed_state_cov[gaps.columns, gaps.columns, gaps.periods])
    assert_allclose(gaps.draw(design.values, parameters, None)[0], means, atol=1e-7)
    draws = gaps.draw(design.values, parameters, np.random.default_rng(1))
    assert_allclose(draws.std(axis=0), sds, rtol=4.5 / np.sqrt(2 * count))


def test_the_closed_form_is_least_squares_on_the_rows_that_are_left():
    data, model = _with_gaps(), var.Local(2, prior=var.Minnesota(1e6, looseness=1e6))
    with pytest.warns(
        dk.DsgekitWarning, match="'a', 'b' are missing at 1982Q3.*leaves out the 15 row"
    ):
        fit = estimate(model, data, kernel=None)
    rows = (
        pd.concat([data, data.shift(1), data.shift(2)], axis=1).assign(one=1.0).dropna().to_numpy()
    )
    assert len(rows) == 118 - 15
    assert_allclose(
        fit.mean.iloc[0, :10], np.linalg.lstsq(rows[:, 2:], rows[:, :2])[0].T.ravel(), atol=1e-7
    )


@pytest.mark.filterwarnings("ignore:Values of")
@pytest.mark.parametrize("kind", KINDS)
def test_every_var_takes_gaps_through_to_history_and_forecasts(kind, tmp_path):
    (model, options), data = KINDS[kind], _with_gaps()
    estimate(model, data, out=tmp_path / "run", **options)
    fit, whole = open_run(tmp_path / "run"), estimate(model, WHOLE, **options)
    names = ["a: a(-1)", "a: b(-1)", "b: a(-1)", "b: b(-1)"]
    assert (np.abs(fit.mean - whole.mean)[names].mean() < whole.sd[names].mean()).all()
    states = fit.smooth(quantiles="draws", draws=100)["states"][-80:]
    seen = data[-80:].notna().to_numpy()
    assert_allclose(
        states.to_numpy()[seen], np.repeat(data[-80:].to_numpy()[seen, None], 100, 1), atol=1e-8
    )
    errors = ((states.mean("draw") - WHOLE[-80:].to_numpy()) / states.std("draw")).to_numpy()[~seen]
    assert np.abs(errors).max() < 3.5 and (states.std("draw").to_numpy()[~seen] > 0.3).all()
    assert np.isfinite(fit.forecast(2, draws=50)).all()


def test_a_sampler_draws_from_the_posterior_given_the_observed_data_alone():
    y = simulate(np.random.default_rng(2).normal(size=(40, 2)))["a"].to_numpy().copy()
    y[[5, 6, 7, 15, 22, 23, 30]] = np.nan
    model = var.Constant(1, intercept=False, prior=var.Minnesota(0.5, own_lag=0), hyperprior=None)
    fit = estimate(model, quarterly(y=y), chains=2, warmup=100, draws=2500)
    seen, scale = np.flatnonzero(~np.isnan(y)), make_design(model, quarterly(y=y)).scales[0] ** 2
    rho, variance = np.linspace(-0.6, 1.3, 300)[:, None], np.geomspace(0.2, 6, 300)
    logs = -0.5 * (rho / 0.5) ** 2 - 1.5 * np.log(variance) - scale / (2 * variance)
    for before, now in itertools.pairwise(seen):
        own = variance * sum(rho ** (2 * k) for k in range(now - before))
        logs = (
            logs - 0.5 * np.log(own) - (y[now] - rho ** (now - before) * y[before]) ** 2 / (2 * own)
        )
    weights, table = np.exp(logs - logs.max()), fit.summary().droplevel("date")
    for name, values in {"y: y(-1)": rho, "var(y)": variance}.items():
        expected = (weights * values).sum() / weights.sum()
        assert abs(table["mean"][name] - expected) < 4.5 * table["mcse_mean"][name]


def test_chains_with_gaps_do_not_depend_on_the_workers():
    options = {"chains": 2, "warmup": 5, "draws": 8}
    fits = [
        estimate(var.Hybrid(1, student_t=True), _with_gaps(), workers=n, **options) for n in (1, 2)
    ]
    assert fits[0].posterior.equals(fits[1].posterior)


@pytest.mark.filterwarnings("ignore:.*(too short|Values of)")
def test_a_contest_goes_on_through_a_gap():
    entries = {
        name: dk.evaluate.Entry(
            KINDS[name][0], **KINDS[name][1] | ({"draws": 20} if KINDS[name][1] else {})
        )
        for name in ("closed form", "constant coefficients", "Constant")
    }
    data = WHOLE.copy()
    data.iloc[100, 0] = np.nan
    contest = dk.evaluate.compare(
        entries, data, "2004Q4:2005Q3", periods=1, seed=1, workers=1, progress=False
    )
    assert np.isfinite(contest.scores["mean"]).all()


def test_a_ragged_end_gets_a_nowcast_and_its_fan_has_no_hole():
    fit = estimate(var.Local(1), CASES / "var_ragged_end.csv", kernel=None)
    given = {"a": fit.data["a"].iloc[-2:].tolist()}
    cut = estimate(var.Local(1), fit.data[:-2], kernel=None)
    expected = cut.forecast(4, conditions=given, quantiles=None)
    forecast = fit.forecast(2, nowcast=True, quantiles=None)
    assert_allclose(forecast, expected)
    assert_allclose(forecast.sel(variable="b")[:2], [0.34, 0.32], atol=0.03)
    assert list(forecast["horizon"]) == [-1, 0, 1, 2] and forecast.attrs["origin"] == "2012Q4"
    assert_allclose(fit.forecast(2, quantiles=None), expected[2:])
    assert_allclose(fit.smooth(quantiles=None, draws=2000)["states"][-2:], expected[:2], atol=1e-9)
    for nowcast in (True, False):
        lines = dk.plots.fan_chart(fit.forecast(2, nowcast=nowcast), fit.data).axes[1].lines
        data, median = (np.ma.masked_invalid(line.get_xydata()) for line in lines[:2])
        assert_allclose(np.ma.compress_rows(data)[-1], median[0])


def test_an_exogenous_series_is_held_at_its_mean_and_has_its_own_contribution():
    model = var.Local(1, exogenous="x")
    fit = estimate(model, CASES / "var_exogenous.csv", kernel=None)
    assert_allclose(fit.local_mean(quantiles=[0.5]).item(), 1.66, atol=0.05)
    assert "exogenous series at their means" in repr(fit)
    path = estimate(model, CASES / "var_exogenous.csv").local_mean(quantiles=[0.5])
    assert np.abs(path.diff("date")).max() < 0.1
    parts = fit.historical_decomposition(draws=2000).squeeze("variable")
    assert_allclose(parts.sum("shock"), fit.data["y"][1:])
    slope, _, effect = fit.mean.iloc[0, :3]
    expected = [
        effect * slope ** np.arange(k)[::-1] @ fit.data["x"][1 : k + 1]
        for k in range(1, len(parts) + 1)
    ]
    assert_allclose(parts.sel(shock="x"), expected, atol=0.03)
    assert np.ptp(parts.sel(shock="(constant)")[20:].to_numpy()) < 1e-3


def test_its_future_comes_from_the_data(tmp_path):
    model, data = var.Local(1, exogenous="x"), dk.load_data(CASES / "var_exogenous_known_ahead.csv")
    estimate(model, data, kernel=None, out=tmp_path / "run")
    fit, future = open_run(tmp_path / "run"), data["x"]["2022Q3":]
    cut = estimate(model, data[:"2022Q2"], kernel=None)
    assert_allclose(fit.forecast(2), cut.forecast(2, exogenous={"x": future[:2]}))
    assert_allclose(
        fit.forecast(2, exogenous={"x": [None, 7]}),
        cut.forecast(2, exogenous={"x": [future.iloc[0], 7]}),
    )
    earlier = estimate(model, data[:"2022Q1"], kernel=None)
    assert_allclose(
        fit.forecast(3, origin="2022Q1", progress=False),
        earlier.forecast(3, exogenous={"x": data["x"]["2022Q2":"2022Q4"]}),
    )
    with pytest.raises(dk.DsgekitError, match=f"'x' at {data.index[-1] + 1}"):
        fit.forecast(len(future) + 1)


def test_contests_give_it_and_say_so_unless_it_is_a_dummy():
    data, model = dk.load_data(CASES / "var_exogenous.csv"), var.Local(1, exogenous="x")
    origin, options = data.index[-3], {"periods": 3, "seed": 1, "workers": 1, "progress": False}
    entries = {"with x": dk.evaluate.Entry(model, kernel=None)}
    with pytest.warns(
        dk.DsgekitWarning, match="'with x' is given the later values of the exogenous x"
    ):
        scores = dk.evaluate.compare(entries, data, str(origin), **options).scores["mean"].squeeze()
    expected = estimate(model, data[:origin], kernel=None).forecast(
        2, exogenous={"x": data["x"][-2:]}, quantiles=None
    )
    assert_allclose(scores.sel(variable="y")[:2], expected.squeeze(), atol=0.02)
    assert scores.sel(variable="x").isnull().all() and scores.sel(horizon=3).isnull().all()
    dk.evaluate.compare(entries, data.assign(x=1.0 * (data["x"] > 0)), str(origin), **options)


def test_gaps_that_cannot_be_drawn_are_refused():
    data = WHOLE.assign(x=np.where(np.arange(120) == 50, np.nan, np.sin(np.arange(120) ** 2)))
    with pytest.raises(DataError, match="exogenous series 'x' has no value at 1992Q3"):
        estimate(var.Constant(1, exogenous="x"), data)
    with pytest.raises(DataError, match=r"Only 0 dates .* are clear of gaps"):
        estimate(var.Local(1), WHOLE.assign(a=WHOLE["a"][::2]))


@pytest.mark.filterwarnings("ignore:Values of")
def test_gaps_go_with_the_other_options_of_a_local_var():
    options = {"bandwidth": "auto", "bands": "robust", "outliers": "auto", "draws": 100}
    fit, whole = (estimate(var.Local(2), data, **options) for data in (_with_gaps(), WHOLE))
    assert (np.abs(fit.mean - whole.mean).mean() < whole.sd.mean()).all()
    assert fit.constancy_test(39, workers=1, progress=False)["p_adjusted"].min() > 0.05
    regression = estimate(var.Local(0), _with_gaps(), kernel=None)
    assert_allclose(
        regression.forecast(1, quantiles=None).squeeze(), _with_gaps().dropna().mean(), atol=0.02
    )
