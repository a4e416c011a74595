"""One transition of the No-U-Turn sampler (Hoffman and Gelman, 2014).

The next point is drawn by multinomial sampling, biased to the newest subtree (Betancourt, 2017).
It departs from the papers in three ways. The tree is built by a loop over one array, not by
recursion. The random numbers are drawn beforehand, in Python. And a step that would cross the
determinacy boundary is reflected there, where Stan would end the trajectory as divergent.
"""

import math
from typing import NamedTuple

import numpy as np

from dsgekit.dsge.samplers.responsibility import Components, add_log_responsibility
from dsgekit.dsge.samplers.surrogate.density import either_density
from dsgekit.numerics.dense import padded
from dsgekit.numerics.jit import Floats, Ints, compiled
from dsgekit.numerics.packing import IntVector, Matrices, Matrix, Vector
from dsgekit.numerics.simd import LANES, add_products, fused, load, splat, total
from dsgekit.numerics.units import unit
from dsgekit.numerics.vectors import vector_product

MAX_DEPTH = 8  # doublings of a trajectory
_DIVERGENT_ENERGY = 500.0  # an error in the Hamiltonian that ends it
# For each doubling, its direction and whether it gives the next point; then one for each step.
UNIFORMS = 2**MAX_DEPTH + 2 * MAX_DEPTH


class Trajectory(NamedTuple):
    """Every point visited, in order of time, with the start in the middle row.

    Offsets from the start, momenta and forces are in the coordinates where the mass matrix is I.
    """

    offset: Matrix
    momentum: Matrix
    force: Matrix
    values: Vector  # of the log density
    scratch: Matrix  # one row
    # Each evaluation of the log density in turn, the start's first. A step takes up to three.
    evaluated_points: Matrix
    evaluated_values: Vector
    evaluated_gradients: Matrix
    evaluations: IntVector  # their number


def empty_trajectory(size: int) -> Trajectory:
    rows, most = 2 ** (MAX_DEPTH + 1), 3 * 2**MAX_DEPTH
    return Trajectory(
        padded(rows, size),
        padded(rows, size),
        padded(rows, size),
        np.zeros(rows),
        padded(1, size),
        np.zeros((most, size)),
        np.zeros(most),
        np.zeros((most, size)),
        np.zeros(1, np.int64),
    )


@compiled
def _is_u_turn(path: Trajectory, first: int, last: int) -> bool:
    at_first = at_last = splat(0.0)
    for i in range(0, path.offset.shape[1], LANES):
        span = fused(-1.0, load(path.offset, first, i), load(path.offset, last, i))
        at_first = add_products(span, load(path.momentum, first, i), at_first)
        at_last = add_products(span, load(path.momentum, last, i), at_last)
    return bool(total(at_first) < 0.0 or total(at_last) < 0.0)


@compiled
def _tree_has_u_turn(path: Trajectory, first: int, length: int) -> bool:
    """Also across the seam of its halves, where the test of the ends alone can miss a turn."""
    middle, last = first + length // 2, first + length - 1
    return (
        _is_u_turn(path, first, last)
        or _is_u_turn(path, first, middle)
        or _is_u_turn(path, middle - 1, last)
    )


@compiled
def _to_point(out: Floats, origin: Floats, factor: Floats, path: Trajectory, here: int) -> None:
    vector_product(path.scratch, 0, path.offset[here], factor[1])
    for i in range(len(out)):
        out[i] = origin[i] + path.scratch[0, i]


@compiled
def _potential_energy(
    handle: Ints, weights: Floats, origin: Floats, factor: Floats, path: Trajectory, here: int
) -> float:
    """Minus the log density. The log density's gradient is left in the path."""
    count = path.evaluations[0]
    point, path.evaluations[0] = path.evaluated_points[count], count + 1
    _to_point(point, origin, factor, path, here)
    value = either_density(handle, weights, point, path.evaluated_gradients[count])
    path.values[here] = path.evaluated_values[count] = value
    return -value


@compiled
def _nearest_boundary(normals: Floats, depths: Floats, offset: Floats) -> int:
    nearest, least = 0, math.inf
    for k in range(len(depths)):
        depth = depths[k]
        for i in range(normals.shape[1]):
            depth += normals[k, i] * offset[i]
        if depth < least:
            nearest, least = k, depth
    return nearest


