"""What is on the air in one tile: fading, symbols and noise.

Draws are indexed by (AP, user) or (AP, pilot), never by link, so scenarios that differ only in
clustering, CSI, detectors or sweep see the same fading, symbols and noise.
"""

from __future__ import annotations

from .._core import random
from .._core.linalg import multiply
from .._core.links import is_complete, span
from .._core.qam import level
from .._runtime.jit import inline, kernel
from .._simd import complex_of, reshape, to_real
from .frame import Frame, drawn_link, numbers


@inline
def draw_white(frame: Frame, first: int, l: int, n: int) -> None:
    """Fill AP l's channels with CN(0, I), for a source to shape."""
    drawn_links = frame.drawn_links
    start, count = span(frame.drawn_links, l)
    source = numbers(frame, random.FADING + frame.stream, first)
    if count == drawn_links.users:
        random.fill_normal(source, l * drawn_links.users, count, n, frame.h[start:])
    else:
        for link in range(start, start + count):
            random.fill_normal(
                source, l * drawn_links.users + drawn_links.user[link], 1, n, frame.h[link:]
            )


@inline
def _sum_served(frame: Frame, l: int) -> None:
    served = frame.served
    out = frame.signal_alone[l * frame.antennas :]
    for i in range(frame.antennas):
        out[i] = 0.0
    for link in range(served.start[l], served.start[l + 1]):
        h = frame.h[drawn_link(frame, served, l, link) :]
        x = frame.x[served.user[link]]
        for i in range(frame.antennas):
            out[i] = out[i] + h[0, i] * x


@kernel
def draw_symbol(frame: Frame) -> None:
    """The data, their signal at each antenna, and unit noise."""
    drawn_links = frame.drawn_links
    n = frame.antennas
    axis_bits = frame.axis_bits
    streams = random.STREAMS * frame.symbol
    source = numbers(frame, random.SYMBOLS + streams, frame.first)
    mask = (1 << axis_bits) - 1
    for k in range(drawn_links.users):
        if frame.coded:
            index = frame.payload[frame.symbol, k]
        else:
            real, imag, _, _ = random.random_words(source, k)
            index = complex_of(to_real(real & mask), to_real(imag & mask))
        frame.sent[k] = index
        frame.x[k] = complex_of(level(index.real, axis_bits), level(index.imag, axis_bits))
    source = numbers(frame, random.NOISE + streams, frame.first)
    random.fill_normal(source, 0, 1, drawn_links.aps * n, frame.noise.T)
    if n == 1 and is_complete(drawn_links) and not frame.needs_alone:
        # One AP's sum alone would wait for each of its terms in turn.
        multiply(
            reshape(frame.h, drawn_links.users),
            frame.x,
            drawn_links.aps,
            drawn_links.users,
            frame.signal,
        )
        return
    for l in range(drawn_links.aps):
        start, count = span(drawn_links, l)
        x = frame.x
        if count < drawn_links.users:
            x = frame.scratch
            for i in range(count):
                x[i] = frame.x[drawn_links.user[start + i]]
        multiply(frame.h[start:].T, x, n, count, frame.signal[l * n :])
        if frame.needs_alone:
            _sum_served(frame, l)
