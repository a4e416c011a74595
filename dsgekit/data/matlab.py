"""Series in MATLAB's .mat files, and in .m scripts that only list numbers. Neither has dates."""

import io
import re
import warnings
from collections import Counter
from typing import Any

import numpy as np

from dsgekit.data.options import MAX_CELLS
from dsgekit.errors import DataError, DsgekitWarning

_VECTOR = re.compile(r"\s*(\w+)\s*=\s*\[([^\]]*)\]'?\s*;?")


def _arrays(content: bytes, source: str) -> dict[str, Any]:
    import h5py
    import scipy.io

    def refuse_large(shapes: list[tuple[int, ...]]) -> None:
        if sum(np.prod(shape, dtype=float) for shape in shapes) > MAX_CELLS:
            raise DataError(f"{source} has more than the limit of {MAX_CELLS:,} cells.")

    if content.startswith(b"MATLAB 7.3"):
        with h5py.File(io.BytesIO(content)) as file:
            # Text is stored as integers there, and only its class tells it from numbers.
            found = {
                name: item
                for name, item in file.items()
                if isinstance(item, h5py.Dataset) and item.attrs.get("MATLAB_class") != b"char"
            }
            refuse_large([item.shape for item in found.values()])
            return {name: item[()].T for name, item in found.items()}
    listed = scipy.io.whosmat(io.BytesIO(content))
    refuse_large([shape for _, shape, _ in listed])
    names = [name for name, _, kind in listed if kind not in ("struct", "cell", "char", "object")]
    loaded = scipy.io.loadmat(io.BytesIO(content), variable_names=names)
    return {name: loaded[name] for name in names}


def mat_arrays(content: bytes, source: str) -> dict[str, Any]:
    try:
        arrays = _arrays(content, source)
    except DataError:
        raise
    except Exception as error:  # the readers report damage through many kinds of exception
        raise DataError(f"Cannot read {source} as a MATLAB file: {error}") from None
    return {
        name: array
        for name, array in arrays.items()
        if isinstance(array, np.ndarray) and array.dtype.kind in "fiub" and array.size > 1
    }


def script_arrays(text: str, source: str) -> dict[str, Any]:
    text, arrays, offset = re.sub(r"%.*|\.\.\..*", "", text).rstrip(), {}, 0
    while offset < len(text):
        try:
            match = _VECTOR.match(text, offset)
            rows = [
                row.replace(",", " ").split()
                for row in re.split(r"[;\n]", match[2] if match else "?")
            ]
            values = np.array([row for row in rows if row], dtype=float)
        except ValueError:
            line = text.count("\n", 0, len(text) - len(text[offset:].lstrip())) + 1
            raise DataError(
                f"{source}, line {line}: MATLAB is not run, so only NAME = [numbers]; can be read. "
                "Run the script in MATLAB or Octave, and save its series as .mat or .csv."
            ) from None
        assert match
        arrays[match[1]], offset = values, match.end()
    return arrays


def as_series(arrays: dict[str, Any], source: str) -> Any:
    """The vectors of the usual length by name, or else the file's one matrix."""
    vectors = {
        name: array.ravel() for name, array in arrays.items() if array.size == max(array.shape)
    }
    if not vectors and len(arrays) == 1:
        return next(iter(arrays.values()))
    if not vectors:
        raise DataError(f"{source} holds neither vectors of numbers nor a single matrix.")
    counts = Counter(map(len, vectors.values()))
    length = max(counts, key=lambda size: (counts[size], size))
    series = {name: vector for name, vector in vectors.items() if len(vector) == length}
    if others := [name for name in arrays if name not in series]:
        message = f"{source}: left out {', '.join(others)}, not being vectors of length {length}."
        warnings.warn(message, DsgekitWarning, stacklevel=2)
    return series
