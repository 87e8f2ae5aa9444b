"""Levels 1 to 3, from sums over the fades of a drop. The three share those of one combiner.

In the terms of `moments`, b is M's last column, and the matrix of the bounds is A = Γ − bbᴴ.
"""

from __future__ import annotations

import math

import numpy as np

from ..._core.estimation import Square, new_square
from ..._core.links import find, link_count, span
from ..._core.rates import capacity, energy, rounding_share
from ..._core.rows import quadratics, scatter, transform
from ..._runtime.jit import inline, kernel, routine
from ..._simd import (
    Arena,
    Complexes,
    Doubles,
    Mask,
    Real,
    Struct,
    add_lanes,
    all_lanes,
    conj,
    four,
    lanes_of,
    maximum,
    select,
    zero,
)
from ..callbacks import Events, allocate_arena
from ..csi.statistics import Statistics, error_sums_at_point
from ..drop import Precise
from ..frame import Frame, ends_unit, fades_in_unit
from .combiners import Combiners, add_ap
from .moments import Moments, diagonal, factor_user, mean, new_moments, start_drop


class LocalRates(Struct):
    """The sums of one kind of combiner, and the rates that they give."""

    frame: Frame
    moments: Moments
    at_ap: Combiners
    statistics: Statistics
    are_alike: int  # whether all APs have the same statistics, and so the same mean rate
    is_added: int  # whether this tile and point are in the sums
    ap_rates: Doubles  # [point, served link]: the sum of the AP's own rates
    rate: Doubles  # [level − 1, k]: the result, at the end of a drop
    precise: Precise


@routine
def _mark_not_added(local: LocalRates, _: int) -> None:
    """The loop has moved on to another tile or point, whose fades are not yet in the sums."""
    local.is_added = False


@inline
def _expected_output(local: LocalRates, l: int) -> None:
    """Turn `at_ap.output` into the power that the AP expects: vᴴ(Σ_i ĥ_iĥ_iᴴ + Z)v."""
    frame = local.frame
    at_ap = local.at_ap
    n = local.frame.antennas
    start, heard = span(frame.drawn_links, l)
    count = span(frame.served, l)[1]
    total = at_ap.covariance
    t = at_ap.front
    if heard > count:
        transform(t, frame.h_hat[start:], heard, n, at_ap.heard)
    scatter(at_ap.heard if heard > count else at_ap.w, heard, n, total)
    errors = error_sums_at_point(local.statistics)[l * n :]
    for j in range(n):  # add TZTᴴ
        for i in range(n):
            element = frame.noise_var[frame.point, 0] * conj(t[j, i])
            for m in range(j + 1):
                element += errors[i, m] * conj(t[j, m])
            at_ap.heard[i] = element
        for i in range(j, n):
            element = total[i, j]
            for m in range(i + 1):
                element += t[i, m] * at_ap.heard[m]
            total[i, j] = element
    quadratics(total, at_ap.w, count, n, at_ap.output)


@inline
def _is_optimal(at_ap: Combiners, l: int) -> Mask:
    """Where the combiners are MMSE against all users, with no load against rounding."""
    frame = at_ap.frame
    largest = zero(at_ap.load)
    for i in range(frame.antennas):
        largest = maximum(largest, at_ap.load[i])
    shown = span(at_ap.shown.uplink.links, l)[1]
    knows_all = not at_ap.maximum_ratio and shown == span(frame.drawn_links, l)[1]
    return largest <= (at_ap.shown.uplink.noise if knows_all else -1.0)


@inline
def _rate_alone(w: Complexes, n: int, is_optimal: Mask, output: Real) -> Real:
    """The signal is g², with g = vᴴĥ = ‖w‖². The output of an optimal combiner is g."""
    gain = energy(w, n)
    output = select(is_optimal, gain, output)
    return capacity(gain * gain, maximum(output - gain * gain, rounding_share(w) * output))


@inline
def _add_alone(local: LocalRates, l: int) -> None:
    """Add AP l's own rates. Under perfect CSI it expects the output that `add_ap` has left."""
    first, count = span(local.frame.served, l)
    sums = local.ap_rates[local.frame.point :, first:].T
    w = local.at_ap.w
    n = local.frame.antennas
    is_optimal = _is_optimal(local.at_ap, l)
    if local.frame.estimated and not all_lanes(is_optimal):
        _expected_output(local, l)
    for i in range(0, count - 3, 4):
        add_lanes(sums[i:], _rate_alone(four(w[i:]), n, is_optimal, four(local.at_ap.output)[i]))
    for i in range(count & -4, count):
        add_lanes(sums[i:], _rate_alone(w[i:], n, is_optimal, local.at_ap.output[i]))


@kernel
def find_rates(local: LocalRates, k: int, fades: int, scratch: Square) -> None:
    """User k's three rates. bᴴA⁻¹b is the last pivot of I + MᴴD⁻¹M, less 1."""
    moments = local.moments
    point = local.frame.point
    last = moments.sharing[k] - 1
    least = rounding_share(local.frame.h)
    best = alone = rest = signal = 0.0
    links = 0
    for j in range(last + 1):
        total = 0j
        for l in range(local.frame.aps):
            link = find(local.frame.served, l, k)
            if link < 0:
                continue
            total += mean(moments, point, link, j, fades)
            if j == last:
                best = max(best, local.ap_rates[point, link])
                alone = alone + local.ap_rates[point, link]
                rest += diagonal(moments, point, link, fades, least)
                links += 1
        signal = abs(total) ** 2
        rest += signal if j < last else 0.0
    factor_user(moments, point, k, fades, least, scratch)
    local.rate[0, k] = (alone / links if local.are_alike else best) / fades
    local.rate[1, k] = math.log2(1 + signal / rest)
    local.rate[2, k] = math.log2(1 + lanes_of(scratch.factor[last:, last:])[0, 1])


@routine
def add_tile(local: LocalRates, _: int) -> None:
    """Add the tile's fades, and at the end of a drop find the rates."""
    frame = local.frame
    arena = local.precise.arena
    users = local.frame.users
    arena.used = 0
    scratch = new_square(arena, frame.drop.most_sharers)
    if not arena.start or local.is_added:
        return
    local.is_added = True
    if frame.first % frame.unit == 0:
        start_drop(local.moments, frame.point)
        for link in range(link_count(frame.served)):
            local.ap_rates[frame.point, link] = 0.0
    for l in range(frame.aps):
        add_ap(local.at_ap, l)
        _add_alone(local, l)
    if ends_unit(frame, frame.filled - 1):
        for k in range(users):
            find_rates(local, k, fades_in_unit(frame), scratch)


def new_rates(frame: Frame, sharers: int) -> LocalRates:
    """Memory for the sums and the rates of any combiner."""
    points = len(frame.active)
    local = LocalRates(frame.precision, frame=frame, moments=new_moments(frame, points, sharers))
    local.ap_rates = np.zeros((points, frame.served.capacity))
    local.rate = np.zeros((3, frame.users))
    local.precise = Precise(arena=Arena())
    return local


def new_local(at_ap: Combiners, statistics: Statistics, events: Events, is_iid: bool) -> LocalRates:
    """The sums for one built-in combiner."""
    frame = statistics.frame
    local = new_rates(frame, frame.drop.most_sharers)
    local.statistics = statistics
    local.at_ap = at_ap
    local.at_ap.moments = local.moments
    local.are_alike = is_iid and not frame.drop.clustered
    allocate_arena(local.precise.arena, add_tile, local)
    events.on_point.add(_mark_not_added, local)
    return local
