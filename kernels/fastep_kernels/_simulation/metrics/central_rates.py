"""Receivers that combine all antennas: log₂(1 + SINR) in each fade.

Combiners here act on y as it arrives, before any whitening.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.linalg import add_abs2, cholesky, loading, multiply_conj, solve
from ..._core.links import span
from ..._core.rates import capacity, energy
from ..._core.rows import quadratic
from ..._detectors import pmmse
from ..._detectors.pooling import add_grams, new_stack
from ..._detectors.receiver import output
from ..._runtime.jit import inline, kernel, routine
from ..._simd import Arena, Complexes, Real, Reals, Struct, abs2, complexes, reals, splat, zero
from ..callbacks import allocate_arena
from ..csi.statistics import Statistics
from ..csi.views import View, whitener
from ..detection.detector_run import DetectorRun
from ..frame import Frame, drawn_link

_MMSE, _ZF, _MR, _FILTERS = range(4)
COMBINERS = {"mmse": _MMSE, "zf": _ZF, "mr": _MR, "filters": _FILTERS}


class CentralRate(Struct):
    frame: Frame
    run: DetectorRun
    statistics: Statistics
    combiner: int
    arena: Arena
    rate: Reals  # [k]: the result


@kernel
def _unwhiten(frame: Frame, view: View, l: int, v: Complexes) -> None:
    """v ← Wᴴv: the same combiner, for AP l's y in place of Wy."""
    if not view.white:
        w = whitener(view, l)
        for i in range(frame.antennas):
            total = zero(v)
            for j in range(i, frame.antennas):
                total += w[j, i].conjugate() * v[j]
            v[i] = total


@inline
def _unknown_power(statistics: Statistics, l: int, v: Complexes) -> Real:
    """vᴴZ_l v, with Z_l = σ²I + Σ_i C_il."""
    frame = statistics.frame
    n = statistics.frame.antennas
    total = frame.noise_var[frame.point, 0] * energy(v.T, n) + zero(v).real
    if frame.estimated:
        total += quadratic(statistics.error_sums[(frame.point * frame.aps + l) * n :], v.T, n)
    return total


@routine
def from_variance(central: CentralRate, _: int) -> None:
    """MMSE and ZF that see every channel: the variance of the unbiased estimate is 1/SINR."""
    variance = output(central.run.receiver, 0).variance
    for k in range(central.frame.users):
        central.rate[k] = capacity(splat(central, 1.0), variance[k])


@inline
def _combiner_at(
    central: CentralRate, l: int, k: int, mix: Complexes, filters: Complexes, v: Complexes
) -> bool:
    """AP l's part of user k's combiner, unless it is zero. For MMSE and ZF it is H_l·mix."""
    served = central.frame.served
    n = central.frame.antennas
    found = False
    for i in range(n):
        v[i] = 0.0
    for link in range(served.start[l], served.start[l + 1]):
        if central.combiner <= _ZF:
            found = True
            for i in range(n):
                v[i] = v[i] + central.run.shown.uplink.h[link, i] * mix[served.user[link]]
        elif served.user[link] == k:
            found = True
            source = (
                central.frame.h_hat[drawn_link(central.frame, served, l, link) :]
                if central.combiner == _MR
                else filters[link:]
            )
            for i in range(n):
                v[i] = source[0, i]
    if central.combiner <= _ZF:
        _unwhiten(central.frame, central.run.shown, l, v)
    return found


@routine
def from_combiners(central: CentralRate, _: int) -> None:
    """SINR = |vᴴĥ_k|² / (Σ_{i≠k} |vᴴĥ_i|² + vᴴZv), over the estimates of all users."""
    arena = central.arena
    drawn_links = central.frame.drawn_links
    uplink = central.run.shown.uplink
    users = drawn_links.users
    n = central.frame.antennas
    arena.used = 0
    ap, pool = new_stack(uplink, arena)
    mix = complexes(arena, users, 1)
    response = complexes(arena, users, 1)
    share = pool.block.T
    load = reals(arena, users, 1)
    v = complexes(arena, n, 1)
    if not arena.start:
        return
    filters = pmmse.workspace(central.run.receiver).filters if central.combiner == _FILTERS else v
    if central.combiner <= _ZF:
        for k in range(users):
            pool.column[k] = k
        add_grams(uplink, ap, pool)
        for k in range(users):
            noise = uplink.noise if central.combiner == _MMSE else 1e-12 * uplink.noise
            load[k] = noise + loading(v) * ap.gram[k, k].real
        cholesky(ap.gram, load, users, ap.gram)
    for k in range(users):
        for i in range(users):
            mix[i] = 1.0 if i == k else 0.0
            response[i] = 0.0
        if central.combiner <= _ZF:
            solve(ap.gram, users, mix)
        rest = zero(load)
        for l in range(drawn_links.aps):
            if _combiner_at(central, l, k, mix, filters, v):
                first, count = span(drawn_links, l)
                multiply_conj(central.frame.h_hat[first:], v, count, n, share)
                for i in range(count):
                    response[drawn_links.user[first + i]] = (
                        response[drawn_links.user[first + i]] + share[i]
                    )
                rest += _unknown_power(central.statistics, l, v)
        for i in range(users):
            if i != k:
                rest = add_abs2(rest, response[i])
        central.rate[k] = capacity(abs2(response[k]), rest)


def new_central(
    run: DetectorRun, combiner: str, statistics: Statistics, rate: np.ndarray
) -> tuple[Any, CentralRate]:
    """The routine that writes a detector's rates to `rate`, and its struct."""
    frame = run.frame
    central = CentralRate(frame.precision, frame=frame, run=run, statistics=statistics, rate=rate)
    central.combiner = COMBINERS[combiner]
    central.arena = Arena(frame.precision)
    if central.combiner <= _ZF and not frame.interfered:
        return from_variance, central
    allocate_arena(central.arena, from_combiners, central)
    return from_combiners, central
