"""The files that a model file's MATLAB writes. The reader writes none, so a copy in the project
may be out of date, and a datafile may exist only as the values that would have been saved."""

import posixpath
import re
from collections.abc import Iterator, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

from dsgekit.dsge.language.source import Position
from dsgekit.matlab import Interpreter

WRITING_FUNCTIONS = re.compile(r"save|\w+write|write\w+|datatomfile")


def _stale(name: str) -> str:
    return f"may write {name}. The copy in the project is read instead, and may be out of date."


class SavedFiles:
    def __init__(self, reader: Interpreter, model_file: str) -> None:
        self._reader, self._model_file = reader, model_file
        # Statements that may have written files, each with the files that were read before it.
        self._unwritten: list[tuple[Position, str, frozenset[str]]] = []

    def pass_over(self, position: Position, text: str) -> None:
        """Note a line that writes a file, and cannot be followed."""
        self._unwritten.append((position, text.lower(), frozenset(self._reader.project.files_read)))

    def _writers_of(self, name: str) -> Iterator[tuple[str, frozenset[str]]]:
        """For each line that may write this file: a warning, and the files read before it."""
        for position, text, earlier in self._unwritten:
            if re.search(rf"\b{re.escape(PurePath(name).stem.lower())}\b", text):
                yield f"{position}: this line cannot be followed, and {_stale(name)}", earlier

    def stale(self) -> Iterator[str]:
        """Warnings of the files that were read after a line that may have written them."""
        for name in sorted(self._reader.project.files_read):
            yield from (text for text, earlier in self._writers_of(name) if name not in earlier)

    def series(
        self, datafile: str | None, observables: Sequence[str]
    ) -> tuple[dict[str, Any] | None, tuple[str, ...]]:
        """The observables, if the file's MATLAB saves them as its datafile; or else warnings, if it
        writes that in a way that cannot be followed."""
        if datafile is None:
            return None, ()
        reader, doubts = self._reader, tuple(text for text, _ in self._writers_of(datafile))
        key = posixpath.normpath(posixpath.join(reader.folder, datafile.replace("\\", "/"))).lower()
        saved = [
            value for name, value in reader.saved.items() if key in (name, name.rpartition(".")[0])
        ]
        if doubts or not saved:
            return None, doubts
        series = {name: getattr(saved[-1], "fields", {}).get(name) for name in observables}
        if all(isinstance(x, np.ndarray) and x.dtype == float for x in series.values()):
            return series, ()
        return None, (f"{self._model_file} has MATLAB that {_stale(datafile)}",)
