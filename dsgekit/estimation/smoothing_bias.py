"""Twicing: smoothing a path of estimates once more shows how far the first smoothing moved it.

The corrected estimate is 2 m(j) - sum over k of share(k) m(k). The prior pulls on all of these
alike, so its pull is not doubled, as it would be with a second fit of a wider bandwidth.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from dsgekit.estimation.weights import KERNELS, Weighting
from dsgekit.numerics.jit import Floats, Ints

_REACH = 3.5  # in the kernel's standard deviations


class Twicing(NamedTuple):
    date: int
    shares: dict[int, float]  # by the dates whose estimates are smoothed
    observations: (
        float  # so many equally weighted ones would give the corrected estimate's variance
    )
    variance_ratio: float  # of that variance to the posterior's, where the data outweigh the prior

    def correction(self, estimate: Callable[[int], Floats]) -> Floats:
        """To add to the date's estimate."""
        return estimate(self.date) - sum(share * estimate(k) for k, share in self.shares.items())


def _kernel_sd(kernel: str, bandwidth: float) -> float:
    """In periods. The bias is proportional to its square."""
    lags = np.arange(-(reach := math.ceil(8 * bandwidth)), reach + 1)
    return max(math.sqrt(np.average(lags**2, weights=KERNELS[kernel](lags / bandwidth))), 1e-3)


def _grid(sd: float, last: int) -> Ints:
    return np.append(np.arange(0, last, max(math.floor(sd + 1e-6), 1)), last)


def _shares(weighting: Weighting, date: int) -> dict[int, float]:
    """A normal kernel on a grid that does not depend on which dates were asked for."""
    if weighting.kernel is None:
        return {date: 1.0}
    sd = _kernel_sd(weighting.kernel, weighting.bandwidth)
    last = date if weighting.one_sided else weighting.dates - 1
    grid = _grid(sd, last)
    # The trapezoid rule, since the last step may be short.
    edges = np.r_[-0.5, (grid[1:] + grid[:-1]) / 2, last + 0.5]
    distances = (grid - date) / sd
    shares = np.diff(edges) * np.exp(-0.5 * distances**2) * (np.abs(distances) <= _REACH)
    shares /= shares.sum()
    return {int(k): float(share) for k, share in zip(grid, shares, strict=True) if share}


def twicing(weighting: Weighting, date: int) -> Twicing:
    shares = _shares(weighting, date)
    weights = weighting.matrix([date, *shares])
    totals = weights.sum(axis=1)
    combined = np.array([2.0, *(-share for share in shares.values())]) / totals @ weights
    squares = float(combined @ combined)
    return Twicing(date, shares, 1 / squares, float(totals[0]) * squares)


def supporting_dates(weighting: Weighting, dates: Iterable[int]) -> list[int]:
    """These dates, and those whose estimates their corrections need."""
    return sorted({other for date in dates for other in (date, *_shares(weighting, date))})


class TwicedPath:
    """Corrects the estimates at the dates of `grid`, which need no others."""

    def __init__(self, weighting: Weighting) -> None:
        assert weighting.kernel
        sd = _kernel_sd(weighting.kernel, weighting.bandwidth)
        self.grid: list[int] = _grid(sd, weighting.dates - 1).tolist()
        self._twicings = [twicing(weighting, date) for date in self.grid]

    def corrected(self, estimates: Floats) -> Floats:
        by_date = dict(zip(self.grid, estimates, strict=True))
        return estimates + [twice.correction(by_date.__getitem__) for twice in self._twicings]
