"""What the chains learn from their draws: each component's place, mass matrix and step size."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.special import ndtri

from dsgekit.dsge.samplers import tuning
from dsgekit.dsge.samplers.mixture import Members, Mixture
from dsgekit.numerics.jit import Floats, Ints


class StepSizeAdaptation:
    """Robbins-Monro steps on the log step size, towards a mean acceptance probability.

    It stands in for the dual averaging of Hoffman and Gelman (2014), whose wide first swings would
    take up most of a window of ten or twenty sweeps.
    """

    def __init__(self, step_sizes: Floats, target: float | None) -> None:
        """The step sizes are by component. With no target they stay as they are."""
        self.step_sizes, self._target = step_sizes.copy(), target
        self._updates = np.zeros(len(step_sizes))

    def update(self, component: int, acceptance: float) -> None:
        if self._target is None:
            return
        gain = 2 / (self._updates[component] + 3) ** 0.7
        self.step_sizes[component] *= math.exp(gain * (acceptance - self._target))
        self._updates[component] += 1


@dataclass(frozen=True)
class Transitions:
    """By transition: where it started, and how it went."""

    points: Floats
    gradients: Floats  # of the log density
    components: Ints
    step_sizes: Floats
    acceptances: Floats

    @classmethod
    def joined(cls, parts: Iterable["Transitions"]) -> "Transitions":
        columns = zip(
            *([getattr(part, f.name) for f in fields(cls)] for part in parts), strict=True
        )
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.points)

    def __getitem__(self, span: slice) -> "Transitions":
        """A copy, which does not keep the other transitions alive."""
        return Transitions(*(getattr(self, f.name)[span].copy() for f in fields(self)))

    def at_most(self, count: int) -> "Transitions":
        """Evenly spaced ones."""
        return self[:: -(-len(self) // count)]


def towards_target(acceptance: float, target: float) -> float:
    """The change in the log step size. The energy error grows with the square of the step."""
    ratio = ndtri(target / 2) / ndtri(min(max(acceptance, 0.02), 0.98) / 2)
    return min(math.log(ratio) / 2, tuning.MAX_LOG_STEP_GROWTH)


def adapt_step_sizes(mixture: Mixture, latest: Transitions, target: float) -> Mixture:
    """A component with few of the `latest` transitions mostly follows the others."""
    changes = np.log(latest.step_sizes / mixture.step_sizes[latest.components])
    overall = changes.mean() + towards_target(latest.acceptances.mean(), target)
    logs = np.log(mixture.step_sizes) + overall
    for k in np.unique(latest.components):
        own = latest.components == k
        change = changes[own].mean() + towards_target(latest.acceptances[own].mean(), target)
        logs[k] += (change - overall) * own.sum() / (own.sum() + tuning.STEP_SIZE_INERTIA)
    return replace(mixture, step_sizes=np.exp(logs))


def _matrix_power(matrix: Floats, power: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**power) @ vectors.T


def _without_spikes(forces: Floats, shares: Floats) -> Floats:
    """One draw in a narrow neck must not set the scale of the whole."""
    squares = np.einsum("ij,ij->i", forces, forces) + 1e-300
    typical = max(np.exp(shares @ np.log(squares) / shares.sum()), 1)
    return forces * np.sqrt(tuning.MAX_SQUARED_GRADIENT * typical / squares).clip(max=1)[:, None]


def fitted_stretch(positions: Floats, forces: Floats, shares: Floats) -> Floats:
    """A root of the geometric mean of the draws' covariance and the inverse of their gradients'.

    Stan takes the first alone. This mean is exact for a normal density as soon as there are more
    draws than parameters, and it is one in the directions that no draw spans.
    """
    size, forces = positions.shape[1], _without_spikes(forces, shares)
    earlier = tuning.MASS_MATRIX_INERTIA * size * np.eye(size)
    spread = (positions.T * shares) @ positions + earlier
    root = _matrix_power((forces.T * shares) @ forces + earlier, 0.5)
    mean = np.linalg.solve(root, np.linalg.solve(root, _matrix_power(root @ spread @ root, 0.5)).T)
    return _matrix_power((mean + mean.T) / 2, 0.5)


def _fitted_shift(positions: Floats, forces: Floats, shares: Floats, normals: Floats) -> Floats:
    """The draws' mean, less the noise that their mean gradient shows.

    That gradient is zero in truth, except across the boundaries, which have these normals.
    """
    pull = shares @ _without_spikes(forces, shares)
    if normals.size:
        pull = pull - normals @ np.linalg.lstsq(normals, pull, rcond=None)[0]
    return (shares @ positions + pull) / (shares.sum() + tuning.CENTRE_INERTIA * len(pull))


def _about_each_date(members: Members, ends: Ints) -> Floats:
    """The positions less their own date's mean, which few draws do not tell."""
    cuts = np.searchsorted(members.rows, ends[:-1])
    parts = zip(np.split(members.shares, cuts), np.split(members.positions, cuts), strict=True)
    return np.concatenate([own - shares @ own / (shares.sum() + 5) for shares, own in parts])


