"""A drop: the large-scale gains, the spatial correlation, and who serves whom.

It is in double precision with the APs in the lanes: tile column g holds the APs g·width and on.
`Doubles` fields ending in `_of` are the same memory as a tile, indexed by AP.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.links import Links, find
from .._runtime.jit import inline, kernel
from .._simd import (
    Arena,
    Complexes,
    Doubles,
    Ints,
    Matrices,
    Reals,
    Struct,
    conj,
    lane_count,
    lanes_of,
    new_tile,
    width,
)
from .spec import Room, Spec
from .supply import Supply

LANES = lane_count(np.float64)


class Drop(Struct):
    """What stays fixed while the fading changes."""

    always_double = True

    aps: int
    antennas: int
    users: int
    gain: Reals  # [k, g]: β, without the powers
    gain_of: Doubles
    power: Doubles  # [k]: the factor on β for the data: power control, offset and share
    share: Doubles  # [k]: the data's power over the pilots', which is the user's full power
    covariance: Complexes  # [(g·K + k)·N + i, j]: power·β·R, or with a line of sight S = Q + mmᴴ
    # Whether the covariances are Toeplitz. If so, only their first rows are filled in, until
    # `fill_toeplitz` completes one that is to be factored.
    toeplitz: int
    supply: Supply  # the parts of the drop that Python has made, if any
    ap_positions: Doubles  # [l, axis], if the kernels draw them
    user_positions: Doubles

    # Rician fading.
    k_factor: Reals  # [k, g]
    k_factor_of: Doubles
    steering: Complexes  # [g·K + k, n]: the steering vector a; `split_power` scales it to m
    scattered: Complexes  # Q; without a line of sight it is `covariance`

    # Clusters and pilots.
    pilots: int
    has_given_pilots: int
    clustered: int  # whether some links may be unserved
    is_dcc: int
    threshold: float  # a linear ratio
    pilot: Ints  # [k]
    master: Ints  # [k]
    per_pilot: Doubles
    serves: Reals  # [k, g]: 1 or 0
    serves_of: Doubles
    served: Links
    aps_per_user: int  # if each user is served by so many of its strongest APs

    # Memory is reserved for `served.capacity` links, and for so many users on one pilot. A drop
    # that wants more is not simulated, and everything is built again with more room.
    most_sharers: int
    wanted_links: int
    wanted_sharers: int


class Precise(Struct):
    """Double-precision memory within a run of either precision."""

    always_double = True

    arena: Arena


def in_lanes(name: str, rows: int, count: int) -> dict[str, NDArray[Any]]:
    """The same memory as a tile and as a plain table."""
    table = np.zeros((rows, -(-count // LANES) * LANES))
    return {name: table.reshape(rows, -1, LANES), f"{name}_of": table}


def new_links(aps: int, users: int, capacity: int) -> Links:
    """Links that start as everyone serving everyone, if there is room for that."""
    start = np.arange(aps + 1) * users * (capacity == aps * users)
    user = np.arange(capacity) % users
    return Links(aps=aps, users=users, capacity=capacity, start=start, user=user)


def new_drop(spec: Spec) -> Drop:
    """Memory for a drop, which the source fills in."""
    aps = spec.aps
    n = spec.antennas
    users = spec.users
    pilots = spec.pilots or spec.users
    drop = Drop(
        aps=aps,
        antennas=n,
        users=users,
        pilots=pilots,
        **in_lanes("gain", users, aps),
        **in_lanes("serves", users, aps),
    )
    drop.power = np.zeros(users)
    drop.share = np.ones(users)
    drop.per_pilot = np.zeros(pilots)
    drop.pilot = np.arange(users)
    drop.master = np.zeros(users, np.int64)
    if spec.pilot_of_user:  # numbered without gaps, since unused pilots are left out
        drop.has_given_pilots = True
        drop.pilot = np.unique(spec.pilot_of_user, return_inverse=True)[1].astype(np.int64)
    if spec.has_covariances:
        drop.covariance = new_tile(np.float64, -(-aps // LANES) * users * n, n)
        drop.scattered = drop.covariance
    if spec.has_los:
        for name, memory in in_lanes("k_factor", users, aps).items():
            setattr(drop, name, memory)
        drop.steering = new_tile(np.float64, -(-aps // LANES) * users, n)
        drop.scattered = new_tile(np.float64, len(drop.covariance), n)
    drop.clustered = not spec.all_served
    if spec.threshold is not None:
        drop.is_dcc = True
        drop.threshold = spec.threshold
    drop.aps_per_user = spec.aps_per_user
    room = spec.room or spec.usual_room
    drop.served = new_links(aps, users, room.links)
    drop.most_sharers = room.sharers if spec.estimated else 1
    return drop


def larger_room(spec: Spec, drops: list[Drop]) -> Room | None:
    """Room for what these drops have wanted and some more, or None if they had enough."""
    room = spec.room or spec.usual_room
    links = max(each.wanted_links for each in drops)
    sharers = max(each.wanted_sharers for each in drops)
    if links <= room.links and sharers <= room.sharers:
        return None
    return Room(
        room.links if links <= room.links else min(links * 5 // 4, spec.aps * spec.users),
        room.sharers if sharers <= room.sharers else min(2 * sharers, spec.users),
    )


@inline
def lacks_room(drop: Drop) -> bool:
    """Whether a drop has wanted more memory than there is."""
    return drop.wanted_links > drop.served.capacity or drop.wanted_sharers > drop.most_sharers


@inline
def list_sharers(drop: Drop, k: int, estimated: bool, out: Ints) -> int:
    """List the users whose channels are in k's estimate, with k last. Returns their number."""
    count = 0
    for i in range(drop.users if estimated else 0):
        if i != k and drop.pilot[i] == drop.pilot[k]:
            out[min(count, drop.most_sharers - 1)] = i
            count += 1
    drop.wanted_sharers = max(drop.wanted_sharers, count + 1)
    count = min(count, drop.most_sharers - 1)
    out[count] = k
    return count + 1


@inline
def groups(drop: Drop) -> int:
    """The number of tile columns that hold all APs."""
    return -(-drop.aps // width(drop))


@inline
def fill_toeplitz(a: Complexes, n: int) -> None:
    """Complete a Hermitian Toeplitz matrix from its first row."""
    for i in range(1, n):
        a[i, 0] = conj(a[0, i])
        for j in range(1, n):
            a[i, j] = a[i - 1, j - 1]


@kernel
def export(a: Complexes, n: int, lower: bool, lane: int, out: Matrices) -> None:
    """Copy one lane's matrix, or its lower triangle."""
    for i in range(n):
        for j in range(i + 1 if lower else n):
            element = lanes_of(a[i:, j:])
            out[i, j] = complex(element[lane, 0], element[lane, 1])


@kernel
def export_links(
    a: Complexes, n: int, lower: bool, links: Links, g: int, k: int, out: Matrices
) -> None:
    """Copy user k's matrix at each AP of group g to its link, where there is one."""
    for lane in range(min(width(a), links.aps - g * width(a))):
        link = find(links, g * width(a) + lane, k)
        if link >= 0:
            export(a, n, lower, lane, out[link * n :])
