"""What a surrogate is trained on."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dsgekit.numerics.jit import Floats


@dataclass(frozen=True)
class Examples:
    """Evaluations of one date's log posterior. A value may be -inf, and then has no gradient.

    A run keeps thousands for each anchor, so its points and gradients are in single precision.
    """

    points: Floats
    values: Floats
    gradients: Floats

    @classmethod
    @np.errstate(over="ignore", invalid="ignore")
    def of(cls, points: Floats, values: Floats, gradients: Floats) -> "Examples":
        return cls(points.astype(np.float32), values.copy(), gradients.astype(np.float32))

    @classmethod
    def none(cls, size: int) -> "Examples":
        return cls.of(np.zeros((0, size)), np.zeros(0), np.zeros((0, size)))

    @classmethod
    def joined(cls, parts: Iterable["Examples"]) -> "Examples":
        columns = zip(*((part.points, part.values, part.gradients) for part in parts), strict=True)
        return cls(*map(np.concatenate, columns))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> "Examples":
        """A copy, which does not keep the other rows alive."""
        return Examples.of(self.points[rows], self.values[rows], self.gradients[rows])
