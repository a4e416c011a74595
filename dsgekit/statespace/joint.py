"""The form of the system that the filters share, and its one-step prediction.

With m observables y and n states s,

    [y_t - mean_t; s_t] = dynamics @ s_{t-1} + noise_t,    Var(noise_t) = noise.

Observing last period's state keeps the state minimal: observables need not be part of it.
A name that ends in `_bar` is the derivative of the weighted log likelihood by that quantity.
"""

import math
from typing import NamedTuple

import numpy as np

from dsgekit.numerics.dense import add_product, add_scaled, multiply, padded, transpose
from dsgekit.numerics.jit import Floats, compiled
from dsgekit.numerics.packing import IntVector, Matrix
from dsgekit.numerics.simd import entry

LOG_2PI = math.log(2 * math.pi)


class JointSystem(NamedTuple):
    dynamics: Matrix  # (m + n, n)
    noise: Matrix  # (m + n, m + n)
    mean: Matrix  # (dates, m)
    centre: Matrix  # (1, n), the mean of the state before the first date
    start: Matrix  # (n, n), its variance
    first_variance: Matrix  # (m + n, m + n), of [y_1; s_1], for starts that give it instead


class Prediction(NamedTuple):
    variance: Matrix  # (m + n, m + n), of [y_t; s_t]
    variance_bar: Matrix
    dynamics_t: Matrix  # (n, m + n)
    tall: Matrix  # (m + n, n), scratch
    square: Matrix  # (m + n, m + n), scratch
    present: Matrix  # (1 + dates, m), ones where there are data; the first row is zero
    counts: IntVector  # by row of `present`, its ones
    switches: IntVector  # by row of `present`, its differences from the row before


def empty_system(observables: int, states: int, dates: int) -> JointSystem:
    rows = observables + states
    return JointSystem(
        padded(rows, states),
        padded(rows, rows),
        padded(dates, observables),
        padded(1, states),
        padded(states, states),
        padded(rows, rows),
    )


def empty_prediction(observables: int, states: int, dates: int) -> Prediction:
    rows = observables + states
    return Prediction(
        padded(rows, rows),
        padded(rows, rows),
        padded(states, rows),
        padded(rows, states),
        padded(rows, rows),
        padded(1 + dates, observables),
        *np.zeros((2, 1 + dates), np.int64),
    )


@compiled
def mark_present(work: Prediction, data: Floats) -> None:
    present = work.present
    for t in range(len(data)):
        count = switches = 0
        for i in range(data.shape[1]):
            seen = not math.isnan(entry(data, t, i))
            present[t + 1, i] = seen
            count += seen
            switches += seen != entry(present, t, i)
        work.counts[t + 1], work.switches[t + 1] = count, switches


@compiled
def predict(system: JointSystem, work: Prediction, state_variance: Floats) -> None:
    """work.variance = dynamics @ state_variance @ dynamics.T + noise"""
    multiply(work.tall, system.dynamics, state_variance)
    add_product(work.variance, system.noise, 1.0, work.tall, work.dynamics_t)


@compiled
def predict_adjoint(
    system: JointSystem, bar: JointSystem, work: Prediction, state_variance: Floats
) -> None:
    """Add work.variance_bar's effects to `bar`; bar.start becomes that of `state_variance`."""
    symmetric = work.variance_bar
    transpose(work.square, symmetric)
    add_scaled(work.square, work.square, -1.0, symmetric)
    add_scaled(symmetric, symmetric, 0.5, work.square)
    add_scaled(bar.noise, bar.noise, 1.0, symmetric)
    multiply(work.tall, symmetric, system.dynamics)
    add_product(bar.dynamics, bar.dynamics, 2.0, work.tall, state_variance)
    multiply(bar.start, work.dynamics_t, work.tall)
