"""Runs any VAR's Gibbs sampler in chains, with checkpoints, and stores the draws."""

import json
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from dsgekit.analysis.summaries import require_memory
from dsgekit.errors import SolutionError, require_count
from dsgekit.inference.options import Options
from dsgekit.inference.result import details_of
from dsgekit.inference.running import Run, versions
from dsgekit.runs.files import DamagedFileError
from dsgekit.runs.folder import RunInputs
from dsgekit.runs.job import Job
from dsgekit.runs.store import Arrays, Store
from dsgekit.var.design import Design
from dsgekit.var.spec import VarModel, to_text

_PATH_NUMBERS = 75_000_000  # kept by default, over all chains
_NUMBERS_IN_A_TASK = 4_000_000
_SWEEPS_IN_A_TASK = 1000
# Counts in a state, which begin anew with each run.
_TALLIES = ("tries", "moves", "explosive", "volatility_moves")


class SweepError(Exception):
    """A step could not be made. The message names its block and date."""


class Sampler(ABC):
    """A state is a dict of arrays. Those named in `kept` are recorded."""

    # The axes of each array to record. One that drifts has "date" first.
    kept: dict[str, tuple[str, ...]]
    # Whether nothing drifts, so that there is one estimate, dated at the sample's end.
    is_constant = False
    # How many threads a sweep may use.
    threads = 1
    # The defaults: discarded sweeps of each chain, and later sweeps of all chains together.
    warmup: ClassVar[int] = 100
    sweeps: ClassVar[int] = 2000

    @abstractmethod
    def start(self, rng: np.random.Generator) -> Arrays: ...

    @abstractmethod
    def sweep(self, state: Arrays, rng: np.random.Generator) -> None:
        """Draw every block once, in place. state["tuning"] says whether proposals may adapt."""

    def record(self, state: Arrays) -> Arrays:
        """Arrays among which are the kept ones."""
        return state

    def facts(self, states: Sequence[Arrays]) -> dict[str, Any]:
        """What the chains' last states say of the run, for its diagnostics."""
        return {}


@dataclass(frozen=True)
class Length:
    chains: int
    draws: int  # kept, for each chain
    warmup: int
    thin: int


def _shapes(sampler: Sampler) -> dict[str, tuple[int, ...]]:
    arrays = sampler.record(sampler.start(np.random.default_rng(0)))
    return {name: arrays[name].shape for name in sampler.kept}


def _numbers(sampler: Sampler) -> int:
    return sum(map(math.prod, _shapes(sampler).values()))


