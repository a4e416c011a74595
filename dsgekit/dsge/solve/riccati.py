"""The correction X = rule - guess, from doubling.py's E, F, G and H: X = H + F (I - X G)^-1 X E.

For the endogenous states, composing the map with itself doubles the horizon, and H converges to X.
The exogenous states have no part in G, so the equation for their columns is then linear.
"""

from typing import NamedTuple

import numpy as np

from dsgekit.numerics.dense import add_product, copy, copy_columns, fill, multiply, norm, padded
from dsgekit.numerics.jit import Floats, compiled, inlined
from dsgekit.numerics.lu import invert
from dsgekit.numerics.packing import IntVector, Matrices, Matrix
from dsgekit.numerics.simd import entry
from dsgekit.numerics.units import unit

_DOUBLINGS = 32
# Each doubling squares what remains, so a step that starts with no more than this is the last.
_LAST = 1e-8


class RiccatiWork(NamedTuple):
    """Scratch. Sizes: d endogenous states, x exogenous ones, f forward terms."""

    backward: Matrices  # (2, d, d)
    forward: Matrices  # (5, f, f)
    lead: Matrices  # (2, d, f)
    gap: Matrices  # (3, f, d)
    law: Matrices  # (2, x, x)
    pushed: Matrix  # (d, x)
    driven: Matrices  # (2, f, x)
    identity: Matrix  # (f, f), constant
    pivots: IntVector


def riccati_work(endogenous: int, exogenous: int, forward: int) -> RiccatiWork:
    d, x, f = endogenous, exogenous, forward
    identity = padded(f, f)
    np.fill_diagonal(identity, 1.0)
    return RiccatiWork(
        padded(2, d, d),
        padded(5, f, f),
        padded(2, d, f),
        padded(3, f, d),
        padded(2, x, x),
        padded(d, x),
        padded(2, f, x),
        identity,
        np.zeros(f, np.int64),
    )


@compiled
def _take(out: Floats, source: Floats, start: int, count: int) -> None:
    fill(out, 0.0)
    copy_columns(out, 0, source, start, count)


@compiled
def _add_from(out: Floats, to: int, scale: float, source: Floats, start: int, count: int) -> None:
    for i in range(len(out)):
        for j in range(count):
            out[i, np.uint64(to + j)] += scale * entry(source, i, start + j)


@inlined
def _add_triple_product(out: Floats, a: Floats, b: Floats, c: Floats, bc: Floats) -> None:
    """out += a @ b @ c, and bc = b @ c"""
    multiply(bc, b, c)
    add_product(out, out, 1.0, a, bc)


@compiled
def _invert_loop(inverse: Floats, work: RiccatiWork) -> bool:
    """inverse = (I - H G)^-1"""
    add_product(inverse, work.identity, -1.0, work.gap[0], work.lead[0])
    return invert(inverse, work.pivots)


@compiled
def _double(work: RiccatiWork) -> bool:
    """E, F, G and H start in the first slot of their arrays. H is left at its limit."""
    backward, backward_next = work.backward[0], work.backward[1]
    forward, forward_next = work.forward[0], work.forward[1]
    inverse, onward = work.forward[2], work.forward[3]
    lead, carried = work.lead[0], work.lead[1]
    gap, reached, moved = work.gap[0], work.gap[1], work.gap[2]
    for _ in range(_DOUBLINGS):
        remainder = norm(backward) * norm(forward)
        if not (remainder < np.inf and _invert_loop(inverse, work)):
            break
        multiply(moved, gap, backward)
        _add_triple_product(gap, forward, inverse, moved, reached)
        if remainder < _LAST:
            return True
        multiply(carried, backward, lead)
        _add_triple_product(lead, carried, inverse, forward, onward)
        multiply(backward_next, backward, backward)
        add_product(backward_next, backward_next, 1.0, carried, reached)
        multiply(forward_next, forward, onward)
        backward, backward_next = backward_next, backward
        forward, forward_next = forward_next, forward
    return False


@compiled
def _sum_over_horizons(work: RiccatiWork) -> bool:
    """driven[0] = sum over j of forward[0]^j @ driven[0] @ law[0]^j"""
    forward, forward_next = work.forward[0], work.forward[1]
    law, law_next = work.law[0], work.law[1]
    total, moved = work.driven[0], work.driven[1]
    for _ in range(_DOUBLINGS):
        remainder = norm(forward) * norm(law)
        if not remainder < np.inf:
            break
        _add_triple_product(total, forward, total, law, moved)
        if remainder < _LAST:
            return True
        multiply(forward_next, forward, forward)
        multiply(law_next, law, law)
        forward, forward_next, law, law_next = forward_next, forward, law_next, law
    return False


@unit
def correct_rule(rule: Matrix, reduced: Matrix, first_lead: int, work: RiccatiWork) -> bool:
    """Add X. `reduced` has the rows [E, ..., G] and then [H + rule, ..., F].

    False if the doubling fails. Where only the exogenous columns have no limit, they are left.
    """
    d, x, f = work.backward.shape[1], work.law.shape[1], len(rule)
    implied, gap, driven = reduced[d + x :], work.gap[0], work.driven[0]
    _take(work.backward[0], reduced, 0, d)
    _take(work.lead[0], reduced, first_lead, f)
    _take(work.forward[0], implied, first_lead, f)
    _take(gap, implied, 0, d)
    _add_from(gap, 0, -1.0, rule, 0, d)
    copy(work.forward[4], work.forward[0])
    if not _double(work):
        return False
    _add_from(rule, 0, 1.0, gap, 0, d)

    _take(work.lead[0], reduced, first_lead, f)
    if not _invert_loop(work.forward[2], work):
        return False
    multiply(work.forward[0], work.forward[4], work.forward[2])
    _take(work.law[0], reduced[d:], d, x)
    _take(work.pushed, reduced, d, x)
    _take(driven, implied, d, x)
    _add_from(driven, 0, -1.0, rule, d, x)
    _add_triple_product(driven, work.forward[0], gap, work.pushed, work.driven[1])
    if _sum_over_horizons(work):
        _add_from(rule, d, 1.0, driven, 0, x)
    return True
