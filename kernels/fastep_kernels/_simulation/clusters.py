"""Pilot assignment and dynamic cooperation clusters (Björnson and Sanguinetti, 2020)."""

from __future__ import annotations

from .._runtime.jit import kernel, routine
from .drop import Drop, draw_drop


@kernel
def _assign_pilots(drop: Drop) -> None:
    """Each user takes the pilot whose earlier users have the least gain at its master AP."""
    gain, interference = drop.gain_of, drop.per_pilot
    for k in range(drop.users):
        master = 0
        for l in range(drop.aps):
            master = l if gain[k, l] > gain[k, master] else master
        drop.master[k], drop.pilot[k] = master, k
        if k >= drop.pilots:
            for t in range(drop.pilots):
                interference[t] = 0.0
            for i in range(k):
                interference[drop.pilot[i]] += gain[i, master]
            best = 0
            for t in range(drop.pilots):
                best = t if interference[t] < interference[best] else best
            drop.pilot[k] = best


@kernel
def _choose_served(drop: Drop) -> None:
    """A master serves its users; on each other pilot an AP serves the strongest user, if heard."""
    gain, strongest = drop.gain_of, drop.per_pilot
    for l in range(drop.aps):
        for t in range(drop.pilots):
            strongest[t] = -1.0
        for k in range(drop.users):
            drop.serves_of[k, l] = 1.0 if drop.master[k] == l or not drop.clustered else 0.0
            t, rival = drop.pilot[k], int(strongest[drop.pilot[k]])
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


@routine
def make_drop(drop: Drop, number: int) -> None:
    """Draw drop `number` and cluster it. With a negative number, cluster the given gains."""
    if number >= 0:
        draw_drop(drop, number)
    _assign_pilots(drop)
    _choose_served(drop)