@compiled
def _reflect(
    handle: Ints,
    weights: Floats,
    origin: Floats,
    factor: Floats,
    normals: Floats,
    depths: Floats,
    path: Trajectory,
    here: int,
    source: int,
    move: float,
) -> float:
    """In place of a step to a rejected point: move along the boundary, reversing the speed across.

    That costs no energy. The step back is reflected likewise just when the part across would by
    itself be rejected at the same boundary. This is checked, so the move is exact however rough the
    planes. Unlike that of Afshar and Domke (2015), it need not find where the boundary is met.
    """
    offset, momentum = path.offset[here, : len(origin)], path.momentum[here]
    boundary, across = _nearest_boundary(normals, depths, offset), 0.0
    for i in range(len(offset)):
        across += normals[boundary, i] * momentum[i]
    for i in range(len(offset)):
        offset[i] = path.offset[source, i] + move * across * normals[boundary, i]
    if move * across >= 0.0 or _nearest_boundary(normals, depths, offset) != boundary:
        return math.inf
    if _potential_energy(handle, weights, origin, factor, path, here) < math.inf:
        return math.inf
    for i in range(len(offset)):
        offset[i] = path.offset[source, i] + move * (momentum[i] - across * normals[boundary, i])
        momentum[i] -= 2.0 * across * normals[boundary, i]
    return _potential_energy(handle, weights, origin, factor, path, here)


@unit
def nuts_transition(
    handle: IntVector,
    weights: Vector,
    point: Vector,
    factor: Matrices,
    normals: Matrix,
    depths: Vector,
    step_size: float,
    momentum: Vector,
    uniforms: Vector,
    path: Trajectory,
    components: Components,
    component: int,
) -> tuple[float, float, bool]:
    """Move `point` in place. Returns its log density, the mean acceptance probability, and whether
    the trajectory diverged.

    `factor` holds F and F', padded, where F F' is the inverse of the mass matrix. In the
    coordinates where that is I, the boundaries near the posterior have these unit normals, and the
    point lies at these depths.
    The target is the posterior times the responsibility of this component of the mixture.
    """
    size = len(point)
    first = last = chosen = 2**MAX_DEPTH
    # The start is treated as a step of length zero, so that the density is called in one place.
    here, source, move = first, first, 0.0
    for i in range(size):
        path.offset[here, i], path.momentum[here, i], path.force[here, i] = 0.0, momentum[i], 0.0
    start_energy = tree_weight = subtree_weight = accepted = 0.0
    steps = depth = subtree_steps = direction = candidate = 0
    diverged, path.evaluations[0] = False, 0
    while True:
        # One leapfrog step, from row `source` to row `here`.
        for i in range(size):
            path.momentum[here, i] = path.momentum[source, i] + 0.5 * move * path.force[source, i]
            path.offset[here, i] = path.offset[source, i] + move * path.momentum[here, i]
        energy = _potential_energy(handle, weights, point, factor, path, here)
        if energy == math.inf and len(depths):
            energy = _reflect(
                handle, weights, point, factor, normals, depths, path, here, source, move
            )
        # The row after the latest evaluation's is free.
        latest = path.evaluations[0] - 1
        gradient = path.evaluated_gradients[latest + 1]
        for i in range(size):
            gradient[i] = path.evaluated_gradients[latest, i]
        if energy < math.inf:
            reached = path.evaluated_points[latest]
            energy -= add_log_responsibility(components, component, reached, gradient)
        vector_product(path.force, here, gradient, factor[0])
        for i in range(size):
            path.momentum[here, i] += 0.5 * move * path.force[here, i]
            energy += 0.5 * path.momentum[here, i] ** 2

        if direction == 0:
            start_energy, tree_weight = energy, 1.0
        else:
            steps, subtree_steps = steps + 1, subtree_steps + 1
            if not abs(energy - start_energy) < _DIVERGENT_ENERGY:
                diverged = True
                break
            weight = math.exp(start_energy - energy)
            accepted += min(weight, 1.0)
            subtree_weight += weight
            if uniforms[2 * MAX_DEPTH + steps] * subtree_weight <= weight:
                candidate = here
            # Every subtree that this step completes is tested for a U-turn.
            length, turned = 2, False
            while subtree_steps % length == 0 and not turned:
                turned = _tree_has_u_turn(
                    path, here - length + 1 if direction > 0 else here, length
                )
                length *= 2
            if turned:
                break
            if subtree_steps < 2**depth:
                here, source = here + direction, here
                continue
            # The new subtree is whole, and joins the tree.
            if uniforms[2 * depth + 1] * tree_weight < subtree_weight:
                chosen = candidate
            tree_weight += subtree_weight
            first, last, depth = min(first, here), max(last, here), depth + 1
            if depth == MAX_DEPTH or _tree_has_u_turn(path, first, 2**depth):
                break
        direction = 1 if uniforms[2 * depth] < 0.5 else -1
        source = last if direction > 0 else first
        here, move, subtree_steps, subtree_weight = (
            source + direction,
            direction * step_size,
            0,
            0.0,
        )
    _to_point(point, point, factor, path, chosen)
    return path.values[chosen], accepted / steps, diverged
