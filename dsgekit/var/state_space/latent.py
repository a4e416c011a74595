"""VARs with constant coefficients whose log variances are linear in a latent autoregression:
what the models of Carriero, Clark and Marcellino (2016) share."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from dsgekit.errors import require_count
from dsgekit.numerics.jit import Floats
from dsgekit.runs.store import Arrays
from dsgekit.var.design import Design
from dsgekit.var.priors import Minnesota, conjugate_prior, require_one_shrinkage
from dsgekit.var.state_space.base import (
    Kept,
    StateSpaceSampler,
    Step,
    VolatileModel,
    least_squares,
    shocked,
)
from dsgekit.var.state_space.steps.distributions import Distribution
from dsgekit.var.state_space.steps.mixture import Mixture
from dsgekit.var.state_space.steps.paths import accumulate, precision_draw, smoothed_draw


@dataclass(frozen=True, kw_only=True)
class CarrieroModel(VolatileModel):
    """One with constant coefficients.

    Parameters
    ----------
    prior : Minnesota
        For the coefficients, with one shrinkage. The default is the paper's, whose mean of zero
        suits stationary series.
    training : int
        How many observations, after the first lags, only set the prior for the variances.
    """

    components: int = 10
    prior: Any = field(default_factory=partial(Minnesota, own_lag=0.0, looseness=1000.0))
    training: int = 40

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("training", require_count(self.training, "training"))
        require_one_shrinkage(self.prior)


class Autoregression(NamedTuple):
    """s_t = intercept + inertia * s_{t-1} + root @ z_t. All may have a leading axis of draws."""

    intercept: Floats
    inertia: Floats
    root: Floats


class Block(NamedTuple):
    """A parameter of the state. Its laws are functions of the state; a conditional may draw
    what it rests on."""

    prior: Callable[[Arrays], Distribution]
    conditional: Callable[[Arrays, np.random.Generator], Distribution]
    kind: str = "free"  # or "variances" or "covariance"
    of_the_law: bool = False  # of the volatilities; such blocks come last


class LatentSampler(StateSpaceSampler):
    """The state's "slopes" are on centred regressors, and flat by equation. Its "latent" is by
    (date, state)."""

    mixture: Mixture
    start_mean: Floats
    start_variance: Floats

    def __init__(self, model: CarrieroModel, design: Design) -> None:
        self.centring, early = design.centring(), design.training_sample()
        super().__init__(design, self.centring)
        self.prior = conjugate_prior(model.prior, design, self.centring, model.prior.shrinkage)
        first_lag = [*range(design.size), *[design.size * design.lags] * design.intercept]
        self.early_covariance = least_squares(early, True, first_lag)[1]

    @abstractmethod
    def blocks(self) -> dict[str, Block]:
        """Every parameter, in an order that suits both a sweep and Chib's method."""

    @abstractmethod
    def autoregression(self, kept: Kept) -> Autoregression: ...

    @abstractmethod
    def loadings(self, kept: Kept) -> Floats:
        """Of the shocks' log variances on the latent state."""

    @abstractmethod
    def shocks(self, state: Arrays) -> tuple[Floats, float]:
        """Independent shocks by (date, variable), and the log of their Jacobian by the errors."""

    def errors(self, state: Arrays) -> Floats:
        return self.y - self.x @ state["slopes"].reshape(self.design.size, -1).T

    def log_variance(self, state: Arrays) -> Floats:
        return state["latent"] @ self.loadings(state.__getitem__).T

    def expected_path(self, law: Autoregression) -> Floats:
        pushes = np.tile(law.intercept, (len(self.y), 1))
        pushes[0] = self.start_mean
        return accumulate(np.ascontiguousarray(law.inertia), pushes)

    def draw_block(self, name: str, state: Arrays, rng: np.random.Generator) -> None:
        state[name] = self.blocks()[name].conditional(state, rng).draw(rng)

    def steps(self) -> dict[str, Step]:
        steps: dict[str, Step] = {name: partial(self.draw_block, name) for name in self.blocks()}
        return steps | {"volatilities": self._draw_latent}

    def _draw_latent(self, state: Arrays, rng: np.random.Generator) -> None:
        (shocks, _), old = self.shocks(state), self.log_variance(state)
        loadings, law = self.loadings(state.__getitem__), self.autoregression(state.__getitem__)
        values, variances = self.mixture.observe(shocks, old, rng)
        expected = self.expected_path(law)
        values = values - expected @ loadings.T
        if len(law.inertia) == 1:
            scalar = law.inertia, law.root[0] ** 2, self.start_variance
            path = precision_draw(
                (1 / variances) @ loadings**2, (values / variances) @ loadings, scalar, rng
            )
        else:
            design = np.broadcast_to(loadings, (len(values), *loadings.shape))
            roots = law.inertia, law.root, np.diag(np.sqrt(self.start_variance))
            path = smoothed_draw(design, values, variances, roots, rng)
        if self.mixture.accepts(shocks, old, (expected + path) @ loadings.T, state, rng):
            state["latent"] = expected + path

    def coefficients(self, kept: Kept) -> Floats:
        slopes = kept("slopes")
        return slopes.reshape(len(slopes), self.design.size, -1) @ self.centring.T

    def ahead(self, kept: Kept, rng: np.random.Generator) -> Iterator[Arrays]:
        law, latent = self.autoregression(kept), kept("latent")
        while True:
            latent = law.intercept + law.inertia * latent + shocked(law.root, rng)
            yield {"latent": latent}
