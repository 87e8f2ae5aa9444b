"""Levels 1 to 3, from sums over the fades of a drop. The three share those of one combiner.

With g_i = (v_lkᴴh_li) over the serving APs and b = E[g_k], the matrix of the bounds is
A = D + Σ E[g_i]E[g_i]ᴴ over the other users on k's pilot. D is diagonal: APs fade independently.
"""

from __future__ import annotations

import math

import numpy as np

from ..._core.estimation import Square, clear, factor_with_noise, new_square
from ..._core.linalg import cholesky, gram, loading, solve
from ..._core.links import find, link_count, span
from ..._runtime.jit import inline, kernel, routine
from ..._simd import (
    Arena,
    Complex,
    Complexes,
    Doubles,
    Ints,
    Reals,
    Struct,
    abs2,
    add_lanes,
    conj,
    lane_numbers,
    lanes_of,
    maximum,
    select,
    splat,
    to_real,
    zero,
)
from ..drop import Precise
from ..frame import Frame, on_air
from ..hooks import back
from ..observe import View
from ..statistics import Statistics
from ..sums import ends_unit
from .terms import capacity, energy, quadratic, unknown_power, unwhiten

# Rows of `sums`. Row _MEANS + 2j is the real part of g_i for the j-th user i on the link's pilot,
# and the next one is the imaginary part.
_ALONE, _POWER, _MEANS = 0, 1, 2


class LocalRates(Struct):
    frame: Frame
    sees: View
    statistics: Statistics
    maximum_ratio: int
    are_alike: int  # whether the APs are, so that the largest of their means is the mean
    done: int  # whether this tile and point are in the sums
    sharers: Ints  # [k, j]: the users whose channels are in k's estimate, with k last
    sharing: Ints  # [k]: their number
    sums: Doubles  # [point·rows + row, served link]
    rows: int
    rate: Doubles  # [level − 1, k]: the result, at the end of a drop
    precise: Precise
    known: Complexes  # Σ_i ĥĥᴴ at one AP
    true: Complexes  # Σ_i hhᴴ
    factor: Complexes
    load: Reals
    v: Complexes


@routine
def forget(own: LocalRates, _: int) -> None:
    """Another tile or point has come."""
    own.done = False


@inline
def _find_sharers(own: LocalRates) -> int:
    """Returns the most that any user has."""
    frame, pilot, most = own.frame, own.frame.drop.pilot, 0
    for k in range(frame.air.users):
        count = 0
        for i in range(frame.air.users):
            if frame.estimated and i != k and pilot[i] == pilot[k]:
                own.sharers[k, count] = i
                count += 1
        own.sharers[k, count], own.sharing[k] = k, count + 1
        most = max(most, count + 1)
    return most


@inline
def _inner(v: Complexes, h: Complexes, n: int) -> Complex:
    total = zero(v)
    for i in range(n):
        total += conj(v[i]) * h[0, i]
    return total


@kernel
def _add_ap(own: LocalRates, l: int, sums: Doubles) -> None:
    frame, air, served, uplink = own.frame, own.frame.air, own.frame.served, own.sees.uplink
    n, v, (heard, count), (first, own_count) = frame.antennas, own.v, span(air, l), span(served, l)
    counts = to_real(lane_numbers(frame)) < frame.filled
    gram(frame.known[heard:].T, n, count, False, own.known)
    gram(frame.truth[heard:].T, n, count, False, own.true)
    if not own.maximum_ratio:
        gram(uplink.h[first:].T, n, own_count, False, own.factor)
        for i in range(n):
            own.load[i] = uplink.noise + loading(v) * own.factor[i, i].real
        cholesky(own.factor, own.load, n, own.factor)
    for link in range(first, first + own_count):
        k, estimate = served.user[link], frame.known[on_air(frame, served, l, link) :]
        for i in range(n):
            v[i] = estimate[0, i] if own.maximum_ratio else uplink.h[link, i]
        if not own.maximum_ratio:
            solve(own.factor, n, v)
            unwhiten(frame, own.sees, l, v)
        signal = abs2(_inner(v, estimate, n))
        rest = maximum(quadratic(own.known, v, n) - signal, 0.0) + unknown_power(
            own.statistics, l, v
        )
        power = quadratic(own.true, v, n) + frame.noise_var[frame.point, 0] * energy(v, n)
        sums[_ALONE, link] = add_lanes(
            sums[_ALONE, link], select(counts, capacity(signal, rest), 0.0)
        )
        sums[_POWER, link] = add_lanes(sums[_POWER, link], select(counts, power, 0.0))
        for j in range(own.sharing[k]):
            other, mean = find(air, l, own.sharers[k, j]), sums[_MEANS + 2 * j :, link:]
            if other >= 0:
                g = select(counts, _inner(v, frame.truth[other:], n), zero(v))
                mean[0], mean[1] = add_lanes(mean[0], g.real), add_lanes(mean[1], g.imag)


