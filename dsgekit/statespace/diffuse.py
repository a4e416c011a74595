"""The first dates of the exact diffuse filter (Koopman and Durbin, 2000), and their reverse pass.

The variance of [y_t; s_t] is J + k D'D, with k infinite. Observations are taken one at a time. One
that D moves pins down a direction of D; any other is an ordinary update. Either way, with the gain
g and E = I - g e_i', the mean moves by g times the forecast error and J becomes E J E'.
"""

import math
from typing import NamedTuple

import numpy as np

from dsgekit.numerics.dense import SINGULAR, copy, copy_columns, dot_rows, fill, multiply, padded
from dsgekit.numerics.jit import Floats, compiled
from dsgekit.numerics.lu import add_row
from dsgekit.numerics.packing import IntVector, Matrices, Matrix, Vector
from dsgekit.numerics.units import on_demand
from dsgekit.statespace.joint import LOG_2PI, JointSystem

_MISSING, _ORDINARY, _PINNING = 0.0, 1.0, 2.0


class Diffuse(NamedTuple):
    """Of an axis for the roots, only the first counts[0] rows are in use."""

    counts: IntVector  # the unit roots, and the dates that the latest run spent on them
    floor: Vector  # by observable: a diffuse variance up to this counts as none
    first_directions: Matrix  # (roots, m + n), D at the first date
    bar: Matrix  # (roots, m + n), of D; the reverse pass ends with that of `first_directions`
    directions: Matrices  # (dates, roots, m + n), D after each date's observations
    loads: Matrices  # (dates, m, roots), each observation's column of D
    gains: Matrices  # (dates, m, m + n)
    bends: Matrices  # (dates, m, m + n), J's column less the gain times its diagonal entry
    steps: Matrices  # (dates, m, 3): the kind of step, the forecast error, and its variance
    carried: Matrices  # (2, roots, n), scratch
    rows: Matrix  # (3, m + n), scratch


def diffuse_work(observables: int, states: int, dates: int) -> Diffuse:
    m, n = observables, states
    return Diffuse(
        np.zeros(2, np.int64),
        np.zeros(m),
        padded(n, m + n),
        padded(n, m + n),
        padded(dates, n, m + n),
        np.zeros((dates, m, n)),
        padded(dates, m, m + n),
        padded(dates, m, m + n),
        np.zeros((dates, m, 3)),
        padded(2, n, n),
        padded(3, m + n),
    )


@compiled
def _diffuse_variance(directions: Floats, i: int) -> float:
    total = 0.0
    for root in range(len(directions)):
        total += directions[root, i] ** 2
    return total


@on_demand
def predict_directions(work: Diffuse, dynamics_t: Matrix, t: int) -> bool:
    """Carry D to date t. True if it moves any observable, present or not."""
    roots, m = work.counts[0], len(work.floor)
    directions, carried = work.directions[t][:roots], work.carried[0][:roots]
    if t == 0:
        copy(directions, work.first_directions)
    else:
        copy_columns(carried, 0, work.directions[t - 1], m, len(dynamics_t))
        multiply(directions, carried, dynamics_t)
    seen = False
    for i in range(m):
        seen |= _diffuse_variance(directions, i) > work.floor[i]
    return seen


@on_demand
def observe_diffusely(
    system: JointSystem, work: Diffuse, t: int, row: Vector, mean: Matrix, joint: Matrix
) -> float:
    """Condition `mean`, `joint` and D on date t's data. Their log density, or inf if singular."""
    directions, gains, bends = work.directions[t][: work.counts[0]], work.gains[t], work.bends[t]
    rows, total = work.rows, 0.0
    for i in range(len(row)):
        rows[1, i] = SINGULAR * (abs(joint[i, i]) + system.noise[i, i])
    fill(gains, 0.0)
    fill(bends, 0.0)
    for i in range(len(row)):
        work.steps[t, i, 0] = _MISSING
        if math.isnan(row[i]):
            continue
        error, variance = row[i] - system.mean[t, i] - mean[0, i], _diffuse_variance(directions, i)
        if variance > work.floor[i]:
            work.steps[t, i, 0] = _PINNING
            for root in range(len(directions)):
                work.loads[t, i, root] = directions[root, i]
                add_row(gains, i, directions[root, i] / variance, directions, root)
            for root in range(len(directions)):
                add_row(directions, root, -directions[root, i], gains, i)
            add_row(bends, i, 1.0, joint, i)
            add_row(bends, i, -joint[i, i], gains, i)
        else:
            work.steps[t, i, 0], variance = _ORDINARY, joint[i, i]
            if not variance > rows[1, i]:
                return math.inf
            add_row(gains, i, 1.0 / variance, joint, i)
            total += error * error / variance
        work.steps[t, i, 1], work.steps[t, i, 2] = error, variance
        total += LOG_2PI + math.log(variance)
        add_row(mean, 0, error, gains, i)
        copy(rows[:1], joint[i:])
        for j in range(len(joint)):
            add_row(joint, j, -gains[i, j], rows, 0)
            add_row(joint, j, -bends[i, j], gains, i)
    return -0.5 * total


