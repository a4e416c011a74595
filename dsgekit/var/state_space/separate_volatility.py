"""A volatility for each variable, on its own or around a common factor (Carriero, Clark and
Marcellino, 2016, sections 2.1 and 2.3)."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from dsgekit.numerics.jit import Floats
from dsgekit.runs.store import Arrays
from dsgekit.var.design import Design
from dsgekit.var.draws import VarDraws, triangular_roots
from dsgekit.var.gibbs.moments import kronecker_sums
from dsgekit.var.state_space.base import Kept, Step, make_mixture, row_of, triangular_parts
from dsgekit.var.state_space.latent import Autoregression, Block, CarrieroModel, LatentSampler
from dsgekit.var.state_space.steps.distributions import (
    InverseGamma,
    InverseWishart,
    Normal,
    independent_normal,
    regression,
)


@dataclass(frozen=True, kw_only=True)
class IndividualVolatility(CarrieroModel):
    """A VAR with constant coefficients, and a volatility for each variable.

    A constant lower triangular matrix :math:`A` turns the errors into independent shocks. Their log
    variances are AR(1) processes with correlated innovations (Carriero, Clark and Marcellino, 2016,
    section 2.1).

    Parameters
    ----------
    impact_variance : float
        The variance of the normal prior, around zero, of each free element of :math:`A`.
    inertia_mean, inertia_sd : float
        The normal prior of each AR(1)'s coefficient.
    intercept_sd : float
        The prior standard deviation of each AR(1)'s intercept.
    innovation_variance : float
        With n variables, the innovations' covariance is inverse Wishart with n + 2 degrees of
        freedom, and a diagonal scale of `(n + 2) * innovation_variance`.
    start_variance : float
        The prior variance of the first log variances, around those of the training sample.

    Examples
    --------
    >>> var = dk.var.IndividualVolatility(lags=4, student_t=True)
    """

    impact_variance: float = 10.0
    inertia_mean: float = 0.9
    inertia_sd: float = 0.2
    intercept_sd: float = 0.5
    innovation_variance: float = 0.01
    start_variance: float = 4.0


@dataclass(frozen=True, kw_only=True)
class FactorVolatility(CarrieroModel):
    """A VAR with constant coefficients, whose volatilities share a factor.

    It is like `IndividualVolatility`, but each log variance is a loading times the log factor, plus
    an AR(1) of its own, and all innovations are independent (Carriero, Clark and Marcellino, 2016,
    section 2.3). The first variable's loading is one.

    Parameters
    ----------
    impact_variance : float
        The variance of the normal prior, around zero, of each free element of the impact matrix.
    loading_sd : float
        The prior standard deviation of the other loadings, around one.
    inertia_sd, intercept_sd : float
        Those of each own AR(1)'s coefficient, around zero, and of its intercept.
    factor_inertia_mean, factor_inertia_sd : float
        The normal prior of the coefficient of the factor's AR(1).
    innovation_variance, factor_variance, dof : float
        The prior of each own process's innovation variance is
        `innovation_variance * dof / chi2(dof)`, and likewise for the factor's.
    start_variance : float
        The prior variance of the own processes at the first date, around the training sample's log
        variances.

    Examples
    --------
    >>> var = dk.var.FactorVolatility(lags=4, variables=["inflation", "unemployment", "tbill"])
    """

    impact_variance: float = 10.0
    loading_sd: float = 0.5
    inertia_sd: float = 0.4
    intercept_sd: float = 1.0
    factor_inertia_mean: float = 0.9
    factor_inertia_sd: float = 0.3
    innovation_variance: float = 0.03
    factor_variance: float = 0.01
    dof: float = 4.0
    start_variance: float = 4.0


class _Separate(LatentSampler):
    """The state's "law" holds the variables' intercepts, and then every state's inertia."""

    law_prior: tuple[Floats, Floats]  # means and s.d.s

    def __init__(
        self, model: IndividualVolatility | FactorVolatility, design: Design, states: list[str]
    ) -> None:
        super().__init__(model, design)
        self._first_impact, variances = triangular_parts(self.early_covariance)
        self.mixture, self._impact_variance = make_mixture(model, variances), model.impact_variance
        self.start_mean = np.pad(np.log(variances), (0, len(states) - design.size))
        self.start_variance = np.pad(
            np.full(design.size, model.start_variance),
            (0, len(states) - design.size),
            constant_values=0.5,
        )
        # The equations' priors are independent, and differ by a factor.
        self._weights = 1 / self.prior.scale.diagonal()
        self._pulls = (self.prior.precision @ self.prior.mean * self._weights).T
        self.extras = {"inertia": {"state": states}, "innovation_variance": {"state": states}}
        self.kept = {
            "latent": ("date", "state"),
            "slopes": ("coefficient",),
            "impact": ("pair",),
            "law": ("law_term",),
        }
        self.kept |= dict.fromkeys(self.extras, ("state",))

    def blocks(self) -> dict[str, Block]:
        pairs = np.ones(len(self._first_impact))
        return {
            "slopes": Block(self._slopes_prior, self._slopes_given),
            "impact": Block(
                lambda _: independent_normal(0 * pairs, pairs * self._impact_variance**0.5),
                self._impact_given,
            ),
            "law": Block(
                lambda _: independent_normal(*self.law_prior), self._law_given, of_the_law=True
            ),
        }

    def steps(self) -> dict[str, Step]:
        return super().steps() | {"slopes": self._draw_equations}

    def start(self, rng: np.random.Generator) -> Arrays:
        latent = self.start_mean + 0.3 * rng.standard_normal((len(self.y), len(self.start_mean)))
        slopes = np.linalg.solve(
            self.x.T @ self.x + self.prior.precision, self.x.T @ (self.y - self.x @ self.prior.mean)
        )
        return {
            "latent": latent,
            "slopes": (self.prior.mean + slopes).T.ravel(),
            "impact": self._first_impact,
            "law": self.law_prior[0],
        }

    def record(self, state: Arrays) -> Arrays:
        law = self.autoregression(state.__getitem__)
        return state | {"inertia": law.inertia, "innovation_variance": (law.root**2).sum(axis=1)}

    def shocks(self, state: Arrays) -> tuple[Floats, float]:
        return self.errors(state) @ self.lower(state["impact"]).T, 0.0

    def _draw_equations(self, state: Arrays, rng: np.random.Generator) -> None:
        """Each equation given all others, with its error's part in every later shock. That costs
        a square of the number of variables less than one joint draw."""
        lower, precisions = self.lower(state["impact"]), np.exp(-self.log_variance(state))
        shocks, slopes = self.shocks(state)[0], state["slopes"].reshape(self.design.size, -1).copy()
        for i, weights in enumerate(lower.T**2 @ precisions.T):
            fitted = self.x @ slopes[i]
            target = fitted + (shocks * precisions) @ lower[:, i] / weights
            law = regression(
                self.x, target, weights, self._weights[i] * self.prior.precision, self._pulls[i]
            )
            slopes[i] = law.draw(rng)
            shocks += np.outer(fitted - self.x @ slopes[i], lower[:, i])
        state["slopes"] = slopes.ravel()

    def _slopes_prior(self, _: Arrays) -> Normal:
        return Normal(np.kron(np.diag(self._weights), self.prior.precision), self._pulls.ravel())

    def _slopes_given(self, state: Arrays, _: np.random.Generator) -> Normal:
        lower = self.lower(state["impact"])
        precisions = lower.T @ (np.exp(-self.log_variance(state))[..., None] * lower)
        sums = kronecker_sums(np.ones((1, len(self.y))), precisions, self.x)[0]
        pulls = self._pulls + np.einsum("tij,tj->it", precisions, self.y) @ self.x
        return Normal(np.kron(np.diag(self._weights), self.prior.precision) + sums, pulls.ravel())

    def _impact_given(self, state: Arrays, _: np.random.Generator) -> Normal:
        errors, precisions = self.errors(state), np.exp(-self.log_variance(state))
        precision = np.eye(len(state["impact"])) / self._impact_variance
        pull = np.zeros(len(state["impact"]))
        for i in range(1, self.design.size):
            sums = errors[:, :i].T * precisions[:, i] @ errors[:, : i + 1]
            precision[row_of(i), row_of(i)] += sums[:, :i]
            pull[row_of(i)] = -sums[:, i]
        return Normal(precision, pull)

    def _law_given(self, state: Arrays, _: np.random.Generator) -> Normal:
        """Seemingly unrelated regressions."""
        path, size, (mean, sd) = state["latent"], self.design.size, self.law_prior
        inverse = scipy.linalg.cho_solve(
            (self.autoregression(state.__getitem__).root, True),
            np.eye(path.shape[1]),
            check_finite=False,
        )
        x = np.hstack([np.ones((len(path) - 1, size)), path[:-1]])
        owner = np.r_[:size, : path.shape[1]]
        pull = (x * (path[1:] @ inverse)[:, owner]).sum(axis=0)
        return Normal(x.T @ x * inverse[owner][:, owner] + np.diag(sd**-2.0), pull + mean / sd**2)

    def _law(self, kept: Kept, root: Floats) -> Autoregression:
        law, size = kept("law"), self.design.size
        intercept = np.zeros(root.shape[:-1])
        intercept[..., :size] = law[..., :size]
        return Autoregression(intercept, law[..., size:], root)

    def _innovations(self, state: Arrays) -> Floats:
        law = self.autoregression(state.__getitem__)
        return state["latent"][1:] - law.intercept - law.inertia * state["latent"][:-1]

    def draws(self, kept: Kept) -> VarDraws:
        log_variance = (self.loadings(kept) @ kept("latent")[..., None])[..., 0]
        return VarDraws(self.coefficients(kept), triangular_roots(kept("impact"), log_variance))


