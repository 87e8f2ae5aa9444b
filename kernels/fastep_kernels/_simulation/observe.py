"""What the detectors are shown at one sweep point: whitened channels and signals."""

from __future__ import annotations

import math

from .._core.linalg import multiply_lower
from .._core.links import Uplink, link_count, span
from .._runtime.jit import inline, kernel
from .._simd import Complexes, Matrices, Struct, two
from .frame import Frame, on_air


class View(Struct):
    """What the detectors with one value of `sees` are shown."""

    uplink: Uplink
    alone: int  # the unserved users are taken out of y
    unwhitened: int
    white: int  # whether the noise needs no whitening in this drop
    own_h: Complexes  # where the channel goes, if it cannot be used in place
    whiteners: Matrices  # [(point·L + l)·N + i, j]


def new_view(frame: Frame, sees: str) -> View:
    """A view, with its memory. Besides the detectors' there is "raw": the served links as known."""
    view = View(frame.precision, white=True, alone=sees == "alone")
    view.unwhitened = sees in ("everything", "raw")
    links, n = frame.air if sees == "everything" else frame.served, frame.antennas
    view.uplink = Uplink(frame.precision, links=links, antennas=n, y=frame.tile(links.aps * n))
    if sees != "everything" and (frame.estimated or frame.interfered):
        view.own_h, view.whiteners = frame.tile(links.capacity, n), frame.per_point(links.aps, n)
    frame.needs_alone |= view.alone
    return view


@inline
def whitener(frame: Frame, view: View, point: int, l: int) -> Matrices:
    """The lower triangular matrix that makes AP l's noise white, with unit variance."""
    return view.whiteners[(point * frame.air.aps + l) * frame.antennas :]


@kernel
def show_channel(frame: Frame, view: View) -> None:
    """Set the view's channel and noise variance."""
    uplink, links, n = view.uplink, view.uplink.links, frame.antennas
    uplink.noise = frame.noise_var[frame.point, 0] if view.white else 1.0
    if view.white and link_count(links) == link_count(frame.air):
        uplink.h = frame.known
        return
    uplink.h = view.own_h
    for l in range(links.aps):
        first, count = span(links, l)
        source, target = frame.known[frame.air.start[l] :], uplink.h[first:]
        if count < span(frame.air, l)[1] or view.white:
            for row in range(count):
                for i in range(n):
                    target[row, i] = frame.known[on_air(frame, links, l, first + row), i]
            source = target
        if not view.white:
            w = whitener(frame, view, frame.point, l)
            for row in range(0, count - 1, 2):
                multiply_lower(w, two(source[row:]), n, two(target[row:]))
            if count % 2:
                multiply_lower(w, source[count - 1 :], n, target[count - 1 :])


@kernel
def whiten_signal(frame: Frame, view: View) -> None:
    """Whiten the view's y in place."""
    if not view.white:
        for l in range(frame.air.aps):
            y = view.uplink.y[l * frame.antennas :].T
            multiply_lower(whitener(frame, view, frame.point, l), y, frame.antennas, y)


@kernel
def show_symbol(frame: Frame, view: View) -> None:
    """Set the view's y."""
    signal, y = frame.signal_alone if view.alone else frame.signal, view.uplink.y
    spread = math.sqrt(frame.noise_var[frame.point, 0])
    for i in range(frame.air.aps * frame.antennas):
        y[i] = signal[i] + spread * frame.noise[i]
    whiten_signal(frame, view)