def make_length(sampler: Sampler, options: Options, earlier: Mapping[str, Any]) -> Length:
    """By default the paths are thinned until they fit in 600 MB."""
    given = {name: getattr(options, name) for name in ("draws", "warmup", "thin")}
    given = {name: earlier.get(name) if value is None else value for name, value in given.items()}
    chains = require_count(options.chains, "chains")
    sweeps, room = sampler.sweeps / chains, min(_PATH_NUMBERS // _numbers(sampler), 2000) // chains
    if given["draws"] is None:
        given["thin"] = math.ceil(sweeps / max(room, 4)) if given["thin"] is None else given["thin"]
        given["draws"] = max(min(math.ceil(sweeps / require_count(given["thin"], "thin")), room), 4)
    draws = require_count(given["draws"], "draws", 4)
    advice = f"Keep fewer, such as draws={max(room, 4)}, and lengthen the chains with thin."
    require_memory(chains * draws * _numbers(sampler), "The kept paths", advice)
    return Length(
        chains,
        draws,
        require_count(sampler.warmup if given["warmup"] is None else given["warmup"], "warmup", 0),
        require_count(1 if given["thin"] is None else given["thin"], "thin"),
    )


def advance(
    sampler: Sampler,
    state: Arrays | None,
    kept: int,
    thin: int,
    tuning: bool,
    rng: np.random.Generator,
) -> Arrays:
    """The last state, and unless tuning the records, as "kept NAME". A failure cuts them short."""
    state = sampler.start(rng) if state is None else {n: a.copy() for n, a in state.items()}
    state["tuning"] = np.array(tuning)
    shapes = {} if tuning else _shapes(sampler)
    records, failure, done = (
        {name: np.empty((kept, *shape)) for name, shape in shapes.items()},
        "",
        0,
    )
    try:
        while done < kept:
            for _ in range(thin):
                sampler.sweep(state, rng)
            arrays = sampler.record(state) if records else {}
            for name, record in records.items():
                record[done] = arrays[name]
            done += 1
    except SweepError as error:
        failure = str(error)
    return (
        state | {f"kept {n}": r[:done] for n, r in records.items()} | {"failure": np.array(failure)}
    )


def _is_finished(store: Store, length: Length, labels: Sequence[str], repair: bool) -> bool:
    try:
        whole = store.load_whole()
        if whole is None or details_of(whole)["aim"] != asdict(length):
            return False
        if details_of(whole)["dated"]:
            return set(labels) <= store.finished() and all(
                store.load(d) is not None for d in labels
            )
    except DamagedFileError:
        if not repair:
            raise
        return False
    return True


def _sample(
    sampler: Sampler, length: Length, states: list[Any], job: Job, report: Callable[[float], None]
) -> tuple[Arrays, list[Arrays], str]:
    """The records by (chain, draw), the last states, and why the chains stopped, if early."""
    piece = max(min(_SWEEPS_IN_A_TASK // length.thin, _NUMBERS_IN_A_TASK // _numbers(sampler)), 1)
    rounds = [
        (min(_SWEEPS_IN_A_TASK, length.warmup - k), 1, True)
        for k in range(0, length.warmup, _SWEEPS_IN_A_TASK)
    ]
    rounds += [
        (min(piece, length.draws - k), length.thin, False) for k in range(0, length.draws, piece)
    ]
    records = {
        name: np.empty((length.chains, length.draws, *shape))
        for name, shape in _shapes(sampler).items()
    }
    done = filled = 0
    for number, (kept, thin, tuning) in enumerate(rounds):
        tasks = {
            f"chain-{k}-{number}": partial(advance, sampler, state, kept, thin, tuning)
            for k, state in enumerate(states)
        }
        states = job.run(tasks)
        if not tuning:
            count = min(len(state[f"kept {next(iter(records))}"]) for state in states)
            for name, record in records.items():
                for chain, state in enumerate(states):
                    record[chain, filled : filled + count] = state.pop(f"kept {name}")[:count]
            filled += count
        if failure := max(str(state["failure"]) for state in states):
            break
        done += kept * thin
        report(done / (length.warmup + length.draws * length.thin))
    return {name: record[:, :filled] for name, record in records.items()}, states, failure


def _run_chains(
    sampler: Sampler, length: Length, inputs: RunInputs, job: Job, repair: bool, starts: list[Any]
) -> None:
    """A longer run repeats the draws of a shorter one, and goes on.

    Chains begin at `starts`, if there are any, and leave their last states there.
    """
    store, labels, signature = (
        job.store,
        inputs.dates,
        json.dumps([asdict(length), inputs.versions]),
    )
    if _is_finished(store, length, labels, repair):
        return
    plan = store.load_checkpoint("plan")
    if not plan or str(plan["signature"]) != signature:
        store.clear_checkpoints()
        store.save_checkpoint("plan", {"signature": np.array(signature)})
    with job.reporter.stage("Sampling") as report:
        records, states, failure = _sample(
            sampler, length, starts or [None] * length.chains, job, report
        )
    starts[:] = states
    count = next(iter(records.values())).shape[1]
    if count < 4:
        store.release()
        raise SolutionError(failure)

    def gathered(name: str, *place: Any) -> tuple[tuple[str, ...], Any]:
        return ("chain", "draw", *sampler.kept[name][len(place) :]), records[name][
            (slice(None), slice(None), *place)
        ]

    dated = [name for name, axes in sampler.kept.items() if axes[:1] == ("date",)]
    # Without the whole, a folder counts as unfinished, so old and new dates are never mixed.
    store.save_whole(None)
    for place, label in enumerate(labels if dated else []):
        store.save(label, xr.Dataset({name: gathered(name, place) for name in dated}))
    details = sampler.facts(states) | {"aim": asdict(length), "dated": dated, "failure": failure}
    constant = {name: gathered(name) for name in sampler.kept if name not in dated}
    sizes = {"chain": np.arange(length.chains), "draw": np.arange(count)}
    store.save_whole(xr.Dataset(constant, sizes, {"details": json.dumps(details)}))
    store.clear_checkpoints()


def var_inputs(
    model: VarModel, design: Design, settings: Mapping[str, Any], dates: pd.PeriodIndex, run: Run
) -> RunInputs:
    own = {"lags": design.lags, "presample": design.presample, **settings, "seed": run.seed}
    labels = list(map(str, dates))
    return RunInputs(
        "var", "model.json", to_text(model), None, design.frame, own, labels, versions()
    )


def _lengthened(old: np.ndarray, like: np.ndarray) -> np.ndarray:
    """A path's last values go on over the dates that have been added."""
    for axis, (have, need) in enumerate(zip(old.shape, like.shape, strict=True)):
        old = old.take(np.minimum(np.arange(need), have - 1), axis) if have != need else old
    return old


def estimate_by_chains(
    model: VarModel,
    design: Design,
    sampler: Sampler,
    settings: Mapping[str, Any],
    options: Options,
    run: Run,
) -> RunInputs:
    options.refuse(["dates"], "a Gibbs sampler, which draws all dates together")
    length, dates = (
        make_length(sampler, options, run.earlier),
        design.dates[-1:] if sampler.is_constant else design.dates,
    )
    carry, first = {} if options.carry is None else options.carry, design.dates[0]
    # A rolling window changes the priors' coordinates, in which the old states mean something else.
    if starts := carry.get("states", []) if carry.get("first") == first else []:
        fresh = sampler.start(np.random.default_rng(0))
        starts = [
            {
                name: _lengthened(own, fresh.get(name, own))
                for name, own in s.items()
                if name not in _TALLIES
            }
            | {n: fresh[n] for n in _TALLIES if n in fresh}
            for s in starts
        ]
        length = replace(length, warmup=length.warmup // 5)
    carry.update(states=starts, first=first)
    with run.claim(var_inputs(model, design, {**settings, **asdict(length)}, dates, run)) as inputs:
        sampler.threads = (
            max(run.workers.count // length.chains, 1) if options.scheduler is None else 1
        )
        run.store.write_inputs(inputs)
        job = Job((run.seed,), run.store, run.workers, run.reporter)
        _run_chains(sampler, length, inputs, job, options.repair, starts)
    return inputs
