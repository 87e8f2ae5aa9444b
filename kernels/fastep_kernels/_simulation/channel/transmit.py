"""The fading, symbols and noise of one tile, and the signal that they give at the antennas.

Draws are indexed by (AP, user) or (AP, pilot), never by link, so scenarios that differ only in
clustering, CSI, detectors or sweep see the same fading, symbols and noise.
"""

from __future__ import annotations

from ..._core import random
from ..._core.linalg import multiply
from ..._core.links import is_complete, span
from ..._core.qam import level
from ..._runtime.jit import inline, kernel
from ..._simd import Complexes, Struct, complex_of, invoke, reshape, to_real
from ...catalog.streams import (
    FADING,
    NOISE,
    SYMBOLS,
)
from ..frame import Frame, drawn_link, fade_stream, symbol_stream


class Transmitter(Struct):
    """One symbol of every user, on its way to the antennas. Those are numbered l·N + n."""

    frame: Frame
    is_coded: int
    payload: Complexes  # with coding, [symbol, k]: the indices of the levels to send
    signal: Complexes  # Hx
    needs_alone: int  # whether a detector is shown the served users alone
    signal_alone: Complexes  # with `needs_alone`, the served users' part of Hx
    noise: Complexes  # of unit variance
    gathered: Complexes  # the symbols of one AP's drawn links


def new_transmitter(frame: Frame) -> Transmitter:
    """A transmitter of uncoded symbols."""
    antennas = frame.aps * frame.antennas
    return Transmitter(
        frame.precision,
        frame=frame,
        signal=frame.tile(antennas),
        signal_alone=frame.tile(antennas),
        noise=frame.tile(antennas),
        gathered=frame.tile(frame.users),
    )


@inline
def draw_white(frame: Frame, first: int, l: int, n: int) -> None:
    """Fill AP l's channels with CN(0, I), for a source to shape."""
    start, count = span(frame.drawn_links, l)
    source = fade_stream(frame, FADING, first)
    if count == frame.users:
        random.fill_normal(source, l * frame.users, count, n, frame.h[start:])
    else:
        for link in range(start, start + count):
            k = frame.drawn_links.user[link]
            random.fill_normal(source, l * frame.users + k, 1, n, frame.h[link:])
    if frame.correlate:
        invoke(frame.correlate, frame.correlator, l)


@inline
def _choose_symbols(transmitter: Transmitter) -> None:
    """Set each user's symbol: at random, or from its codeword."""
    frame = transmitter.frame
    source = symbol_stream(frame, SYMBOLS, frame.symbol)
    mask = (1 << frame.axis_bits) - 1
    for k in range(frame.users):
        if transmitter.is_coded:
            index = transmitter.payload[frame.symbol, k]
        else:
            real, imag, _, _ = random.random_words(source, k)
            index = complex_of(to_real(real & mask), to_real(imag & mask))
        frame.sent[k] = index
        frame.x[k] = complex_of(
            level(index.real, frame.axis_bits), level(index.imag, frame.axis_bits)
        )


@inline
def _sum_served(frame: Frame, l: int, out: Complexes) -> None:
    """The served users' part of AP l's signal."""
    for i in range(frame.antennas):
        out[i] = 0.0
    for link in range(frame.served.start[l], frame.served.start[l + 1]):
        h = frame.h[drawn_link(frame, frame.served, l, link) :]
        x = frame.x[frame.served.user[link]]
        for i in range(frame.antennas):
            out[i] = out[i] + h[0, i] * x


@kernel
def draw_symbol(transmitter: Transmitter) -> None:
    """Draw the data and unit noise, and find the data's signal at each antenna."""
    frame = transmitter.frame
    n = frame.antennas
    _choose_symbols(transmitter)
    source = symbol_stream(frame, NOISE, frame.symbol)
    random.fill_normal(source, 0, 1, frame.aps * n, transmitter.noise.T)
    if n == 1 and is_complete(frame.drawn_links) and not transmitter.needs_alone:
        # All APs go at once, since one AP's sum alone would wait for each of its terms in turn.
        multiply(reshape(frame.h, frame.users), frame.x, frame.aps, frame.users, transmitter.signal)
        return
    for l in range(frame.aps):
        start, count = span(frame.drawn_links, l)
        x = frame.x
        if count < frame.users:
            x = transmitter.gathered
            for i in range(count):
                x[i] = frame.x[frame.drawn_links.user[start + i]]
        multiply(frame.h[start:].T, x, n, count, transmitter.signal[l * n :])
        if transmitter.needs_alone:
            _sum_served(frame, l, transmitter.signal_alone[l * n :])
