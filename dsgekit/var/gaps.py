"""Missing values of a VAR's variables, given its parameters.

The errors are linear in them, so they are jointly normal. That counts both a value's own equation
and the later ones in which it is a regressor.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsgekit.estimation.outlier_rule import clear_of
from dsgekit.numerics.jit import Floats
from dsgekit.var.design import Design


class RowParameters(NamedTuple):
    """By draw, and then by row of `Gaps.rows`."""

    coefficients: Floats
    roots: Floats  # of the errors' covariances, with any scale of that row


class Gaps:
    """`missing` is by (row of the frame, variable). It may go on into the ragged end."""

    def __init__(self, design: Design, missing: NDArray[np.bool_]) -> None:
        self._design = design
        self.periods, self.columns = np.nonzero(missing)
        touched = np.flatnonzero(~clear_of(missing.any(axis=1), design.lags))
        # Of the frame: the explained rows in which a missing value appears.
        self.rows = touched[touched >= design.presample]
        distances = self.rows[:, None] - self.periods
        self._own = np.nonzero(distances == 0)
        self._lagged = np.nonzero((distances > 0) & (distances <= design.lags))
        self._regressors = (distances[self._lagged] - 1) * design.size + self.columns[
            self._lagged[1]
        ]
        # No equation explains those before the first row, so they stay near their interpolation.
        early = self.periods < design.presample
        self._prior = np.diag(early / design.scales[self.columns] ** 2)

    def draw(
        self, values: Floats, parameters: RowParameters, rng: np.random.Generator | None
    ) -> Floats:
        """By (draw, missing value), or without `rng` their means.

        `values` are by (row, series) or by (draw, row, series), with first guesses in the gaps.
        """
        (coefficients, roots), size = parameters, self._design.size
        x, count = self._design.regressors_at(values, self.rows), len(coefficients)
        errors = values[..., self.rows, :size] - (coefficients @ x[..., None])[..., 0]
        slopes = np.zeros((count, len(self.rows), len(self.periods), size))
        (rows, gaps), (later, lagged) = self._own, self._lagged
        slopes[:, rows, gaps, self.columns[gaps]] = 1.0
        slopes[:, later, lagged] = -coefficients.mT[:, later, self._regressors]
        white = np.linalg.solve(roots, np.concatenate([slopes.mT, errors[..., None]], axis=-1))
        white = white.reshape(count, -1, len(self.periods) + 1)
        squares = white[..., :-1].mT @ white
        factor = np.linalg.cholesky(squares[..., :-1] + self._prior)
        pull = -np.linalg.solve(factor, squares[..., -1:])
        if rng is not None:
            pull += rng.standard_normal(pull.shape)
        return values[..., self.periods, self.columns] + np.linalg.solve(factor.mT, pull)[..., 0]

    def filled(self, values: Floats, drawn: Floats) -> Floats:
        """`drawn` may have a leading axis of draws."""
        whole = np.array(np.broadcast_to(values, (*drawn.shape[:-1], *values.shape[-2:])))
        whole[..., self.periods, self.columns] = drawn
        return whole
