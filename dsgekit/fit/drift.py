"""Whether a fit's drift is real, and what it has changed."""

import inspect
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from dsgekit.analysis.connectedness import by_measure
from dsgekit.errors import OptionError, require_count, require_known, require_switch, warn_of
from dsgekit.estimation.estimates import Estimates
from dsgekit.estimation.running import side_job
from dsgekit.fit import change
from dsgekit.fit.constancy import constancy_table
from dsgekit.fit.counterfactual import Counterfactual
from dsgekit.fit.drift_in_words import ConstancyResult
from dsgekit.fit.dynamics import Dynamics
from dsgekit.fit.parameters import Parameters
from dsgekit.fit.without_drift import WithoutDrift, simulate_without_drift
from dsgekit.var.estimates import VarEstimates

if TYPE_CHECKING:
    from dsgekit.var.state_space.run import StateSpaceEstimates

_COMPARABLE = (
    "irf",
    "fevd",
    "local_mean",
    "volatility",
    "correlation",
    "persistence",
    "activism",
    "connectedness",
)


def as_test(simulated: WithoutDrift) -> ConstancyResult:
    return ConstancyResult(simulated.table.copy(), simulated.replications, simulated.cautions)


class Drift(Parameters):
    def __init__(self, estimates: Estimates) -> None:
        super().__init__(estimates)
        # The latest results of the test of constancy, by its option drifting_shocks.
        self._tests: dict[bool, ConstancyResult] = {}

    def counterfactual(self, parameters: Sequence[str] | str, at: Any) -> Counterfactual:
        """Every date's economy, with some parameters as they were at one date.

        Hold the policy rule, or the shock standard deviations, to tell good policy from good luck.

        Parameters
        ----------
        parameters : str or list of str
            Those to hold. For a VAR, also "coefficients", "covariance", or a variable for its
            equation.
        at : date
            The estimated date whose draws they take.

        Returns
        -------
        Counterfactual
            With a fit's `irf`, `fevd`, `moments` and the like.

        Examples
        --------
        >>> held = fit.counterfactual(["r_pi", "r_y"], at="2000Q1")
        >>> responses = held.irf(shocks="eta_r", dates="1980Q1", draws=20)
        """
        estimates = self._estimates
        return Counterfactual(estimates, estimates.named(parameters), self._date(at))

    def change(
        self,
        first: Any,
        second: Any,
        of: str = "parameters",
        *,
        seed: int | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """The probability that something rose, or fell, from one date to another.

        It does not allow for your having picked the dates from a plot; `constancy_test` does. Dates
        within two bandwidths get a warning, as the evidence is then understated.

        Parameters
        ----------
        first, second : date
            Two estimated dates.
        of : str
            "parameters", or one of the methods "irf", "fevd", "local_mean", "volatility",
            "correlation", "persistence", "activism" and "connectedness".
        seed : int, optional
            By default the run's.
        **options
            For "parameters": their names as `parameters`, and the most `draws` to use. Otherwise
            those of the method, but for `dates` and `quantiles`.

        Returns
        -------
        pandas.DataFrame
            For each element: the probabilities of an ``increase`` and of a ``decrease``, and the
            ``mean`` and the quantiles of the second date's value less the first's.

        Examples
        --------
        >>> rule = fit.change("1970Q1", "2000Q1", parameters=["r_pi", "r_y"])
        >>> sizes = var_fit.change("1980Q1", "1995Q4", "volatility")
        """
        estimates, dates = self._estimates, [self._date(first), self._date(second)]
        require_known([of], ["parameters", *_COMPARABLE], "quantity")
        if dates[0] == dates[1] or estimates.mode_only:
            raise OptionError("A change needs two different dates, and draws rather than modes.")
        for name in options.keys() & {"dates", "quantiles"}:
            raise OptionError(f"A change takes no option {name}.")
        change.warn_if_near(dates, self._estimates.settings.get("bandwidth") or 0)
        rng = np.random.default_rng(self._seed(seed))
        if of == "parameters":
            before, after = change.parameter_draws(estimates, dates, options)
            return change.compare_draws(before, after, estimates.joint, rng)
        require_known(options, inspect.signature(getattr(self, of)).parameters, f"option of {of}")
        if of == "activism" and not options.keys() >= {"rate", "inflation"}:
            raise OptionError("Name the series: rate='r', inflation='infl'.")

        def compared(values: xr.DataArray) -> pd.DataFrame:
            before, after = (values.sel(date=date, drop=True) for date in dates)
            return change.compare_draws(before, after, estimates.joint, rng)

        source = self._paired(dates) if of in ("irf", "fevd") else self
        result = getattr(source, of)(dates=dates, quantiles="draws", **options)
        if of != "connectedness":
            return compared(result)
        tables = {name: compared(own) for name, own in by_measure(result).items()}
        return pd.concat(tables, names=["measure"])

    def _paired(self, dates: Sequence[Any]) -> Dynamics:
        """With shocks at each date, and with draws that stay in place if they belong together."""
        estimates = self._estimates
        if not isinstance(estimates, VarEstimates):
            return self
        for date in dates:
            estimates.require_shocks([date])
        if not (estimates.joint and estimates.identification.reweight):
            return self
        return Dynamics(estimates.identified(replace(estimates.identification, reweight=False)))

    def constancy_test(
        self,
        replications: int = 199,
        *,
        drifting_shocks: bool = False,
        seed: int | None = None,
        workers: int | None = None,
        scheduler: Any = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Test whether each parameter's estimate moves more than it would if nothing drifted.

        Samples are simulated from the fixed-parameter estimate, and each is estimated as the data
        were, so the p-values allow for smoothing and for the prior's pull. The test covers the
        whole sample, whichever dates were estimated. It needs a kernel with the same priors at
        every date, and a DSGE model without sunspots or a closed-form VAR.

        Parameters
        ----------
        replications : int
            How many samples to simulate, at least 19. The lowest p-value is 1 / (replications + 1).
        drifting_shocks : bool
            Let the shocks' standard deviations drift in the simulations as in the data, and test
            only the other parameters. Without it, their drift can make the others look unstable.
        seed : int, optional
            By default the run's.
        workers : int, optional
            How many processes. By default one for each core.
        scheduler : str or distributed.Client, optional
            A Dask cluster to run on, or its scheduler's address.
        progress : bool
            Report progress.

        Returns
        -------
        pandas.DataFrame
            By parameter: the ``ratio`` of its estimate's s.d. over dates to the usual one in the
            simulations, its ``p_value``, and ``p_adjusted``, which allows for testing them all.

        Examples
        --------
        >>> list(var_fit.constancy_test(19, drifting_shocks=True, workers=1))
        ['ratio', 'p_value', 'p_adjusted']
        """
        replications, seed = require_count(replications, "replications", 19), self._seed(seed)
        drifting = require_switch(drifting_shocks, "drifting_shocks")
        with side_job(seed, workers, scheduler, progress) as job:
            null = self._estimates.null_model(drifting, np.random.default_rng(seed))
            table = constancy_table(null, self._estimates.parameters, replications, job)
        self._tests[drifting] = ConstancyResult(table.copy(), replications)
        return table

    def without_drift(
        self,
        replications: int = 199,
        *,
        drifting_shocks: bool = False,
        seed: int | None = None,
        workers: int | None = None,
        scheduler: Any = None,
        progress: bool = True,
    ) -> WithoutDrift:
        """What this estimator gives on data from fixed parameters, for the plots and the report.

        It makes the simulations of `constancy_test`, and keeps their estimates.

        Parameters
        ----------
        replications : int
            How many samples to simulate, at least 19. The lowest p-value is 1 / (replications + 1).
        drifting_shocks : bool
            Let the shocks' standard deviations drift in the simulations as in the data, and test
            only the other parameters. Without it, their drift can make the others look unstable.
        seed : int, optional
            By default the run's.
        workers : int, optional
            How many processes. By default one for each core.
        scheduler : str or distributed.Client, optional
            A Dask cluster to run on, or its scheduler's address.
        progress : bool
            Report progress.

        Returns
        -------
        WithoutDrift
            Its `table` is the test's. `summary`, `irf` and the like give quantiles over the
            simulated samples, by date.

        Examples
        --------
        >>> null = var_fit.without_drift(19, workers=1)
        >>> figure = dk.plots.parameter_paths(var_fit, parameters="covariance", without_drift=null)
        """
        replications, seed = require_count(replications, "replications", 19), self._seed(seed)
        drifting = require_switch(drifting_shocks, "drifting_shocks")
        with side_job(seed, workers, scheduler, progress) as job:
            rng = np.random.default_rng(seed)
            result = simulate_without_drift(self._estimates, replications, drifting, rng, job)
        self._tests[drifting] = as_test(result)
        warn_of(result.cautions)
        return result

    def _hybrid(self) -> "StateSpaceEstimates":
        # Not at the top: a process that only draws would then load the samplers.
        from dsgekit.var.state_space.run import StateSpaceEstimates

        if not isinstance(self._estimates, StateSpaceEstimates):
            raise OptionError("Only a Hybrid VAR has indicators of drift.")
        return self._estimates

    def inclusion(self) -> pd.DataFrame:
        """The probabilities that each equation of a hybrid VAR drifts.

        Returns
        -------
        pandas.DataFrame
            By equation: ``mean`` for its structural coefficients, and ``impact`` for its row of the
            impact matrix, which the first equation lacks.

        Examples
        --------
        >>> hybrid = dk.estimate(dk.var.Hybrid(lags=1), var_fit.data[:60], draws=20, warmup=20)
        >>> list(hybrid.inclusion())
        ['mean', 'impact']
        """
        return self._hybrid().inclusion()

    def bayes_factors(self, mean: Any = None, impact: Any = None) -> pd.DataFrame:
        """Savage-Dickey Bayes factors of a hybrid VAR against versions with fixed indicators.

        Parameters
        ----------
        mean, impact : bool or dict, optional
            Whether the coefficients, and the impact matrix, drift in the other model. A dict says
            so by equation, with False for the rest. By default both True and False are tried.

        Returns
        -------
        pandas.DataFrame
            By (mean, impact): the ``log_bayes_factor``, which is positive where the hybrid is
            favoured; the ``effective_draws`` that carry it; whether it is ``reliable``; and its
            ``mcse``. One that fewer than 20 draws carry is NaN.

        Examples
        --------
        >>> hybrid = dk.estimate(dk.var.Hybrid(lags=1), var_fit.data[:60], draws=20, warmup=20)
        >>> factors = hybrid.bayes_factors(mean=False, impact=False)
        """
        return self._hybrid().bayes_factors(mean, impact)
