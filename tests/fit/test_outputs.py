"""The manual's tables, columns and arrays, each against a value that is computed another way."""

import json
import math

import numpy as np
import pytest
import scipy.stats
import xarray as xr
from numpy.testing import assert_allclose

import dsgekit as dk
from dsgekit.analysis.threads import thread_limit
from tests.support import (
    AUTOREGRESSION,
    LOCATION,
    SUPPLY_AND_DEMAND,
    estimate,
    model_from,
    quarterly,
)

V = dk.var
SHORT = {"draws": 24, "warmup": 20, "chains": 2}
DATES = {"dates": ["2001Q1", "2007Q2"], "bandwidth": 6}
# The model, or None for the DSGE one; the options; and how many observations it needs.
KINDS = {
    "nuts": (None, DATES | SHORT, 30),
    "metropolis": (None, DATES | SHORT | {"sampler": "metropolis"}, 30),
    "fixed": (None, SHORT | {"kernel": None}, 30),
    "shocks": (None, SHORT | {"drift": "shocks"}, 12),
    "stable": (V.Local(1, stable=True), DATES | {"draws": 24}, 30),
    "local Gibbs": (V.Local(1, drifting_mean=False), SHORT, 30),
    "constant": (V.Constant(1), SHORT, 30),
    "primiceri": (V.Primiceri(1, hyperprior="half_cauchy"), SHORT, 50),
    "legrand": (V.Legrand(1, random_inertia=True), SHORT, 20),
    "common": (V.CommonVolatility(1), SHORT, 50),
    "hybrid": (V.Hybrid(1), SHORT, 20),
}


@pytest.fixture(scope="module")
def data():
    return model_from(SUPPLY_AND_DEMAND).simulate(50, seed=1)[["y", "z"]]


@pytest.fixture(scope="module")
def fits(data):
    made = {}

    def fit(kind):
        if kind not in made:
            model, options, length = KINDS[kind]
            made[kind] = estimate(model or model_from(SUPPLY_AND_DEMAND), data[:length], **options)
        return made[kind]

    return fit


def _draws_by_name(fit, date):
    """From `posterior`, under the names that the manual gives them in tables."""
    posterior = fit.posterior.sel(date=date)
    if "coefficients" not in posterior:
        return {name: array.to_numpy() for name, array in posterior.items()}
    return {
        "z: y(-1)": posterior["coefficients"].sel(equation="z", regressor="y(-1)").to_numpy(),
        "y: const": posterior["coefficients"].sel(equation="y", regressor="const").to_numpy(),
        "var(z)": posterior["covariance"].sel(variable="z", other="z").to_numpy(),
        "cov(y; z)": posterior["covariance"].sel(variable="z", other="y").to_numpy(),
    }


@pytest.mark.parametrize("kind", KINDS)
def test_the_tables_describe_the_draws(fits, kind):
    fit = fits(kind)
    date = fit.dates[-1]
    table = fit.summary([0.1], dates=date).loc[date]
    for name, draws in _draws_by_name(fit, date).items():
        expected = [draws.mean(), draws.std(ddof=1), *np.quantile(draws, [0.1, 0.5])]
        assert_allclose(table.loc[name, ["mean", "sd", "q10", "q50"]], expected)
        assert_allclose([fit.mean.loc[date, name], fit.sd.loc[date, name]], expected[:2])
    tree = fit.to_datatree(date)
    assert tree["posterior"].attrs["date"] == str(date)
    assert_allclose(tree["observed_data"]["z"], fit.data["z"])


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "stable"])
def test_the_diagnostics_are_those_of_the_worst_parameter(fits, kind):
    fit = fits(kind)
    date = fit.dates[-1]
    row, table = fit.diagnostics().loc[date], fit.summary(dates=date).loc[date]
    assert table.loc[row["slowest"], "ess_bulk"] == row["ess_bulk"] == table["ess_bulk"].min()
    assert row["r_hat"] == table["r_hat"].max() and not row["converged"]
    if KINDS[kind][0] is None:
        assert 0 < row["acceptance"] <= 1 and 0 <= row["divergent"] < 1 and row["evaluations"] > 0
        return
    table = table.dropna(subset="ess_bulk")
    # The variance of the mean, over what independent draws would give.
    assert row["inefficiency"] == pytest.approx(
        (48 * (table["mcse_mean"] / table["sd"]) ** 2).max()
    )
    p_values = 2 * scipy.stats.norm.sf(table["geweke"].abs())
    assert row["geweke_rejects"] == pytest.approx((p_values < 0.05).mean())


