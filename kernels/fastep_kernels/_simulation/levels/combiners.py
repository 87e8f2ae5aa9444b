"""The local combiners' `moments`, in O(N²) for each link and fade.

That does not form the combiners. Each is v = Tᴴw, where the lower triangular T whitens what the
AP takes y to be, and w = Tĥ. So g_i = wᴴ(Th_i), and no strong user has to cancel out of a sum.
"""

from __future__ import annotations

import math

import numpy as np

from ..._core.linalg import cholesky, invert_factor, loading
from ..._core.links import find, keep_served, span
from ..._core.rows import quadratics, scatter, transform
from ..._runtime.jit import inline, kernel
from ..._simd import (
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
    to_real,
    zero,
)
from ..csi.views import View, whitener
from ..frame import Frame
from .moments import Moments


class Combiners(Struct):
    """One kind of combiner, at the AP that was added last."""

    frame: Frame
    shown: View  # the y and H that it works on
    maximum_ratio: int  # C = I, so that w is the view's channel
    moments: Moments
    rows: Ints  # [the AP's pair, (of `w`, of `heard`)]
    inverse: Complexes  # C⁻¹, which takes the view's channel to w
    front: Complexes  # T
    w: Complexes  # [served user, n]
    heard: Complexes  # [drawn link, n]: Th; then N rows for the noise; the last row is 0
    covariance: Complexes  # of Ty
    output: Reals  # [served user]: wᴴ·covariance·w
    load: Reals


def new_combiners(view: View, maximum_ratio: bool) -> Combiners:
    """Memory for one AP. `add_ap` also needs `moments`."""
    frame = view.frame
    users = view.frame.users
    n = view.frame.antennas
    combiners = Combiners(frame.precision, frame=frame, shown=view)
    combiners.maximum_ratio = maximum_ratio
    combiners.rows = np.zeros((users * frame.drop.most_sharers + 3, 2), np.int64)
    combiners.inverse, combiners.front, combiners.covariance = (frame.tile(n, n) for _ in range(3))
    combiners.w = frame.tile(users, n)
    combiners.heard = frame.tile(users + n + 1, n)
    combiners.output = frame.tile(users, real=True)
    combiners.load = frame.tile(n, real=True)
    return combiners


@inline
def _find_front(combiners: Combiners, l: int, n: int) -> None:
    """T = C⁻¹W, where CCᴴ = HHᴴ + σ²I in the view, or I for MR. It is 0 in unfilled lanes."""
    frame = combiners.frame
    view = combiners.shown
    c = combiners.covariance
    first, count = span(view.uplink.links, l)
    counts = select(to_real(lane_numbers(frame)) < frame.filled, 1.0, 0.0)
    scatter(view.uplink.h[first:], 0 if combiners.maximum_ratio else count, n, c)
    noise = 1.0 if combiners.maximum_ratio else view.uplink.noise
    for i in range(n):  # the load only where it exceeds σ², so that elsewhere this is exact MMSE
        combiners.load[i] = maximum(loading(c) * c[i, i].real, noise)
    cholesky(c, combiners.load, n, c)
    invert_factor(c, counts, n, combiners.inverse)
    for i in range(n):
        for j in range(i + 1):
            total = combiners.inverse[i, j]
            if not view.white:
                total = zero(c)
                white = whitener(view, l)
                for m in range(j, i + 1):
                    total += combiners.inverse[i, m] * white[m, j]
            combiners.front[i, j] = total


@inline
def _find_w(combiners: Combiners, l: int, n: int) -> None:
    """T, and the w of AP l's served users."""
    uplink = combiners.shown.uplink
    first, count = span(uplink.links, l)
    _find_front(combiners, l, n)
    transform(combiners.inverse, uplink.h[first:], count, n, combiners.w)
    keep_served(combiners.frame.served, l, count, n, combiners.w)


