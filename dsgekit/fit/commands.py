"""What to run next, as a user writes it: in Python, or on the command line."""

import os
import shlex
import subprocess
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any


class PythonCalls:
    def again(self, options: Mapping[str, Any], same_run: bool) -> str:
        """The estimation with these options. One that is None is to be left out."""
        return f"dk.estimate({', '.join(['...', *(f'{n}={v!r}' for n, v in options.items())])})"

    def constancy(self, drifting_shocks: bool) -> str:
        return f"fit.constancy_test({'drifting_shocks=True' * drifting_shocks})"

    def table(self, name: str) -> str:
        return "fit.summary()" if name == "parameters" else f"fit.{name}()"

    def change(self, first: object, second: object) -> str:
        return f"fit.change('{first}', '{second}')"


def command_line(*words: object) -> str:
    quote = subprocess.list2cmdline if os.name == "nt" else shlex.join
    return quote(["dsgekit", *map(str, words)])


def _without(words: Sequence[str], flags: Sequence[str]) -> list[str]:
    """Each of these flags takes one value."""
    kept, rest = [], iter(words)
    for word in rest:
        if word in flags:
            next(rest, None)
        elif word.partition("=")[0] not in flags:
            kept.append(word)
    return kept


@dataclass(frozen=True)
class ShellCommands(PythonCalls):
    run: Path
    # The words after `dsgekit` that made the run. An ellipsis stands for those not known.
    typed: Sequence[str]

    def again(self, options: Mapping[str, Any], same_run: bool) -> str:
        folder = self.run
        if not same_run:
            folder = folder if folder.name.strip(".") else folder.resolve()
            others = (folder.with_name(f"{folder.name}-{k}") for k in count(2))
            folder = next(other for other in others if not os.path.lexists(other))
        flags = {f"--{name}": value for name, value in {**options, "out": folder}.items()}
        added = [word for pair in flags.items() if pair[1] is not None for word in pair]
        return command_line(*_without(self.typed, list(flags)), *added)

    def constancy(self, drifting_shocks: bool) -> str:
        return command_line("constancy", self.run, *["--drifting-shocks"] * drifting_shocks)

    def table(self, name: str) -> str:
        return command_line("summary", self.run, *["--table", name] * (name != "parameters"))

    def change(self, first: object, second: object) -> str:
        return command_line("change", self.run, first, second)
