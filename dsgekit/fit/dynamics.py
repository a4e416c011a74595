"""What each date's parameters imply, if they were to last: responses, shares and moments."""

import copy
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dsgekit.analysis import connectedness, moments, responses, variance
from dsgekit.analysis.responses import Names, chosen
from dsgekit.analysis.shared_draws import TABLE_NUMBERS, summarise_shared
from dsgekit.analysis.summaries import (
    QUANTILES,
    Quantiles,
    Summary,
    labelled,
    last_axis,
    require_memory,
    require_memory_for_draws,
    summarise,
)
from dsgekit.analysis.threads import in_threads
from dsgekit.analysis.units import Unit, measured, measured_responses
from dsgekit.data.dates import Date
from dsgekit.errors import DsgekitWarning, OptionError, require_count, require_known, warn_of
from dsgekit.estimation.estimates import DrawSolver, Estimates
from dsgekit.estimation.messages import spans
from dsgekit.fit.units import variable_units
from dsgekit.numerics.jit import Floats
from dsgekit.statespace.system import LinearSystem
from dsgekit.var.estimates import VarEstimates

_NUMBERS_IN_A_BATCH = 500_000
_DRAWS_A_THREAD, _VALUES_A_THREAD = 128, 300_000  # at a time
_Compute = Callable[[LinearSystem], xr.DataArray]