@inline
def _mean(sums: Doubles, link: int, j: int, fades: int) -> complex:
    return complex(sums[_MEANS + 2 * j, link], sums[_MEANS + 2 * j + 1, link]) / fades


@kernel
def _bounds(own: LocalRates, k: int, sums: Doubles, fades: int, scratch: Square) -> None:
    """User k's three rates. With M = (E[g_i]), bᴴA⁻¹b is the last pivot of I + MᴴD⁻¹M, less 1."""
    frame, sharing, total = own.frame, own.sharing[k], scratch.rest
    best = alone = spread = 0.0
    links = 0
    clear(scratch.total, sharing)
    for i in range(sharing):
        total[i] = 0.0
    for l in range(frame.air.aps):
        link = find(frame.served, l, k)
        if link < 0:
            continue
        best, alone, links = max(best, sums[_ALONE, link]), alone + sums[_ALONE, link], links + 1
        d = power = sums[_POWER, link] / fades
        for i in range(sharing):
            d -= abs(_mean(sums, link, i, fades)) ** 2
        d = max(d, loading(own.v) / 20 * power, 1e-200)  # clear of the sums' rounding
        spread += d
        for i in range(sharing):
            total[i] = total[i] + _mean(sums, link, i, fades)
            for j in range(i + 1):
                term = _mean(sums, link, i, fades).conjugate() * _mean(sums, link, j, fades) / d
                scratch.total[i, j] = scratch.total[i, j] + term
    for i in range(sharing):
        total[i] = abs2(total[i])
        if i < sharing - 1:
            spread += lanes_of(total[i:])[0, 0]
    factor_with_noise(splat(total, 1.0), sharing, scratch)
    own.rate[0, k] = (alone / links if own.are_alike else best) / fades
    own.rate[1, k] = math.log2(1 + lanes_of(total[sharing - 1 :])[0, 0] / spread)
    own.rate[2, k] = math.log2(1 + lanes_of(scratch.factor[sharing - 1 :, sharing - 1 :])[0, 1])


@routine
def add_tile(own: LocalRates, _: int) -> None:
    """Add the tile's fades, and at the end of a drop find the rates."""
    frame, arena, users = own.frame, own.precise.arena, own.frame.air.users
    arena.used = 0
    scratch = new_square(arena, users if frame.estimated else 1)
    if not arena.start or own.done:
        return
    own.done, sums = True, own.sums[frame.point * own.rows :]
    if frame.first % frame.unit == 0:
        for row in range(_MEANS + 2 * _find_sharers(own)):
            for link in range(link_count(frame.served)):
                sums[row, link] = 0.0
    for l in range(frame.air.aps):
        _add_ap(own, l, sums)
    if ends_unit(frame, frame.filled - 1):
        for k in range(users):
            _bounds(own, k, sums, frame.first % frame.unit + frame.filled, scratch)


def new_local(view: View, combiner: str, statistics: Statistics, is_iid: bool) -> LocalRates:
    """The sums for one combiner."""
    frame = statistics.frame
    users, n = frame.drop.users, frame.antennas
    own = LocalRates(frame.precision, frame=frame, sees=view, statistics=statistics)
    own.maximum_ratio, own.rows = combiner == "mr", _MEANS + 2 * (users if frame.estimated else 1)
    own.are_alike = is_iid and not frame.drop.clustered
    own.sharers, own.sharing = np.zeros((users, users), np.int64), np.zeros(users, np.int64)
    own.sums = np.zeros((len(frame.active) * own.rows, frame.served.capacity))
    own.rate, own.precise = np.zeros((3, users)), Precise(arena=Arena())
    own.known, own.true, own.factor = (frame.tile(n, n) for _ in range(3))
    own.load, own.v = frame.tile(n, real=True), frame.tile(n)
    back(own.precise.arena, add_tile, own)
    frame.on_point.add(forget, own)
    return own
