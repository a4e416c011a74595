"""A list of scalar instructions over numbered registers, run forwards or in reverse.

A model's formulas become such a tape rather than source code. Nothing from a model file is ever
executed, and a new model needs no compilation.
"""

import math
from enum import IntEnum

from dsgekit.numerics.jit import Floats, Ints, compiled, entry_point
from dsgekit.numerics.packing import IntMatrix, Vector
from dsgekit.numerics.units import on_demand, unit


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
    # The instructions between these two compute a residual from the trial value.
    TRIAL = 17  # its operands are the bracket
    ROOT = 18  # its operands are the residual and the trial value; NaN if no root is bracketed


@compiled
def normal_density(x: float) -> float:
    return math.exp(-0.5 * x * x) / math.sqrt(2 * math.pi)


@compiled
def normal_probability(x: float) -> float:
    return 0.5 * math.erfc(-x / math.sqrt(2.0))


@compiled
def normal_quantile(probability: float) -> float:
    # SciPy's ndtri cannot be called from cached code. The log of the distribution function is
    # concave, so Newton's method climbs to the root from this lower bound.
    tail = min(probability, 1.0 - probability)
    x = -math.sqrt(-2.0 * math.log(2.0 * tail))
    for _ in range(12):
        below = normal_probability(x)
        x -= math.log(below / tail) * below / normal_density(x)
    return x if probability < 0.5 else -x


@compiled
def _value(op: int, a: float, b: float) -> float:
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
        return normal_quantile(a)
    if op == Op.FIRST_GIVEN:
        return b if math.isnan(a) else a
    if math.isnan(a) or math.isnan(b):
        return math.nan
    if op == Op.MAX:
        return max(a, b)
    return 1.0 if (a < b if op == Op.LESS else a == b) else 0.0


@entry_point
def apply(op: int, a: float, b: float) -> float:
    return _value(op, a, b)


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


@compiled
def _run_plain(tape: Ints, registers: Floats) -> None:
    for i in range(len(tape)):
        if tape[i, 0] < Op.TRIAL:
            registers[tape[i, 1]] = _value(tape[i, 0], registers[tape[i, 2]], registers[tape[i, 3]])


@compiled
def _trial_of(tape: Ints, root: int) -> int:
    start = root
    while tape[start, 1] != tape[root, 3]:
        start -= 1
    return start


@on_demand
def find_root(tape: IntMatrix, registers: Vector) -> float:
    """For a tape from a TRIAL to its ROOT, by Chandrupatla's method.

    The root lies between `near`, the latest trial, and `far`; `dropped` left the bracket last.
    """
    trial, residual = tape[-1, 3], tape[-1, 2]
    x = near = registers[tape[0, 2]]
    far, at_far, at_near = registers[tape[0, 3]], math.nan, math.nan
    for step in range(3500):
        registers[trial] = x
        _run_plain(tape, registers)
        value = registers[residual]
        if value == 0.0:
            return x
        if math.isnan(value) or (step == 1 and (value > 0) == (at_near > 0)):
            break
        if step == 0:
            x, at_near = far, value
            continue
        dropped, at_dropped = near, at_near
        if (value > 0) != (at_near > 0):
            dropped, at_dropped, far, at_far = far, at_far, near, at_near
        near, at_near = x, value
        least = 2e-16 * abs(near / (far - near))
        if least >= 0.5:
            return x
        # Inverse quadratic interpolation where it is monotone over the bracket, else bisection.
        along, up = (near - far) / (dropped - far), (at_near - at_far) / (at_dropped - at_far)
        share = 0.5
        if up * up < along and (1.0 - up) * (1.0 - up) < 1.0 - along:
            by_far = at_dropped / (at_far - at_near) / (at_far - at_dropped)
            by_dropped = at_far / (at_dropped - at_near) / (at_dropped - at_far)
            share = at_near * (by_far + by_dropped * (dropped - near) / (far - near))
        share = least if not share > least else 1.0 - least if share > 1.0 - least else share
        x = near + share * (far - near)
    return math.nan


@unit
def forward_pass(tape: IntMatrix, registers: Vector) -> None:
    """Each row of `tape` is (operation, result, first operand, second operand)."""
    done = 0
    for i in range(len(tape)):
        if tape[i, 0] == Op.ROOT:
            _run_plain(tape[done:i], registers)
            registers[tape[i, 1]] = find_root(tape[_trial_of(tape, i) : i + 1], registers)
            done = i
    _run_plain(tape[done:], registers)


@entry_point
def run_forward(tape: Ints, registers: Floats) -> None:
    forward_pass(tape, registers)


@compiled
def _reverse_plain(tape: Ints, registers: Floats, bar: Floats) -> None:
    for i in range(len(tape) - 1, -1, -1):
        result, a, b = tape[i, 1], tape[i, 2], tape[i, 3]
        weight = bar[result]
        if weight != 0.0 and tape[i, 0] < Op.TRIAL:
            by_a, by_b = _slopes(tape[i, 0], registers[a], registers[b], registers[result])
            bar[result] = 0.0
            # A zero slope stops an infinite derivative, as that of sqrt(x) at a fixed x = 0.
            bar[a] += weight * by_a if by_a != 0.0 else 0.0
            bar[b] += weight * by_b if by_b != 0.0 else 0.0


@unit
def reverse_pass(tape: IntMatrix, registers: Vector, bar: Vector) -> None:
    """Move the derivatives in `bar` from the results to the inputs."""
    left = len(tape)
    for i in range(len(tape) - 1, -1, -1):
        if tape[i, 0] == Op.ROOT:
            _reverse_plain(tape[i:left], registers, bar)
            root, residual, trial = tape[i, 1], tape[i, 2], tape[i, 3]
            # By the implicit function theorem the residual gets -bar / slope. A pass with 1 finds
            # that slope, and the 1 is taken back in the pass that follows.
            bar[trial], bar[residual] = 0.0, 1.0
            _reverse_plain(tape[_trial_of(tape, i) : i], registers, bar)
            bar[residual] -= 1.0 + bar[root] / bar[trial]
            bar[root], left = 0.0, i
    _reverse_plain(tape[:left], registers, bar)
