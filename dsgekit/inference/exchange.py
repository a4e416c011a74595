"""The default sampler: NUTS at anchor dates that swap their states, pooled for every date."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dsgekit.inference.anchors import FIRST_STEP, choose_anchors
from dsgekit.inference.harvest import Anchor, harvest
from dsgekit.inference.ladder import Rung, run_sweeps
from dsgekit.inference.mixture import Mixture
from dsgekit.inference.pooling import Precision
from dsgekit.inference.problem import R_HAT_LIMIT, Effort, Problem
from dsgekit.inference.survey import Survey
from dsgekit.numerics.jit import Floats, Ints
from dsgekit.runs.job import Job

_POOLED = 3  # anchors on either side whose draws a date uses
_STRETCH = 6  # anchors in one task
_LONGEST_ROUND = 1000  # sweeps between checkpoints
_LAPLACE_DRAWS = 40  # how many gradients the modes' curvature counts for in a mass matrix


def _information(anchor: Anchor) -> Floats:
    inverses = [np.linalg.inv(mode.factor) for mode in anchor.modes]
    return np.tensordot(anchor.rung.mixture.masses, [w.T @ w for w in inverses], axes=1)


def _with_mass(rung: Rung, mass: Floats) -> Rung:
    factor = np.linalg.inv(np.linalg.cholesky(mass)).T
    return replace(rung, factor=np.ascontiguousarray(factor))


class _Exchange:
    def __init__(self, problem: Problem, effort: Effort, job: Job) -> None:
        self._problem, self._effort, self._job = problem, effort, job
        self._anchors: list[Anchor] = []
        self._ladders: list[range] = []  # for each anchor, the anchors of its ladder
        self._rounds = self._clock = self._overhead = self._before_sampling = 0

    def _near(self, k: int, reach: int) -> range:
        ladder = self._ladders[k]
        return range(max(k - reach, ladder.start), min(k + reach + 1, ladder.stop))

    def _spent(self) -> int:
        return self._overhead + sum(int(anchor.tally.sum()) for anchor in self._anchors)

    def build(self, dates: Sequence[int], report: Callable[[float], None]) -> None:
        problem, survey = self._problem, Survey(self._problem, self._job)
        survey.scout(dates, lambda share: report(0.4 * share))
        ladders, self._overhead = choose_anchors(
            problem, dates, survey.modes, self._job, lambda share: report(0.4 + 0.2 * share)
        )
        served = [pair for ladder in ladders for pair in ladder.items()]
        survey.fill_in([date for date, _ in served], lambda share: report(0.6 + 0.4 * share))
        for ladder in ladders:
            start = len(self._ladders)
            self._ladders += [range(start, start + len(ladder))] * len(ladder)
        for k, (date, own) in enumerate(served):
            # A date pools anchors that pool others, and every draw needs a price under each.
            priced = {served[i][0] for i in self._near(k, 2 * _POOLED)}
            priced.update(*(served[i][1] for i in self._near(k, _POOLED)))
            modes = survey.modes[date]
            rung = Rung(date, tuple(sorted(priced)), Mixture(modes), modes[0].factor, FIRST_STEP)
            points = np.full((self._effort.chains, len(problem.names)), np.nan)
            anchor = Anchor(rung, own, modes, points, survey.tallies.pop(date))
            anchor.rung = _with_mass(rung, _information(anchor))
            self._anchors.append(anchor)
        self._overhead += sum(int(tally.sum()) for tally in survey.tallies.values())

    def _stretches(self, sweeps: Ints) -> list[list[int]]:
        """Runs of linked anchors, the longest jobs first. The cuts move from round to round."""
        stretches: list[list[int]] = []
        for k in np.flatnonzero(sweeps).tolist():
            cut = (k + self._rounds * (_STRETCH // 2)) % _STRETCH == 0
            if cut or k == self._ladders[k].start or not sweeps[k - 1]:
                stretches.append([])
            stretches[-1].append(k)
        return sorted(stretches, key=lambda stretch: -sweeps[stretch].sum())

    def _advance(
        self, sweeps: Ints, tuning: bool, report: Callable[[float], None]
    ) -> tuple[dict[int, Floats], Floats]:
        """One round. Returns each anchor's records by (chain, sweep), and its tuned log step."""
        anchors, chains = self._anchors, range(self._effort.chains)
        stretches = self._stretches(sweeps)
        tasks = {
            f"sweep-{self._rounds}-{anchors[stretch[0]].rung.date}-{chain}": partial(
                run_sweeps,
                self._problem,
                [anchors[k].rung for k in stretch],
                np.array([anchors[k].points[chain] for k in stretch]),
                sweeps[stretch].tolist(),
                tuning,
            )
            for stretch in stretches
            for chain in chains
        }
        results = iter(self._job.run(tasks, report))
        records, log_steps = {}, np.zeros(len(anchors))
        for stretch in stretches:
            runs = [next(results) for _ in chains]
            for place, k in enumerate(stretch):
                records[k] = np.array([run[f"record{place}"] for run in runs])
                log_steps[k] = np.median([run["log_steps"][place] for run in runs])
                anchors[k].points = np.array([run["points"][place] for run in runs])
                anchors[k].tally = anchors[k].tally + sum(run["tallies"][place] for run in runs)
                if not tuning:
                    anchors[k].events += sum(run["events"][place] for run in runs)
                    anchors[k].records.append(records[k])
                    anchors[k].clocks.append(self._clock + np.arange(sweeps[k]))
        self._rounds, self._clock = self._rounds + 1, self._clock + int(sweeps.max())
        return records, log_steps

    def warm_up(self, report: Callable[[float], None]) -> None:
        """Neighbours tune together, so an anchor with neighbours needs fewer sweeps.

        The mass matrix is the covariance of the gradient. Unlike that of the draws, it is not
        stretched by the distance between modes, and it settles within a few hundred draws.
        """
        anchors, warmup = self._anchors, self._effort.warmup
        teams = [self._near(k, 1) for k in range(len(anchors))]
        totals = [max(36, 432 // (self._effort.chains * len(team))) for team in teams]
        sweeps = -(-np.array(totals if warmup is None else [warmup] * len(anchors)) // 3)
        seen: list[list[Floats]] = [[] for _ in anchors]
        for phase in range(3 if sweeps.any() else 0):
            gradients, log_steps = self._advance(
                sweeps,
                True,
                lambda share, phase=phase: report((phase + share) / 3),  # type: ignore[misc]
            )
            for k, own in gradients.items():
                seen[k].append(own[:, 0 if phase else sweeps[k] // 4 :].reshape(-1, own.shape[2]))
            for k, anchor in enumerate(anchors):
                anchor.rung = replace(anchor.rung, step=math.exp(log_steps[teams[k]].mean()))
                if phase < 2:
                    pooled = np.concatenate([part for i in teams[k] for part in seen[i]])
                    mass = pooled.T @ pooled + _LAPLACE_DRAWS * _information(anchor)
                    anchor.rung = _with_mass(anchor.rung, mass / (len(pooled) + _LAPLACE_DRAWS))

    def _harvest(self, pending: set[int], final: bool) -> dict[int, Precision]:
        """Store the dates that are done, and return the precision of the others."""
        problem, tasks = self._problem, {}
        for k, anchor in enumerate(self._anchors):
            if dates := [date for date in anchor.dates if date in pending]:
                near = self._near(k, _POOLED)
                window = [self._anchors[i] for i in near]
                tasks[f"harvest-{self._rounds}-{anchor.rung.date}"] = partial(
                    harvest, problem, self._effort, window, near.index(k), dates, final
                )
        short = {}
        for _, outcomes in self._job.stream(tasks):
            for date, outcome in outcomes.items():
                if isinstance(outcome, Precision):
                    short[date] = outcome
                else:
                    self._job.store.save(problem.labels[date], outcome)
        return short

    def _still_needed(self, short: dict[int, Precision], ess: int) -> Floats:
        """By anchor, the further sweeps that would bring its dates to the target."""
        needed = np.zeros(len(self._anchors))
        for k, anchor in enumerate(self._anchors):
            team = self._near(k, 1)
            so_far = np.mean([self._anchors[i].sweeps for i in team])
            for precision in (short[date] for date in anchor.dates if date in short):
                growth = 1.05 * ess / max(precision.ess_bulk.min(), 1) - 1
                if precision.r_hat.max() >= R_HAT_LIMIT:
                    growth = max(growth, 0.5)
                needed[team] = np.maximum(needed[team], max(growth, 0.15) * so_far)
        return needed

    def sample(self, dates: Sequence[int], report: Callable[[float], None]) -> None:
        effort, pending, done = self._effort, set(dates), 0.0
        ess, count = effort.ess, len(self._anchors)
        if ess is None:
            needed, budget = np.full(count, float(effort.draws)), math.inf
        else:
            # Each pooled neighbour adds about half an anchor's worth.
            worth = np.array([(1 + len(self._near(k, 2))) / 2 for k in range(count)])
            needed = np.maximum(3 * ess / (effort.chains * worth), 50)
            budget = effort.budget or ess * (2000 + 100 * len(dates))
        longest = np.minimum(needed, _LONGEST_ROUND)
        while pending:
            sweeps = np.ceil(np.minimum(needed, longest)).astype(np.int64)
            sweeps, last = self._within(sweeps, budget)
            # The bar allows for the rounds that a first estimate of the ESS tends to ask for.
            span = (1 - done) * sweeps.sum() / max(needed.sum(), 1) * (0.6 if ess else 1)
            self._advance(sweeps, False, lambda share, a=done, b=span: report(a + b * share))  # type: ignore[misc]
            done += span
            if ess is None and (needed := needed - sweeps).any():
                continue
            short = self._harvest(pending, final=last or ess is None)
            pending, needed = set(short), self._still_needed(short, ess or 0)
            # An early ESS is rough, so no round goes further than those before it together.
            longest = np.array([min(a.sweeps, _LONGEST_ROUND) for a in self._anchors])

    def _within(self, sweeps: Ints, budget: float) -> tuple[Ints, bool]:
        """The sweeps that the budget allows, and whether they exhaust it."""
        cost = self._effort.chains * 25 * sweeps.sum()
        if sampled := sum(anchor.sweeps for anchor in self._anchors):
            cost = (self._spent() - self._before_sampling) / sampled * sweeps.sum()
        else:
            self._before_sampling = self._spent()
        affordable = (budget - self._spent()) / cost
        if affordable >= 1:
            return sweeps, False
        return np.maximum(sweeps * affordable, 4 * (sweeps > 0)).astype(np.int64), True


def sample_by_exchange(problem: Problem, dates: Sequence[int], effort: Effort, job: Job) -> None:
    exchange = _Exchange(problem, effort, job)
    with job.reporter.stage("Finding modes") as report:
        exchange.build(dates, report)
    with job.reporter.stage("Warming up") as report:
        exchange.warm_up(report)
    with job.reporter.stage("Sampling") as report:
        exchange.sample(dates, report)
