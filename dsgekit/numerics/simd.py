"""Eight doubles as one value inside kernels.

LLVM maps the type to whatever the processor has: one AVX-512 register, two of AVX2, four of NEON.
Its own vectoriser does not pay on loops as short as a DSGE model's.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model

LANES = 8

VECTOR = ir.VectorType(ir.DoubleType(), LANES)
INT32, INT64 = ir.IntType(32), ir.IntType(64)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR)


def _is_matrix(array: Any) -> bool:
    return bool(array == types.Array(types.float64, 2, "C"))


def vector_address(context: Any, builder: Any, array_type: Any, args: Any) -> Any:
    matrix = context.make_array(array_type)(context, builder, args[0])
    offset = builder.add(builder.mul(args[1], builder.extract_value(matrix.shape, 1)), args[2])
    return builder.bitcast(builder.gep(matrix.data, [offset]), VECTOR.as_pointer())


def shuffle(builder: Any, left: Any, right: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(INT32, LANES), order))


def repeat(builder: Any, scalar: Any) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, LANES), ir.Undefined)
    return shuffle(builder, builder.insert_element(empty, scalar, INT32(0)), empty, [0] * LANES)


@intrinsic
def load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
    """matrix[row, column : column + 8]"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(vector_address(context, builder, matrix, args), align=8)

    return (_lanes(matrix, types.intp, types.intp), generate) if _is_matrix(matrix) else None


@intrinsic
def store(_: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    """matrix[row, column : column + 8] = value"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[3], vector_address(context, builder, matrix, args), align=8)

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
        return repeat(builder, args[0])

    return _lanes(types.float64), generate


@intrinsic
def times(_: Any, scalar: Any, value: Any) -> Any:
    """scalar * value"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(repeat(builder, args[0]), args[1])

    return _lanes(types.float64, _lanes), generate


@intrinsic
def fused(_: Any, scalar: Any, value: Any, addend: Any) -> Any:
    """scalar * value + addend, in one instruction where the processor has it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.fmul(repeat(builder, args[0]), args[1], flags=["contract"])
        return builder.fadd(product, args[2], flags=["contract"])

    return _lanes(types.float64, _lanes, _lanes), generate


@intrinsic
def with_lane(_: Any, value: Any, lane: Any, scalar: Any) -> Any:
    """`value` with one lane replaced; unchanged if `lane` is outside 0..7."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        numbers = ir.Constant(ir.VectorType(INT64, LANES), list(range(LANES)))
        chosen = builder.icmp_signed("==", numbers, repeat(builder, args[1]))
        return builder.select(chosen, repeat(builder, args[2]), args[0])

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
                shuffle(builder, tile[row], tile[row + half], order)
                for row in range(half)
                for order in zips
            ]
        return context.make_tuple(builder, rows, tile)

    return rows(rows), generate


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
            sums = builder.fadd(sums, shuffle(builder, sums, sums, order))
        return builder.extract_element(sums, INT32(0))

    return types.float64(_lanes), generate


@intrinsic
def nonzero_bits(_: Any, value: Any) -> Any:
    """An integer whose bit k says that lane k is not zero."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        flags = builder.fcmp_unordered("!=", args[0], VECTOR(None))
        return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), INT64)

    return types.int64(_lanes), generate


@intrinsic
def lowest_bit(_: Any, bits: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(0))

    return types.int64(types.int64), generate
