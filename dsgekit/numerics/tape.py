"""A list of scalar instructions over numbered registers, run forwards or in reverse.

A model's formulas become such a tape rather than source code. Nothing from a model file is ever
executed, and a new model needs no compilation.
"""

import math
from enum import IntEnum

from dsgekit.numerics.jit import Floats, Ints, compiled, entry_point


class Op(IntEnum):
    ADD = 0
    SUBTRACT = 1
    MULTIPLY = 2
    DIVIDE = 3
    POWER = 4
    EXP = 5
    LOG = 6
    SIN = 7
    COS = 8
    ASIN = 9
    ATAN = 10
    NORMCDF = 11
    NORMINV = 12
    MAX = 13
    LESS = 14
    EQUAL = 15
    FIRST_GIVEN = 16  # the first operand, or the second where the first is NaN


@compiled
def normal_density(x: float) -> float:
    return math.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


@compiled
def normal_probability(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


@compiled
def _normal_quantile(probability: float) -> float:
    # SciPy's ndtri cannot be called from cached code. The log of the distribution function is
    # concave, so Newton's method climbs to the root from this lower bound.
    tail = min(probability, 1.0 - probability)
    x = -math.sqrt(-2.0 * math.log(2.0 * tail))
    for _ in range(12):
        below = normal_probability(x)
        x -= math.log(below / tail) * below / normal_density(x)
    return x if probability < 0.5 else -x


@entry_point
def apply(op: int, a: float, b: float) -> float:
    """One instruction's value. Operations of one operand ignore `b`."""
    if op == Op.MULTIPLY:
        return a * b
    if op == Op.ADD:
        return a + b
    if op == Op.SUBTRACT:
        return a - b
    if op == Op.DIVIDE:
        return a / b
    if op == Op.POWER:
        return math.pow(a, b)
    if op == Op.EXP:
        return math.exp(a)
    if op == Op.LOG:
        return math.log(a)
    if op == Op.SIN:
        return math.sin(a)
    if op == Op.COS:
        return math.cos(a)
    if op == Op.ASIN:
        return math.asin(a)
    if op == Op.ATAN:
        return math.atan(a)
    if op == Op.NORMCDF:
        return normal_probability(a)
    if op == Op.NORMINV:
        return _normal_quantile(a)
    if op == Op.FIRST_GIVEN:
        return b if math.isnan(a) else a
    if math.isnan(a) or math.isnan(b):
        return math.nan
    if op == Op.MAX:
        return max(a, b)
    return 1.0 if (a < b if op == Op.LESS else a == b) else 0.0


@compiled
def _slopes(op: int, a: float, b: float, value: float) -> tuple[float, float]:
    if op == Op.MULTIPLY:
        return b, a
    if op == Op.ADD:
        return 1.0, 1.0
    if op == Op.SUBTRACT:
        return 1.0, -1.0
    if op == Op.DIVIDE:
        return 1.0 / b, -value / b
    if op == Op.POWER:
        by_base = b * math.pow(a, b - 1.0) if b != 0.0 else 0.0
        return by_base, value * math.log(a) if value != 0.0 else 0.0
    if op == Op.EXP:
        return value, 0.0
    if op == Op.LOG:
        return 1.0 / a, 0.0
    if op == Op.SIN:
        return math.cos(a), 0.0
    if op == Op.COS:
        return -math.sin(a), 0.0
    if op == Op.ASIN:
        return 1.0 / math.sqrt(1.0 - a * a), 0.0
    if op == Op.ATAN:
        return 1.0 / (1.0 + a * a), 0.0
    if op == Op.NORMCDF:
        return normal_density(a), 0.0
    if op == Op.NORMINV:
        return 1.0 / normal_density(value), 0.0
    if op == Op.MAX:
        return (1.0, 0.0) if a > b else (0.0, 1.0)
    if op == Op.FIRST_GIVEN:
        return (0.0, 1.0) if math.isnan(a) else (1.0, 0.0)
    return 0.0, 0.0


@entry_point
def run_forward(tape: Ints, registers: Floats) -> None:
    """Each row of `tape` is (operation, result, first operand, second operand)."""
    for i in range(len(tape)):
        registers[tape[i, 1]] = apply(tape[i, 0], registers[tape[i, 2]], registers[tape[i, 3]])


@entry_point
def run_reverse(tape: Ints, registers: Floats, bar: Floats) -> None:
    """Move the derivatives in `bar` from the results to the inputs."""
    for i in range(len(tape) - 1, -1, -1):
        result, a, b = tape[i, 1], tape[i, 2], tape[i, 3]
        weight = bar[result]
        if weight != 0.0:
            by_a, by_b = _slopes(tape[i, 0], registers[a], registers[b], registers[result])
            bar[result] = 0.0
            # A zero slope stops an infinite derivative, as that of sqrt(x) at a fixed x = 0.
            bar[a] += weight * by_a if by_a != 0.0 else 0.0
            bar[b] += weight * by_b if by_b != 0.0 else 0.0
