"""From a VAR's draws to linear systems with identified shocks."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from dsgekit.data.dates import Date
from dsgekit.errors import OptionError, SolutionError
from dsgekit.estimation.estimates import Estimates
from dsgekit.estimation.remedies import is_robust
from dsgekit.numerics.jit import Floats
from dsgekit.runs.folder import RunInputs
from dsgekit.runs.store import Store
from dsgekit.statespace.system import LinearSystem
from dsgekit.var.draws import VarDraws, linear_system, unflatten
from dsgekit.var.identification.schemes import Identification, Shocks, make_identification
from dsgekit.var.identification.strength import search_record, uneven_weights
from dsgekit.var.identification.zeros import resampled
from dsgekit.var.posterior import Block, VarPosterior
from dsgekit.var.spec import VarModel


class VarSystems(VarPosterior):
    why_undefined = (
        "They are explosive, or admit no identified shock. stable=True rejects explosive draws."
    )

    def __init__(self, model: VarModel, inputs: RunInputs, store: Store) -> None:
        super().__init__(model, inputs, store)
        self.identification = make_identification(self.variables)
        self._searches: dict[Date, dict[str, float]] = {}  # for rotations with zeros

    def identified(self, identification: Identification) -> Self:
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
        assert isinstance(other, VarSystems)
        return other.identified(self.identification)

    def reduced_form(self) -> Estimates:
        return self.identified(make_identification(self.variables))

    def _outside(self, date: Date) -> Floats:
        """For the local mean: the exogenous series at their means under the date's weights."""
        design = self.design
        if not design.exogenous:
            return design.outside(np.empty(0))
        weights = self.weighting.row(design.dates.get_loc(date))
        return design.outside(
            weights @ design.values[: len(weights), design.size :] / weights.sum()
        )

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
