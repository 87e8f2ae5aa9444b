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
from .spec import Spec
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
    start = np.arange(aps + 1) * users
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
    capacity = aps * users
    if spec.threshold is not None:
        drop.is_dcc = True
        drop.threshold = spec.threshold
        if not spec.supplier:  # an AP serves one user a pilot, or more if it is their master
            capacity = min(capacity, aps * pilots + users)
    drop.served = new_links(aps, users, capacity)
    return drop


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
