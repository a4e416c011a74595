"""The Kalman filter, for any start and any pattern of missing values, and its reverse pass."""

import math
from typing import NamedTuple

from dsgekit.numerics.dense import (
    add_product,
    copy,
    copy_columns,
    fill,
    invert_positive,
    multiply,
    padded,
    transpose,
)
from dsgekit.numerics.jit import Floats, compiled
from dsgekit.numerics.packing import Matrices, Matrix
from dsgekit.statespace.joint import JointSystem, Prediction, predict, predict_adjoint

LOG_2PI = math.log(2 * math.pi)


class Volatility(NamedTuple):
    """Shock variances that change by date. Such shocks must be independent of all others."""

    excess: Matrix  # (dates, sources): a variance over its usual value, less one; no rows if none
    loading: Matrix  # (m + n, sources)
    spread_t: Matrix  # (sources, m + n), the transpose of loading @ covariance
    pull: Matrix  # (m + n, sources): what the reverse pass adds to noise_bar @ loading
    scratch: Matrix  # (m + n, sources)


def volatility_work(loading: Floats, sources: int, dates: int) -> Volatility:
    rows = len(loading)
    scratch = padded(2, rows, sources)
    return Volatility(padded(dates, sources), loading, padded(sources, rows), *scratch)


class KalmanWork(NamedTuple):
    """The first five keep one slot per date for the reverse pass."""

    variance: Matrices  # (slots, n, n), of the state given the past
    state: Matrices  # (slots, 1, n)
    precision: Matrices  # (slots, m, m), of the observed values; zero where they are missing
    gain_t: Matrices  # (slots, m, m + n)
    surprise: Matrices  # (slots, 1, m), precision @ forecast error
    observed: Matrix  # (m, m)
    mean: Matrix  # (1, m + n)
    state_bar: Matrix  # (1, n)
    update: Matrices  # (2, n, m + n)
    volatility: Volatility


def kalman_work(observables: int, states: int, dates: int, volatility: Volatility) -> KalmanWork:
    m, n, slots = observables, states, dates + 1
    return KalmanWork(
        padded(slots, n, n),
        padded(slots, 1, n),
        padded(slots, m, m),
        padded(slots, m, m + n),
        padded(slots, 1, m),
        padded(m, m),
        padded(1, m + n),
        padded(1, n),
        padded(2, n, m + n),
        volatility,
    )


@compiled
def _invert_observed(precision: Floats, observed: Floats, variance: Floats, row: Floats) -> float:
    size = len(row)
    for i in range(size):
        for j in range(size):
            missing = math.isnan(row[i]) or math.isnan(row[j])
            observed[i, j] = (1.0 if i == j else 0.0) if missing else variance[i, j]
    log_determinant = invert_positive(precision, observed)
    for i in range(size):
        if math.isnan(row[i]):
            precision[i, i] = 0.0
        else:
            log_determinant += LOG_2PI
    return log_determinant


@compiled
def kalman_filter(
    system: JointSystem,
    step: Prediction,
    work: KalmanWork,
    data: Floats,
    terms: Floats,
    opened: bool,
) -> bool:
    """terms[t] = log p(data[t] | data[:t]). False if a forecast's variance is singular.

    With `opened`, the filter starts from system.opening, and not from system.start.
    """
    m, n = data.shape[1], system.start.shape[0]
    mean, joint, volatility = work.mean, step.variance, work.volatility
    transpose(step.dynamics_t, system.dynamics)
    copy(work.variance[0], system.start)
    for t in range(len(data)):
        predict(system, step, work.variance[t])
        if len(volatility.excess):
            for i in range(m + n):
                for k in range(len(volatility.spread_t)):
                    volatility.scratch[i, k] = volatility.loading[i, k] * volatility.excess[t, k]
            add_product(joint, joint, 1.0, volatility.scratch, volatility.spread_t)
        if opened and t == 0:
            copy(joint, system.opening)
        multiply(mean, work.state[t], step.dynamics_t)
        log_determinant = _invert_observed(work.precision[t], work.observed, joint, data[t])
        if math.isnan(log_determinant):
            return False
        for i in range(m):
            error = data[t, i] - system.mean[t, i] - mean[0, i]
            mean[0, i] = 0.0 if math.isnan(data[t, i]) else error
        multiply(work.surprise[t], mean, work.precision[t])
        distance = 0.0
        for i in range(m):
            distance += mean[0, i] * work.surprise[t, 0, i]
        terms[t] = -0.5 * (log_determinant + distance)

        add_product(mean, mean, 1.0, work.surprise[t], joint[:m])
        copy_columns(work.state[t + 1], 0, mean, m, n)
        multiply(work.gain_t[t], work.precision[t], joint[:m])
        updated = work.update[0]
        add_product(updated, joint[m:], -1.0, joint[m:], work.gain_t[t])
        # Rounding would otherwise let an asymmetric part grow.
        for i in range(n):
            for j in range(n):
                work.variance[t + 1, i, j] = 0.5 * (updated[i, m + j] + updated[j, m + i])
    return True


@compiled
def kalman_adjoint(
    system: JointSystem,
    bar: JointSystem,
    step: Prediction,
    work: KalmanWork,
    weights: Floats,
    opened: bool,
) -> None:
    """Add the derivatives of weights @ terms to `bar`, which starts at zero.

    With E = [-gain, I], the next variance is E J E' for the joint variance J. The gain minimises
    it, so the gain's own change drops out.
    """
    m, n = work.observed.shape[0], system.start.shape[0]
    selector, mean_bar, joint_bar = work.update[0], work.mean, step.variance_bar
    volatility = work.volatility
    fill(work.state_bar, 0.0)
    fill(volatility.pull, 0.0)
    for t in range(len(weights) - 1, -1, -1):
        surprise = work.surprise[t, 0]
        fill(selector, 0.0)
        for i in range(n):
            selector[i, m + i] = 1.0
            for j in range(m):
                selector[i, j] = -work.gain_t[t, j, m + i]
        multiply(work.update[1], bar.start, selector)
        multiply(joint_bar, selector.T, work.update[1])
        multiply(mean_bar, work.state_bar, selector)
        add_product(joint_bar[:m], joint_bar[:m], 1.0, work.surprise[t].T, mean_bar)
        for i in range(m):
            for j in range(m):
                spread = surprise[i] * surprise[j] - work.precision[t, i, j]
                joint_bar[i, j] += 0.5 * weights[t] * spread
            mean_bar[0, i] += weights[t] * surprise[i]
            bar.mean[t, i] = mean_bar[0, i]
        if opened and t == 0:
            copy(bar.opening, joint_bar)
            break
        predict_adjoint(system, bar, step, work.variance[t])
        if len(volatility.excess):
            multiply(volatility.scratch, joint_bar, volatility.loading)
            for i in range(m + n):
                for k in range(len(volatility.spread_t)):
                    volatility.pull[i, k] += volatility.scratch[i, k] * volatility.excess[t, k]
        add_product(bar.dynamics, bar.dynamics, 1.0, mean_bar.T, work.state[t])
        multiply(work.state_bar, mean_bar, system.dynamics)
