"""Writing each lane of a tile to its own row of an array."""

from __future__ import annotations

import numpy as np

from .._core.links import Links
from .._runtime.jit import inline, kernel
from .._simd import (
    VECTOR_BYTES,
    Complexes,
    Ints,
    Reals,
    Struct,
    as_reals,
    lane_count,
    lanes_of,
    transpose,
    width,
)
from .frame import Frame


class Writer(Struct):
    """Memory for one AP's channels, or for all of y."""

    staged: Complexes  # numbers in the order of the array
    starts: Ints  # the addresses of its first `width` vectors
    transposed: Reals  # [lane]


def new_writer(frame: Frame) -> Writer:
    """A writer for a frame's network."""
    lanes = lane_count(frame.precision)
    writer = Writer(frame.precision, transposed=frame.tile(lanes, real=True))
    writer.staged = frame.tile(frame.antennas * max(frame.aps, frame.users))
    writer.starts = writer.staged.ctypes.data + VECTOR_BYTES * np.arange(lanes)
    return writer


@inline
def stage_ap(writer: Writer, h: Complexes, links: Links, l: int, n: int, scale: float) -> None:
    """Stage AP l's channels times `scale`, as an N×K matrix with zeros for the links it lacks."""
    first = links.start[l]
    end = links.start[l + 1]
    for i in range(n * links.users if end - first < links.users else 0):
        writer.staged[i] = 0.0
    for link in range(first, end):
        for i in range(n):
            writer.staged[i * links.users + links.user[link]] = scale * h[link, i]


@kernel
def write(writer: Writer, count: int, filled: int, out: Reals, rows_per_lane: int) -> None:
    """Copy the first `count` staged numbers of each filled lane to the start of its row.

    `out` is [row, real number]: any `width` consecutive numbers make an element.
    """
    staged = as_reals(writer.staged)
    lanes = width(writer)
    reals = 2 * count
    if reals < lanes:
        for lane in range(filled):
            for i in range(reals):
                lanes_of(out[lane * rows_per_lane :])[i] = lanes_of(staged[i:])[lane]
        return
    for block in range(0, reals, lanes):
        start = min(block, reals - lanes)  # the last block overlaps the one before
        transpose(writer.starts, start * VECTOR_BYTES, writer.transposed, 0)
        for lane in range(filled):
            out[lane * rows_per_lane, start] = writer.transposed[lane]
