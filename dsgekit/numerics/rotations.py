"""Updates of an L D L' factorisation by terms of rank one, and their reverse pass.

Row i of D L' is g, and f = g[i]. Each row w of a factor, with its weight d and u = w[i], is turned
against g so that w'[i] = 0 and g g' / f + d w w' stays as it is. This is a plane rotation without
square roots, and hyperbolic where d is negative:

    g' = g + d u w        w' = w - (u / f) g        d' = d f / f'

The reverse pass works with the gain g / f, for which a rotation is undone in two steps. There d and
f count as constants, since a row's length can stand for its weight. So the one in the gain's column
i has a derivative too.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dsgekit.numerics.loops import Operand, multiply_add, pieces, steps
from dsgekit.numerics.simd import INT32, INT64, LANES, VECTOR, repeat, sum_lanes

# The columns of a rotation's record: u, d u, d' and 1 / f'.
ENTRY, PULL, WEIGHT, PRECISION = range(4)
_MATRIX = types.Array(types.float64, 2, "C")
# The most vectors of a gain that stay in 16 registers: alone, and with their derivatives.
_WIDEST, _WIDEST_WITH_BAR = 8, 5


def _live_vectors(builder: Any, gains: Operand, i: Any) -> tuple[Any, Any]:
    """The first column and the number of the vectors that reach column i. The rest is not used."""
    first = builder.and_(i, INT64(-LANES))
    return first, builder.udiv(builder.sub(gains.columns, first), INT64(LANES))


def _record(builder: Any, records: Operand, k: Any) -> list[Any]:
    return [builder.load(records.scalar(k, INT64(column))) for column in range(4)]


def _store_pair(builder: Any, address: Any, first: Any, second: Any) -> None:
    """As one store, because the stores are what limits the rotations' speed."""
    pair = builder.insert_element(ir.VectorType(first.type, 2)(None), first, INT32(0))
    pair = builder.insert_element(pair, second, INT32(1))
    builder.store(pair, builder.bitcast(address, pair.type.as_pointer()), align=8)


def _held(builder: Any, matrix: Operand, i: Any, j: Any, width: int) -> list[Any]:
    vectors = (builder.load(matrix.vector(i, j, v), align=8) for v in range(width))
    return [cgutils.alloca_once_value(builder, vector) for vector in vectors]


def _put_back(builder: Any, matrix: Operand, i: Any, j: Any, held: list[Any]) -> None:
    for v, vector in enumerate(held):
        builder.store(builder.load(vector), matrix.vector(i, j, v), align=8)


