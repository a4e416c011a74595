"""Legrand's (2019) VAR, whose parameters revert to their means, each equation at its own speed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from dsgekit.errors import OptionError, require_known
from dsgekit.numerics.jit import Floats
from dsgekit.runs.store import Arrays
from dsgekit.var.design import Design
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
    InverseGamma,
    InverseWishart,
    Normal,
    forward,
)
from dsgekit.var.state_space.steps.mixture import count_moves, walk_by_date
from dsgekit.var.state_space.steps.paths import precision_draw, smoothed_draw
from dsgekit.var.state_space.steps.scalars import truncated_normal

_INERTIAS = {"coefficients": "coefficient_inertia", "impact": "impact_inertia"}
_USUAL_INERTIA = 0.9
_NOTABLE_DRIFT = 3.0


@dataclass(frozen=True, kw_only=True)
class Legrand(VolatileModel):
    """Legrand's (2019) VAR, whose parameters drift but revert to their means.

    Coefficients, impact matrix and log variances are AR(1) processes. The prior for their drift has
    no units, and suits growth rates rather than log levels.

    Parameters
    ----------
    inertia : float or dict
        The processes' autoregressive coefficient, from 0 to 1, where 1 gives random walks. A dict
        gives it by equation, and those that it leaves out keep 0.9.
    random_inertia : bool
        Estimate the inertias.
    inertia_mean, inertia_sd : float
        Their normal prior, which is cut to [0, 1].
    random_mean : bool
        Estimate the processes' means. Otherwise they are held at the least-squares estimates.
    mean_looseness : float
        The means' prior is centred on those estimates, with a standard deviation of this multiple
        of their size.
    drift_scale : float
        The scale of the priors for the processes' innovation variances.
    volatility_dof : float
        The degrees of freedom of that prior for the log variances.
    start_variance : float
        A process's variance at the first date, as a multiple of its innovations'.
    volatility_sampler : {"mixture", "metropolis"}
        Draw each volatility's whole path by the normal mixture, or date by date.

    Examples
    --------
    >>> var = dk.var.Legrand(lags=2, random_inertia=True, random_mean=True)
    """

    inertia: Any = _USUAL_INERTIA
    random_inertia: bool = False
    inertia_mean: float = 0.8
    inertia_sd: float = 0.1
    random_mean: bool = False
    mean_looseness: float = 0.25
    drift_scale: float = 0.01
    volatility_dof: float = 1.0
    start_variance: float = 5.0
    volatility_sampler: str = "mixture"

    def __post_init__(self) -> None:
        super().__post_init__()
        require_known([self.volatility_sampler], ["mixture", "metropolis"], "volatility sampler")
        if isinstance(self.inertia, Mapping | pd.Series):
            self._set("inertia", dict(self.inertia))
        for value in self.inertia.values() if isinstance(self.inertia, dict) else [self.inertia]:
            if not isinstance(value, Real) or not 0 <= float(value) <= 1:
                raise OptionError(f"inertia must be a number from 0 to 1, not {value!r}.")


class Process(NamedTuple):
    """One equation's coefficients, or its row of the impact matrix."""

    part: str
    columns: slice
    number: int  # among the part's inertias
    centre: Floats  # from least squares

    @property
    def root(self) -> str:
        return f"{self.part} root {self.number}"


