"""The thesis's Algorithms 1 to 4, for VARs in which some parts drift and others do not.

Given the constant parts, each date has a closed-form posterior. So the chains keep only the
constant parts, and a date's draws are made from them on demand.
"""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.linalg

from dsgekit.errors import OptionError
from dsgekit.estimation.messages import spans
from dsgekit.estimation.weights import Weighting
from dsgekit.numerics.jit import Floats, Ints
from dsgekit.runs.store import Arrays
from dsgekit.var.design import Design
from dsgekit.var.draws import NoStableDraw, VarDraws, inverse_wishart_roots, is_stable, until_stable
from dsgekit.var.gibbs.moments import kronecker_sums, weighted_products
from dsgekit.var.gibbs.sampler import Sampler, SweepError
from dsgekit.var.local.closed_form import kernel_weights
from dsgekit.var.local.conjugate import Regression
from dsgekit.var.local.model import Local, drifting_regressors, lag_orders, priors_by_date
from dsgekit.var.posterior import no_stable_draw
from dsgekit.var.priors import Conjugate, conjugate_prior, shrinkages

_TRIES_OF_THE_CONSTANT_PART = 50


def _are_tied(prior: Conjugate, drifts: Any) -> bool:
    sizes = np.sqrt(prior.precision.diagonal())
    ties = (prior.precision / sizes / sizes[:, None])[drifts][:, ~drifts]
    return bool(np.abs(ties).max(initial=0) > 1e-9)


def _untied(priors: list[Conjugate], drifts: Any) -> tuple[list[Conjugate], Floats]:
    """Dummy observations tie drifting coefficients to constant ones. Less what the constant ones
    say of them, they still drift, and are independent. Gives the priors, and that basis."""
    basis, precision = np.eye(len(drifts)), priors[0].precision
    if _are_tied(priors[0], drifts):
        own, ties = precision[drifts][:, drifts], precision[drifts][:, ~drifts]
        basis[np.ix_(drifts, ~drifts)] = -np.linalg.solve(own, ties)
    priors = [
        p._replace(mean=np.linalg.solve(basis, p.mean), precision=basis.T @ p.precision @ basis)
        for p in priors
    ]
    if any(_are_tied(prior, drifts) for prior in priors[1:]):
        raise OptionError(
            "The priors of different dates tie drifting coefficients to constant ones in different "
            "ways. Let all coefficients drift, or give one prior."
        )
    return priors, basis


