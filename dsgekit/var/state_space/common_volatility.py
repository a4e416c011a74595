"""One volatility for all variables (Carriero, Clark and Marcellino, 2016, section 2.2)."""

from dataclasses import dataclass

import numpy as np

from dsgekit.numerics.jit import Floats
from dsgekit.runs.store import Arrays
from dsgekit.var.design import Design
from dsgekit.var.draws import VarDraws
from dsgekit.var.state_space.base import Kept, make_mixture
from dsgekit.var.state_space.latent import Autoregression, Block, CarrieroModel, LatentSampler
from dsgekit.var.state_space.steps.distributions import (
    InverseGamma,
    InverseWishart,
    MatrixNormal,
    Normal,
    cholesky,
    forward,
    log_volume,
    regression,
)


@dataclass(frozen=True, kw_only=True)
class CommonVolatility(CarrieroModel):
    r"""A VAR with constant coefficients, and one volatility for all its errors.

    Their covariance is :math:`f_t \Sigma`, where :math:`\log f_t` is an AR(1) with mean zero
    (Carriero, Clark and Marcellino, 2016, section 2.2). It is quick even with many variables.

    Parameters
    ----------
    inertia_mean, inertia_sd : float
        The normal prior of that AR(1)'s coefficient.
    factor_variance, factor_dof : float
        The prior of its innovations' variance is `factor_variance * factor_dof / chi2(factor_dof)`.
    start_variance : float
        The prior variance of :math:`\log f_t` at the first date.

    Examples
    --------
    >>> var = dk.var.CommonVolatility(lags=4, prior=dk.var.Minnesota(0.2, own_lag="auto"))
    """

    inertia_mean: float = 0.9
    inertia_sd: float = 0.2
    factor_variance: float = 0.01
    factor_dof: float = 4.0
    start_variance: float = 0.5


class CommonSampler(LatentSampler):
    def __init__(self, model: CommonVolatility, design: Design) -> None:
        super().__init__(model, design)
        self.mixture = make_mixture(model, 1.0)
        self.start_mean, self.start_variance = np.zeros(1), np.array([model.start_variance])
        self.covariance_prior = InverseWishart(
            (design.size + 2) * self.early_covariance, design.size + 2
        )
        self._inertia_prior = (
            np.array([[model.inertia_sd**-2]]),
            np.array([model.inertia_mean / model.inertia_sd**2]),
        )
        self._variance_prior = InverseGamma(
            np.array([model.factor_variance * model.factor_dof]), model.factor_dof
        )
        self.extras = {
            "inertia": {"state": ["factor"]},
            "innovation_variance": {"state": ["factor"]},
        }
        self.kept = {
            "latent": ("date", "state"),
            "slopes": ("coefficient",),
            "scale": ("variable", "other"),
            **dict.fromkeys(self.extras, ("state",)),
        }
        self._latest: tuple[Floats, Floats, Floats] | None = None

    def in_words(self) -> str:
        return "constant coefficients, one common volatility"

    def blocks(self) -> dict[str, Block]:
        """The first two make one joint draw. The paper's (23), for Sigma given the coefficients,
        lacks the term that their prior adds."""
        return {
            "scale": Block(lambda _: self.covariance_prior, self._scale_given, "covariance"),
            "slopes": Block(self._slopes_prior, self._slopes_given),
            "inertia": Block(
                lambda _: Normal(*self._inertia_prior), self._inertia_given, of_the_law=True
            ),
            "innovation_variance": Block(
                lambda _: self._variance_prior, self._variance_given, "variances", of_the_law=True
            ),
        }

    def start(self, rng: np.random.Generator) -> Arrays:
        return {
            "latent": 0.3 * rng.standard_normal((len(self.y), 1)),
            "slopes": self.prior.mean.T.ravel(),
            "scale": self.early_covariance,
            "inertia": np.array([0.9]),
            "innovation_variance": np.array([0.1]),
        }

    def _factor(self, state: Arrays) -> Floats:
        """Of the weighted sums of squares: the Kronecker structure needs no other."""
        if (
            self._latest is None
            or self._latest[0] is not state["latent"]
            or self._latest[1] is not self.y
        ):
            rows = np.hstack([self.x, self.y - self.x @ self.prior.mean]) * np.exp(
                -state["latent"] / 2
            )
            squares, count = rows.T @ rows, self.x.shape[1]
            squares[:count, :count] += self.prior.precision
            squares[count:, count:] += self.covariance_prior.scale
            self._latest = state["latent"], self.y, cholesky(squares)
        return self._latest[2]

    def _scale_given(self, state: Arrays, _: np.random.Generator) -> InverseWishart:
        root = self._factor(state)[self.x.shape[1] :, self.x.shape[1] :]
        return InverseWishart(root @ root.T, self.covariance_prior.dof + len(self.y))

    def _slopes_prior(self, state: Arrays) -> MatrixNormal:
        spread = np.linalg.inv(cholesky(self.prior.precision)).T
        return MatrixNormal(self.prior.mean.T, cholesky(state["scale"]), spread)

    def _slopes_given(self, state: Arrays, _: np.random.Generator) -> MatrixNormal:
        factor, count = self._factor(state), self.x.shape[1]
        inverse = forward(factor[:count, :count], np.eye(count))
        return MatrixNormal(
            self.prior.mean.T + factor[count:, :count] @ inverse,
            cholesky(state["scale"]),
            inverse.T,
        )

    def _inertia_given(self, state: Arrays, _: np.random.Generator) -> Normal:
        path = state["latent"]
        weights = np.full(len(path) - 1, 1 / state["innovation_variance"][0])
        return regression(path[:-1], path[1:, 0], weights, *self._inertia_prior)

    def _variance_given(self, state: Arrays, _: np.random.Generator) -> InverseGamma:
        moves = state["latent"][1:] - state["inertia"] * state["latent"][:-1]
        prior = self._variance_prior
        return InverseGamma(prior.scale + (moves**2).sum(axis=0), prior.dof + len(moves))

    def autoregression(self, kept: Kept) -> Autoregression:
        inertia = kept("inertia")
        return Autoregression(0 * inertia, inertia, np.sqrt(kept("innovation_variance"))[..., None])

    def loadings(self, kept: Kept) -> Floats:
        return np.ones((self.design.size, 1))

    def shocks(self, state: Arrays) -> tuple[Floats, float]:
        root = cholesky(state["scale"])
        return forward(root, self.errors(state).T).T, -len(self.y) * log_volume(root)

    def draws(self, kept: Kept) -> VarDraws:
        roots = np.linalg.cholesky(kept("scale")) * np.exp(kept("latent") / 2)[..., None]
        return VarDraws(self.coefficients(kept), roots)
