"""bands="robust" for a local VAR: each date's draws, moved and widened as they are read.

A covariance is taken as L D D L', with ones on L's diagonal. The draws move in the coefficients,
in L and in log D, so they stay positive definite.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from dsgekit.estimation import remedies
from dsgekit.estimation.fat_tails import TailAllowance, pooled_periods, tail_allowance
from dsgekit.estimation.smoothing_bias import twicing
from dsgekit.estimation.weights import Weighting
from dsgekit.numerics.jit import Floats
from dsgekit.var.design import Design
from dsgekit.var.draws import VarDraws, is_stable


def to_points(draws: VarDraws) -> Floats:
    """By (draw, equation, column): the coefficients, and then L with log D on its diagonal."""
    sds, diagonal = np.diagonal(draws.root, axis1=1, axis2=2), np.arange(draws.root.shape[1])
    lower = draws.root / sds[:, None]
    lower[:, diagonal, diagonal] = np.log(sds)
    return np.concatenate([draws.coefficients, lower], axis=2)


def from_points(points: Floats) -> VarDraws:
    size = points.shape[1]
    lower = points[:, :, -size:]
    sds = np.exp(np.diagonal(lower, axis1=1, axis2=2))
    return VarDraws(points[:, :, :-size].copy(), (np.tril(lower, -1) + np.eye(size)) * sds[:, None])


def _joint_tails(shocks: Floats, widenings: Floats) -> Floats:
    """The factors on the variances of L, where shocks are large at the same dates. A few dates can
    carry this sandwich, so it is capped at what a joint Student-t would give."""
    squares = shocks**2 / np.maximum((shocks**2).sum(axis=0) / max(len(shocks), 1), 1e-300)
    cap = np.maximum((1 + 2 * np.outer(widenings, widenings)) / 3, 1)
    return np.where(
        np.eye(len(cap)), 1, np.clip(squares.T @ squares / max(len(squares), 1), 1, cap)
    )


class _Adjustment(NamedTuple):
    """The first three are by (equation, column), as points are."""

    centre: Floats
    correction: Floats
    stretches: Floats
    tails: TailAllowance


class RobustBands:
    """`centre` gives the middle of a date's draws, as a point. With a constant covariance, or other
    parameters that are the same at all dates, those stay as they are."""

    def __init__(
        self, design: Design, weighting: Weighting, centre: Callable[[int], Floats]
    ) -> None:
        self._design, self._weighting = design, weighting
        self._find_centre, self._centres = centre, dict[int, Floats]()
        self._latest: tuple[int, _Adjustment] | None = None

    def _centre(self, date: int) -> Floats:
        if date not in self._centres:
            self._centres[date] = self._find_centre(date)
        return self._centres[date]

    def _shocks(self, date: int) -> Floats:
        (coefficients,), (root,) = from_points(self._centre(date)[None])
        pooled = pooled_periods(self._weighting, date)
        errors = self._design.y[pooled] - self._design.x[pooled] @ coefficients.T
        return np.linalg.solve(root, errors[self._design.usable[pooled]].T).T

    def _adjust(self, date: int) -> _Adjustment:
        twice, centre, size = twicing(self._weighting, date), self._centre(date), self._design.size
        constant = np.all([self._centre(other) == centre for other in twice.shares], axis=0)
        moves = ~constant | (len(twice.shares) == 1)
        shocks = self._shocks(date)
        tails = tail_allowance(shocks, self._weighting, twice.observations)
        ratios = np.full(centre.shape, twice.variance_ratio)
        ratios[:, -size:] *= _joint_tails(shocks, tails.widening(twice.observations))
        return _Adjustment(
            centre,
            twice.correction(self._centre) * moves,
            (np.sqrt(ratios) - 1) * moves,
            TailAllowance(*(part * np.diagonal(moves[:, -size:]) for part in tails)),
        )

    def _adjustment(self, date: int) -> _Adjustment:
        latest = self._latest
        if latest is None or latest[0] != date:
            latest = self._latest = date, self._adjust(date)
        return latest[1]

    def moved(self, date: int, draws: VarDraws, stable: bool, rng: np.random.Generator) -> VarDraws:
        """If draws must be `stable`, one that would not be goes back towards where it was."""
        centre, correction, stretches, tails = self._adjustment(date)
        points, size = to_points(draws), self._design.size
        # What bias remains is larger where the correction is.
        noise = rng.standard_normal((len(points), 1 + size))
        moves = correction * (1 + noise[:, :1, None]) + stretches * (points - centre)
        moves[:, range(size), range(-size, 0)] += (
            tails.shift + np.sqrt(tails.variance) * noise[:, 1:]
        )
        for share in (0.5, 0.5, 0.0) * stable:
            explosive = ~is_stable((points + moves)[:, :, :-size], self._design.lags)
            moves[explosive, :, :-size] *= share
        return from_points(points + moves)

    def advice(self, dates: list[int], sds: Callable[[int], Floats], names: list[str]) -> list[str]:
        """For a run without robust bands. `sds` are a date's, in the order of `names`."""
        biases, widenings = {}, []
        for date in dates:
            centre, correction, _, tails = self._adjustment(date)
            before, after = from_points(np.array([centre, centre + correction])).flat()
            own = sds(date)[: len(before)]
            biases[self._design.dates[date]] = (after - before) / np.where(own > 0, own, np.nan)
            widenings.append(tails.widening(twicing(self._weighting, date).observations))
        table = pd.DataFrame(biases, names[: len(before)]).T
        widest = pd.Series(np.max(widenings, axis=0), self._design.variables)
        return remedies.bands_advice(table, widest)
