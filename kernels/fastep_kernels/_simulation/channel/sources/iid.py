"""Independent entries of variance 1/K."""

from __future__ import annotations

import numpy as np

from ...._runtime.jit import routine
from ...._simd import Doubles, Struct
from ...frame import Frame
from ...spec import Spec
from ..clusters import fix_drop
from ..transmit import draw_white


class IidSource(Struct):
    frame: Frame
    amplitude: Doubles  # [k]


@routine
def draw(source: IidSource, first: int) -> None:
    """The channels of the realizations from `first` on."""
    frame = source.frame
    drawn_links = source.frame.drawn_links
    for l in range(drawn_links.aps):
        draw_white(frame, first, l, frame.antennas)
        for link in range(drawn_links.start[l], drawn_links.start[l + 1]):
            h = frame.h[link:].T
            amplitude = source.amplitude[drawn_links.user[link]]
            for i in range(frame.antennas):
                h[i] = amplitude * h[i]


def new_source(frame: Frame, spec: Spec) -> IidSource:
    """The source, with its one drop."""
    fix_drop(frame.drop, spec, 1 / spec.users, np.eye(spec.antennas) / spec.users)
    return IidSource(spec.real, frame=frame, amplitude=np.sqrt(spec.offsets / spec.users))
