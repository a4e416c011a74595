"""How many sweeps each anchor makes in the default sampler's next round."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dsgekit.dsge.samplers import tuning
from dsgekit.dsge.samplers.date_result import Precision
from dsgekit.dsge.samplers.replica_exchange.anchors import Anchor
from dsgekit.estimation.diagnostics import R_HAT_LIMIT
from dsgekit.estimation.sampler_settings import USUAL_ESS, SamplerSettings
from dsgekit.numerics.jit import Floats, Ints


class Round(NamedTuple):
    sweeps: Ints  # by anchor
    final: bool  # it completes the draws asked for, or exhausts the budget
    # In evaluations, as they were expected: the work of the rounds before it, and its own.
    done: float
    work: float


def first_sweeps(anchors: Sequence[Anchor], sampling: SamplerSettings) -> Floats:
    """By anchor, those that each chain makes before the first ESS is measured."""
    if sampling.ess is None:
        return np.full(len(anchors), float(sampling.draws))
    # Each pooled neighbour adds about half an anchor's worth.
    worth = np.array([(1 + len(a.neighbours(tuning.POOL_REACH))) / 2 for a in anchors])
    sweeps = tuning.SWEEPS_PER_EFFECTIVE_DRAW * sampling.ess / (sampling.chains * worth)
    cheap = np.where(
        [a.settings.surrogate is not None for a in anchors], tuning.SURROGATE_SWEEPS, 1
    )
    return np.maximum(sweeps, tuning.MIN_FIRST_ROUND) * cheap


class Schedule:
    """Made after warm-up. `overhead` counts the evaluations that are in no anchor's tally."""

    def __init__(self, anchors: Sequence[Anchor], sampling: SamplerSettings, overhead: int) -> None:
        self._anchors, self._sampling, self._overhead = anchors, sampling, overhead
        self.ess, self._restarts = sampling.ess or 0, 0
        self._done = self._latest = 0.0
        self._first, self._budget = first_sweeps(anchors, sampling), math.inf
        if sampling.ess is not None:
            dates = sum(len(anchor.dates) for anchor in anchors)
            per_draw = tuning.BUDGET_PER_RUN + tuning.BUDGET_PER_DATE * dates
            self._budget = sampling.budget or max(sampling.ess, USUAL_ESS) * per_draw
        self.needed, self._measured = np.ceil(self._first), False
        self._longest = np.minimum(self.needed, tuning.MAX_ROUND)

    def _spent(self) -> int:
        return self._overhead + sum(int(anchor.tally.sum()) for anchor in self._anchors)

    def _work(self, sweeps: Floats | Ints) -> float:
        return self._sampling.chains * float(sweeps @ [a.sweep_cost for a in self._anchors])

    def next_round(self) -> Round:
        sweeps = np.ceil(np.minimum(self.needed, self._longest)).astype(np.int64)
        affordable = (self._budget - self._spent()) / self._work(sweeps)
        if final := affordable < 1:
            fewest = tuning.MIN_LAST_ROUND * (sweeps > 0)
            sweeps = np.maximum(sweeps * affordable, fewest).astype(np.int64)
        self.needed = (self.needed - sweeps).clip(0) * (not final)
        final |= self._sampling.ess is None and not self.needed.any()
        done, self._latest = self._done, self._work(sweeps)
        self._done += self._latest
        return Round(sweeps, final, done, self._latest)

    def has_draws_to_make(self) -> bool:
        """Whether a fixed number of them was asked for, and is not yet reached."""
        return self._sampling.ess is None and bool(self.needed.any())

    def outlook(self) -> tuple[float, float | None]:
        """After `next_round`: the work in all that is sure, and that which the ESS so far implies.

        Adaptation often cuts the second short. There is none before an ESS has been measured.
        """
        rest = self._work(self.needed)
        if self._sampling.ess is None:
            return self._done + rest, self._done + rest
        rest += tuning.EXPECTED_OVERRUN * (rest + self._latest)
        affordable = max(self._budget - self._spent() - self._latest, 0)
        return self._done, self._done + min(rest, affordable) if self._measured else None

    def allows_restart(self) -> bool:
        return self._restarts < tuning.MAX_RESTARTS and self._spent() < self._budget

    def restart(self, late: Sequence[Anchor]) -> None:
        """These anchors have given up their draws, and make their first round again."""
        places = [anchor.index for anchor in late]
        if self._sampling.ess:
            self.needed[:] = 0
        self.needed[places] = np.ceil(self._first[places])
        self._longest[places] = np.minimum(self.needed[places], tuning.MAX_ROUND)
        self._restarts, self._measured = self._restarts + 1, False

    def extend(self, short: Mapping[int, Precision]) -> None:
        """Plan the sweeps that would bring the `short` dates to the ESS."""
        needed = np.zeros(len(self._anchors))
        for anchor in self._anchors:
            team = anchor.neighbours(tuning.TEAM_REACH)
            so_far = np.mean([self._anchors[k].sweeps for k in team])
            for precision in (short[date] for date in anchor.dates if date in short):
                growth = tuning.ESS_MARGIN * self.ess / max(precision.ess_bulk.min(), 1) - 1
                if precision.r_hat.max() >= R_HAT_LIMIT:
                    growth = max(growth, tuning.GROWTH_FOR_R_HAT)
                needed[team] = np.maximum(needed[team], max(growth, tuning.MIN_GROWTH) * so_far)
        self.needed, self._measured = needed, True
        # An early ESS is rough, so no round goes further than those before it together.
        self._longest = np.array([min(a.sweeps, tuning.MAX_ROUND) for a in self._anchors])
