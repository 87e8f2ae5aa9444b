"""One tile of realizations: what passes between the stages of a simulation."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import random
from .._core.links import Links
from .._runtime.jit import inline
from .._simd import Complexes, Doubles, Ints, Struct, lane_numbers, new_tile
from ..catalog.streams import Stream
from .drop import Drop, new_drop, new_links
from .spec import Spec


class Frame(Struct):
    """The network, where the loop stands, and the tile's channels and symbols.

    What only one stage uses is in that stage's own struct.
    """

    seed: int
    aps: int
    antennas: int
    users: int
    axis_bits: int  # half the bits of a symbol
    symbols: int  # in a realization
    fades: int  # likewise. Symbol s passes through fade s mod that
    unit: int  # realizations per drop, or 1
    has_drops: int
    channels: int  # in the channel file, or 0
    drop: Drop
    served: Links
    drawn_links: Links  # the links whose channels are drawn: all, or only the served ones
    only_served: int
    interfered: int  # whether the unserved users' signals arrive
    estimated: int  # whether the APs estimate their channels

    # The work that is asked for.
    points: int
    noise_var: Doubles  # [point, (σ², the variance ν of a despread pilot's noise)]
    curves: int
    active: Ints  # [point, curve]: whether the cell is to be counted
    last: int  # the end of the range; a drop that it cuts short is still a unit

    # Where the loop stands.
    first: int  # the realization in lane 0
    filled: int  # the lanes that count
    draws_further_fades: int  # whether the fades are those that are never detected
    point: int
    round: int  # of detecting, and of decoding or re-estimating, from 0
    fade: int
    symbol: int

    h: Complexes  # [drawn link, n]: the true channels
    h_hat: Complexes  # their estimates; `h` itself under perfect CSI
    sent: Complexes  # [k]: the indices of the levels that were sent
    x: Complexes  # [k]: the symbols
    # With a delay spread: the routine that correlates an AP's white draws, and its struct.
    correlate: int
    correlator: int

    def tile(self, rows: int, columns: int = 1, *, real: bool = False) -> NDArray[Any]:
        """Memory in the frame's precision."""
        return new_tile(self.precision, rows, columns, real=real)

    def per_point(self, count: int, n: int) -> NDArray[Any]:
        """Memory for `count` n×n matrices at each point, stacked."""
        return np.zeros(
            (len(self.active) * count * n, n), np.result_type(self.precision, np.complex64)
        )


def new_frame(spec: Spec, points: int, *, has_fades: bool = True) -> Frame:
    """A frame with room for so many sweep points. Without fades it only holds a drop."""
    drop = new_drop(spec)
    frame = Frame(
        spec.real,
        seed=spec.seed,
        aps=spec.aps,
        antennas=spec.antennas,
        users=spec.users,
        axis_bits=spec.bits // 2,
        symbols=spec.symbols,
        fades=1,
        unit=spec.unit,
        has_drops=spec.source.has_drops,
        channels=spec.channel.get("count", 0),
        drop=drop,
        served=drop.served,
        only_served=not drop.clustered or spec.unserved != "noise",
        interfered=drop.clustered and spec.unserved != "absent",
        estimated=spec.estimated,
        noise_var=np.zeros((points, 2)),
        curves=spec.curves,
        active=np.zeros((points, spec.curves), np.int64),
    )
    frame.drawn_links = (
        drop.served if frame.only_served else new_links(spec.aps, spec.users, spec.aps * spec.users)
    )
    frame.h = frame.tile(frame.drawn_links.capacity * has_fades, spec.antennas)
    frame.h_hat = frame.h
    frame.sent = frame.tile(spec.users)
    frame.x = frame.tile(spec.users)
    return frame


@inline
def fade_stream(frame: Frame, stream: Stream, first: int) -> random.Source:
    """The random numbers of the fades from `first` on, one fade to a lane."""
    number = stream.further if frame.draws_further_fades else stream.number
    number += stream.per_fade * frame.fade
    return random.Source(frame.seed, number, lane_numbers(frame) + first)


@inline
def symbol_stream(frame: Frame, stream: Stream, symbol: int) -> random.Source:
    """The random numbers of one symbol of the tile's realizations, one realization to a lane."""
    number = stream.number + stream.per_symbol * symbol
    return random.Source(frame.seed, number, lane_numbers(frame) + frame.first)


@inline
def drawn_link(frame: Frame, links: Links, l: int, link: int) -> int:
    """The number that a link of AP l has among `frame.drawn_links`, from its number in `links`."""
    return link if frame.only_served else l * links.users + links.user[link]


@inline
def ends_unit(frame: Frame, lane: int) -> bool:
    """Whether a lane holds the last realization of its unit."""
    following = frame.first + lane + 1
    return following % frame.unit == 0 or following == frame.last


@inline
def fades_in_unit(frame: Frame) -> int:
    """The current unit's realizations up to the end of the tile, which must lie within it."""
    return frame.first % frame.unit + frame.filled