def test_a_dsge_fits_moments_against_their_formulas(data):
    fit = estimate(model_from(AUTOREGRESSION), data, sampler="mode", **DATES)
    rho, size = (fit.mode[name].to_numpy() for name in ("rho", "sd_e"))
    assert_allclose(fit.mean, fit.mode)
    mean = {"quantiles": None}
    assert_allclose(fit.volatility(**mean)[:, 0], size)
    assert_allclose(fit.volatility(math.inf, **mean)[:, 0], size / np.sqrt(1 - rho**2))
    assert_allclose(fit.persistence([1, 3], **mean)[:, 0], rho[:, None] ** [2, 6])
    moments = fit.moments(2, **mean)
    assert_allclose(moments["variance"][:, 0], size**2 / (1 - rho**2))
    assert_allclose(moments["autocorrelation"].sel(variable="y", lag=2), rho**2)
    responses = fit.irf(3).sel(shock="e", variable="y", horizon=2)
    assert_allclose(responses.sel(quantile=0.5), size * rho**2)
    assert responses.drop_sel(quantile=0.5).isnull().all()


def test_the_table_of_two_modes():
    """The data fix mu^2 at about 4, and only the prior tells the two roots apart."""
    model = model_from(LOCATION.replace("mu + e", "mu^2 + e").replace("0.5, 0.4", "0.5, 2"))
    fit = estimate(model, quarterly(y=4 + np.sin(np.arange(40.0))), kernel=None, sampler="mode")
    table = fit.modes().droplevel("date")
    assert_allclose(table["mean_mu"], [2, -2], atol=0.02)
    odds = math.exp((2.5**2 - 1.5**2) / 8)
    assert_allclose(table["share"], np.array([odds, 1]) / (odds + 1), atol=0.005)
    assert table["differs_in"].tolist() == ["", "mu"]
    # The curvature is 40 (2 mu)^2.
    assert_allclose(table["gap"], [0, 4 * math.sqrt(640)], rtol=0.02)


def test_what_bounds_add_to_the_prior_and_the_marginal_likelihood(data):
    model = model_from(LOCATION.replace("mu, normal_pdf", "mu, 0.5, -0.3, 0.9, normal_pdf"))
    law, row = scipy.stats.truncnorm(-2, 1, 0.5, 0.4), model.priors.loc["mu"]
    assert row[:6].tolist() == ["normal", 0.5, 0.4, -0.3, 0.9, pytest.approx(0.5)]
    assert_allclose(row[6:].astype(float), law.ppf([0.05, 0.5, 0.95]))
    values = estimate(model, data, kernel=None, sampler="mode").marginal_likelihood()
    inside = scipy.stats.norm.cdf(1) - scipy.stats.norm.cdf(-2)
    assert values["from_bounds"] == pytest.approx(-math.log(inside))


def test_a_closed_form_date_is_stored_as_the_manual_says(data, tmp_path):
    fit = estimate(V.Local(1), data, dates="2005Q1", out=tmp_path / "run")
    stored = xr.load_dataset(tmp_path / "run" / "dates" / "2005Q1.nc")
    mean, spread, root = (stored[name].to_numpy() for name in ("mean", "spread", "root"))
    dof = json.loads(stored.attrs["details"])["dof"]
    law = scipy.stats.invwishart(dof, root @ root.T)
    lower, means, sds = np.tril_indices(2), fit.mean.iloc[0], fit.sd.iloc[0]
    assert_allclose(means, [*mean.T.ravel(), *law.mean()[lower]])
    variances = np.kron(law.mean(), spread @ spread.T).diagonal()
    assert_allclose(sds**2, [*variances, *law.var()[lower]])

    def log_density(covariance):
        normal = scipy.stats.multivariate_normal(cov=np.kron(covariance, spread @ spread.T))
        return law.logpdf(covariance) + normal.logpdf(np.zeros(6))

    peak = fit.mode.iloc[0][["var(y)", "cov(y; z)", "cov(y; z)", "var(z)"]].to_numpy().reshape(2, 2)
    assert log_density(peak) > max(log_density(0.999 * peak), log_density(1.001 * peak))


