"""What each date's parameters imply, if they were to last: responses, shares and moments."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from dsgekit.analysis import connectedness, moments, responses, variance
from dsgekit.analysis.responses import Names, chosen
from dsgekit.analysis.summaries import (
    QUANTILES,
    Quantiles,
    labelled,
)
from dsgekit.analysis.units import measured, measured_responses
from dsgekit.errors import OptionError, require_count, require_known
from dsgekit.fit.across_draws import AcrossDraws
from dsgekit.statespace.system import LinearSystem
from dsgekit.var.estimates import VarEstimates


class Dynamics(AcrossDraws):
    """Every method gives arrays by date, with the quantiles last, from up to `draws` draws a date.

    `quantiles=None` gives the mean, and `quantiles="draws"` the draws themselves.
    """

    def irf(
        self,
        periods: int = 20,
        size: str | float = "sd",
        *,
        shocks: Names = None,
        variables: Names = None,
        cumulative: bool | Sequence[str] = False,
        log: bool = False,
        duration: int = 0,
        dates: Any = None,
        quantiles: Quantiles = QUANTILES,
        draws: int = 1000,
    ) -> xr.DataArray:
        """Compute impulse responses at each date.

        A date's parameters are held over the whole horizon. A shock of one standard deviation
        drifts in size too: to ask whether transmission changed, give `size="unit"`.

        Parameters
        ----------
        periods : int
            How many horizons, counting the impact.
        size : "sd", "unit" or float
            The shock: one standard deviation, one unit, or so many units. With "sd", a DSGE model's
            correlated shocks are made orthogonal in the order of their declaration.
        shocks : str or list of str, optional
            By default all.
        variables : str or list of str, optional
            By default all. Plots of that default draw observed growth rates as levels; the numbers
            given here are cumulated only as `cumulative` says.
        cumulative : bool or list of str
            Add each draw's responses up over time, which turns growth rates into levels: True for
            all variables, or their names.
        log : bool
            Give log deviations, by dividing by the steady state, which must be positive.
        duration : int
            In a model with a constraint, the number of periods from the impact on for which it
            binds, whatever the shock.
        dates : date, span or list of these, optional
            Such as ``"1980Q1"`` or ``"1970Q1:1990Q4:4"``. By default all that were estimated.
        quantiles : list of float, None or "draws"
            The posterior quantiles to give; the median is always added. None gives the mean, with
            no last axis, and "draws" the draws.
        draws : int
            How many posterior draws to use at each date, at most.

        Returns
        -------
        xarray.DataArray
            Deviations from the path without the shock, in each variable's own units, by (date,
            shock, variable, horizon, quantile). Horizon 0 is the impact.

        Examples
        --------
        >>> irf = fit.irf(12, shocks="eta_r", variables="dy_obs", cumulative=True, draws=50)
        >>> irf.dims
        ('date', 'shock', 'variable', 'horizon', 'quantile')
        """
        estimates = self._estimates
        signs = estimates.identification.signs if isinstance(estimates, VarEstimates) else None

        def compute(system: LinearSystem) -> xr.DataArray:
            own = responses.impulse_responses(
                system.bound_for(duration), periods, size, shocks, variables, cumulative, log
            )
            if signs is not None and signs.has_zeros:
                signs.clear_rounding(own.data)
            return own

        result = self._of_shocks(compute, dates, quantiles, draws)
        # For plots that set these beside other responses.
        result.attrs |= {"drifts": estimates.drifts}
        result.attrs |= {"duration": duration} if duration else {}
        if isinstance(estimates, VarEstimates):
            result.attrs["identification"] = estimates.identification.describe(estimates.variables)
        if "draw" in result.dims:
            return result
        if variables is not None or result.attrs["cumulative"]:
            return measured_responses(result, self._units)
        again = partial(
            self.irf, periods, size, log=log, duration=duration, quantiles=quantiles, draws=draws
        )
        growth = observed_growth(self, log)
        return measured_responses(result, self._units, growth=growth, again=again)

    def fevd(
        self,
        horizons: Sequence[float] | float = variance.HORIZONS,
        *,
        variables: Names = None,
        dates: Any = None,
        quantiles: Quantiles = QUANTILES,
        draws: int = 1000,
    ) -> xr.DataArray:
        """Split the variance of forecast errors among the shocks, at each date.

        Measurement errors are left out, and correlated shocks are made orthogonal as in `irf`.
        Means add up to 100 over the shocks; medians do not.

        Parameters
        ----------
        horizons : float or list of float
            Horizon 1 is the impact period, and `math.inf` gives the unconditional variance.
        variables : str or list of str, optional
            By default all.
        dates : date, span or list of these, optional
            Such as ``"1980Q1"`` or ``"1970Q1:1990Q4:4"``. By default all that were estimated.
        quantiles : list of float, None or "draws"
            The posterior quantiles to give; the median is always added. None gives the mean, with
            no last axis, and "draws" the draws.
        draws : int
            How many posterior draws to use at each date, at most.

        Returns
        -------
        xarray.DataArray
            Shares in percent, by (date, shock, variable, horizon, quantile).

        Examples
        --------
        >>> shares = fit.fevd([1, 8], variables="infl_obs", quantiles=None, draws=50)
        >>> shares.dims
        ('date', 'shock', 'variable', 'horizon')
        """
        return self._of_shocks(
            lambda system: variance.variance_shares(system, horizons, variables),
            dates,
            quantiles,
            draws,
            len(self._estimates.shocks),
        )

    def local_mean(
        self,
        *,
        variables: Names = None,
        dates: Any = None,
        quantiles: Quantiles = QUANTILES,
        draws: int = 1000,
    ) -> xr.DataArray:
        """Compute the steady state that each date's parameters imply.

        In a VAR it is the long-run mean: core inflation, say, or the natural rate.

        Parameters
        ----------
        variables : str or list of str, optional
            By default all.
        dates : date, span or list of these, optional
            Such as ``"1980Q1"`` or ``"1970Q1:1990Q4:4"``. By default all that were estimated.
        quantiles : list of float, None or "draws"
            The posterior quantiles to give; the median is always added. None gives the mean, with
            no last axis, and "draws" the draws.
        draws : int
            How many posterior draws to use at each date, at most.

        Returns
        -------
        xarray.DataArray
            In each variable's own units, by (date, variable, quantile).

        Examples
        --------
        >>> core = fit.local_mean(variables="infl_obs", draws=50)
        """
        means = self._of_variables(moments.local_mean, variables, dates, quantiles, draws)
        return self._measured(means, "value")

    def volatility(
        self,
        horizon: Sequence[float] | float = 1,
        *,
        variables: Names = None,
        dates: Any = None,
        quantiles: Quantiles = QUANTILES,
        draws: int = 1000,
    ) -> xr.DataArray:
        """Compute the standard deviations of forecast errors at each date.

        Parameters
        ----------
        horizon : float
            How many periods ahead. 1 gives a VAR's residuals, and `math.inf` the unconditional
            value.
        variables : str or list of str, optional
            By default all.
        dates : date, span or list of these, optional
            Such as ``"1980Q1"`` or ``"1970Q1:1990Q4:4"``. By default all that were estimated.
        quantiles : list of float, None or "draws"
            The posterior quantiles to give; the median is always added. None gives the mean, with
            no last axis, and "draws" the draws.
        draws : int
            How many posterior draws to use at each date, at most.

        Returns
        -------
        xarray.DataArray
            In each variable's own units, by (date, variable, quantile).

        Examples
        --------
        >>> sizes = var_fit.volatility(dates="1980Q1", draws=50)
        """
        sizes = self._of_variables(
            lambda system: moments.volatility(system, horizon), variables, dates, quantiles, draws
        )
        return self._measured(sizes, "deviation").assign_attrs(ahead=np.ravel(horizon)[0])

    def correlation(
        self,
        horizon: Sequence[float] | float = 1,
        *,
        variables: Names = None,
        dates: Any = None,
        quantiles: Quantiles = QUANTILES,
        draws: int = 1000,
    ) -> xr.DataArray:
        """Compute the correlations of forecast errors at each date.

        Parameters
        ----------
        horizon : float
            How many periods ahead. 1 gives a VAR's residuals, and `math.inf` the unconditional
            value.
        variables : str or list of str, optional
            By default all.
        dates : date, span or list of these, optional
            Such as ``"1980Q1"`` or ``"1970Q1:1990Q4:4"``. By default all that were estimated.
        quantiles : list of float, None or "draws"
            The posterior quantiles to give; the median is always added. None gives the mean, with
            no last axis, and "draws" the draws.
        draws : int
            How many posterior draws to use at each date, at most.

        Returns
        -------
        xarray.DataArray
            By (date, variable, other, quantile).

        Examples
        --------
        >>> pairs = var_fit.correlation(dates="1980Q1", draws=50)
        """
        result = self._of_variables(
            lambda system: moments.correlation(system, horizon), variables, dates, quantiles, draws
        )
        return measured(result, {"": "correlation"}).assign_attrs(ahead=np.ravel(horizon)[0])

    def persistence(
        self,
        horizons: Sequence[float] | float = (1, 4, 12),
        *,
        variables: Names = None,
        dates: Any = None,
        quantiles: Quantiles = QUANTILES,
        draws: int = 1000,
    ) -> xr.DataArray:
        """Compute how much of each variable can be foreseen, at each date.

        This R² is the share of the unconditional variance that is due to shocks at least as old as
        the horizon.

        Parameters
        ----------
        horizons : int or list of int
            How many periods ahead.
        variables : str or list of str, optional
            By default all.
        dates : date, span or list of these, optional
            Such as ``"1980Q1"`` or ``"1970Q1:1990Q4:4"``. By default all that were estimated.
        quantiles : list of float, None or "draws"
            The posterior quantiles to give; the median is always added. None gives the mean, with
            no last axis, and "draws" the draws.
        draws : int
            How many posterior draws to use at each date, at most.

        Returns
        -------
        xarray.DataArray
            Shares from 0 to 1, by (date, variable, horizon, quantile).

        Examples
        --------
        >>> r_squared = fit.persistence([1, 4], variables="infl_obs", draws=50)
        """
        shares = self._of_variables(
            lambda system: moments.persistence(system, horizons), variables, dates, quantiles, draws
        )
        return measured(shares, {"": "R², from 0 to 1"})

    def _var(self, method: str) -> VarEstimates:
        if not isinstance(self._estimates, VarEstimates):
            raise OptionError(f"`{method}` applies only to VARs.")
        return self._estimates

    def activism(
        self,
        rate: str,
        inflation: str,
        *,
        lags: int | None = None,
        dates: Any = None,
        quantiles: Quantiles = QUANTILES,
        draws: int = 1000,
    ) -> xr.DataArray:
        """Compute the response of the policy rate to inflation in a VAR, at each date.

        It is b / (1 - rho), where b and rho add up the coefficients on lagged inflation and on the
        lagged rate in the rate's equation. Above one, policy is active, provided that both series
        have the same units.

        Parameters
        ----------
        rate : str
            The policy rate's name.
        inflation : str
            Inflation's name.
        lags : int, optional
            How many lags count. By default all do, which gives the long-run response.
        dates : date, span or list of these, optional
            Such as ``"1980Q1"`` or ``"1970Q1:1990Q4:4"``. By default all that were estimated.
        quantiles : list of float, None or "draws"
            The posterior quantiles to give; the median is always added. None gives the mean, with
            no last axis, and "draws" the draws.
        draws : int
            How many posterior draws to use at each date, at most.

        Returns
        -------
        xarray.DataArray
            In units of the rate per unit of inflation, by (date, quantile).

        Examples
        --------
        >>> response = var_fit.activism("tbill", "inflation", dates="1980Q1", draws=50)
        """
        design = self._var("activism").design
        require_known([rate, inflation], design.variables, "variable")
        lags = design.lags if lags is None else min(require_count(lags, "lags"), design.lags)
        row, column = map(design.variables.index, (rate, inflation))

        def compute(system: LinearSystem) -> xr.DataArray:
            own = system.state_loading[:, row, : lags * design.size]
            b, rho = (own[:, k :: design.size].sum(axis=1) for k in (column, row))
            return xr.DataArray(b / (1 - rho), dims="draw", name="activism")

        result = self._of_reduced_form(compute, dates, quantiles, draws)
        return measured(result, {"": f"units of {rate} per unit of {inflation}"})

    def connectedness(
        self,
        periods: int = 10,
        *,
        variables: Names = None,
        dates: Any = None,
        quantiles: Quantiles = QUANTILES,
        draws: int = 1000,
    ) -> xr.Dataset:
        """Compute Diebold and Yilmaz's measures of connectedness for a VAR, at each date.

        They rest on generalised variance decompositions, so the order of the variables is of no
        account.

        Parameters
        ----------
        periods : int
            How far ahead the forecast-error variances are split.
        variables : str or list of str, optional
            Those to report; by default all. All count in any case.
        dates : date, span or list of these, optional
            Such as ``"1980Q1"`` or ``"1970Q1:1990Q4:4"``. By default all that were estimated.
        quantiles : list of float, None or "draws"
            The posterior quantiles to give; the median is always added. None gives the mean, with
            no last axis, and "draws" the draws.
        draws : int
            How many posterior draws to use at each date, at most.

        Returns
        -------
        xarray.Dataset
            In percent, with the quantiles last. `shares`, by (date, variable, source), split each
            variance. `from` adds up a variable's shares from the others, `to` its shares in theirs,
            and `net` is to less from. `total`, by date, is the mean of `from` over all variables.

        Examples
        --------
        >>> total = var_fit.connectedness(dates="1980Q1", draws=50)["total"]
        """
        known = self._var("connectedness").variables
        if len(known) < 2:
            raise OptionError("Connectedness needs a VAR of two variables or more.")
        names = chosen(variables, known, "variable")
        result = self._several(
            lambda system: connectedness.connectedness(system, periods, names),
            "connectedness",
            dates,
            quantiles,
            draws,
        )
        return result.assign_attrs(periods=periods)

    def moments(
        self,
        lags: int = 4,
        *,
        variables: Names = None,
        dates: Any = None,
        quantiles: Quantiles = QUANTILES,
        draws: int = 1000,
    ) -> xr.Dataset:
        """Compute the unconditional moments that each date's parameters imply.

        They leave out measurement errors. A variable that a unit root drives has only a mean.

        Parameters
        ----------
        lags : int
            How many autocorrelations.
        variables : str or list of str, optional
            By default the observables.
        dates : date, span or list of these, optional
            Such as ``"1980Q1"`` or ``"1970Q1:1990Q4:4"``. By default all that were estimated.
        quantiles : list of float, None or "draws"
            The posterior quantiles to give; the median is always added. None gives the mean, with
            no last axis, and "draws" the draws.
        draws : int
            How many posterior draws to use at each date, at most.

        Returns
        -------
        xarray.Dataset
            With the quantiles last: `mean`, `sd` and `variance` by (date, variable), in each
            variable's own units or their square; `correlation` by (date, variable, other); and
            `autocorrelation` by (date, variable, lag).

        Examples
        --------
        >>> sizes = fit.moments(draws=50)["sd"]
        """
        estimates = self._estimates
        names = chosen(variables, estimates.variables, "variable", estimates.observables)
        result = self._several(
            lambda system: moments.unconditional_moments(system.select(names), lags),
            "moments",
            dates,
            quantiles,
            draws,
        )
        for name, kind in (("mean", "value"), ("sd", "deviation")):
            result[name] = self._measured(result[name], kind)
        return labelled(result, estimates.labels)


def observed_growth(source: Dynamics, log: bool = False) -> list[str]:
    """The observables that a figure cumulates to their levels, unless it is given variables."""
    return [name for name, unit in source._units.items() if unit.grows(log)]  # noqa: SLF001
