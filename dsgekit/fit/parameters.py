"""A fit's parameters: their draws, summaries and diagnostics."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from dsgekit.analysis.summaries import QUANTILES, quantile_levels
from dsgekit.errors import OptionError, require_switch
from dsgekit.estimation.outliers import as_series, scales_of
from dsgekit.fit.forecasts_and_history import ForecastsAndHistory


class Parameters(ForecastsAndHistory):
    def _by_date(self, rows: Any) -> pd.DataFrame:
        columns = pd.Index(self._estimates.parameters, name="parameter")
        return pd.DataFrame(np.array(list(rows)), self.dates, columns)

    @cached_property
    def posterior(self) -> xr.Dataset:
        """Equally weighted draws, as an xarray Dataset by (date, chain, draw).

        A DSGE model has an array for each parameter. A VAR has ``coefficients``, by equation and
        regressor, the errors' ``covariance``, and any parameters of its laws of motion.
        """
        return self._estimates.posterior(self._estimates.chosen())

    @cached_property
    def _moments(self) -> list[Any]:
        return list(zip(*map(self._estimates.moments, self._estimates.chosen()), strict=True))

    @property
    def mean(self) -> pd.DataFrame:
        """Posterior means, as a DataFrame with dates as rows and parameters as columns."""
        return self._by_date(self._moments[0])

    @property
    def sd(self) -> pd.DataFrame:
        """Posterior standard deviations, laid out as `mean`.

        With ``sampler="mode"`` they come from the curvature at the mode.
        """
        return self._by_date(self._moments[1])

    @property
    def mode(self) -> pd.DataFrame:
        """The highest point of each date's posterior, laid out as `mean`.

        A fit from a Gibbs sampler has none.
        """
        return self._by_date(map(self._estimates.peak, self._estimates.chosen()))

    def summary(self, quantiles: Sequence[float] = QUANTILES, *, dates: Any = None) -> pd.DataFrame:
        """Each parameter's posterior, with the precision of its simulation.

        Parameters
        ----------
        quantiles : list of float
            Their levels, between 0 and 1. The median is always among them.
        dates : dates, optional
            A date, a span "FIRST:LAST[:STEP]" or a list of these; by default all.

        Returns
        -------
        pandas.DataFrame
            By (date, parameter): ``mean``, ``sd``, the quantiles ``q05`` and so on, the mean's
            Monte Carlo error ``mcse_mean``, the effective sample size ``ess_bulk``, and ``r_hat``.

        Examples
        --------
        >>> list(fit.summary([0.05, 0.95], dates="1980Q1"))
        ['mean', 'sd', 'q05', 'q50', 'q95', 'mcse_mean', 'ess_bulk', 'r_hat']
        """
        estimates, levels = self._estimates, quantile_levels(quantiles)
        tables = {date: estimates.summary(date, levels) for date in estimates.chosen(dates)}
        return pd.concat(tables, names=["date", "parameter"])

    def diagnostics(self) -> pd.DataFrame:
        """Whether each date has converged, and how the sampler fared there.

        Returns
        -------
        pandas.DataFrame
            By date: whether it has ``converged``, the lowest ``ess_bulk``, the ``slowest``
            parameter, and the highest ``r_hat``. A DSGE model adds ``unseen_mode``, the chance that
            the search missed a heavy mode; the ``acceptance`` rate; the share of ``divergent``
            trajectories; the ``evaluations`` spent; any ``notes``; and counts of rejected draws by
            reason. A Gibbs VAR adds the worst ``inefficiency`` factor, and in ``geweke_rejects``
            the share of parameters that fail Geweke's test. A closed-form VAR adds its ``lags`` and
            ``shrinkage``.

        Examples
        --------
        >>> short = fit.diagnostics().query("not converged")
        """
        return self._estimates.diagnostics()

    def modes(self) -> pd.DataFrame:
        """The modes of a DSGE model's posterior, and their weights.

        Returns
        -------
        pandas.DataFrame
            By (date, mode), heaviest first: its ``share`` of the posterior, with the Monte Carlo
            error ``share_mcse``; the parameter that it most ``differs_in`` from the heaviest; that
            ``gap`` in posterior standard deviations; and its draws' means, as ``mean_NAME``.

        Examples
        --------
        >>> heavy = fit.modes().query("share > 0.1")
        """
        return self._estimates.modes()

    def outliers(self) -> pd.Series:
        """The dates whose shocks were scaled by the option `outliers`.

        Returns
        -------
        pandas.Series
            By date, the factor on the standard deviations of its shocks. Empty without any.

        Examples
        --------
        >>> recent = dk.estimate(dk.var.Local(), "us_monetary", dates="2019Q4", outliers="auto")
        >>> scales = recent.outliers()
        """
        return as_series(scales_of(self._estimates.settings), self._estimates.inputs.data.index)

    def determinacy(self, *, mcse: bool = False) -> pd.Series | pd.DataFrame:
        """The posterior's weight on a unique solution, for a model with sunspots.

        With a kernel it is a quasi-probability: it depends on the scaling of the weights, and on
        the sunspot's prior.

        Parameters
        ----------
        mcse : bool
            Give a table with the Monte Carlo errors too.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            By date, from 0 to 1. The table has the columns ``determinacy`` and ``mcse``.

        Examples
        --------
        >>> both = dk.load_model("new_keynesian", sunspots=True)
        >>> early = dk.estimate(both, data.loc[:"1979Q2"], kernel=None, draws=40, chains=2, seed=1)
        >>> weight = early.determinacy()
        """
        table = self._estimates.determinacy()
        return table if require_switch(mcse, "mcse") else table["determinacy"]

    def durations(self) -> pd.DataFrame:
        """For how long a constraint, such as the lower bound, was expected to bind.

        Returns
        -------
        pandas.DataFrame
            By date of the sample: the ``duration`` in periods, which is 0 away from the constraint;
            whether it was ``given`` with the data; and whether the model's own had to be
            ``capped``.

        Examples
        --------
        >>> bounded = dk.load_model("new_keynesian", defines={"lower_bound": 1})
        >>> late = dk.estimate(bounded, data.loc["2000Q1":], kernel=None, sampler="mode", seed=1)
        >>> list(late.durations())
        ['duration', 'given', 'capped']
        """
        return self._estimates.durations()

    def to_datatree(self, date: Any = None) -> xr.DataTree:
        """One date's draws and the data, for ArviZ.

        Take ESS and R-hat from `summary` instead: where dates share draws, these were resampled.

        Parameters
        ----------
        date : date, optional
            Needed if the fit has several.

        Returns
        -------
        xarray.DataTree
            With the groups ``posterior``, by (chain, draw), and ``observed_data``.

        Examples
        --------
        >>> list(fit.to_datatree("1980Q1"))
        ['posterior', 'observed_data']
        """
        if date is None and len(self.dates) > 1:
            raise OptionError(f"Name one date, from {self.dates[0]} to {self.dates[-1]}.")
        dates = self._estimates.chosen(None if date is None else self._date(date))
        draws = self._estimates.posterior(dates).isel(date=0, drop=True)
        data = self._estimates.inputs.data
        observed = data.set_axis(data.index.astype(str).astype(object)).to_xarray().copy(deep=True)
        groups = {"posterior": draws.assign_attrs(date=str(dates[0])), "observed_data": observed}
        return xr.DataTree.from_dict(groups)

    def marginal_likelihood(self, *, seed: int | None = None) -> pd.Series | pd.DataFrame:
        """The log marginal likelihood, by each method that applies.

        A DSGE model needs fixed parameters for it. A VAR's is named for the dates that it explains.
        Lags and training samples shorten those, and only values for the same dates can be compared.

        Parameters
        ----------
        seed : int, optional
            By default the run's.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            By method, with Monte Carlo errors under names that end in ``_mcse``. A DSGE model has
            ``laplace`` and ``harmonic_mean``, of which ``from_bounds`` is due to the priors'
            truncation. A closed-form VAR has the ``exact`` value, by date if it drifts.

        Examples
        --------
        >>> laplace = fixed.marginal_likelihood()["laplace"]
        """
        with threadpool_limits(1):
            return self._estimates.marginal_likelihood(self._seed(seed))
