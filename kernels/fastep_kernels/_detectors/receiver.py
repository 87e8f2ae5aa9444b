"""What every detector is given, and what it returns."""

from __future__ import annotations

from .._core.links import Links, Uplink, span
from .._core.lmmse import Ap, Gaussian
from .._runtime.jit import inline
from .._simd import Arena, Complexes, Ints, Matrices, Reals, Struct

# The stage tells a detector what is new since its last call; each includes those before it.
NEW_SYMBOL, NEW_NOISE, NEW_CHANNEL = range(3)
#: Only set `arena.used` to the memory that the detector needs.
MEASURE = 3


class Receiver(Struct):
    """One detector's settings, memory and output, for one tile."""

    routine: int
    uplink: Uplink
    served: (
        Links  # the uplink's links, except for `pmmse`, which knows more channels than it serves
    )
    arena: Arena
    memory: Ints  # keeps the arena's memory alive, if Python allocated it
    reuse: int  # whether several symbols share a channel, so that keeping factors pays

    # EP
    bits: int
    iterations: int
    central: int
    scalar: int
    damping: float
    tolerance: float
    informed: int  # whether there is a prior
    prior_llr: Reals  # [k, bit]

    weights: Complexes  # Levels 1 to 3: [link]
    symbols: Complexes  # genie: [k]
    coloured: int  # pmmse: whether each served link has a whitener
    whiteners: Matrices  # [link * N + i, j]

    # The output of the last `history` iterations, [t % history, k]: r_k and 1/P_k.
    history: int
    estimate: Complexes
    variance: Reals


@inline
def output(receiver: Receiver, iteration: int) -> Gaussian:
    """Where an iteration's r and 1/P go."""
    row = iteration % receiver.history
    return Gaussian(receiver.estimate[row:].T, receiver.variance[row:].T)


@inline
def order_bound(uplink: Uplink) -> int:
    """The largest order of an AP's system."""
    return min(uplink.antennas, uplink.links.users)


@inline
def ap_of(uplink: Uplink, l: int, grams: Complexes, matched: Complexes) -> Ap:
    """AP l's problem. `grams` stacks a matrix for each AP, and `matched` has an entry per link."""
    first, users = span(uplink.links, l)
    h, y = uplink.h[first:], uplink.y[l * uplink.antennas :]
    gram = grams[l * order_bound(uplink) :]
    return Ap(uplink.antennas, users, uplink.noise, h, y, gram, matched[first:])
