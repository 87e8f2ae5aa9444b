"""Arrays of any layout, read into tiles and written back, without a copy of the whole."""

from __future__ import annotations

from typing import Any

import numpy as np
from numba import from_dtype, types
from numba.extending import overload
from numpy.typing import NDArray

from .._runtime.jit import inline, kernel
from .._simd import (
    VECTOR_BYTES,
    Arena,
    Complexes,
    Ints,
    Real,
    Reals,
    Struct,
    absolute,
    all_lanes,
    as_reals,
    axes_of,
    block_sum,
    by_precision,
    four,
    ints,
    lane_count,
    lanes_of,
    peek,
    poke,
    transpose,
    width,
    zero,
)

#: The element types that are read in place. An operand's `kind` is a position in this tuple.
KINDS = tuple(map(np.dtype, ("f4", "f8", "c8", "c16", "i8", "u1", "?", "i4", "i1")))
FLOAT32, FLOAT64, COMPLEX64, COMPLEX128, INT64, UINT8, BOOL, INT32, INT8 = range(len(KINDS))


class Operand(Struct):
    """A batch of entries, each a stack of matrices [matrix, row, column]. Strides are in bytes.

    The batch may have several axes: `inner[axis]` holds (extent, stride) of all but the slowest,
    fastest first, and `step` is the stride of the slowest. `start` is 0 if the array is absent.
    """

    start: int
    kind: int
    axes: int
    inner: Ints
    step: int
    matrix_step: int
    row_step: int
    column_step: int


class Cursor(Struct):
    """The batch entries that a tile holds. Lanes past `filled` repeat the last entry."""

    filled: int
    entries: Ints
    where: Ints
    status: int  # the first problem met


def cursor_for(precision: np.dtype[Any]) -> Cursor:
    """A cursor with memory of its own."""
    entries, where = np.zeros((2, lane_count(precision)), np.int64)
    return Cursor(precision, entries=entries, where=where)


@inline
def fail(cursor: Cursor, status: int) -> None:
    """Record a problem, unless there already is one."""
    if cursor.status == 0:
        cursor.status = status


def operand_of(array: NDArray[Any] | None, batch_axes: int) -> Operand:
    """Describe an array with `batch_axes` batch axes, then three core axes. Keep it alive."""
    if array is None:
        return Operand()
    extents = array.shape[:batch_axes]
    strides = array.strides[:batch_axes]
    inner = np.array(list(zip(extents, strides, strict=True))[:0:-1], np.int64).reshape(-1, 2)
    matrix, row, column = array.strides[batch_axes:]
    return Operand(
        start=array.ctypes.data,
        kind=KINDS.index(array.dtype),
        axes=len(inner),
        inner=inner,
        step=strides[0],
        matrix_step=matrix,
        row_step=row,
        column_step=column,
    )


def kind_of(array: NDArray[Any]) -> int:
    """An array's position in `KINDS`. Compiled code resolves it while compiling."""
    return KINDS.index(array.dtype)


@overload(kind_of, strict=False)
def _kind_of(array: Any) -> Any:
    known = [from_dtype(each) for each in KINDS]
    if not isinstance(array, types.Array) or array.dtype not in known:
        return None
    kind = known.index(array.dtype)
    return lambda array: kind


@inline
def entry_address(operand: Operand, entry: int) -> int:
    """Where an entry starts."""
    where = operand.start
    for axis in range(operand.axes):
        extent = operand.inner[axis, 0]
        where += entry % extent * operand.inner[axis, 1]
        entry //= extent
    return where + entry * operand.step


@kernel
def read(kind: int, where: int) -> complex:
    """The number at an address."""
    if kind == COMPLEX64:
        return complex(peek(where, np.float32), peek(where + 4, np.float32))
    if kind == COMPLEX128:
        return complex(peek(where, np.float64), peek(where + 8, np.float64))
    if kind == FLOAT32:
        return complex(peek(where, np.float32))
    if kind == FLOAT64:
        return complex(peek(where, np.float64))
    if kind == INT64:
        return complex(peek(where, np.int64))
    if kind == INT32:
        return complex(peek(where, np.int32))
    return complex(peek(where, np.int8)) if kind == INT8 else complex(peek(where, np.uint8))


