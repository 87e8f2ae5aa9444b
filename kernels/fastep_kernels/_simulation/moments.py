"""The moments of the local combiners over fades, for Level 3's weights and for the rates.

With g_i = (v_lkᴴh_li) over the serving APs l, both need Γ = Σ_i E[g_i g_iᴴ] + σ² diag E‖v_lk‖².
APs fade independently, and E[g_i] is 0 unless user i shares k's pilot. So Γ = D + MMᴴ, with D
diagonal and the pilot's E[g_i] as the columns of M.

The combiners are never formed. Each is v = Tᴴw, where the lower triangular T whitens what the AP
takes y to be, and w = Tĥ. So g_i = wᴴ(Th_i), and no strong user has to cancel out of a sum.
"""

from __future__ import annotations

import math

import numpy as np

from .._core.estimation import Square, clear, factor_with_noise
from .._core.linalg import cholesky, invert_factor, loading
from .._core.links import find, link_count, span
from .._core.rows import quadratics, scatter, transform
from .._runtime.jit import inline, kernel
from .._simd import (
    Complex,
    Complexes,
    Doubles,
    Ints,
    Reals,
    Struct,
    add_lanes,
    block_of,
    conj,
    four,
    lane_numbers,
    maximum,
    select,
    splat,
    to_real,
    zero,
)
from .frame import Frame
from .observe import View, whitener


class Moments(Struct):
    """The sums of one kind of combiner, at each point, and what `add_ap` leaves of the last AP."""

    frame: Frame
    sees: View
    maximum_ratio: int  # T is the view's whitener, and w its channel
    sharers: Ints  # [k, j]: the users whose channels are in k's estimate, with k last
    sharing: Ints  # [k]: their number
    # A *pair* is a served link and one of its user's sharers. They are numbered link by link.
    first_pair: Ints  # [served link]
    rows: Ints  # [pair of one AP, (of `w`, of `heard`)]
    power: Doubles  # [point, served link]: Γ's diagonal
    real: Doubles  # [point, pair]: g_i
    imag: Doubles

    inverse: Complexes  # C⁻¹, which takes the view's channel to w
    front: Complexes  # T
    w: Complexes  # [served user, n]
    heard: Complexes  # [user on air, n]: Th; then N rows for the noise; the last row is 0
    covariance: Complexes  # of Ty
    output: Reals  # [served user]: wᴴ·covariance·w
    load: Reals


def new_moments(frame: Frame, view: View, maximum_ratio: bool, points: int) -> Moments:
    """Memory for the sums at so many points."""
    users, n, links = frame.drop.users, frame.antennas, frame.served.capacity
    own = Moments(frame.precision, frame=frame, sees=view, maximum_ratio=maximum_ratio)
    own.sharers, own.sharing = np.zeros((users, users), np.int64), np.zeros(users, np.int64)
    own.power = np.zeros((points, links))
    most = users if frame.estimated else 1
    own.real, own.imag = np.zeros((2, points, links * most + 3))  # they are added to in fours
    own.first_pair = np.zeros(links + 1, np.int64)
    own.rows = np.zeros((users * most + 3, 2), np.int64)
    own.inverse, own.front, own.covariance = (frame.tile(n, n) for _ in range(3))
    own.w, own.heard = frame.tile(users, n), frame.tile(users + n + 1, n)
    own.output, own.load = frame.tile(users, real=True), frame.tile(n, real=True)
    return own


@kernel
def start_drop(own: Moments, point: int) -> None:
    """Find who shares whose pilot, and clear a point's sums."""
    frame, pilot, links = own.frame, own.frame.drop.pilot, link_count(own.frame.served)
    for k in range(frame.air.users):
        count = 0
        for i in range(frame.air.users):
            if frame.estimated and i != k and pilot[i] == pilot[k]:
                own.sharers[k, count] = i
                count += 1
        own.sharers[k, count], own.sharing[k] = k, count + 1
    for link in range(links):
        own.first_pair[link + 1] = own.first_pair[link] + own.sharing[frame.served.user[link]]
        own.power[point, link] = 0.0
    for pair in range(own.first_pair[links]):
        own.real[point, pair], own.imag[point, pair] = 0.0, 0.0


@inline
def _find_front(own: Moments, l: int, n: int, filled: int) -> None:
    """T = C⁻¹W, where CCᴴ = HHᴴ + σ²I in the view, or I for MR. It is 0 in the lanes to spare."""
    frame, view, c = own.frame, own.sees, own.covariance
    first, count = span(frame.served, l)
    counts = select(to_real(lane_numbers(frame)) < filled, 1.0, 0.0)
    scatter(view.uplink.h[first:], 0 if own.maximum_ratio else count, n, c)
    noise = 1.0 if own.maximum_ratio else view.uplink.noise
    for i in range(n):  # the larger and not the sum, so that the combiner is mostly exact MMSE
        own.load[i] = maximum(loading(c) * c[i, i].real, noise)
    cholesky(c, own.load, n, c)
    invert_factor(c, counts, n, own.inverse)
    for i in range(n):
        for j in range(i + 1):
            total = own.inverse[i, j]
            if not view.white:
                total, white = zero(c), whitener(frame, view, frame.point, l)
                for m in range(j, i + 1):
                    total += own.inverse[i, m] * white[m, j]
            own.front[i, j] = total


