"""Independent entries of variance 1/K."""

from __future__ import annotations

import numpy as np

from ..._runtime.jit import routine
from ..._simd import Doubles, Struct
from ..clusters import fix_drop
from ..frame import Frame
from ..spec import Spec
from ..transmit import draw_white


class IidSource(Struct):
    frame: Frame
    amplitude: Doubles  # [k]


@routine
def draw(source: IidSource, first: int) -> None:
    """The channels of the realizations from `first` on."""
    frame = source.frame
    air = source.frame.air
    for l in range(air.aps):
        draw_white(frame, first, l, frame.antennas)
        for link in range(air.start[l], air.start[l + 1]):
            h = frame.truth[link:].T
            amplitude = source.amplitude[air.user[link]]
            for i in range(frame.antennas):
                h[i] = amplitude * h[i]


def new_source(frame: Frame, spec: Spec) -> IidSource:
    """The source, with its one drop."""
    fix_drop(frame.drop, spec, 1 / spec.users, np.eye(spec.antennas) / spec.users)
    return IidSource(spec.real, frame=frame, amplitude=np.sqrt(spec.offsets / spec.users))
