"""Scores of forecasts that are equal mixtures of normals. Components run along the first axis."""

import numpy as np
from scipy.special import logsumexp, ndtr, ndtri

from dsgekit.numerics.jit import Floats
from dsgekit.statespace.kalman import LOG_2PI

SCORES = ("mean", "sd", "error", "log_score", "log_score_kernel", "log_score_normal", "crps", "pit")
_LEAST_SAMPLE = 1000


def mixture_log_density(means: Floats, sds: Floats, outcome: Floats) -> Floats:
    terms = -0.5 * (((outcome - means) / sds) ** 2 + LOG_2PI) - np.log(sds)
    return np.asarray(logsumexp(terms, axis=0) - np.log(len(means)))


def kernel_log_density(sample: Floats, outcome: Floats) -> Floats:
    """With a normal kernel and Silverman's bandwidth."""
    return mixture_log_density(
        sample, sample.std(axis=0, ddof=1) * (0.75 * len(sample)) ** -0.2, outcome
    )


def crps(sample: Floats, outcome: Floats) -> Floats:
    """E|X - y| - E|X - X'| / 2, of the sample's own distribution."""
    count = len(sample)
    spread = np.tensordot(2 * np.arange(count) - count + 1, np.sort(sample, axis=0), 1) / count**2
    return np.asarray(np.abs(sample - outcome).mean(axis=0) - spread)


def sample_of(means: Floats, sds: Floats) -> Floats:
    """From evenly spaced quantiles, which is less noisy than random draws and needs no seed."""
    count = len(means) * -(-_LEAST_SAMPLE // len(means))
    normals = ndtri((np.random.default_rng(0).permutation(count) + 0.5) / count)
    rows = np.arange(count) % len(means)
    return means[rows] + sds[rows] * normals.reshape(-1, *[1] * (means.ndim - 1))


@np.errstate(divide="ignore", invalid="ignore")
def score(means: Floats, sds: Floats, outcome: Floats) -> Floats:
    """In the order of SCORES. Components without a spread are plain draws, and have no exact
    density. The error is the forecast less the outcome."""
    sample, mean = sample_of(means, sds), means.mean(axis=0)
    sd, exact = np.sqrt(means.var(axis=0) + (sds**2).mean(axis=0)), (sds > 0).all(axis=0)
    kernel = kernel_log_density(sample, outcome)
    below = np.where(exact, ndtr((outcome - means) / sds), means < outcome).mean(axis=0)
    return np.array(
        [
            mean,
            sd,
            mean - outcome,
            np.where(exact, mixture_log_density(means, sds, outcome), kernel),
            kernel,
            mixture_log_density(mean[None], sd, outcome),
            crps(sample, outcome),
            np.where(np.isnan(mean - outcome), np.nan, below),
        ]
    )