@on_demand
def observe_diffusely_adjoint(
    work: Diffuse, t: int, weight: float, mean_bar: Matrix, joint_bar: Matrix
) -> None:
    """Take these derivatives, work.bar and D itself back to before date t's observations."""
    roots, gains, bends = work.counts[0], work.gains[t], work.bends[t]
    directions, bar, rows = work.directions[t], work.bar, work.rows
    gain_bar, column_bar = 0, 1  # of `rows`
    for i in range(len(gains) - 1, -1, -1):
        kind, error, variance = work.steps[t, i, 0], work.steps[t, i, 1], work.steps[t, i, 2]
        if kind == _MISSING:
            continue
        fill(rows, 0.0)
        add_row(rows, gain_bar, error, mean_bar, 0)
        for j in range(len(joint_bar)):
            add_row(rows, gain_bar, -2.0 * bends[i, j], joint_bar, j)
            add_row(rows, column_bar, -gains[i, j], joint_bar, j)
        corner_bar = -dot_rows(rows, column_bar, gains, i)
        mean_bar[0, i] -= dot_rows(mean_bar, 0, gains, i)
        if kind == _PINNING:
            loads = work.loads[t, i]
            for root in range(roots):
                add_row(rows, gain_bar, -loads[root], bar, root)
                add_row(directions, root, loads[root], gains, i)
            variance_bar = -(dot_rows(rows, gain_bar, gains, i) + 0.5 * weight) / variance
            for root in range(roots):
                load_bar = dot_rows(directions, root, rows, gain_bar) / variance
                load_bar += 2.0 * loads[root] * variance_bar - dot_rows(bar, root, gains, i)
                add_row(bar, root, loads[root] / variance, rows, gain_bar)
                bar[root, i] += load_bar
        else:
            surprise = error / variance
            mean_bar[0, i] += weight * surprise
            corner_bar += 0.5 * weight * (surprise * surprise - 1.0 / variance)
            corner_bar -= dot_rows(rows, gain_bar, gains, i) / variance
            add_row(rows, column_bar, 0.5 / variance, rows, gain_bar)
        for j in range(len(joint_bar)):
            joint_bar[i, j] += rows[column_bar, j]
            joint_bar[j, i] += rows[column_bar, j]
        joint_bar[i, i] += corner_bar


@compiled
def directions_left(work: Diffuse, t: int, left: int) -> int:
    """Of the `left` before date t, how many its observations have not pinned down."""
    for i in range(len(work.floor)):
        left -= work.steps[t, i, 0] == _PINNING
    return left


@on_demand
def predict_directions_adjoint(
    system: JointSystem, system_bar: JointSystem, work: Diffuse, t: int
) -> None:
    """Take work.bar back to the end of date t - 1."""
    roots, m, n = work.counts[0], len(work.floor), len(system.start)
    bar, carried, carried_bar = work.bar[:roots], work.carried[0][:roots], work.carried[1][:roots]
    copy_columns(carried, 0, work.directions[t - 1], m, n)
    for i in range(m + n):
        for root in range(roots):
            add_row(system_bar.dynamics, i, bar[root, i], carried, root)
    multiply(carried_bar, bar, system.dynamics)
    fill(bar, 0.0)
    copy_columns(bar, m, carried_bar, 0, n)


@compiled
def smooth_diffusely(work: Diffuse, t: int, pull: Floats, flat_pull: Floats) -> None:
    """Fill the observables' entries of date t's pulls, from the state's.

    The whole pull is pull + flat_pull / k: Durbin and Koopman's r(0) and r(1).
    """
    m = len(work.floor)
    for i in range(m):
        pull[i] = flat_pull[i] = 0.0
    for i in range(m - 1, -1, -1):
        kind, error, variance = work.steps[t, i, 0], work.steps[t, i, 1], work.steps[t, i, 2]
        own, flat = (error / variance if kind == _ORDINARY else 0.0), 0.0
        for j in range(len(pull)):
            own -= work.gains[t, i, j] * pull[j]
            flat -= work.gains[t, i, j] * flat_pull[j]
            error -= work.bends[t, i, j] * pull[j]
        pull[i], flat_pull[i] = own, (flat + error / variance if kind == _PINNING else flat)


DIFFUSE_KERNELS = (
    predict_directions,
    observe_diffusely,
    observe_diffusely_adjoint,
    predict_directions_adjoint,
)
