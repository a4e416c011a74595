"""All chains at all anchors, advanced in rounds of parallel tasks."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dsgekit.dsge.modes.mode import FoundModes, laplace_shares
from dsgekit.dsge.problem import EstimationProblem
from dsgekit.dsge.samplers import tuning
from dsgekit.dsge.samplers.adaptation import (
    Transitions,
    adapt_step_sizes,
    fit_mixture,
    refine_mixture,
)
from dsgekit.dsge.samplers.date_result import Precision
from dsgekit.dsge.samplers.mixture import Mixture
from dsgekit.dsge.samplers.replica import (
    SAMPLING,
    WARM_UP_PHASES,
    MoveCounts,
    Phase,
    ReplicaSettings,
)
from dsgekit.dsge.samplers.replica_exchange.anchors import Anchor, Draws
from dsgekit.dsge.samplers.replica_exchange.pooled_results import pooled_results
from dsgekit.dsge.samplers.replica_exchange.surrogates import Surrogates, take_in_examples
from dsgekit.dsge.samplers.replica_exchange.sweeps import ReplicaRun, run_sweeps
from dsgekit.estimation.sampler_settings import SamplerSettings
from dsgekit.estimation.weights import without_tail
from dsgekit.numerics.jit import Floats, Ints
from dsgekit.runs.job import Job
from dsgekit.runs.progress import within


def _fit(
    mixture: Mixture,
    own: Transitions,
    others: Sequence[Transitions],
    weights: bool,
    _: np.random.Generator,
) -> Mixture:
    if weights:
        return refine_mixture(mixture, own, others)
    return fit_mixture(mixture, own, others, weights=False)


class Chains:
    """A task's name seeds its random numbers, so to rename one is to change the draws."""

    def __init__(
        self,
        problem: EstimationProblem,
        anchors: list[Anchor],
        sampling: SamplerSettings,
        job: Job,
        warm_start: bool = False,
    ) -> None:
        """A warm start's warm-up is too short to train a surrogate."""
        self._problem, self._anchors, self._sampling, self._job = problem, anchors, sampling, job
        self._rounds = self._clock = 0
        self._surrogates = Surrogates(problem, [] if warm_start else anchors, sampling, job)

    def _blocks(self, sweeps: Ints) -> list[list[int]]:
        """Consecutive anchors that make one task, the longest tasks first."""
        blocks: list[list[int]] = []
        size = tuning.ANCHORS_PER_TASK
        for k in np.flatnonzero(sweeps).tolist():
            cut = (k + self._rounds * (size // 2)) % size == 0
            if cut or k == self._anchors[k].group.start or not sweeps[k - 1]:
                blocks.append([])
            blocks[-1].append(k)
        return sorted(blocks, key=lambda block: -sweeps[block].sum())

    def _with_horizon(self, settings: ReplicaSettings) -> ReplicaSettings:
        """Where no draws have told how far NUTS must filter, the kernel weights do."""
        horizon = settings.horizon or len(without_tail(self._problem.weighting.row(settings.date)))
        return replace(settings, horizon=horizon)

    def _round(
        self, phase: Phase, sweeps: Ints, report: Callable[[float], None]
    ) -> Iterator[tuple[int, list[ReplicaRun]]]:
        """Anchor k makes sweeps[k] sweeps. Yields k and its runs by chain, as they come."""
        anchors, chains = self._anchors, range(self._sampling.chains)
        jobs = {
            f"sweep-{self._rounds}-{anchors[block[0]].date}-{chain}": (block, chain)
            for block in self._blocks(sweeps)
            for chain in chains
        }
        tasks = {
            name: partial(
                run_sweeps,
                self._problem,
                [self._with_horizon(anchors[k].settings) for k in block],
                [anchors[k].last_points[chain] for k in block],
                sweeps[block].tolist(),
                chain,
                phase,
            )
            for name, (block, chain) in jobs.items()
        }
        sizes = [float(sweeps[block].sum()) for block, _ in jobs.values()]
        waiting: dict[int, dict[int, ReplicaRun]] = defaultdict(dict)
        for name, result in self._job.stream_records(list[ReplicaRun], tasks, report, sizes):
            block, chain = jobs[name]
            for k, run in zip(block, result, strict=True):
                waiting[k][chain] = run
                if len(waiting[k]) == len(chains):
                    runs = list(map(waiting.pop(k).__getitem__, chains))
                    anchors[k].last_points = [run.last_point for run in runs]
                    anchors[k].tally = anchors[k].tally + sum(run.tally for run in runs)
                    _learn(anchors[k], runs, phase)
                    yield k, runs
        self._rounds += 1

    def fit_mixtures(self, places: Collection[int], weights: bool = True) -> None:
        """Each of these anchors fits its own to the draws of its team."""
        if self._sampling.warmup == 0:
            return
        anchors, tasks = self._anchors, {}
        for anchor in (anchors[k] for k in places):
            assert anchor.remembered
            team = [anchors[k] for k in anchor.neighbours(tuning.TEAM_REACH) if k != anchor.index]
            others = [other.remembered for other in team if other.remembered]
            tasks[f"fit-{self._rounds}-{anchor.date}"] = partial(
                _fit, anchor.settings.mixture, anchor.remembered, others, weights
            )
        for k, mixture in zip(places, self._job.run_records(Mixture, tasks), strict=True):
            anchors[k].settings = replace(anchors[k].settings, mixture=mixture)

    def adapt(self, needed: Floats) -> None:
        """Between rounds, at the anchors that still need enough sweeps for it to pay."""
        sweeps = self._sampling.chains * needed
        self.fit_mixtures(np.flatnonzero(sweeps > tuning.SWEEPS_WORTH_A_FIT).tolist())
        self._surrogates.train(sweeps, tuning.SWEEPS_WORTH_TRAINING, self._rounds)

    def warm_up(
        self,
        places: Collection[int],
        report: Callable[[float], None],
        phases: Sequence[Phase] = WARM_UP_PHASES,
        length: float = 1.0,
    ) -> None:
        """Of these anchors. Neighbours adapt together, so one that has some needs fewer sweeps."""
        sampling, sweeps = self._sampling, np.zeros(len(self._anchors), np.int64)
        if sampling.warmup == 0:
            return
        for k in places:
            team = self._anchors[k].neighbours(tuning.TEAM_REACH)
            share = tuning.WARM_UP_SWEEPS // (sampling.chains * len(team))
            total = sampling.warmup or max(share, tuning.MIN_WARM_UP_SWEEPS)
            sweeps[k] = math.ceil(length * total / tuning.WARM_UP_WINDOWS)
        for window, phase in enumerate(phases):
            cheap = [anchor.settings.surrogate is not None for anchor in self._anchors]
            made = sweeps * np.where(cheap, 1 if sampling.warmup else tuning.SURROGATE_WARM_UP, 1)
            runs = self._round(phase, made, within(report, window / len(phases), 1 / len(phases)))
            for k, own in runs:
                # A surrogate's examples must all be of one density.
                known = sweeps[k] > 3 and not self._anchors[k].settings.learns
                horizon = max(run.horizon for run in own) if known else None
                self._anchors[k].settings = replace(self._anchors[k].settings, horizon=horizon)
            self.fit_mixtures(places, weights=phase.jumps)
            self._surrogates.train(sweeps, 0, self._rounds)

    def sample(self, sweeps: Ints, report: Callable[[float], None]) -> None:
        for k, runs in self._round(SAMPLING, sweeps, report):
            draws = Draws(
                points=np.array([run.points for run in runs]),
                log_likelihoods=np.array([run.log_likelihoods for run in runs]),
                unswapped=np.array([run.unswapped for run in runs]),
                regions=np.array([run.regions for run in runs]),
                clock=self._clock + np.arange(sweeps[k]),
            )
            self._anchors[k].rounds.append(draws)
            self._anchors[k].moves += sum((run.moves for run in runs), MoveCounts())
        self._clock += int(sweeps.max())

    def pool_and_store(self, dates: set[int], final: bool) -> dict[int, Precision]:
        """Store the dates that are done, and return the precision of the others."""
        problem, tasks = self._problem, {}
        for anchor in self._anchors:
            if own := [date for date in anchor.dates if date in dates]:
                pooled = [
                    replace(self._anchors[k], remembered=None, examples=None)
                    for k in anchor.neighbours(tuning.POOL_REACH)
                ]
                middle = next(other for other in pooled if other.index == anchor.index)
                tasks[f"pool-{self._rounds}-{anchor.date}"] = partial(
                    pooled_results, problem, self._sampling, middle, pooled, own, final
                )
        short = {}
        for _, outcomes in self._job.stream(tasks):
            for date, outcome in outcomes.items():
                if isinstance(outcome, Precision):
                    short[date] = outcome
                else:
                    self._job.store.save(problem.labels[date], outcome)
        return dict(sorted(short.items()))


def _learn(anchor: Anchor, runs: Sequence[ReplicaRun], phase: Phase) -> None:
    """Adapt the step sizes, and remember the transitions for the next fit of the mixture."""
    length = len(runs[0].transitions)
    anchor.sweep_cost = sum(int(run.tally.sum()) for run in runs) / sum(len(r.points) for r in runs)
    take_in_examples(anchor, runs)
    latest = Transitions.joined(run.transitions[length // 2 * phase.adapts_steps :] for run in runs)
    mixture = adapt_step_sizes(anchor.settings.mixture, latest, tuning.TARGET_ACCEPTANCE)
    anchor.settings = replace(anchor.settings, mixture=mixture)
    burn_in = 0 if phase.jumps else int(length * tuning.BURN_IN_SHARE)
    fresh = Transitions.joined(run.transitions[burn_in:] for run in runs)
    parts = [fresh.at_most(tuning.REMEMBERED_TRANSITIONS)]
    if anchor.remembered:
        parts.insert(0, anchor.remembered)
    anchor.remembered = Transitions.joined(parts)[-tuning.REMEMBERED_TRANSITIONS :]


def take_in_modes(anchor: Anchor, found: FoundModes) -> None:
    """Those that are new get components of their own."""
    known = {mode.location.tobytes() for mode in anchor.found.modes}
    new = [k for k, mode in enumerate(found.modes) if mode.location.tobytes() not in known]
    if new and len(anchor.settings.mixture) < tuning.MAX_COMPONENTS:
        shares = laplace_shares(found.modes)[new]
        mixture = anchor.settings.mixture.with_modes([found.modes[k] for k in new], shares)
        anchor.settings = replace(anchor.settings, mixture=mixture)
    anchor.found = found


def start_again(anchor: Anchor) -> None:
    """From its modes, with none of its draws."""
    anchor.settings = replace(
        anchor.settings, mixture=Mixture.of(anchor.found.modes), horizon=None, surrogate=None
    )
    anchor.last_points = [None] * len(anchor.last_points)
    anchor.remembered, anchor.rounds, anchor.moves = None, [], MoveCounts()
