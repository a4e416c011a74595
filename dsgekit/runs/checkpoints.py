"""A checkpoint's bytes. Its many small arrays go into one, since an archive's entries are slow."""

import io
import json
import math
import zipfile

import numpy as np

from dsgekit.runs.store import Arrays


def encode_checkpoint(arrays: Arrays) -> bytes:
    index = {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
    parts = json.dumps(index).encode(), b"".join(array.tobytes() for array in arrays.values())
    index_bytes, content = (np.frombuffer(part, np.uint8) for part in parts)
    np.savez(buffer := io.BytesIO(), index_of_arrays=index_bytes, content=content)
    return buffer.getvalue()


def decode_checkpoint(stored: bytes) -> Arrays | None:
    """None if the archive's own checksums tell of damage."""
    try:
        entries = dict(np.load(io.BytesIO(stored), allow_pickle=False))
    except (OSError, ValueError, EOFError, NotImplementedError, zipfile.BadZipFile):
        return None
    if "index_of_arrays" not in entries:  # an earlier release's, with an entry for each array
        return entries
    arrays, start = {}, 0
    for name, (kind, shape) in json.loads(entries["index_of_arrays"].tobytes()).items():
        flat = np.frombuffer(entries["content"], kind, math.prod(shape), start)
        arrays[name], start = flat.reshape(shape).copy(), start + flat.nbytes
    return arrays