def test_the_common_factor_scales_the_covariance(fits):
    posterior = fits("common").posterior
    scaled = (posterior["covariance"] / posterior["factor"]).to_numpy()
    assert posterior["factor"].std("date").min() > 0
    assert_allclose(scaled, np.broadcast_to(scaled[0], scaled.shape))


def test_a_hybrid_vars_indicators_say_what_moves(fits):
    fit = fits("hybrid")
    first = fit.posterior.sel(equation="y")
    moves = first["coefficients"].std("date").max("regressor") > 1e-12
    assert (moves == first["drifts"].sel(part="mean")).all()
    assert fit.inclusion().isna().stack().loc[lambda x: x].index.tolist() == [("y", "impact")]


def test_the_bandwidths_shortfalls_and_their_errors(data):
    choice = dk.choose_bandwidth(
        V.Local(1), data, candidates=[5, 10, 40], workers=1, progress=False
    )
    table, scores = choice.table, choice.scores
    assert choice.bandwidth == table["score"].idxmax()
    gaps = scores[choice.bandwidth].to_numpy()[:, None] - scores.to_numpy()
    assert_allclose(table["shortfall"], table["score"].max() - table["score"], atol=1e-10)
    assert_allclose(table["se"], len(gaps) * scipy.stats.sem(gaps))


def test_the_steps_covariances_are_labelled_by_what_steps(data, fits):
    """In other units, each coefficient's steps have a size of their own."""
    posterior = estimate(V.Primiceri(1), data * [1, 1000], **SHORT).posterior
    squares = (posterior["coefficients"].diff("date") ** 2).mean(["date", "chain", "draw"])
    law = posterior["coefficients_step_covariance"].mean(["chain", "draw"])
    for (equation, regressor), square in squares.to_series().items():
        name = f"{equation}: {regressor}"
        assert 0.5 < square / law.sel(coefficients_row=name, coefficients_column=name) < 2
    assert list(posterior["impact_row"]) == ["z: y"]
    for own in (posterior, fits("legrand").posterior):
        assert set(own.dims) <= set(own.coords)


def test_acceptance_is_reported_where_the_volatilities_have_a_metropolis_step(data, fits):
    exact = estimate(V.Legrand(1, exact=True), data[:12], **SHORT)
    assert exact.diagnostics()["acceptance"].between(0.5, 1).all()
    assert "acceptance" not in fits("legrand").diagnostics()


def test_results_do_not_depend_on_the_threads(small_fit):
    def results(count):
        with thread_limit(count):
            return small_fit.irf(), small_fit.fevd(), small_fit.historical_decomposition(draws=20)

    assert all(a.identical(b) for a, b in zip(results(1), results(3), strict=True))


@pytest.mark.filterwarnings("ignore::dsgekit.DsgekitWarning")
@pytest.mark.parametrize("prefilter", [False, True])
def test_means_from_the_gradient_are_the_smoothers(prefilter):
    data = dk.load_data("us_macro")["1980Q1":"1990Q4"].copy()
    data.iloc[[0, 9, -1]] = np.nan
    data.iloc[20:25, :2] = np.nan
    options = {"sampler": "mode", "prefilter": prefilter, "workers": 1, "progress": False}
    fit = dk.estimate("new_keynesian", data, dates=["1980Q1", "1985Q2", "1990Q4"], **options)
    ours = fit.historical_decomposition()
    for date in fit.dates:
        theirs = fit.model.historical_decomposition(
            data, fit.mode.loc[date].to_dict(), prefilter=prefilter
        )
        np.testing.assert_allclose(ours.sel(date=date), theirs.sel(date=date), atol=1e-9)
