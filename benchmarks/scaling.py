"""How long Smets-Wouters would take on more workers, from its tasks' CPU times on one.

    python benchmarks/scaling.py

Each round's tasks go, in their order, to whichever worker is free. All else counts as serial,
although in a real run the results are stored while the workers carry on.
"""

import heapq
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import dsgekit as dk
from dsgekit.runs.workers import Task, Workers

ROUNDS: list[tuple[str, list[float]]] = []


def timed_run(_: Workers, tasks: Mapping[str, Task]) -> Iterator[tuple[str, Any]]:
    times: list[float] = []
    ROUNDS.append((next(iter(tasks), "").partition("-")[0], times))
    for name, task in tasks.items():
        started = time.process_time()
        result = task()
        times.append(time.process_time() - started)
        yield name, result


def seconds_by_kind(workers: int) -> Counter[str]:
    seconds: Counter[str] = Counter()
    for kind, times in ROUNDS:
        free = [0.0] * workers
        for task in times:
            heapq.heapreplace(free, free[0] + task)
        seconds[kind] += max(free)
    return +seconds


if __name__ == "__main__":
    data = dk.load_data("us_macro")["1964Q3":"2012Q4"]
    Workers.run = timed_run
    with tempfile.TemporaryDirectory() as folder:
        started = time.process_time()
        dk.estimate("smets_wouters", data, seed=1, workers=1, out=f"{folder}/run")
        whole = time.process_time() - started
    serial = whole - seconds_by_kind(1).total()
    for workers in (1, 2, 8, 32):
        kinds = seconds_by_kind(workers)
        parts = ", ".join(f"{kind} {seconds:.1f}" for kind, seconds in kinds.items())
        total = serial + kinds.total()
        print(f"{workers}: {total:.0f} s, {whole / total:.1f}x (serial {serial:.1f}, {parts})")
