"""What the results of all VARs share: forecasts, histories, and their description.

Their draws are in posterior.py, and their identified shocks in systems.py.
"""

import warnings
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from dsgekit.analysis.forecasts import future_values
from dsgekit.analysis.history import Subsample
from dsgekit.data.dates import Date, date_range, dates_after
from dsgekit.errors import DsgekitWarning, OptionError, warn_of
from dsgekit.estimation.bandwidth import bandwidth_rule
from dsgekit.estimation.options import Options, stored_options
from dsgekit.estimation.outliers import may_overlook
from dsgekit.estimation.request import Request
from dsgekit.numerics.jit import Floats, Ints
from dsgekit.statespace.timeline import ForecastSystem, SmoothedPath, Step
from dsgekit.var.completion import DrawsAt, ragged_rows, with_nowcast, without_gaps
from dsgekit.var.design import VarRequest, make_design
from dsgekit.var.draws import VarDraws, step
from dsgekit.var.outlier_scales import extreme_dates
from dsgekit.var.posterior import Block
from dsgekit.var.systems import VarSystems


class VarEstimates(VarSystems):
    def _ahead(self, block: Block, periods: int, rng: np.random.Generator) -> list[VarDraws]:
        """The parameters of the periods after the last date. By default they stay as they are."""
        return [self.draws(self.last_date, block)] * periods

    def other_warnings(self) -> list[str]:
        if getattr(self.model, "student_t", False) or not may_overlook(self.settings):
            return []
        return extreme_dates(self.design)

    def _future_outside(self, periods: int, exogenous: Any) -> Floats:
        design, frame = self.design, self.design.frame
        dates = dates_after(frame.index[-1], periods)
        if not design.exogenous and exogenous is not None:
            raise OptionError(
                "This VAR has no exogenous series. For its variables, use conditions."
            )
        ahead = future_values(exogenous, dates, design.exogenous, "exogenous series")
        for name, own in design.ahead.items():
            given = ahead[: len(own), design.exogenous.index(name)]
            given[:] = np.where(np.isnan(given), np.array(own[:periods], float), given)
        values = np.vstack([frame.to_numpy()[len(design.values) :, design.size :], ahead])
        for row, column in np.argwhere(np.isnan(values))[:1]:
            raise OptionError(
                f"The forecast needs the exogenous series '{design.exogenous[column]}' at "
                f"{self.last_date + 1 + int(row)}. Give it in the data, or its future as "
                "exogenous."
            )
        return design.outside(values)

    def forecast_systems(
        self,
        periods: int,
        count: int,
        exogenous: Any,
        rng: np.random.Generator,
        nowcast: bool = False,
    ) -> Iterator[ForecastSystem]:
        design, outside = self.design, self._future_outside(periods, exogenous)
        known = design.frame.to_numpy()[len(design.values) :, : design.size]
        lagged = slice(None, -design.lags - 1, -1)
        self.require_shocks([self.last_date])
        warn_of(self.proxy_warnings(design.dates[-1:]))
        for block in self.blocks(count, repeat=True):
            steps: list[Step] = []
            latest = None
            for period, draws in enumerate(self._ahead(block, len(outside), rng)):
                if draws is not latest:
                    impact, sizes, _ = self.identification.shocks_of(
                        self.last_date, draws, design.lags, rng
                    )
                elif not design.exogenous:
                    steps.append(steps[-1])
                    continue
                latest = draws
                steps.append(
                    step(draws.coefficients, design.lags, outside[period], impact * sizes[:, None])
                )
            kept = np.flatnonzero(~np.isnan([own.loading[:, 0, 0] for own in steps]).any(axis=0))
            if not len(kept):
                raise self._unidentified(self.last_date)
            self._warn_of_lost(1 - len(kept) / block.wanted)
            if len(kept) < block.wanted:
                steps = [Step(*(part[kept] for part in own)) for own in steps]
            values = design.values
            if design.missing[lagged].any():
                draws_at = self._draws_by_place(block, self.last_date)
                values = without_gaps(design, draws_at, self._sampled_gaps(block), rng)
            states = np.broadcast_to(
                values[..., lagged, : design.size], (block.wanted, design.lags, design.size)
            )
            states, certain = (
                states[kept].reshape(len(kept), self.states),
                np.empty((len(kept), self.states, 0)),
            )
            yield ForecastSystem(self.variables, self.shocks, states, certain, steps, known)

    def _identified_draws(self, date: Date, block: Block) -> tuple[Floats, Floats, float]:
        """Coefficients and unit impacts, where others stand in for the draws that have no such
        shocks; and the share of those."""
        draws, shocks = self._with_shocks(date, block)
        impact, good = shocks.impact, shocks.found
        if not len(good):
            raise self._unidentified(date)
        rows = np.where(
            np.isnan(impact[:, 0, 0]), np.resize(good, len(impact)), np.arange(len(impact))
        )
        return draws.coefficients[rows], impact[rows], 1 - len(good) / len(impact)

    def _sampled_gaps(self, block: Block) -> Floats | None:
        """By (draw, missing value), if the sampler has drawn them."""
        return None

    def _draws_by_place(self, block: Block, at: Date | None) -> DrawsAt:
        if at is None:
            return lambda place: self.draws(self.design.dates[place], block)
        draws = cache(lambda: self.draws(at, block))
        return lambda _: draws()

    def _moves(
        self, values: Floats, rows: Ints, block: Block, at: Date | None
    ) -> Iterator[tuple[Step, Floats]]:
        """The exogenous series push as further shocks do."""
        design, lost, first = self.design, 0.0, self.states + self.design.intercept
        constant = design.outside(np.zeros(len(design.exogenous)))
        for row in rows:
            place = row - design.presample
            if row == rows[0] or (at is None and place < len(design.dates)):
                coefficients, impact, share = self._identified_draws(
                    at or design.dates[place], block
                )
                lost = max(lost, share)
                loading = np.concatenate([impact, coefficients[..., first:]], axis=-1)
            x = design.regressors_at(values, np.array([row])).mT
            shocks = np.linalg.solve(
                impact, values[..., row, : design.size, None] - coefficients @ x
            )
            outside = np.broadcast_to(x[..., first:, 0], (len(shocks), len(design.exogenous)))
            yield (
                step(coefficients, design.lags, constant, loading),
                np.hstack([shocks[..., 0], outside]),
            )
        self._warn_of_lost(lost)

    def _warn_of_lost(self, share: float) -> None:
        if share:
            message = f"Up to {share:.0%} of the draws were left out. {self.why_undefined}"
            warnings.warn(message, DsgekitWarning, stacklevel=2)

    def subsamples(
        self, at: Date | None, count: int, rng: np.random.Generator | None
    ) -> Iterator[Subsample]:
        design = self.design
        at = at if self.drifts else self.chosen()[0]
        if at is None and len(self.dates) < len(design.dates):
            raise OptionError(
                "A VAR's history runs through the parameters of every date. Estimate them all, or "
                "name one date with `at`."
            )
        rows = np.arange(design.presample, len(design.values) + len(ragged_rows(design)))
        if at is None:
            places = np.flatnonzero(list(map(self.identification.reaches, design.dates)))
            rows = rows[places[0] : None if places[-1] == len(design.y) - 1 else places[-1] + 1]

        def smoothed_path(block: Block) -> SmoothedPath:
            draws_at = self._draws_by_place(block, at)
            sampled = self._sampled_gaps(block) if at is None or not self.drifts else None
            values = with_nowcast(
                design, without_gaps(design, draws_at, sampled, rng), draws_at, rng
            )
            first = design.regressors_at(values, rows[:1])[..., 0, : self.states]
            start, moves = (
                np.broadcast_to(first, (block.wanted, self.states)),
                self._moves(values, rows, block, at),
            )
            return SmoothedPath(self.variables, self.shocks, len(design.exogenous), start, moves)

        yield design.frame.index[rows], map(smoothed_path, self.blocks(count))

    def inputs_at_origin(self, origin: Date) -> VarRequest:
        settings, frame = self.settings, self.inputs.data
        later = pd.DataFrame(
            {name: pd.Series(own, dtype=float) for name, own in self.design.ahead.items()}
        )
        frame = frame.reindex(date_range(frame.index[0], frame.index[-1] + len(later)))
        frame.update(later.set_axis(frame.index[len(frame) - len(later) :]))
        # The exogenous series go on, so that a forecast from there knows them.
        frame.loc[frame.index > origin, list(self.variables)] = np.nan
        kept = stored_options(settings)
        del kept["presample"]
        if "bandwidth" in kept:
            kept["bandwidth"] = bandwidth_rule(settings, len(self.design.dates))
        return Request(self.model, make_design(self.model, frame), Options(**kept, last_only=True))

    def describe_design(self) -> str:
        design = self.design
        outside = ["a constant"] * design.intercept + design.exogenous
        words = [
            f"{design.size} variable(s), {design.lags} lag(s){''.join(f', {n}' for n in outside)}; "
            f"shocks: {self.identification.describe(self.variables)}"
        ]
        if design.exogenous:
            around = "around each date" if self.drifts else "over the sample"
            words.append(f"local_mean holds the exogenous series at their means {around}")
        if len(design.frame) > len(design.values):
            words.append(
                f"ragged after {design.dates[-1]}: smooth() and forecast(nowcast=True) fill it in"
            )
        return "; ".join(words)
