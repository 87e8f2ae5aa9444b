"""What every detector is given, and what it returns."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._core.links import Links, Uplink, antennas_at, span
from .._core.lmmse import Ap, Gaussian
from .._runtime.jit import inline
from .._simd import Arena, Complexes, Ints, Matrices, Reals, Struct, place_of, struct_at

# The stage tells a detector what is new since its last call; each includes those before it.
NEW_SYMBOL, NEW_NOISE, NEW_CHANNEL = range(3)
#: The same symbol once more. Only restarts call a detector so.
NOTHING_NEW = -1
#: Only set `arena.used` to the memory that the detector needs.
MEASURE = 3


class Problem(NamedTuple):
    """What is known before a detector is compiled, so that it can leave out what is not used."""

    precision: np.dtype[Any]
    aps: int
    antennas: int
    users: int
    all_served: bool  # whether every AP is sure to serve every user


class Receiver(Struct):
    """What any detector is given, and where it puts its output, for one tile."""

    routine: int
    settings: int  # the address of its family's own struct
    uplink: Uplink
    served: Links  # the uplink's links, unless the detector sees more channels than are served
    arena: Arena
    reuse: int  # whether several symbols share a channel, so that keeping factors pays
    cancel: Ints  # shared: a detector whose work is unbounded gives up once it is set
    axis_bits: int
    iterations: int  # 1 if it does not iterate; 0 while it has no work
    informed: int  # whether there is a prior
    prior_llr: Reals  # [k, bit]

    # Side inputs. Each is set only if the detector's row needs it.
    master: Reals  # [k]: an AP, or −1
    weights: Complexes  # `lsfd`: [link], each user's largest near 1
    one_drop: int  # whether all lanes have the same weights, which are then `drop_weights`
    drop_weights: Matrices
    sent: Complexes  # [k]: the true symbols
    coloured: int  # whether there are `whiteners`, or `error_sums`
    whiteners: Matrices  # [served link·N + i, j]
    find_filters: int  # `filters`: the routine that fills them in for the channel, and its struct
    finder: int
    error_sums: Matrices  # with those, if `coloured`: [l·N + i, j], Σ_k C_kl over all users
    peer_count: int  # the length of `peers`, or 0 without that side input
    peers: Ints  # the receivers with the same family and combiner, itself too, in their order

    # Where a detector forms its combiners: v_lk is filters[served link] · filter_scale[k].
    filters: Complexes
    filter_scale: Reals

    # The output of the last `history` iterations, [t % history, k]: r_k and 1/P_k.
    history: int
    estimate: Complexes
    variance: Reals
    passes: Reals  # [t % history]: those over the APs that each lane has taken, if it iterates


class NoSettings(Struct):
    """The settings of a detector that has none."""

    unused: int


def no_settings(*_: object) -> NoSettings:
    """`new_settings` for such a detector."""
    return NoSettings()


@inline
def output(receiver: Receiver, iteration: int) -> Gaussian:
    """Where an iteration's r and 1/P go."""
    row = iteration % receiver.history
    return Gaussian(receiver.estimate[row:].T, receiver.variance[row:].T)


@inline
def inner_receiver(receiver: Receiver, inner: Receiver, arena: Arena) -> None:
    """Give a copy of a receiver the rest of its memory, through the empty `arena`."""
    arena.start = receiver.arena.start + receiver.arena.used
    inner.arena = arena


@inline
def peer(receiver: Receiver, i: int) -> Receiver:
    """A receiver's i-th peer. Without that side input it is its own only one."""
    return struct_at(receiver.peers[i], Receiver, receiver) if receiver.peer_count else receiver


@inline
def leads(receiver: Receiver) -> bool:
    """Whether it is the first of its peers that has work."""
    for i in range(receiver.peer_count):
        if peer(receiver, i).iterations > 0:
            return receiver.peers[i] == place_of(receiver)
    return True


@inline
def order_bound(uplink: Uplink) -> int:
    """The largest order of an AP's system."""
    return min(uplink.antennas, uplink.links.users)


@inline
def ap_of(uplink: Uplink, l: int, grams: Complexes, matched: Complexes) -> Ap:
    """AP l's problem. `grams` stacks a matrix for each AP, and `matched` has an entry per link."""
    first, users = span(uplink.links, l)
    h = uplink.h[first:]
    y = uplink.y[l * uplink.antennas :]
    gram = grams[l * order_bound(uplink) :]
    return Ap(antennas_at(uplink, l), users, uplink.noise, h, y, gram, matched[first:])
