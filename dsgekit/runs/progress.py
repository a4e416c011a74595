"""Progress on stderr: a bar in a terminal or notebook, plain lines in a log, and never silence."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from importlib.util import find_spec

from rich.console import Console, RenderableType
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn
from rich.text import Text

from dsgekit.numerics import compiling

_SECONDS_BETWEEN_LINES = 15.0
_SECONDS_TO_FIRST_LINE = 2.5


class _Heartbeat:
    """Speaks for the innermost step under way, from a thread, whenever a line is due.

    The step itself may be in compiled code, which must release the GIL if it runs for long, or be
    waiting for workers.
    """

    def __init__(self) -> None:
        self._steps: list[threading.Event] = []
        self._due = 0.0
        self._compiling = self._explained = False

    def note_compiling(self) -> None:
        self._compiling = True
        if not self._explained:
            self._due = min(self._due, time.monotonic() + _SECONDS_TO_FIRST_LINE)

    def explain_compiling(self, say: Callable[[str], None]) -> None:
        """Once in each outermost step."""
        if not self._explained:
            self._explained = True
            say("Compiling the parts of the numerical core that this job needs, only once.")

    def spoke(self) -> None:
        self._due = time.monotonic() + _SECONDS_BETWEEN_LINES

    @contextmanager
    def during(self, speak: Callable[[], None], say: Callable[[str], None]) -> Iterator[None]:
        ended = threading.Event()

        def beat() -> None:
            while not ended.wait(_SECONDS_TO_FIRST_LINE / 10):
                if self._steps[-1] is ended and time.monotonic() >= self._due:
                    if self._compiling:
                        self.explain_compiling(say)
                    speak()

        if not self._steps:
            self._compiling = self._explained = False
            self._due = time.monotonic() + _SECONDS_TO_FIRST_LINE
        thread = threading.Thread(target=beat, name="dsgekit progress", daemon=True)
        self._steps.append(ended)
        thread.start()
        try:
            yield
        finally:
            ended.set()
            thread.join()
            self._steps.remove(ended)


_HEARTBEAT = _Heartbeat()
compiling.listeners.append(_HEARTBEAT.note_compiling)


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


class Stage:
    """Call it with the work that is done. That is a share of the stage, unless `expect` is used."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self.note = ""  # what holds the stage up
        self._clock, self._started = clock, clock()
        self._least = 1.0
        self._likely: float | None = 1.0
        # The time and the work done, at the first report and at the latest.
        self._first = self._latest = (self._started, 0.0)

    def __call__(self, done: float) -> None:
        self._latest = self._clock(), done
        if not self._first[1]:
            self._first = self._latest

    def expect(self, least: float, likely: float | None) -> None:
        """The work in all: what is sure to be done, and what is projected, if anything is yet."""
        self._least, self._likely = least, likely

    @property
    def share(self) -> float:
        # Work that has no projection yet is seldom more than half done.
        return min(self._latest[1] / (self._likely or 2 * self._least), 1.0)

    @property
    def elapsed(self) -> float:
        return self._clock() - self._started

    def outlook(self) -> str:
        """A resumed run starts with work done, so the pace since the first report counts too."""
        (began, first), (reported, done) = self._first, self._latest
        so_far = f"{_duration(self.elapsed)} so far"
        if done <= first:
            return so_far
        pace = max((reported - began) / (done - first), (reported - self._started) / done)
        least, likely = (
            pace * (total - done) - (self._clock() - reported)
            for total in (self._least, self._likely or self._least)
        )
        if likely < 1:
            return so_far
        if self._likely is None:
            return f"{so_far}, at least {_duration(least)} left"
        if likely < 2 * least:
            return f"{so_far}, about {_duration(likely)} left"
        return f"{so_far}, probably {_duration(max(least, 1))} to {_duration(likely)} left"


class _Bar(Progress):
    """It reads its stage whenever it is drawn."""

    def __init__(self, title: str, stage: Stage, console: Console) -> None:
        self._stage = stage
        super().__init__(
            TextColumn("{task.description:<22}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TextColumn("{task.fields[outlook]}", markup=False),
            console=console,
            refresh_per_second=2,
            disable=console.quiet,
        )
        self.add_task(title, total=1.0, outlook="")

    def get_renderables(self) -> Iterator[RenderableType]:
        for task in self.task_ids:
            self.update(task, completed=self._stage.share, outlook=self._stage.outlook())
        yield from super().get_renderables()
        if self._stage.note:
            yield Text(self._stage.note)


class Reporter:
    def __init__(self, enabled: bool) -> None:
        console = partial(Console, stderr=True, quiet=not enabled, markup=False, highlight=False)
        self._console = console()
        # Without ipywidgets a notebook would get a warning in place of the bar.
        if self._console.is_jupyter and not find_spec("ipywidgets"):
            self._console = console(force_jupyter=False, force_terminal=False)

    def say(self, message: str) -> None:
        if not self._console.quiet:
            _HEARTBEAT.spoke()
            self._console.print(message, soft_wrap=True)

    def _beating(self, speak: Callable[[], None]) -> AbstractContextManager[None]:
        return nullcontext() if self._console.quiet else _HEARTBEAT.during(speak, self.say)

    def step(self, title: str) -> AbstractContextManager[None]:
        """For work of unknown length. It is mentioned only if it would leave a silence."""
        started = time.monotonic()
        return self._beating(
            lambda: self.say(f"{title}: {time.monotonic() - started:.0f} s so far")
        )

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """For compiling that is foreseen. Any other is mentioned if it would leave a silence."""
        with self.step("Compiling"):
            if not self._console.quiet:
                _HEARTBEAT.explain_compiling(self.say)
            yield

    @contextmanager
    def stage(self, title: str) -> Iterator[Stage]:
        stage = Stage()
        if self._console.is_terminal or self._console.is_jupyter:
            # The bar has a clock of its own.
            with self._beating(_HEARTBEAT.spoke), _Bar(title, stage, self._console):
                yield stage
                stage.note = ""
                stage.expect(1.0, 1.0)
                stage(1.0)
            return

        def speak() -> None:
            note = f". {stage.note}" if stage.note else ""
            self.say(f"{title}: {stage.share:.0%}, {stage.outlook()}{note}")

        with self._beating(speak):
            yield stage
        self.say(f"{title}: done in {stage.elapsed:.0f} s")


def within(report: Callable[[float], None], start: float, length: float) -> Callable[[float], None]:
    """The same report, for a step that takes up this part of its stage."""
    return lambda share: report(start + length * share)
