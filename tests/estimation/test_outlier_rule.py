"""The rule for outliers, on shocks whose law is known."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from dsgekit.estimation.outlier_rule import find_outliers, no_outliers


def _found(shocks, given=None):
    return find_outliers(lambda _: shocks[:, None], no_outliers(len(shocks)), 4, given)


@pytest.mark.parametrize("samples", [60, pytest.param(1000, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("factor", "spell", "most"),
    [
        (1, slice(0), 0.05),
        (3, slice(100, 112), 0.2),
        (5, slice(100, 112), 0.2),
        (4, slice(100, 120), 0.2),
        (10, slice(0, 100), 0.2),
        (4, slice(188, 200), 0.2),
    ],
    ids=str,
)
def test_next_to_nothing_is_flagged_in_clean_data_or_years_of_high_volatility(
    samples, factor, spell, most
):
    shocks = np.random.default_rng(0).normal(size=(samples, 200, 3))
    shocks[:, spell] *= factor
    flagged = np.mean([_found(own).flagged.sum() for own in shocks])
    print(factor, spell, flagged)
    assert flagged < most


@pytest.mark.parametrize("samples", [60, pytest.param(1000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("place", [100, 198])
def test_two_large_shocks_are_found_with_their_sizes(samples, place):
    rng, found, ratios = np.random.default_rng(1), [], []
    for _ in range(samples):
        shocks, sizes = rng.normal(size=(200, 1)), rng.uniform(10, 20, 2)
        shocks[place : place + 2, 0] = sizes * [-1, 1]
        own = _found(shocks)
        found.append(own.flagged[place : place + 2].all())
        ratios += list(own.scales[place : place + 2] / sizes)
    print(place, np.mean(found))
    assert np.mean(found) > 0.96
    assert_allclose(np.median(ratios), 1, atol=0.07)


def test_one_series_far_out_among_many_is_scaled_to_a_usual_size():
    shocks = np.random.default_rng(2).normal(size=(400, 20))
    shocks[200, 3] = 30
    assert 1.5 < 30 / _found(shocks).scales[200] < 3


def test_given_dates_are_scaled_whatever_their_size_but_never_down():
    shocks = np.random.default_rng(3).normal(size=(2000, 1))
    shocks[[500, 900, 1500], 0] = 3, 0.1, 40
    found = _found(shocks, [500, 900])
    assert list(np.flatnonzero(found.flagged)) == [500, 900]
    assert_allclose(found.scales[[500, 900, 1500]], [3, 1, 1], rtol=0.2)
