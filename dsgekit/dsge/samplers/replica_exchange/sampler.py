"""The default sampler's loop.

Petrova (2016, section 3.3.1) runs a separate chain at each date. This sampler has the same targets,
but uses that neighbouring dates' quasi-posteriors overlap. Its constants are in ../tuning.py.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from dsgekit.dsge.modes.mode_search import ModeSearch
from dsgekit.dsge.problem import EstimationProblem
from dsgekit.dsge.samplers import tuning
from dsgekit.dsge.samplers.date_result import Precision
from dsgekit.dsge.samplers.replica_exchange.anchors import Anchor, place_anchors
from dsgekit.dsge.samplers.replica_exchange.chains import Chains, start_again, take_in_modes
from dsgekit.dsge.samplers.replica_exchange.schedule import Schedule
from dsgekit.estimation.messages import spans
from dsgekit.estimation.sampler_settings import SamplerSettings
from dsgekit.runs.job import Job
from dsgekit.runs.progress import within


def sample_by_replica_exchange(
    problem: EstimationProblem, dates: Sequence[int], sampling: SamplerSettings, job: Job
) -> None:
    """The steps are numbered as in docs/methods/sampler.md."""
    with job.reporter.stage("Finding modes") as report:
        # 1. Modes.
        search = ModeSearch(problem, dates, job)
        search.multistart(within(report, 0, 0.8))
        # 2. Anchors.
        anchors, overhead = place_anchors(
            problem, dates, sampling.chains, search, job, within(report, 0.8, 0.2)
        )
    chains = Chains(problem, anchors, sampling, job)
    with job.reporter.stage("Warming up") as report:
        chains.warm_up(range(len(anchors)), report)
    sample_in_rounds(problem, anchors, chains, Schedule(anchors, sampling, overhead), search, job)


def sample_in_rounds(
    problem: EstimationProblem,
    anchors: Sequence[Anchor],
    chains: Chains,
    schedule: Schedule,
    search: ModeSearch,
    job: Job,
) -> None:
    pending = {date for anchor in anchors for date in anchor.dates}
    with job.reporter.stage("Sampling") as stage:
        while pending:
            # 3. Sweeps.
            sweeps, final, done, work = schedule.next_round()
            stage.expect(*schedule.outlook())
            chains.sample(sweeps, within(stage, done, work))
            active = [anchors[k] for k in np.flatnonzero(sweeps).tolist()]
            # Step 1 again, from the draws.
            if late := _find_missed_modes(anchors, active, search):
                touched = _touched_dates(anchors, late)
                pending |= touched
                if schedule.allows_restart():
                    _reopen(problem, late, touched, job)
                    chains.warm_up([anchor.index for anchor in late], lambda share: None)
                    schedule.restart(late)
                    continue
                _give_up(problem, anchors, touched, job)
            if schedule.has_draws_to_make():
                chains.adapt(schedule.needed)
                continue
            # 4. Pooling.
            short = chains.pool_and_store(pending, final)
            # 5. More rounds.
            pending = set(short)
            if pending:
                schedule.extend(short)
                chains.adapt(schedule.needed)
                stage.note = _what_holds_it_up(problem, anchors, short, schedule.ess)


def _find_missed_modes(
    anchors: Sequence[Anchor], active: Sequence[Anchor], search: ModeSearch
) -> list[Anchor]:
    """Search from the latest draws: chains cannot jump to or from a mode that was missed.

    Returns the anchors at or next to which a heavy one turned up.
    """
    late = search.search_from({anchor.date: anchor.outlying_draws() for anchor in active})
    for anchor in anchors:
        take_in_modes(anchor, search.found[anchor.date])
        anchor.tally = anchor.tally + search.tallies.pop(anchor.date, 0)
    teams = (anchor.neighbours(tuning.TEAM_REACH) for anchor in anchors if anchor.date in late)
    return [anchors[k] for k in sorted(set().union(*teams))]


def _touched_dates(anchors: Sequence[Anchor], late: Sequence[Anchor]) -> set[int]:
    """Those that pool the draws of these anchors."""
    pooling = {k for anchor in late for k in anchor.neighbours(tuning.POOL_REACH)}
    return {date for k in pooling for date in anchors[k].dates}


def _reopen(problem: EstimationProblem, late: Sequence[Anchor], dates: set[int], job: Job) -> None:
    labels = [problem.labels[date] for date in dates]
    job.reporter.say(
        f"A further heavy mode has turned up, so sampling starts again around "
        f"{spans(labels, problem.labels)}."
    )
    for label in labels:
        job.store.discard(label)
    for anchor in late:
        start_again(anchor)


def _give_up(
    problem: EstimationProblem, anchors: Sequence[Anchor], dates: set[int], job: Job
) -> None:
    """These dates are stored as they are, but never as converged."""
    for anchor in anchors:
        anchor.lacks_a_mode |= not dates.isdisjoint(anchor.dates)
    for date in dates:
        job.store.discard(problem.labels[date])


def _what_holds_it_up(
    problem: EstimationProblem, anchors: Sequence[Anchor], short: Mapping[int, Precision], ess: int
) -> str:
    dates = [problem.labels[date] for anchor in anchors for date in anchor.dates]
    worst = min(short, key=lambda date: short[date].ess_bulk.min())
    sizes = short[worst].ess_bulk
    slowest = ", ".join(f"{problem.names[k]} {sizes[k]:.0f}" for k in sizes.argsort()[:3])
    return (
        f"Short of an ESS of {ess} at {len(short)} of {len(dates)} dates "
        f"({spans([problem.labels[date] for date in short], dates)}). Slowest at "
        f"{problem.labels[worst]}: {slowest}; R-hat {short[worst].r_hat.max():.2f}"
    )
