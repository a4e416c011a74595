"""Runs independent tasks here, on all cores or on a Dask cluster, with the same results."""

import concurrent.futures
import gc
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from typing import Any

import loky
from threadpoolctl import threadpool_limits

from dsgekit.errors import OptionError, RunError, require_count

Task = Callable[[], Any]


_IDLE_SECONDS = 120


class Workers:
    """These run each task in this process."""

    count = 1

    def prepare(self, module: str) -> None:
        """Let other processes import a module, without waiting for them."""

    def start(self, task: Task) -> Callable[[], Any]:
        """Gives a function that waits for the result. Other processes work on it meanwhile."""
        result = task()
        return lambda: result

    def run(self, tasks: Mapping[str, Task]) -> Iterator[tuple[str, Any]]:
        """Each task's name and result, in the order in which they finish."""
        return ((name, task()) for name, task in tasks.items())


def _import(module: str) -> None:
    import_module(module)
    # Without psutil, loky collects garbage every second, and would search all these objects.
    gc.collect()
    gc.freeze()


def _on_one_thread(task: Task) -> Any:
    # Threads slow such small matrices down, and would make the rounding depend on their number.
    with threadpool_limits(1):
        return task()


def _result(future: Any) -> Any:
    try:
        return future.result()
    except concurrent.futures.BrokenExecutor:
        raise RunError(
            "A worker process died, perhaps for lack of memory. Try fewer workers."
        ) from None


class _Processes(Workers):
    """loky's workers do not import the user's script again, so it needs no __main__ guard."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.pool: Any = None

    def _submit(self, task: Task) -> Any:
        # Workers take seconds to start, so they wait a while for the next job.
        self.pool = self.pool or loky.get_reusable_executor(
            self.count, timeout=_IDLE_SECONDS, initializer=_serve_parent
        )
        return self.pool.submit(_on_one_thread, task)

    def prepare(self, module: str) -> None:
        for _ in range(self.count):
            self._submit(partial(_import, module))

    def run(self, tasks: Mapping[str, Task]) -> Iterator[tuple[str, Any]]:
        if len(tasks) < 2:
            yield from super().run(tasks)
            return
        names = {self._submit(task): name for name, task in tasks.items()}
        for future in concurrent.futures.as_completed(names):
            yield names.pop(future), _result(future)

    def start(self, task: Task) -> Callable[[], Any]:
        return partial(_result, self._submit(task))


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    parent = os.getppid()
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class _Cluster(Workers):
    """Tasks carry all their inputs, and the scheduler hands a lost worker's task to another."""

    def __init__(self, client: Any) -> None:
        self._client, self.count = client, max(1, sum(client.nthreads().values()))

    def run(self, tasks: Mapping[str, Task]) -> Iterator[tuple[str, Any]]:
        from distributed import as_completed

        names, finished = {}, as_completed(with_results=True, loop=self._client.loop)
        for name, task in tasks.items():
            future = self._client.submit(_on_one_thread, task, pure=False)
            names[future.key] = name
            finished.add(future)
        for future, result in finished:
            yield names[future.key], result


@contextmanager
def _connect(scheduler: Any) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise OptionError(
            "A scheduler needs Dask. Install dsgekit with its 'cluster' extra, or run: "
            "pip install distributed"
        ) from None
    if isinstance(scheduler, Client):
        yield scheduler
        return
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise OptionError(f"Cannot reach the Dask scheduler at {scheduler}: {error}") from None
    with client:
        yield client


@contextmanager
def _processes(count: int) -> Iterator[Workers]:
    processes = _Processes(count)
    try:
        yield processes
    except BaseException:
        if processes.pool is not None:
            processes.pool.shutdown(kill_workers=True)
        raise


@contextmanager
def start_workers(count: int | None, scheduler: Any = None) -> Iterator[Workers]:
    count = loky.cpu_count() if count is None else require_count(count, "workers")
    with threadpool_limits(1):
        if scheduler is not None:
            with _connect(scheduler) as client:
                yield _Cluster(client)
        elif count == 1:
            yield Workers()
        else:
            with _processes(count) as processes:
                yield processes


@contextmanager
def start_helpers(cores: int | None, most: int) -> Iterator[tuple[Workers, int]]:
    """Processes on up to half of the cores, and how many cores that leaves for this one."""
    cores = loky.cpu_count() if cores is None else require_count(cores, "workers")
    count = min(cores // 2, most)
    with threadpool_limits(1), _processes(count) as processes:
        yield processes if count else Workers(), cores - count
