"""One-step predictive scores of a DSGE model under one-sided weights."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from dsgekit.dsge.engine.evaluator import CompiledModel, Evaluator
from dsgekit.dsge.modes.mode import HEAVY_SHARE, FoundModes, Mode, laplace_shares
from dsgekit.dsge.modes.mode_finder import modes_at_next_origin
from dsgekit.dsge.modes.optimiser import Optimiser
from dsgekit.dsge.modes.posterior_mode import LEADING_MODES
from dsgekit.estimation.bandwidth import OriginScores
from dsgekit.estimation.weights import Weighting
from dsgekit.numerics.jit import Floats

_ORIGINS_BETWEEN_SEARCHES = 8


def predictive_scores(
    compiled: CompiledModel,
    prefilter: bool,
    weighting: Weighting,
    origins: Sequence[int],
    rng: np.random.Generator,
) -> OriginScores:
    """The log density of the date after each origin, at the mode that the origin's past gives."""
    evaluator, scores = Evaluator(compiled), []
    found: FoundModes | None = None
    leading: list[Mode] = []
    unseen, searched = [], origins[0]
    for count, origin in enumerate(origins):
        weights = weighting.row(origin)
        seen = weighting.presample + origin + 1
        if prefilter:
            past = pd.DataFrame(compiled.data[:seen]).mean().fillna(0).to_numpy()
            evaluator.use_data(compiled.data - past, compiled.times - compiled.times[:seen].mean())
        if found is None or count % _ORIGINS_BETWEEN_SEARCHES == 0:
            age, searched = (origin - searched) / weighting.bandwidth, origin
            found = modes_at_next_origin(evaluator, weights, found, age, rng)
            heavy = int((laplace_shares(found.modes) >= HEAVY_SHARE).sum())
            leading = found.modes[: min(heavy, LEADING_MODES)]
        else:
            leading = _moved_on(evaluator, weights, leading)
        best = leading[0].location
        filtered = np.where(np.arange(seen + 1) < weighting.first(origin), np.nan, 1.0)
        value = evaluator.log_density(filtered, best, unconstrained=True)
        scores.append(evaluator.engine.terms[seen] if value > -math.inf else -math.inf)
        unseen.append(found.unseen)
    return OriginScores(np.array(scores), max(unseen))


def _moved_on(evaluator: Evaluator, weights: Floats, modes: Sequence[Mode]) -> list[Mode]:
    """The same modes under these weights, with the curvature that they had; the heaviest first."""

    def objective(point: Floats, gradient: Floats) -> float:
        return evaluator.log_density(weights, point, gradient, unconstrained=True)

    moved = []
    for mode in modes:
        optimiser = Optimiser(evaluator, objective, mode.factor, tolerance=0.02)
        top = optimiser.maximise_inside(mode.location)
        moved.append(replace(mode, location=top.point, log_density=top.value))
    return sorted(moved, key=lambda mode: -mode.log_mass)
