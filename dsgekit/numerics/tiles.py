"""Products and transposes by tiles that stay in registers, written out for LLVM.

numba's loops, with their unknown lengths, spend longer on getting started than on such work.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from dsgekit.numerics.loops import Operand, multiply_add, pieces, pointer, steps
from dsgekit.numerics.simd import INT64, LANES, VECTOR, repeat, shuffle
from dsgekit.numerics.units import unit
from dsgekit.numerics.views import STRIDED

# The most rows of a tile, by its width in vectors. Twelve sums hide the latency of the
# multiply-add, and leave room for the operands in AVX2's 16 registers, or in NEON's 16 pairs.
_HEIGHTS = {1: 8, 2: 6, 3: 4}


@intrinsic
def _tiles(_: Any, sizes: Any, scale: Any, out: Any, base: Any, left: Any, right: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def operand(words: Any) -> Operand:
            address, *strides = cgutils.unpack_tuple(builder, words)
            return Operand(builder, builder.inttoptr(address, cgutils.voidptr_t), *strides)

        rows, columns, depth = cgutils.unpack_tuple(builder, args[0])
        scale, (out, base, left, right) = repeat(builder, args[1]), map(operand, args[2:])

        def tile(i: Any, height: int, j: Any, width: int) -> None:
            places = [(row, vector) for row in range(height) for vector in range(width)]
            sums = {place: cgutils.alloca_once_value(builder, VECTOR(None)) for place in places}

            def vector_in(matrix: Operand, top: Any, row: int, vector: int) -> Any:
                return matrix.vector(builder.add(top, INT64(row)), j, vector)

            with steps(builder, depth, 1) as k:
                vectors = [builder.load(vector_in(right, k, 0, v), align=8) for v in range(width)]
                column = left.at(i, k)
                for row in range(height):
                    place = pointer(
                        builder, column, builder.mul(INT64(row), left.down), ir.DoubleType()
                    )
                    scalar = repeat(builder, builder.load(place))
                    for v in range(width):
                        total = builder.load(sums[row, v])
                        total = multiply_add(builder, scalar, vectors[v], total)
                        builder.store(total, sums[row, v])
            with builder.if_then(cgutils.is_not_null(builder, base.start)):
                for place, total in sums.items():
                    addend = builder.load(vector_in(base, i, *place), align=8)
                    builder.store(multiply_add(builder, scale, builder.load(total), addend), total)
            for place, total in sums.items():
                builder.store(builder.load(total), vector_in(out, i, *place), align=8)

        count = builder.udiv(builder.add(columns, INT64(LANES - 1)), INT64(LANES))
        for vector, width in pieces(builder, count, max(_HEIGHTS)):
            j = builder.mul(vector, INT64(LANES))
            for i, height in pieces(builder, rows, _HEIGHTS[width]):
                tile(i, height, j, width)

    return types.void(sizes, scale, out, base, left, right), generate


@unit
def tiled_product(
    rows: int,
    columns: int,
    depth: int,
    scale: float,
    out: int,
    out_down: int,
    base: int,
    base_down: int,
    left: int,
    left_down: int,
    left_across: int,
    right: int,
    right_down: int,
) -> None:
    """out = base + scale * left @ right, or left @ right if `base` is zero.

    It takes addresses and strides, because a unit gets each array as seven words.
    """
    _tiles(
        (rows, columns, depth),
        scale,
        (out, out_down),
        (base, base_down),
        (left, left_down, left_across),
        (right, right_down),
    )


def _turn(builder: Any, tile: list[Any]) -> list[Any]:
    """Transpose by swapping the corners of ever larger blocks."""
    for power in range(LANES.bit_length() - 1):
        size = 1 << power
        upper = [LANES + lane - size if lane & size else lane for lane in range(LANES)]
        lower = [LANES + lane if lane & size else lane + size for lane in range(LANES)]
        tile = [
            shuffle(builder, tile[row & ~size], tile[row | size], lower if row & size else upper)
            for row in range(LANES)
        ]
    return tile


@intrinsic
def tiled_transpose(_: Any, out: Any, source: Any) -> Any:
    """out = source.T, filled up with zeros."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        out, source = (Operand.of(context, builder, STRIDED, value) for value in args)
        zeros = cgutils.alloca_once_value(builder, VECTOR(None))
        waste = cgutils.alloca_once(builder, VECTOR)

        def vector_in(matrix: Operand, top: Any, row: int, column: Any, otherwise: Any) -> Any:
            place = builder.add(top, INT64(row))
            address = matrix.vector(place, column)
            return builder.select(builder.icmp_signed("<", place, matrix.rows), address, otherwise)

        with steps(builder, out.columns, LANES) as i, steps(builder, out.rows, LANES) as j:
            tile = [builder.load(vector_in(source, i, k, j, zeros), align=8) for k in range(LANES)]
            for k, column in enumerate(_turn(builder, tile)):
                builder.store(column, vector_in(out, j, k, i, waste), align=8)

    return types.void(STRIDED, STRIDED), generate
