"""Nested named tuples of arrays as one table of addresses.

The engine has some eighty arrays. numba would pass each as seven or more arguments, on every call.
A kernel gets a pointer into the table instead, and reads a field from there where it is used.
"""

import functools
from collections.abc import Iterator
from typing import Annotated, Any, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_cast, lower_getattr_generic
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model

from dsgekit.numerics.jit import Floats, Ints

# The annotations that the fields of a packed tuple may have, beside int and other such tuples.
Vector = Annotated[Floats, types.float64[::1]]
Matrix = Annotated[Floats, types.float64[:, ::1]]
Matrices = Annotated[Floats, types.float64[:, :, ::1]]
IntVector = Annotated[Ints, types.int64[::1]]
IntMatrix = Annotated[Ints, types.int64[:, ::1]]

_WORD = ir.IntType(64)
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean, type(None): types.none}


@functools.cache
def numba_type(annotation: Any) -> Any:
    """Of such a value as it comes from Python."""
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if hasattr(annotation, "__metadata__"):
        return annotation.__metadata__[0]
    if hasattr(annotation, "__members__"):
        return types.IntEnumMember(annotation, types.int64)
    if getattr(annotation, "__origin__", None) is tuple:
        return types.BaseTuple.from_types(list(map(numba_type, annotation.__args__)))
    if not hasattr(annotation, "_fields"):
        raise TypeError(f"{annotation} names no one type. Use Vector, Matrix and the like.")
    fields = get_type_hints(annotation, include_extras=True).values()
    return types.BaseTuple.from_types(list(map(numba_type, fields)), annotation)


def _length(kind: Any) -> int:
    if isinstance(kind, types.BaseTuple):
        return sum(map(_length, kind))
    return 1 + kind.ndim if isinstance(kind, types.Array) else 1


class _Packed(types.Type):
    """A named tuple in a table. It has the tuple's fields, but cannot be indexed or iterated."""

    def __init__(self, whole: Any) -> None:
        self.whole, home = whole, whole.instance_class
        super().__init__(name=f"Packed({home.__module__}.{home.__name__})")

    def can_convert_from(self, _: Any, other: Any) -> Any:
        return Conversion.safe if other == self.whole else None


def packed_type(kind: Any) -> Any:
    return _Packed(kind) if isinstance(kind, types.BaseNamedTuple) else kind


@register_model(_Packed)
class _PackedModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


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
    """The table for `packed`. It does not keep the arrays alive; the caller must."""
    return np.fromiter(_words(value, numba_type(type(value))), np.int64)


def _array(context: Any, builder: Any, kind: Any, data: Any, shape: list[Any]) -> Any:
    """As a value. numba's own helper goes through memory, in many times as much code."""
    model, lengths = context.data_model_manager[kind], [_WORD(1)]
    for length in shape[::-1]:
        lengths.insert(0, builder.mul(lengths[0], length))
    strides = [builder.mul(length, _WORD(8)) for length in lengths[1:]]
    array = model.get_value_type()(None)
    for name, value in ("data", data), ("nitems", lengths[0]), ("itemsize", _WORD(8)):
        array = builder.insert_value(array, value, model.get_field_position(name))
    for name, values in ("shape", shape), ("strides", strides):
        for axis, value in enumerate(values):
            array = builder.insert_value(array, value, [model.get_field_position(name), axis])
    return array


def _field(context: Any, builder: Any, kind: Any, table: Any, position: int) -> Any:
    field, start = kind.whole[position], sum(map(_length, kind.whole.types[:position]))
    if isinstance(field, types.BaseTuple):
        return builder.gep(table, [_WORD(start)])
    words = [builder.load(builder.gep(table, [_WORD(start + k)])) for k in range(_length(field))]
    for word in words:
        # No store changes the table, so loops need not read it again.
        word.set_metadata("invariant.load", builder.module.add_metadata([]))
    if not isinstance(field, types.Array):
        return words[0]
    data = builder.inttoptr(words[0], context.get_data_type(field.dtype).as_pointer())
    return _array(context, builder, field, data, words[1:])


@infer_getattr
class _Fields(AttributeTemplate):
    key = _Packed

    def generic_resolve(self, kind: Any, name: str) -> Any:
        names = kind.whole.fields
        return packed_type(kind.whole[names.index(name)]) if name in names else None


@lower_getattr_generic(_Packed)
def _read_field(context: Any, builder: Any, kind: Any, table: Any, name: str) -> Any:
    return _field(context, builder, kind, table, kind.whole.fields.index(name))


@lower_cast(types.BaseNamedTuple, _Packed)
def _pack_on_stack(context: Any, builder: Any, whole: Any, _: Any, value: Any) -> Any:
    """For a kernel that has a tuple itself, and hands it to a unit."""

    def words(kind: Any, value: Any) -> Iterator[Any]:
        if isinstance(kind, types.BaseTuple):
            for position, field in enumerate(kind):
                yield from words(field, builder.extract_value(value, position))
        elif isinstance(kind, types.Array):
            array = context.make_array(kind)(context, builder, value)
            yield builder.ptrtoint(array.data, _WORD)
            yield from cgutils.unpack_tuple(builder, array.shape)
        else:
            yield value

    table = cgutils.alloca_once(builder, _WORD, _length(whole))
    for k, word in enumerate(words(whole, value)):
        builder.store(word, builder.gep(table, [_WORD(k)]))
    return table


@intrinsic
def packed(_: Any, table: Any, tuple_class: Any) -> Any:
    """In a kernel: the tuple that was packed into this table."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.make_array(table)(context, builder, args[0]).data

    return _Packed(numba_type(tuple_class.instance_class))(table, tuple_class), generate


@intrinsic
def fields(_: Any, value: Any) -> Any:
    """In a kernel: all the fields of a packed tuple, as in `a, b = fields(pair)`."""
    result = types.BaseTuple.from_types(list(map(packed_type, value.whole)))

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [_field(context, builder, value, args[0], k) for k in range(len(result))]
        return context.make_tuple(builder, result, values)

    return result(value), generate


@intrinsic
def call_address(_: Any, address: Any, arguments: Any) -> Any:
    """In a kernel: call a C function that takes a tuple of 64-bit words and returns a double."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        words = [builder.extract_value(args[1], k) for k in range(len(arguments))]
        kind = ir.FunctionType(ir.DoubleType(), [word.type for word in words])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), words)

    return types.float64(types.int64, arguments), generate
