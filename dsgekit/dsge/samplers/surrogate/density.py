"""One date's surrogate, compiled to take the place of the log posterior in NUTS and the jumps."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from dsgekit.dsge.engine.log_density import log_density
from dsgekit.numerics.dense import padded
from dsgekit.numerics.jit import Floats, entry_point, inlined
from dsgekit.numerics.packing import IntVector, Matrix, Vector, fields, pack, packed
from dsgekit.numerics.simd import (
    LANES,
    add_products,
    fused,
    load,
    quotients,
    splat,
    square_roots,
    store,
    times,
    total,
)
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
    features: Matrix  # one row: [1, x, h]
    rows: Matrix  # z and its derivatives; the outputs and theirs; those by the features; by [1, x]


@on_demand
def _log_density(work: _Work, point: Vector, gradient: Vector) -> float:
    hidden, hidden_t, output, output_t, features, rows = fields(work)
    inputs, zero = len(hidden), splat(0.0)
    for i in range(len(point)):
        features[0, 1 + i] = point[i]
    vector_product(rows, 0, features[0], hidden)
    for k in range(0, hidden.shape[1], LANES):
        sums = load(rows, 0, k)
        store(features, 0, inputs + k, square_roots(add_products(sums, sums, splat(1.0))))
    vector_product(rows, 1, features[0], output)
    solvable = rows[1, 1]
    value = rows[1, 0] + min(solvable, 0.0) - math.log1p(math.exp(-abs(solvable)))
    # Zeros have no penalty, so the residuals can be taken in whole vectors.
    rows[1, 0], rows[1, 1], penalties = 0.0, 0.0, zero
    for k in range(0, output.shape[1], LANES):
        residuals = load(rows, 1, k)
        roots = square_roots(add_products(residuals, residuals, splat(HUBER_WIDTH**2)))
        penalties = fused(HUBER_WIDTH, fused(1.0, roots, splat(-HUBER_WIDTH)), penalties)
        store(rows, 1, k, quotients(times(-HUBER_WIDTH, residuals), roots))
    value -= total(penalties)
    if len(gradient):
        rows[1, 0], rows[1, 1] = 1.0, 1.0 / (1.0 + math.exp(solvable))
        vector_product(rows, 2, rows[1], output_t)
        for k in range(0, hidden.shape[1], LANES):
            slopes = quotients(load(rows, 0, k), load(features, 0, inputs + k))
            store(rows, 0, k, add_products(slopes, load(rows, 2, inputs + k), zero))
        vector_product(rows, 3, rows[0], hidden_t)
        for i in range(len(gradient)):
            gradient[i] = rows[2, 1 + i] + rows[3, 1 + i]
    return value if math.isfinite(value) else -math.inf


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
            np.ones((1, len(output) + LANES)),
            padded(4, max(output.shape) + LANES),
        )
        self.handle = pack(self._work)
