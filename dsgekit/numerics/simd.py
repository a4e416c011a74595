"""Several doubles as one value inside kernels.

LLVM maps the type to whatever the processor has: one register of AVX-512 or AVX2, two of NEON.
Its own vectoriser does not pay on loops as short as a DSGE model's.
"""

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, register_model

# numba keeps the machine code for each set of features apart.
_FEATURES = numba.config.CPU_FEATURES
LANES = 8 if "+avx512f" in (get_host_cpu_features() if _FEATURES is None else _FEATURES) else 4
# For loops over rows that keep few vectors in registers, and gain from doing two at a time.
WIDE = 8

VECTOR = ir.VectorType(ir.DoubleType(), LANES)
INT32, INT64 = ir.IntType(32), ir.IntType(64)


class _LanesType(types.Type):
    def __init__(self, count: int) -> None:
        self.count, self.vector = count, ir.VectorType(ir.DoubleType(), count)
        super().__init__(name=f"Lanes({count})")


_lanes = _LanesType(LANES)


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


def _is_matrix(array: Any) -> bool:
    return bool(array == types.Array(types.float64, 2, "C"))


def _address(context: Any, builder: Any, array_type: Any, args: Any, kind: Any) -> Any:
    matrix = context.make_array(array_type)(context, builder, args[0])
    offset = builder.add(builder.mul(args[1], builder.extract_value(matrix.shape, 1)), args[2])
    return builder.bitcast(builder.gep(matrix.data, [offset]), kind.as_pointer())


def shuffle(builder: Any, left: Any, right: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(left, right, ir.Constant(ir.VectorType(INT32, len(order)), order))


def repeat(builder: Any, scalar: Any, count: int = LANES) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, count), ir.Undefined)
    return shuffle(builder, builder.insert_element(empty, scalar, INT32(0)), empty, [0] * count)


def sum_lanes(builder: Any, value: Any) -> Any:
    count = value.type.count
    for power in reversed(range(count.bit_length() - 1)):
        order = [lane ^ (1 << power) for lane in range(count)]
        value = builder.fadd(value, shuffle(builder, value, value, order))
    return builder.extract_element(value, INT32(0))


def _makers(lanes: _LanesType) -> tuple[Any, Any]:
    @intrinsic
    def load(_: Any, matrix: Any, row: Any, column: Any) -> Any:
        """The vector that starts at matrix[row, column]."""

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_address(context, builder, matrix, args, lanes.vector), align=8)

        return (lanes(matrix, types.intp, types.intp), generate) if _is_matrix(matrix) else None

    @intrinsic
    def splat(_: Any, scalar: Any) -> Any:
        """The scalar in every lane."""

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return repeat(builder, args[0], lanes.count)

        return lanes(types.float64), generate

    return load, splat


load, splat = _makers(_lanes)
load_wide, splat_wide = _makers(_LanesType(WIDE))


@intrinsic
def store(_: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    """Write the vector from matrix[row, column] on."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[3], _address(context, builder, matrix, args, value.vector), align=8)

    signature = types.void(matrix, types.intp, types.intp, value)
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
def set_entry(_: Any, matrix: Any, row: Any, column: Any, value: Any) -> Any:
    """matrix[row, column] = value, without the test for negative indices."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[3], _address(context, builder, matrix, args, ir.DoubleType()))

    signature = types.void(matrix, types.intp, types.intp, types.float64)
    return (signature, generate) if _is_matrix(matrix) else None


@intrinsic
def times(_: Any, scalar: Any, value: Any) -> Any:
    """scalar * value"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fmul(repeat(builder, args[0], value.count), args[1])

    return value(types.float64, value), generate


@intrinsic
def fused(_: Any, scalar: Any, value: Any, addend: Any) -> Any:
    """scalar * value + addend, in one instruction where the processor has it."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.fmul(repeat(builder, args[0], value.count), args[1], flags=["contract"])
        return builder.fadd(product, args[2], flags=["contract"])

    return value(types.float64, value, value), generate


@intrinsic
def with_lane(_: Any, value: Any, lane: Any, scalar: Any) -> Any:
    """`value` with one lane replaced; unchanged if `lane` is out of range."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        numbers = ir.Constant(ir.VectorType(INT64, LANES), list(range(LANES)))
        chosen = builder.icmp_signed("==", numbers, repeat(builder, args[1]))
        return builder.select(chosen, repeat(builder, args[2]), args[0])

    return _lanes(_lanes, types.int64, types.float64), generate


@intrinsic
def add_products(_: Any, left: Any, right: Any, addend: Any) -> Any:
    """left * right + addend, lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        product = builder.fmul(args[0], args[1], flags=["contract"])
        return builder.fadd(product, args[2], flags=["contract"])

    return left(left, left, left), generate


@intrinsic
def quotients(_: Any, left: Any, right: Any) -> Any:
    """left / right, lane by lane."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fdiv(*args)

    return left(left, left), generate


@intrinsic
def square_roots(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind, name = ir.FunctionType(value.vector, [value.vector]), f"llvm.sqrt.v{value.count}f64"
        return builder.call(get_or_insert_function(builder.module, kind, name), args)

    return value(value), generate


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return sum_lanes(builder, args[0])

    return types.float64(value), generate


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
