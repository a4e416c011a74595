"""Runs any VAR's Gibbs sampler in chains, with checkpoints, and stores the draws."""

import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from dsgekit.errors import SolutionError
from dsgekit.estimation.running import Run, versions
from dsgekit.estimation.stored_result import details_of
from dsgekit.runs.files import DamagedFileError
from dsgekit.runs.folder import RunInputs
from dsgekit.runs.job import Job
from dsgekit.runs.store import Arrays, Store
from dsgekit.var.design import Design, VarRequest
from dsgekit.var.gibbs.augmentation import augmented
from dsgekit.var.gibbs.chain_lengths import ChainLengths, make_chain_lengths
from dsgekit.var.gibbs.sampler import Sampler, advance
from dsgekit.var.spec import to_text

_NUMBERS_IN_A_TASK = 4_000_000
_SWEEPS_IN_A_TASK = 1000
# What begins anew with each run: a state's counts, and its missing values.
_NOT_CARRIED = ("tries", "moves", "explosive", "volatility_moves", "missing")


def _is_finished(store: Store, length: ChainLengths, labels: Sequence[str], repair: bool) -> bool:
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
    sampler: Sampler,
    length: ChainLengths,
    states: list[Any],
    job: Job,
    report: Callable[[float], None],
) -> tuple[Arrays, list[Arrays], str]:
    """The records by (chain, draw), the last states, and why the chains stopped, if early."""
    piece = max(min(_SWEEPS_IN_A_TASK // length.thin, _NUMBERS_IN_A_TASK // sampler.numbers()), 1)
    rounds = [
        (min(_SWEEPS_IN_A_TASK, length.warmup - k), 1, True)
        for k in range(0, length.warmup, _SWEEPS_IN_A_TASK)
    ]
    rounds += [
        (min(piece, length.draws - k), length.thin, False) for k in range(0, length.draws, piece)
    ]
    records = {
        name: np.empty((length.chains, length.draws, *shape))
        for name, shape in sampler.shapes().items()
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
    sampler: Sampler,
    length: ChainLengths,
    inputs: RunInputs,
    job: Job,
    repair: bool,
    starts: list[Any],
) -> list[Arrays]:
    """A longer run repeats the draws of a shorter one, and goes on.

    Chains begin at `starts`, if there are any. Gives the states at which they end.
    """
    store = job.store
    labels = inputs.dates
    signature = json.dumps([asdict(length), inputs.versions])
    if _is_finished(store, length, labels, repair):
        return starts
    plan = store.load_checkpoint("plan")
    if not plan or str(plan["signature"]) != signature:
        store.clear_checkpoints()
        store.save_checkpoint("plan", {"signature": np.array(signature)})
    with job.reporter.stage("Sampling") as report:
        records, states, failure = _sample(
            sampler, length, starts or [None] * length.chains, job, report
        )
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
    return states


def var_inputs(
    request: VarRequest, settings: Mapping[str, Any], dates: pd.Index, run: Run
) -> RunInputs:
    model, design = request.model, request.sample
    own = {"lags": design.lags, "presample": design.presample, **settings, "seed": run.seed}
    own |= {"exogenous_ahead": design.ahead} if design.ahead else {}
    labels = list(map(str, dates))
    return RunInputs(
        "var", "model.json", to_text(model), None, design.frame, own, labels, versions()
    )


def _lengthened(old: np.ndarray, like: np.ndarray) -> np.ndarray:
    """A path's last values go on over the dates that have been added."""
    for axis, (have, need) in enumerate(zip(old.shape, like.shape, strict=True)):
        old = old.take(np.minimum(np.arange(need), have - 1), axis) if have != need else old
    return old


def _carried_states(carry: Mapping[str, Any], design: Design, sampler: Sampler) -> list[Arrays]:
    """Where the chains of a contest's last origin ended, as states for this sample."""
    # A rolling window changes the priors' coordinates, in which the old states mean something else.
    if carry.get("first") != design.dates[0] or not carry.get("states"):
        return []
    fresh = sampler.start(np.random.default_rng(0))
    return [
        {
            n: _lengthened(own, fresh.get(n, own))
            for n, own in state.items()
            if n not in _NOT_CARRIED
        }
        | {n: fresh[n] for n in _NOT_CARRIED if n in fresh}
        for state in carry["states"]
    ]


def estimate_by_chains(
    request: VarRequest, sampler: Sampler, settings: Mapping[str, Any], run: Run
) -> RunInputs:
    design, options = request.sample, request.options
    options.refuse(["dates"], "a Gibbs sampler, which draws all dates together")
    sampler = augmented(sampler, design, getattr(request.model, "student_t", False))
    length = make_chain_lengths(sampler, options, run.earlier)
    dates = design.dates[-1:] if sampler.is_constant else design.dates
    if starts := _carried_states(options.carry or {}, design, sampler):
        length = replace(length, warmup=length.warmup // 5)
    with run.claim(var_inputs(request, {**settings, **asdict(length)}, dates, run)) as inputs:
        sampler.threads = (
            max(run.workers.count // length.chains, 1) if options.scheduler is None else 1
        )
        run.store.write_inputs(inputs)
        job = Job((run.seed,), run.store, run.workers, run.reporter)
        ends = _run_chains(sampler, length, inputs, job, options.repair, starts)
    if options.carry is not None:
        options.carry.update(states=ends, first=design.dates[0])
    return inputs