class Dynamics:
    """Every method gives arrays by date, with the quantiles last, from up to `draws` draws a date.

    `quantiles=None` gives the mean, and `quantiles="draws"` the draws themselves.
    """

    def __init__(self, estimates: Estimates) -> None:
        self._estimates, self.dates = estimates, estimates.dates

    @cached_property
    def _units(self) -> dict[str, Unit]:
        return variable_units(self._estimates)

    def _measured(self, result: xr.DataArray, kind: str) -> xr.DataArray:
        """In each variable's units of this kind: "value" or "deviation"."""
        if "draw" in result.dims:
            return result
        return measured(result, {name: getattr(own, kind) for name, own in self._units.items()})

    def _systems(self, date: Date, draws: int, batch: int) -> Iterator[LinearSystem]:
        return self._estimates.systems(date, draws, batch)

    def _draw_solver(self) -> DrawSolver | None:
        return self._estimates.draw_solver()

    def _has_bands(self) -> bool:
        return not self._estimates.mode_only

    def _batch(self, weight: int) -> int:
        return max(_NUMBERS_IN_A_BATCH // (weight * max(self._estimates.states, 1) ** 2), 1)

    def _summaries(
        self, compute: _Compute, dates: pd.Index, quantiles: Quantiles, draws: int, weight: int
    ) -> Generator[tuple[xr.DataArray, Summary], None, None]:
        """By date, each with one draw's result, for its labels."""
        batch = self._batch(weight)
        likes: list[xr.DataArray] = []

        def values(system: LinearSystem) -> Floats:
            result = compute(system)
            if not likes:
                likes.append(result.isel(draw=0, drop=True).copy())
            return result.to_numpy()

        with in_threads() as run:
            if solver := self._draw_solver():
                first = solver.draws(dates[0], draws)
                size = values(solver.systems(first[:1])).size
                if quantiles is not None:
                    require_memory_for_draws(len(first) * size)
                # A mean does not need a date's values all at once, and they may be too many.
                if quantiles is not None or len(first) * size <= 4 * TABLE_NUMBERS:
                    summaries = summarise_shared(
                        (solver.draws(date, draws) for date in dates),
                        lambda rows: values(solver.systems(rows)),
                        likes[0].shape,
                        max(min(batch // 4, _VALUES_A_THREAD // size, _DRAWS_A_THREAD), 1),
                        quantiles,
                        run,
                    )
                    yield from ((likes[0], summary) for summary in summaries)
                    return
            for date in dates:
                summary = summarise(map(values, self._systems(date, draws, batch)), quantiles)
                yield likes[0], summary

    def _across_draws(
        self, compute: _Compute, dates: Any, quantiles: Quantiles, draws: int, weight: int = 1
    ) -> xr.DataArray:
        """`weight` says how many squares of the state's size `compute` needs for a draw."""
        estimates, draws = self._estimates, require_count(draws, "draws")
        wanted, left_out, (last_dims, last) = estimates.chosen(dates), {}, last_axis(quantiles)
        with closing(self._summaries(compute, wanted, quantiles, draws, weight)) as summaries:
            for k, (labels, (own, share)) in enumerate(summaries):
                if k == 0:
                    advice = "Ask for fewer dates or variables."
                    require_memory(own.size * len(wanted), "This result", advice)
                    like, values = labels, np.empty((len(wanted), *own.shape))
                if last_dims == ("draw",):
                    count = min(own.shape[-1], values.shape[-1])
                    values, own = values[..., :count], own[..., :count]
                values[k], left_out[wanted[k]] = own, share
        if short := [date for date, share in left_out.items() if share > 0]:
            message = (
                f"Up to {max(left_out.values()):.1%} of the draws have no {like.name}, and were "
                f"left out, at {spans(short, list(self.dates))}. {estimates.why_undefined}"
            )
            warnings.warn(message, DsgekitWarning, stacklevel=4)
        coords: dict[Any, Any] = {"date": wanted, **like.coords, **last}
        dims, attrs = ("date", *like.dims, *last_dims), like.attrs | {"labels": estimates.labels}
        result = xr.DataArray(values, coords, dims, like.name, attrs)
        if not self._has_bands() and "quantile" in result.dims:
            result = result.where(result["quantile"] == 0.5)
        return result

    def _of_shocks(
        self, compute: _Compute, dates: Any, quantiles: Quantiles, draws: int, weight: int = 1
    ) -> xr.DataArray:
        """What depends on how a VAR's shocks are identified."""
        estimates = self._estimates
        if not isinstance(estimates, VarEstimates):
            return self._across_draws(compute, dates, quantiles, draws, weight)
        estimates.require_shocks(estimates.chosen(dates))
        result = self._across_draws(compute, dates, quantiles, draws, weight)
        warn_of(estimates.weight_warnings(), stacklevel=3)
        return result

    def _of_reduced_form(
        self, compute: _Compute, dates: Any, quantiles: Quantiles, draws: int
    ) -> xr.DataArray:
        """What does not, and so needs no draw or date left out for lack of shocks."""
        view = self
        if isinstance(self._estimates, VarEstimates):
            view = copy.copy(self)
            view._estimates = self._estimates.reduced_form()  # noqa: SLF001
        return view._across_draws(compute, dates, quantiles, draws)  # noqa: SLF001

    def _several(
        self,
        compute: Callable[[LinearSystem], list[xr.DataArray]],
        name: str,
        dates: Any,
        quantiles: Quantiles,
        draws: int,
    ) -> xr.Dataset:
        """Arrays of different shapes, in one pass over the draws."""
        likes: list[xr.DataArray] = []

        def flat(system: LinearSystem) -> xr.DataArray:
            parts = compute(system)
            likes[:] = [part.isel(draw=0) for part in parts]
            columns = [part.to_numpy().reshape(len(part), -1) for part in parts]
            return xr.DataArray(np.hstack(columns), dims=("draw", "entry"), name=name)

        joined = self._of_reduced_form(flat, dates, quantiles, draws)
        ends, last = np.cumsum([like.size for like in likes]), joined.dims[2:]
        arrays = {
            like.name: (
                ("date", *like.dims, *last),
                part.reshape(len(part), *like.shape, *part.shape[2:]),
            )
            for like, part in zip(likes, np.split(joined.to_numpy(), ends[:-1], 1), strict=True)
        }
        coords = {dim: own for like in (joined, *likes) for dim, own in like.coords.items()}
        return xr.Dataset(arrays, coords, joined.attrs)

    def _of_variables(
        self,
        compute: _Compute,
        variables: Names,
        dates: Any,
        quantiles: Quantiles,
        draws: int,
    ) -> xr.DataArray:
        names = chosen(variables, self._estimates.variables, "variable")
        return self._of_reduced_form(lambda s: compute(s.select(names)), dates, quantiles, draws)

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
        """Impulse responses by (date, shock, variable, horizon, quantile); see `Solution.irf`."""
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
        """Percent of variance by (date, shock, variable, horizon, quantile); see `Solution.fevd`.

        The mean, unlike the median, adds up to 100 over the shocks.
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
        """The steady state, by (date, variable): core inflation, say, or the natural rate."""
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
        """The s.d. of the forecast error, by (date, variable). Horizon 1 gives a VAR's residual,
        and `math.inf` the unconditional s.d."""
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
        """As `volatility`: the errors' correlations, by (date, variable, other)."""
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
        """R² by (date, variable, horizon): the share of the unconditional variance that shocks
        at least this many periods old explain."""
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
        """b / (1 - rho) in a VAR's equation for the policy rate; above one, policy is active.

        b and rho add up the coefficients on the first `lags` lags of inflation and of the rate.
        By default all lags count, which gives the long-run response; the thesis takes one.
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
        """Diebold and Yilmaz's measures for a VAR, in percent, whatever the order of its variables.

        `shares`, by (date, variable, source), split each forecast-error variance `periods` ahead.
        `from` adds up a variable's shares from the others, `to` its shares in theirs, and `net` is
        to less from. `total` is the mean of `from` over all variables, whichever are reported.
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
        """`Solution.moments` by date. The variables default to the observables."""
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