@inline
def new_cursor(cursor: Cursor, arena: Arena) -> None:
    """Give a cursor its memory."""
    cursor.entries = ints(arena, width(cursor), 1)
    cursor.where = ints(arena, width(cursor), 1)


@inline
def _locate(operand: Operand, cursor: Cursor, matrix: int) -> None:
    for lane in range(width(cursor)):
        entry = entry_address(operand, cursor.entries[lane])
        cursor.where[lane] = entry + matrix * operand.matrix_step


@kernel
def _load(
    operand: Operand, cursor: Cursor, matrix: int, rows: int, columns: int, target: Reals, axes: int
) -> None:
    _locate(operand, cursor, matrix)
    lanes = width(cursor)
    where = cursor.where
    count = rows * columns * axes
    number = VECTOR_BYTES // lanes
    native = by_precision(cursor, FLOAT32, FLOAT64) + (COMPLEX64 if axes == 2 else 0)
    dense = (columns == 1 or operand.column_step == number * axes) and (
        rows == 1 or operand.row_step == number * axes * columns
    )
    if operand.kind == native and dense and count >= lanes:
        # Blocks follow the source's cache lines; the first and the last overlap their neighbours.
        for block in range(-(where[0] % VECTOR_BYTES // number), count, lanes):
            first = min(max(block, 0), count - lanes)
            transpose(where, first * number, target, first)
        return
    for i in range(rows):
        for j in range(columns):
            offset = i * operand.row_step + j * operand.column_step
            place = (i * columns + j) * axes
            for lane in range(lanes):
                value = read(operand.kind, where[lane] + offset)
                lanes_of(target[place:])[lane] = value.real
                if axes == 2:
                    lanes_of(target[place + 1 :])[lane] = value.imag


@inline
def load(
    operand: Operand, cursor: Cursor, matrix: int, rows: int, columns: int, out: Complexes
) -> None:
    """Read one matrix of each lane's entry, row by row, into a real or complex vector."""
    _load(operand, cursor, matrix, rows, columns, as_reals(out), axes_of(out))


@kernel
def store(operand: Operand, cursor: Cursor, rows: int, columns: int, tile: Complexes) -> None:
    """Write tile[i, j] to each lane's entry. A complex operand needs a complex tile."""
    _locate(operand, cursor, 0)
    kind = operand.kind
    filled = cursor.filled
    starts = cursor.where
    for i in range(rows):
        for j in range(columns):
            offset = i * operand.row_step + j * operand.column_step
            element = lanes_of(tile[i:, j:])
            for lane in range(filled):
                where = starts[lane] + offset
                if kind == COMPLEX64:
                    poke(where, np.float32(element[lane, 0]))
                    poke(where + 4, np.float32(element[lane, 1]))
                elif kind == COMPLEX128:
                    poke(where, np.float64(element[lane, 0]))
                    poke(where + 8, np.float64(element[lane, 1]))
                elif kind == FLOAT32:
                    poke(where, np.float32(element[lane, 0]))
                elif kind == FLOAT64:
                    poke(where, np.float64(element[lane, 0]))
                else:
                    poke(where, np.uint8(element[lane, 0]))


@inline
def magnitude(vector: Complexes, count: int) -> Real:
    """Σ |re| + |im| over a contiguous vector. It cannot overflow early, and it keeps any NaN."""
    parts = as_reals(vector)
    total = count * axes_of(vector)
    sums = zero(four(parts))
    rest = zero(parts)
    for i in range(0, total - 3, 4):
        sums += absolute(four(parts)[i])
    for i in range(total & -4, total):
        rest += absolute(parts[i])
    return rest + block_sum(sums)


@inline
def is_finite(x: Real) -> bool:
    """Whether a non-negative value is finite in every lane."""
    return all_lanes(x < np.inf)
