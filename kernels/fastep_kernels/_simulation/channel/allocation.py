"""Pilots, served links and data powers that Python has chosen for a drop."""

from __future__ import annotations

from ..._runtime.jit import inline, routine
from ..._simd import Ints, Struct
from ..drop import Drop, groups
from ..supply import PILOT, SERVED, SHARE
from .clusters import list_links


class Allocation(Struct):
    """A drop, and the pilots that it has where none are supplied."""

    always_double = True

    drop: Drop
    has_given_pilots: int
    pilot: Ints  # [k]


def new_allocation(drop: Drop) -> Allocation:
    """It remembers the pilots that a new drop starts with."""
    return Allocation(drop=drop, has_given_pilots=drop.has_given_pilots, pilot=drop.pilot.copy())


@routine
def set_pilots(allocation: Allocation, number: int) -> None:
    """It goes before `cluster`, whose served links follow from the pilots."""
    drop = allocation.drop
    row = number - drop.supply.origin
    is_supplied = drop.supply.has[row, PILOT] != 0
    drop.has_given_pilots = is_supplied or allocation.has_given_pilots != 0
    for k in range(drop.users):
        drop.pilot[k] = int(drop.supply.pilot[row, k]) if is_supplied else allocation.pilot[k]


@inline
def _set_served(drop: Drop, row: int) -> None:
    """A user's master is then the strongest of the APs that serve it."""
    for k in range(drop.users):
        strongest = -1.0
        for l in range(drop.aps):
            drop.serves_of[k, l] = drop.supply.served[row, l * drop.users + k]
            if drop.serves_of[k, l] > 0 and drop.gain_of[k, l] > strongest:
                strongest = drop.gain_of[k, l]
                drop.master[k] = l
    list_links(drop)


@inline
def scale_user(drop: Drop, k: int, share: float) -> None:
    """Bring a user's covariances to a share of its full power."""
    n = drop.antennas
    drop.power[k] *= share
    for g in range(groups(drop)):
        r = drop.covariance[(g * drop.users + k) * n :]
        for i in range(1 if drop.toeplitz else n):
            for j in range(n):
                r[i, j] = share * r[i, j]


@routine
def set_links_and_powers(allocation: Allocation, number: int) -> None:
    """It goes after `cluster`. From here on, the drop is that of the data's powers."""
    drop = allocation.drop
    row = number - drop.supply.origin
    if drop.supply.has[row, SERVED]:
        _set_served(drop, row)
    for k in range(drop.users):
        drop.share[k] = drop.supply.share[row, k] if drop.supply.has[row, SHARE] else 1.0
        if drop.share[k] != 1.0:
            scale_user(drop, k, drop.share[k])
