"""The disturbance smoother, and Durbin and Koopman's (2002) simulation smoother built on it."""

from typing import NamedTuple

import numpy as np

from dsgekit.errors import SolutionError
from dsgekit.numerics.dense import padded
from dsgekit.numerics.jit import Floats, entry_point
from dsgekit.statespace.joint import JointSystem, Prediction, empty_prediction, empty_system
from dsgekit.statespace.kalman import KalmanWork, kalman_filter, kalman_work, volatility_work


@entry_point
def _smooth(
    system: JointSystem,
    step: Prediction,
    work: KalmanWork,
    data: Floats,
    pulls: Floats,
    terms: Floats,
) -> bool:
    """Fill pulls[t + 1], which times the variance of date t's noise is that noise's mean given
    all the data. pulls[0] is the same for the state before the first date."""
    m, n = data.shape[1], system.start.shape[0]
    if not kalman_filter(system, step, work, data, terms, False):
        return False
    for j in range(n):
        pulls[len(data), m + j] = 0.0
    for t in range(len(data) - 1, -1, -1):
        own, earlier = pulls[t + 1], pulls[t]
        for i in range(m):
            total = work.surprise[t, 0, i]
            for j in range(n):
                total -= work.gain_t[t, i, m + j] * own[m + j]
            own[i] = total
        for j in range(n):
            earlier[m + j] = 0.0
        for i in range(m + n):
            for j in range(n):
                earlier[m + j] += own[i] * system.dynamics[i, j]
    return True


@entry_point
def _subtract_path(
    data: Floats, dynamics: Floats, noise: Floats, start: Floats, both: Floats
) -> None:
    """Take from the data the observables that this start and noise would give."""
    m = data.shape[1]
    for t in range(len(data)):
        for i in range(len(both)):
            both[i] = noise[t, i]
            for j in range(len(start)):
                both[i] += dynamics[i, j] * start[j]
        for i in range(m):
            data[t, i] -= both[i]
        for j in range(len(start)):
            start[j] = both[m + j]


class Smoothed(NamedTuple):
    start: Floats  # the state before the first date
    shocks: Floats  # (dates, sources)


class Smoother:
    """For [y_t; s_t] = dynamics @ s_{t-1} + loading @ e_t, one system at a time."""

    def __init__(self, observables: int, states: int, sources: int, dates: int) -> None:
        self._sizes, rows = (observables, states, sources), observables + states
        self._system = empty_system(observables, states, dates)
        self._step = empty_prediction(observables, states)
        volatility = volatility_work(padded(rows, sources), sources, dates)
        self._drifting = kalman_work(observables, states, dates, volatility)
        self._constant = self._drifting._replace(
            volatility=volatility._replace(excess=volatility.excess[:0])
        )
        self._work = self._constant
        self._pulls = np.zeros((dates + 1, rows))
        self._terms = np.zeros(dates)

    def load(
        self,
        dynamics: Floats,
        loading: Floats,
        covariance: Floats,
        start: Floats,
        ratios: Floats | None = None,
    ) -> None:
        """`start` is the first state's variance. `ratios` scale the shocks' sizes by date."""
        (m, n, k), system = self._sizes, self._system
        self._loading, self._spread, self._ratios = loading, loading @ covariance, ratios
        system.dynamics[:, :n], system.start[:, :n] = dynamics, start
        system.noise[:, : m + n] = self._spread @ loading.T
        self._work = self._constant if ratios is None else self._drifting
        if ratios is not None:
            volatility = self._work.volatility
            volatility.excess[:, :k], volatility.loading[:, :k] = ratios**2 - 1, loading
            volatility.spread_t[:, : m + n] = self._spread.T

    def mean(self, data: Floats) -> Smoothed:
        """Given the data, less their means, with NaN for missing values."""
        m, n, _ = self._sizes
        data = np.ascontiguousarray(data)
        if not _smooth(self._system, self._step, self._work, data, self._pulls, self._terms):
            raise SolutionError(
                "The observables' forecast errors are linearly dependent, so they cannot be "
                "smoothed. `dsgekit check` names the ones that are tied."
            )
        shocks = self._pulls[1:] @ self._spread
        if self._ratios is not None:
            shocks *= self._ratios**2
        return Smoothed(self._system.start[:, :n] @ self._pulls[0, m:], shocks)

    def draw(self, data: Floats, prior: Smoothed) -> Smoothed:
        """Turn a draw of the start and the shocks that ignores the data into one given them."""
        rest, noise = np.array(data, order="C"), prior.shocks @ self._loading.T
        scratch = np.empty(noise.shape[1])
        _subtract_path(rest, self._system.dynamics, noise, prior.start.copy(), scratch)
        correction = self.mean(rest)
        return Smoothed(prior.start + correction.start, prior.shocks + correction.shocks)

    def last_state(self) -> tuple[Floats, Floats]:
        """Its mean and variance, given the data of the latest call of `mean`."""
        n = self._sizes[1]
        return self._work.state[-1, 0, :n].copy(), self._work.variance[-1, :, :n].copy()
