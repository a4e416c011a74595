"""Summaries over draws that dates share, against numpy on each date by itself."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from dsgekit.analysis import shared_draws
from dsgekit.analysis.order_statistics import order_statistics
from dsgekit.analysis.responses import state_paths
from dsgekit.analysis.threads import in_threads, thread_limit
from dsgekit.fit import solved_once
from dsgekit.fit.fit import estimates_of


@pytest.mark.parametrize("count", [1, 2, 7, 300, 5000])
def test_order_statistics_are_those_of_sorting(count):
    rng = np.random.default_rng(count)
    table = rng.standard_cauchy((count + 5, 43))
    table[:, 3], table[:, 4], table[:, 5] = 0.0, table[:, 4].round(), table[:, 5] ** 40
    table[::2, 6], table[::3, 7], table[::5, 7], table[::4, 8] = np.inf, -np.inf, np.inf, np.nan
    table[:, 9], table[:, 10] = np.sort(table[:, 9]), 1e-320 * table[:, 10]
    table[:, 11], table[:, 12] = np.nan, 1e308 * np.sign(table[:, 12])
    rows = rng.integers(len(table), size=count)
    ranks = np.unique([0, *rng.integers(count, size=20), count - 1])
    expected = np.sort(table[rows], axis=0)[ranks].T
    expected[np.isnan(table[rows]).any(axis=0)] = np.nan
    assert_array_equal(order_statistics(table, rows, range(2, 43), ranks), expected[2:])


@pytest.mark.parametrize("quantiles", [(0, 0.05, 0.5, 0.84, 1), None, "draws"])
@pytest.mark.parametrize(("table", "stretch"), [(10**6, 10**6), (1, 10**6), (900, 300), (1, 1)])
def test_each_date_gets_its_own_draws(monkeypatch, quantiles, table, stretch):
    monkeypatch.setattr(shared_draws, "TABLE_NUMBERS", table)
    monkeypatch.setattr(shared_draws, "_NUMBERS_IN_A_STRETCH", stretch)
    monkeypatch.setattr(shared_draws, "_NUMBERS_IN_A_SUMMARY", 100)
    rng, computed = np.random.default_rng(0), []
    pool = rng.normal(size=(400, 2))
    dates = [pool[10 * k + rng.integers(80, size=40 + k)] for k in range(30)]

    def function(draws):
        values = draws[:, :, None] * np.arange(1, 4)
        values[draws[:, 0] > 1, 1, 2] = np.nan
        return values

    def counted(draws):
        computed.append(len(draws))
        return function(draws)

    with thread_limit(3), in_threads() as run:
        summaries = list(shared_draws.summarise_shared(dates, counted, (2, 3), 7, quantiles, run))
    for draws, (values, left_out) in zip(dates, summaries, strict=True):
        expected = np.moveaxis(function(draws), 0, -1)
        if quantiles is None:
            expected = np.nanmean(expected, axis=-1)
        elif quantiles != "draws":
            expected = np.moveaxis(np.nanquantile(expected, quantiles, axis=-1), 0, -1)
        assert_allclose(values, expected, rtol=1e-12, atol=1e-14)
        assert left_out == pytest.approx(np.mean(draws[:, 0] > 1))
    if table == 10**6:
        assert sum(computed) == len(np.unique(np.concatenate(dates), axis=0))


def test_a_common_subsample_is_a_random_one_that_dates_share():
    rng, picked, repeats, overlaps = np.random.default_rng(0), np.zeros(40), [], []
    for _ in range(2000):
        pool = rng.normal(size=(45, 3))
        pool[1:10] = pool[0]
        first, second = (shared_draws.common_subsample(pool[k : k + 40], 10) for k in (0, 5))
        picked[first] += 1 / 2000
        repeats.append((first < 10).sum())
        overlaps.append(len(set(first[first >= 10]) & set(second + 5)) / (first >= 10).sum())
    assert_allclose(picked, 0.25, atol=4 * np.sqrt(0.25 * 0.75 / 2000))
    assert np.var(repeats) == pytest.approx(10 * 0.25 * 0.75 * 30 / 39, rel=0.13)  # hypergeometric
    assert np.mean(overlaps) > 0.8  # independent subsamples would share a quarter


def test_draws_that_are_solved_once_give_the_fits_results(small_fit, monkeypatch):
    options = {"variables": ["r_obs", "dy_obs"], "draws": 15}
    for most in (0, 10**6):
        monkeypatch.setattr(solved_once, "_MOST_NUMBERS", most)
        kept = solved_once.SolvedOnce(estimates_of(small_fit), options["variables"])
        for method in ("irf", "fevd", "local_mean"):
            ours, theirs = (getattr(own, method)(**options) for own in (kept, small_fit))
            assert_allclose(ours, theirs, rtol=1e-10, atol=1e-14)


@pytest.mark.parametrize(("states", "width"), [(0, 2), (3, 2), (9, 1), (40, 1)])
@pytest.mark.parametrize("periods", [0, 1, 2, 19, 64])
def test_state_paths_are_the_powers(states, width, periods):
    rng = np.random.default_rng(0)
    transition = rng.normal(size=(2, states, states)) / np.sqrt(states + 1)
    first = rng.normal(size=(2, states, width))
    paths = state_paths(transition, first, periods).reshape(2, states, periods, width)
    for horizon in range(periods):
        assert_allclose(paths[:, :, horizon], first, rtol=0, atol=1e-11 * abs(first).max(initial=0))
        first = transition @ first
