"""Pilot assignment and dynamic cooperation clusters (Björnson and Sanguinetti, 2020)."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._runtime.jit import inline, kernel, routine
from ..._runtime.threads import call
from ..drop import LANES, Drop
from ..spec import Spec


@kernel
def _assign_pilots(drop: Drop) -> None:
    """A later user takes the pilot whose earlier users have the least gain at its master AP."""
    interference = drop.per_pilot
    for k in range(drop.users):
        master = 0
        for l in range(drop.aps):
            master = l if drop.gain_of[k, l] > drop.gain_of[k, master] else master
        drop.master[k] = master
        if k >= drop.pilots and not drop.has_given_pilots:
            for t in range(drop.pilots):
                interference[t] = 0.0
            for i in range(k):
                interference[drop.pilot[i]] += drop.gain_of[i, master]
            best = 0
            for t in range(drop.pilots):
                best = t if interference[t] < interference[best] else best
            drop.pilot[k] = best


@kernel
def _choose_served(drop: Drop) -> None:
    """A master serves its users; on each other pilot an AP serves the strongest user, if heard."""
    gain = drop.gain_of
    strongest = drop.per_pilot
    for l in range(drop.aps):
        for t in range(drop.pilots):
            strongest[t] = -1.0
        for k in range(drop.users):
            drop.serves_of[k, l] = 1.0 if drop.master[k] == l or not drop.is_dcc else 0.0
            t = drop.pilot[k]
            rival = int(strongest[drop.pilot[k]])
            if (
                rival < 0
                or drop.master[k] == l
                or (drop.master[rival] != l and gain[k, l] > gain[rival, l])
            ):
                strongest[t] = k
        for t in range(drop.pilots):
            k = int(strongest[t])
            if k >= 0 and gain[k, l] >= drop.threshold * gain[k, drop.master[k]]:
                drop.serves_of[k, l] = 1.0


@inline
def list_links(drop: Drop) -> None:
    """Fill in `drop.served` from `drop.serves`, as far as there is room."""
    capacity = drop.served.capacity
    count = 0
    for l in range(drop.aps):
        drop.served.start[l] = min(count, capacity)
        for k in range(drop.users):
            if drop.serves_of[k, l] > 0:
                if count < capacity:
                    drop.served.user[count] = k
                count += 1
    drop.served.start[drop.aps] = min(count, capacity)
    drop.wanted_links = count


@routine
def serve_strongest(drop: Drop, _: int) -> None:
    """Let each user be served by its strongest APs alone. Ties go to the first."""
    for k in range(drop.users):
        for l in range(drop.aps):
            drop.serves_of[k, l] = 0.0
        for _ in range(drop.aps_per_user):
            best = -1
            for l in range(drop.aps):
                is_stronger = best < 0 or drop.gain_of[k, l] > drop.gain_of[k, best]
                best = l if is_stronger and drop.serves_of[k, l] == 0 else best
            drop.serves_of[k, best] = 1.0
    list_links(drop)


@routine
def cluster(drop: Drop, _: int) -> None:
    """Find the masters, the pilots and the served links from the gains."""
    _assign_pilots(drop)
    _choose_served(drop)
    list_links(drop)


def fix_drop(drop: Drop, spec: Spec, gain: Any, covariance: Any, scale: float = 1.0) -> None:
    """Fill in the one drop of a source that has no others: gains (L, K), matrices (L, K, N, N)."""
    aps = drop.aps
    n = drop.antennas
    users = drop.users
    drop.gain_of[:, :aps] = np.transpose(gain)
    drop.power[:] = spec.offsets * scale
    if spec.has_covariances:
        for l, matrices in enumerate(np.broadcast_to(covariance, (aps, users, n, n))):
            stacked = (matrices * drop.power[:, None, None]).reshape(users * n, n)
            target = drop.covariance[l // LANES * users * n :][: users * n, :, :, l % LANES]
            target[..., 0], target[..., 1] = stacked.real, stacked.imag
    if spec.pilots:
        call(cluster, drop)
    else:  # this much needs no compiling
        drop.master[:] = drop.gain_of[:, :aps].argmax(axis=1)
        drop.serves_of[:, :aps] = 1.0
