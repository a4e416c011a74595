"""Robust bands of DSGE models, against closed forms and known truths."""

import re
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dsgekit as dk
from dsgekit.errors import RunError
from dsgekit.estimation.fat_tails import tail_allowance
from dsgekit.estimation.weights import make_weighting
from dsgekit.runs.folder import RunFolder
from tests.support import LOCATION, estimate, model_from, open_run, quarterly

LOOSE = LOCATION.replace("0.5, 0.4", "0, 100")
T = np.arange(200)
BEND = quarterly(y=3 * np.cos((T - 100) / 12) + np.random.default_rng(0).normal(size=200))
DATE = BEND.index[100]
SCALE = """
var y; varexo e; parameters size;
model(linear); y = {}*e; end;
shocks; var e; stderr 1; end;
varobs y;
estimated_params; {}, inv_gamma_pdf, 1, 10; end;
"""
# With a under one there is no unique solution.
FORWARD = """
var y; varexo e; parameters a;
model(linear); a*y = y(+1) + e; end;
shocks; var e; stderr 1; end;
varobs y;
estimated_params; a, 1.5, normal_pdf, 1.5, 1; end;
"""


def _kernel(bandwidth):
    weights = np.exp(-0.5 * ((T - 100) / bandwidth) ** 2)
    return weights / weights.sum()


@pytest.fixture(scope="module")
def bend_run(tmp_path_factory):
    out = tmp_path_factory.mktemp("robust") / "run"
    estimate(model_from(LOOSE), BEND, bandwidth=8, bands="robust", dates=DATE, out=out)
    return out


def test_the_band_is_that_of_the_twiced_kernel(bend_run):
    fit, twiced = open_run(bend_run), 2 * _kernel(8) - _kernel(8 * np.sqrt(2))
    correction = (twiced - _kernel(8)) @ BEND["y"]
    row = fit.summary().iloc[0]
    assert list(fit.dates) == [DATE] and "robust bands" in repr(fit)
    assert abs(row["mean"] - twiced @ BEND["y"]) < 4.5 * row["mcse_mean"] < abs(correction) / 4
    assert_allclose(
        row["sd"], np.hypot(np.linalg.norm(twiced), correction), rtol=4.5 / np.sqrt(800)
    )
    assert_allclose(fit.local_mean(quantiles=[0.5], draws=2000).item(), row["q50"], atol=1e-9)


def test_a_default_run_says_how_large_the_bias_is():
    fit = estimate(model_from(LOOSE), BEND, bandwidth=8, sampler="mode", dates=DATE)
    size = (_kernel(8) - _kernel(8 * np.sqrt(2))) @ BEND["y"] / np.linalg.norm(_kernel(8))
    said = re.search(rf"mu by (\S+) at {DATE}; bands='robust'", fit._estimates.notes[0])
    assert abs(float(said[1]) - size) < 0.1


def test_an_interrupted_or_extended_run_gets_them_again(bend_run, tmp_path):
    out, before = shutil.copytree(bend_run, tmp_path / "run"), open_run(bend_run).summary()
    options = {"bandwidth": 8, "bands": "robust", "dates": DATE, "out": out}
    folder = RunFolder(out)
    folder.save(str(DATE), folder.load(str(DATE)).drop_vars("robust_draws"))
    with pytest.warns(dk.DsgekitWarning, match="unfinished"):
        assert dk.open_run(out).dates.empty
    assert estimate(model_from(LOOSE), BEND, **options).summary().equals(before)
    longer = estimate(model_from(LOOSE), BEND, draws=1000, ess=800, **options)
    assert longer.posterior.sizes["draw"] == 1000
    assert abs(longer.mean.iloc[0, 0] - before["mean"].item()) < 4.5 * before["mcse_mean"].item()
    with pytest.raises(RunError, match="its bands is 'robust'"):
        estimate(model_from(LOOSE), BEND, **options | {"bands": "posterior"})


@pytest.mark.parametrize("written", [("1", "stderr e"), ("size", "size")], ids=str)
def test_fat_tails_widen_a_scale_however_it_is_written(written):
    y = np.random.default_rng(3).standard_t(3, 200)
    model = model_from(
        SCALE.format(*written).replace("parameters size;", "parameters size; size = 1;")
    )
    plain, robust = (
        np.log(estimate(model, quarterly(y=y), kernel=None, bands=bands).posterior.to_array())
        for bands in ("posterior", "robust")
    )
    allowance = tail_allowance(y[:, None], make_weighting(200, kernel=None), 200)
    assert allowance.variance[0] > 2 * plain.var()
    assert_allclose(robust.var() - plain.var(), allowance.variance[0], rtol=4.5 * np.sqrt(3 / 2000))
    assert_allclose(robust.mean() - plain.mean(), allowance.shift[0], rtol=0.05)
    assert "shocks of e have fat tails" in repr(
        estimate(model, quarterly(y=y), sampler="mode", dates=DATE)
    )


def test_every_draw_keeps_a_unique_solution():
    data = quarterly(y=np.random.default_rng(0).standard_t(4, 60))
    options = {"bands": "robust", "dates": data.index[30], "sampler": "metropolis", "draws": 500}
    with pytest.warns(dk.DsgekitWarning, match="mode is on the edge"):
        fit = estimate(model_from(FORWARD), data, **options)
    assert fit.diagnostics()["held_back"].item() > 0.02
    assert fit.posterior["a"].min() > 1
    assert np.isfinite(fit.irf(2, draws=2000)).all()


def test_one_sided_bands_see_no_later_data():
    other = BEND.copy()
    other.iloc[101:] = 0.0
    options = {"bandwidth": 8, "bands": "robust", "one_sided": True, "dates": DATE}
    one, two = (estimate(model_from(LOOSE), data, **options).summary() for data in (BEND, other))
    assert abs(one["mean"].item() - two["mean"].item()) < 4.5 * np.sqrt(2) * one["mcse_mean"].item()


def test_the_range_without_drift_is_that_of_the_twiced_estimate(bend_run):
    row = open_run(bend_run).without_drift(399, workers=1, progress=False).summary().iloc[0]
    twiced = 2 * _kernel(8) - _kernel(8 * np.sqrt(2))
    assert_allclose(row["sd"], np.linalg.norm(twiced), rtol=3.5 / np.sqrt(2 * 399))


def test_a_contest_forecasts_from_the_corrected_estimate():
    options = {"bandwidth": 8, "bands": "robust", "memory": 4, "centre": "sample"}
    model, origins = model_from(LOOSE), list(map(str, BEND.index[118:120]))
    entries = {"robust": dk.evaluate.Entry(model, ess=400, **options)}
    contest = dk.evaluate.compare(
        entries, BEND, origins, periods=1, seed=1, workers=1, progress=False
    )
    row = estimate(model, BEND[:120], dates=origins[1], **options).summary().iloc[0]
    plain = estimate(model, BEND[:120], dates=origins[1], bandwidth=8, sampler="mode").mean.iloc[
        0, 0
    ]
    error = 4.5 * np.sqrt(2) * row["mcse_mean"]
    assert (
        abs(contest.scores["mean"].sel(origin=origins[1]).item() - row["mean"])
        < error
        < abs(plain - row["mean"])
    )
