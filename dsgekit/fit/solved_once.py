"""For several analyses of the same draws in a row, as in the report."""

import functools
from collections.abc import Sequence

import numpy as np

from dsgekit.estimation.estimates import DrawSolver, Estimates
from dsgekit.fit.dynamics import Dynamics
from dsgekit.numerics.jit import Floats
from dsgekit.statespace.system import LinearSystem

_MOST_NUMBERS = 10_000_000
_MOST_DATES = 400
_ARRAYS = ("transition", "shock_loading", "mean", "state_loading", "impact", "shock_covariance")


class SolvedOnce(Dynamics):
    """A fit's dynamics of these variables. It keeps the draws and their solutions, as far as
    memory allows."""

    def __init__(self, estimates: Estimates, variables: Sequence[str]) -> None:
        super().__init__(estimates)
        self._variables, self._solver = tuple(variables), estimates.draw_solver()
        self._known: dict[bytes, Floats] = {}
        self._shapes: list[tuple[int, ...]] = []
        if self._solver:
            self._draws = functools.lru_cache(_MOST_DATES)(self._solver.draws)

    def _draw_solver(self) -> DrawSolver | None:
        return self._solver and DrawSolver(self._draws, self._solved)

    def _solved(self, draws: Floats) -> LinearSystem:
        assert self._solver
        keys = [draw.tobytes() for draw in draws]
        rows = [self._known.get(key) for key in keys]
        if new := [k for k, row in enumerate(rows) if row is None]:
            system = self._solver.systems(draws[new]).select(self._variables)
            arrays = [getattr(system, name) for name in _ARRAYS]
            self._shapes = [array.shape[1:] for array in arrays]
            flat = np.hstack([array.reshape(len(new), -1) for array in arrays])
            for k, row in zip(new, flat, strict=True):
                rows[k] = row
            if len(self._known) * flat.shape[1] < _MOST_NUMBERS:
                self._known.update(zip((keys[k] for k in new), flat, strict=True))
        ends = np.cumsum([np.prod(shape) for shape in self._shapes])
        parts = zip(np.hsplit(np.array(rows), ends[:-1]), self._shapes, strict=True)
        matrices = (part.reshape(len(rows), *shape) for part, shape in parts)
        return LinearSystem(self._variables, self._estimates.shocks, *matrices)
