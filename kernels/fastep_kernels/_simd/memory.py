"""Other views of a tile, and moving data between tiles and plain memory."""

from __future__ import annotations

import functools
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed

from .functions import primitive
from .lanes import VECTOR_BYTES, LanesType, Typed
from .tiles import INT64, TileType, make_tile, require_inside, shape_of

_INT32 = ir.IntType(32)


def _blocked(tile: TileType, block: int) -> Typed:
    element = LanesType(tile.precision, tile.element.is_complex, block)
    return TileType(element), lambda context, builder, values: values[0]


@primitive
def two(tile: Any) -> Typed:
    """The view whose element [i, j] is rows i and i + 1 of column j."""
    return _blocked(tile, 2)


@primitive
def four(tile: Any) -> Typed:
    """The view whose element [i, j] is rows i to i + 3 of column j.

    A formula written for one row then works on four, sharing its other operands in registers.
    """
    return _blocked(tile, 4)


@primitive
def interleaved(scratch: Any) -> Typed:
    """The memory of a tile with four rows, laid out column by column; its content is not kept.

    The strides are constants, so a loop over `four` of it needs one address register, not four.
    """

    def emit(context: Any, builder: Any, values: Any) -> Any:
        step = scratch.element_bytes
        start = builder.extract_value(values[0], 0)

        def shape() -> tuple[Any, Any]:
            rows, columns = shape_of(builder, values[0])
            has_four = builder.icmp_signed(">=", rows, INT64(4))
            return builder.select(has_four, INT64(4), INT64(0)), columns

        return make_tile(builder, start, INT64(step), INT64(4 * step), shape)

    return scratch, emit


@primitive
def reshape(vector: Any, columns: Any) -> Typed:
    """A vector seen as a row-major matrix."""

    def emit(context: Any, builder: Any, values: Any) -> Any:
        start, step, _ = cgutils.unpack_tuple(builder, values[0], 3)
        columns = values[1]

        def shape() -> tuple[Any, Any]:
            is_empty = builder.icmp_signed("<=", columns, INT64(0))
            divisor = builder.select(is_empty, INT64(1), columns)
            return builder.sdiv(shape_of(builder, values[0])[0], divisor), columns

        return make_tile(builder, start, builder.mul(step, columns), step, shape)

    return vector, emit


@primitive
def as_reals(vector: Any) -> Typed:
    """A contiguous real or complex vector as one of real values: re, im, re, im, ..."""

    def emit(context: Any, builder: Any, values: Any) -> Any:
        step = INT64(VECTOR_BYTES)
        axes = INT64(1 + vector.element.is_complex)

        def shape() -> tuple[Any, Any]:
            return builder.mul(shape_of(builder, values[0])[0], axes), INT64(1)

        return make_tile(builder, builder.extract_value(values[0], 0), step, step, shape)

    return TileType(LanesType(vector.precision, False)), emit


@primitive
def axes_of(tile: Any) -> Typed:
    """2 for a complex tile and 1 for a real one."""
    return types.int64, lambda *_: INT64(1 + tile.element.is_complex)


@primitive
def lanes_of(tile: Any) -> Typed:
    """A tile's first element as plain numbers: [lane, 0] is real and [lane, 1] imaginary."""

    def emit(context: Any, builder: Any, values: Any) -> Any:
        step = INT64(tile.precision.bitwidth // 8)
        start = builder.extract_value(values[0], 0)
        shape = (INT64(tile.width), INT64(1 + tile.element.is_complex))
        require_inside(context, builder, values[0], [INT64(0)], 1)
        return make_tile(builder, start, step, INT64(VECTOR_BYTES), lambda: shape)

    return TileType(tile.precision), emit


@primitive
def width(like: Any) -> Typed:
    """The number of lanes in the precision of a value, tile or struct."""
    return types.int64, lambda *_: INT64(like.width)


@primitive
def start_of(array: Any) -> Typed:
    """The address of a NumPy array's first element."""

    def emit(context: Any, builder: Any, values: Any) -> Any:
        return builder.ptrtoint(context.make_array(array)(context, builder, values[0]).data, INT64)

    return types.int64, emit


@primitive
def is_null(pointers: Any) -> Typed:
    """Whether any of a tuple of C pointers is null."""

    def emit(context: Any, builder: Any, values: Any) -> Any:
        nulls = [
            cgutils.is_null(builder, each) for each in cgutils.unpack_tuple(builder, values[0])
        ]
        return functools.reduce(builder.or_, nulls)

    return types.boolean, emit


@primitive
def present(optional: Any) -> Typed:
    """The value of an optional that is known not to be None."""
    kind = optional.type if isinstance(optional, types.Optional) else optional

    def emit(context: Any, builder: Any, values: Any) -> Any:
        value = context.cast(builder, values[0], optional, kind)
        return impl_ret_borrowed(context, builder, kind, value)

    return kind, emit


@primitive
def peek(where: Any, number_type: Any) -> Typed:
    """The number of a NumPy type at an address of any alignment."""
    kind = number_type.instance_type

    def emit(context: Any, builder: Any, values: Any) -> Any:
        pointer = builder.inttoptr(values[0], context.get_value_type(kind).as_pointer())
        return builder.load(pointer, align=1)

    return kind, emit


@primitive
def poke(where: Any, number: Any) -> Typed:
    """Store a number at an address of any alignment."""

    def emit(context: Any, builder: Any, values: Any) -> Any:
        builder.store(values[1], builder.inttoptr(values[0], values[1].type.as_pointer()), align=1)
        return context.get_dummy_value()

    return types.none, emit


@primitive
def fetch_add(counter: Any, amount: Any) -> Typed:
    """Atomically add to the first element of an `Ints`, and return what it held."""

    def emit(context: Any, builder: Any, values: Any) -> Any:
        pointer = builder.bitcast(builder.extract_value(values[0], 0), INT64.as_pointer())
        return builder.atomic_rmw("add", pointer, values[1], "monotonic")

    return types.int64, emit


@primitive
def transpose(sources: Any, offset: Any, tile: Any, first: Any) -> Typed:
    """Turn `width` consecutive reals of each lane's source into `width` vectors.

    Lane i reads at the address sources[i] + offset. The vectors go to the memory of `tile`,
    from its vector number `first` on.
    """
    count = tile.width
    vector = tile.vector

    def interleave(builder: Any, a: Any, b: Any, start: int) -> Any:
        order = [start + i // 2 + count * (i % 2) for i in range(count)]
        return builder.shuffle_vector(a, b, ir.VectorType(_INT32, count)(order))

    def emit(context: Any, builder: Any, values: Any) -> Any:
        table = builder.bitcast(builder.extract_value(values[0], 0), INT64.as_pointer())
        rows = []
        for lane in range(count):
            where = builder.add(builder.load(builder.gep(table, [INT64(lane)])), values[1])
            rows.append(builder.load(builder.inttoptr(where, vector.as_pointer()), align=1))
        half = count // 2
        for _ in range(count.bit_length() - 1):
            pairs = zip(rows[:half], rows[half:], strict=True)
            rows = [interleave(builder, a, b, start) for a, b in pairs for start in (0, half)]
        target = builder.bitcast(builder.extract_value(values[2], 0), vector.as_pointer())
        for i, row in enumerate(rows):
            builder.store(row, builder.gep(target, [builder.add(values[3], INT64(i))]), align=4)
        return context.get_dummy_value()

    return types.none, emit
