"""A mixture's compiled parts: each component's share of the density at a point, and a jump."""

import math
from typing import NamedTuple

from dsgekit.numerics.dense import dot_rows
from dsgekit.numerics.jit import Floats, compiled
from dsgekit.numerics.packing import Matrices, Matrix, Vector, fields
from dsgekit.numerics.simd import LANES, fused, load, store
from dsgekit.numerics.units import unit
from dsgekit.numerics.vectors import vector_product

DEGREES_OF_FREEDOM = 12
# A component that pulls less than this is left out of the force, which need not be exact.
_NEGLIGIBLE_PULL = 1e-3


class Components(NamedTuple):
    """Student-t densities, by component. Matrices are padded, and the last five overwritten."""

    centres: Matrix
    # A standardised position is whitener @ (point - centre), and a factor is a whitener's inverse.
    whiteners: Matrices
    whiteners_t: Matrices
    factors_t: Matrices
    log_volumes: Vector  # the factors' log determinants
    log_peaks: Vector
    log_targets: Matrix  # by (source, target), the chance that a jump tries it
    # Two slots, each for one point: a rejected jump comes back to the point before it.
    points: Matrix
    positions: Matrices
    slopes: Matrix  # minus the gradient of a log density, over the standardised position
    log_responsibilities: Matrix
    scratch: Matrix  # one row


@unit
def _slot_for(components: Components, point: Vector, spare: int) -> int:
    """The slot that holds this point's responsibilities. If neither does, `spare` is filled."""
    centres, _, whiteners_t, _, _, log_peaks, _, points, _, _, _, scratch = fields(components)
    size, highest = len(point), -math.inf
    for slot in range(2):
        same = 0
        while same < size and points[slot, same] == point[same]:
            same += 1
        if same == size:
            return slot
    positions, slopes = components.positions[spare], components.slopes[spare]
    logs = components.log_responsibilities[spare]
    for i in range(size):
        points[spare, i] = point[i]
    for k in range(len(logs)):
        for i in range(0, centres.shape[1], LANES):
            store(scratch, 0, i, fused(-1.0, load(centres, k, i), load(points, spare, i)))
        vector_product(positions, k, scratch[0], whiteners_t[k])
        squares, power = dot_rows(positions, k, positions, k), DEGREES_OF_FREEDOM + size
        slopes[k] = power / (DEGREES_OF_FREEDOM + squares)
        logs[k] = log_peaks[k] - 0.5 * power * math.log1p(squares / DEGREES_OF_FREEDOM)
        highest = max(highest, logs[k])
    total = 0.0
    for k in range(len(logs)):
        total += math.exp(logs[k] - highest)
    log_total = highest + math.log(total)
    for k in range(len(logs)):
        logs[k] -= log_total
    return spare


@compiled
def add_log_responsibility(
    components: Components, own: int, point: Floats, gradient: Floats
) -> float:
    """Returns that of component `own`, and adds its slopes to the gradient."""
    if len(components.centres) == 1:
        return 0.0
    slot = _slot_for(components, point, 0)
    logs, positions = components.log_responsibilities[slot], components.positions[slot]
    for k in range(len(logs)):
        pull = (math.exp(logs[k]) - (k == own)) * components.slopes[slot, k]
        if abs(pull) > _NEGLIGIBLE_PULL:
            vector_product(components.scratch, 0, positions[k], components.whiteners[k])
            for i in range(len(gradient)):
                gradient[i] += pull * components.scratch[0, i]
    return logs[own]


@compiled
def _choose(log_chances: Floats, uniform: float) -> int:
    chosen = 0
    for k in range(len(log_chances)):
        if log_chances[k] > -math.inf:
            chosen, uniform = k, uniform - math.exp(log_chances[k])
            if uniform < 0.0:
                break
    return chosen


@compiled
def draw_component(components: Components, point: Floats, uniform: float) -> int:
    """With the probabilities of their responsibilities."""
    return _choose(components.log_responsibilities[_slot_for(components, point, 0)], uniform)


@compiled
def propose_jump(
    components: Components, point: Floats, memory: float, uniforms: Floats, noise: Floats
) -> float:
    """Overwrite the normal `noise` with a point in another component.

    Its standardised position has the correlation `memory` with the old one. Returns the log
    acceptance ratio, apart from the densities.
    """
    centres, _, _, factors_t, volumes, _, targets, _, positions, _, logs, scratch = fields(
        components
    )
    slot = _slot_for(components, point, 0)
    source = _choose(logs[slot], uniforms[0])
    target = _choose(targets[source], uniforms[1])
    forward = logs[slot, source] + targets[source, target] + volumes[source]
    for i in range(len(point)):
        position = positions[slot, source, i]
        noise[i] = memory * position + math.sqrt(1.0 - memory * memory) * noise[i]
        forward += 0.5 * (position * position - noise[i] * noise[i])
    vector_product(scratch, 0, noise, factors_t[target])
    for i in range(len(point)):
        noise[i] = centres[target, i] + scratch[0, i]
    slot = _slot_for(components, noise, 1 - slot)
    return logs[slot, target] + targets[target, source] + volumes[target] - forward
