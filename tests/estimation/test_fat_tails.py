"""The allowance for fat tails against simulated standard deviations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dsgekit.estimation.fat_tails import tail_allowance
from dsgekit.estimation.weights import make_weighting

FIXED = make_weighting(20_000, kernel=None)


@pytest.mark.parametrize("freedom", [4, 6, 12])
def test_it_is_the_excess_error_of_a_log_standard_deviation(freedom):
    rng = np.random.default_rng(freedom)
    fat = rng.standard_t(freedom, (100_000, 40)) * np.sqrt(1 - 2 / freedom)
    logs = [np.log((e**2).mean(axis=1)) / 2 for e in (fat, rng.normal(size=fat.shape))]
    allowance = tail_allowance(fat[:6000, :8], FIXED, 40)
    # 6,000 shocks tell the reciprocal of the degrees of freedom to about 0.012.
    assert_allclose(allowance.variance.mean(), logs[0].var() - logs[1].var(), rtol=0.25)
    assert_allclose(allowance.shift.mean(), logs[1].mean() - logs[0].mean(), rtol=0.25)


def test_drift_does_not_pass_for_fat_tails():
    t = np.arange(200)[:, None]
    shocks = np.random.default_rng(0).normal(size=(200, 100)) * np.exp(np.sin(t / 40)) + t / 50
    widenings = tail_allowance(shocks, make_weighting(200), 35).widening(35)
    assert 1 < widenings.mean() < 1.15


def test_shocks_that_are_absent_or_too_few_get_none():
    shocks = np.random.default_rng(0).standard_t(3, (200, 3))
    shocks[:, 0], shocks[5:, 1] = 0.0, np.nan
    variance = tail_allowance(shocks, make_weighting(200), 35).variance
    assert variance[0] == variance[1] == 0 < variance[2]
