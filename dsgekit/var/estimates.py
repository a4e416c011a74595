"""What the results of all VARs share: from draws to systems, forecasts and histories."""

import copy
import warnings
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from dsgekit.analysis.forecasts import future_values
from dsgekit.analysis.history import Subsample
from dsgekit.analysis.responses import Names, chosen
from dsgekit.analysis.summaries import require_memory
from dsgekit.data.dates import Date, date_range, dates_after, ordinal
from dsgekit.errors import DsgekitWarning, OptionError, SolutionError, warn_of
from dsgekit.estimation.bandwidth import bandwidth_rule
from dsgekit.estimation.estimates import Estimates
from dsgekit.estimation.options import Options, stored_options
from dsgekit.estimation.outliers import may_overlook
from dsgekit.estimation.remedies import is_robust
from dsgekit.estimation.request import Request
from dsgekit.estimation.running import stored_weighting
from dsgekit.estimation.weights import Weighting, make_weighting
from dsgekit.numerics.jit import Floats, Ints
from dsgekit.runs.folder import RunInputs
from dsgekit.runs.store import Store
from dsgekit.statespace.system import LinearSystem
from dsgekit.statespace.timeline import ForecastSystem, SmoothedPath, Step
from dsgekit.var.completion import DrawsAt, ragged_rows, with_nowcast, without_gaps
from dsgekit.var.design import VarRequest, lay_out, make_design
from dsgekit.var.draws import NoStableDraw, VarDraws, linear_system, step, unflatten
from dsgekit.var.identification.schemes import Identification, Shocks, make_identification
from dsgekit.var.identification.strength import search_record, uneven_weights
from dsgekit.var.identification.zeros import resampled
from dsgekit.var.outlier_scales import extreme_dates
from dsgekit.var.spec import VarModel

_NUMBERS_IN_A_BLOCK = 200_000


class Block(NamedTuple):
    """Draws that are made together. Its number fixes its random numbers, so a draw is the same
    whatever it is asked for."""

    number: int
    rows: Ints  # among the chains, laid end to end
    wanted: int  # how many of them


def flat_names(variables: tuple[str, ...], regressors: list[str]) -> list[str]:
    pairs = zip(*np.tril_indices(len(variables)), strict=True)
    return [f"{equation}: {regressor}" for equation in variables for regressor in regressors] + [
        f"var({variables[i]})" if i == j else f"cov({variables[j]}; {variables[i]})"
        for i, j in pairs
    ]


def no_stable_draw(where: object) -> SolutionError:
    return SolutionError(
        f"Hardly any draw is stable at {where}. Use growth rates, a wider bandwidth or a prior "
        "with own_lag below one, or allow explosive draws with stable=False."
    )


