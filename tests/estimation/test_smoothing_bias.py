"""Twicing against polynomials and the normal kernel's integrals."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dsgekit.estimation.smoothing_bias import supporting_dates, twicing
from dsgekit.estimation.weights import KERNELS, make_weighting


def _smoothed(weighting, path):
    def estimate(date):
        weights = weighting.matrix([date])[0]
        return np.atleast_1d(weights @ path[: len(weights)] / weights.sum())

    return estimate


@pytest.mark.parametrize("kernel", KERNELS)
def test_it_removes_the_bias_of_a_cubic(kernel):
    weighting, t = make_weighting(600, kernel=kernel, bandwidth=30), np.arange(600) / 100
    path = t**3 - 2 * t**2
    for date in (280, 293, 311):
        estimate = _smoothed(weighting, path)
        before = estimate(date) - path[date]
        assert abs(before + twicing(weighting, date).correction(estimate)) < 0.04 * abs(before)


def test_the_variance_is_that_of_the_twiced_normal_kernel():
    # The integrals of K^2, K (K*K) and (K*K)^2 are as 1, sqrt(2/3) and sqrt(1/2).
    ratio = 4 - 4 * np.sqrt(2 / 3) + np.sqrt(1 / 2)
    twice = twicing(make_weighting(600, bandwidth=20), 307)
    assert_allclose(twice.variance_ratio, ratio, rtol=2e-3)
    assert_allclose(twice.observations, 2 * np.sqrt(np.pi) * 20 / ratio, rtol=2e-3)
    thesis = twicing(make_weighting(600, bandwidth=20, scaling="thesis"), 307)
    assert_allclose(thesis.variance_ratio, 41 / twice.observations)


def test_one_sided_weights_need_no_later_date_and_fixed_ones_no_other():
    assert supporting_dates(make_weighting(100, one_sided=True), [47]) == [20, 30, 40, 47]
    twice = twicing(make_weighting(100, kernel=None), 99)
    assert twice.shares == {99: 1.0}
    assert_allclose([twice.variance_ratio, twice.observations], [1, 100])