@kernel
def form_combiners(combiners: Combiners, l: int) -> None:
    """Leave v = Tᴴw itself in `w`, for the users that AP l serves."""
    n = combiners.frame.antennas
    v = combiners.w
    _find_w(combiners, l, n)
    for row in range(span(combiners.frame.served, l)[1]):
        for i in range(n):
            total = zero(v)
            for j in range(i, n):
                total += conj(combiners.front[j, i]) * v[row, j]
            v[row, i] = total


@inline
def _add_rows(sums: Doubles, values: Reals, count: int) -> None:
    """Add the lanes of each of `values` to its sum."""
    for i in range(0, count - 3, 4):
        add_lanes(sums[i:], four(values)[i])
    for i in range(count & -4, count):
        add_lanes(sums[i:], values[i])


@inline
def _list_pairs(combiners: Combiners, l: int) -> None:
    """A sharer that has no drawn channel here gets the row of zeros, as do three pairs more."""
    drawn_links = combiners.frame.drawn_links
    pair = 0
    first, count = span(combiners.frame.served, l)
    nobody = drawn_links.users + combiners.frame.antennas
    for row in range(count):
        k = combiners.frame.served.user[first + row]
        for j in range(combiners.moments.sharing[k]):
            other = find(drawn_links, l, combiners.moments.sharers[k, j])
            combiners.rows[pair, 0] = row
            combiners.rows[pair, 1] = other - drawn_links.start[l] if other >= 0 else nobody
            pair += 1
    for spare in range(pair, pair + 3):
        combiners.rows[spare, 0] = 0
        combiners.rows[spare, 1] = nobody


@inline
def _picked(x: Complexes, rows: Ints, i: int) -> Complex:
    return block_of(x[rows[0], i], x[rows[1], i], x[rows[2], i], x[rows[3], i])


@inline
def _add_means(combiners: Combiners, l: int, n: int) -> None:
    """g_i = wᴴ(Th_i), four pairs at a time."""
    w = combiners.w
    moments = combiners.moments
    first = moments.first_pair[combiners.frame.served.start[l]]
    end = moments.first_pair[combiners.frame.served.start[l + 1]]
    real = moments.real[combiners.frame.point :, first:].T
    imag = moments.imag[combiners.frame.point :, first:].T
    if l == 0 or combiners.frame.drop.clustered:
        _list_pairs(combiners, l)
    for pair in range(0, end - first, 4):
        ours = combiners.rows[pair:]
        theirs = combiners.rows[pair:, 1:]
        g = conj(_picked(w, ours, 0)) * _picked(combiners.heard, theirs, 0)
        for i in range(1, n):
            g += conj(_picked(w, ours, i)) * _picked(combiners.heard, theirs, i)
        add_lanes(real[pair:], g.real)
        add_lanes(imag[pair:], g.imag)


@inline
def _add_ap(combiners: Combiners, l: int, n: int) -> None:
    frame = combiners.frame
    first, count = span(frame.served, l)
    start, heard = span(frame.drawn_links, l)
    _find_w(combiners, l, n)
    transform(combiners.front, frame.h[start:], heard, n, combiners.heard)
    spread = math.sqrt(frame.noise_var[frame.point, 0])
    for j in range(n):
        for i in range(n):
            combiners.heard[heard + j, i] = spread * combiners.front[i, j]
    scatter(combiners.heard, heard + n, n, combiners.covariance)
    quadratics(combiners.covariance, combiners.w, count, n, combiners.output)
    _add_rows(combiners.moments.power[frame.point :, first:].T, combiners.output, count)
    _add_means(combiners, l, n)


@kernel
def add_ap(combiners: Combiners, l: int) -> None:
    """Add the tile's fades at AP l to the current point's sums."""
    if combiners.frame.antennas == 1:  # as a constant, it removes the inner loops
        _add_ap(combiners, l, 1)
    else:
        _add_ap(combiners, l, combiners.frame.antennas)
