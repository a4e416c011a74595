"""What every estimation does around its sampler: settings, workers and the run folder."""

import platform
import secrets
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any

from dsgekit.errors import require_count
from dsgekit.estimation.options import Options
from dsgekit.estimation.same_run import FileComparison, changed_files, require_same_run
from dsgekit.estimation.weights import Weighting
from dsgekit.runs.folder import RunFolder, RunInputs
from dsgekit.runs.job import Job
from dsgekit.runs.progress import Reporter
from dsgekit.runs.store import Store
from dsgekit.runs.workers import Workers, start_workers


def versions() -> dict[str, str]:
    packages = {name: version(name) for name in ("dsgekit-tvp", "numpy", "scipy", "numba")}
    return packages | {"python": platform.python_version()}


def stored_weighting(settings: Mapping[str, Any], periods: int) -> Weighting:
    names = ("presample", "kernel", "bandwidth", "scaling", "one_sided", "memory")
    own = {name: settings[name] for name in names if name in settings}
    return Weighting(periods - settings["presample"], **own)


@dataclass(frozen=True)
class Run:
    store: Store
    earlier: Mapping[str, Any]  # the settings that the folder holds already
    seed: int
    workers: Workers
    reporter: Reporter

    def job(self) -> Job:
        """For steps that come before the run's own, and leave no checkpoints."""
        return Job((self.seed,), Store(), self.workers, self.reporter)

    @contextmanager
    def claim(
        self, inputs: RunInputs, compare_files: FileComparison = changed_files
    ) -> Iterator[RunInputs]:
        """Lock the folder. Gives these inputs, joined with its own if it is the same run."""
        with ExitStack() as stack:
            if isinstance(self.store, RunFolder):
                stack.enter_context(self.store.writing())
                if self.store.holds_run():
                    old = self.store.read_inputs()
                    require_same_run(self.store.path, old, inputs, compare_files)
                    wanted = {*old.dates, *inputs.dates}
                    every = map(str, inputs.data.index)
                    inputs = replace(inputs, dates=[date for date in every if date in wanted])
            yield inputs


@contextmanager
def start_run(options: Options) -> Iterator[Run]:
    store = Store() if options.out is None else RunFolder(options.out)
    resumed = isinstance(store, RunFolder) and store.holds_run()
    earlier = store.read_inputs().settings if resumed and isinstance(store, RunFolder) else {}
    seed = earlier.get("seed", secrets.randbelow(2**31)) if options.seed is None else options.seed
    seed = require_count(seed, "seed", 0)
    with start_workers(options.workers, options.scheduler) as workers:
        yield Run(store, earlier, seed, workers, Reporter(options.progress))


@contextmanager
def side_job(seed: int, workers: int | None, scheduler: Any, progress: bool) -> Iterator[Job]:
    """For work that is kept nowhere."""
    reporter = Reporter(progress)
    with reporter.step("Preparing"), start_workers(workers, scheduler) as pool:
        yield Job((seed,), Store(), pool, reporter)
