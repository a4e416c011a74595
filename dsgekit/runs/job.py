"""A long computation as rounds of named tasks.

A task's random numbers depend on its name alone, and its result is kept under that name. So the
outcome does not depend on the workers, and an interrupted job resumes by simply running again.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from dsgekit.runs.progress import Reporter
from dsgekit.runs.records import Record, from_arrays, to_arrays
from dsgekit.runs.store import Arrays, Store
from dsgekit.runs.workers import Workers

SeededTask = Callable[[np.random.Generator], Any]


@dataclass(frozen=True)
class _Seeded:
    task: SeededTask
    entropy: list[int]

    def __call__(self) -> Any:
        return self.task(np.random.default_rng(self.entropy))


def _in_c_order(arrays: Arrays) -> Arrays:
    return {name: np.array(value, order="C") for name, value in arrays.items()}


@dataclass(frozen=True)
class Job:
    seed: tuple[int, ...]
    store: Store
    workers: Workers
    reporter: Reporter

    def stream(self, tasks: Mapping[str, SeededTask]) -> Iterator[tuple[str, Any]]:
        """Results as they come, with no checkpoints."""
        return self.workers.run(
            {name: _Seeded(task, [*name.encode(), *self.seed]) for name, task in tasks.items()}
        )

    def gather(self, stage: str, tasks: Mapping[str, SeededTask]) -> list[Any]:
        """Results in the order of the tasks, as a stage of its own, with no checkpoints."""
        results = {}
        with self.reporter.stage(stage) as report:
            for name, result in self.stream(tasks):
                results[name] = result
                report(len(results) / len(tasks))
        return [results[name] for name in tasks]

    def run(
        self, tasks: Mapping[str, SeededTask], report: Callable[[float], None] | None = None
    ) -> list[Arrays]:
        """As `run_records`, for tasks that return arrays by name."""
        results = dict(self._checkpointed(tasks, report, _in_c_order, dict))
        return [results[name] for name in tasks]

    def run_records(
        self,
        kind: type[Record],
        tasks: Mapping[str, Callable[[np.random.Generator], Record]],
        report: Callable[[float], None] | None = None,
    ) -> list[Record]:
        """Results in the order of the tasks, each kept as a checkpoint."""
        results = dict(self.stream_records(kind, tasks, report))
        return [results[name] for name in tasks]

    def stream_records(
        self,
        kind: type[Record],
        tasks: Mapping[str, Callable[[np.random.Generator], Record]],
        report: Callable[[float], None] | None = None,
        sizes: Sequence[float] | None = None,
    ) -> Iterator[tuple[str, Record]]:
        """As they come, so that a round's results need not all be in memory at once.

        The report is of the share that is done, by the tasks' `sizes` if they differ.
        """
        return self._checkpointed(tasks, report, to_arrays, partial(from_arrays, kind), sizes)

    def _checkpointed(
        self,
        tasks: Mapping[str, SeededTask],
        report: Callable[[float], None] | None,
        pack: Callable[[Any], Arrays],
        unpack: Callable[[Arrays], Record],
        sizes: Sequence[float] | None = None,
    ) -> Iterator[tuple[str, Record]]:
        left = dict(zip(tasks, sizes or [1.0] * len(tasks), strict=True))
        total = sum(left.values())
        for name in tasks:
            if kept := self.store.load_checkpoint(name):
                try:
                    result = unpack(kept)
                except KeyError:  # another release wrote it, so its task runs again
                    continue
                del left[name]
                yield name, result
        for name, result in self.stream({name: tasks[name] for name in left}):
            arrays = pack(result)
            self.store.save_checkpoint(name, arrays)
            del left[name]
            if report:
                report(1 - sum(left.values()) / total)
            # A fresh result takes the same way as a resumed one, so the two cannot differ.
            yield name, unpack(arrays)
