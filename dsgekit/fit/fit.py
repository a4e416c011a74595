"""The result of an estimation."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from threadpoolctl import threadpool_limits

from dsgekit.analysis.connectedness import by_measure
from dsgekit.analysis.summaries import QUANTILES, quantile_levels
from dsgekit.data.display import Overview
from dsgekit.errors import OptionError, require_count, require_known, require_switch, warn_of
from dsgekit.estimation.drift_screen import DriftScreen, screen_for_drift
from dsgekit.estimation.estimates import Estimates
from dsgekit.estimation.outliers import as_series, scales_of
from dsgekit.estimation.running import side_job
from dsgekit.fit import change
from dsgekit.fit.commands import PythonCalls, ShellCommands
from dsgekit.fit.constancy import constancy_table
from dsgekit.fit.counterfactual import Counterfactual
from dsgekit.fit.drift_in_words import ConstancyResult, why_no_screen
from dsgekit.fit.forecasts_and_history import ForecastsAndHistory
from dsgekit.fit.overview import overview
from dsgekit.fit.without_drift import WithoutDrift, simulate_without_drift
from dsgekit.var.estimates import VarEstimates
from dsgekit.var.identification.schemes import by_proxy, make_identification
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


def _as_test(simulated: WithoutDrift) -> ConstancyResult:
    return ConstancyResult(simulated.table.copy(), simulated.replications, simulated.cautions)


class Fit(ForecastsAndHistory):
    """Posterior draws for each date. Get one from `estimate` or `open_run`.

    Methods that draw random numbers take a `seed`, which defaults to the run's.
    """

    def __init__(self, estimates: Estimates) -> None:
        super().__init__(estimates)
        self.model, self.failures = estimates.model_as_fitted(), estimates.failures
        self.variables, self.shocks = estimates.variables, estimates.shocks
        self.observables = estimates.observables
        self.data, self.settings = estimates.inputs.data.copy(), dict(estimates.settings)
        # The latest results of the test of constancy, by its option drifting_shocks.
        self._tests: dict[bool, ConstancyResult] = {}
        self._commands = PythonCalls()

    @cached_property
    def _screen(self) -> DriftScreen | None:
        with threadpool_limits(1):
            return None if why_no_screen(self._estimates) else screen_for_drift(self._estimates)

    def __repr__(self) -> str:
        return overview_of(self).text()

    def _repr_html_(self) -> str:
        return overview_of(self).html()

    def _by_date(self, rows: Any) -> pd.DataFrame:
        columns = pd.Index(self._estimates.parameters, name="parameter")
        return pd.DataFrame(np.array(list(rows)), self.dates, columns)

    @cached_property
    def posterior(self) -> xr.Dataset:
        """Equally weighted draws by (date, chain, draw), one array a parameter."""
        return self._estimates.posterior(self._estimates.chosen())

    @cached_property
    def _moments(self) -> list[Any]:
        return list(zip(*map(self._estimates.moments, self._estimates.chosen()), strict=True))

    @property
    def mean(self) -> pd.DataFrame:
        """Posterior means, by date and parameter."""
        return self._by_date(self._moments[0])

    @property
    def sd(self) -> pd.DataFrame:
        """Posterior standard deviations, by date and parameter."""
        return self._by_date(self._moments[1])

    @property
    def mode(self) -> pd.DataFrame:
        """The highest point of each date's posterior."""
        return self._by_date(map(self._estimates.peak, self._estimates.chosen()))

    def summary(self, quantiles: Sequence[float] = QUANTILES, *, dates: Any = None) -> pd.DataFrame:
        """By (date, parameter): mean, sd, quantiles (q05, ...), mcse_mean, ess_bulk and r_hat."""
        estimates, levels = self._estimates, quantile_levels(quantiles)
        tables = {date: estimates.summary(date, levels) for date in estimates.chosen(dates)}
        return pd.concat(tables, names=["date", "parameter"])

    def diagnostics(self) -> pd.DataFrame:
        """By date: the worst ESS and R-hat, how the sampler fared, and rejected draws by reason.

        For a DSGE model, `unseen_mode` is the chance that the search missed a heavy mode.
        """
        return self._estimates.diagnostics()

    def modes(self) -> pd.DataFrame:
        """By (date, mode), heaviest first: its share of the posterior, and its draws' means.

        `differs_in` is the parameter that most sets a mode apart from the heaviest, and `gap`
        that difference in posterior standard deviations.
        """
        return self._estimates.modes()

    def outliers(self) -> pd.Series:
        """By date: the factor on the standard deviations of its shocks. Empty without any."""
        return as_series(scales_of(self.settings), self.data.index)

    def determinacy(self, *, mcse: bool = False) -> pd.Series | pd.DataFrame:
        """By date, for a model with sunspots: the posterior's weight on a unique solution.

        With a kernel it is a quasi-probability. mcse: give a table, with the Monte Carlo errors.
        """
        table = self._estimates.determinacy()
        return table if require_switch(mcse, "mcse") else table["determinacy"]

    def durations(self) -> pd.DataFrame:
        """By date, for a model with a constraint: the `duration` for which it was expected to bind,
        whether that was `given` with the data, and whether the model's own had to be `capped`."""
        return self._estimates.durations()

    def to_datatree(self, date: Any = None) -> xr.DataTree:
        """One date's draws and the data, for ArviZ. Take ESS and R-hat from `summary` instead:
        where dates share draws, these were resampled."""
        if date is None and len(self.dates) > 1:
            raise OptionError(f"Name one date, from {self.dates[0]} to {self.dates[-1]}.")
        dates = self._estimates.chosen(None if date is None else self._date(date))
        draws = self._estimates.posterior(dates).isel(date=0, drop=True)
        observed = self.data.set_axis(self.data.index.astype(str).astype(object)).to_xarray()
        groups = {"posterior": draws.assign_attrs(date=str(dates[0])), "observed_data": observed}
        return xr.DataTree.from_dict(groups)

    def identify(
        self,
        scheme: str | None = None,
        *,
        order: Sequence[str] | None = None,
        signs: Mapping[str, Mapping[str, Any]] | None = None,
        periods: int = 1,
        reweight: bool = True,
        proxy: Any = None,
        shock: str | None = None,
        variable: str | None = None,
        bandwidth: float | None = None,
    ) -> "Fit":
        """The same fit of a VAR, with its shocks identified in another way.

        scheme: "recursive", where a shock moves no earlier variable on impact, or "long_run",
            where it leaves no earlier variable's cumulated response. Shocks take the variables'
            names, and `order` defaults to the data's.
        signs: instead, shocks by name with the signs of their responses over the first `periods`,
            such as {"policy": {"r": "+", "infl": "0"}}. A variable may have them by horizon:
            {0: "0", "1:4": "-", "long_run": "0"}. A unit shock moves the first response that has
            a "+" or "-" by one.
        reweight: zeros have the importance weights of Arias, Rubio-Ramirez and Waggoner. With
            False these only choose among each draw's rotations, and the draws count equally.
        proxy: instead, a dated Series that moves with the `shock` of this name and with no other.
            It may cover part of the sample. One that is more frequent than the data is summed.
        variable: that of the proxy's first stage, which a unit shock moves by one. By default,
            the one whose errors the proxy explains best.
        bandwidth: of the proxy's regressions; by default the fit's. `math.inf` pools all dates.
        """
        estimates = self._var("identify")
        if all(own is None for own in (proxy, shock, variable, bandwidth)):
            chosen = make_identification(
                estimates.variables, scheme, order, signs, periods, reweight
            )
        else:
            chosen = by_proxy(estimates.design, proxy, shock, variable, bandwidth)
            if periods != 1 or any(own is not None for own in (scheme, order, signs)):
                raise OptionError("A proxy takes no scheme, order, signs or periods.")
        identified = estimates.identified(chosen)
        warn_of(identified.proxy_warnings(self.dates))
        fit = Fit(identified)
        fit._tests, fit._commands = dict(self._tests), self._commands
        return fit

    def identification(self, *, dates: Any = None, draws: int = 1000) -> pd.DataFrame:
        """By date, how well a VAR's shocks are identified.

        For a proxy, its first stage: the effective `observations`, the `correlation`, `F`,
        `robust_F`, and whether it is `weak`. Otherwise the share of the `draws` that are
        `identified`. With zeros, also the share of rotations `accepted` for their signs, the
        effective number of `rotations` that a draw chooses from, and `ess`, that of the draws.
        """
        estimates = self._var("identification")
        return estimates.strength(estimates.chosen(dates), require_count(draws, "draws"))

    def counterfactual(self, parameters: Sequence[str] | str, at: Any) -> Counterfactual:
        """Every date with these parameters as they were `at` one date.

        Hold the policy rule, or the shock standard deviations, to tell good policy from good luck.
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
        """From the first date to the second: the probabilities of an increase and of a decrease,
        and the difference's mean and quantiles.

        of: "parameters", or a method such as "irf" or "volatility", to which the options go.
        """
        estimates, dates = self._estimates, [self._date(first), self._date(second)]
        require_known([of], ["parameters", *_COMPARABLE], "quantity")
        if dates[0] == dates[1] or estimates.mode_only:
            raise OptionError("A change needs two different dates, and draws rather than modes.")
        for name in options.keys() & {"dates", "quantiles"}:
            raise OptionError(f"A change takes no option {name}.")
        change.warn_if_near(dates, self.settings.get("bandwidth") or 0)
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

    def _paired(self, dates: Sequence[Any]) -> "Fit":
        """With shocks at each date, and with draws that stay in place if they belong together."""
        estimates = self._estimates
        if not isinstance(estimates, VarEstimates):
            return self
        for date in dates:
            estimates.require_shocks([date])
        if not (estimates.joint and estimates.identification.reweight):
            return self
        return Fit(estimates.identified(replace(estimates.identification, reweight=False)))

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
        """By parameter: does its estimate move more than on data from fixed parameters?

        `ratio` is its s.d. over dates against the usual one there. `p_adjusted` allows for
        testing them all. The test covers the whole sample, whichever dates were estimated.

        drifting_shocks: let shock standard deviations drift in the simulations as in the data; test
            only the other parameters. Without it, their drift can make the others look unstable.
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

        The options and the simulations are those of `constancy_test`, whose result is the `table`.
        `summary`, `irf` and the like give quantiles over the simulated samples, by date.
        """
        replications, seed = require_count(replications, "replications", 19), self._seed(seed)
        drifting = require_switch(drifting_shocks, "drifting_shocks")
        with side_job(seed, workers, scheduler, progress) as job:
            rng = np.random.default_rng(seed)
            result = simulate_without_drift(self._estimates, replications, drifting, rng, job)
        self._tests[drifting] = _as_test(result)
        warn_of(result.cautions)
        return result

    def marginal_likelihood(self, *, seed: int | None = None) -> pd.Series | pd.DataFrame:
        """In logs, by each method that applies. A DSGE model needs fixed parameters for it.

        A VAR's is named for the dates that it explains. Lags and training samples shorten those,
        and only values for the same dates can be compared.
        """
        with threadpool_limits(1):
            return self._estimates.marginal_likelihood(self._seed(seed))

    def _hybrid(self) -> StateSpaceEstimates:
        if not isinstance(self._estimates, StateSpaceEstimates):
            raise OptionError("Only a Hybrid VAR has indicators of drift.")
        return self._estimates

    def inclusion(self) -> pd.DataFrame:
        """By equation of a hybrid VAR, the probabilities that its structural coefficients (`mean`)
        and its row of the `impact` matrix drift."""
        return self._hybrid().inclusion()

    def bayes_factors(self, mean: Any = None, impact: Any = None) -> pd.DataFrame:
        """Savage-Dickey log Bayes factors of a hybrid VAR against versions with fixed indicators.

        One that fewer than 20 draws carry is NaN.
        mean, impact: True, False, or these by equation with False for the rest; by default both.
        """
        return self._hybrid().bayes_factors(mean, impact)


def overview_of(fit: Fit, simulated: WithoutDrift | None = None) -> Overview:
    given = {simulated.drifting_shocks: _as_test(simulated)} if simulated else {}
    return overview(fit._estimates, fit._screen, fit._tests | given, fit._commands)  # noqa: SLF001


def on_the_command_line(fit: Fit, run: Path, typed: Sequence[str] | None = None) -> Fit:
    """From now on it proposes commands in place of Python calls."""
    kind = "var" if isinstance(estimates_of(fit), VarEstimates) else "estimate"
    fit._commands = ShellCommands(run, typed or [kind, "..."])  # noqa: SLF001
    return fit


def estimates_of(fit: Fit) -> Estimates:
    """A function, because every member of `Fit` without an underscore is public for good."""
    return fit._estimates  # noqa: SLF001
