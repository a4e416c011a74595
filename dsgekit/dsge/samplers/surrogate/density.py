"""One date's surrogate, compiled to take the place of the log posterior in NUTS and the jumps."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsgekit.dsge.engine.log_density import log_density
from dsgekit.numerics.dense import padded
from dsgekit.numerics.jit import Floats, entry_point, inlined
from dsgekit.numerics.packing import IntVector, Matrix, Vector, fields, pack, packed
from dsgekit.numerics.units import on_demand
from dsgekit.numerics.vectors import as_padded, vector_product

# A residual's penalty is half its square up to about this size, and then grows linearly. Tails
# that are too heavy only waste proposals, where chains would stick in ones that are too light.
HUBER_WIDTH = 3.0


@dataclass(frozen=True)
class Surrogate:
    """With h = sqrt(1 + z^2) for z = [1, x] @ hidden, the outputs are [1, x, h] @ output.

    The log density is the first output, plus the log of the logistic function of the second, which
    is the chance that the model has a solution, less a Huber penalty on each of the others.
    """

    hidden: Floats
    output: Floats


class _Work(NamedTuple):
    hidden: Matrix
    hidden_t: Matrix
    output: Matrix
    output_t: Matrix
    features: Vector  # [1, x, h]
    rows: Matrix  # z and its derivatives; the outputs and theirs; those by the features; by [1, x]


@on_demand
def _log_density(work: _Work, point: Vector, gradient: Vector) -> float:
    hidden, hidden_t, output, output_t, features, rows = fields(work)
    inputs = len(hidden)
    for i in range(len(point)):
        features[1 + i] = point[i]
    vector_product(rows, 0, features, hidden)
    for k in range(len(hidden_t)):
        features[inputs + k] = math.sqrt(1.0 + rows[0, k] * rows[0, k])
    vector_product(rows, 1, features, output)
    solvable = rows[1, 1]
    total = rows[1, 0] + min(solvable, 0.0) - math.log1p(math.exp(-abs(solvable)))
    rows[1, 0], rows[1, 1] = 1.0, 1.0 / (1.0 + math.exp(solvable))
    for k in range(2, len(output_t)):
        root = math.sqrt(HUBER_WIDTH**2 + rows[1, k] * rows[1, k])
        total -= HUBER_WIDTH * (root - HUBER_WIDTH)
        rows[1, k] *= -HUBER_WIDTH / root
    if len(gradient):
        vector_product(rows, 2, rows[1], output_t)
        for k in range(len(hidden_t)):
            rows[0, k] *= rows[2, inputs + k] / features[inputs + k]
        vector_product(rows, 3, rows[0], hidden_t)
        for i in range(len(gradient)):
            gradient[i] = rows[2, 1 + i] + rows[3, 1 + i]
    return total if math.isfinite(total) else -math.inf


@entry_point
def surrogate_density(handle: IntVector, point: Vector, gradient: Vector) -> float:
    """`gradient` is filled unless it is empty."""
    return _log_density(packed(handle, _Work), point, gradient)


@inlined
def either_density(handle: IntVector, weights: Vector, point: Vector, gradient: Vector) -> float:
    """An evaluator's in unconstrained coordinates; or, with no weights, a surrogate's."""
    if len(weights):
        return log_density(handle, weights, point, gradient, True)
    return _log_density(packed(handle, _Work), point, gradient)


class SurrogateDensity:
    """It owns the memory behind `handle`."""

    def __init__(self, surrogate: Surrogate) -> None:
        hidden, output = surrogate.hidden, surrogate.output
        self._work = _Work(
            as_padded(hidden),
            as_padded(hidden.T),
            as_padded(output),
            as_padded(output.T),
            np.ones(len(output)),
            padded(4, max(output.shape)),
        )
        self.handle = pack(self._work)
