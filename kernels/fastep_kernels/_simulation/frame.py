"""One tile of realizations, as every part of a simulation sees it."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import random
from .._core.links import Links
from .._detectors.receiver import Receiver
from .._runtime.jit import inline
from .._simd import Complexes, Doubles, Ints, Reals, Struct, lane_numbers, new_tile
from .drop import Drop, new_drop, new_links
from .hooks import Hooks
from .spec import Spec


class Frame(Struct):
    """What is on the air, and where the loop stands."""

    seed: int
    antennas: int
    axis_bits: int
    symbols: int
    unit: int  # realizations per drop, or 1
    drop: Drop
    served: Links
    drawn_links: Links  # the links whose channels are drawn: all, or only the served ones
    only_served: int
    interfered: int  # whether the unserved users' signals arrive
    estimated: int

    # What the parts do at each step. Their argument is a drop, a first realization, or a point.
    on_drop: Hooks
    on_tile: Hooks
    on_estimate: Hooks
    on_point: Hooks
    on_symbol: Hooks
    #: Whether a tile may hold several drops. `on_tile` is then fired for each, with its `window`.
    mixes_drops: int
    window: Reals  # [0]: 1 in the current drop's lanes, else 0
    is_new: int  # whether this drop is the tile's first

    points: int  # in this pass
    noise_var: Doubles  # [point, (σ², ν)]
    curves: int
    active: Ints  # [point, curve]
    last: int  # the end of the range; a drop that it cuts short is still a unit

    first: int  # the realization in lane 0
    filled: int  # the lanes that count
    stream: int  # 0, or `random.STATISTICS` for fades that are never detected
    point: int
    round: int  # of detecting and decoding, from 0
    symbol: int
    receiver: Receiver  # whose output the metrics are to read,
    iteration: int  # and after which iteration, from 0

    h: Complexes  # [link on air, n]
    h_hat: Complexes  # the estimates; `truth` itself under perfect CSI
    nmse: Reals  # [0]
    coded: int
    payload: Complexes  # if so, [symbol, k]: what is to be sent
    wrong_bits: Reals  # and [curve, k]: the information bits that the decoder got wrong
    sent: Complexes  # [k]: the level indices
    x: Complexes
    signal: Complexes  # [l·N + n]
    needs_alone: int
    signal_alone: Complexes  # from the served users only
    noise: Complexes
    scratch: Complexes  # a vector of N·K

    def tile(self, rows: int, columns: int = 1, *, real: bool = False) -> NDArray[Any]:
        """Memory in the frame's precision."""
        return new_tile(self.precision, rows, columns, real=real)

    def per_point(self, count: int, n: int) -> NDArray[Any]:
        """Memory for `count` n×n matrices at each point, stacked."""
        return np.zeros(
            (len(self.active) * count * n, n), np.result_type(self.precision, np.complex64)
        )


def new_frame(spec: Spec, bits: int, points: int) -> Frame:
    """A frame with room for so many points, and as yet no parts."""
    drop = new_drop(spec)
    aps = spec.aps
    n = spec.antennas
    users = spec.users
    hooks = {
        name: Hooks() for name in ("on_drop", "on_tile", "on_estimate", "on_point", "on_symbol")
    }
    frame = Frame(spec.real, seed=spec.seed, antennas=n, drop=drop, served=drop.served, **hooks)
    frame.axis_bits = bits // 2
    frame.symbols = spec.symbols
    frame.unit = spec.unit
    frame.only_served = not drop.clustered or spec.unserved != "noise"
    frame.interfered = drop.clustered and spec.unserved != "absent"
    frame.window = frame.tile(1, real=True)
    frame.is_new = True
    frame.window[:] = 1
    frame.drawn_links = drop.served if frame.only_served else new_links(aps, users, aps * users)
    frame.curves = spec.curves
    frame.estimated = spec.estimated
    frame.noise_var = np.zeros((points, 2))
    frame.active = np.zeros((points, spec.curves), np.int64)
    frame.h = frame.h_hat = frame.tile(frame.drawn_links.capacity, n)
    frame.sent = frame.tile(users)
    frame.x = frame.tile(users)
    frame.scratch = frame.tile(n * users)
    frame.signal, frame.signal_alone, frame.noise = (frame.tile(aps * n) for _ in range(3))
    return frame


@inline
def numbers(frame: Frame, stream: int, first: int) -> random.Source:
    """A random stream of the realizations from `first` on."""
    return random.Source(frame.seed, stream, lane_numbers(frame) + first)


@inline
def drawn_link(frame: Frame, links: Links, l: int, link: int) -> int:
    """The number among `frame.air` of a link of `frame.served` or `frame.air` at AP l."""
    return link if frame.only_served else l * links.users + links.user[link]
