"""Views of a matrix inside kernels. numba's slices spend too long on clipping their bounds."""

from typing import Any, cast

from numba import types
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from dsgekit.numerics.jit import Kernel, in_place_of, inlined
from dsgekit.numerics.loops import Operand
from dsgekit.numerics.simd import INT64

STRIDED = types.Array(types.float64, 2, "A")


def any_layout(function: Kernel) -> Kernel:
    """As `inlined`, but compiled only once for matrices, their transposes and their parts."""
    lowered = inlined(function)

    def call(arguments: tuple[Any, ...]) -> Any:
        loose = [STRIDED if isinstance(kind, types.Array) else kind for kind in arguments]

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return context.get_function(kind, signature)(builder, args)

        typing = cpu_target.typing_context
        kind = typing.resolve_value_type(lowered)
        return kind.get_call_type(typing, tuple(loose), {}), generate

    return cast(Kernel, in_place_of(function, call))


def _view(context: Any, builder: Any, signature: Any, args: Any, corner: Any, shape: Any) -> Any:
    kind, result = signature.args[0], signature.return_type
    whole = Operand.of(context, builder, kind, args[0])
    view = context.make_array(result)(context, builder)
    data = builder.bitcast(whole.at(*corner), view.data.type)
    shape, strides = [shape[0], shape[1] or whole.columns], [whole.down, INT64(8)]
    context.populate_array(view, data=data, shape=shape, strides=strides, itemsize=8, meminfo=None)
    return view._getvalue()


@intrinsic
def rows(_: Any, matrix: Any, first: Any, count: Any) -> Any:
    """matrix[first : first + count]"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _view(context, builder, signature, args, (args[1], INT64(0)), (args[2], None))

    return (matrix(matrix, types.intp, types.intp), generate) if matrix.layout == "C" else None


@intrinsic
def part(_: Any, matrix: Any, row: Any, column: Any, height: Any, width: Any) -> Any:
    """matrix[row : row + height, column : column + width], for products and transposes.

    They read and write whole vectors, also past the width.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _view(context, builder, signature, args, args[1:3], args[3:])

    return (STRIDED(matrix, *[types.intp] * 4), generate) if matrix.layout == "C" else None
