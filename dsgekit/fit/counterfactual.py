"""Each date's economy with some parameters taken from another date."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from dsgekit.data.dates import Date
from dsgekit.errors import DsgekitWarning, SolutionError
from dsgekit.estimation.estimates import Estimates, in_batches
from dsgekit.estimation.messages import spans
from dsgekit.fit.dynamics import Dynamics
from dsgekit.statespace.system import LinearSystem


class Counterfactual(Dynamics):
    """The result of `Fit.counterfactual`.

    It has a fit's `irf`, `fevd`, `moments` and the like. Mixed draws that have no unique stable
    solution are left out, with a warning.

    Attributes
    ----------
    dates : pandas.Index
        Those of the fit.

    Examples
    --------
    >>> held = fit.counterfactual(["r_pi", "r_y"], at="2000Q1")
    >>> sizes = held.volatility(variables="infl_obs", draws=20)
    """

    def __init__(self, estimates: Estimates, parameters: Sequence[str], source: Date) -> None:
        super().__init__(estimates)
        self._names, self._source = list(parameters), source
        self._columns = [estimates.parameters.index(name) for name in parameters]
        self._lost: dict[Date, float] = {}
        self._donors: dict[int, Any] = {}

    def __repr__(self) -> str:
        return f"<Counterfactual: {', '.join(self._names)} as at {self._source}>"

    def _draw_solver(self) -> None:
        return None

    def _systems(self, date: Date, draws: int, batch: int) -> Iterator[LinearSystem]:
        estimates = self._estimates
        if draws not in self._donors:
            self._donors = {draws: estimates.points(self._source, draws)[:, self._columns]}
        points, donors, solved = estimates.points(date, draws).copy(), self._donors[draws], 0
        if not estimates.joint and date != self._source:
            # Dates may share draws, and their posteriors are independent: so shuffle.
            donors = np.random.default_rng(estimates.settings["seed"]).permutation(donors)
        points[:, self._columns] = donors[np.arange(len(points)) % len(donors)]
        for rows in in_batches(np.arange(len(points)), batch):
            system = estimates.systems_at(date, points[rows])
            solved += len(system.impact)
            if len(system.impact):
                yield system
        if not solved:
            raise SolutionError(
                f"With {', '.join(self._names)} as at {self._source}, no draw of {date} has a "
                "unique stable solution and a valid covariance. Leave that date out."
            )
        if solved < len(points):
            self._lost[date] = 1 - solved / len(points)

    def _across_draws(
        self, compute: Callable[[LinearSystem], xr.DataArray], *arguments: Any, **options: Any
    ) -> xr.DataArray:
        self._lost = {}
        result = super()._across_draws(compute, *arguments, **options)
        if self._lost:
            message = (
                f"Up to {max(self._lost.values()):.1%} of the mixed draws have no solution, and "
                f"were left out, at {spans(self._lost, list(self.dates))}."
            )
            warnings.warn(message, DsgekitWarning, stacklevel=3)
        return result
