"""The run folder. docs/reference/folders.md describes its format."""

import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from dsgekit.data.dates import date_index, frequency_of
from dsgekit.data.frames import marked
from dsgekit.errors import RunError
from dsgekit.machine.renaming import remove
from dsgekit.runs.checkpoints import decode_checkpoint, encode_checkpoint
from dsgekit.runs.files import (
    UNFINISHED,
    DamagedFileError,
    DatasetReader,
    read_dataset,
    write_atomically,
    write_dataset,
)
from dsgekit.runs.locks import sole_writer
from dsgekit.runs.store import Arrays, Store

FORMAT = 4
_MANIFEST, _DATA, _WHOLE = "run.json", "data.nc", "whole.nc"
_STARTED = ".starting"
_REPAIR = "To compute it again, repeat the estimation with repair=True (--repair)."
_DATE_LABEL = re.compile(r"[0-9A-Z-]+")


@dataclass(frozen=True)
class RunInputs:
    """All that went into a run."""

    kind: str
    model_file: str
    model_text: str
    steady_state: dict[str, float] | None  # what its Python function gave at the initial values
    data: pd.DataFrame
    settings: dict[str, Any]
    dates: list[str]
    versions: dict[str, str]
    # The MATLAB files that the model file reads, by their names from its folder.
    files: dict[str, bytes] = field(default_factory=dict)
    parameters: dict[str, float] = field(default_factory=dict)  # as given to load_model
    format: int = FORMAT


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _require_free(path: Path, what: str) -> None:
    if not os.path.isdir(path):
        if os.path.exists(path):
            raise RunError(f"{path} is a file. Choose another name for the {what} folder.")
    elif strangers := [p.name for p in path.glob("*") if not p.name.startswith(".")]:
        raise RunError(
            f"{path} holds other files ({min(strangers)}) and no {what}. It was left untouched; "
            "choose a new or empty folder."
        )


@contextmanager
def locked(path: Path, is_ours: bool, what: str) -> Iterator[None]:
    if not is_ours:
        _require_free(path, what)
    with sole_writer(path):
        yield


