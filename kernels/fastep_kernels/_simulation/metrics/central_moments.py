"""Sums over a drop's fades of a centralized combiner's responses to the true channels.

They give the hardening bound, and the downlink's rate.
"""

from __future__ import annotations

import math

import numpy as np

from ..._core.rates import energy, rounding_share
from ..._runtime.jit import inline, routine
from ..._simd import Doubles, Struct, abs2, add_lanes, lane_numbers, select, to_real
from ..callbacks import Events, allocate_arena
from ..frame import Frame, ends_unit, fades_in_unit
from .central_combiners import (
    FILTERS,
    CentralCombiners,
    Work,
    add_part,
    allocate,
    begin_tile,
    begin_user,
    find_part,
)


class CentralMoments(Struct):
    """Each table has the row point·K + k for user k's combiner."""

    frame: Frame
    combiners: CentralCombiners
    is_added: int  # whether this tile and point are in the sums
    own: Doubles  # [row, (real, imaginary part)]: h_kᴴv_k
    power: Doubles  # [row, i]: |h_iᴴv_k|²
    norm: Doubles  # [row, l]: ‖v_lk‖²
    hardening: Doubles  # [k]: the bound, at the end of a drop


@inline
def row_for(moments: CentralMoments, k: int) -> int:
    """User k's row at the current point."""
    return moments.frame.point * moments.frame.users + k


@inline
def _clear(moments: CentralMoments, row: int) -> None:
    moments.own[row, 0] = 0.0
    moments.own[row, 1] = 0.0
    for i in range(moments.frame.users):
        moments.power[row, i] = 0.0
    for l in range(moments.frame.aps):
        moments.norm[row, l] = 0.0


@inline
def _add_user(moments: CentralMoments, k: int, work: Work) -> None:
    frame = moments.frame
    combiners = moments.combiners
    row = row_for(moments, k)
    scale = select(to_real(lane_numbers(frame)) < frame.filled, 1.0, 0.0)
    if combiners.kind == FILTERS:
        scale = scale * combiners.run.receiver.filter_scale[k]
    begin_user(combiners, k, work)
    for l in range(frame.aps):
        if find_part(combiners, l, k, work):
            for i in range(frame.antennas):
                work.v[i] = scale * work.v[i]
            add_part(frame, frame.h, l, work)
            add_lanes(moments.norm[row:, l:], energy(work.v.T, frame.antennas))
    add_lanes(moments.own[row:], work.response[k].real)
    add_lanes(moments.own[row:, 1:], work.response[k].imag)
    for i in range(frame.users):
        add_lanes(moments.power[row:, i:], abs2(work.response[i]))


@routine
def add_tile(moments: CentralMoments, _: int) -> None:
    """Add the loop's tile, unless it is in the sums already."""
    frame = moments.frame
    work = allocate(moments.combiners)
    if not moments.combiners.arena.start or moments.is_added:
        return
    moments.is_added = True
    begin_tile(moments.combiners, work)
    for k in range(frame.users):
        if frame.first % frame.unit == 0:
            _clear(moments, row_for(moments, k))
        _add_user(moments, k, work)


@routine
def _mark_not_added(moments: CentralMoments, _: int) -> None:
    moments.is_added = False


@inline
def mean_and_variance(moments: CentralMoments, k: int) -> tuple[float, float]:
    """|E[h_kᴴv_k]|², and the variance of h_kᴴv_k, which is kept clear of the sums' rounding."""
    row = row_for(moments, k)
    fades = fades_in_unit(moments.frame)
    signal = (moments.own[row, 0] / fades) ** 2 + (moments.own[row, 1] / fades) ** 2
    power = moments.power[row, k] / fades
    return signal, max(power - signal, rounding_share(moments.frame.h) * power)


@routine
def find_hardening(moments: CentralMoments, _: int) -> None:
    """At the end of a drop: SINR = |E[vᴴh_k]|² / (Σ_i E|vᴴh_i|² − |E[vᴴh_k]|² + σ²E‖v‖²)."""
    frame = moments.frame
    fades = fades_in_unit(frame)
    for k in range(frame.users if ends_unit(frame, frame.filled - 1) else 0):
        row = row_for(moments, k)
        signal, rest = mean_and_variance(moments, k)
        for i in range(frame.users):
            rest += moments.power[row, i] / fades if i != k else 0.0
        for l in range(frame.aps):
            rest += frame.noise_var[frame.point, 0] * moments.norm[row, l] / fades
        moments.hardening[k] = math.log2(1 + signal / rest) if rest > 0 else 0.0


def new_central_moments(combiners: CentralCombiners, events: Events) -> CentralMoments:
    """Memory for the sums at each point."""
    frame = combiners.frame
    rows = len(frame.active) * frame.users
    moments = CentralMoments(frame.precision, frame=frame, combiners=combiners)
    moments.own = np.zeros((rows, 2))
    moments.power = np.zeros((rows, frame.users))
    moments.norm = np.zeros((rows, frame.aps))
    moments.hardening = np.zeros(frame.users)
    allocate_arena(combiners.arena, add_tile, moments)
    events.on_point.add(_mark_not_added, moments)
    return moments
