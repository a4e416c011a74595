"""Priors for scale hyperparameters, and their adaptive Metropolis step."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from dsgekit.errors import OptionError, require_known
from dsgekit.runs.store import Arrays
from dsgekit.var.spec import Record

_TARGET_ACCEPTANCE = 0.5


@dataclass(frozen=True)
class Hyperprior(Record):
    """A prior for a scale: the drift of a `Primiceri` VAR, or the shrinkage of a `Constant` one.

    The families and the defaults are those of Amir-Ahmadi, Matthes and Wang (2018).

    Parameters
    ----------
    family : {"inverse_gamma", "half_cauchy", "half_t"}
        The first is written as a scaled inverse chi-squared, `scale * dof / chi2(dof)`.
    scale : float
        The distribution's scale. The default gives the inverse gamma a mode of 0.05.
    dof : float
        Its degrees of freedom. The half-Cauchy has one, whatever is given here.

    Examples
    --------
    >>> var = dk.var.Primiceri(hyperprior=dk.var.Hyperprior("half_t", scale=0.05, dof=4))
    """

    family: str = "inverse_gamma"
    scale: float = 1 / 15
    dof: float = 6.0

    def __post_init__(self) -> None:
        super().__post_init__()
        require_known([self.family], ["inverse_gamma", "half_cauchy", "half_t"], "hyperprior")


def as_hyperprior(given: Any) -> Hyperprior | None:
    if not isinstance(given, Hyperprior | str | None):
        raise OptionError(f"hyperprior must be a family's name or a Hyperprior, not {given!r}.")
    return Hyperprior(given) if isinstance(given, str) else given


def log_hyperprior(prior: Hyperprior, value: float) -> float:
    """The density of the value's log, without its constant."""
    if prior.family == "inverse_gamma":
        return -prior.dof / 2 * (math.log(value) + prior.scale / value)
    dof = 1.0 if prior.family == "half_cauchy" else prior.dof
    return math.log(value) - (dof + 1) / 2 * math.log1p((value / prior.scale) ** 2 / dof)


def metropolis_scale(
    state: Arrays, name: str, log_density: Callable[[float], float], rng: np.random.Generator
) -> float:
    """A random-walk Metropolis step on the log of a factor that is now one. Gives the new factor.

    The step's length adapts in warm-up, and is kept in the state under this name.
    """
    tuning = state.setdefault(f"step of {name}", np.array([0.1, 0.0]))
    factor = math.exp(tuning[0] * rng.standard_normal())
    gain = log_density(factor) - log_density(1.0)
    chance = math.exp(min(gain, 0.0)) if gain > -math.inf else 0.0
    if state["tuning"]:
        tuning[1] += 1
        tuning[0] = min(
            tuning[0] * math.exp(2 * (chance - _TARGET_ACCEPTANCE) / tuning[1] ** 0.6), 5
        )
    return factor if rng.random() < chance else 1.0