class RunFolder(Store):
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser().absolute()
        self._reader = DatasetReader()

    def holds_run(self) -> bool:
        return os.path.isfile(self.path / _MANIFEST)

    @contextmanager
    def writing(self) -> Iterator[None]:
        with locked(self.path, self.holds_run() or os.path.exists(self.path / _STARTED), "run"):
            yield

    def write_inputs(self, inputs: RunInputs) -> None:
        """The manifest goes last: a folder without one holds no run."""
        write_atomically(self.path / _STARTED, b"")
        text, frame = inputs.model_text.encode(errors="replace"), inputs.data
        write_atomically(self._model_path(inputs.kind), text)
        files = {name: _digest(content) for name, content in inputs.files.items()}
        for name, digest in files.items():
            write_atomically(self.path / "files" / digest, inputs.files[name])
        coords = {"date": list(map(str, frame.index)), "series": list(frame.columns)}
        write_dataset(
            self.path / _DATA,
            xr.Dataset({"values": (("date", "series"), frame.to_numpy())}, coords),
        )
        manifest = {
            "format": FORMAT,
            "kind": inputs.kind,
            "model": {
                "file": inputs.model_file,
                "sha256": _digest(text),
                "steady_state": inputs.steady_state,
                "files": files,
                "parameters": inputs.parameters,
            },
            "frequency": frequency_of(frame.index),
            "settings": inputs.settings,
            "versions": inputs.versions,
            "dates": inputs.dates,
        }
        write_atomically(self.path / _MANIFEST, json.dumps(manifest, indent=1).encode() + b"\n")
        for leftover in [self.path / _STARTED, *self.path.glob(f"dates/.*{UNFINISHED}")]:
            remove(leftover)

    def read_inputs(self) -> RunInputs:
        path = self.path / _MANIFEST
        if not self.holds_run():
            raise RunError(f"{self.path} is not a run folder: it has no {_MANIFEST}.")
        try:
            manifest = json.loads(path.read_bytes())
            if manifest["format"] > FORMAT:
                raise RunError(
                    f"{self.path} has format {manifest['format']}, from a later dsgekit; this "
                    f"one reads up to format {FORMAT}. Upgrade dsgekit."
                )
            if not all(map(_DATE_LABEL.fullmatch, manifest["dates"])):
                raise ValueError
            return RunInputs(
                manifest["kind"],
                manifest["model"]["file"],
                self._read_model(self._model_path(manifest["kind"]), manifest["model"]["sha256"]),
                manifest["model"]["steady_state"],
                self._read_data(manifest["frequency"]),
                dict(manifest["settings"]),
                list(manifest["dates"]),
                dict(manifest["versions"]),
                {n: self._read_file(n, d) for n, d in manifest["model"].get("files", {}).items()},
                {n: float(value) for n, value in manifest["model"].get("parameters", {}).items()},
                manifest["format"],
            )
        except OSError as error:
            raise RunError(f"Cannot read {error.filename}: {error.strerror}.") from None
        except (ValueError, KeyError, TypeError, AttributeError):
            raise DamagedFileError(f"{path} is damaged. Restore it from a copy.") from None

    def _model_path(self, kind: str) -> Path:
        return self.path / ("model.mod" if kind == "dsge" else "model.json")

    def _read_model(self, path: Path, checksum: str) -> str:
        # A checkout or an editor may have changed the line ends, which does no harm.
        content = path.read_bytes().replace(b"\r\n", b"\n")
        if _digest(content) != checksum:
            raise DamagedFileError(
                f"{path} has changed since the run was made. Restore it from a copy."
            )
        return content.decode()

    def _read_file(self, name: str, checksum: str) -> bytes:
        if not re.fullmatch(r"[0-9a-f]{64}", checksum):
            raise ValueError
        path = self.path / "files" / checksum
        content = path.read_bytes()
        # A checkout may have changed a text's line ends, either way.
        plain = content.replace(b"\r\n", b"\n")
        for form in (content, plain, plain.replace(b"\n", b"\r\n")):
            if _digest(form) == checksum:
                return form
        raise DamagedFileError(
            f"{path}, the run's copy of {name}, has changed. Restore it from a copy."
        )

    def _read_data(self, frequency: str | None) -> pd.DataFrame:
        values = read_dataset(self.path / _DATA, "Restore it from a copy.")["values"]
        index = date_index(values["date"].to_numpy().tolist(), frequency)
        return marked(pd.DataFrame(values.to_numpy(), index, values["series"].to_numpy().tolist()))

    def release(self) -> None:
        if not self.finished() and not (self.path / _WHOLE).exists():
            write_atomically(self.path / _STARTED, b"")
            remove(self.path / _MANIFEST)
            self.clear_checkpoints()

    def finished(self) -> set[str]:
        return {path.stem for path in self.path.glob("dates/*.nc")}

    def load(self, date: str) -> xr.Dataset:
        return self._reader.read(self.path / "dates" / f"{date}.nc", _REPAIR)

    def save(self, date: str, result: xr.Dataset) -> None:
        write_dataset(self.path / "dates" / f"{date}.nc", result)
        remove(self.path / "dates" / f"{date}.failed")

    def discard(self, date: str) -> None:
        remove(self.path / "dates" / f"{date}.nc")

    def load_whole(self) -> xr.Dataset | None:
        return read_dataset(self.path / _WHOLE, _REPAIR) if (self.path / _WHOLE).exists() else None

    def save_whole(self, result: xr.Dataset | None) -> None:
        if result is None:
            remove(self.path / _WHOLE)
        else:
            write_dataset(self.path / _WHOLE, result)

    def failures(self) -> dict[str, str]:
        paths = sorted(self.path.glob("dates/*.failed"))
        return {path.stem: path.read_text("utf-8", "replace") for path in paths}

    def save_failure(self, date: str, reason: str) -> None:
        write_atomically(self.path / "dates" / f"{date}.failed", reason.encode())

    def load_checkpoint(self, name: str) -> Arrays | None:
        try:
            return decode_checkpoint((self.path / "checkpoints" / f"{name}.npz").read_bytes())
        except OSError:
            return None  # its task runs again, with the same result

    def save_checkpoint(self, name: str, arrays: Arrays) -> None:
        path = self.path / "checkpoints" / f"{name}.npz"
        write_atomically(path, encode_checkpoint(arrays), durable=False)

    def clear_checkpoints(self) -> None:
        shutil.rmtree(self.path / "checkpoints", ignore_errors=True)
