"""Operations on matrices so small that they stay in registers, written out in full for LLVM."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dsgekit.numerics.simd import INT32, INT64, LANES, VECTOR, repeat, shuffle, vector_address

SMALL = LANES - 1
# A variable that keeps less than this share of its variance, given the others, counts as tied.
SINGULAR = 1e-12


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
            return vector_address(context, builder, signature.args[position], place)

        def multiply_add(scalar: Any, row: Any, total: Any) -> Any:
            term = builder.fmul(repeat(builder, scalar), row, flags=["contract"])
            return term if total is None else builder.fadd(term, total, flags=["contract"])

        scalars = context.make_array(left)(context, builder, args[3]).data
        present = [builder.icmp_signed("<", INT64(k), size(4, 0)) for k in range(LANES)]
        safe = [builder.select(present[k], INT64(k), INT64(0)) for k in range(LANES)]
        if left.layout == "C":
            step, offsets = size(3, 1), [INT64(k) for k in range(LANES)]
        else:
            step, offsets = INT64(1), [builder.mul(k, size(3, 0)) for k in safe]
        with cgutils.for_range_slice(builder, INT64(0), size(0, 1), INT64(LANES)) as (j, _):
            rows = [builder.load(vector(4, k, j), align=8) for k in safe]
            rows = [
                builder.select(there, multiply_add(args[2], row, None), VECTOR(None))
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
def small_inverse(_: Any, out: Any, matrix: Any) -> Any:
    """out = the inverse of a covariance matrix of 1 to SMALL rows, by Gauss-Jordan steps.

    Returns the determinant, or 0 if the matrix is singular.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        number, fused = ir.DoubleType(), {"flags": ["contract"]}
        size = builder.extract_value(context.make_array(out)(context, builder, args[0]).shape, 0)
        present = [builder.icmp_signed("<", INT64(k), size) for k in range(SMALL)]

        def address(position: int, k: int) -> Any:
            row = builder.select(present[k], INT64(k), INT64(0))
            return vector_address(context, builder, out, (args[position], row, INT64(0)))

        def at(i: int, j: int) -> Any:
            return builder.extract_element(rows[i], INT32(j))

        # Rows of the identity fill the matrix up.
        rows = [
            builder.select(
                present[k],
                builder.load(address(1, k), align=8),
                VECTOR([float(lane == k) for lane in range(LANES)]),
            )
            for k in range(SMALL)
        ]
        floors = [builder.fmul(at(k, k), number(SINGULAR)) for k in range(SMALL)]
        pivot, determinant, regular = at(0, 0), number(1.0), cgutils.true_bit
        for k in range(SMALL):
            for floor in (floors[k], number(0.0)):
                regular = builder.and_(regular, builder.fcmp_ordered(">", pivot, floor))
            determinant = builder.fmul(determinant, pivot)
            reciprocal = builder.fdiv(number(1.0), pivot)
            # The next pivot is taken apart from its row, so that its division starts sooner.
            if k + 1 < SMALL:
                taken = builder.fmul(builder.fmul(at(k + 1, k), at(k, k + 1)), reciprocal, **fused)
                pivot = builder.fsub(at(k + 1, k + 1), taken, **fused)
            row = builder.insert_element(rows[k], number(1.0), INT32(k))
            row = builder.fmul(row, repeat(builder, reciprocal))
            for i in range(SMALL):
                rest = builder.insert_element(rows[i], number(0.0), INT32(k))
                taken = builder.fmul(shuffle(builder, rows[i], rows[i], [k] * LANES), row, **fused)
                rows[i] = row if i == k else builder.fsub(rest, taken, **fused)
        # Rows that are not present go to row 0, which is written last.
        for k in reversed(range(SMALL)):
            builder.store(rows[k], address(0, k), align=8)
        return builder.select(regular, determinant, number(0.0))

    return types.float64(out, matrix), generate
