"""A constant VAR whose shrinkage is estimated (Amir-Ahmadi, Matthes and Wang, 2018, section 2)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

import numpy as np
import scipy.linalg

from dsgekit.errors import OptionError
from dsgekit.runs.store import Arrays
from dsgekit.var.design import Design
from dsgekit.var.draws import VarDraws
from dsgekit.var.priors import Minnesota, conjugate_prior, require_plain_minnesota
from dsgekit.var.state_space.base import Kept, StateSpaceModel, StateSpaceSampler, Step
from dsgekit.var.state_space.steps.distributions import InverseWishart
from dsgekit.var.state_space.steps.hyperparameters import (
    as_hyperprior,
    log_hyperprior,
    metropolis_scale,
)


@dataclass(frozen=True, kw_only=True)
class Constant(StateSpaceModel):
    """A VAR with constant parameters, and independent priors for coefficients and covariance.

    prior: a `Minnesota`. Its shrinkage is where the chains start.
    hyperprior: of the shrinkage: a `Hyperprior`, or the family that it names. None fixes it.

    For the conjugate prior, estimate a `Local` with kernel=None.
    """

    prior: Any = field(default_factory=Minnesota)
    hyperprior: Any = "half_cauchy"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("hyperprior", as_hyperprior(self.hyperprior))
        require_plain_minnesota(self.prior)
        if self.hyperprior and self.prior.sum_of_coefficients:
            raise OptionError("An estimated shrinkage needs a prior without sum_of_coefficients.")


class ConstantSampler(StateSpaceSampler):
    """The state's "slopes" are by (regressor, equation), on centred regressors."""

    warmup, sweeps, is_constant = 200, 4000, True

    def __init__(self, model: Constant, design: Design) -> None:
        self._model, self._centring = model, design.centring()
        super().__init__(design, self._centring)
        self.prior = conjugate_prior(model.prior, design, self._centring, 1.0)
        self._lagged = np.arange(len(design.regressors)) < design.size * design.lags
        self.extras = {"shrinkage": {}} if model.hyperprior else {}
        self.kept = {"coefficients": ("equation", "regressor"), "root": ("variable", "other")}
        self.kept |= dict.fromkeys(self.extras, ())
        if not model.hyperprior:
            self.prior = conjugate_prior(model.prior, design, self._centring, model.prior.shrinkage)

    def in_words(self) -> str:
        prior = self._model.hyperprior
        return "independent priors" + (f"; shrinkage estimated ({prior.family})" if prior else "")

    def steps(self) -> dict[str, Step]:
        return {
            "coefficients": self._draw_coefficients,
            "covariance": self._draw_covariance,
            "shrinkage": self._draw_shrinkage,
        }

    def start(self, rng: np.random.Generator) -> Arrays:
        start = self._model.prior.shrinkage * math.exp(rng.normal()) if self.extras else 1.0
        return {
            "slopes": self.prior.mean,
            "root": np.sqrt(self.prior.scale),
            "shrinkage": np.array(start),
        }

    def record(self, state: Arrays) -> Arrays:
        return state | {"coefficients": (self._centring @ state["slopes"]).T}

    def _draw_coefficients(self, state: Arrays, rng: np.random.Generator) -> None:
        """In the bases that make both Kronecker terms of the precision diagonal."""
        widths, prior = np.where(self._lagged, state["shrinkage"], 1.0), self.prior
        strengths, basis = scipy.linalg.eigh(
            self.x.T @ self.x, prior.precision / widths / widths[:, None]
        )
        inverse, sizes = np.linalg.inv(state["root"]), np.sqrt(prior.scale.diagonal())
        weights, turns = np.linalg.eigh((inverse * sizes).T @ (inverse * sizes))
        across, precision = sizes[:, None] * turns, 1 + np.outer(np.maximum(strengths, 0), weights)
        pull = basis.T @ self.x.T @ (self.y - self.x @ prior.mean) @ inverse.T @ inverse @ across
        rotated = pull / precision + rng.standard_normal(pull.shape) / np.sqrt(precision)
        state["slopes"] = prior.mean + basis @ rotated @ across.T

    def _draw_covariance(self, state: Arrays, rng: np.random.Generator) -> None:
        errors = self.y - self.x @ state["slopes"]
        law = InverseWishart(
            self.prior.scale + errors.T @ errors, float(self.prior.dof) + len(errors)
        )
        state["root"] = law.draw_root(rng)

    def _draw_shrinkage(self, state: Arrays, rng: np.random.Generator) -> None:
        if not self.extras:
            return
        prior, now = self.prior, float(state["shrinkage"])
        terms = (
            (state["slopes"] - prior.mean) ** 2
            * prior.precision.diagonal()[:, None]
            / prior.scale.diagonal()
        )
        count, squares = terms[self._lagged].size, terms[self._lagged].sum()

        def log_density(factor: float) -> float:
            value = now * factor
            return (
                log_hyperprior(self._model.hyperprior, value)
                - count * math.log(value)
                - squares / (2 * value**2)
            )

        state["shrinkage"] = np.array(now * metropolis_scale(state, "shrinkage", log_density, rng))

    def draws(self, kept: Kept) -> VarDraws:
        return VarDraws(kept("coefficients"), kept("root"))

    def ahead(self, kept: Kept, rng: np.random.Generator) -> Iterator[Arrays]:
        return repeat({})
