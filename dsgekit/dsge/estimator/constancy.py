"""The null model of the test of constancy, for a DSGE model."""

from dataclasses import replace

import numpy as np
import pandas as pd

from dsgekit.dsge.engine.evaluator import Evaluator
from dsgekit.dsge.estimator.centring import centred
from dsgekit.dsge.estimator.setup import Setup
from dsgekit.dsge.estimator.shock_tails import pooled_shocks
from dsgekit.dsge.model.observation_equations import StateSpaceDraws
from dsgekit.dsge.model.solved_draws import SolvedDraws, solve_draws
from dsgekit.dsge.modes.coordinates import Coordinates
from dsgekit.dsge.modes.mode_finder import ModeFinder, fixed_modes
from dsgekit.dsge.modes.optimiser import Optimiser, Optimum
from dsgekit.dsge.samplers.gibbs_chain import drifting_shocks
from dsgekit.estimation.fat_tails import degrees_of_freedom, student_scales
from dsgekit.estimation.smoothing_bias import TwicedPath
from dsgekit.estimation.weights import Weighting
from dsgekit.numerics.jit import Floats


class ConstantModel:
    """Estimates are modes in unbounded coordinates: the whole sample's, and from it each date's.

    With `robust` they are twiced, and the simulated shocks have tails as fat as the data's.
    """

    def __init__(
        self,
        setup: Setup,
        weighting: Weighting,
        drifting: bool,
        robust: bool,
        rng: np.random.Generator,
    ) -> None:
        self._spec, self._evaluator = setup.spec, Evaluator(setup.compiled)
        self._prefilter = setup.sample.prefilter
        self._whole = np.pad(np.ones(weighting.dates), (weighting.presample, 0))
        self._twiced = TwicedPath(weighting) if robust else None
        self.grid = self._twiced.grid if self._twiced else weighting.grid()
        self._widths, self._one_sided = (
            setup.centred_widths if setup.centres else None,
            weighting.one_sided,
        )
        self._rows = [weighting.row(date) for date in self.grid]
        self._mode = fixed_modes(self._evaluator, self._whole, rng).modes[0]
        finder = ModeFinder(self._evaluator, self._rows[len(self._rows) // 2])
        self._local_factor = finder.laplace(Optimum(self._mode.location, 0.0)).factor
        names = setup.parameters
        sizes = drifting_shocks(setup.spec, names) if drifting else {}
        self.tested = np.flatnonzero(~np.isin(names, list(sizes)))
        self._ratios = self._local_sizes(list(sizes.values()), weighting, rng) if sizes else None
        self._freedoms = None
        if robust:
            whole = replace(weighting, kernel=None)
            shocks = pooled_shocks(setup.spec, self._evaluator, whole, 0, self._mode)
            self._freedoms = degrees_of_freedom(shocks, weighting)

    def to_parameters(self, estimates: Floats) -> Floats:
        return Coordinates(self._evaluator.compiled.priors).to_parameters(estimates)

    def _solved(self) -> SolvedDraws:
        values = self.to_parameters(self._mode.location)
        return solve_draws(self._spec, self._evaluator, values[None])

    def _local_sizes(
        self, shocks: list[int], weighting: Weighting, rng: np.random.Generator
    ) -> Floats:
        """From kernel means of the squared shocks, as ratios to the fixed sizes."""
        solved, weights = self._solved(), weighting.matrix(range(weighting.dates))
        observed = StateSpaceDraws(solved, self._evaluator.compiled)
        squares = np.mean([observed.smoothed(rng).shocks[0] ** 2 for _ in range(20)], axis=0)
        if sizes := self._evaluator.compiled.sizes:
            squares[:, shocks] /= sizes.ratios[:, shocks] ** 2
        local = weights @ squares[:, shocks] / weights.sum(axis=1, keepdims=True)
        ratios = np.ones((1, *squares.shape))
        local = np.pad(local, ((weighting.presample, 0), (0, 0)), "edge")
        ratios[0][:, shocks] = np.sqrt(local / solved.covariance()[0].diagonal()[shocks])
        return ratios

    def _climb(self, weights: Floats, start: Floats, factor: Floats) -> Floats:
        def objective(point: Floats, gradient: Floats) -> float:
            return self._evaluator.log_density(weights, point, gradient, unconstrained=True)

        return Optimiser(self._evaluator, objective, factor, tolerance=0.02).maximise(start).point

    def _simulated(self, rng: np.random.Generator) -> Floats:
        compiled, ratios = self._evaluator.compiled, self._ratios
        if self._freedoms is not None:
            scales = student_scales(self._freedoms, len(compiled.data), rng)[None]
            ratios = scales if ratios is None else scales * ratios
        return StateSpaceDraws(self._solved(), compiled, ratios=ratios).simulate_data(rng)[0]

    def _local_estimate(self, row: Floats, fixed: Floats) -> Floats:
        if self._widths is None:
            return self._climb(row, fixed, self._local_factor)
        priors = self._evaluator.compiled.priors
        if self._one_sided:
            fixed = self._climb(self._whole[: len(row)], fixed, self._mode.factor)
        self._evaluator.use_priors(centred(priors, fixed, self._widths))
        try:
            return self._climb(row, fixed, self._local_factor)
        finally:
            self._evaluator.use_priors(priors)

    def local_estimates(self, rng: np.random.Generator | None) -> Floats:
        data = self._evaluator.compiled.data if rng is None else self._simulated(rng)
        self._evaluator.use_data(data - pd.DataFrame(data).mean().to_numpy() * self._prefilter)
        fixed = self._climb(self._whole, self._mode.location, self._mode.factor)
        estimates = np.array([self._local_estimate(row, fixed) for row in self._rows])
        return self._twiced.corrected(estimates) if self._twiced else estimates
