"""The structural form of the thesis's section 2.8.3: A_t e_t = diag(volatility_t) eta_t."""

import numpy as np

from dsgekit.analysis.summaries import require_memory
from dsgekit.estimation.weights import Weighting
from dsgekit.numerics.jit import Floats, Ints
from dsgekit.runs.store import Arrays
from dsgekit.var.design import Design
from dsgekit.var.draws import VarDraws, triangular_roots
from dsgekit.var.gibbs.moments import kronecker_sums, weighted_products
from dsgekit.var.local.gibbs import LocalSampler
from dsgekit.var.local.model import Local

_IMPACT_VARIANCE = 10.0  # of A[i, j], in units of (s_i / s_j)^2


def _normal(factor: Floats, pull: Floats, rng: np.random.Generator) -> Floats:
    """Draws with the precision factor @ factor.T, and the mean precision^-1 @ pull."""
    white = np.linalg.solve(factor, pull[..., None])
    return np.linalg.solve(factor.mT, white + rng.standard_normal(white.shape))[..., 0]


class Structural(LocalSampler):
    def __init__(self, model: Local, design: Design, weighting: Weighting) -> None:
        super().__init__(model, design, weighting)
        whole = np.ones((1, len(self.y)))
        self._dated = {
            "coefficients": bool(self.drifts.any()),
            "impact": model.drifting_covariance in (True, "impact"),
            "log_variance": model.drifting_covariance in (True, "volatility"),
        }
        axes = {
            "coefficients": ("equation", "regressor"),
            "impact": ("pair",),
            "log_variance": ("variable",),
        }
        self.kept = {name: ("date",) * self._dated[name] + own for name, own in axes.items()}
        self._kernels = {
            name: self.weights if dated else whole for name, dated in self._dated.items()
        }
        numbers = 4 * len(self.y) * (design.size * self.x.shape[1]) ** 2
        require_memory(
            numbers, "The structural form's drifting coefficients", "Use structural=False."
        )

    def _keep(self, state: Arrays, name: str, values: Floats) -> None:
        state[name] = values if self._dated[name] else values[0]

    def path(self, state: Arrays) -> VarDraws:
        coefficients, impact, log_variance = (
            state[name] if dated else np.repeat(state[name][None], len(self.y), axis=0)
            for name, dated in self._dated.items()
        )
        return VarDraws(coefficients, triangular_roots(impact, log_variance))

    def start(self, rng: np.random.Generator) -> Arrays:
        state = super().start(rng)
        root, drifting = state.pop("root"), np.zeros_like(self.drifting.mean)
        impact = np.linalg.inv(root / root.diagonal())[np.tril_indices(len(root), -1)]
        self._keep(state, "coefficients", self.reduced_form(drifting, state["constant"]))
        self._keep(state, "impact", np.tile(impact, (len(self.y), 1)))
        self._keep(state, "log_variance", np.tile(2 * np.log(root.diagonal()), (len(self.y), 1)))
        return state

    def _draw_coefficients(
        self, state: Arrays, precisions: Floats, rng: np.random.Generator
    ) -> Floats:
        """Equation (22). Covariances that differ by date leave no Kronecker structure to use."""
        prior, count = self.drifting, len(self.y)
        drifting = prior.mean
        if self.drifts.any():
            base = np.kron(self.typical_precision, prior.precision)
            factors = np.linalg.cholesky(base + kronecker_sums(self.weights, precisions, self.x))
            rest = (precisions @ (self.y - self.z @ state["constant"])[..., None])[..., 0]
            pulls = weighted_products(self.weights, rest, self.x).reshape(count, -1)
            pulls += (base @ prior.mean.mT.reshape(count, -1, 1))[..., 0]

            def draw(dates: Ints) -> VarDraws:
                values = _normal(factors[dates], pulls[dates], rng).reshape(
                    len(dates), self.design.size, -1
                )
                return VarDraws(
                    self.reduced_form(values.mT, state["constant"]), np.empty((len(dates), 0))
                )

            drifting = self.drifting_part(self.stable_path(state, draw).coefficients)
        self.draw_constant(state, drifting, precisions, rng)
        self._keep(state, "coefficients", self.reduced_form(drifting, state["constant"]))
        return self.y - self.z @ state["constant"] - (self.x[:, None] @ drifting)[:, 0]

    def _draw_impact(self, errors: Floats, precisions: Floats, rng: np.random.Generator) -> Floats:
        """Equation (30), a row at a time."""
        weights, variances = self._kernels["impact"], self.constant.typical_covariance.diagonal()
        rows: list[Floats] = [np.empty((len(weights), 0))]
        for i in range(1, self.design.size):
            sums = weighted_products(
                weights, errors[:, :i] * precisions[:, i, None], errors[:, : i + 1]
            )
            prior = np.diag(variances[:i] / (_IMPACT_VARIANCE * variances[i]))
            rows.append(_normal(np.linalg.cholesky(prior + sums[:, :, :i]), -sums[:, :, i], rng))
        return np.hstack(rows)

    def _draw_log_variances(self, shocks: Floats, rng: np.random.Generator) -> Floats:
        """Each has the inverse gamma prior that the inverse Wishart gives its diagonal."""
        weights = self._kernels["log_variance"]
        prior = self.drifting if self._dated["log_variance"] else self.constant
        dof = prior.dof - self.design.size + 1 + weights.sum(axis=1)
        scale = np.diagonal(prior.scale, axis1=-1, axis2=-2) + weights @ shocks**2
        return np.log(scale / rng.chisquare(dof[:, None], scale.shape))

    def sweep(self, state: Arrays, rng: np.random.Generator) -> None:
        (count, size), below = self.y.shape, (slice(None), *np.tril_indices(self.design.size, -1))
        lower = np.tile(np.eye(size), (count, 1, 1))
        lower[below] = state["impact"]
        precisions = np.broadcast_to(np.exp(-state["log_variance"]), (count, size))
        errors = self._draw_coefficients(state, lower.mT @ (precisions[..., None] * lower), rng)
        impact = lower[below] = self._draw_impact(errors, precisions, rng)
        self._keep(state, "impact", impact)
        self._keep(
            state,
            "log_variance",
            self._draw_log_variances((lower @ errors[..., None])[..., 0], rng),
        )
