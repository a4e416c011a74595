"""Estimates the state-space VARs, and reads their runs."""

import functools
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations, islice
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dsgekit.data.dates import Date
from dsgekit.errors import DsgekitWarning, OptionError, warn_of
from dsgekit.estimation.fat_tails import student_scales
from dsgekit.estimation.options import KERNEL_OPTIONS, Options
from dsgekit.estimation.running import start_run
from dsgekit.numerics.jit import Floats, Ints
from dsgekit.runs.store import Arrays
from dsgekit.var.design import VarRequest
from dsgekit.var.draws import VarDraws
from dsgekit.var.gibbs.augmentation import FREEDOM, with_error_covariance
from dsgekit.var.gibbs.chains import estimate_by_chains
from dsgekit.var.gibbs.estimates import ChainEstimates
from dsgekit.var.outlier_scales import with_outliers
from dsgekit.var.posterior import Block
from dsgekit.var.state_space.base import Kept, StateSpaceSampler
from dsgekit.var.state_space.common_volatility import CommonSampler, CommonVolatility
from dsgekit.var.state_space.constant import Constant, ConstantSampler
from dsgekit.var.state_space.hybrid import (
    PARTS,
    PATTERNS,
    Hybrid,
    HybridSampler,
    by_equation,
    checked_switches,
)
from dsgekit.var.state_space.latent import LatentSampler
from dsgekit.var.state_space.legrand import Legrand, LegrandSampler
from dsgekit.var.state_space.marginal_likelihood import FEW_DRAWS, Estimate, Evidence, log_mean
from dsgekit.var.state_space.primiceri import Primiceri, PrimiceriSampler
from dsgekit.var.state_space.separate_volatility import (
    FactorSampler,
    FactorVolatility,
    IndividualSampler,
    IndividualVolatility,
)

SAMPLERS: dict[type, Callable[..., StateSpaceSampler]] = {
    Primiceri: PrimiceriSampler,
    Constant: ConstantSampler,
    Legrand: LegrandSampler,
    CommonVolatility: CommonSampler,
    IndividualVolatility: IndividualSampler,
    FactorVolatility: FactorSampler,
    Hybrid: HybridSampler,
}


def _doubts(found: dict[str, Estimate]) -> Iterator[str]:
    given = {name: own for name, own in found.items() if own.reliable}
    if withheld := [name for name in found if name not in given]:
        yield (
            f"No value is given for {' or '.join(withheld)}: fewer than {FEW_DRAWS} draws would "
            "carry it, or there are too few for so many parameters. Estimate with a higher ess, "
            "or with fewer variables."
        )
    for (first, one), (second, other) in combinations(given.items(), 2):
        if (gap := abs(one.value - other.value)) > 0.5 + 4 * np.hypot(one.mcse, other.mcse):
            yield f"{first} and {second} differ by {gap:.1f}, far more than their errors allow."


