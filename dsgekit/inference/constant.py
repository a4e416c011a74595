"""The null model of the test of constancy, for a DSGE model."""

import numpy as np
import pandas as pd

from dsgekit.inference.coordinates import Coordinates
from dsgekit.inference.modes import ModeFinder, climb, fixed_modes
from dsgekit.inference.weights import Weighting
from dsgekit.model.evaluator import Blueprint, Evaluator
from dsgekit.model.observed import Observed
from dsgekit.model.solved import solve_draws
from dsgekit.model.specification import Specification
from dsgekit.numerics.jit import Floats


class ConstantModel:
    """Estimates are modes in unbounded coordinates: the whole sample's, and from it each date's."""

    def __init__(
        self,
        spec: Specification,
        blueprint: Blueprint,
        weighting: Weighting,
        prefilter: bool,
        rng: np.random.Generator,
    ) -> None:
        self._spec, self._evaluator, self._prefilter = spec, Evaluator(blueprint), prefilter
        self._whole = np.pad(np.ones(weighting.dates), (weighting.presample, 0))
        self._rows = [weighting.row(date) for date in weighting.grid()]
        self._mode = fixed_modes(self._evaluator, self._whole, rng)[0]
        finder = ModeFinder(self._evaluator, self._rows[len(self._rows) // 2])
        self._local_factor = finder.describe(self._mode.location, 0.0).factor

    def _climb(self, weights: Floats, start: Floats, factor: Floats) -> Floats:
        def objective(point: Floats, gradient: Floats) -> float:
            return self._evaluator.log_density(weights, point, gradient, unconstrained=True)

        return climb(objective, start, factor, tolerance=0.02)[0]

    def wander(self, rng: np.random.Generator | None) -> Floats:
        blueprint, mode = self._evaluator.blueprint, self._mode
        data = blueprint.data
        if rng is not None:
            values = Coordinates(blueprint.priors).to_parameters(mode.location)[None]
            solved = solve_draws(self._spec, self._evaluator, values)
            data = Observed(solved, blueprint).data_like(rng)[0]
        self._evaluator.use_data(data - pd.DataFrame(data).mean().to_numpy() * self._prefilter)
        centre = self._climb(self._whole, mode.location, mode.factor)
        return np.var([self._climb(row, centre, self._local_factor) for row in self._rows], axis=0)