class LocalSampler(Sampler):
    """Coefficients are by (regressor, equation), on centred regressors, as departures from the
    constant VAR's estimate. `drifting` and `constant` are the priors of the two kinds."""

    def __init__(self, model: Local, design: Design, weighting: Weighting) -> None:
        self.design, self.lags = design, design.lags if model.stable else None
        self.weights = kernel_weights(weighting, range(weighting.dates))
        self.drifts = drifts = drifting_regressors(model, design)
        # Centring a drifting regressor would pass its drift on to a constant intercept.
        free = design.intercept and drifts[design.size * design.lags]
        self._centring = design.centring(~drifts | free)
        priors, own = priors_by_date(model, design.dates)
        if len(lag_orders(model)) > 1 or any(len(shrinkages(prior)) > 1 for prior in priors):
            raise OptionError(
                "Only the closed form, in which everything or nothing drifts, has a marginal "
                "likelihood. Choose the lags and the shrinkage with it, and give them here."
            )
        built = [
            conjugate_prior(prior, design, self._centring, shrinkages(prior)[0]) for prior in priors
        ]
        built, self._tying = _untied(built, drifts)
        self._centring = self._centring @ self._tying
        self._uncentring = np.linalg.inv(self._centring)
        x = design.x @ self._centring
        whole = Regression(x, design.y, built[own[0]]).posterior(np.ones(len(x)))
        self._reference, self.first_root = whole.mean, whole.root / np.sqrt(whole.dof)

        def part(prior: Conjugate, rows: Any) -> Conjugate:
            return prior._replace(
                mean=(prior.mean - whole.mean)[rows], precision=prior.precision[rows][:, rows]
            )

        stacked = zip(*(part(prior, drifts) for prior in built), strict=True)
        self.drifting = Conjugate(*(np.array(field)[own] for field in stacked))
        self.constant = part(built[own[0]], ~drifts)
        for other in (part(prior, ~drifts) for prior in built):
            if not all(map(np.allclose, other[:2], self.constant[:2])):
                raise OptionError(
                    "The priors of different dates disagree about constant coefficients, which can "
                    "have only one. Let these drift, or give one prior."
                )
        self.typical_precision = np.linalg.inv(self.constant.typical_covariance)
        self.use_data(design.x, design.y)

    def use_data(self, x: Floats, y: Floats) -> None:
        x = x @ self._centring
        self.y, self.x, self.z = y - x @ self._reference, x[:, self.drifts], x[:, ~self.drifts]

    def reduced_form(self, drifting: Floats, constant: Floats) -> Floats:
        """By (draw or date, equation, regressor), on the regressors as they are."""
        whole = np.tile(self._reference, (len(drifting), 1, 1))
        whole[:, self.drifts] += drifting
        whole[:, ~self.drifts] += constant
        return (self._centring @ whole).mT

    def drifting_part(self, coefficients: Floats) -> Floats:
        """Undoes `reduced_form`."""
        return (self._uncentring @ coefficients.mT - self._reference)[:, self.drifts]

    def start(self, rng: np.random.Generator) -> Arrays:
        size, lagged = self.design.size, self.design.size * self.design.lags
        shift = np.zeros_like(self._reference)
        none = np.zeros((1, *self._reference[self.drifts].shape))
        while (
            self.lags
            and not is_stable(
                self.reduced_form(none + shift[self.drifts], shift[~self.drifts]), self.lags
            )[0]
        ):
            shrunk = self._tying @ (shift + self._reference)
            shrunk[:lagged] *= 0.99
            shift = np.linalg.solve(self._tying, shrunk) - self._reference
        return {
            "constant": shift[~self.drifts],
            "root": self.first_root * np.exp(0.3 * rng.standard_normal(size)),
            "tries": np.zeros((2, len(self.y))),
            "moves": np.zeros(2),
        }

    def stable_path(self, state: Arrays, draw: Any) -> VarDraws:
        try:
            path, rejections = until_stable(
                draw, len(self.y), self.lags if self.drifts.any() else None
            )
        except NoStableDraw as failure:
            dates = self.design.dates
            raise SweepError(
                str(no_stable_draw(spans(dates[failure.args[0]], list(dates))))
            ) from None
        state["tries"] += [rejections, rejections + self.drifts.any()]
        return path

    def stable_constant(self, state: Arrays, drifting: Floats, draw: Any) -> None:
        """A constant part must suit every date. If none turns up, keeping the old one is valid."""
        state["moves"][1] += 1
        for _ in range(_TRIES_OF_THE_CONSTANT_PART):
            proposal = draw()
            if self.lags and proposal["constant"].size:
                varied = drifting if self.drifts.any() else drifting[:1]
                explosive = ~is_stable(self.reduced_form(varied, proposal["constant"]), self.lags)
                state["tries"][0] += explosive
                state["tries"][1] += 1
                if explosive.any():
                    continue
            state.update(proposal)
            state["moves"][0] += 1
            return
        if state["moves"][1] >= 20 and state["moves"][0] < 0.1 * state["moves"][1]:
            raise SweepError(str(no_stable_draw("every date at once")))

    def draw_constant(
        self, state: Arrays, drifting: Floats, precisions: Floats, rng: np.random.Generator
    ) -> None:
        """Generalised least squares given each date's precision, equations (27) and (88)."""
        if self.drifts.all():
            return
        prior, rest = self.constant, self.y - (self.x[:, None] @ drifting)[:, 0]
        base = np.kron(self.typical_precision, prior.precision)
        factor = np.linalg.cholesky(
            base + kronecker_sums(np.ones((1, len(rest))), precisions, self.z)[0]
        )
        pull = (
            base @ prior.mean.T.ravel()
            + ((precisions @ rest[..., None])[..., 0].T @ self.z).ravel()
        )
        pull = scipy.linalg.solve_triangular(factor, pull, lower=True, check_finite=False)

        def draw() -> Arrays:
            noisy = pull + rng.standard_normal(len(pull))
            values = scipy.linalg.solve_triangular(
                factor, noisy, lower=True, trans="T", check_finite=False
            )
            return {"constant": values.reshape(self.design.size, -1).T}

        self.stable_constant(state, drifting, draw)

    def facts(self, states: Sequence[Arrays]) -> dict[str, Any]:
        rejected, tried = np.sum([state["tries"] for state in states], axis=0)
        return (
            {"columns": {"rejected_explosive": (rejected / np.maximum(tried, 1)).tolist()}}
            if self.lags
            else {}
        )


