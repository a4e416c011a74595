"""Chan's hybrid VAR, in which the data say of each equation whether it drifts."""

from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from dsgekit.errors import OptionError, require_known, require_switch
from dsgekit.numerics.jit import Floats
from dsgekit.runs.store import Arrays
from dsgekit.var.design import Design, autoregression_scales
from dsgekit.var.draws import VarDraws, triangular_roots
from dsgekit.var.priors import checked_own_lag, own_lag_means
from dsgekit.var.state_space.base import (
    Kept,
    StateSpaceSampler,
    Step,
    VolatileModel,
    make_mixture,
    shocked,
)
from dsgekit.var.state_space.steps.distributions import InverseGamma, InverseWishart, regression
from dsgekit.var.state_space.steps.jumps import Jumps
from dsgekit.var.state_space.steps.paths import (
    StepFailure,
    precision_draw,
    random_walk_likelihood,
    smoothed_draw,
)
from dsgekit.var.state_space.steps.random_walks import rescale_columns
from dsgekit.var.state_space.steps.scalars import generalised_inverse_gaussian

# Whether the coefficients drift, and whether the row of the impact matrix does.
PATTERNS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
PARTS = ("mean", "impact")


def checked_switches(given: Any, name: str) -> Any:
    if isinstance(given, Mapping | pd.Series):
        return {key: require_switch(value, f"{name} of '{key}'") for key, value in given.items()}
    return None if given is None else require_switch(given, name)


@dataclass(frozen=True, kw_only=True)
class Hybrid(VolatileModel):
    r"""Chan's hybrid VAR, in which the data say of each equation whether it drifts.

    The model is :math:`A_t y_t = B_t x_t + \varepsilon_t`, and the shocks' log variances are random
    walks. In each equation the row of :math:`B_t`, and that of the impact matrix :math:`A_t`, is
    either constant or a random walk (Chan, "Large hybrid time-varying parameter VARs").
    `fit.inclusion` gives the probabilities. The reported coefficients are :math:`A_t^{-1} B_t`, so
    they also move whenever :math:`A_t` does. The priors suit growth rates in percent a year.

    Parameters
    ----------
    drifting_mean, drifting_impact : bool or dict, optional
        Whether the rows of :math:`B_t`, and of :math:`A_t`, drift: in all equations, or by
        equation. By default the data decide.
    inclusion : float
        The prior probability that a row drifts.
    own_shrinkage, cross_shrinkage : float
        The Minnesota variances of own and of other lags, the paper's :math:`\kappa_1` and
        :math:`\kappa_2`, are estimated. These are the means of their exponential priors.
    impact_variance, intercept_variance : float
        Its :math:`\kappa_3` and :math:`\kappa_4`, which scale the prior variances of :math:`A_t`
        and of the constants at the start.
    own_lag : float, dict or "auto"
        The prior mean of each first own lag, as in `Minnesota`.
    drift_sd, intercept_drift_sd : float
        The prior standard deviation of a walk's step size: for the constants the second, and
        otherwise the first.
    volatility_variance, volatility_dof : float
        The prior mean of the variance of the log variances' steps, and the degrees of freedom of
        its inverse gamma prior, which must exceed 2.
    start_variance : float
        The prior variance of the log variances at the start, around zero.
    correlated_volatility : bool
        Let the log variances' steps be correlated across equations.

    Examples
    --------
    >>> var = dk.var.Hybrid(lags=2, drifting_mean={"tbill": True})
    """

    drifting_mean: Any = None
    drifting_impact: Any = None
    inclusion: float = 0.5
    own_shrinkage: float = 0.04
    cross_shrinkage: float = 0.0016
    impact_variance: float = 1.0
    intercept_variance: float = 100.0
    own_lag: Any = 0.0
    drift_sd: float = 0.01
    intercept_drift_sd: float = 0.1
    volatility_variance: float = 0.1
    volatility_dof: float = 6.0
    start_variance: float = 10.0
    correlated_volatility: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("own_lag", checked_own_lag(self.own_lag))
        for name in ("drifting_mean", "drifting_impact"):
            self._set(name, checked_switches(getattr(self, name), name))
        if self.inclusion >= 1 or self.volatility_dof <= 2:
            raise OptionError("inclusion must be below one, and volatility_dof above two.")


def by_equation(given: Any, names: tuple[str, ...], otherwise: Any) -> list[Any]:
    own = (
        given
        if isinstance(given, dict)
        else dict.fromkeys(names if given is not None else (), given)
    )
    require_known(own, names, "equation")
    return [own.get(name, otherwise) for name in names]


