"""Metropolis jumps between the components of a mixture.

A jump changes a draw's component, and keeps most of its standardised position. Unlike those of
Tjelmeland and Hegstad (2001) it runs no optimiser, since the modes are found beforehand.
"""

import math

import numpy as np

from dsgekit.dsge.engine.evaluator import Evaluator
from dsgekit.dsge.samplers import tuning
from dsgekit.dsge.samplers.mixture import Mixture
from dsgekit.dsge.samplers.responsibility import Components, propose_jump
from dsgekit.dsge.samplers.surrogate.density import either_density
from dsgekit.numerics.jit import Floats, long_running
from dsgekit.numerics.packing import IntVector, Matrix, Vector, pack, packed
from dsgekit.numerics.units import unit

# For its source, its target and its acceptance.
JUMP_UNIFORMS = 3


def jump_memories(mixture: Mixture) -> Floats:
    """For each jump of a sweep, how much of the standardised position it keeps."""
    outside = min((1 - mixture.weights.max()) / tuning.WEIGHT_FOR_MAX_JUMPS, 1)
    count = math.ceil(tuning.MAX_JUMPS * math.sqrt(outside)) if len(mixture) > 1 else 0
    return np.where(np.arange(count) == 0, 1.0, tuning.JUMP_MEMORY)


@unit
def jump_steps(
    handle: IntVector,
    weights: Vector,
    components: Components,
    point: Vector,
    value: float,
    memories: Vector,
    noise: Matrix,
    uniforms: Vector,
) -> tuple[float, int]:
    """Move `point`, whose log density is `value`, in place. Returns the new log density, and the
    number of jumps accepted."""
    accepted = 0
    for step in range(len(memories)):
        proposal, own = noise[step], uniforms[JUMP_UNIFORMS * step :]
        log_ratio = propose_jump(components, point, memories[step], own, proposal)
        proposed = either_density(handle, weights, proposal, point[:0])
        if math.log(own[2]) < proposed - value + log_ratio:
            value, accepted = proposed, accepted + 1
            for i in range(len(point)):
                point[i] = proposal[i]
    return value, accepted


@long_running
def count_jumps(
    handle: IntVector,
    weights: Vector,
    table: IntVector,
    point: Vector,
    value: float,
    memories: Vector,
    noise: Matrix,
    uniforms: Vector,
) -> int:
    components = packed(table, Components)
    return jump_steps(handle, weights, components, point, value, memories, noise, uniforms)[1]


class Jumps:
    """One chain's jumps, where they are made apart from NUTS."""

    def __init__(self, mixture: Mixture) -> None:
        self._components, self._memories = mixture.components(), jump_memories(mixture)
        self._table = pack(self._components)

    def run(
        self,
        evaluator: Evaluator,
        weights: Floats,
        point: Floats,
        value: float,
        rng: np.random.Generator,
    ) -> tuple[Floats, int]:
        """From a point with this log density. Returns the last point, and the jumps accepted."""
        point, count = point.copy(), len(self._memories)
        noise, uniforms = rng.normal(size=(count, len(point))), rng.random(JUMP_UNIFORMS * count)
        accepted = count_jumps(
            evaluator.handle, weights, self._table, point, value, self._memories, noise, uniforms
        )
        evaluator.check_interrupted()
        return point, accepted
