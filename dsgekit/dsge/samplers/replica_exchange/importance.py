"""Importance weights for one date on the draws of several anchors, and their Monte Carlo error.

The weights follow the balance heuristic of multiple importance sampling (Veach and Guibas, 1995),
with the anchors' normalising constants estimated from the same draws (Geyer, 1994; Shirts and
Chodera, 2008). The last paper's errors are for independent draws; these allow for autocorrelation.
"""

import numpy as np
from scipy.special import logsumexp, ndtri

from dsgekit.dsge.samplers.date_result import Precision
from dsgekit.estimation.diagnostics import effective_size
from dsgekit.numerics.jit import Floats, Ints

_MAX_BATCHES = 250  # batches in a chain, whose sums make the series that gives the ESS


def _log_mixture(log_likelihoods: Floats, anchor: Ints) -> tuple[Floats, Floats]:
    """Each draw's log density under the pool, and each anchor's share in that density.

    The anchors' log normalising constants minimise a convex loss, here by Newton's method.
    """
    counts = np.bincount(anchor)
    log_likelihoods = log_likelihoods - np.take_along_axis(log_likelihoods, anchor[:, None], axis=1)
    # Where two densities are normal, this midpoint is the log ratio of their constants.
    rises = [
        (
            np.median(log_likelihoods[anchor == k + 1, k])
            - np.median(log_likelihoods[anchor == k, k + 1])
        )
        / 2
        for k in range(len(counts) - 1)
    ]
    offsets = np.r_[0, np.nan_to_num(rises, posinf=0, neginf=0).cumsum()] + np.log(counts)

    def loss(trial: Floats) -> tuple[float, Floats]:
        total = logsumexp(log_likelihoods + trial, axis=1)
        return float(total.sum() - counts @ trial), total

    value, total = loss(offsets)
    for _ in range(100):
        shares = np.exp(log_likelihoods + offsets - total[:, None])
        slope = shares.sum(axis=0) - counts
        if np.abs(slope).max() < 1e-7 * counts.min():
            break
        step = np.clip(_inverse_information(shares) @ slope, -5, 5)
        for length in 0.5 ** np.arange(20):
            lower, total = loss(offsets - length * step)
            if lower <= value + 1e-9 * abs(value):
                break
        offsets, value = offsets - length * step, lower
    return total, np.exp(log_likelihoods + offsets - total[:, None])


def _inverse_information(shares: Floats) -> Floats:
    information = np.diag(shares.sum(axis=0)) - shares.T @ shares
    values, vectors = np.linalg.eigh(information)
    kept = values > 1e-9 * len(shares)
    return (vectors[:, kept] / values[kept]) @ vectors[:, kept].T