@contextmanager
def _after_a_start() -> Iterator[None]:
    """For a path that begins one period before the data."""
    try:
        yield
    except StepFailure as failure:
        raise StepFailure(max(failure.args[0] - 1, 0)) from None


class HybridSampler(StateSpaceSampler):
    """Equation i regresses its variable on x and on minus the earlier variables. Its coefficients
    are "start" + "sizes" * "walks", on the first `width + i` columns of each. Sizes are zero where
    a row is constant."""

    warmup, sweeps = 500, 4000

    def __init__(self, model: Hybrid, design: Design) -> None:
        super().__init__(design)
        self._model = model
        names = design.variables
        size = design.size
        lagged = design.size * design.lags
        self.width = width = len(design.regressors)
        variances = design.scales**2
        variances[:size] = (
            autoregression_scales(
                design.typical_values[:, :size], min(4, (len(design.values) - 4) // 2)
            )
            ** 2
        )
        self.mixture, self._variances = make_mixture(model, variances[:size]), variances[:size]
        columns = np.r_[design.by_regressor(variances, 1.0), variances[: size - 1]]
        factors = np.r_[
            np.arange(1, design.lags + 1).repeat(size) ** -2.0,
            [model.intercept_variance] * (width - lagged),
            [model.impact_variance] * (size - 1),
        ]
        # The prior variances of the starts, but for the two estimated shrinkages.
        self.base = variances[:size, None] / columns * factors
        self.own, self.cross = np.zeros((2, *self.base.shape), bool)
        self.own[:, :lagged] = np.tile(np.eye(size, dtype=bool), design.lags)
        self.cross[:, :lagged] = ~self.own[:, :lagged]
        self.centre = np.eye(*self.base.shape) * own_lag_means(design, model.own_lag)[:, None]
        self.step_sd = np.full(len(columns), model.drift_sd)
        self.step_sd[lagged : lagged + design.intercept] = model.intercept_drift_sd
        # The scale and degrees of freedom for the log variances' steps. The inverse Wishart gives
        # each variance the prior that it has without correlation.
        self._step_prior = (
            (model.volatility_dof - 2) * model.volatility_variance,
            model.volatility_dof + (size - 1) * model.correlated_volatility,
        )
        # By pattern, the columns that drift.
        self._drifting = PATTERNS.repeat([width, size - 1], axis=1).astype(bool)
        # The paper's beta priors integrate out, as each governs a single indicator.
        chances = np.array(
            [
                by_equation(g, names, model.inclusion)
                for g in (model.drifting_mean, model.drifting_impact)
            ],
            float,
        ).T
        chances[0, 1] = 0.0
        with np.errstate(divide="ignore"):
            self.log_prior = np.log(np.where(PATTERNS, chances[:, None], 1 - chances[:, None])).sum(
                axis=2
            )
        self.extras = {
            "own_shrinkage": {},
            "cross_shrinkage": {},
            "drifts": {"equation": names, "part": PARTS},
        }
        self.kept = {
            "structural": ("date", "equation", "regressor"),
            "impact": ("date", "pair"),
            "log_variance": ("date", "variable"),
            "sizes": ("equation", "column"),
            "volatility root": ("variable", "other"),
            "log chances": ("equation", "pattern"),
            **{name: tuple(axes) for name, axes in self.extras.items()},
        }

    def in_words(self) -> str:
        free = np.count_nonzero(np.isfinite(self.log_prior).sum(axis=1) > 1)
        kind = "correlated" if self._model.correlated_volatility else "independent"
        return f"drift decided by the data in {free} equation(s); {kind} volatilities"

    def steps(self) -> dict[str, Step]:
        return {
            "indicators, walks and starts": self._draw_equations,
            "volatilities": self._draw_volatilities,
            "volatilities' variance": self._draw_volatility_variance,
            "shrinkages": self._draw_shrinkages,
        }

    def _used(self, i: int) -> slice:
        return slice(self.width + i)

    def _regressors(self, i: int) -> Floats:
        return np.hstack([self.x, -self.y[:, :i]])

    def _start_variances(self, state: Arrays) -> Floats:
        return self.base * np.where(
            self.own, state["own_shrinkage"], np.where(self.cross, state["cross_shrinkage"], 1.0)
        )

    def start(self, rng: np.random.Generator) -> Arrays:
        (dates, size), shape = self.y.shape, self.base.shape
        state = {
            "start": np.zeros(shape),
            "sizes": np.zeros(shape),
            "walks": np.zeros((size, dates, shape[1])),
            "drifts": np.zeros((size, 2)),
            "log chances": np.zeros((size, len(PATTERNS))),
            "own_shrinkage": np.array(self._model.own_shrinkage),
            "cross_shrinkage": np.array(self._model.own_shrinkage),
            "volatility root": np.sqrt(self._model.volatility_variance) * np.eye(size),
            "volatility": np.tile(np.log(self._variances), (dates + 1, 1)),
            "shocks": np.zeros(self.y.shape),
        }
        for i, variances in enumerate(self._start_variances(state)):
            self._draw_start(state, i, self._regressors(i), variances, np.zeros(0, np.int64), rng)
        return state

    def paths(self, state: Arrays) -> Floats:
        """By (date, equation, column)."""
        return state["start"] + state["sizes"] * state["walks"].swapaxes(0, 1)

    def _parted(self, paths: Floats) -> Arrays:
        rows, columns = np.tril_indices(self.design.size, -1)
        return {
            "structural": paths[:, :, : self.width],
            "impact": paths[:, rows, self.width + columns],
        }

    def record(self, state: Arrays) -> Arrays:
        # A pattern that the prior rules out has no chance, which a file holds as a large number.
        chances = np.maximum(state["log chances"], -1e300)
        return (
            state
            | self._parted(self.paths(state))
            | {"log_variance": state["volatility"][1:], "log chances": chances}
        )

    def _pattern(self, state: Arrays, i: int) -> int:
        return int(state["drifts"][i] @ (2, 1))

    def _draw_indicators(
        self,
        state: Arrays,
        i: int,
        data: tuple[Floats, Floats],
        variances: Floats,
        jumps: Jumps,
        due: int | None,
        rng: np.random.Generator,
    ) -> Floats:
        """Or take the pattern that is `due`. Gives the step sizes under the new one.

        The Kalman filter integrates out the starts as well as the walks. Held fixed, as in the
        paper, they suit only the present pattern, and a chain can keep it for thousands of sweeps.
        """
        used, now, level = self._used(i), self._pattern(state, i), jumps.level()
        drifting, step_sd, sd = self._drifting[:, used], self.step_sd[used], jumps.size_sd()[used]
        proposed = sd * rng.standard_normal(len(sd))
        sizes = np.where(drifting[now], state["sizes"][i, used] / step_sd, proposed)
        paths = state["volatility"][:, i] + (level - level[now])[:, None]
        if due is None:
            scores = self.log_prior[i] - paths[:, 0] ** 2 / (2 * self._model.start_variance)
            scores += drifting @ (np.log(sd) + sizes**2 * (sd**-2 - 1) / 2)
            possible = np.flatnonzero(np.isfinite(scores))
            for k in possible if len(possible) > 1 else []:
                steps = (step_sd * sizes * drifting[k]) ** 2
                noise = np.exp(paths[k, 1:, None])
                scores[k] += random_walk_likelihood(*data, noise, steps, variances[used])
            state["log chances"][i] = scores - np.logaddexp.reduce(scores)
            due = int(np.argmax(scores + rng.gumbel(size=len(scores))))
        state["drifts"][i], state["volatility"][:, i] = PATTERNS[due], paths[due]
        return step_sd * sizes * drifting[due]

    def _draw_start(
        self,
        state: Arrays,
        i: int,
        x: Floats,
        variances: Floats,
        drifting: Any,
        rng: np.random.Generator,
    ) -> None:
        """With the step sizes, which enter as further coefficients."""
        used, centre = self._used(i), self.centre[i, self._used(i)]
        both = np.hstack([x, x[:, drifting] * state["walks"][i][:, drifting]])
        precision = np.concatenate([1 / variances[used], self.step_sd[drifting] ** -2.0])
        rest, weights = self.y[:, i] - x @ centre, np.exp(-state["volatility"][1:, i])
        values = regression(both, rest, weights, np.diag(precision), 0 * precision).draw(rng)
        state["start"][i, used], state["sizes"][i] = centre + values[: len(centre)], 0.0
        state["sizes"][i, drifting] = values[len(centre) :]
        state["shocks"][:, i] = rest - both @ values

    def _draw_equation(
        self, state: Arrays, i: int, variances: Floats, jumps: Jumps, rng: np.random.Generator
    ) -> None:
        x, used = self._regressors(i), self._used(i)
        data = x[:, None], (self.y[:, i] - x @ self.centre[i, used])[:, None]
        due, learning = None, False
        if state["tuning"]:
            possible = np.flatnonzero(np.isfinite(self.log_prior[i]))
            turn, learning = jumps.visit(self.warmup, len(possible))
            due = None if turn is None else int(possible[turn])
        sizes = self._draw_indicators(state, i, data, variances, jumps, due, rng)
        drifting, volatility = np.flatnonzero(sizes), state["volatility"][:, i]
        if len(drifting):
            # Together with the starts, which are a date without an observation.
            design, values = (np.concatenate([0 * part[:1], part]) for part in data)
            law = np.ones(len(sizes)), np.diag(sizes), np.diag(np.sqrt(variances[used]))
            with _after_a_start():
                path = smoothed_draw(design, values, np.exp(volatility[:, None]), law, rng)
            state["walks"][i][:, drifting] = (path[1:] - path[0])[:, drifting] / sizes[drifting]
        self._draw_start(state, i, x, variances, drifting, rng)
        if learning:
            jumps.learn(
                self._pattern(state, i), volatility.mean(), state["sizes"][i] / self.step_sd
            )

    def _draw_equations(self, state: Arrays, rng: np.random.Generator) -> None:
        """Each has its own random numbers, so the threads make no difference to the draws."""
        streams = map(np.random.default_rng, rng.integers(2**63, size=self.design.size))
        work = (
            partial(self._draw_equation, state),
            range(self.design.size),
            self._start_variances(state),
            Jumps.by_equation(state, len(PATTERNS)),
            streams,
        )
        if self.threads > 1:
            with ThreadPoolExecutor(self.threads) as pool:
                list(pool.map(*work))
        else:
            list(map(*work))

    def _draw_volatilities(self, state: Arrays, rng: np.random.Generator) -> None:
        """Together with their start, which is a date without an observation."""
        old, root, ones = state["volatility"], state["volatility root"], np.ones(self.design.size)
        values, variances = self.mixture.observe(state["shocks"], old[1:], rng)
        values, variances = np.vstack([0 * ones, values]), np.vstack([ones, variances])
        seen, start = (np.arange(len(old)) > 0)[:, None], self._model.start_variance * ones
        correlated = self._model.correlated_volatility
        with _after_a_start():
            if correlated:
                design: Floats = np.where(seen[..., None], np.diag(ones), 0.0)
                new = smoothed_draw(
                    design, values, variances, (ones, root, np.diag(np.sqrt(start))), rng
                )
            else:
                new = precision_draw(
                    seen / variances, values / variances, (ones, root.diagonal() ** 2, start), rng
                )
        accepted = self.mixture.accepts(
            state["shocks"], old[1:], new[1:], state, rng, not correlated
        )
        state["volatility"] = new = np.where(accepted, new, old)
        if not self.mixture.exact:
            # As in Primiceri's model, stretch each path together with the size of its steps.
            prior = 0 * ones, self._model.start_variance, *self._step_prior
            randoms = rng.standard_normal(len(root)), rng.standard_exponential(len(root))
            rescale_columns(new, root, values, np.where(seen, variances, np.inf), *prior, *randoms)

    def _draw_volatility_variance(self, state: Arrays, rng: np.random.Generator) -> None:
        (scale, dof), moves = self._step_prior, np.diff(state["volatility"], axis=0)
        squares, dof = moves.T @ moves + scale * np.eye(moves.shape[1]), dof + len(moves)
        if self._model.correlated_volatility:
            state["volatility root"] = InverseWishart(squares, dof).draw_root(rng)
        else:
            state["volatility root"] = np.diag(
                np.sqrt(InverseGamma(squares.diagonal(), dof).draw(rng))
            )

    def _draw_shrinkages(self, state: Arrays, rng: np.random.Generator) -> None:
        squares = (state["start"] - self.centre) ** 2 / self.base
        for name, own in (("own_shrinkage", self.own), ("cross_shrinkage", self.cross)):
            mean = getattr(self._model, name)
            if own.any():
                state[name] = np.array(
                    generalised_inverse_gaussian(
                        1 - own.sum() / 2, 2 / mean, squares[own].sum(), rng
                    )
                )
            else:
                state[name] = np.array(rng.exponential(mean))

    def draws(self, kept: Kept) -> VarDraws:
        impact, log_variance = kept("impact"), kept("log_variance")
        inverse = triangular_roots(impact, 0 * log_variance)
        return VarDraws(inverse @ kept("structural"), inverse * np.exp(log_variance / 2)[:, None])

    def ahead(self, kept: Kept, rng: np.random.Generator) -> Iterator[Arrays]:
        parts = {name: kept(name) for name in ("structural", "impact", "log_variance")}
        sizes = kept("sizes")
        while True:
            moves = self._parted(sizes * rng.standard_normal(sizes.shape))
            moves["log_variance"] = shocked(kept("volatility root"), rng)
            parts = {name: parts[name] + moves[name] for name in parts}
            yield parts
