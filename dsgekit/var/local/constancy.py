"""The null model of the test of constancy, for a local VAR."""

from dataclasses import replace

import numpy as np

from dsgekit.estimation.fat_tails import degrees_of_freedom, student_scales
from dsgekit.estimation.smoothing_bias import TwicedPath
from dsgekit.estimation.weights import Weighting
from dsgekit.numerics.jit import Floats
from dsgekit.statespace.timeline import symmetric_root
from dsgekit.var.design import Design
from dsgekit.var.draws import VarDraws, unflatten
from dsgekit.var.local.closed_form import ClosedForm, kernel_weights
from dsgekit.var.local.conjugate import Posterior
from dsgekit.var.local.model import Local
from dsgekit.var.local.robust import from_points, to_points


class ConstantVar:
    """The constant VAR's posterior mean.

    With `robust` the estimates are twiced, and simulated shocks have tails as fat as the data's.
    """

    def __init__(
        self, model: Local, design: Design, weighting: Weighting, drifting: bool, robust: bool
    ) -> None:
        self.model, self.design, self.weighting = model, design, weighting
        self._twiced = TwicedPath(weighting) if robust else None
        self.grid = self._twiced.grid if self._twiced else weighting.grid()
        (whole,) = self._means(design, replace(weighting, kernel=None), [weighting.dates - 1])
        self._slopes, self._roots = whole.mean, whole.root / np.sqrt(whole.dof - design.size - 1)
        self.tested = np.arange(whole.mean.size if drifting else len(whole.moments()[0]))
        errors = design.y - design.x @ whole.mean
        shocks = np.linalg.solve(self._roots, errors[design.usable].T).T
        self._freedoms = degrees_of_freedom(shocks, weighting) if robust else None
        if drifting:
            weights = kernel_weights(weighting, range(weighting.dates)) * design.usable
            local = np.einsum("jt,ta,tb->jab", weights, errors, errors, optimize=True)
            self._roots = symmetric_root(local / (weights.sum(axis=1)[:, None, None] + 1e-300))

    def _means(self, design: Design, weighting: Weighting, dates: list[int]) -> list[Posterior]:
        form = ClosedForm(self.model, design, weighting)
        return list(form.posteriors(dates, form.choices(dates, dates), design.lags))

    def _simulated(self, rng: np.random.Generator) -> Design:
        design = self.design
        size, lags, values = design.size, design.lags, design.values.copy()
        shocks = rng.standard_normal(design.y.shape)
        if self._freedoms is not None:
            shocks *= student_scales(self._freedoms, len(shocks), rng)
        errors = (self._roots @ shocks[..., None])[..., 0]
        errors += design.x[:, size * lags :] @ self._slopes[size * lags :]
        errors *= design.row_scales[:, None]
        for row, error in enumerate(errors, design.presample):
            values[row, :size] = (
                values[row - lags : row, :size][::-1].ravel() @ self._slopes[: size * lags] + error
            )
        frame = design.frame.iloc[: len(values)].copy()
        frame[:] = np.where(design.missing, np.nan, values)
        return replace(design, frame=frame)

    def local_estimates(self, rng: np.random.Generator | None) -> Floats:
        design = self.design if rng is None else self._simulated(rng)
        posteriors = self._means(design, self.weighting, self.grid)
        means = np.array([posterior.moments()[0] for posterior in posteriors])
        if not self._twiced:
            return means
        coefficients, covariance = unflatten(means, design.size, len(design.regressors))
        points = to_points(VarDraws(coefficients, np.linalg.cholesky(covariance)))
        return from_points(self._twiced.corrected(points)).flat()

    def to_parameters(self, estimates: Floats) -> Floats:
        return estimates
