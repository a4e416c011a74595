import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import dsgekit as dk
from dsgekit.estimation.weights import KERNELS, make_weighting, without_tail
from tests.support import normal_weights


def test_flat_kernel_is_a_rolling_window():
    assert_allclose(make_weighting(20, 0, "flat", 3).row(10), [0] * 7 + [1] * 7)
    assert_allclose(make_weighting(20, 2, "flat", 3, one_sided=True).row(10), [0] * 9 + [1] * 4)


def test_only_the_tail_of_slight_weight_is_left_out():
    weights = np.array([np.nan, 0, 1e-6, 2, 1, 6e-5, 6e-5, 1e-6])
    assert_allclose(without_tail(weights), weights[:6])
    assert_allclose(without_tail(weights, 1.5), weights[:4])


def test_epanechnikov():
    weights = make_weighting(9, 0, "epanechnikov", 2, "thesis").row(4)
    assert_allclose(weights, [0, 0, 0, 1.5, 2, 1.5])


@given(st.sampled_from(list(KERNELS)), st.floats(0.3, 80), st.integers(0, 99), st.booleans())
def test_scalings(kernel, bandwidth, date, one_sided):
    effective = make_weighting(100, 0, kernel, bandwidth, "effective", one_sided).row(date)
    thesis = make_weighting(100, 0, kernel, bandwidth, "thesis", one_sided).row(date)
    assert effective.sum() == pytest.approx((effective**2).sum())
    assert thesis.sum() == pytest.approx(2 * bandwidth + 1)
    assert not one_sided or len(thesis) == date + 1


def test_stopping_the_filter_early_moves_no_density(smets_wouters, us_data):
    target = dk.LocalPosterior(smets_wouters, us_data, date="1970Q1")
    assert np.count_nonzero(target.weights) < 130
    terms = smets_wouters.log_likelihood(us_data)
    expected = smets_wouters.log_prior() + normal_weights(194, 22) @ terms
    assert target.log_density(smets_wouters.parameters) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("kernel", "inside", "at_an_end"),
    [("normal", 2 * np.pi**0.5, np.pi**0.5), ("epanechnikov", 5 / 3, 5 / 6), ("flat", 2, 1)],
)
def test_effective_observations_are_the_manuals(kernel, inside, at_an_end):
    sums = make_weighting(6000, kernel=kernel, bandwidth=200).matrix([3000, 5999]).sum(axis=1)
    assert sums / 200 == pytest.approx([inside, at_an_end], rel=0.01)
