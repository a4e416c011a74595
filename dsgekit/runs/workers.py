"""Runs independent tasks here, on all cores or on a Dask cluster, with the same results."""

import concurrent.futures
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any, Protocol

import loky
from threadpoolctl import threadpool_limits

from dsgekit.errors import OptionError, RunError, require_count

Task = Callable[[], Any]


class Workers(Protocol):
    count: int

    def run(self, tasks: Mapping[str, Task]) -> Iterator[tuple[str, Any]]:
        """Each task's name and result, in the order in which they finish."""
        ...


def _on_one_thread(task: Task) -> Any:
    # Threads slow such small matrices down, and would make the rounding depend on their number.
    with threadpool_limits(1):
        return task()


class _Here:
    count = 1

    def run(self, tasks: Mapping[str, Task]) -> Iterator[tuple[str, Any]]:
        return ((name, task()) for name, task in tasks.items())


class _Processes:
    """loky's workers do not import the user's script again, so it needs no __main__ guard."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.pool: Any = None

    def run(self, tasks: Mapping[str, Task]) -> Iterator[tuple[str, Any]]:
        if len(tasks) < 2:
            yield from _Here().run(tasks)
            return
        if self.pool is None:
            self.pool = loky.ProcessPoolExecutor(self.count, initializer=_serve_parent)
        names = {self.pool.submit(_on_one_thread, task): name for name, task in tasks.items()}
        try:
            for future in concurrent.futures.as_completed(names):
                yield names.pop(future), future.result()
        except concurrent.futures.BrokenExecutor:
            raise RunError(
                "A worker process died, perhaps for lack of memory. Try fewer workers."
            ) from None


def _serve_parent() -> None:
    """Leave Ctrl-C to the parent, and do not outlive it if it is killed."""
    parent = os.getppid()
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


class _Cluster:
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
def start_workers(count: int | None, scheduler: Any = None) -> Iterator[Workers]:
    count = loky.cpu_count() if count is None else require_count(count, "workers")
    with threadpool_limits(1):
        if scheduler is not None:
            with _connect(scheduler) as client:
                yield _Cluster(client)
        elif count == 1:
            yield _Here()
        else:
            processes = _Processes(count)
            try:
                yield processes
            finally:
                if processes.pool is not None:
                    processes.pool.shutdown(kill_workers=True)
