"""A VAR's parameters and their draws, which are made or read in blocks."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from dsgekit.analysis.responses import Names, chosen
from dsgekit.analysis.summaries import require_memory
from dsgekit.data.dates import Date, ordinal
from dsgekit.errors import SolutionError
from dsgekit.estimation.estimates import Estimates
from dsgekit.estimation.running import stored_weighting
from dsgekit.estimation.weights import Weighting, make_weighting
from dsgekit.numerics.jit import Floats, Ints
from dsgekit.runs.folder import RunInputs
from dsgekit.runs.store import Store
from dsgekit.var.design import lay_out
from dsgekit.var.draws import NoStableDraw, VarDraws, unflatten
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


class VarPosterior(Estimates):
    def __init__(self, model: VarModel, inputs: RunInputs, store: Store) -> None:
        super().__init__(model, inputs, store)
        self.design = lay_out(model, inputs.data, self.settings)
        self.exogenous = self.design.exogenous
        self.variables = self.observables = self.shocks = self.design.variables
        self.states = self.design.size * self.design.lags
        self.shape = (self.settings["chains"], self.settings["draws"])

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
