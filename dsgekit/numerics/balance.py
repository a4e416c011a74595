"""Scales that keep tests of rank and of pivots from depending on units."""

import numpy as np

from dsgekit.numerics.jit import Floats


def balance(matrix: Floats) -> tuple[Floats, Floats]:
    """Powers of two for rows and columns that bring each one's largest entry near one."""
    rows, columns = np.ones(matrix.shape[0]), np.ones(matrix.shape[1])
    for _ in range(8):
        size = np.abs(matrix) * rows[:, None] * columns
        tops = np.concatenate([size.max(1, initial=0), size.max(0, initial=0)])
        halves = np.round(np.log2(np.where(tops > 0, tops, 1)) / 2)
        if not halves.any():
            break
        rows *= np.exp2(-halves[: len(rows)])
        columns *= np.exp2(-halves[len(rows) :])
    return rows, columns
