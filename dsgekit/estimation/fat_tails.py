"""How much less the data say about a standard deviation if its shocks have fat tails.

A sandwich would use the sample's kurtosis, which is too low in just those samples whose variance is
too low. So a Student-t is fitted, and the law of a log mean square is worked out under it.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d
from scipy.special import gammaln

from dsgekit.estimation.weights import Weighting
from dsgekit.numerics.jit import Floats

# Degrees of freedom, evenly spaced in their reciprocal. The first stands for the normal.
_FREEDOMS = 1 / np.linspace(1e-4, 1 / 3, 12)
# Their log prior. Tails that look normal should cost little width.
_LOG_PRIOR = -10 / _FREEDOMS
# Shocks this many bandwidths from a date are pooled to judge its tails.
_POOLED_BANDWIDTHS = 12
_FEWEST_SHOCKS = 10


class TailAllowance(NamedTuple):
    """For the log of each shock's standard deviation, beyond what normal shocks would need."""

    variance: Floats
    shift: Floats  # most samples lack the rare large shock, so most estimates are too low

    def widening(self, observations: float) -> Floats:
        """Of the bands, against those for normal shocks."""
        return np.sqrt(1 + 2 * observations * self.variance)


def pooled_periods(weighting: Weighting, date: int) -> slice:
    """Counted from the end of the presample."""
    if weighting.kernel is None:
        return slice(0, weighting.dates)
    reach = math.ceil(_POOLED_BANDWIDTHS * weighting.bandwidth)
    last = date if weighting.one_sided else min(date + reach, weighting.dates - 1)
    return slice(max(date - reach, 0), last + 1)


@cache
def _log_mean_square(count: int) -> tuple[Floats, Floats]:
    """By degrees of freedom, the mean and variance of log S, for a mean S of `count` squares.

    E exp(-u S) is the chance that an exponential variable over S exceeds u, so log S has the
    moments of that ratio's log, less the exponential's.
    """
    sizes, logs = np.exp(np.linspace(-12, 12, 481)), np.linspace(-16, 12 + 40 / count, 561)
    freedoms = _FREEDOMS[:, None]
    chances = sizes * np.exp(-(freedoms + 1) / 2 * np.log1p(sizes**2 / (freedoms - 2)))
    chances /= chances.sum(axis=1, keepdims=True)
    survival = (chances @ np.exp(-np.outer(sizes**2 / count, np.exp(logs)))) ** count
    masses, middles = -np.diff(survival), (logs[1:] + logs[:-1]) / 2
    means = masses @ middles
    # Sheppard's correction is for the width of the bins.
    variances = masses @ middles**2 - means**2 - (logs[1] - logs[0]) ** 2 / 12
    return -np.euler_gamma - means, variances - np.pi**2 / 6


def _standardised_squares(shocks: Floats, weighting: Weighting) -> Floats:
    """Each shock against the others around it, so that drift does not pass for fat tails."""
    width = weighting.bandwidth if weighting.kernel else math.inf
    lags = np.arange(1 - len(shocks), len(shocks))
    kernel = np.exp(-0.5 * (lags / max(width, 4)) ** 2) * (lags != 0)
    total, first, second = (
        convolve1d(values, kernel, mode="constant")
        for values in (np.ones(len(shocks)), shocks, shocks**2)
    )
    means = first / total
    return (shocks - means) ** 2 / np.maximum(second / total - means**2, 1e-300)


def _freedom_chances(squares: Floats) -> Floats:
    """Their posterior, each at its best scale, which the EM algorithm finds."""
    freedoms, scales = _FREEDOMS[:, None], np.ones((len(_FREEDOMS), 1))
    for _ in range(12):
        shares = (freedoms + 1) / (freedoms + squares / scales)
        scales = (shares * squares).sum(axis=1, keepdims=True) / shares.sum(axis=1, keepdims=True)
    constants = gammaln((freedoms + 1) / 2) - gammaln(freedoms / 2) - np.log(freedoms * scales) / 2
    densities = constants - (freedoms + 1) / 2 * np.log1p(squares / scales / freedoms)
    logs = densities.sum(axis=1) + _LOG_PRIOR
    return np.exp(logs - np.logaddexp.reduce(logs))


def _chances(shocks: Floats, weighting: Weighting) -> Floats:
    """By (shock, degrees of freedom). Shocks that are too few to judge count as normal."""
    chances = np.tile(np.eye(len(_FREEDOMS))[0], (shocks.shape[1], 1))
    for k, column in enumerate(shocks.T):
        known = column[~np.isnan(column)]
        if len(known) >= _FEWEST_SHOCKS and 0 < (size := np.ptp(known)) < math.inf:
            squares = _standardised_squares(known / size, weighting)
            chances[k] = _freedom_chances(squares.clip(1e-12, 1e12))
    return chances


def tail_allowance(shocks: Floats, weighting: Weighting, observations: float) -> TailAllowance:
    """`shocks` are by (pooled period, shock), in any units, and NaN where they are unknown.
    The estimate rests on so many `observations`."""
    means, variances = _log_mean_square(max(round(observations), 1))
    chances = _chances(shocks, weighting)
    return TailAllowance(chances @ (variances - variances[0]) / 4, chances @ (means[0] - means) / 2)


def degrees_of_freedom(shocks: Floats, weighting: Weighting) -> Floats:
    return 1 / (_chances(shocks, weighting) @ (1 / _FREEDOMS))


def student_scales(freedoms: Floats, periods: int, rng: np.random.Generator) -> Floats:
    """By (period, shock): factors that make normal shocks Student-t, with the same variance."""
    return np.sqrt((freedoms - 2) / rng.chisquare(freedoms, (periods, len(freedoms))))
