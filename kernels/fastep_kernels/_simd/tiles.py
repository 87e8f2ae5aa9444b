"""Tiles: two-dimensional views of memory, without ownership or reference counts.

`t[i, j]` is an element and `t[i]` is `t[i, 0]`. `t[i:]` and `t[i:, j:]` are views that start
there, and `t.T` is the transposed view, so `t[i:].T` is row i as a vector. A complex element is
its real vector followed by its imaginary one.

Only with `FASTEP_DEBUG` does a tile know its shape, and check each index against it.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import models, register_model
from numpy.typing import DTypeLike, NDArray

from .._debug import DEBUG
from .lanes import VECTOR_BYTES, LanesType, SimdType, Typed, lane_count, operation, pack, unpack

Reals: TypeAlias = Any  #: a tile of real values, one per lane
Complexes: TypeAlias = Any  #: a tile of complex values, one per lane
Matrices: TypeAlias = Any  #: a tile of complex numbers in working precision, shared by all lanes
Doubles: TypeAlias = Any  #: a tile of plain float64
Ints: TypeAlias = Any  #: a tile of plain int64

INT64 = ir.IntType(64)
BYTE_POINTER = ir.IntType(8).as_pointer()
#: A tile is its start, the bytes per row and per column, and for debugging its rows and columns.
TILE_WORDS = 5 if DEBUG else 3
TILE = ir.LiteralStructType([BYTE_POINTER, *[INT64] * (TILE_WORDS - 1)])


class TileType(SimdType):
    """A view whose elements are lanes or plain numbers. A block element spans several rows."""

    def __init__(self, element: Any) -> None:
        self.element = element
        super().__init__(f"tile_of_{element}", getattr(element, "precision", types.float64))

    @property
    def element_bytes(self) -> int:
        if isinstance(self.element, LanesType):
            return VECTOR_BYTES * (1 + self.element.is_complex)
        return int(self.element.bitwidth // 8)


@register_model(TileType)
class _TileModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: TileType) -> None:
        super().__init__(manager, kind, TILE)


def tile_type(name: str, precision: Any) -> TileType:
    """The type that one of this module's aliases stands for."""
    elements = {
        "Reals": LanesType(precision, False),
        "Complexes": LanesType(precision, True),
        "Matrices": types.complex64 if precision == types.float32 else types.complex128,
        "Doubles": types.float64,
        "Ints": types.int64,
    }
    return TileType(elements[name])


def padded(columns: int) -> int:
    """Long rows get an odd length, so that a column does not fall into one cache set."""
    return columns | (columns >= 16)


def aligned_bytes(count: int) -> NDArray[np.uint8]:
    """Zeroed memory that starts on a cache line."""
    raw = np.zeros(count + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + count]


def new_tile(precision: DTypeLike, rows: int, columns: int = 1, *, real: bool = False) -> NDArray:
    """Memory for a tile, as an array of shape (rows, columns, 1 or 2 axes, lanes)."""
    shape = (rows, padded(columns), 1 if real else 2, lane_count(precision))
    memory = aligned_bytes(shape[0] * shape[1] * shape[2] * VECTOR_BYTES)
    return memory.view(precision).reshape(shape)[:, :columns]


def tagged(instruction: Any, kind: str) -> Any:
    """Tell LLVM that an access is to a "field" or to "lanes", which never share memory.

    It can then keep a struct's fields in registers through a loop that writes to tiles.
    """
    module = instruction.module
    tags = vars(module).setdefault("fastep_tags", {})
    if kind not in tags:
        node = module.add_metadata([kind, module.add_metadata(["fastep"]), INT64(0)])
        tags[kind] = module.add_metadata([node, node, INT64(0)])
    instruction.set_metadata("tbaa", tags[kind])
    return instruction


def make_tile(
    builder: Any, start: Any, row: Any, column: Any, shape: Callable[[], tuple[Any, Any]]
) -> Any:
    """The LLVM value of a view. `shape` gives its rows and columns, and is called only to debug."""
    fields = [start, row, column, *(shape() if DEBUG else ())]
    return cgutils.make_anonymous_struct(builder, fields, TILE)


def shape_of(builder: Any, tile: Any) -> tuple[Any, Any]:
    """The rows and columns of a view, which it has only for debugging."""
    return builder.extract_value(tile, 3), builder.extract_value(tile, 4)


def require_inside(context: Any, builder: Any, tile: Any, positions: list[Any], rows: int) -> None:
    """For debugging: raise `IndexError` unless so many rows from [row, column] on are in a tile."""
    if not DEBUG:
        return
    places = (*positions, INT64(0))[:2]
    axes = zip(("row", "column"), places, (rows, 1), shape_of(builder, tile), strict=True)
    for name, first, count, extent in axes:
        is_before = builder.icmp_signed("<", first, INT64(0))
        is_beyond = builder.icmp_signed(">", builder.add(first, INT64(count)), extent)
        with cgutils.if_unlikely(builder, builder.or_(is_before, is_beyond)):
            kernel = f"{context.fndesc.modname}.{context.fndesc.qualname}"
            message = f"{kernel} reads or writes a {name} that is outside its tile"
            context.call_conv.return_user_exc(builder, IndexError, (message,))


