"""What the estimator gives when nothing drifts, against closed forms."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dsgekit as dk
from dsgekit.analysis import summaries
from dsgekit.fit import without_drift
from tests.support import (
    AUTOREGRESSION,
    LOCATION,
    autoregression,
    estimate,
    model_from,
    normal_weights,
    quarterly,
)

QUIET = {"workers": 1, "progress": False}


@pytest.fixture(scope="module")
def var_fit():
    data = dk.load_data("us_monetary")["1960Q1":"1979Q4"]
    return estimate(dk.var.Local(2), data, dates="::13")


def test_the_range_of_a_mean_has_the_priors_pull():
    series = np.random.default_rng(0).normal(3, size=49)
    fit = estimate(model_from(LOCATION), quarterly(y=series), sampler="mode", dates="::6")
    count = 399
    table = fit.without_drift(count, **QUIET).summary().droplevel("parameter")
    truth = (0.5 / 0.16 + series.sum()) / (1 / 0.16 + 49)
    for place in (0, 24, 48):  # 24 lies between two dates of the grid
        weights, row = normal_weights(49, place), table.iloc[place // 6]
        precision = 1 / 0.16 + weights.sum()
        mean, sd = (
            (0.5 / 0.16 + truth * weights.sum()) / precision,
            np.linalg.norm(weights) / precision,
        )
        assert truth - mean > sd
        # Four standard errors of a mean, of an s.d., and of a 5% quantile.
        error = 4 * sd / np.sqrt(count)
        assert row["mean"] == pytest.approx(mean, abs=error)
        assert row["sd"] == pytest.approx(sd, abs=error / np.sqrt(2))
        assert_allclose(
            row[["q05", "q95"]], mean + np.array([-1.645, 1.645]) * sd, atol=2.1 * error
        )


def test_responses_are_those_of_the_simulated_parameters():
    data = autoregression(np.full(60, 0.7), np.random.default_rng(0))
    fit = estimate(model_from(AUTOREGRESSION), data, sampler="mode", dates="::7", presample=4)
    null = fit.without_drift(21, **QUIET)
    pd.testing.assert_frame_equal(null.table, fit.constancy_test(21, **QUIET))
    quantiles = null.summary().filter(like="q")
    unit, sized = null.irf(3, "unit"), null.irf(3)
    assert unit.dims == fit.irf(3).dims and unit.indexes["date"].equals(fit.dates)
    assert_allclose(unit[:, 0, 0, 1], quantiles.xs("rho", level=1))
    assert_allclose(sized[:, 0, 0, 0], quantiles.xs("sd_e", level=1))
    draws = null.irf(3, "unit", quantiles="draws")[:, 0, 0]
    assert_allclose(draws[:, 2], draws[:, 1] ** 2)
    assert null._grid[0] == data.index[4] and null._grid[-1] == data.index[-1]


def test_a_vars_responses_follow_its_identification(var_fit, monkeypatch):
    null = var_fit.without_drift(21, **QUIET)
    pd.testing.assert_frame_equal(null.table, var_fit.constancy_test(21, **QUIET))
    turned = var_fit.identify(order=["tbill", "inflation", "unemployment"])
    monkeypatch.setattr(without_drift, "_MOST_DOUBLES", 0)
    single = turned.without_drift(21, **QUIET)
    assert single._simulated.dtype == np.float32 and single.table.equals(null.table)
    first = var_fit.dates[0]
    impact = single.irf(1, shocks="tbill", variables="tbill", dates=first).squeeze()
    variance = null.summary(dates=first, parameters="var(tbill)").filter(like="q")
    # Of 21 values, the 5, 50 and 95% quantiles are not interpolated, and so can be squared.
    assert_allclose(impact[::2] ** 2, variance.iloc[0, ::2], rtol=1e-6)


def test_signs_give_each_samples_median_response(var_fit):
    """With one sign, the impact is the s.d. times |u|, which is uniform in three dimensions."""
    null = var_fit.identify(signs={"up": {"tbill": "+"}}).without_drift(39, **QUIET)
    options = {"variables": "tbill", "dates": var_fit.dates[0], "quantiles": "draws"}
    shares = null.irf(1, shocks="up", **options).squeeze() / null.volatility(**options).squeeze()
    # The median of 50 uniform numbers has an s.d. of 0.07; a single one has 0.29.
    assert shares.mean() == pytest.approx(0.5, abs=0.045) and shares.std() < 0.11


@pytest.mark.filterwarnings("ignore:'y' has mean")
@pytest.mark.filterwarnings("ignore:The shocks at .* are extreme")
def test_a_fit_in_another_mode_gets_a_warning():
    model = model_from("""
        var y; varexo e; parameters a; a = 1; varobs y;
        model(linear); y = a^3 - 3*a + e; end; shocks; var e; stderr 0.3; end;
        estimated_params; a, normal_pdf, 0, 2; end;""")
    # Only a root below -2 gives the late mean, and only one above 2 the whole sample's.
    series = np.random.default_rng(0).normal(np.repeat([8.0, -4.0], [45, 19]), 0.3)
    fit = estimate(model, quarterly(y=series), sampler="mode", dates=["1980Q1", "1995Q4"])
    with pytest.warns(dk.DsgekitWarning, match="Around 1995Q4 the fit lies in another mode.* in a"):
        fit.without_drift(19, **QUIET)


def test_refusals(var_fit, monkeypatch):
    fixed = estimate(dk.var.Local(1), var_fit.data, kernel=None)
    with pytest.raises(dk.DsgekitError, match=r"without_drift does not apply.*needs a kernel"):
        fixed.without_drift(**QUIET)
    monkeypatch.setattr(summaries, "_MOST_BYTES", 1000)
    with pytest.raises(dk.DsgekitError, match="fewer replications"):
        var_fit.without_drift(**QUIET)
