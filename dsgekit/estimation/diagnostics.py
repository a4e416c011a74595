"""ESS and R-hat of plain chains, by (chain, draw, parameter), as in Vehtari et al. (2021).

arviz-stats defines the same, but loops over parameters in Python, which takes longer than the
samplers do. The tests compare the two.
"""

import numpy as np
import scipy.fft
from scipy.special import ndtri

from dsgekit.numerics.jit import Floats

R_HAT_LIMIT = 1.05
# A chain needs this many draws for each of its halves to have a variance.
_FEWEST_DRAWS = 4


def _halves(draws: Floats) -> Floats:
    """By (parameter, half of a chain, draw)."""
    chains, half = np.moveaxis(draws, 2, 0), draws.shape[1] // 2
    return np.concatenate([chains[:, :, :half], chains[:, :, -half:]], axis=1)


def _normal_scores(chains: Floats) -> Floats:
    """Of the ranks among all chains. Ties share their mean rank."""
    flat = chains.reshape(len(chains), -1)
    order, count = flat.argsort(axis=1), flat.shape[1]
    new = np.diff(np.take_along_axis(flat, order, 1), prepend=-np.inf, append=np.inf) != 0
    places = np.arange(count)
    first = np.maximum.accumulate(np.where(new[:, :-1], places, 0), axis=1)
    last = np.minimum.accumulate(np.where(new[:, 1:], places, count)[:, ::-1], axis=1)[:, ::-1]
    table = ndtri((np.arange(2 * count - 1) / 2 + 5 / 8) / (count + 1 / 4))
    scores = np.empty(flat.shape)
    np.put_along_axis(scores, order, table[first + last], 1)
    return scores.reshape(chains.shape)


def geyer_size(chains: Floats) -> Floats:
    """Of chains by (parameter, chain, draw), by Geyer's initial monotone sequence."""
    _, count, length = chains.shape
    means = chains.mean(axis=2, keepdims=True)
    padded = scipy.fft.next_fast_len(2 * length, real=True)
    power = (np.abs(scipy.fft.rfft(chains - means, padded)) ** 2).mean(axis=1)
    covariances = scipy.fft.irfft(power, padded)[:, :length] / length
    total = covariances[:, :1] + (means.var(axis=1, ddof=1) if count > 1 else 0)
    correlations = 1 - (covariances[:, :1] * length / (length - 1) - covariances) / total
    correlations[:, 0] = 1
    lags = correlations[:, : max((length - 1) // 2, 1) * 2].reshape(len(chains), -1, 2)
    pairs = np.minimum.accumulate(lags.sum(axis=2), axis=1)
    # The sum ends at the first pair that is not positive, of which only the even lag counts.
    end = np.minimum((pairs > 0).sum(axis=1), pairs.shape[1] - 1)
    time = 2 * (pairs * (np.arange(pairs.shape[1]) < end[:, None])).sum(axis=1) - 1
    time += np.maximum(lags[np.arange(len(chains)), end, 0], 0)
    return count * length / np.maximum(time, 1 / np.log10(max(count * length, 10)))


def _r_hat(chains: Floats) -> Floats:
    length = chains.shape[2]
    between = chains.mean(axis=2).var(axis=1, ddof=1)
    return np.sqrt((length - 1) / length + between / chains.var(axis=2, ddof=1).mean(axis=1))


@np.errstate(divide="ignore", invalid="ignore")
def effective_size(draws: Floats, method: str = "bulk") -> Floats:
    """For the "mean", or for the "bulk": the mean of the ranks' normal scores."""
    if draws.shape[1] < _FEWEST_DRAWS:
        return np.full(draws.shape[2], np.nan)
    halves, spread = _halves(draws), np.ptp(draws, axis=(0, 1))
    if method == "bulk":
        halves = _normal_scores(halves)
    else:
        halves = (halves - halves[:, :1, :1]) / spread[:, None, None]
    return np.where(spread > 0, geyer_size(halves), 0.0)


@np.errstate(divide="ignore", invalid="ignore")
def r_hat(draws: Floats) -> Floats:
    if draws.shape[1] < _FEWEST_DRAWS:
        return np.full(draws.shape[2], np.inf)
    halves = _halves(draws)
    folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    worse = np.fmax(_r_hat(_normal_scores(halves)), _r_hat(_normal_scores(folded)))
    return np.nan_to_num(worse, nan=np.inf, posinf=np.inf)


@np.errstate(divide="ignore", invalid="ignore")
def standard_error(draws: Floats) -> Floats:
    """The Monte Carlo error of each mean."""
    return draws.std(axis=(0, 1), ddof=1) / np.sqrt(effective_size(draws, "mean"))