class IndividualSampler(_Separate):
    sweeps = 20000

    def __init__(self, model: IndividualVolatility, design: Design) -> None:
        super().__init__(model, design, list(design.variables))
        size, ones = design.size, np.ones(design.size)
        means = np.r_[(1 - model.inertia_mean) * self.start_mean, model.inertia_mean * ones]
        self.law_prior = means, np.r_[model.intercept_sd * ones, model.inertia_sd * ones]
        self._noise_prior = InverseWishart(
            (size + 2) * model.innovation_variance * np.eye(size), size + 2
        )
        self.kept = {**self.kept, "noise": ("state", "other_state")}

    def in_words(self) -> str:
        return "constant coefficients, a volatility for each variable"

    def blocks(self) -> dict[str, Block]:
        return super().blocks() | {
            "noise": Block(
                lambda _: self._noise_prior, self._noise_given, "covariance", of_the_law=True
            )
        }

    def start(self, rng: np.random.Generator) -> Arrays:
        return super().start(rng) | {"noise": 0.1 * np.eye(self.design.size)}

    def _noise_given(self, state: Arrays, _: np.random.Generator) -> InverseWishart:
        moves, prior = self._innovations(state), self._noise_prior
        return InverseWishart(prior.scale + moves.T @ moves, prior.dof + len(moves))

    def autoregression(self, kept: Kept) -> Autoregression:
        return self._law(kept, np.linalg.cholesky(kept("noise")))

    def loadings(self, kept: Kept) -> Floats:
        return np.eye(self.design.size)


