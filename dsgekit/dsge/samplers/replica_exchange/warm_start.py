"""The default sampler at one date, started from the chains of a sample that ended a little earlier.

Forecast evaluation estimates a model at one origin after another. Each origin takes over the last
one's modes, adaptation and states, so it needs only a short search and a short warm-up.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsgekit.dsge.engine.evaluator import Evaluator
from dsgekit.dsge.modes.mode import HEAVY_SHARE, FoundModes, laplace_shares
from dsgekit.dsge.modes.mode_finder import modes_at_next_origin, with_boundaries
from dsgekit.dsge.modes.mode_search import ModeSearch
from dsgekit.dsge.problem import EstimationProblem
from dsgekit.dsge.samplers import tuning
from dsgekit.dsge.samplers.mixture import Mixture
from dsgekit.dsge.samplers.replica import WARMING_UP, ReplicaSettings
from dsgekit.dsge.samplers.replica_exchange.anchors import Anchor
from dsgekit.dsge.samplers.replica_exchange.chains import Chains
from dsgekit.dsge.samplers.replica_exchange.sampler import sample_in_rounds
from dsgekit.dsge.samplers.replica_exchange.schedule import Schedule
from dsgekit.estimation.sampler_settings import SamplerSettings
from dsgekit.runs.job import Job


@dataclass(frozen=True)
class _WarmStart:
    """What one origin leaves to the next."""

    priors: list[tuple[float, ...]]  # it is of use only under the same ones
    anchor: Anchor


def _carried_mixture(earlier: Mixture, found: FoundModes) -> Mixture | None:
    """Its components that still matter, and one for each mode that has none.

    None if such a mode is heavy, so that the chains must warm up afresh.
    """
    locations = np.array([mode.location for mode in found.modes])
    covered = earlier.squared_distance_to_nearest(locations) < locations.shape[1] + 4
    shares = laplace_shares(found.modes)
    if shares[~covered].sum() >= HEAVY_SHARE:
        return None
    kept = earlier.weights > 2 * tuning.MIN_WEIGHT
    kept[earlier.assign(locations[covered])] = True
    mixture = replace(earlier.only(kept), boundaries=Mixture.of(found.modes).boundaries)
    new = np.flatnonzero(~covered)
    return mixture.with_modes([found.modes[k] for k in new], shares[new]) if len(new) else mixture


def sample_from_warm_start(
    carry: dict[str, Any],
    problem: EstimationProblem,
    dates: Sequence[int],
    sampling: SamplerSettings,
    job: Job,
) -> None:
    """`carry` is empty at the first origin. Each leaves the next one's start in it."""
    (date,), evaluator = dates, Evaluator(problem.compiled)
    # A centred prior moves a little at each origin, which does not spoil the start.
    priors = [(p.lower, p.upper, *p.coefficients[:-2]) for p in problem.compiled.priors]
    start: _WarmStart | None = carry.get("nuts")
    earlier = start.anchor if start and start.priors == priors else None

    found = modes_at_next_origin(
        evaluator,
        problem.weighting.row(date),
        earlier.found if earlier else None,
        max(date - earlier.date, 1) / problem.weighting.bandwidth if earlier else 0,
        np.random.default_rng(job.seed),
    )
    found = with_boundaries(evaluator, found)
    carried = _carried_mixture(earlier.settings.mixture, found) if earlier else None
    settings = ReplicaSettings(date, (date,), carried or Mixture.of(found.modes))
    anchor = Anchor(0, range(1), [date], settings, found, [None] * sampling.chains, evaluator.tally)
    chains = Chains(problem, [anchor], sampling, job, warm_start=True)
    if earlier and carried:
        anchor.last_points = earlier.last_points
        anchor.remembered = earlier.remembered and earlier.remembered[-tuning.CARRIED_TRANSITIONS :]
        chains.warm_up([0], lambda share: None, [WARMING_UP], tuning.WARM_START_SHARE)
    else:
        chains.warm_up([0], lambda share: None)
    search = ModeSearch(problem, dates, job)
    search.found[date] = found
    sample_in_rounds(problem, [anchor], chains, Schedule([anchor], sampling, 0), search, job)
    carry["nuts"] = _WarmStart(priors, replace(anchor, rounds=[]))
