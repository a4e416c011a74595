import math

import arviz_stats
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dsgekit as dk


def test_shapes_and_addresses(small_fit):
    assert small_fit.posterior["r_pi"].dims == ("date", "chain", "draw")
    assert small_fit.posterior["r_pi"].sel(date="1982Q1").shape == (2, 40)
    row = small_fit.summary().loc[("1982Q1", "r_pi")]
    assert row["mean"] == pytest.approx(
        small_fit.posterior["r_pi"].sel(date="1982Q1").mean().item()
    )
    assert list(row.index) == [
        "mean",
        "sd",
        "q05",
        "q16",
        "q50",
        "q84",
        "q95",
        "mcse_mean",
        "ess_bulk",
        "r_hat",
    ]
    responses = small_fit.irf(shocks=["eta_r"], variables=["y", "infl"], quantiles=[0.1])
    assert responses.sizes == {"date": 6, "shock": 1, "variable": 2, "horizon": 20, "quantile": 2}


def test_bands_are_the_quantiles_of_each_draws_own_solution(small_fit):
    draws = small_fit.posterior.sel(date="1984Q1").drop_vars("date").to_dataframe()
    solutions = [small_fit.model.solve(draw) for _, draw in draws.iterrows()]
    options = {"periods": 6, "size": -0.25, "cumulative": ["dy_obs"]}
    expected = np.quantile(
        [s.irf(**options) for s in solutions], [0.05, 0.16, 0.5, 0.84, 0.95], axis=0
    )
    assert_allclose(
        small_fit.irf(dates="1984Q1", **options)[0], np.moveaxis(expected, 0, -1), atol=1e-9
    )
    shares = small_fit.fevd([2, math.inf], dates="1984Q1", quantiles=None)[0]
    assert_allclose(shares, np.mean([s.fevd([2, math.inf]) for s in solutions], axis=0), atol=1e-7)
    assert_allclose(shares.sum("shock"), 100)


def test_cumulated_growth_is_the_level(smets_wouters):
    responses = smets_wouters.solve().irf(cumulative=["dy_obs"], size=2)
    assert_allclose(
        responses.sel(variable="dy_obs"),
        2 * smets_wouters.solve().irf(size="unit").sel(variable="y"),
        atol=1e-12,
    )


def test_one_date_goes_to_arviz(small_fit, tmp_path):
    tree = small_fit.to_datatree("1982Q1")
    assert arviz_stats.rhat(tree)["rho"] < 2
    assert_allclose(tree["posterior"]["rho"], small_fit.posterior["rho"].sel(date="1982Q1"))
    tree.to_netcdf(tmp_path / "tree.nc", engine="h5netcdf")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"dates": "2020Q1"}, "2020Q1 is outside the sample, 1964Q3 to 2012Q4"),
        ({"dates": "1980"}, "spans several periods"),
        ({"dates": "spring"}, "is not a date"),
        ({"kernel": "gauss"}, "no kernel 'gauss'"),
        ({"bandwidth": -1}, "positive number"),
        ({"draws": 2.5}, "whole number"),
        ({"draws": 10, "ess": 400}, "too few to hold"),
        ({"kernel": None, "dates": "1980Q1"}, "take no dates"),
        ({"workers": 0}, "workers must be"),
        ({"presample": 194}, "leaves none"),
    ],
)
def test_bad_options_write_nothing(us_data, tmp_path, options, words):
    with pytest.raises(dk.DsgekitError, match=words):
        dk.estimate("new_keynesian", us_data, out=tmp_path / "run", **options)
    assert not (tmp_path / "run").exists()


def test_observables_are_found_by_name(smets_wouters, us_data):
    shuffled = us_data[us_data.columns[::-1]].rename(columns=str.upper).assign(note="text")
    assert smets_wouters.log_likelihood(shuffled).equals(smets_wouters.log_likelihood(us_data))
    with pytest.raises(
        dk.DsgekitError, match=r"no column for the observable 'r_obs'. Did you mean 'robs'"
    ):
        smets_wouters.log_likelihood(us_data.rename(columns={"r_obs": "robs"}))
    with pytest.warns(dk.DsgekitWarning, match="skips 1 period"):
        assert smets_wouters.log_likelihood(us_data.drop(pd.Period("1980Q1")))["1980Q1"] == 0
