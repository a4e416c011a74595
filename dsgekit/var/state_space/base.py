"""What the state-space samplers share: a sweep as a list of steps, and reading their draws."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dsgekit.errors import DataError, OptionError
from dsgekit.numerics.jit import Floats
from dsgekit.runs.store import Arrays
from dsgekit.var.design import Design
from dsgekit.var.draws import VarDraws, triangular_roots
from dsgekit.var.gibbs.sampler import Sampler, SweepError
from dsgekit.var.spec import VarModel
from dsgekit.var.state_space.steps.distributions import cholesky
from dsgekit.var.state_space.steps.mixture import MIXTURES, Mixture
from dsgekit.var.state_space.steps.paths import StepFailure

Step = Callable[[Arrays, np.random.Generator], None]
# Gives a kept array by (draw, ...), at one date.
Kept = Callable[[str], Floats]
_RELATIVE_OFFSET = 1e-6


@dataclass(frozen=True, kw_only=True)
class StateSpaceModel(VarModel):
    """A VAR whose drift, if any, has a law of motion.

    Parameters
    ----------
    student_t : bool
        Give the errors a joint Student-t distribution, whose degrees of freedom are estimated.
        Results give the errors' covariances, not the t's scale matrices.
    """

    student_t: bool = field(default=False, metadata={"newer": True})


@dataclass(frozen=True, kw_only=True)
class VolatileModel(StateSpaceModel):
    """One with stochastic volatility.

    Parameters
    ----------
    components : {7, 10}
        The size of the normal mixture that approximates the log of a squared shock.
    offset : float, optional
        Added to a squared shock before its log is taken. By default it is a millionth of the
        series' residual variance, so that units do not matter.
    exact : bool
        Remove the error of the mixture and the offset, by a Metropolis step.
    """

    components: int = 7
    offset: float | None = None
    exact: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.components, int) or self.components not in MIXTURES:
            raise OptionError(f"components must be 7 or 10, not {self.components!r}.")


def make_mixture(model: VolatileModel, variances: Floats | float) -> Mixture:
    return Mixture(model.components, model.offset or _RELATIVE_OFFSET * variances, model.exact)


def least_squares(sample: Design, training: bool, columns: Any = slice(None)) -> tuple[Floats, ...]:
    """On these regressors: the coefficients by (regressor, equation), the residuals' mean square,
    and a root of (x'x)^-1."""
    x, y = sample.x[sample.usable][:, columns], sample.y[sample.usable]
    place = f"the {'training ' * training}sample, {sample.dates[0]} to {sample.dates[-1]}"
    advice = f"{'Raise training' if training else 'Use a longer sample'}, or drop lags or series."
    if len(x) < x.shape[1] + y.shape[1] + 2:
        raise DataError(
            f"The prior needs least squares on {place}, but its {len(x)} observations are too few "
            f"for {x.shape[1]} regressors and {y.shape[1]} variables. {advice}"
        )
    both = np.hstack([x, y])
    triangle, count = np.asarray(np.linalg.qr(both, "r")), x.shape[1]
    names = [*np.array(sample.regressors)[columns], *sample.variables]
    for k in np.flatnonzero(np.abs(triangle.diagonal()) <= 1e-10 * np.linalg.norm(both, axis=0)):
        still = [n for n, own in zip(names, both.T, strict=True) if not np.ptp(own)]
        name = next((n for n in still if n != "const"), names[k])
        raise DataError(
            f"The prior needs least squares on {place}, where '{name}' is constant or collinear "
            f"with others. {advice}"
        )
    spread, rest = np.linalg.inv(triangle[:count, :count]), triangle[count:, count:]
    return spread @ triangle[:count, count:], rest.T @ rest / len(x), spread


def triangular_parts(covariance: Floats) -> tuple[Floats, Floats]:
    """A below its diagonal, by rows, and the variances of A e."""
    root = cholesky(covariance)
    return np.linalg.inv(root / root.diagonal())[
        np.tril_indices(len(root), -1)
    ], root.diagonal() ** 2


def row_of(i: int) -> slice:
    """Where row i of A lies among the free elements."""
    return slice(i * (i - 1) // 2, i * (i + 1) // 2)


def shocked(root: Floats, rng: np.random.Generator) -> Floats:
    """By draw, a normal vector with the variance root @ root.T."""
    return (root @ rng.standard_normal((len(root), root.shape[2], 1)))[..., 0]


class StateSpaceSampler(Sampler):
    """Priors are fixed when it is made. After that it reads the data only through `x` and `y`."""

    warmup, sweeps = 1000, 10000
    # The kept arrays that users see beside the VAR's own parameters, with their axes' labels.
    extras: Mapping[str, Mapping[str, Sequence[str]]] = {}

    def __init__(self, design: Design, basis: Floats | None = None) -> None:
        """Its regressors are the design's times `basis`."""
        self.design, self._basis = design, basis
        self.use_data(design.x, design.y)
        rows, columns = np.tril_indices(design.size, -1)
        self._below = rows * design.size + columns

    def use_data(self, x: Floats, y: Floats) -> None:
        self.x, self.y = x if self._basis is None else x @ self._basis, y

    def path(self, state: Arrays) -> VarDraws:
        arrays = self.record(state)

        def by_date(name: str) -> Floats:
            own, dated = arrays[name], self.kept[name][:1] == ("date",)
            return own if dated else np.broadcast_to(own, (len(self.y), *own.shape))

        return self.draws(by_date)

    @abstractmethod
    def steps(self) -> dict[str, Step]:
        """In order, each under the name of what it draws."""

    @abstractmethod
    def in_words(self) -> str: ...

    def sweep(self, state: Arrays, rng: np.random.Generator) -> None:
        for name, step in self.steps().items():
            self.run_step(name, step, state, rng)

    def run_step(self, name: str, step: Step, state: Arrays, rng: np.random.Generator) -> None:
        try:
            step(state, rng)
        except (StepFailure, np.linalg.LinAlgError) as failure:
            dates = self.design.dates
            place = f"over {dates[0]} to {dates[-1]}"
            if isinstance(failure, StepFailure):
                place = f"at {dates[failure.args[0]]}"
            raise SweepError(
                f"The draw of the {name} failed {place}: a variance was not positive and finite. "
                "Look for an outlier there, or rescale the data to percent."
            ) from None

    def lower(self, impact: Floats) -> Floats:
        """A, from its free elements on the last axis."""
        size = self.design.size
        flat = np.zeros((*impact.shape[:-1], size * size))
        flat[..., :: size + 1], flat[..., self._below] = 1.0, impact
        return flat.reshape(*impact.shape[:-1], size, size)

    def draws(self, kept: Kept) -> VarDraws:
        return VarDraws(
            kept("coefficients"), triangular_roots(kept("impact"), kept("log_variance"))
        )

    @abstractmethod
    def ahead(self, kept: Kept, rng: np.random.Generator) -> Iterator[Arrays]:
        """From the last date on, without end: the kept arrays that move, by their own laws."""

    def process_parameters(self, kept: Kept) -> dict[str, tuple[tuple[str, ...], Floats]]:
        """For the posterior alone: further constant arrays by (draw, ...), with their axes."""
        return {}

    def warning_messages(self) -> list[str]:
        return []

    def facts(self, states: Sequence[Arrays]) -> dict[str, Any]:
        columns = {}
        for name, column in (
            ("volatility_moves", "acceptance"),
            ("explosive", "rejected_explosive"),
        ):
            if name in states[0]:
                part, whole = np.sum([state[name] for state in states], axis=0)
                columns[column] = (part / np.maximum(whole, 1)).tolist()
        return {"columns": columns}