def _is_view(index: Any) -> bool:
    indices = index.types if isinstance(index, types.BaseTuple) else (index,)
    return any(isinstance(each, types.SliceType) for each in indices)


def _positions(context: Any, builder: Any, kind: Any, index: Any) -> list[Any]:
    """The row that an index points at, and its column if it has one."""
    kinds = (kind,)
    values = [index]
    if isinstance(kind, types.BaseTuple):
        kinds = kind.types
        values = cgutils.unpack_tuple(builder, index, len(kind))
    return [
        context.make_helper(builder, each, value).start
        if isinstance(each, types.SliceType)
        else context.cast(builder, value, each, types.int64)
        for each, value in zip(kinds, values, strict=True)
    ]


def _locate(builder: Any, tile: Any, positions: list[Any]) -> list[Any]:
    """The address of a position, and the two strides."""
    start, *strides = cgutils.unpack_tuple(builder, tile, 3)
    for position, stride in zip(positions, strides, strict=False):
        start = builder.gep(start, [builder.mul(position, stride)])
    return [start, *strides]


def _shape_from(builder: Any, tile: Any, positions: list[Any]) -> tuple[Any, Any]:
    """The shape of the view that starts at a position. One that starts before the tile is empty."""
    rows, columns = (
        builder.select(builder.icmp_signed("<", at, INT64(0)), INT64(0), builder.sub(extent, at))
        for extent, at in zip(shape_of(builder, tile), (*positions, INT64(0)), strict=False)
    )
    return rows, columns


def _vectors(builder: Any, element: LanesType, start: Any, row: Any) -> list[list[Any]]:
    """Pointers to each vector of each row of an element."""
    rows = [builder.gep(start, [builder.mul(row, INT64(i))]) for i in range(element.block)]
    typed = [builder.bitcast(each, element.vector.as_pointer()) for each in rows]
    return [
        [builder.gep(p, [INT64(axis)]) for axis in range(1 + element.is_complex)] for p in typed
    ]


@operation(operator.getitem, patterns=[(TileType, types.Type)])
def _get(tile: TileType, index: Any) -> Typed:
    element = tile.element

    def emit(context: Any, builder: Any, values: Any) -> Any:
        whole = values[0]
        positions = _positions(context, builder, index, values[1])
        start, row, column = _locate(builder, whole, positions)
        if _is_view(index):
            return make_tile(
                builder, start, row, column, lambda: _shape_from(builder, whole, positions)
            )
        require_inside(context, builder, whole, positions, getattr(element, "block", 1))
        if not isinstance(element, LanesType):
            return builder.load(
                builder.bitcast(start, context.get_value_type(element).as_pointer())
            )
        rows = _vectors(builder, element, start, row)
        return pack(
            builder,
            [tuple(tagged(builder.load(p, align=4), "lanes") for p in each) for each in rows],
        )

    return tile if _is_view(index) else element, emit


@operation(operator.setitem, patterns=[(TileType, types.Type, types.Type)])
def _set(tile: TileType, index: Any, kind: Any) -> Typed:
    element = tile.element
    if isinstance(kind, LanesType) and (
        kind.precision != element.precision
        or kind.is_complex > element.is_complex
        or kind.block > element.block
    ):
        return None

    def emit(context: Any, builder: Any, values: Any) -> Any:
        positions = _positions(context, builder, index, values[1])
        require_inside(context, builder, values[0], positions, getattr(element, "block", 1))
        start, row, _ = _locate(builder, values[0], positions)
        if isinstance(element, LanesType):
            parts = unpack(context, builder, kind, values[2], element)
            for part, pointers in zip(parts, _vectors(builder, element, start, row), strict=True):
                for vector, pointer in zip((*part, element.vector(None)), pointers, strict=False):
                    tagged(builder.store(vector, pointer, align=4), "lanes")
        else:
            number = context.cast(builder, values[2], kind, element)
            builder.store(number, builder.bitcast(start, number.type.as_pointer()))
        return context.get_dummy_value()

    return types.none, emit


@infer_getattr
class _Attributes(AttributeTemplate):
    key = TileType

    def generic_resolve(self, kind: TileType, name: str) -> Any:
        return kind if name == "T" else None


@lower_getattr_generic(TileType)
def _transposed(context: Any, builder: Any, kind: Any, value: Any, name: str) -> Any:
    start, row, column = cgutils.unpack_tuple(builder, value, 3)
    return make_tile(builder, start, column, row, lambda: shape_of(builder, value)[::-1])
