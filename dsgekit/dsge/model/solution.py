"""A model solved at one set of parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import xarray as xr

from dsgekit.analysis import moments, responses, variance
from dsgekit.analysis.summaries import labelled
from dsgekit.data.display import Overview
from dsgekit.statespace.system import LinearSystem


@dataclass(frozen=True, eq=False)
class Solution:
    """A model solved to first order at one set of parameters. Get one from `model.solve`.

    Attributes
    ----------
    parameters : pandas.Series
        The values at which it was solved.
    determinate : bool
        False where a model that was loaded with `sunspots` has many stable solutions.

    Examples
    --------
    >>> solution = model.solve()
    >>> figure = dk.plots.response_bands(solution.irf(shocks="eta_r", variables="infl_obs"))
    """

    parameters: pd.Series = field(repr=False)
    _system: LinearSystem = field(repr=False)
    _labels: Mapping[str, Any] = field(repr=False)
    determinate: bool = True  # False where a model with sunspots has many solutions

    def __repr__(self) -> str:
        return (
            f"<Solution: {len(self._system.variables)} variables, "
            f"{len(self._system.shocks)} shocks>"
        )

    def _repr_html_(self) -> str:
        kind = "Unique and stable." if self.determinate else "Indeterminate, with a sunspot."
        tables = {
            "Parameters": [self.parameters.to_frame("value")],
            "Steady state": [self.steady_state.to_frame("value")],
            "Covariance of the shocks": [self.shock_covariance],
        }
        return Overview(repr(self).strip("<>"), {"": [kind]}, tables).html()

    @property
    def steady_state(self) -> pd.Series:
        """Each variable's steady state, as a Series by name.

        Examples
        --------
        >>> rate = model.solve().steady_state["r_obs"]
        """
        return pd.Series(self._system.mean, list(self._system.variables), name="steady_state")

    @property
    def shock_covariance(self) -> pd.DataFrame:
        """The shocks' covariance matrix, as a DataFrame by name.

        Examples
        --------
        >>> variance = model.solve().shock_covariance.loc["eta_r", "eta_r"]
        """
        shocks = list(self._system.shocks)
        return pd.DataFrame(self._system.shock_covariance, shocks, shocks)

    def irf(
        self,
        periods: int = 20,
        size: str | float = "sd",
        *,
        shocks: Sequence[str] | str | None = None,
        variables: Sequence[str] | str | None = None,
        cumulative: bool | Sequence[str] = False,
        log: bool = False,
        duration: int = 0,
    ) -> xr.DataArray:
        """Compute impulse responses.

        Parameters
        ----------
        periods : int
            How many, counting the impact.
        size : "sd", "unit" or float
            The shock: one standard deviation, one unit, or so many units. With "sd", correlated
            shocks are made orthogonal in the order of their declaration.
        shocks, variables : str or list of str, optional
            By default all.
        cumulative : bool or list of str
            Add the responses up over time, which turns growth rates into levels: True for all
            variables, or their names.
        log : bool
            Give log deviations, by dividing by the steady state, which must be positive.
        duration : int
            In a model with a constraint, the number of periods from the impact on for which it
            binds, whatever the shock.

        Returns
        -------
        xarray.DataArray
            Deviations from the steady state in the model's own units, by (shock, variable,
            horizon). Horizon 0 is the impact.

        Examples
        --------
        >>> irf = model.solve().irf(12, 0.25, shocks="eta_r", cumulative=["dy_obs"])
        >>> irf.dims
        ('shock', 'variable', 'horizon')
        """
        return responses.impulse_responses(
            self._system.bound_for(duration), periods, size, shocks, variables, cumulative, log
        ).assign_attrs({"duration": duration} if duration else {}, labels=self._labels)

    def fevd(
        self,
        horizons: Sequence[float] | float = variance.HORIZONS,
        *,
        variables: Sequence[str] | str | None = None,
    ) -> xr.DataArray:
        """Split the variance of forecast errors among the shocks.

        Correlated shocks are made orthogonal in the order of their declaration.

        Parameters
        ----------
        horizons : float or list of float
            Horizon 1 is the impact period, and `math.inf` gives the unconditional variance.
        variables : str or list of str, optional
            By default all.

        Returns
        -------
        xarray.DataArray
            Shares in percent, by (shock, variable, horizon).

        Examples
        --------
        >>> shares = model.solve().fevd([1, 8], variables="infl_obs")
        >>> shares.sum("shock").round().to_numpy()
        array([[100., 100.]])
        """
        return variance.variance_shares(self._system, horizons, variables).assign_attrs(
            labels=self._labels
        )

    def moments(self, lags: int = 4, *, variables: Sequence[str] | str | None = None) -> xr.Dataset:
        """Compute the variables' unconditional moments.

        They leave out measurement errors. A variable that a unit root drives has only a mean.

        Parameters
        ----------
        lags : int
            How many autocorrelations.
        variables : str or list of str, optional
            By default all.

        Returns
        -------
        xarray.Dataset
            `mean`, `sd` and `variance` by variable, `correlation` by (variable, other), and
            `autocorrelation` by (variable, lag).

        Examples
        --------
        >>> list(model.solve().moments(variables=model.observables))
        ['mean', 'sd', 'variance', 'correlation', 'autocorrelation']
        """
        system = self._system.select(
            responses.chosen(variables, self._system.variables, "variable")
        )
        arrays = {each.name: each for each in moments.unconditional_moments(system, lags)}
        return labelled(xr.Dataset(arrays), self._labels)
