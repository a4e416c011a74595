"""What a fit makes of its own data: the states and shocks of the past, and forecasts."""

from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from dsgekit.analysis import forecasts, history
from dsgekit.analysis.responses import Names, chosen
from dsgekit.analysis.summaries import QUANTILES, Quantiles, labelled
from dsgekit.analysis.threads import Map, in_threads
from dsgekit.analysis.units import measured
from dsgekit.data.dates import Date, dates_after
from dsgekit.data.sample import locate
from dsgekit.errors import require_count, require_seed, require_switch, warn_of
from dsgekit.estimation.estimates import Estimates
from dsgekit.fit.dynamics import Dynamics


class ForecastsAndHistory(Dynamics):
    def __init__(self, estimates: Estimates) -> None:
        super().__init__(estimates)
        self._repeated: dict[Date, Estimates] = {}

    def _seed(self, seed: int | None) -> int:
        given = require_seed(seed)
        return int(self._estimates.settings["seed"]) if given is None else given

    def _date(self, date: Any) -> Date:
        return self.dates[locate(date, self._estimates.chosen())]

    def _as_of(self, origin: Any, workers: int | None, progress: bool) -> Estimates:
        estimates, index = self._estimates, self._estimates.inputs.data.index
        origin = index[-1 if origin is None else locate(origin, index)]
        if origin == index[-1] and estimates.last_date in self.dates:
            return estimates
        if origin not in self._repeated:
            # Imported late: a process that only draws a fit needs no estimator.
            from dsgekit.fit.families import run_estimator

            request = estimates.inputs_at_origin(origin)
            options = replace(request.options, workers=workers, progress=progress)
            again = run_estimator(replace(request, options=options))
            warn_of((m for m in again.warning_messages() if m not in again.said), stacklevel=3)
            self._repeated[origin] = estimates.identified_alike(again)
        return self._repeated[origin]

    def forecast(
        self,
        periods: int = 8,
        *,
        origin: Any = None,
        conditions: Any = None,
        using: Names = None,
        exogenous: Any = None,
        nowcast: bool = False,
        variables: Names = None,
        quantiles: Quantiles = QUANTILES,
        draws: int = 2000,
        seed: int | None = None,
        workers: int | None = None,
        progress: bool = True,
    ) -> xr.DataArray:
        """Simulate the predictive density from the end of the data, or from an earlier date.

        It allows for uncertainty about the parameters, the state and future shocks.

        Parameters
        ----------
        periods : int
            How far ahead.
        origin : date, optional
            The last date that is known; by default the sample's last. For another, or if that date
            was not estimated, the model is estimated again on the data up to it.
        conditions : dict or pandas.DataFrame, optional
            Paths that some variables must follow, such as ``{"r_obs": [1.0, 1.0, None, 1.25]}``, or
            a frame by date. They inform the state and the shocks, but not the parameters.
        using : str or list of str, optional
            The shocks that bring the conditions about, as surprises. By default all do.
        exogenous : dict or pandas.DataFrame, optional
            The future of a VAR's exogenous regressors, in the form of `conditions`. By default it
            is taken from the data, as far as they go on.
        nowcast : bool
            Begin with the dates of a ragged end, at which some series are not yet known. Their
            horizons are zero and below.
        variables : str or list of str, optional
            By default the observables.
        quantiles : list of float, None or "draws"
            The predictive quantiles to give; the median is always added. None gives the mean, and
            "draws" the simulated paths.
        draws : int
            How many paths to simulate.
        seed : int, optional
            For the random numbers; by default the run's.
        workers : int, optional
            How many processes estimate the model again, if that is needed.
        progress : bool
            Whether to report that estimation's progress.

        Returns
        -------
        xarray.DataArray
            In the units of the data, by (date, variable, quantile), with each date's `horizon`.

        Examples
        --------
        >>> forecast = var_fit.forecast(4, conditions={"tbill": [0.5, 0.75]}, draws=200)
        >>> forecast.dims
        ('date', 'variable', 'quantile')
        """
        periods, draws = require_count(periods, "periods"), require_count(draws, "draws")
        names = chosen(
            variables, self._estimates.variables, "variable", self._estimates.observables
        )
        rng, nowcast = np.random.default_rng(self._seed(seed)), require_switch(nowcast, "nowcast")
        estimates = self._as_of(origin, workers, progress)
        dates = dates_after(estimates.inputs.data.index[-1], periods)
        with threadpool_limits(1):
            source = estimates.reduced_form() if using is None else estimates
            futures = source.forecast_systems(periods, draws, exogenous, rng, nowcast)
            result = forecasts.forecast(
                futures, dates, names, conditions, using, quantiles, rng, nowcast
            )
        return self._measured(result, "value").assign_attrs(labels=estimates.labels)

    def _subsamples(self, at: Any, quantiles: Quantiles, draws: int, seed: int | None) -> Any:
        rng = None if quantiles is None else np.random.default_rng(self._seed(seed))
        at = None if at is None else self._date(at)
        return self._estimates.subsamples(at, require_count(draws, "draws"), rng)

    def _threads_for(self, quantiles: Quantiles) -> AbstractContextManager[Map]:
        """Simulated paths take their random numbers in turn, so only means are found at once."""
        return in_threads(quantiles is None and self._draw_solver() is not None)

    def smooth(
        self,
        *,
        at: Any = None,
        variables: Names = None,
        quantiles: Quantiles = QUANTILES,
        draws: int = 200,
        seed: int | None = None,
    ) -> xr.Dataset:
        """Estimate the variables and shocks of the past, given all the data.

        Quantiles and draws come from the simulation smoother, so they allow for uncertainty about
        both the parameters and the state.

        Parameters
        ----------
        at : date, optional
            Read the whole sample with this date's parameters. By default each estimated date is
            read with its own.
        variables : str or list of str, optional
            By default all.
        quantiles : list of float, None or "draws"
            The posterior quantiles to give; the median is always added. None gives the mean, with
            no last axis, and "draws" the draws.
        draws : int
            How many posterior draws to use at each date, at most.
        seed : int, optional
            For the random numbers; by default the run's.

        Returns
        -------
        xarray.Dataset
            With the quantiles last: `states` by (date, variable), with the steady state included,
            and `shocks` by (date, shock). Each is in its own units.

        Examples
        --------
        >>> output = fixed.smooth(variables="y", draws=20)["states"]
        """
        estimates, subsamples = self._estimates, self._subsamples(at, quantiles, draws, seed)
        names = chosen(variables, estimates.variables, "variable")
        with self._threads_for(quantiles) as run:
            result = history.smooth(subsamples, names, estimates.shocks, quantiles, run)
        result["states"] = self._measured(result["states"], "value")
        result["shocks"] = measured(
            result["shocks"], {n: f"units of {n}" for n in estimates.shocks}
        )
        return labelled(result, estimates.labels)

    def historical_decomposition(
        self,
        *,
        at: Any = None,
        variables: Names = None,
        groups: history.Groups = None,
        quantiles: Quantiles = None,
        draws: int = 200,
        seed: int | None = None,
    ) -> xr.DataArray:
        """Split the data into the contributions of the shocks.

        Beside the shocks stand "(initial state)", "(constant)", any "(measurement error)", and a
        VAR's exogenous series. The means of all these add up to the data.

        Parameters
        ----------
        at : date, optional
            Read the whole sample with this date's parameters. By default each estimated date is
            read with its own.
        variables : str or list of str, optional
            By default the observables.
        groups : dict, optional
            Shocks to add up, such as ``{"demand": ["eta_b", "eta_g"]}``.
        quantiles : list of float, None or "draws"
            By default the mean, since quantiles do not add up.
        draws : int
            How many posterior draws to use at each date, at most.
        seed : int, optional
            For the random numbers; by default the run's.

        Returns
        -------
        xarray.DataArray
            In each variable's own units, by (date, shock, variable) and any quantiles. Under
            Dynare's `loglinear`, the observables are in logs.

        Examples
        --------
        >>> parts = fixed.historical_decomposition(variables="infl_obs", draws=20)
        >>> parts.dims
        ('date', 'shock', 'variable')
        """
        estimates, subsamples = self._estimates, self._subsamples(at, quantiles, draws, seed)
        names = chosen(variables, estimates.variables, "variable", estimates.observables)
        with self._threads_for(quantiles) as run:
            result = history.decompose(
                subsamples, names, estimates.shocks, groups, quantiles, run, estimates.exogenous
            )
        units = {name: self._units[name].deviation for name in names}
        units |= dict.fromkeys(result.attrs.pop("logged"), "log deviation")
        return measured(result, units).assign_attrs(labels=estimates.labels)
