"""What the drop tells one AP of the users whose channels it re-estimates."""

from __future__ import annotations

import numpy as np

from ..._core.estimation import accumulate, clear, factor_with_noise, new_square
from ..._core.joint_error import Sharers, joint_error_root, new_joint_scratch
from ..._core.links import span
from ..._runtime.jit import inline, routine
from ..._simd import Arena, Complexes, Doubles, Ints, Matrices, Struct, complexes, splat, width
from ..callbacks import allocate_arena
from ..drop import Drop, Precise, export
from ..frame import Frame
from .pilots import Training


class ServedUsers(Struct):
    """One AP's users in the order of their pilots, with their statistics at the current point."""

    frame: Frame
    training: Training
    precise: Precise
    capacity: int  # the most users that there is memory for
    link: Ints  # [i]: among the served links
    user: Ints  # [i]
    first: Ints  # [i]: the first of them on the same pilot
    gain: Doubles  # [i]: the mean power at one antenna
    root: Matrices  # F, with FFᴴ the joint error covariance of their pilot estimates
    unserved: Matrices  # the covariance of the other users' sum


def new_served_users(training: Training, capacity: int) -> ServedUsers:
    """Memory for an AP with up to `capacity` users."""
    frame = training.frame
    order = capacity * frame.antennas
    dtype = np.result_type(frame.precision, np.complex64)
    served = ServedUsers(frame.precision, frame=frame, training=training, capacity=capacity)
    served.precise = Precise(arena=Arena())
    served.link = np.zeros(capacity, np.int64)
    served.user = np.zeros(capacity, np.int64)
    served.first = np.zeros(capacity, np.int64)
    served.gain = np.zeros(capacity)
    served.root = np.zeros((order, order), dtype)
    served.unserved = np.zeros((frame.antennas, frame.antennas), dtype)
    allocate_arena(served.precise.arena, describe_ap, served)
    return served


@inline
def _list_on_pilot(served: ServedUsers, l: int, pilot: int, first: int) -> int:
    """List AP l's users on a pilot from place `first` on. Returns the next free place."""
    drop = served.frame.drop
    start, count = span(drop.served, l)
    place = first
    for link in range(start, start + count):
        k = drop.served.user[link]
        if drop.pilot[k] == pilot:
            served.link[place] = link
            served.user[place] = k
            served.first[place] = first
            served.gain[place] = drop.power[k] * drop.gain_of[k, l]
            place += 1
    return place


@inline
def _sum_unserved(drop: Drop, l: int, pilot: int, covariance: Complexes, total: Complexes) -> None:
    """Add the covariances of AP l's unserved users: on a pilot, or with −1 those of all data."""
    n = drop.antennas
    for k in range(drop.users):
        if drop.serves_of[k, l] == 0 and (pilot < 0 or drop.pilot[k] == pilot):
            strength = 1.0 if pilot < 0 else 1 / drop.share[k]
            accumulate(splat(drop, strength), covariance[k * n :], n, total)


@routine
def describe_ap(served: ServedUsers, l: int) -> None:
    """Fill in everything for AP l.

    The other lanes hold other APs, and go unused. Keeping every AP's F for a whole drop would save
    a few percent of the time, and take (|D|N)² numbers for each AP and point.
    """
    frame = served.frame
    drop = served.frame.drop
    n = served.frame.antennas
    arena = served.precise.arena
    arena.used = 0
    noise = new_square(arena, n)
    scratch = new_joint_scratch(arena, served.capacity, n)
    root = complexes(arena, served.capacity * n, served.capacity * n)
    if not arena.start:
        return
    lane = l % width(drop)
    rows = l // width(drop) * drop.users * n
    estimated = (drop.scattered if served.training.knows_phases else drop.covariance)[rows:]
    first = 0
    for pilot in range(drop.pilots):
        end = _list_on_pilot(served, l, pilot, first)
        if end == first:
            continue
        clear(noise.total, n)
        if frame.interfered:
            _sum_unserved(drop, l, pilot, estimated, noise.total)
        factor_with_noise(splat(drop, frame.noise_var[frame.point, 1]), n, noise)
        sharers = Sharers(end - first, served.user[first:], estimated, served.training.amplitude)
        joint_error_root(sharers, n, noise.factor, root, scratch)
        export(root, (end - first) * n, False, lane, served.root[first * n :, first * n :])
        first = end
    clear(noise.total, n)
    if frame.interfered:
        _sum_unserved(drop, l, -1, drop.covariance[rows:], noise.total)
    export(noise.total, n, False, lane, served.unserved)
