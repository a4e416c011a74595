"""What fat-tailed shocks add to the error of a DSGE model's local estimate.

A likelihood that assumes normal shocks errs only in how well it knows each shock's scale. So the
sandwich adds one term for each shock, along the direction in which its scale moves the estimate.
"""

import math
from dataclasses import replace

import numpy as np

from dsgekit.dsge.engine.evaluator import CompiledModel, Evaluator
from dsgekit.dsge.model.observation_equations import StateSpaceDraws
from dsgekit.dsge.model.solved_draws import solve_draws
from dsgekit.dsge.model.specification import Specification
from dsgekit.dsge.modes.coordinates import Coordinates
from dsgekit.dsge.modes.mode import Mode
from dsgekit.estimation.fat_tails import pooled_periods
from dsgekit.estimation.weights import Weighting
from dsgekit.numerics.jit import Floats

_LOG_STEP = 0.01


def pooled_shocks(
    spec: Specification, evaluator: Evaluator, weighting: Weighting, date: int, mode: Mode
) -> Floats:
    """By (period, shock or error), smoothed at the mode; NaN at gaps and rescaled dates."""
    pooled, presample = pooled_periods(weighting, date), weighting.presample
    compiled = evaluator.compiled.during(slice(pooled.start, presample + pooled.stop))
    values = Coordinates(compiled.priors).to_parameters(mode.location)
    solved = solve_draws(spec, evaluator, values[None])
    shocks = StateSpaceDraws(solved, compiled).smoothed(None).shocks[0]
    # Where most periods have a gap, as with mixed frequencies, those must serve too.
    gaps = np.isnan(compiled.data).sum(axis=1)
    shocks[gaps > np.median(gaps)] = np.nan
    if compiled.sizes:
        shocks[compiled.sizes.unusual()] = np.nan
    return shocks[presample:]


class ScaleEffects:
    """How the mode would move if one shock's draws in the data were all larger."""

    def __init__(self, compiled: CompiledModel) -> None:
        self._evaluator = Evaluator(replace(compiled, drifting_shocks=True))
        self._ones = np.ones((len(compiled.data), 1))

    def direction(self, weights: Floats, mode: Mode, shock: int) -> Floats:
        """In unbounded coordinates, by the log of the shock's scale."""
        evaluator, gradients = self._evaluator, np.zeros((2, len(mode.location)))
        for gradient, step in zip(gradients, (-_LOG_STEP, _LOG_STEP), strict=True):
            evaluator.scale_shocks(np.array([shock]), self._ones * math.exp(step))
            evaluator.log_density(weights, mode.location, gradient, unconstrained=True)
        evaluator.scale_shocks(np.array([shock]), self._ones)
        return mode.factor @ mode.factor.T @ (gradients[0] - gradients[1]) / (2 * _LOG_STEP)
