"""The frame of an `_into` function: check the workspace, then get, compute and put each tile."""

from __future__ import annotations

from typing import Any

from numba import types
from numba.extending import overload
from numpy.typing import NDArray

from .._core.operand import (
    COMPLEX64,
    COMPLEX128,
    FLOAT32,
    FLOAT64,
    UINT8,
    Cursor,
    Operand,
    fail,
    is_finite,
    kind_of,
    load,
    magnitude,
    new_cursor,
    store,
)
from .._runtime.jit import entry, inline, kernel
from .._simd import (
    VECTOR_BYTES,
    Arena,
    Complexes,
    Reals,
    all_lanes,
    axes_of,
    local,
    present,
    start_of,
    width,
)
from .status import BAD_ARGUMENT, BAD_SHAPE, NOT_FINITE, OVERFLOW, SMALL_WORKSPACE

Array = NDArray[Any]


@entry
def workspace_size(aps: int, antennas: int, users: int) -> int:
    """Bytes of workspace that suffice for the `_into` functions at these sizes, in any precision.

    Pass 1 for a size that a function does not have.

    Example:
        >>> work = np.empty(fk.workspace_size(16, 8, 16), np.uint8)
    """
    order = min(antennas, users)
    per_ap = (2 * users + 2 * order + 2) * (antennas + 4)
    pooled = 6 * (users + 3) * (min(aps * antennas, users) + 3) + (users + 2) * (users + antennas)
    return 2 * VECTOR_BYTES * (aps * per_ap + pooled + 24 * users + 4 * antennas) + 8192


@kernel
def begin(cursor: Cursor, arena: Arena, work: Array, sizes: tuple[int, int, int]) -> bool:
    """Point `arena` at the caller's workspace, or fail if it is too small for `sizes`."""
    aps, antennas, users = sizes
    if min(aps, antennas, users) < 1:
        fail(cursor, BAD_SHAPE)
    elif not (is_writable(work) and work.ndim == 1 and work.strides[0] == work.itemsize):
        fail(cursor, BAD_ARGUMENT)
    elif work.size * work.itemsize < workspace_size(aps, antennas, users):
        fail(cursor, SMALL_WORKSPACE)
    else:
        arena.start = (start_of(work) + 63) & -64
        new_cursor(cursor, arena)
    return cursor.status == 0


@kernel
def next_tile(cursor: Cursor, count: int) -> bool:
    """Move to the next tile of a batch of `count` entries. False at the end, or after a problem."""
    first = cursor.entries[cursor.filled - 1] + 1 if cursor.filled else 0
    cursor.filled = min(width(cursor), count - first)
    for lane in range(width(cursor)):
        cursor.entries[lane] = min(first + lane, count - 1)
    return cursor.filled > 0 and cursor.status == 0


def is_writable(array: Array) -> bool:
    """Whether an array may be written to. Compiled code resolves it while compiling."""
    return array.flags.writeable


@overload(is_writable, strict=False)
def _is_writable(array: types.Array) -> Any:
    mutable = array.mutable  # a constant for the compiled function below
    return lambda array: mutable


@inline
def describe(array: Array, operand: Operand) -> Operand:
    """Set an operand from an array with one batch axis and up to three more."""
    operand.start = start_of(array)
    operand.kind = kind_of(array)
    operand.step = array.strides[0]
    steps = ((0, 0, 0) + array.strides[1:])[-3:]
    operand.matrix_step, operand.row_step, operand.column_step = steps
    return operand


@inline
def describe_optional(array: Array | None, operand: Operand) -> Operand:
    """Like `describe`; for None the operand stays absent."""
    if array is None:
        return operand
    return describe(present(array), operand)


@inline
def describe_shared(array: Array | None, operand: Operand) -> Operand:
    """Set an operand from one optional matrix that every entry shares."""
    describe_optional(array, operand)
    operand.row_step = operand.step
    operand.step = 0
    return operand


@inline
def is_complex(operand: Operand) -> bool:
    """Whether an operand holds complex numbers."""
    return operand.kind == COMPLEX64 or operand.kind == COMPLEX128


@kernel
def _get(
    operand: Operand, cursor: Cursor, rows: int, columns: int, out: Complexes, finite: bool
) -> None:
    if is_complex(operand) and axes_of(out) == 1:
        fail(cursor, BAD_ARGUMENT)
    load(operand, cursor, 0, rows, columns, out)
    size = magnitude(out, rows * columns)
    if not (is_finite(size) if finite else all_lanes(size >= 0.0)):
        fail(cursor, NOT_FINITE)


@kernel
def get(array: Array, cursor: Cursor, out: Complexes) -> None:
    """Read the tile's entries, of at most two axes, into a vector. They must be finite."""
    rows, columns = ((1, 1) + array.shape[1:])[-2:]
    _get(describe(array, local(Operand, cursor)), cursor, rows, columns, out, True)


@kernel
def get_llr(array: Array | None, cursor: Cursor, out: Reals) -> bool:
    """Like `get` for prior LLRs, which may be infinite or absent. Returns whether there are any."""
    if array is None:
        return False
    rows, columns = ((1, 1) + array.shape[1:])[-2:]
    _get(describe(present(array), local(Operand, cursor)), cursor, rows, columns, out, False)
    return True


@kernel
def require_positive(values: Reals, count: int, or_zero: bool, cursor: Cursor) -> None:
    """Fail unless the values are positive, or at least zero."""
    for i in range(count):
        if not all_lanes(values[i] >= 0.0 if or_zero else values[i] > 0.0):
            fail(cursor, BAD_ARGUMENT)


@inline
def can_hold(array: Array, axes: int) -> bool:
    """Whether an array can take real (1), complex (2) or binary (0) output."""
    kind = kind_of(array)
    matches = (kind == UINT8, FLOAT32 <= kind <= FLOAT64, COMPLEX64 <= kind <= COMPLEX128)
    return is_writable(array) and matches[axes]


@kernel
def put(tile: Complexes, cursor: Cursor, array: Array, binary: bool) -> None:
    """Write tile[i, j] to the tile's entries. An entry of one axis takes the tile's first row."""
    if not can_hold(array, 0 if binary else axes_of(tile)):
        fail(cursor, BAD_ARGUMENT)
    rows, columns = ((1, 1) + array.shape[1:])[-2:]
    for i in range(rows):
        if not is_finite(magnitude(tile[i:].T, columns)):
            fail(cursor, OVERFLOW)
    if cursor.status == 0:
        store(describe(array, local(Operand, cursor)), cursor, rows, columns, tile)


@inline
def has_shape(array: Array | None, shape: tuple[int, ...]) -> bool:
    """Whether an optional array is absent or has this shape."""
    if array is None:
        return True
    return array.shape == shape
