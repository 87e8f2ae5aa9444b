"""Stored channels. Realization i has channel i mod R."""

from __future__ import annotations

import numpy as np

from ...._core.operand import Cursor, Operand, cursor_for, load, operand_of
from ...._runtime.jit import routine
from ...._simd import Complexes, Doubles, Struct, reshape, width
from ...frame import Frame
from ...spec import Spec
from ..clusters import fix_drop


class FileSource(Struct):
    frame: Frame
    amplitude: Doubles  # [k]
    piece: Operand  # the channels that are in memory
    origin: int  # the realization that is its first entry
    entries: int
    cursor: Cursor
    stored: Complexes  # [n·K + k]: one AP's channels, in the order of the file


@routine
def draw(source: FileSource, first: int) -> None:
    """The channels of the realizations from `first` on."""
    frame = source.frame
    drawn_links = source.frame.drawn_links
    for lane in range(width(frame)):
        realization = first + min(lane, frame.filled - 1)
        source.cursor.entries[lane] = (realization - source.origin) % source.entries
    for l in range(drawn_links.aps):
        stored_ap = frame.fade * drawn_links.aps + l  # a realization's fades follow each other
        load(
            source.piece, source.cursor, stored_ap, frame.antennas, drawn_links.users, source.stored
        )
        for link in range(drawn_links.start[l], drawn_links.start[l + 1]):
            k = drawn_links.user[link]
            h = frame.h[link:].T
            stored = reshape(source.stored, drawn_links.users)[:, k:]
            amplitude = source.amplitude[k]
            for i in range(frame.antennas):
                h[i] = amplitude * stored[i]


def fetch(source: FileSource, spec: Spec, first: int, end: int) -> int:
    """Bring the channels from `first` on into memory, and return how far towards `end` they go."""
    count = spec.channel["count"]
    start, piece = spec.channel["piece_with"](first % count)
    source.piece = operand_of(piece, 1).keeping(piece)
    source.entries = len(piece)
    source.origin = first - first % count + start
    return end if len(piece) == count else min(end, source.origin + len(piece))


def new_source(frame: Frame, spec: Spec) -> FileSource:
    """The source. The whole file counts as one drop."""
    fix_drop(frame.drop, spec, *(spec.channel[key] for key in ("gain", "covariance", "scale")))
    return FileSource(
        spec.real,
        frame=frame,
        amplitude=np.sqrt(spec.offsets),
        cursor=cursor_for(spec.real),
        stored=frame.tile(spec.antennas * spec.users),
    )