class ReducedForm(LocalSampler):
    """With gaps each draw has its own data, so whole paths are kept, not the constant parts."""

    def __init__(self, model: Local, design: Design, weighting: Weighting) -> None:
        super().__init__(model, design, weighting)
        self.keeps_paths = bool(design.missing.any())
        self.kept = {"constant": ("constant_regressor", "equation")}
        if not model.drifting_covariance:
            self.kept["root"] = ("variable", "other")
        if self.keeps_paths:
            self.kept = {
                "coefficients": ("date", "equation", "regressor"),
                "roots": ("date", "variable", "other"),
            }

    def start(self, rng: np.random.Generator) -> Arrays:
        state = super().start(rng)
        self.keep_path(state, self.drifting.mean, state["root"])
        return state

    def keep_path(self, state: Arrays, drifting: Floats, roots: Floats) -> None:
        if self.keeps_paths:
            state["coefficients"] = self.reduced_form(drifting, state["constant"])
            state["roots"] = np.broadcast_to(roots, (len(self.y), *roots.shape[-2:])).copy()

    def path(self, state: Arrays) -> VarDraws:
        return VarDraws(state["coefficients"], state["roots"])

    @abstractmethod
    def given(self, dates: Any, kept: Arrays, count: int, rng: np.random.Generator) -> VarDraws:
        """Either `dates` or the kept arrays may have a leading axis of this count."""