class VarEstimates(Estimates):
    why_undefined = (
        "They are explosive, or admit no identified shock. stable=True rejects explosive draws."
    )

    def __init__(self, model: VarModel, inputs: RunInputs, store: Store) -> None:
        super().__init__(model, inputs, store)
        self.design = lay_out(model, inputs.data, self.settings)
        self.exogenous = self.design.exogenous
        self.variables = self.observables = self.shocks = self.design.variables
        self.states = self.design.size * self.design.lags
        self.identification = make_identification(self.variables)
        self.shape = (self.settings["chains"], self.settings["draws"])
        self._searches: dict[Date, dict[str, float]] = {}  # for rotations with zeros

    def identified(self, identification: Identification) -> "VarEstimates":
        if identification.proxy is not None:
            robust = is_robust(self.settings)
            proxy = identification.proxy.measured(
                self.design, self.weighting, self.chosen(), self._mean_coefficients, robust
            )
            identification = replace(identification, proxy=proxy)
        view = copy.copy(self)
        view.identification, view.shocks = identification, identification.shocks
        view._searches = {}  # noqa: SLF001
        return view

    def _mean_coefficients(self, date: Date) -> Floats:
        return unflatten(self.moments(date)[0], self.design.size, len(self.design.regressors))[0]

    def identified_alike(self, other: Estimates) -> Estimates:
        assert isinstance(other, VarEstimates)
        return other.identified(self.identification)

    def reduced_form(self) -> Estimates:
        return self.identified(make_identification(self.variables))

    @property
    def last_date(self) -> Date:
        return self.design.dates[-1]

    @cached_property
    def extras(self) -> dict[str, xr.DataArray]:
        """Further parameters that do not drift, by (chain, draw, ...)."""
        return {}

    @cached_property
    def _parameters(self) -> list[str]:
        names = flat_names(self.variables, self.design.regressors)
        for name, array in self.extras.items():
            keys = array[0, 0].to_series().index if array.ndim > 2 else [()]
            names += [name + "".join(f"[{part}]" for part in np.atleast_1d(key)) for key in keys]
        return names

    @property
    def parameters(self) -> list[str]:
        return self._parameters

    @property
    def shock_sizes(self) -> list[str]:
        return [f"var({name})" for name in self.variables]

    def kinds_of_parameter(self) -> dict[str, list[str]]:
        sizes, moments = self.shock_sizes, self.named("covariance")
        return {
            "error variances": sizes,
            "covariances": sorted(set(moments).difference(sizes)),
            "coefficients": self.named("coefficients"),
        }

    @property
    def priors_change(self) -> bool:
        return isinstance(getattr(self.model, "prior", None), Mapping)

    @property
    def allows_for_tails(self) -> bool:
        return super().allows_for_tails or getattr(self.model, "student_t", False)

    def named(self, parameters: Names) -> list[str]:
        """Groups are "coefficients", "covariance", and each variable for its equation."""
        names, (size, width) = self.parameters, (self.design.size, len(self.design.regressors))
        if parameters is None:
            return names
        groups = {
            name: [n for n in names if n.startswith(f"{name}[")] or [name] for name in self.extras
        }
        groups |= {
            name: names[k * width : (k + 1) * width] for k, name in enumerate(self.variables)
        }
        groups["coefficients"] = names[: size * width]
        groups["covariance"] = names[size * width : size * width + size * (size + 1) // 2]
        asked = chosen(parameters, [*groups, *names], "parameter or group of them")
        return list(dict.fromkeys(name for own in asked for name in groups.get(own, [own])))

    @abstractmethod
    def _draw(self, date: Date, rows: Ints, rng: np.random.Generator) -> VarDraws: ...

    def _ahead(self, block: Block, periods: int, rng: np.random.Generator) -> list[VarDraws]:
        """The parameters of the periods after the last date. By default they stay as they are."""
        return [self.draws(self.last_date, block)] * periods

    @cached_property
    def _order(self) -> Ints:
        """Shuffled, so that the first few draws stand for all of the chains."""
        return np.random.default_rng(0).permutation(self.shape[0] * self.shape[1])

    def blocks(self, count: int, repeat: bool = False) -> Iterator[Block]:
        order, width = self._order, max(self.states, self.design.size)
        size = int(np.clip(_NUMBERS_IN_A_BLOCK // width**2, 1, min(1000, len(order))))
        count = count if repeat else min(count, len(order))
        for number, start in enumerate(range(0, count, size)):
            yield Block(
                number, order[(start + np.arange(size)) % len(order)], min(size, count - start)
            )

    def _rng(self, date: Date, block: Block, purpose: int) -> np.random.Generator:
        place = ordinal(date) - ordinal(self.design.dates[0])
        return np.random.default_rng([self.settings["seed"], place, block.number, purpose])

    def draws(self, date: Date, block: Block) -> VarDraws:
        try:
            draws = self._draw(date, block.rows, self._rng(date, block, 0))
        except NoStableDraw:
            raise no_stable_draw(date) from None
        return self._adjusted(date, draws, block).head(block.wanted)

    def _adjusted(self, date: Date, draws: VarDraws, block: Block) -> VarDraws:
        """For robust bands."""
        return draws

    def points(self, date: Date, count: int) -> Floats:
        points = np.vstack([self.draws(date, block).flat() for block in self.blocks(count)])
        rows = self._order[: len(points)]
        extras = [a.to_numpy().reshape(len(self._order), -1)[rows] for a in self.extras.values()]
        return np.hstack([points, *extras]) if extras else points

    def chains(self, date: Date) -> Floats:
        return self.points(date, len(self._order))[np.argsort(self._order)].reshape(*self.shape, -1)

    def posterior(self, dates: pd.Index) -> xr.Dataset:
        size, regressors, names = self.design.size, self.design.regressors, list(self.variables)
        advice = "Use fit.mean, fit.sd, fit.summary(dates=...) or fit.to_datatree(date)."
        numbers = len(dates) * len(self._order) * size * (len(regressors) + size)
        require_memory(numbers, "The draws of all dates", advice)
        coefficients = np.empty((len(dates), *self.shape, size, len(regressors)))
        covariance = np.empty((len(dates), *self.shape, size, size))
        for k, date in enumerate(dates):
            coefficients[k], covariance[k] = unflatten(self.chains(date), size, len(regressors))
        lead = ("date", "chain", "draw")
        arrays = {
            "coefficients": ((*lead, "equation", "regressor"), coefficients),
            "covariance": ((*lead, "variable", "other"), covariance),
        }
        coords = {"equation": names, "regressor": regressors, "variable": names, "other": names}
        counts = {"chain": range(self.shape[0]), "draw": range(self.shape[1])}
        return xr.Dataset(arrays | self.extras, {"date": dates, **counts, **coords})

    @cached_property
    def weighting(self) -> Weighting:
        """The run's kernel. Where drift has a law of motion, the default one."""
        periods, presample = len(self.design.values), self.design.presample
        if "kernel" in self.settings:
            return stored_weighting(self.settings, periods)
        return make_weighting(periods, presample, "normal" if self.drifts else None)

    def _outside(self, date: Date) -> Floats:
        """For the local mean: the exogenous series at their means under the date's weights."""
        design = self.design
        if not design.exogenous:
            return design.outside(np.empty(0))
        weights = self.weighting.row(design.dates.get_loc(date))
        return design.outside(
            weights @ design.values[: len(weights), design.size :] / weights.sum()
        )

    def other_warnings(self) -> list[str]:
        if getattr(self.model, "student_t", False) or not may_overlook(self.settings):
            return []
        return extreme_dates(self.design)

    def _system(self, date: Date, draws: VarDraws, impact: Floats, sizes: Floats) -> LinearSystem:
        names, lags = (self.variables, self.shocks), self.design.lags
        return linear_system(names, draws.coefficients, lags, self._outside(date), impact, sizes)

    def _with_shocks(self, date: Date, block: Block) -> tuple[VarDraws, Shocks]:
        draws, rng = self.draws(date, block), self._rng(date, block, 1)
        return draws, self.identification.shocks_of(date, draws, self.design.lags, rng)

    def _all_shocks(self, date: Date, count: int) -> list[Shocks]:
        return [self._with_shocks(date, block)[1] for block in self.blocks(count)]

    def _equally_weighted(self, date: Date, count: int) -> Iterator[tuple[VarDraws, Shocks]]:
        """By block. The weights of zeros need all blocks, whose draws are made twice, as they may
        be too many to keep."""
        blocks = list(self.blocks(count))
        if not self.identification.has_zeros:
            yield from (self._with_shocks(date, block) for block in blocks)
            return
        every, reweight = self._all_shocks(date, count), self.identification.reweight
        self._searches[date] = search_record(every, reweight)
        logs = np.concatenate([own.weights.logs for own in every if own.weights])
        copies = resampled(logs if reweight else np.zeros(len(logs)), self._rng(date, blocks[0], 3))
        parts = np.split(copies, np.cumsum([block.wanted for block in blocks])[:-1])
        for block, shocks, own in zip(blocks, every, parts, strict=True):
            if own.any():
                yield self.draws(date, block).repeated(own), shocks.repeated(own)

    def strength(self, dates: pd.Index, count: int) -> pd.DataFrame:
        own = self.identification
        if own.proxy is not None:
            return own.proxy.strength(dates)
        rows = [search_record(self._all_shocks(date, count), own.reweight) for date in dates]
        return pd.DataFrame(rows, dates)

    def proxy_warnings(self, dates: pd.Index) -> list[str]:
        proxy = self.identification.proxy
        return proxy.warning_messages(dates, self.variables) if proxy else []

    def cautions(self) -> list[str]:
        return [*super().cautions(), *self.proxy_warnings(self.dates)]

    def weight_warnings(self) -> list[str]:
        """About the `systems` since the last call."""
        records, self._searches = self._searches, {}
        return uneven_weights(records, self.dates, self.identification.reweight)

    def require_shocks(self, dates: Any) -> None:
        """At one of these dates at least."""
        if not any(map(self.identification.reaches, dates)):
            raise self._unidentified(dates[0])

    def systems(self, date: Date, count: int, batch: int) -> Iterator[LinearSystem]:
        # A date beyond a proxy's reach is no mistake, and has had its warning.
        identified = not self.identification.reaches(date)
        for draws, shocks in self._equally_weighted(date, count):
            whole = self._system(date, draws, shocks.impact, shocks.sizes)
            identified |= bool(len(shocks.found))
            for start in range(0, len(draws.root), batch):
                yield whole.take(slice(start, start + batch))
        if not identified:
            raise self._unidentified(date)

    def _unidentified(self, date: Date) -> SolutionError:
        return self.identification.lacking(date, self.variables)

    def systems_at(self, date: Date, points: Floats) -> LinearSystem:
        if self.identification.proxy is not None:
            raise OptionError(
                "A proxy identifies its shock from the actual data, so counterfactual and "
                "without_drift have no responses or shares for it."
            )
        coefficients, covariance = unflatten(points, self.design.size, len(self.design.regressors))
        sizes = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
        valid = np.linalg.eigvalsh(covariance / sizes[:, None] / sizes[..., None])[:, 0] > 1e-13
        draws = VarDraws(coefficients[valid], np.linalg.cholesky(covariance[valid]))
        rng = np.random.default_rng([self.settings["seed"], *points[0, :2].view(np.uint64)])
        shocks = self.identification.shocks_of(date, draws, self.design.lags, rng)
        return self._system(date, draws, shocks.impact, shocks.sizes)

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