class FactorSampler(_Separate):
    """The factor is the last state."""

    sweeps = 20000

    def __init__(self, model: FactorVolatility, design: Design) -> None:
        super().__init__(model, design, [*design.variables, "(factor)"])
        ones, self._loading_sd = np.ones(design.size), model.loading_sd
        self.law_prior = (
            np.r_[self.start_mean[:-1], 0 * ones, model.factor_inertia_mean],
            np.r_[model.intercept_sd * ones, model.inertia_sd * ones, model.factor_inertia_sd],
        )
        scales = model.dof * np.r_[model.innovation_variance * ones, model.factor_variance]
        self._noise_prior = InverseGamma(scales, model.dof)
        self.extras = {
            **self.extras,
            **({"loading": {"later_equation": design.variables[1:]}} if design.size > 1 else {}),
        }
        self.kept = {**self.kept, "noise": ("state",), "loading": ("later_equation",)}

    def in_words(self) -> str:
        return "constant coefficients, a volatility factor and idiosyncratic volatilities"

    def blocks(self) -> dict[str, Block]:
        ones = np.ones(self.design.size - 1)
        return super().blocks() | {
            "noise": Block(
                lambda _: self._noise_prior, self._noise_given, "variances", of_the_law=True
            ),
            "loading": Block(
                lambda _: independent_normal(ones, self._loading_sd * ones),
                self._loadings_given,
                of_the_law=True,
            ),
        }

    def steps(self) -> dict[str, Step]:
        return super().steps() | {"loading": self._draw_loadings}

    def start(self, rng: np.random.Generator) -> Arrays:
        return super().start(rng) | {
            "noise": np.full(self.design.size + 1, 0.1),
            "loading": np.ones(self.design.size - 1),
        }

    def _noise_given(self, state: Arrays, _: np.random.Generator) -> InverseGamma:
        moves, prior = self._innovations(state), self._noise_prior
        return InverseGamma(prior.scale + (moves**2).sum(axis=0), prior.dof + len(moves))

    def _loadings_given(self, state: Arrays, rng: np.random.Generator) -> Normal:
        """They are normal only given the mixture's components, so these are drawn first."""
        values, variances = self.mixture.observe(
            self.shocks(state)[0], self.log_variance(state), rng
        )
        own, factor, prior = state["latent"][:, 1:-1], state["latent"][:, -1], self._loading_sd**-2
        precision = factor**2 @ (1 / variances[:, 1:]) + prior
        return Normal(
            np.diag(precision), factor @ ((values[:, 1:] - own) / variances[:, 1:]) + prior
        )

    def _draw_loadings(self, state: Arrays, rng: np.random.Generator) -> None:
        proposal = self._loadings_given(state, rng).draw(rng)
        old, new = self.log_variance(state), self.log_variance(state | {"loading": proposal})
        if self.mixture.accepts(self.shocks(state)[0], old, new, state, rng):
            state["loading"] = proposal

    def autoregression(self, kept: Kept) -> Autoregression:
        return self._law(kept, np.sqrt(kept("noise"))[..., None] * np.eye(self.design.size + 1))

    def loadings(self, kept: Kept) -> Floats:
        loading, size = kept("loading"), self.design.size
        matrix = np.tile(np.eye(size, size + 1), (*loading.shape[:-1], 1, 1))
        matrix[..., 0, -1], matrix[..., 1:, -1] = 1.0, loading
        return matrix
