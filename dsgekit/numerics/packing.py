"""Nested named tuples of arrays as one table of addresses.

The engine has some eighty arrays. Passed one by one, they cost a fifth of an evaluation on every
call from Python, and most of the time it takes to compile a sampler.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import Annotated, Any, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from dsgekit.numerics.jit import Floats, Ints

# The annotations that the fields of a packed tuple may have, beside int and other such tuples.
Vector = Annotated[Floats, types.float64[::1]]
Matrix = Annotated[Floats, types.float64[:, ::1]]
Matrices = Annotated[Floats, types.float64[:, :, ::1]]
IntVector = Annotated[Ints, types.int64[::1]]
IntMatrix = Annotated[Ints, types.int64[:, ::1]]


@functools.cache
def _numba_type(annotation: Any) -> Any:
    if annotation is int:
        return types.int64
    if hasattr(annotation, "__metadata__"):
        return annotation.__metadata__[0]
    fields = get_type_hints(annotation, include_extras=True).values()
    return types.BaseTuple.from_types([_numba_type(field) for field in fields], annotation)


def _words(value: Any, kind: Any) -> Iterator[int]:
    if isinstance(kind, types.BaseTuple):
        for field, its_kind in zip(value, kind, strict=True):
            yield from _words(field, its_kind)
    elif isinstance(kind, types.Array):
        if (value.ndim, value.dtype.name) != (
            kind.ndim,
            kind.dtype.name,
        ) or not value.flags.c_contiguous:
            raise TypeError(f"expected {kind}, not {numba.typeof(value)}")
        yield from (value.ctypes.data, *value.shape)
    else:
        yield value


def pack(value: tuple[Any, ...]) -> Ints:
    """The table for `unpack`. It does not keep the arrays alive; the caller must."""
    return np.fromiter(_words(value, _numba_type(type(value))), np.int64)


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    strides = [ir.IntType(64)(8)]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    array = context.make_array(kind)(context, builder)
    context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=8, meminfo=None)
    return array._getvalue()


@intrinsic
def vector_at(_: Any, pointer: Any, length: Any) -> Any:
    """In a kernel: numba's `carray`, which does not work without reference counting."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _array(context, builder, signature.return_type, args[0], [args[1]])

    return types.float64[::1](pointer, types.int64), generate


@intrinsic
def unpack(_: Any, table: Any, tuple_class: Any) -> Any:
    """In a kernel: the tuple that was packed into the table to which `table` points."""
    result = _numba_type(tuple_class.instance_class)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        word = ir.IntType(64)
        words = (builder.load(builder.gep(args[0], [word(k)])) for k in itertools.count())

        def build(kind: Any) -> Any:
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [build(field) for field in kind])
            if not isinstance(kind, types.Array):
                return next(words)
            data = builder.inttoptr(next(words), context.get_data_type(kind.dtype).as_pointer())
            return _array(context, builder, kind, data, [next(words) for _ in range(kind.ndim)])

        return build(result)

    return result(table, tuple_class), generate


@intrinsic
def call_address(_: Any, address: Any, arguments: Any) -> Any:
    """In a kernel: call a C function that takes a tuple of 64-bit words and returns a double.

    Unlike a function, an address can be cached, and its code is not compiled into the caller.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        kind = ir.FunctionType(ir.DoubleType(), [word.type for word in words])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), words)

    return types.float64(types.int64, arguments), generate
