"""Primiceri's (2005) VAR, with the estimated scales of Amir-Ahmadi, Matthes and Wang (2018)."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg

from dsgekit.errors import OptionError, require_count, require_switch
from dsgekit.numerics.jit import Floats
from dsgekit.runs.store import Arrays
from dsgekit.var.design import Design
from dsgekit.var.draws import is_stable
from dsgekit.var.gibbs.sampler import SweepError
from dsgekit.var.posterior import no_stable_draw
from dsgekit.var.state_space.base import (
    Kept,
    StateSpaceSampler,
    Step,
    VolatileModel,
    least_squares,
    make_mixture,
    row_of,
    shocked,
    triangular_parts,
)
from dsgekit.var.state_space.steps.distributions import (
    InverseWishart,
    cholesky,
    forward,
    log_volume,
)
from dsgekit.var.state_space.steps.hyperparameters import (
    as_hyperprior,
    log_hyperprior,
    metropolis_scale,
)
from dsgekit.var.state_space.steps.paths import smoothed_draw
from dsgekit.var.state_space.steps.random_walks import (
    fitted,
    regressors_of_impact,
    regressors_of_shocks,
    rescale_columns,
    squared_steps,
    times_impact,
)

_PARTS = ("coefficients", "impact", "log_variance")
_SCALES = dict(zip(_PARTS, ("coefficient_drift", "impact_drift", "volatility_drift"), strict=True))
_TRIES_FOR_STABILITY = 20
# Of a dummy's effect, in residual standard deviations, if the training sample has none of it.
_DUMMY_SD = 50.0


@dataclass(frozen=True, kw_only=True)
class Primiceri(VolatileModel):
    r"""Primiceri's (2005) VAR: coefficients, impact matrix and log volatilities are random walks.

    The defaults are the paper's priors. The covariance of each walk's steps is inverse Wishart,
    with :math:`\nu` degrees of freedom and the scale :math:`k^2 \nu V`. There :math:`V` is the
    variance of the training sample's estimate, or for the volatilities the identity. The three
    :math:`k` say how much drift is expected. Results can hinge on them, so consider `hyperprior`.

    Parameters
    ----------
    training : int
        How many observations, after the first lags, only set the prior.
    drifting_mean : bool
        Whether the coefficients drift.
    drifting_covariance : bool, "volatility" or "impact"
        Whether the errors' covariance drifts, or the one part of it that does.
    coefficient_drift, impact_drift, volatility_drift : float
        The paper's :math:`k_Q`, :math:`k_S` and :math:`k_W`.
    coefficient_dof : float, optional
        The coefficients' :math:`\nu`. By default `training`, or the number of coefficients plus one
        if that is larger.
    volatility_dof : float, optional
        The volatilities' :math:`\nu`. By default the number of variables plus one.
    log_variance : bool
        Apply the volatilities' priors to log variances, as R's bvarsv does, and not to log standard
        deviations.
    hyperprior : Hyperprior or str, optional
        Estimate the three :math:`k` under this prior, or under the family that it names
        (Amir-Ahmadi, Matthes and Wang, 2018).
    stable : bool
        Reject paths that are explosive at any date of the sample. Forecasts are not restricted.

    Examples
    --------
    Give either to `dk.estimate`:

    >>> as_published = dk.var.Primiceri(lags=2)
    >>> drift_estimated = dk.var.Primiceri(lags=2, hyperprior="half_cauchy")
    """

    training: int = 40
    drifting_mean: bool = True
    drifting_covariance: Any = True
    coefficient_drift: float = 0.01
    impact_drift: float = 0.1
    volatility_drift: float = 0.01
    coefficient_dof: float | None = None
    volatility_dof: float | None = None
    log_variance: bool = False
    hyperprior: Any = None
    stable: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("training", require_count(self.training, "training"))
        self._set("hyperprior", as_hyperprior(self.hyperprior))
        if self.drifting_covariance not in ("volatility", "impact"):
            what = "drifting_covariance, unless it is 'volatility' or 'impact',"
            self._set("drifting_covariance", require_switch(self.drifting_covariance, what))


class Walk(NamedTuple):
    """The prior of some columns of a part's path."""

    columns: slice
    mean: Floats
    start_root: Floats
    scale: Floats  # dof * V
    dof: float