class ConstantCovariance(ReducedForm):
    """Algorithms 1 and 3.

    A date's coefficients have the precision S^-1 (x) kappa + Sigma^-1 (x) X'DX, where S is the
    prior's typical covariance. One basis makes kappa and X'DX diagonal, for good; another does so
    for S and Sigma, once a sweep. So nothing is factored by date.
    """

    def use_data(self, x: Floats, y: Floats) -> None:
        super().use_data(x, y)
        gram = weighted_products(self.weights, self.x, self.x)
        whitener = np.linalg.inv(np.linalg.cholesky(self.drifting.precision))
        strengths, turns = np.linalg.eigh(whitener @ gram @ whitener.mT)
        self._strengths, self._basis = np.maximum(strengths, 0), whitener.mT @ turns
        with_y = weighted_products(self.weights, self.x, self.y) - gram @ self.drifting.mean
        self._with_y = self._basis.mT @ with_y
        self._with_z = self._basis.mT @ weighted_products(self.weights, self.x, self.z)
        self._typical_root = np.linalg.cholesky(self.constant.typical_covariance)

    def given(self, dates: Any, kept: Arrays, count: int, rng: np.random.Generator) -> VarDraws:
        inverse = np.linalg.inv(kept["root"])
        relative = inverse @ self._typical_root
        weights, turns = np.linalg.eigh(relative.mT @ relative)
        across = self._typical_root @ turns
        pull = (self._with_y[dates] - self._with_z[dates] @ kept["constant"]) @ (
            inverse.mT @ inverse @ across
        )
        precision = 1 + self._strengths[dates][..., None] * weights[..., None, :]
        rotated = pull / precision + rng.standard_normal(pull.shape) / np.sqrt(precision)
        drifting = self.drifting.mean[dates] + self._basis[dates] @ rotated @ across.mT
        roots = np.broadcast_to(kept["root"], (count, *inverse.shape[-2:])).copy()
        return VarDraws(self.reduced_form(drifting, kept["constant"]), roots)

    def sweep(self, state: Arrays, rng: np.random.Generator) -> None:
        path = self.stable_path(state, lambda dates: self.given(dates, state, len(dates), rng))
        drifting = self.drifting_part(path.coefficients)
        self._draw_constant_parts(state, drifting, rng)
        self.keep_path(state, drifting, state["root"])

    def _draw_constant_parts(
        self, state: Arrays, drifting: Floats, rng: np.random.Generator
    ) -> None:
        rest, prior = self.y - (self.x[:, None] @ drifting)[:, 0], self.constant
        if self.drifts.all():
            scale = np.linalg.cholesky(prior.scale + rest.T @ rest)
            state["root"] = inverse_wishart_roots(scale, prior.dof + len(rest), 1, rng)[0]
            return
        posterior = Regression(self.z, rest, prior).posterior(np.ones(len(rest)))

        def draw() -> Arrays:
            coefficients, root = posterior.draw(1, rng)
            return {"constant": coefficients[0].T, "root": root[0]}

        self.stable_constant(state, drifting, draw)


class DriftingCovariance(ReducedForm):
    """Algorithms 2 and 4."""

    def use_data(self, x: Floats, y: Floats) -> None:
        super().use_data(x, y)
        prior, outer = self.drifting, np.hstack([self.z, self.y])
        gram, cross = (weighted_products(self.weights, self.x, right) for right in (self.x, outer))
        self._spread = np.linalg.inv(np.linalg.cholesky(prior.precision + gram)).mT
        # With the prior as dummy rows, all that a date needs is linear or quadratic in [-zeta; I].
        squares, split = weighted_products(self.weights, outer, outer), self.z.shape[1]
        cross[:, :, split:] += prior.precision @ prior.mean
        squares[:, split:, split:] += prior.scale + prior.mean.mT @ prior.precision @ prior.mean
        self._pull = self._spread.mT @ cross
        self._squares = squares - self._pull.mT @ self._pull
        self._dof = prior.dof + self.weights.sum(axis=1)

    def given(self, dates: Any, kept: Arrays, count: int, rng: np.random.Generator) -> VarDraws:
        constant, size = kept["constant"], self.design.size
        selector = np.concatenate(
            [-constant, np.broadcast_to(np.eye(size), (*constant.shape[:-2], size, size))], axis=-2
        )
        scale = np.linalg.cholesky(selector.mT @ self._squares[dates] @ selector)
        roots = inverse_wishart_roots(scale, self._dof[dates], count, rng)
        noise = rng.standard_normal((count, self.x.shape[1], size)) @ roots.mT
        drifting = self._spread[dates] @ (self._pull[dates] @ selector + noise)
        return VarDraws(self.reduced_form(drifting, constant), roots)

    def sweep(self, state: Arrays, rng: np.random.Generator) -> None:
        path = self.stable_path(state, lambda dates: self.given(dates, state, len(dates), rng))
        inverse, drifting = np.linalg.inv(path.root), self.drifting_part(path.coefficients)
        self.draw_constant(state, drifting, inverse.mT @ inverse, rng)
        self.keep_path(state, drifting, path.root)


def draws_at(sampler: ReducedForm, date: int, kept: Arrays, rng: np.random.Generator) -> VarDraws:
    def draw(rows: Ints) -> VarDraws:
        return sampler.given(date, {name: own[rows] for name, own in kept.items()}, len(rows), rng)

    return until_stable(draw, len(kept["constant"]), sampler.lags)[0]