@inline
def _add_rows(sums: Doubles, values: Reals, count: int) -> None:
    """Add the lanes of each of `values` to its sum."""
    for i in range(0, count - 3, 4):
        add_lanes(sums[i:], four(values)[i])
    for i in range(count & -4, count):
        add_lanes(sums[i:], values[i])


@inline
def _list_pairs(own: Moments, l: int) -> None:
    """A sharer that is not on air gets the row of zeros, as do three pairs more."""
    air, served, pair = own.frame.air, own.frame.served, 0
    (first, count), nobody = span(served, l), air.users + own.frame.antennas
    for row in range(count):
        k = served.user[first + row]
        for j in range(own.sharing[k]):
            other = find(air, l, own.sharers[k, j])
            own.rows[pair, 0] = row
            own.rows[pair, 1] = other - air.start[l] if other >= 0 else nobody
            pair += 1
    for spare in range(pair, pair + 3):
        own.rows[spare, 0], own.rows[spare, 1] = 0, nobody


@inline
def _picked(x: Complexes, rows: Ints, i: int) -> Complex:
    return block_of(x[rows[0], i], x[rows[1], i], x[rows[2], i], x[rows[3], i])


@inline
def _add_means(own: Moments, l: int, n: int, point: int) -> None:
    """g_i = wᴴ(Th_i), four pairs at a time."""
    served, w, heard, rows = own.frame.served, own.w, own.heard, own.rows
    first, end = own.first_pair[served.start[l]], own.first_pair[served.start[l + 1]]
    real, imag = own.real[point:, first:].T, own.imag[point:, first:].T
    if l == 0 or own.frame.drop.clustered:
        _list_pairs(own, l)
    for pair in range(0, end - first, 4):
        ours, theirs = rows[pair:], rows[pair:, 1:]
        g = conj(_picked(w, ours, 0)) * _picked(heard, theirs, 0)
        for i in range(1, n):
            g += conj(_picked(w, ours, i)) * _picked(heard, theirs, i)
        add_lanes(real[pair:], g.real)
        add_lanes(imag[pair:], g.imag)


@inline
def _add_ap(own: Moments, l: int, n: int, filled: int, point: int) -> None:
    frame, uplink = own.frame, own.sees.uplink
    (first, count), (start, heard) = span(frame.served, l), span(frame.air, l)
    _find_front(own, l, n, filled)
    transform(own.inverse, uplink.h[first:], count, n, own.w)
    transform(own.front, frame.truth[start:], heard, n, own.heard)
    # Summed users have no channels, so they count through the noise that was whitened.
    root, noise = own.inverse, uplink.noise
    if not (frame.interfered and frame.only_served):
        root, noise = own.front, frame.noise_var[frame.point, 0]
    for j in range(n):
        for i in range(n):
            own.heard[heard + j, i] = math.sqrt(noise) * root[i, j]
    scatter(own.heard, heard + n, n, own.covariance)
    quadratics(own.covariance, own.w, count, n, own.output)
    _add_rows(own.power[point:, first:].T, own.output, count)
    _add_means(own, l, n, point)


@kernel
def add_ap(own: Moments, l: int, filled: int, point: int) -> None:
    """Add the first `filled` fades of the tile at AP l to a point's sums."""
    if own.frame.antennas == 1:  # as a constant, it removes the inner loops
        _add_ap(own, l, 1, filled, point)
    else:
        _add_ap(own, l, own.frame.antennas, filled, point)


@inline
def mean(own: Moments, point: int, link: int, j: int, fades: int) -> complex:
    """M's entry for a link and the j-th user on its pilot."""
    pair = own.first_pair[link] + j
    return complex(own.real[point, pair] / fades, own.imag[point, pair] / fades)


@inline
def diagonal(own: Moments, point: int, link: int, fades: int, least: float) -> float:
    """D's entry. It is kept clear of the sums' rounding, at the share `least` of Γ's."""
    rest = power = own.power[point, link] / fades
    for j in range(own.sharing[own.frame.served.user[link]]):
        g = mean(own, point, link, j, fades)
        rest -= g.real * g.real + g.imag * g.imag
    return max(rest, least * power, 1e-200)


@kernel
def factor_user(
    own: Moments, point: int, k: int, fades: int, least: float, scratch: Square
) -> None:
    """Factor I + MᴴD⁻¹M, through which Woodbury's identity inverts user k's Γ."""
    served, sharing = own.frame.served, own.sharing[k]
    clear(scratch.total, sharing)
    for l in range(served.aps):
        link = find(served, l, k)
        if link < 0:
            continue
        inverse = 1 / diagonal(own, point, link, fades, least)
        for i in range(sharing):
            left = mean(own, point, link, i, fades).conjugate() * inverse
            for j in range(i + 1):
                scratch.total[i, j] = scratch.total[i, j] + left * mean(own, point, link, j, fades)
    factor_with_noise(splat(scratch.total, 1.0), sharing, scratch)