def _training_estimates(early: Design, design: Design) -> tuple[Floats, Floats, Floats, Any]:
    """As `least_squares`, and which regressors they cover. The effect of a dummy that is zero
    throughout the training sample gets a loose prior around zero instead."""
    trained = np.count_nonzero(early.x, axis=0) > 0
    trained[: design.size * design.lags] = True
    known, covariance, root = least_squares(early, True, trained)
    sizes = np.abs(design.x * design.row_scales[:, None]).max(axis=0)
    slopes, spread = (
        np.zeros((len(trained), design.size)),
        np.diag(_DUMMY_SD / np.where(sizes > 0, sizes, 1)),
    )
    slopes[trained], spread[np.ix_(trained, trained)] = known, root
    return slopes, covariance, spread, trained


class PrimiceriSampler(StateSpaceSampler):
    """The state holds each part's path by (date, element), and as "PART root" the block-diagonal
    root of its steps' variance. Coefficients are on regressors that are orthonormal in the
    training sample, which changes no prior, and keeps log levels well conditioned."""

    warmup, sweeps = 1500, 20000

    def __init__(self, model: Primiceri, design: Design) -> None:
        self._model, early, size = model, design.training_sample(), design.size
        slopes, covariance, self.spread, trained = _training_estimates(early, design)
        impact, variances = triangular_parts(covariance)
        super().__init__(design, self.spread)
        self.mixture = make_mixture(model, variances)
        self._identities = np.tile(np.eye(size), (len(design.y), 1, 1))
        each = np.kron(covariance, np.eye(len(slopes)))
        steps = np.kron(covariance, np.diag(np.where(trained, 1.0, _DUMMY_SD**-2)))
        # A log variance is twice a log s.d.
        unit = np.eye(size) * (1.0 if model.log_variance else 4.0)

        def walk(columns: slice, mean: Floats, start: Floats, steps: Floats, dof: float) -> Walk:
            if dof <= len(mean) - 1:
                raise OptionError(
                    f"A prior for {len(mean)} drifting values needs a dof above {len(mean) - 1}."
                )
            return Walk(columns, mean, cholesky(start), dof * steps, dof)

        rows = [
            variances[i] / (model.training - size + i - 1) * np.linalg.inv(covariance[:i, :i])
            for i in range(1, size)
        ]
        dof = model.coefficient_dof or max(model.training, len(each) + 1)
        self.walks = {
            "coefficients": [
                walk(
                    slice(None),
                    np.linalg.solve(self.spread, slopes).T.ravel(),
                    4 * each,
                    steps,
                    dof,
                )
            ],
            "impact": [
                walk(row_of(i), impact[row_of(i)], 4 * own, own, i + 1)
                for i, own in enumerate(rows, 1)
            ],
            "log_variance": [
                walk(slice(None), np.log(variances), unit, unit, model.volatility_dof or size + 1)
            ],
        }
        self._starts = {
            part: (
                np.concatenate([[], *(walk.mean for walk in walks)]),
                scipy.linalg.block_diag(np.empty((0, 0)), *(walk.start_root for walk in walks)),
            )
            for part, walks in self.walks.items()
        }
        switches = (
            model.drifting_mean,
            model.drifting_covariance in (True, "impact") and size > 1,
            model.drifting_covariance in (True, "volatility"),
        )
        self.drifting = [part for part, drifts in zip(_PARTS, switches, strict=True) if drifts]
        self.is_constant = not self.drifting
        axes = dict(zip(_PARTS, [("equation", "regressor"), ("pair",), ("variable",)], strict=True))
        self.extras = {_SCALES[part]: {} for part in self.drifting if model.hyperprior}
        self.kept = {part: ("date",) * (part in self.drifting) + axes[part] for part in _PARTS}
        self.kept |= {f"{part} root": (f"{part} row", f"{part} column") for part in self.drifting}
        self.kept |= dict.fromkeys(self.extras, ())

    def in_words(self) -> str:
        names = dict(zip(_PARTS, ("coefficients", "impact matrix", "volatilities"), strict=True))
        parts = [
            ("drifting " if p in self.drifting else "constant ") + name for p, name in names.items()
        ]
        prior = self._model.hyperprior
        return ", ".join(parts) + (f"; scales estimated ({prior.family})" if prior else "")

    def steps(self) -> dict[str, Step]:
        """Del Negro and Primiceri's (2015) order: the mixture's components are drawn last, and
        straight before the volatilities."""
        return {
            "coefficients": self._draw_coefficients,
            "impact matrix": self._draw_impact,
            "volatilities": self._draw_volatilities,
            "scales": self._draw_scales,
            "variances of the walks": self._draw_variances,
            "stretches of the paths": self._rescale_paths,
        }

    def start(self, rng: np.random.Generator) -> Arrays:
        state = {}
        for part, walks in self.walks.items():
            means = self._starts[part][0]
            state[part], root = np.tile(means, (len(self.y), 1)), np.zeros((len(means), len(means)))
            state[_SCALES[part]] = np.array(getattr(self._model, _SCALES[part]))
            # Steps that start too small would take long to grow.
            size = state[_SCALES[part]] * math.exp(rng.uniform(0, 2)) * (part in self.drifting)
            for walk in walks:
                root[walk.columns, walk.columns] = size * cholesky(walk.scale / walk.dof)
            state[f"{part} root"] = root
        return state

    def coefficients(self, path: Floats) -> Floats:
        return (path.reshape(-1, len(self.spread)) @ self.spread.T).reshape(
            len(path), self.design.size, -1
        )

    def record(self, state: Arrays) -> Arrays:
        arrays = state | {"coefficients": self.coefficients(state["coefficients"])}
        return arrays | {part: arrays[part][0] for part in _PARTS if part not in self.drifting}

    def _path(
        self, state: Arrays, part: str, observed: tuple[Floats, ...], rng: np.random.Generator
    ) -> Floats:
        (design, values, variances), (mean, start_root) = observed, self._starts[part]
        rest = values - (design.reshape(-1, len(mean)) @ mean).reshape(values.shape)
        law = np.ones(len(mean)), state[f"{part} root"], start_root
        return mean + smoothed_draw(design, rest, variances, law, rng)

    def _is_allowed(self, path: Floats) -> Any:
        return is_stable(self.coefficients(path), self.design.lags)

    def _draw_coefficients(self, state: Arrays, rng: np.random.Generator) -> None:
        design = regressors_of_shocks(state["impact"], self.x, self.design.size)
        observed = design, times_impact(state["impact"], self.y), np.exp(state["log_variance"])
        for _ in range(_TRIES_FOR_STABILITY):
            path = self._path(state, "coefficients", observed, rng)
            if not self._model.stable:
                break
            stable = self._is_allowed(path)
            state.setdefault("explosive", np.zeros((2, len(path))))[:] += [
                ~stable,
                np.ones(len(path)),
            ]
            if stable.all():
                break
        else:
            # Keeping a stable path is valid. Without one, only the warm-up may go on.
            if self._is_allowed(state["coefficients"]).all():
                return
            if not state["tuning"]:
                raise SweepError(
                    str(no_stable_draw(self.design.dates[state["explosive"][0].argmax()]))
                )
        state["coefficients"] = path

    def _draw_impact(self, state: Arrays, rng: np.random.Generator) -> None:
        """Its rows are independent, and one pass draws them all."""
        if self.design.size > 1:
            errors = self.y - fitted(state["coefficients"], self.x)
            design = regressors_of_impact(errors)
            observed = design, errors[:, 1:], np.exp(state["log_variance"][:, 1:])
            state["impact"] = self._path(state, "impact", observed, rng)

    def _draw_volatilities(self, state: Arrays, rng: np.random.Generator) -> None:
        shocks = times_impact(state["impact"], self.y - fitted(state["coefficients"], self.x))
        old = state["log_variance"]
        observed = self.mixture.observe(shocks, old, rng)
        new = self._path(state, "log_variance", (self._identities, *observed), rng)
        if self.mixture.accepts(shocks, old, new, state, rng):
            state["log_variance"] = new
        if "log_variance" in self.drifting and not self.mixture.exact:
            self._stretch_volatilities(state, *observed, rng)

    def _stretch_volatilities(
        self, state: Arrays, values: Floats, variances: Floats, rng: np.random.Generator
    ) -> None:
        """Not in the paper, and with the same posterior: given the components, stretch each log
        variance about its mean together with its row of the root of W. Without this their sizes
        take a thousand sweeps to forget themselves."""
        walk, root = self.walks["log_variance"][0], state["log_variance root"]
        scale = float(state["volatility_drift"]) ** 2 * walk.scale[0, 0]
        prior = walk.mean, walk.start_root[0, 0] ** 2, scale, float(walk.dof)
        randoms = rng.standard_normal(len(root)), rng.standard_exponential(len(root))
        rescale_columns(state["log_variance"], root, values, variances, *prior, *randoms)

    def _squares(self, state: Arrays, part: str) -> list[Floats]:
        squares = squared_steps(state[part])
        return [squares[walk.columns, walk.columns] for walk in self.walks[part]]

    def _log_density_of_scale(
        self, part: str, k: float, squares: list[Floats], factor: float
    ) -> float:
        return log_hyperprior(self._model.hyperprior, k * factor) + sum(
            walk.dof * len(own) * math.log(k * factor)
            - (walk.dof + len(self.y) - 1)
            * log_volume(cholesky((k * factor) ** 2 * walk.scale + own))
            for walk, own in zip(self.walks[part], squares, strict=True)
        )

    def _draw_scales(self, state: Arrays, rng: np.random.Generator) -> None:
        """Each k given its path. With the variance integrated out, it mixes better."""
        for part in self.drifting if self._model.hyperprior else []:
            name, k = _SCALES[part], float(state[_SCALES[part]])
            log_density = partial(self._log_density_of_scale, part, k, self._squares(state, part))
            state[name] = np.array(k * metropolis_scale(state, name, log_density, rng))

    def _draw_variances(self, state: Arrays, rng: np.random.Generator) -> None:
        for part in self.drifting:
            for walk, squares in zip(self.walks[part], self._squares(state, part), strict=True):
                scale = float(state[_SCALES[part]]) ** 2 * walk.scale + squares
                law = InverseWishart(scale, walk.dof + len(self.y) - 1)
                state[f"{part} root"][walk.columns, walk.columns] = law.draw_root(rng)

    def _stretched_likelihood(
        self, state: Arrays, part: str, moves: Floats
    ) -> Callable[[float], float]:
        """Of the part's path with (factor - 1) * moves added."""
        errors = self.y - fitted(state["coefficients"], self.x)
        shocks, path = times_impact(state["impact"], errors), state[part]
        if part == "log_variance":
            return lambda factor: self.mixture.likelihood(shocks, path + (factor - 1) * moves)
        if part == "impact":
            shift: Floats = times_impact(moves, errors) - errors
        else:
            shift = -times_impact(state["impact"], fitted(moves, self.x))
        weighted = shift * np.exp(-state["log_variance"])
        slope, bend = np.vdot(weighted, shocks), np.vdot(weighted, shift)
        return lambda factor: float(-(factor - 1) * (slope + (factor - 1) * bend / 2))

    def _rescale_paths(self, state: Arrays, rng: np.random.Generator) -> None:
        """Not in the papers, and with the same posterior: stretch a path together with its steps'
        variance and its k. Given one another these hardly move, so that k would take some ten
        thousand sweeps to find its level."""
        for part in self.drifting if self._model.hyperprior else []:
            # About the path's mean, which the data pin down; so the first date moves too.
            path, k = state[part], float(state[_SCALES[part]])
            moves = path - path.mean(axis=0)
            likelihood, walks = self._stretched_likelihood(state, part, moves), self.walks[part]

            def log_density(
                factor: float, own: Any = (path[0], moves[0], walks, k, likelihood)
            ) -> float:
                first, shift, walks, k, likelihood = own
                first = first + (factor - 1) * shift
                gaps = [forward(walk.start_root, first[walk.columns] - walk.mean) for walk in walks]
                prior = log_hyperprior(self._model.hyperprior, k * factor)
                return float(prior + likelihood(factor) - sum(gap @ gap for gap in gaps) / 2)

            factor = metropolis_scale(state, part, log_density, rng)
            stretched = path + (factor - 1) * moves
            if (
                part != "coefficients"
                or not self._model.stable
                or self._is_allowed(stretched).all()
            ):
                state[part], state[_SCALES[part]] = stretched, np.array(k * factor)
                state[f"{part} root"] *= factor

    def process_parameters(self, kept: Kept) -> dict[str, tuple[tuple[str, ...], Floats]]:
        """The paper's Q, S and W, the last for log variances."""
        laws = {}
        for part in self.drifting:
            root = kept(f"{part} root")
            if part == "coefficients":
                root = np.kron(np.eye(self.design.size), self.spread) @ root
            laws[f"{part}_step_covariance"] = (f"{part}_row", f"{part}_column"), root @ root.mT
        return dict(laws)

    def ahead(self, kept: Kept, rng: np.random.Generator) -> Iterator[Arrays]:
        parts, roots = ({part: kept(part + end) for part in self.drifting} for end in ("", " root"))
        while True:
            moves = {part: shocked(root, rng) for part, root in roots.items()}
            if "coefficients" in moves:
                moves["coefficients"] = self.coefficients(moves["coefficients"])
            parts = {part: parts[part] + moves[part] for part in parts}
            yield parts
