"""Eight doubles as one value inside kernels.

LLVM maps the type to whatever the processor has: one AVX-512 register, two of AVX2, four of NEON.
Its own vectoriser does not pay on loops as short as a DSGE model's.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

LANES = 8

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INT32, _INT64 = ir.IntType(32), ir.IntType(64)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _VECTOR)


def _is_matrix(array: Any) -> bool:
    return bool(array == types.Array(types.float64, 2, "C"))


def _address(context: Any, builder: Any, array_type: Any, args: Any) -> Any:
    matrix = context.make_array(array_type)(context, builder, args[0])
    offset = builder.add(builder.mul(args[1], builder.extract_value(matrix.shape, 1)), args[2])
    return builder.bitcast(builder.gep(matrix.data, [offset]), _VECTOR.as_pointer())


def _shuffle(builder: Any, left: Any, right: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(_INT32, LANES), order))


def _repeat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    return _shuffle(builder, builder.insert_element(empty, scalar, _INT32(0)), empty, [0] * LANES)


@intrinsic
def load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column : column + 8]"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, matrix, args), align=8)

    return (_lanes(matrix, types.intp, types.intp), generate) if _is_matrix(matrix) else None


@intrinsic
def store(_: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    """matrix[row, column : column + 8] = value"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[3], _address(context, builder, matrix, args), align=8)

    signature = types.void(matrix, types.intp, types.intp, _lanes)
    return (signature, generate) if _is_matrix(matrix) else None


@intrinsic
def entry(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column] in either memory order, without the test for negative indices."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        array = context.make_array(matrix)(context, builder, args[0])
        slow, fast, axis = (args[1], args[2], 1) if matrix.layout == "C" else (args[2], args[1], 0)
        offset = builder.add(builder.mul(slow, builder.extract_value(array.shape, axis)), fast)
        return builder.load(builder.gep(array.data, [offset]))

    signature = types.float64(matrix, types.intp, types.intp)
    return (signature, generate) if matrix.ndim == 2 and matrix.layout in "CF" else None


@intrinsic
def splat(_: Any, scalar: Any) -> Any:
    """The scalar in every lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _repeat(builder, args[0])

    return _lanes(types.float64), generate


@intrinsic
def times(_: Any, scalar: Any, value: Any) -> Any:
    """scalar * value"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(_repeat(builder, args[0]), args[1])

    return _lanes(types.float64, _lanes), generate


@intrinsic
def fused(_: Any, scalar: Any, value: Any, addend: Any) -> Any:
    """scalar * value + addend, in one instruction where the processor has it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.fmul(_repeat(builder, args[0]), args[1], flags=["contract"])
        return builder.fadd(product, args[2], flags=["contract"])

    return _lanes(types.float64, _lanes, _lanes), generate


@intrinsic
def with_lane(_: Any, value: Any, lane: Any, scalar: Any) -> Any:
    """`value` with one lane replaced; unchanged if `lane` is outside 0..7."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        numbers = ir.Constant(ir.VectorType(_INT64, LANES), list(range(LANES)))
        chosen = builder.icmp_signed("==", numbers, _repeat(builder, args[1]))
        return builder.select(chosen, _repeat(builder, args[2]), args[0])

    return _lanes(_lanes, types.int64, types.float64), generate


@intrinsic
def transposed(_: Any, rows: Any) -> Any:
    """The columns of the 8 x 8 tile whose rows are given."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        half = LANES // 2
        tile = [builder.extract_value(args[0], row) for row in range(LANES)]
        zips = [[k // 2 + LANES * (k % 2) + start for k in range(LANES)] for start in (0, half)]
        for _round in range(3):
            tile = [
                _shuffle(builder, tile[row], tile[row + half], order)
                for row in range(half)
                for order in zips
            ]
        return context.make_tuple(builder, rows, tile)

    return rows(rows), generate


@intrinsic
def short_product(_: Any, out: Any, base: Any, scale: Any, left: Any, right: Any) -> Any:
    """out = base + scale * left @ right, for a `right` of 1 to 8 rows, which stay in registers.

    `base` may be None, and `left` a transpose. Written out here because numba's loops, with
    their unknown lengths, spend longer on getting started than on such a product.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def size(position: int, axis: int) -> Any:
            array = context.make_array(signature.args[position])(context, builder, args[position])
            return builder.extract_value(array.shape, axis)

        def vector(position: int, row: Any, column: Any) -> Any:
            place = (args[position], row, column)
            return _address(context, builder, signature.args[position], place)

        def multiply_add(scalar: Any, row: Any, total: Any) -> Any:
            term = builder.fmul(_repeat(builder, scalar), row, flags=["contract"])
            return term if total is None else builder.fadd(term, total, flags=["contract"])

        scalars = context.make_array(left)(context, builder, args[3]).data
        present = [builder.icmp_signed("<", _INT64(k), size(4, 0)) for k in range(LANES)]
        safe = [builder.select(present[k], _INT64(k), _INT64(0)) for k in range(LANES)]
        if left.layout == "C":
            step, offsets = size(3, 1), [_INT64(k) for k in range(LANES)]
        else:
            step, offsets = _INT64(1), [builder.mul(k, size(3, 0)) for k in safe]
        with cgutils.for_range_slice(builder, _INT64(0), size(0, 1), _INT64(LANES)) as (j, _):
            rows = [builder.load(vector(4, k, j), align=8) for k in safe]
            rows = [
                builder.select(there, multiply_add(args[2], row, None), _VECTOR(None))
                for there, row in zip(present, rows, strict=True)
            ]
            with cgutils.for_range(builder, size(0, 0)) as loop:
                start = builder.gep(scalars, [builder.mul(loop.index, step)])
                sums = [None, None]
                if base != types.none:
                    sums[0] = builder.load(vector(1, loop.index, j), align=8)
                for k in range(LANES):
                    scalar = builder.load(builder.gep(start, [offsets[k]]))
                    sums[k % 2] = multiply_add(scalar, rows[k], sums[k % 2])
                builder.store(builder.fadd(*sums), vector(0, loop.index, j), align=8)

    return types.void(out, base, types.float64, left, right), generate


@intrinsic
def add_products(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend, lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.fmul(args[0], args[1], flags=["contract"])
        return builder.fadd(product, args[2], flags=["contract"])

    return _lanes(_lanes, _lanes, _lanes), generate


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        sums = args[0]
        for distance in (4, 2, 1):
            order = [lane ^ distance for lane in range(LANES)]
            sums = builder.fadd(sums, _shuffle(builder, sums, sums, order))
        return builder.extract_element(sums, _INT32(0))

    return types.float64(_lanes), generate