class Pool:
    """The draws of neighbouring anchors, by (chain, draw), in order of time within each chain.

    `anchor` and `clock` give each draw's anchor and sweep, which all chains have in common;
    `log_likelihoods` are the draws', under the kernel weights of each of these anchors;
    `modes` is each draw's mode, and `unswapped` whether it came from its anchor's previous draw.
    """

    def __init__(
        self,
        values: Floats,
        log_likelihoods: Floats,
        anchor: Ints,
        clock: Ints,
        modes: Ints,
        unswapped: Floats,
    ) -> None:
        self._chains, self._length = values.shape[:2]
        self.values = values.reshape(-1, values.shape[2])
        self._anchor, self._clock = anchor, np.unique(clock, return_inverse=True)[1]
        every = np.tile(anchor, self._chains)
        log_likelihoods = log_likelihoods.reshape(len(every), -1)
        relative, self._shares = _log_mixture(log_likelihoods, every)
        self._log_pool = relative + log_likelihoods[np.arange(len(every)), every]
        self._sensitivity = _inverse_information(self._shares)
        self._membership = np.eye(log_likelihoods.shape[1])[every]
        self._order = np.ascontiguousarray(self.values.T).argsort(axis=1)
        # Ranks break ties arbitrarily, which would hide a chain that never moved.
        self._stuck = (values == values[:, :1]).all(axis=1).any(axis=0)
        self._in_mode = np.eye(modes.max() + 1)[modes]
        by_anchor = np.argsort(anchor, kind="stable")
        inside = self._in_mode.reshape(self._chains, self._length, -1)[:, by_anchor]
        moved = unswapped[:, by_anchor][:, 1:, None]
        seen = (np.abs(np.diff(inside, axis=1)) * moved).sum(axis=(0, 1))
        self._crossings = np.maximum(seen / max(moved.mean(), 0.1), 1)

    def _variance_from_crossings(self, flat: Floats, centred: Floats) -> Floats:
        """Swaps only shuffle states, so they make a series look well mixed even if no state ever
        changes its mode. A mode's weight is known no better than its own crossings allow."""
        shares = self._in_mode.mean(axis=0)
        # As for a Markov chain with two states.
        factor = 4 / self._crossings - 1 / np.maximum(len(flat) * shares * (1 - shares), 1e-9)
        return (factor.clip(0)[:, None] * ((self._in_mode.T * flat) @ centred) ** 2).max(axis=0)

    def importance_weights(self, log_likelihoods: Floats) -> Floats:
        """By (chain, draw), for a date with these log likelihoods. A chain's sum to 1 / chains."""
        logs = log_likelihoods - self._log_pool.reshape(log_likelihoods.shape)
        return np.exp(logs - logsumexp(logs, axis=1, keepdims=True)) / self._chains

    def _batch_starts(self, weights: Floats) -> Ints:
        """Where to cut each chain into batches of equal expected weight."""
        typical = np.bincount(self._anchor, weights.sum(axis=0)) / np.bincount(self._anchor)
        by_sweep = np.bincount(self._clock, typical[self._anchor])
        count = int(min(_MAX_BATCHES, max(4, 1.0001 / by_sweep.max())))
        middles = (by_sweep.cumsum() - by_sweep / 2) * count
        return np.unique(middles.astype(int)[self._clock], return_index=True)[1]

    def _variance_of_mean(self, values: Floats, weights: Floats, kept: int) -> Floats:
        """Of the mean of each column over `kept` resampled draws.

        It counts the weights, the autocorrelation, the swaps between anchors, the error in the
        normalising constants, and the rounding of weights to whole numbers of copies.
        """
        flat = weights.ravel()
        centred = values - flat @ values
        influence = flat[:, None] * centred
        influence += self._shares @ (self._sensitivity @ (self._shares.T @ influence))
        # How many draws each anchor gives is no matter of chance.
        members = self._membership
        influence -= members @ (members.T @ influence / members.sum(axis=0)[:, None])
        by_chain = influence.reshape(self._chains, self._length, -1)
        series = np.add.reduceat(by_chain, self._batch_starts(weights), axis=1)
        terms = series.shape[0] * series.shape[1]
        sampling = series.var(axis=(0, 1), ddof=1) * terms**2 / effective_size(series, "mean")
        sampling = np.maximum(sampling, self._variance_from_crossings(flat, centred))
        fraction = flat * kept % 1
        return sampling + (fraction * (1 - fraction)) @ centred**2 / kept**2

    def standard_error(self, values: Floats, weights: Floats, kept: int) -> Floats:
        return np.sqrt(self._variance_of_mean(values, weights, kept))

    def _normal_scores(self, flat: Floats) -> Floats:
        scores = np.empty(self._order.shape)
        # One parameter at a time stays in the cache.
        for own, order in zip(scores, self._order, strict=True):
            ordered = flat[order]
            own[order] = ndtri(np.clip(ordered.cumsum() - ordered / 2, 1e-9, 1 - 1e-9))
        return np.ascontiguousarray(scores.T)

    def _r_hat(self, values: Floats, weights: Floats) -> Floats:
        """Across the halves of the chains, each with its own weighted mean and variance."""
        starts = self._batch_starts(weights)
        by_chain = values.reshape(self._chains, self._length, -1)
        means, squares = [], []
        for half in np.split(np.arange(self._length), [starts[len(starts) // 2]]):
            part = by_chain[:, half[0] : half[-1] + 1]
            own = (weights[:, half] / weights[:, half].sum(axis=1, keepdims=True))[:, None]
            means += list((own @ part)[:, 0])
            squares += list((own @ part**2)[:, 0])
        within = np.mean(np.array(squares) - np.array(means) ** 2, axis=0)
        return np.sqrt(1 + np.var(means, axis=0, ddof=1) / within)

    @np.errstate(divide="ignore", invalid="ignore")
    def precision(self, weights: Floats, kept: int) -> Precision:
        """ESS and R-hat are of ranks turned into normal scores, as in Vehtari et al. (2021)."""
        flat = weights.ravel()
        scores = self._normal_scores(flat)
        ess = flat @ (scores - flat @ scores) ** 2 / self._variance_of_mean(scores, weights, kept)
        r_hat = np.maximum(self._r_hat(scores, weights), self._r_hat(np.abs(scores), weights))
        return Precision(
            np.where(self._stuck, 0.0, np.minimum(np.nan_to_num(ess), kept)),
            np.where(self._stuck | np.isnan(r_hat), np.inf, r_hat),
            self.standard_error(self.values, weights, kept),
        )


def resample(weights: Floats, draws: int, rng: np.random.Generator) -> Ints:
    """Flat positions by (chain, draw): systematic resampling, which keeps the order of time."""
    picks = []
    for chain, own in enumerate(weights):
        marks = (np.arange(draws) + rng.random()) / draws * own.sum()
        picks.append(chain * len(own) + np.searchsorted(own.cumsum(), marks).clip(max=len(own) - 1))
    return np.array(picks)