@intrinsic
def rotate(_: Any, gains: Any, i: Any, factor: Any, weights: Any, records: Any, keep: Any) -> Any:
    """Turn each row of `factor` against gains[i], in place. Returns the last u and 1 / f'.

    `weights` is a column, and `records` gets a row for each rotation if it is to `keep` them.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        gains, factor, weights, records = (
            Operand.of(context, builder, _MATRIX, args[k]) for k in (0, 2, 3, 4)
        )
        i = args[1]
        start = builder.load(gains.scalar(i, i))
        variance, one = cgutils.alloca_once_value(builder, start), start.type(1.0)
        start = builder.fdiv(one, start)
        last = [cgutils.alloca_once_value(builder, start) for _ in range(2)]
        first, count = _live_vectors(builder, gains, i)
        keep = builder.or_(args[5], builder.icmp_signed(">", count, INT64(_WIDEST)))

        def choose(k: Any) -> list[Any]:
            entry, before = builder.load(factor.scalar(k, i)), builder.load(variance)
            weight = builder.load(weights.scalar(k, INT64(0)))
            pull = builder.fmul(weight, entry)
            after = multiply_add(builder, pull, entry, before)
            precision = builder.fdiv(one, after)
            weight = builder.fmul(builder.fmul(weight, before), precision)
            record = [entry, pull, weight, precision]
            with builder.if_then(keep):
                _store_pair(builder, records.at(k, INT64(ENTRY)), entry, pull)
                _store_pair(builder, records.at(k, INT64(WEIGHT)), weight, precision)
            for place, value in zip(last, (entry, precision), strict=True):
                builder.store(value, place)
            builder.store(weight, weights.scalar(k, INT64(0)))
            builder.store(after, variance)
            return record

        def turn(j: Any, width: int, chosen: bool) -> None:
            held = _held(builder, gains, i, j, width)
            earlier = cgutils.alloca_once_value(builder, start)
            with steps(builder, factor.rows, 1) as k:
                entry, pull, _, precision = _record(builder, records, k) if chosen else choose(k)
                share = builder.fneg(repeat(builder, builder.fmul(entry, builder.load(earlier))))
                builder.store(precision, earlier)
                for v, place in enumerate(held):
                    row, gain = builder.load(factor.vector(k, j, v), align=8), builder.load(place)
                    turned = multiply_add(builder, share, gain, row)
                    builder.store(turned, factor.vector(k, j, v), align=8)
                    builder.store(multiply_add(builder, repeat(builder, pull), row, gain), place)
            _put_back(builder, gains, i, j, held)

        for vector, width in pieces(builder, count, _WIDEST):
            j = builder.add(first, builder.mul(vector, INT64(LANES)))
            # The divisions hide behind the multiplications of the first piece.
            with builder.if_else(builder.icmp_signed("==", vector, INT64(0))) as (head, tail):
                with head:
                    turn(j, width, chosen=False)
                with tail:
                    # Pieces that share evenly are never narrower.
                    if width >= _WIDEST // 2:
                        turn(j, width, chosen=True)
        return context.make_tuple(builder, signature.return_type, [builder.load(v) for v in last])

    result = types.UniTuple(types.float64, 2)
    return result(_MATRIX, types.intp, *[_MATRIX] * 3, types.boolean), generate


@intrinsic
def rotate_back(
    _: Any,
    gains: Any,
    gains_bar: Any,
    i: Any,
    factor: Any,
    factor_bar: Any,
    records: Any,
    sums: Any,
) -> Any:
    """Undo `rotate`, and take back the derivatives right of column i. The others must be zero.

    The lanes of sums[k] add up to the derivative by the angle of rotation k.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        gains, gains_bar, factor, factor_bar, records, sums = (
            Operand.of(context, builder, _MATRIX, args[k]) for k in (0, 1, 3, 4, 5, 6)
        )
        i, zeros = args[2], cgutils.alloca_once_value(builder, VECTOR(None))
        first, count = _live_vectors(builder, gains, i)
        for vector, width in pieces(builder, count, _WIDEST_WITH_BAR):
            j = builder.add(first, builder.mul(vector, INT64(LANES)))
            held, held_bar = (_held(builder, matrix, i, j, width) for matrix in (gains, gains_bar))
            fresh = builder.icmp_signed("==", vector, INT64(0))
            with steps(builder, factor.rows, 1) as done:
                k = builder.sub(builder.sub(factor.rows, INT64(1)), done)
                record = _record(builder, records, k)
                entry, pull, weight, precision = (repeat(builder, value) for value in record)
                slope, total = builder.fmul(pull, precision), sums.vector(k, INT64(0))
                against, along = builder.load(builder.select(fresh, zeros, total), align=8), None
                for v in range(width):
                    gain, gain_bar = builder.load(held[v]), builder.load(held_bar[v])
                    row = builder.load(factor.vector(k, j, v), align=8)
                    row_bar = builder.load(factor_bar.vector(k, j, v), align=8)
                    against = multiply_add(builder, builder.fneg(row_bar), gain, against)
                    along = multiply_add(builder, gain_bar, row, along)
                    gain = multiply_add(builder, builder.fneg(slope), row, gain)
                    row_bar = multiply_add(builder, slope, gain_bar, row_bar)
                    gain_bar = multiply_add(builder, builder.fneg(entry), row_bar, gain_bar)
                    row = multiply_add(builder, entry, gain, row)
                    builder.store(row, factor.vector(k, j, v), align=8)
                    builder.store(row_bar, factor_bar.vector(k, j, v), align=8)
                    builder.store(gain, held[v])
                    builder.store(gain_bar, held_bar[v])
                share = builder.fmul(weight, precision)
                builder.store(multiply_add(builder, share, along, against), total, align=8)
            _put_back(builder, gains, i, j, held)
            _put_back(builder, gains_bar, i, j, held_bar)

    return types.void(_MATRIX, _MATRIX, types.intp, *[_MATRIX] * 4), generate


@intrinsic
def angles_back(
    _: Any, i: Any, factor_bar: Any, records: Any, sums: Any, one_bar: Any, last_bar: Any
) -> Any:
    """After `rotate_back`, fill column i of `factor_bar`. Returns the derivative by the gain's one.

    `one_bar` is that after the rotations, and `last_bar` what is known of that by the last row's u.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        factor_bar, records, sums = (Operand.of(context, builder, _MATRIX, v) for v in args[1:4])
        one_bar, known = (cgutils.alloca_once_value(builder, value) for value in args[4:])
        with steps(builder, factor_bar.rows, 1) as done:
            k = builder.sub(builder.sub(factor_bar.rows, INT64(1)), done)
            entry, pull, _, precision = _record(builder, records, k)
            slope, after = builder.fmul(pull, precision), builder.load(one_bar)
            angle_bar = sum_lanes(builder, builder.load(sums.vector(k, INT64(0)), align=8))
            angle_bar = builder.fadd(angle_bar, builder.load(known))
            builder.store(
                multiply_add(builder, slope, after, angle_bar), factor_bar.scalar(k, args[0])
            )
            # after - entry * own, so that a row waits for only one operation of the row before.
            kept = multiply_add(builder, builder.fneg(entry), slope, after.type(1.0))
            taken = builder.fneg(builder.fmul(entry, angle_bar))
            builder.store(multiply_add(builder, kept, after, taken), one_bar)
            builder.store(after.type(0.0), known)
        return builder.load(one_bar)

    return types.float64(types.intp, *[_MATRIX] * 3, types.float64, types.float64), generate
