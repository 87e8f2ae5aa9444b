"""What the detectors are shown at one sweep point: whitened channels and signals."""

from __future__ import annotations

import math

from ..._core.linalg import multiply_lower
from ..._core.links import Uplink, link_count, span
from ..._runtime.jit import inline, kernel, routine
from ..._simd import Complexes, Matrices, Struct, two
from ...catalog.views import ViewKind
from ..callbacks import Callbacks, fire
from ..channel.transmit import Transmitter
from ..frame import Frame, drawn_link


class View(Struct):
    """The y and H that are shown to all detectors whose rows have the same `sees`."""

    frame: Frame
    transmitter: Transmitter
    uplink: Uplink
    alone: int  # whether the unserved users are taken out of y
    unwhitened: int  # whether its detectors deal with coloured noise themselves
    has_all_links: int
    whitens_unserved: int
    white: int  # whether the noise needs no whitening in this drop
    h_memory: Complexes  # where the channel goes, if it cannot be used in place
    whiteners: Matrices  # [(point·L + l)·N + i, j]
    # The two steps that most runs never take, and so do not compile.
    copy_channel: Callbacks
    whiten_signal: Callbacks


def new_view(transmitter: Transmitter, kind: ViewKind) -> View:
    """A view, with its memory."""
    frame = transmitter.frame
    view = View(frame.precision, frame=frame, transmitter=transmitter, white=True)
    view.alone = kind.is_alone
    view.has_all_links = kind.has_all_links
    view.whitens_unserved = kind.whitens_unserved
    view.copy_channel = Callbacks()
    view.whiten_signal = Callbacks()
    view.unwhitened = not kind.is_whitened
    links = frame.drawn_links if kind.has_all_links else frame.served
    n = frame.antennas
    view.uplink = Uplink(frame.precision, links=links, antennas=n, y=frame.tile(links.aps * n))
    is_in_place = kind.has_all_links and not (kind.is_whitened and frame.estimated)
    if not is_in_place and (frame.estimated or frame.interfered):
        view.h_memory = frame.tile(links.capacity, n)
        view.whiteners = frame.per_point(links.aps, n)
        view.copy_channel.add(_copy_channel, view)
        view.whiten_signal.add(_whiten_signal, view)
    transmitter.needs_alone |= view.alone
    return view


@inline
def whitener(view: View, l: int) -> Matrices:
    """The lower triangular matrix that makes AP l's noise white, at the current point."""
    frame = view.frame
    return view.whiteners[(frame.point * frame.aps + l) * frame.antennas :]


@routine
def _copy_channel(view: View, _: int) -> None:
    """Pick the view's links from the estimated channels, and whiten them."""
    frame = view.frame
    links = view.uplink.links
    n = view.frame.antennas
    for l in range(links.aps):
        first, count = span(links, l)
        source = frame.h_hat[frame.drawn_links.start[l] :]
        target = view.h_memory[first:]
        if count < span(frame.drawn_links, l)[1] or view.white:
            for row in range(count):
                for i in range(n):
                    target[row, i] = frame.h_hat[drawn_link(frame, links, l, first + row), i]
            source = target
        if not view.white:
            w = whitener(view, l)
            for row in range(0, count - 1, 2):
                multiply_lower(w, two(source[row:]), n, two(target[row:]))
            if count % 2:
                multiply_lower(w, source[count - 1 :], n, target[count - 1 :])


@routine
def _whiten_signal(view: View, _: int) -> None:
    n = view.frame.antennas
    for l in range(view.frame.aps):
        y = view.uplink.y[l * n :].T
        multiply_lower(whitener(view, l), y, n, y)


@kernel
def show_channel(frame: Frame, view: View) -> None:
    """Set the view's channel and noise variance."""
    uplink = view.uplink
    uplink.noise = frame.noise_var[frame.point, 0] if view.white else 1.0
    if view.white and link_count(uplink.links) == link_count(frame.drawn_links):
        uplink.h = frame.h_hat
    else:
        uplink.h = view.h_memory
        fire(view.copy_channel, 0)


@kernel
def show_symbol(frame: Frame, view: View) -> None:
    """Set the view's y."""
    signal = view.transmitter.signal_alone if view.alone else view.transmitter.signal
    spread = math.sqrt(frame.noise_var[frame.point, 0])
    for i in range(frame.aps * frame.antennas):
        view.uplink.y[i] = signal[i] + spread * view.transmitter.noise[i]
    if not view.white:
        fire(view.whiten_signal, 0)