class StateSpaceEstimates(ChainEstimates):
    @functools.cached_property
    def sampler(self) -> StateSpaceSampler:
        return SAMPLERS[type(self.model)](self.model, self.design)

    @property
    def drifts(self) -> bool:
        return not self.sampler.is_constant

    def _headlines(self) -> list[str]:
        training = self.design.training
        return [
            f"explaining {self.design.span}" + f" after {training} for training" * bool(training),
            self.sampler.in_words() + "; Student-t errors" * self.model.student_t,
        ]

    @functools.cached_property
    def extras(self) -> dict[str, xr.DataArray]:
        tails: dict[str, Any] = {FREEDOM: {}} if self.model.student_t else {}
        return {
            name: self._whole[name].assign_coords(
                {axis: list(labels) for axis, labels in axes.items()}
            )
            for name, axes in {**self.sampler.extras, **tails}.items()
        }

    def posterior(self, dates: pd.Index) -> xr.Dataset:
        posterior, rows = super().posterior(dates), np.arange(len(self._order))
        laws = self.sampler.process_parameters(lambda name: self.stored(name, dates[0], rows))
        for name, (axes, values) in laws.items():
            values = values.reshape(*self.shape, *values.shape[1:])
            posterior[name] = ("chain", "draw", *axes), values
        if isinstance(self.sampler, CommonSampler | FactorSampler):
            logs = [self.stored("latent", date, rows)[:, -1].reshape(self.shape) for date in dates]
            posterior["factor"] = ("date", "chain", "draw"), np.exp(logs)
        labels = self._labels_of_laws()
        return posterior.assign_coords(
            {axis: labels[axis] for axis in labels if axis in posterior.dims}
        )

    def _labels_of_laws(self) -> dict[str, list[str]]:
        """For the axes of `process_parameters` that the reduced form lacks."""
        names = list(self.variables)
        pairs = [f"{name}: {earlier}" for k, name in enumerate(names) for earlier in names[:k]]
        parts = {"coefficients": self.named("coefficients"), "impact": pairs, "log_variance": names}
        square = {f"{part}_{side}": parts[part] for part in parts for side in ("row", "column")}
        return square | {"pair": pairs, "other_regressor": self.design.regressors}

    def other_warnings(self) -> list[str]:
        return [*self.sampler.warning_messages(), *super().other_warnings()]

    def _draw(self, date: Date, rows: Ints, rng: np.random.Generator) -> VarDraws:
        return self._from_kept(lambda name: self.stored(name, date, rows))

    def _from_kept(self, kept: Kept) -> VarDraws:
        draws = self.sampler.draws(kept)
        of_scales = self.model.student_t and not self.sampler.pins_covariance
        return with_error_covariance(draws, kept(FREEDOM)) if of_scales else draws

    def _ahead(self, block: Block, periods: int, rng: np.random.Generator) -> list[VarDraws]:
        @functools.cache
        def last(name: str) -> Floats:
            return self.stored(name, self.last_date, block.rows[: block.wanted])

        def draws(moved: Arrays) -> VarDraws:
            return self._from_kept(lambda name: moved[name] if name in moved else last(name))

        if self.drifts:
            path = list(map(draws, islice(self.sampler.ahead(last, rng), periods)))
        else:
            path = super()._ahead(block, periods, rng)
        if not self.model.student_t:
            return path
        scales = student_scales(last(FREEDOM), periods, rng)[..., None, None]
        return [own._replace(root=own.root * s) for own, s in zip(path, scales, strict=True)]

    def marginal_likelihood(self, seed: int) -> pd.Series:
        sampler, rows = self.sampler, np.arange(self.shape[0] * self.shape[1])
        if not isinstance(sampler, LatentSampler):
            raise self.lacks("marginal likelihood")
        if self.model.student_t or self.design.missing.any():
            raise OptionError("The marginal likelihood needs normal errors, and data without gaps.")
        arrays = {name: self.stored(name, self.last_date, rows) for name in sampler.blocks()}
        arrays["latent"] = np.stack(
            [self.stored("latent", date, rows) for date in self.chosen()], axis=1
        )
        draws = [{name: own[row] for name, own in arrays.items()} for row in rows]
        found = Evidence(sampler, draws, self.shape[0], np.random.default_rng(seed)).estimates()
        warn_of(_doubts(found), stacklevel=3)
        # The sampler sees each outlier's row over its scale.
        jacobian = self.design.size * np.log(self.design.row_scales).sum()
        values: dict[str, float] = {}
        for name, own in found.items():
            value, mcse = own if own.reliable else Estimate()
            values |= {name: value - jacobian, f"{name}_mcse": mcse}
        return pd.Series(values, name=f"log marginal likelihood of {self.design.span}")

    def _log_chances(self) -> Floats:
        if not isinstance(self.sampler, HybridSampler):
            raise OptionError("Only a Hybrid VAR has indicators of drift.")
        return self.stored("log chances", self.chosen()[-1], np.sort(self._order))

    def inclusion(self) -> pd.DataFrame:
        chances = np.exp(self._log_chances()).mean(axis=0) @ PATTERNS
        chances[0, 1] = np.nan
        return pd.DataFrame(chances, pd.Index(self.variables, name="equation"), list(PARTS))

    def bayes_factors(self, mean: Any, impact: Any) -> pd.DataFrame:
        chances, rows = self._log_chances(), {}
        assert isinstance(self.sampler, HybridSampler)
        for own in (
            (m, i)
            for m in ([False, True] if mean is None else [mean])
            for i in ([False, True] if impact is None else [impact])
        ):
            first, second = (
                np.array(by_equation(checked_switches(g, p), self.variables, False), int)
                for g, p in zip(own, PARTS, strict=True)
            )
            second[0] = 0
            places = np.arange(len(first)), 2 * first + second
            prior = self.sampler.log_prior[places].sum()
            logs = chances[:, places[0], places[1]].sum(axis=1)
            if prior > -np.inf:
                chance = log_mean(logs.reshape(self.shape))
                effective = 1 / (chance.mcse**2 + 1 / len(logs))
                value, mcse = chance if effective >= FEW_DRAWS else Estimate()
                names = tuple(
                    ("drifting" if g else "constant") if isinstance(g, bool) else "as given"
                    for g in own
                )
                rows[names] = prior - value, effective, effective >= FEW_DRAWS, mcse
        if not rows:
            raise OptionError("The model's fixed indicators rule out every pattern asked for.")
        index = pd.MultiIndex.from_tuples(rows, names=PARTS)
        table = pd.DataFrame(
            list(rows.values()), index, ["log_bayes_factor", "effective_draws", "reliable", "mcse"]
        )
        if not table["reliable"].all():
            message = (
                f"Fewer than {FEW_DRAWS} draws carry {(~table['reliable']).sum()} of these Bayes "
                "factors, so no value is given. The chains hardly come near those patterns, which "
                "speaks against them, but not by how much. See inclusion() for each equation."
            )
            warnings.warn(message, DsgekitWarning, stacklevel=3)
        return table


def estimate_state_space(request: VarRequest) -> ChainEstimates:
    model, options = request.model, request.options
    if isinstance(model, Constant) and options.kernel is None:
        options = replace(options, kernel=Options.kernel)
    options.refuse([*KERNEL_OPTIONS, "bands"], f"a {model.name}, whose drift has a law of motion")
    with start_run(options) as run:
        design, settings = with_outliers(request.sample, options, run.earlier)
        sampler = SAMPLERS[type(model)](model, design)
        read = functools.partial(StateSpaceEstimates, model)
        return estimate_by_chains(replace(request, sample=design), sampler, settings, run, read)