class LegrandSampler(StateSpaceSampler):
    """The state holds paths by (date, element). A variance is "level" * exp("volatility")."""

    pins_covariance = True

    def __init__(self, model: Legrand, design: Design) -> None:
        super().__init__(design)
        self._model, names, width = model, list(design.variables), len(design.regressors)
        slopes, covariance, _ = least_squares(design, False)
        impact, self.levels = triangular_parts(covariance)
        self.mixture = make_mixture(model, self.levels)
        given = (
            model.inertia
            if isinstance(model.inertia, dict)
            else dict.fromkeys(names, model.inertia)
        )
        require_known(given, names, "variable")
        self._inertia = np.array([given.get(name, _USUAL_INERTIA) for name in names], float)
        self.equations = [
            Process("coefficients", slice(i * width, (i + 1) * width), i, own)
            for i, own in enumerate(slopes.T)
        ]
        self.rows = [
            Process("impact", row_of(i), i - 1, impact[row_of(i)]) for i in range(1, design.size)
        ]
        self.processes = self.equations + self.rows
        axes = {
            "coefficient_inertia": {"equation": names},
            "impact_inertia": {"later_equation": names[1:]},
            "volatility_inertia": {"equation": names},
            "level": {"equation": names},
        }
        shown = [
            model.random_inertia,
            model.random_inertia and design.size > 1,
            model.random_inertia,
            model.random_mean,
        ]
        self.extras = {name: own for (name, own), on in zip(axes.items(), shown, strict=True) if on}
        self.kept = {
            "coefficients": ("date", "equation", "regressor"),
            "impact": ("date", "pair"),
            "log_variance": ("date", "variable"),
            "coefficients mean": ("coefficient",),
            "impact mean": ("pair",),
            "volatility variance": ("variable",),
            **{name: tuple(own) for name, own in axes.items()},
            **{p.root: (f"{p.root} row", f"{p.root} column") for p in self.processes},
        }

    def in_words(self) -> str:
        model = self._model
        fixed = "random walks" if (self._inertia == 1).all() else "given inertia"
        means = "random mean" if model.random_mean else "means at least squares"
        return f"{'random inertia' if model.random_inertia else fixed}, {means}"

    def steps(self) -> dict[str, Step]:
        steps: dict[str, Step] = {
            "coefficients": self._draw_coefficients,
            "impact matrix": self._draw_impact,
            "volatilities": self._draw_volatilities,
            "innovation variances": self._draw_variances,
        }
        if self._model.random_inertia:
            steps["inertias"] = self._draw_inertias
        if self._model.random_mean:
            steps["means"] = self._draw_means
        return steps

    def start(self, rng: np.random.Generator) -> Arrays:
        size = np.sqrt(self._model.drift_scale / 20) * np.exp(0.5 * rng.standard_normal())
        state = {p.root: size * np.eye(len(p.centre)) for p in self.processes}
        for part, own in (("coefficients", self.equations), ("impact", self.rows)):
            state[f"{part} mean"] = np.concatenate([[], *(process.centre for process in own)])
            state[part] = np.tile(state[f"{part} mean"], (len(self.y), 1))
            state[_INERTIAS[part]] = self._inertia[len(self._inertia) - len(own) :].copy()
        return state | {
            "volatility": np.zeros(self.y.shape),
            "volatility variance": np.full(self.design.size, 0.1),
            "volatility_inertia": self._inertia.copy(),
            "level": self.levels.copy(),
        }

    def record(self, state: Arrays) -> Arrays:
        return state | {
            "coefficients": state["coefficients"].reshape(*self.y.shape, -1),
            "log_variance": state["volatility"] + np.log(state["level"]),
        }

    def _errors(self, state: Arrays) -> Floats:
        return self.y - np.einsum(
            "tik,tk->ti", state["coefficients"].reshape(*self.y.shape, -1), self.x
        )

    def _shocks(self, state: Arrays) -> Floats:
        return np.einsum("tij,tj->ti", self.lower(state["impact"]), self._errors(state))

    def _draw_path(
        self,
        state: Arrays,
        process: Process,
        x: Floats,
        y: Floats,
        variances: Floats,
        rng: np.random.Generator,
    ) -> None:
        mean, root = state[f"{process.part} mean"][process.columns], state[process.root]
        inertia = np.full(len(mean), state[_INERTIAS[process.part]][process.number])
        law = inertia, root, root * self._model.start_variance**0.5
        path = smoothed_draw(x[:, None], (y - x @ mean)[:, None], variances[:, None], law, rng)
        state[process.part][:, process.columns] = mean + path

    def _draw_coefficients(self, state: Arrays, rng: np.random.Generator) -> None:
        """The paper's (28) leaves out that an equation's error enters all later shocks too."""
        lower, errors = self.lower(state["impact"]), self._errors(state)
        precision = lower.mT @ (lower * (np.exp(-state["volatility"]) / state["level"])[..., None])
        for i, process in enumerate(self.equations):
            errors[:, i], variances = self.y[:, i], 1 / precision[:, i, i]
            target = np.einsum("tj,tj->t", precision[:, i], errors) * variances
            self._draw_path(state, process, self.x, target, variances, rng)
            errors[:, i] -= np.einsum("tk,tk->t", state["coefficients"][:, process.columns], self.x)

    def _draw_impact(self, state: Arrays, rng: np.random.Generator) -> None:
        errors, variances = self._errors(state), state["level"] * np.exp(state["volatility"])
        for i, process in enumerate(self.rows, 1):
            self._draw_path(state, process, -errors[:, :i], errors[:, i], variances[:, i], rng)

    def _draw_volatilities(self, state: Arrays, rng: np.random.Generator) -> None:
        shocks, path, level = self._shocks(state), state["volatility"], np.log(state["level"])
        variance = state["volatility variance"]
        law = state["volatility_inertia"], variance, variance * self._model.start_variance
        if self._model.volatility_sampler == "metropolis":
            randoms = rng.standard_normal(path.shape), rng.standard_exponential(path.shape)
            count_moves(state, walk_by_date(path, shocks**2 / state["level"], *law, *randoms))
            return
        values, variances = self.mixture.observe(shocks, path + level, rng)
        new = precision_draw(1 / variances, (values - level) / variances, law, rng)
        accepted = self.mixture.accepts(
            shocks, path + level, new + level, state, rng, separately=True
        )
        state["volatility"] = np.where(accepted, new, path)

    def _gaps(self, state: Arrays, process: Process) -> Floats:
        return (
            state[process.part][:, process.columns] - state[f"{process.part} mean"][process.columns]
        )

    def _innovations(self, gaps: Floats, inertia: Any) -> Floats:
        """The first date's is scaled to the others' variance."""
        moves = gaps.copy()
        moves[1:] -= inertia * gaps[:-1]
        moves[0] /= self._model.start_variance**0.5
        return moves

    def _draw_variances(self, state: Arrays, rng: np.random.Generator) -> None:
        model, dates = self._model, len(self.y)
        for process in self.processes:
            moves = self._innovations(
                self._gaps(state, process), state[_INERTIAS[process.part]][process.number]
            )
            scale = moves.T @ moves
            scale.flat[:: len(scale) + 1] += model.drift_scale
            state[process.root] = InverseWishart(scale, len(scale) + 5 + dates).draw_root(rng)
        squares = (self._innovations(state["volatility"], state["volatility_inertia"]) ** 2).sum(
            axis=0
        )
        state["volatility variance"] = InverseGamma(
            model.drift_scale + squares, model.volatility_dof + dates
        ).draw(rng)

    def _inertia_given(self, white: Floats, rng: np.random.Generator) -> float:
        """From gaps by (date, element), in units of their innovations."""
        model, before = self._model, white[:-1]
        precision = np.vdot(before, before) + model.inertia_sd**-2
        mean = (np.vdot(before, white[1:]) + model.inertia_mean / model.inertia_sd**2) / precision
        return truncated_normal(float(mean), float(precision**-0.5), 0.0, 1.0, rng)

    def _draw_inertias(self, state: Arrays, rng: np.random.Generator) -> None:
        for process in self.processes:
            white = forward(state[process.root], self._gaps(state, process).T).T
            state[_INERTIAS[process.part]][process.number] = self._inertia_given(white, rng)
        for i, white in enumerate((state["volatility"] / np.sqrt(state["volatility variance"])).T):
            state["volatility_inertia"][i] = self._inertia_given(white, rng)

    def _draw_means(self, state: Arrays, rng: np.random.Generator) -> None:
        looseness = self._model.mean_looseness
        for process in self.processes:
            inertia = state[_INERTIAS[process.part]][process.number]
            ones = self._innovations(np.ones(len(self.y)), inertia)
            moves = self._innovations(
                state[process.part][:, process.columns] - process.centre, inertia
            )
            # In units of the prior's s.d., which may be next to zero.
            sizes, root = looseness * np.abs(process.centre), state[process.root]
            white = forward(root, np.diag(sizes))
            law = Normal(
                ones @ ones * white.T @ white + np.eye(len(sizes)),
                white.T @ forward(root, ones @ moves),
            )
            state[f"{process.part} mean"][process.columns] = process.centre + sizes * law.draw(rng)
        shape = 2 + looseness**-2
        squares = (self._shocks(state) ** 2 * np.exp(-state["volatility"])).sum(axis=0)
        state["level"] = InverseGamma(
            2 * (shape - 1) * self.levels + squares, 2 * shape + len(self.y)
        ).draw(rng)

    def process_parameters(self, kept: Kept) -> dict[str, tuple[tuple[str, ...], Floats]]:
        shape, axes = (-1, self.design.size, self.x.shape[1]), ("equation", "regressor")
        roots = np.stack([kept(process.root) for process in self.equations], axis=1)
        return {
            "coefficients_mean": (axes, kept("coefficients mean").reshape(shape)),
            "impact_mean": (("pair",), kept("impact mean")),
            "coefficients_step_covariance": ((*axes, "other_regressor"), roots @ roots.mT),
            "log_variance_step_variance": (("variable",), kept("volatility variance")),
        }

    def warning_messages(self) -> list[str]:
        """The prior keeps a step's variance above drift_scale / dates, in any units."""
        least = self._model.drift_scale / len(self.y) * (self.x**2).sum(axis=1).mean()
        if (ratio := least / self.levels.min()) < _NOTABLE_DRIFT:
            return []
        name = self.design.variables[self.levels.argmin()]
        return [
            f"With regressors of this size, the prior alone gives the drift of '{name}' "
            f"{ratio:.3g} times its residual variance, so forecasts will be far too wide. Use "
            "growth rates in percent, or a smaller drift_scale."
        ]

    def ahead(self, kept: Kept, rng: np.random.Generator) -> Iterator[Arrays]:
        shape, level = kept("coefficients").shape, np.log(kept("level"))
        paths = {part: kept(part).reshape(shape[0], -1) for part in (*_INERTIAS, "log_variance")}
        while True:
            paths = {part: values.copy() for part, values in paths.items()}
            for process in self.processes:
                own = paths[process.part][:, process.columns]
                mean = kept(f"{process.part} mean")[:, process.columns]
                inertia = kept(_INERTIAS[process.part])[:, process.number, None]
                own[:] = mean + inertia * (own - mean) + shocked(kept(process.root), rng)
            noise = np.sqrt(kept("volatility variance")) * rng.standard_normal(level.shape)
            paths["log_variance"] = (
                level + kept("volatility_inertia") * (paths["log_variance"] - level) + noise
            )
            yield paths | {"coefficients": paths["coefficients"].reshape(shape)}
