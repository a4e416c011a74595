"""Where a contest keeps its forecasts. docs/reference/folders.md describes the format."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from dsgekit.data.dates import date_index
from dsgekit.errors import RunError
from dsgekit.runs.files import DamagedFileError, read_dataset, write_atomically, write_dataset
from dsgekit.runs.folder import locked

FORMAT = 2
_MANIFEST, _OUTCOMES = "contest.json", "outcomes.nc"


class Forecasts:
    """In memory."""

    def __init__(self) -> None:
        self._results: dict[tuple[str, str], xr.Dataset] = {}

    @contextmanager
    def writing(self) -> Iterator[None]:
        yield

    def earlier(self) -> dict[str, Any]:
        """The manifest that is there already, if any."""
        return {}

    def describe(self, manifest: dict[str, Any], outcomes: pd.DataFrame) -> None:
        return

    def load(self, entry: str, origin: str) -> xr.Dataset | None:
        return self._results.get((entry, origin))

    def save(self, entry: str, origin: str, result: xr.Dataset) -> None:
        self._results[entry, origin] = result


class ContestFolder(Forecasts):
    def __init__(self, path: str | Path) -> None:
        self.path = Path(path).expanduser().absolute()

    @contextmanager
    def writing(self) -> Iterator[None]:
        with locked(self.path, (self.path / _MANIFEST).is_file(), "contest"):
            yield

    def earlier(self) -> dict[str, Any]:
        path = self.path / _MANIFEST
        if not path.is_file():
            return {}
        try:
            manifest = dict(json.loads(path.read_bytes()))
            later = manifest["format"] > FORMAT
        except OSError as error:
            raise RunError(f"Cannot read {path}: {error.strerror}.") from None
        except (ValueError, KeyError, TypeError):
            raise DamagedFileError(f"{path} is damaged. Restore it from a copy.") from None
        if later:
            raise RunError(f"{self.path} is from a later dsgekit. Upgrade dsgekit.")
        return manifest

    def describe(self, manifest: dict[str, Any], outcomes: pd.DataFrame) -> None:
        if (self.path / _OUTCOMES).exists():
            outcomes = self._joined(self.outcomes(manifest["frequency"]), outcomes)
        # Format 2 adds only numbered observations, so earlier releases can read the others.
        needed = 1 if manifest["frequency"] else FORMAT
        write_atomically(
            self.path / _MANIFEST,
            json.dumps({"format": needed} | manifest, indent=1).encode() + b"\n",
        )
        coords = {"date": list(map(str, outcomes.index)), "variable": list(outcomes.columns)}
        write_dataset(
            self.path / _OUTCOMES,
            xr.Dataset({"values": (("date", "variable"), outcomes.to_numpy())}, coords),
        )

    def _joined(self, old: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
        differs = ((old - new).abs() / old.abs().max() > 1e-9).stack()
        if differs.any():
            date, name = differs.idxmax()
            raise RunError(
                f"{self.path} holds a contest with other outcomes, first of '{name}' at {date}. "
                "It was left untouched. Choose another folder."
            )
        return old.combine_first(new)[list(dict.fromkeys([*old, *new]))]

    def outcomes(self, frequency: str | None) -> pd.DataFrame:
        values = read_dataset(self.path / _OUTCOMES, "Repeat the contest.")["values"]
        index = date_index(values["date"].to_numpy().tolist(), frequency)
        return pd.DataFrame(values.to_numpy(), index, values["variable"].to_numpy().tolist())

    def _file(self, entry: str, origin: str) -> Path:
        # An entry may be called anything, and a folder may not.
        return (
            self.path
            / "forecasts"
            / hashlib.sha256(entry.encode()).hexdigest()[:12]
            / f"{origin}.nc"
        )

    def load(self, entry: str, origin: str) -> xr.Dataset | None:
        path = self._file(entry, origin)
        return read_dataset(path, "Delete it, and repeat the contest.") if path.exists() else None

    def save(self, entry: str, origin: str, result: xr.Dataset) -> None:
        write_dataset(self._file(entry, origin), result)
