"""A constant VAR whose shrinkage is estimated (Amir-Ahmadi, Matthes and Wang, 2018, section 2)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any

import numpy as np
import scipy.linalg

from dsgekit.runs.store import Arrays
from dsgekit.var.design import Design
from dsgekit.var.draws import VarDraws
from dsgekit.var.priors import (
    Conjugate,
    Minnesota,
    dummy_observations,
    plain_minnesota,
    require_one_shrinkage,
    with_dummies,
)
from dsgekit.var.state_space.base import Kept, StateSpaceModel, StateSpaceSampler, Step
from dsgekit.var.state_space.steps.distributions import InverseWishart, cholesky, log_volume
from dsgekit.var.state_space.steps.hyperparameters import (
    as_hyperprior,
    log_hyperprior,
    metropolis_scale,
)


@dataclass(frozen=True, kw_only=True)
class Constant(StateSpaceModel):
    """A VAR with constant parameters, whose shrinkage is estimated.

    The coefficients and the covariance have independent priors (Amir-Ahmadi, Matthes and Wang,
    2018, section 2). For the conjugate prior, estimate a `Local` with `kernel=None`.

    Parameters
    ----------
    prior : Minnesota
        With one shrinkage, around which the chains start.
    hyperprior : Hyperprior, str or None
        The prior of the shrinkage, or the name of its family. None holds the shrinkage fixed.

    Examples
    --------
    >>> series = dk.load_data("us_monetary").loc["1960Q1":"2015Q3"]
    >>> constant = dk.estimate(dk.var.Constant(lags=2), series, chains=2, seed=1)
    >>> shrinkage = constant.posterior["shrinkage"].mean()
    """

    prior: Any = field(default_factory=Minnesota)
    hyperprior: Any = "half_cauchy"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("hyperprior", as_hyperprior(self.hyperprior))
        require_one_shrinkage(self.prior)


class ConstantSampler(StateSpaceSampler):
    """The state's "slopes" are by (regressor, equation), on centred regressors."""

    warmup, sweeps, is_constant = 200, 4000, True

    def __init__(self, model: Constant, design: Design) -> None:
        self._model, self._centring = model, design.centring()
        super().__init__(design, self._centring)
        # A state's shrinkage multiplies this prior's, so it is one unless it is estimated.
        shrinkage = 1.0 if model.hyperprior else model.prior.shrinkage
        self.prior = plain_minnesota(model.prior, design, self._centring, shrinkage)
        self._dummies = dummy_observations(model.prior, design, self._centring)
        self._lagged = np.arange(len(design.regressors)) < design.size * design.lags
        self.extras = {"shrinkage": {}} if model.hyperprior else {}
        self.kept = {"coefficients": ("equation", "regressor"), "root": ("variable", "other")}
        self.kept |= dict.fromkeys(self.extras, ())

    def _prior_at(self, shrinkage: float) -> Conjugate:
        precision = self.prior.precision / np.where(self._lagged, shrinkage**2, 1.0)
        return with_dummies(self.prior._replace(precision=precision), *self._dummies)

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
        prior = self._prior_at(float(state["shrinkage"]))
        strengths, basis = scipy.linalg.eigh(self.x.T @ self.x, prior.precision)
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
        now, sizes = float(state["shrinkage"]), np.sqrt(self.prior.scale.diagonal())

        def log_density(factor: float) -> float:
            prior = self._prior_at(now * factor)
            root = cholesky(prior.precision)
            gaps = root.T @ (state["slopes"] - prior.mean) / sizes
            height = len(sizes) * log_volume(root) - float((gaps**2).sum()) / 2
            return log_hyperprior(self._model.hyperprior, now * factor) + height

        state["shrinkage"] = np.array(now * metropolis_scale(state, "shrinkage", log_density, rng))

    def draws(self, kept: Kept) -> VarDraws:
        return VarDraws(kept("coefficients"), kept("root"))

    def ahead(self, kept: Kept, rng: np.random.Generator) -> Iterator[Arrays]:
        return repeat({})
