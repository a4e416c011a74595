"""One entry to both filters: the fast one where it applies, else the general one."""

from typing import NamedTuple

from dsgekit.numerics.dense import fill
from dsgekit.numerics.jit import inlined
from dsgekit.numerics.packing import Matrix, Vector
from dsgekit.numerics.units import unit
from dsgekit.statespace.chandrasekhar import (
    ChandrasekharWork,
    chandrasekhar_adjoint,
    chandrasekhar_filter,
    chandrasekhar_work,
)
from dsgekit.statespace.diffuse import Diffuse
from dsgekit.statespace.joint import (
    JointSystem,
    Prediction,
    empty_prediction,
    empty_system,
    mark_present,
)
from dsgekit.statespace.kalman import KalmanWork, kalman_adjoint, kalman_filter, kalman_work
from dsgekit.statespace.volatility import Volatility, has_break


class Filter(NamedTuple):
    system: JointSystem
    bar: JointSystem
    step: Prediction
    fast: ChandrasekharWork
    general: KalmanWork


def empty_filter(
    observables: int, states: int, dates: int, volatility: Volatility, diffuse: Diffuse
) -> Filter:
    return Filter(
        empty_system(observables, states, dates),
        empty_system(observables, states, dates),
        empty_prediction(observables, states, dates),
        chandrasekhar_work(observables, states, dates, len(volatility.covariance)),
        kalman_work(observables, states, dates, volatility, diffuse),
    )


@inlined
def _has_few_breaks(step: Prediction, volatility: Volatility, dates: int) -> bool:
    """Where the missing series or the variances change often, the rank has no time to fall."""
    breaks = 0
    for t in range(1, dates):
        breaks += step.switches[t + 1] > 0 or has_break(volatility, t)
    return breaks <= 4 + dates // 8


@unit
def run_filter(
    work: Filter, data: Matrix, terms: Vector, weights: Vector, given_start: bool
) -> bool:
    """Fill `terms`. False if a forecast's variance is singular.

    The start is stationary unless `given_start`. Unless `weights` is empty, work.bar gets the
    derivatives of weights @ terms.
    """
    system, bar, step, volatility = work.system, work.bar, work.step, work.general.volatility
    differentiate = len(weights) > 0
    mark_present(step, data)
    fast = (
        not given_start
        and _has_few_breaks(step, volatility, len(data))
        and chandrasekhar_filter(system, step, work.fast, volatility, data, terms, differentiate)
    )
    if not fast and not kalman_filter(system, step, work.general, data, terms, given_start):
        return False
    if differentiate:
        for matrix in (bar.dynamics, bar.noise, bar.mean, bar.centre, bar.start):
            fill(matrix, 0.0)
        fill(volatility.pull_t, 0.0)
        fill(volatility.covariance_bar, 0.0)
        if fast:
            chandrasekhar_adjoint(system, bar, step, work.fast, volatility, weights)
        else:
            kalman_adjoint(system, bar, step, work.general, weights, given_start)
    return True
