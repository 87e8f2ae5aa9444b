"""Receivers that combine all antennas: log₂(1 + SINR) in each fade."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.linalg import add_abs2, cholesky, loading, multiply_conj, solve
from ..._core.links import span
from ..._detectors import pmmse
from ..._detectors.pooling import add_grams, new_stack
from ..._detectors.receiver import output
from ..._runtime.jit import inline, routine
from ..._simd import Arena, Complexes, Reals, Struct, abs2, complexes, reals, splat, zero
from ..frame import Frame, on_air
from ..hooks import back
from ..slot import Slot
from ..statistics import Statistics
from .terms import capacity, unknown_power, unwhiten

_MMSE, _ZF, _MR, _FILTERS = range(4)
COMBINERS = {"mmse": _MMSE, "zf": _ZF, "mr": _MR, "filters": _FILTERS}


class CentralRate(Struct):
    frame: Frame
    slot: Slot
    statistics: Statistics
    combiner: int
    arena: Arena
    rate: Reals  # [k]: the result


@routine
def from_variance(own: CentralRate, _: int) -> None:
    """MMSE and ZF that see every channel: the variance of the unbiased estimate is 1/SINR."""
    variance = output(own.slot.receiver, 0).variance
    for k in range(own.frame.air.users):
        own.rate[k] = capacity(splat(own, 1.0), variance[k])


@inline
def _combiner_at(
    own: CentralRate, l: int, k: int, mix: Complexes, filters: Complexes, v: Complexes
) -> bool:
    """AP l's part of user k's combiner, unless it is zero. For MMSE and ZF it is H_l·mix."""
    frame = own.frame
    served = own.frame.served
    n = own.frame.antennas
    found = False
    for i in range(n):
        v[i] = 0.0
    for link in range(served.start[l], served.start[l + 1]):
        if own.combiner <= _ZF:
            found = True
            for i in range(n):
                v[i] = v[i] + own.slot.sees.uplink.h[link, i] * mix[served.user[link]]
        elif served.user[link] == k:
            found = True
            source = (
                frame.known[on_air(frame, served, l, link) :]
                if own.combiner == _MR
                else filters[link:]
            )
            for i in range(n):
                v[i] = source[0, i]
    if own.combiner <= _ZF:
        unwhiten(frame, own.slot.sees, l, v)
    return found


@routine
def from_combiners(own: CentralRate, _: int) -> None:
    """SINR = |vᴴĥ_k|² / (Σ_{i≠k} |vᴴĥ_i|² + vᴴZv), over the estimates of all users."""
    frame = own.frame
    arena = own.arena
    air = own.frame.air
    uplink = own.slot.sees.uplink
    users = air.users
    n = frame.antennas
    arena.used = 0
    ap, pool = new_stack(uplink, arena)
    mix = complexes(arena, users, 1)
    response = complexes(arena, users, 1)
    share = pool.block.T
    load = reals(arena, users, 1)
    v = complexes(arena, n, 1)
    if not arena.start:
        return
    filters = pmmse.workspace(own.slot.receiver).filters if own.combiner == _FILTERS else v
    if own.combiner <= _ZF:
        for k in range(users):
            pool.column[k] = k
        add_grams(uplink, ap, pool)
        for k in range(users):
            noise = uplink.noise if own.combiner == _MMSE else 1e-12 * uplink.noise
            load[k] = noise + loading(v) * ap.gram[k, k].real
        cholesky(ap.gram, load, users, ap.gram)
    for k in range(users):
        for i in range(users):
            mix[i] = 1.0 if i == k else 0.0
            response[i] = 0.0
        if own.combiner <= _ZF:
            solve(ap.gram, users, mix)
        rest = zero(load)
        for l in range(air.aps):
            if _combiner_at(own, l, k, mix, filters, v):
                first, count = span(air, l)
                multiply_conj(frame.known[first:], v, count, n, share)
                for i in range(count):
                    response[air.user[first + i]] = response[air.user[first + i]] + share[i]
                rest += unknown_power(own.statistics, l, v)
        for i in range(users):
            if i != k:
                rest = add_abs2(rest, response[i])
        own.rate[k] = capacity(abs2(response[k]), rest)


def new_central(
    slot: Slot, combiner: str, statistics: Statistics, rate: np.ndarray
) -> tuple[Any, CentralRate]:
    """The routine that writes a slot's rates to `rate`, and its struct."""
    frame = slot.frame
    own = CentralRate(frame.precision, frame=frame, slot=slot, statistics=statistics, rate=rate)
    own.combiner = COMBINERS[combiner]
    own.arena = Arena(frame.precision)
    if own.combiner <= _ZF and not frame.interfered:
        return from_variance, own
    back(own.arena, from_combiners, own)
    return from_combiners, own
