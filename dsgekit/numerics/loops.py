"""What the kernels that are written out for LLVM share: addresses, and loops that stay short."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils

from dsgekit.numerics.simd import INT64, LANES, VECTOR

_DOUBLE = INT64(8)


class Operand(NamedTuple):
    """A matrix. `down` and `across` are the bytes from one row, or column, to the next."""

    builder: Any
    start: Any
    down: Any
    across: Any = _DOUBLE
    rows: Any = None
    columns: Any = None

    @classmethod
    def of(cls, context: Any, builder: Any, kind: Any, value: Any) -> "Operand":
        """For an array whose columns are adjacent."""
        array = context.make_array(kind)(context, builder, value)
        start, down = (
            builder.bitcast(array.data, cgutils.voidptr_t),
            builder.extract_value(array.strides, 0),
        )
        return cls(builder, start, down, _DOUBLE, *cgutils.unpack_tuple(builder, array.shape))

    def at(self, row: Any, column: Any) -> Any:
        builder = self.builder
        offset = builder.add(builder.mul(row, self.down), builder.mul(column, self.across))
        return builder.gep(self.start, [offset])

    def vector(self, row: Any, column: Any, further: int = 0) -> Any:
        """The address of the vector at (row, column), or of one so many further to the right."""
        return pointer(self.builder, self.at(row, column), INT64(8 * LANES * further))

    def scalar(self, row: Any, column: Any) -> Any:
        return pointer(self.builder, self.at(row, column), INT64(0), ir.DoubleType())


def pointer(builder: Any, address: Any, offset: Any, kind: Any = VECTOR) -> Any:
    return builder.bitcast(builder.gep(address, [offset]), kind.as_pointer())


def multiply_add(builder: Any, left: Any, right: Any, addend: Any) -> Any:
    product = builder.fmul(left, right, flags=["contract"])
    return product if addend is None else builder.fadd(product, addend, flags=["contract"])


@contextmanager
def _loop(builder: Any, end: Any) -> Iterator[Any]:
    """Yields a variable that starts at zero, and which the body must move on towards `end`."""
    position = cgutils.alloca_once_value(builder, INT64(0))
    body, done = builder.append_basic_block(), builder.append_basic_block()
    builder.cbranch(builder.icmp_signed("<", INT64(0), end), body, done)
    builder.position_at_end(body)
    yield position
    again = builder.cbranch(builder.icmp_signed("<", builder.load(position), end), body, done)
    # Unrolling would put a longer prologue before a loop of a few turns.
    hint = builder.module.add_metadata(["llvm.loop.unroll.disable"])
    identity = builder.module.add_metadata([f"{builder.function.name}.{body.name}"])
    identity.operands = (identity, hint)
    again.set_metadata("llvm.loop", identity)
    builder.position_at_end(done)


@contextmanager
def steps(builder: Any, end: Any, step: int) -> Iterator[Any]:
    with _loop(builder, end) as position:
        index = builder.load(position)
        yield index
        builder.store(builder.add(index, INT64(step)), position)


def pieces(builder: Any, end: Any, most: int) -> Iterator[tuple[Any, int]]:
    """Cut range(end) into pieces. Yields their start once for each length that they may have."""
    with _loop(builder, end) as position:
        start = builder.load(position)
        rest = builder.sub(end, start)
        # The last two share evenly, because a thin tile is slow.
        half = builder.lshr(builder.add(rest, INT64(1)), INT64(1))
        length = builder.select(builder.icmp_signed("<", half, INT64(most)), half, INT64(most))
        length = builder.select(builder.icmp_signed("<=", rest, INT64(most)), rest, length)
        builder.store(builder.add(start, length), position)
        done = builder.append_basic_block()
        switch = builder.switch(length, done)
        for known in range(1, most + 1):
            case = builder.append_basic_block()
            switch.add_case(INT64(known), case)
            builder.position_at_end(case)
            yield start, known
            builder.branch(done)
        builder.position_at_end(done)
