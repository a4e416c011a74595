"""What a surrogate is trained on."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsgekit.numerics.jit import Floats


@dataclass(frozen=True)
class Examples:
    """Evaluations of one date's log posterior. A value may be -inf, and then has no gradient."""

    points: Floats
    values: Floats
    gradients: Floats

    @classmethod
    def none(cls, size: int) -> "Examples":
        return cls(np.zeros((0, size)), np.zeros(0), np.zeros((0, size)))

    @classmethod
    def joined(cls, parts: Iterable["Examples"]) -> "Examples":
        columns = zip(*((part.points, part.values, part.gradients) for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> "Examples":
        return Examples(self.points[rows], self.values[rows], self.gradients[rows])
