"""The estimators of drift_monte_carlo.py, on one sample, with Laplace's normal for each posterior.

Sampling Smets-Wouters for every sample and setting would take weeks. All else is the product's own.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from drift_designs import LENGTH, Economy
from scipy.special import ndtri

from dsgekit.dsge.engine.evaluator import CompiledModel, Evaluator
from dsgekit.dsge.estimator import centring
from dsgekit.dsge.estimator.robust_draws import Adjuster
from dsgekit.dsge.modes.coordinates import Coordinates
from dsgekit.dsge.modes.mode import Mode
from dsgekit.dsge.modes.mode_finder import ModeFinder
from dsgekit.estimation.smoothing_bias import supporting_dates, twicing
from dsgekit.estimation.weights import Weighting, make_weighting
from dsgekit.numerics.jit import Floats

DATES = supporting_dates(make_weighting(LENGTH), range(0, LENGTH, 14))
LEVELS = np.array([0.05, 0.5, 0.95])
_DRAWS = 1000


class Path(NamedTuple):
    compiled: CompiledModel
    weighting: Weighting
    modes: dict[int, Mode]


class SampleEstimates:
    """Quantiles are by (date, level, parameter). No search starts from the truth."""

    def __init__(self, economy: Economy, data: pd.DataFrame, rng: np.random.Generator) -> None:
        self._spec, self._rng = economy.setup.spec, rng
        self._compiled = compiled = replace(economy.setup.compiled, data=data.to_numpy())
        self._coordinates = Coordinates(compiled.priors)
        finder = ModeFinder(Evaluator(compiled), np.ones(LENGTH))
        finder.start_at_random(4, rng)
        self.fixed = finder.modes[0]
        self.prior_spreads = centring.spreads(compiled.priors)

    def path(self, memory: float | None = None, widths: Floats | None = None) -> Path:
        """Searches start from the fixed mode, the date before's, and now and then at random."""
        compiled, weighting = self._compiled, make_weighting(LENGTH, memory=memory)
        if widths is not None:
            priors = centring.centred(compiled.priors, self.fixed.location, widths)
            quantiles = np.column_stack([p.quantile(np.arange(1, 20) / 20) for p in priors])
            compiled = replace(compiled, priors=priors, quantiles=quantiles)
        evaluator, modes, latest = Evaluator(compiled), {}, list[Mode]()
        for count, date in enumerate(DATES):
            finder = ModeFinder(evaluator, weighting.row(date))
            finder.start_from_modes(latest[:2] or [self.fixed])
            finder.start_from(self.fixed.location[None])
            finder.start_at_random(int(count % 3 == 0), self._rng)
            latest = finder.modes
            modes[date] = latest[0]
        return Path(compiled, weighting, modes)

    def bands(self, modes: list[Mode]) -> Floats:
        points = [
            m.location + np.outer(ndtri(LEVELS), np.linalg.norm(m.factor, axis=1)) for m in modes
        ]
        return self._coordinates.to_parameters(np.array(points))

    def robust_bands(self, path: Path) -> Floats:
        adjuster, each = Adjuster(self._spec, path.compiled, path.weighting), []
        spreads = centring.spreads(path.compiled.priors)
        for date, mode in path.modes.items():
            twice = twicing(path.weighting, date)
            correction = twice.correction(lambda other: path.modes[other].location)
            noise = self._rng.standard_normal((_DRAWS // 2, len(spreads)))
            points = mode.location + np.vstack([noise, -noise]) @ mode.factor.T
            moved = adjuster.moved(points, mode, spreads, twice, correction, self._rng)
            each.append(np.quantile(moved, LEVELS, axis=0))
        return self._coordinates.to_parameters(np.array(each))
