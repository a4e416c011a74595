"""What the axes say, which variables are drawn in levels, and further modes."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dsgekit as dk
from dsgekit.fit.fit import estimates_of
from dsgekit.fit.units import _is_bundled
from dsgekit.plots.response_sets import ResponseSet


def _panels(figure):
    return {axis.get_title(): axis for axis in figure.axes}


@pytest.fixture(scope="module")
def responses(small_fit):
    return small_fit.irf(6, shocks="eta_z", draws=30)


def test_levels_are_cumulated_draw_by_draw(small_fit, responses):
    draws = small_fit.irf(6, shocks="eta_z", variables="dy_obs", quantiles="draws", draws=30)
    expected = np.quantile(draws[:, 0, 0].cumsum("horizon"), [0.5, 0.16, 0.84], axis=-1)
    shown = ResponseSet(responses)
    assert_allclose(shown.fits[""].of("eta_z", "dy_obs"), expected)
    assert (shown.titles["dy_obs"], shown.units["dy_obs"]) == ("output (level)", "percent")
    assert (shown.titles["y"], shown.units["y"]) == (shown.labels["y"][0], "units of y")
    assert responses.attrs["cumulative"] == []
    rates = responses.sel(shock="eta_z", variable="infl_obs", quantile=0.5)
    assert_allclose(shown.fits[""].of("eta_z", "infl_obs")[0], rates)
    part = ResponseSet(responses.isel(date=2, horizon=slice(1, 4))).fits[""]
    assert_allclose(part.of("eta_z", "dy_obs")[:, 0], expected[:, 2, 1:4])


def test_a_named_variable_is_drawn_as_asked(small_fit, responses):
    expected = responses.sel(shock="eta_z", variable="dy_obs", quantile=0.5)
    for shown in (
        ResponseSet(responses, variables="dy_obs"),
        ResponseSet(responses.sel(variable=["dy_obs", "y"])),
        ResponseSet(small_fit.irf(6, shocks="eta_z", variables=small_fit.variables, draws=30)),
        ResponseSet(pickle.loads(pickle.dumps(responses))),
    ):
        assert_allclose(shown.fits[""].of("eta_z", "dy_obs")[0], expected)
        assert shown.titles["dy_obs"] == "output growth"
        assert shown.units["dy_obs"] == "pct. points a quarter"


def test_rescaled_numbers_claim_no_unit(small_fit, responses):
    changed = responses.copy()
    changed[:] *= 4
    assert set(ResponseSet(changed).units.values()) == {""}
    logs = small_fit.irf(2, shocks="eta_r", variables="y", log=True, draws=5)
    assert [ResponseSet(own).units["y"] for own in (logs, 100 * logs)] == ["log deviation", ""]
    means = small_fit.local_mean(variables="r_obs", draws=5)
    both = means, means.copy(data=4 * means.to_numpy())
    labels = [dk.plots.paths(own).axes[0].get_ylabel() for own in both]
    assert labels == ["percent a quarter", ""]


def test_bundled_series_are_known_by_their_numbers():
    rate = dk.load_data("us_macro")["r_obs"]
    assert _is_bundled(rate["1980":"1990"])
    assert not _is_bundled(4 * rate)
    assert not _is_bundled(rate.reset_index(drop=True))


def test_axes_of_responses(small_fit):
    figure = dk.plots.response_bands(small_fit, "eta_r")
    assert list(_panels(figure)) == ["output (level)", "inflation", "policy rate"]
    assert figure.axes[0].get_xlabel() == "horizon (quarters)"
    assert figure.axes[0].get_ylabel() == "percent"
    assert "deviations from the steady state" in figure.get_suptitle()


def test_a_var_knows_only_what_its_data_say():
    data = dk.load_data("us_macro").loc["1980":"2000", ["dy_obs", "r_obs"]]
    for given, title, unit in [
        (data, "dy_obs (cumulated)", "percent"),
        (4 * data, "dy_obs", "units of dy_obs"),
    ]:
        fit = dk.estimate(dk.var.Local(lags=1), given, dates="1990Q1", progress=False)
        shown = ResponseSet(fit.irf(3, draws=10))
        assert (shown.titles["dy_obs"], shown.units["dy_obs"]) == (title, unit)


def test_further_modes_are_drawn_where_they_differ(small_fit, monkeypatch):
    estimates = estimates_of(small_fit)
    first = estimates.modes().xs(0, level="mode", drop_level=False)
    further = first.iloc[[1, 2, 3]].rename(index={0: 1}, level="mode")
    further = further.assign(share=[0.4, 0.1, 0.001], gap=3.0, mean_rho=[0.1, 0.2, 0.3])
    checks = estimates.diagnostics().assign(unseen_mode=[0.9, 0, 0, 0, 0, 0])
    monkeypatch.setattr(estimates, "modes", lambda: pd.concat([first, further]))
    monkeypatch.setattr(estimates, "diagnostics", lambda: checks)

    def dots(axis):
        return [own for own in axis.collections if own.get_label() == "modes"]

    figure = dk.plots.parameter_paths(small_fit, parameters=["rho", "kappa"])
    (drawn,), none = map(dots, figure.axes)
    assert not none
    assert_allclose(drawn.get_offsets(), [[1982, 0.1], [1984, 0.2]])
    assert drawn.get_sizes()[0] == pytest.approx(4 * drawn.get_sizes()[1])
    assert "further mode, weight 40%" in [text.get_text() for text in figure.legends[0].texts]
    (unseen,) = (own for own in figure.axes[0].lines if "unseen" in own.get_label())
    assert_allclose(unseen.get_xdata(), [1980])
    assert not dots(dk.plots.parameter_paths(small_fit, parameters="rho", modes=False).axes[0])
