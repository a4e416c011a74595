"""Files that are either whole or absent, and datasets that know when they are damaged."""

import hashlib
import io
import os
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from dsgekit.errors import RunError

UNFINISHED = ".partial"


class DamagedFileError(RunError):
    """A file of a run folder does not hold what was written to it."""


def write_atomically(path: Path, content: bytes) -> None:
    temporary = path.with_name(f".{path.name}{UNFINISHED}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with temporary.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(path)
    except OSError as error:
        with suppress(OSError):
            temporary.unlink()
        raise RunError(
            f"Cannot write {path}: {error.strerror}. What was written before is safe; once this "
            "is put right, the same command carries on."
        ) from None


def _checksum(dataset: xr.Dataset) -> str:
    digest = hashlib.sha256(dataset.attrs.get("details", "").encode())
    for name in sorted(map(str, dataset.variables)):
        values = dataset[name].to_numpy()
        if values.dtype.kind in "OUT":
            content = "\n".join(values.tolist()).encode()
        else:
            content = np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes()
        digest.update(name.encode() + content)
    return digest.hexdigest()


@contextmanager
def _interrupt_afterwards() -> Iterator[None]:
    """h5py runs many finalisers, and Python drops a Ctrl-C that arrives within one."""
    handler = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(handler):
        yield
        return
    arrived = []
    signal.signal(signal.SIGINT, lambda *details: arrived.append(details))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if arrived:
            handler(*arrived[0])


@_interrupt_afterwards()
def _encode(dataset: xr.Dataset) -> bytes:
    # Not xarray's writer, which fails on a buffer while a Dask client is open.
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.dimensions = dict(dataset.sizes)
        file.attrs.update(dataset.attrs, checksum=_checksum(dataset))
        for name, variable in dataset.variables.items():
            values = variable.to_numpy()
            if values.dtype.kind in "OUT":
                values = np.array(values.tolist(), dtype=h5py.string_dtype())
            file.create_variable(name, variable.dims, values.dtype, data=values)
    return buffer.getvalue()


@_interrupt_afterwards()
def _decode(content: bytes) -> xr.Dataset:
    with h5netcdf.File(io.BytesIO(content), "r", decode_vlen_strings=True) as file:
        variables = {name: (v.dimensions, v[...]) for name, v in file.variables.items()}
        return xr.Dataset(variables, attrs=dict(file.attrs))


def write_dataset(path: Path, dataset: xr.Dataset) -> None:
    # Through memory, because HDF5 does not recover from a full disk.
    write_atomically(path, _encode(dataset))


def read_dataset(path: Path, advice: str) -> xr.Dataset:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise RunError(f"Cannot read {path}: {error.strerror}. {advice}") from None
    try:
        dataset = _decode(content)
        intact = dataset.attrs.pop("checksum") == _checksum(dataset)
    except Exception:  # HDF5 reports damage through many kinds of exception
        intact = False
    if not intact:
        raise DamagedFileError(f"{path} is damaged. {advice}")
    return dataset
