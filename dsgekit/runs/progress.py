"""Progress on stderr: a bar in a terminal or notebook, plain lines in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

_SECONDS_BETWEEN_LINES = 15


class Reporter:
    def __init__(self, enabled: bool) -> None:
        self._console = Console(stderr=True, quiet=not enabled, markup=False, highlight=False)

    def say(self, message: str) -> None:
        self._console.print(message, soft_wrap=True)

    @contextmanager
    def stage(self, title: str) -> Iterator[Callable[[float], None]]:
        """Gives a function that takes the share of the stage that is done."""
        if self._console.is_terminal or self._console.is_jupyter:
            columns = (
                TextColumn("{task.description:<22}", markup=False),
                BarColumn(),
                TaskProgressColumn(),
                TimeElapsedColumn(),
                TextColumn("left:"),
                TimeRemainingColumn(),
            )
            with Progress(
                *columns,
                console=self._console,
                refresh_per_second=2,
                speed_estimate_period=3600,
                disable=self._console.quiet,
            ) as bar:
                task = bar.add_task(title, total=1.0)
                yield lambda share: bar.update(task, completed=share)
                bar.update(task, completed=1.0)
            return
        started = reported = time.monotonic()

        def report(share: float) -> None:
            nonlocal reported
            if 0 < share < 1 and time.monotonic() > reported + _SECONDS_BETWEEN_LINES:
                reported = time.monotonic()
                left = (reported - started) * (1 - share) / share
                self.say(f"{title}: {share:.0%}, about {left:.0f} s left")

        yield report
        self.say(f"{title}: done in {time.monotonic() - started:.0f} s")


def within(report: Callable[[float], None], start: float, length: float) -> Callable[[float], None]:
    """The same report, for a step that takes up this part of its stage."""
    return lambda share: report(start + length * share)
