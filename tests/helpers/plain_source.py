"""A source that claims no traits: every entry is 1/√K, plus Rayleigh fading a tenth as strong."""

from __future__ import annotations

from fastep_kernels._runtime.jit import routine
from fastep_kernels._simd import Struct
from fastep_kernels._simulation.channel.clusters import fix_drop
from fastep_kernels._simulation.channel.transmit import draw_white
from fastep_kernels._simulation.frame import Frame


class PlainSource(Struct):
    frame: Frame
    mean: float


@routine
def draw(source, first):
    frame = source.frame
    for l in range(frame.aps):
        draw_white(frame, first, l, frame.antennas)
    for link in range(frame.aps * frame.users):
        for n in range(frame.antennas):
            frame.h[link, n] = source.mean + 0.1 * source.mean * frame.h[link, n]


def new_source(frame, spec):
    fix_drop(frame.drop, spec, 1.01 / spec.users, None)
    return PlainSource(spec.real, frame=frame, mean=spec.users**-0.5)