def _fit_groups(
    mixture: Mixture, parts: Sequence[Transitions], groups: Iterable[Ints]
) -> tuple[Mixture, Floats]:
    """Each group of components gets one shift and one stretch. With it come their counts."""
    draws, ends = Transitions.joined(parts), np.cumsum([len(part) for part in parts])
    worth = np.where(np.arange(len(draws)) < ends[0], 1, tuning.NEIGHBOUR_WORTH)
    normals = np.reshape([b.normal for b in mixture.boundaries], (-1, draws.points.shape[1]))
    members = mixture.members(draws.points, draws.gradients)
    centres, factors = mixture.centres.copy(), mixture.aligned.copy()
    for group in groups:
        rows, shares, positions, forces = map(
            np.concatenate, zip(*(members[k] for k in group), strict=True)
        )
        if shares.sum() > 2:
            across = (normals @ factors[group[0]]).T
            shift = _fitted_shift(positions, forces, shares * worth[rows], across)
            centred = np.concatenate([_about_each_date(members[k], ends) for k in group])
            centres[group] += factors[group] @ shift
            factors[group] = factors[group] @ fitted_stretch(centred, forces, shares)
    counts = np.array([own.shares @ worth[own.rows] for own in members])
    return replace(mixture, centres=centres, factors=factors), counts


def fit_mixture(
    mixture: Mixture, own: Transitions, others: Sequence[Transitions] = (), weights: bool = True
) -> Mixture:
    """Two steps like those of the EM algorithm, on this date's draws and on its neighbours'.

    The first fits what all components have in common, so that a light one learns from the others.
    The neighbours tell the shapes, but hardly the places. Without `weights`, those stay fixed.
    """
    places, earlier = np.arange(len(mixture)), mixture.weights
    for groups in ([places], list(places[:, None]))[: len(mixture)]:
        mixture, counts = _fit_groups(mixture, [own, *others], groups)
        if weights:
            counts = counts + tuning.WEIGHT_INERTIA * earlier
            counts = np.maximum(counts / counts.sum(), tuning.MIN_WEIGHT)
            mixture = replace(mixture, weights=counts / counts.sum())
    return mixture


def _least_normal_direction(
    positions: Floats, forces: Floats, shares: Floats
) -> tuple[float, Floats]:
    """That in which the gradient varies most about its linear fit, with that variance."""
    roots = np.sqrt(shares / shares.sum())[:, None]
    design = roots * np.c_[positions, np.ones(len(positions))]
    forces = roots * _without_spikes(forces, shares)
    residuals = forces - design @ np.linalg.lstsq(design.T @ design, design.T @ forces)[0]
    variances, directions = np.linalg.eigh(residuals.T @ residuals)
    return float(variances[-1]), directions[:, -1]


def _split(mixture: Mixture, draws: Transitions) -> Mixture:
    """Halve the component that is furthest from normal, if there is one whose draws can carry two.

    A normal density's gradient is linear. Where it is not, there lies a shoulder, a skew or a bend.
    """
    fewest = tuning.SPLIT_DRAWS * max(draws.points.shape[1], 20)
    candidates = {
        k: _least_normal_direction(own.positions, own.forces, own.shares)
        for k, own in enumerate(mixture.members(draws.points, draws.gradients))
        if own.shares.sum() > fewest
    }
    worst = max(candidates, key=lambda k: candidates[k][0], default=None)
    if worst is None or candidates[worst][0] < tuning.SPLIT_EXCESS:
        return mixture
    return mixture.split(worst, candidates[worst][1])


def refine_mixture(mixture: Mixture, own: Transitions, others: Sequence[Transitions]) -> Mixture:
    """As `fit_mixture`, with one more component if the draws call for it."""
    mixture = fit_mixture(mixture, own, others)
    if len(mixture) >= tuning.MAX_COMPONENTS:
        return mixture
    finer = _split(mixture, Transitions.joined([own, *others]))
    if finer is mixture:
        return mixture
    return fit_mixture(fit_mixture(finer, own, others), own, others)
