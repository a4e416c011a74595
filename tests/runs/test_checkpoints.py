import io

import numpy as np
from numpy.testing import assert_array_equal

from dsgekit.runs.checkpoints import decode_checkpoint, encode_checkpoint

ARRAYS = {
    "flag": np.array(True),
    "nothing": np.zeros((0, 3)),
    "text": np.array("1990Q1 é"),
    "no text": np.array(""),
    "turned": np.arange(6.0).reshape(2, 3).T,
    "counts": np.arange(3, dtype=np.int32),
    "last": np.zeros(0),
}


def test_arrays_come_back_with_their_types_and_shapes_from_either_layout():
    np.savez(earlier := io.BytesIO(), **ARRAYS)
    for stored in encode_checkpoint(ARRAYS), earlier.getvalue():
        arrays = decode_checkpoint(stored)
        assert list(arrays) == list(ARRAYS)
        for name, array in ARRAYS.items():
            assert_array_equal(arrays[name], array, strict=True)
