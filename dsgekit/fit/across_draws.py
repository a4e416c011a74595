"""From a result for each draw's system to its posterior quantiles by date."""

import copy
import warnings
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dsgekit.analysis.responses import Names, chosen
from dsgekit.analysis.shared_draws import TABLE_NUMBERS, summarise_shared
from dsgekit.analysis.summaries import (
    Quantiles,
    Summary,
    last_axis,
    require_memory,
    require_memory_for_draws,
    summarise,
)
from dsgekit.analysis.threads import in_threads
from dsgekit.analysis.units import Unit, measured
from dsgekit.data.dates import Date
from dsgekit.errors import DsgekitWarning, require_count, warn_of
from dsgekit.estimation.estimates import DrawSolver, Estimates
from dsgekit.estimation.messages import spans
from dsgekit.fit.units import variable_units
from dsgekit.numerics.jit import Floats
from dsgekit.statespace.system import LinearSystem
from dsgekit.var.estimates import VarEstimates

_NUMBERS_IN_A_BATCH = 500_000
_DRAWS_A_THREAD, _VALUES_A_THREAD = 128, 300_000  # at a time
_Compute = Callable[[LinearSystem], xr.DataArray]


class AcrossDraws:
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
