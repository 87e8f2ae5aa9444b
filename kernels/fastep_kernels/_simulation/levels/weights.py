"""Level 3's large-scale fading decoding weights, from extra fades of the drop.

They are a = Γ⁻¹E[g_k], in the terms of `moments`. Under perfect CSI and local MMSE that reduces
to a_l = 1/(1 − E[g_lk]).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from ..._core.estimation import Square, new_square
from ..._core.linalg import multiply_conj, multiply_lower, solve
from ..._core.links import find, keep_served, link_count, span
from ..._core.lmmse import (
    Ap,
    Scratch,
    Update,
    new_scratch,
    new_update,
    plain_mean,
    plain_variance,
    prepare_channel,
)
from ..._detectors.receiver import order_bound
from ..._runtime.jit import inline, kernel, routine
from ..._simd import (
    Arena,
    Complex,
    Complexes,
    Doubles,
    Matrices,
    Reals,
    Struct,
    add_wide_lanes,
    complexes,
    fetch_add,
    four,
    lane_numbers,
    lanes_of,
    reals,
    select,
    splat,
    to_real,
    width,
    zero,
)
from ..callbacks import Callbacks, Events, allocate_arena, fire
from ..csi.views import show_channel, whitener
from ..detection.detector_run import DetectorRun, iterations_needed
from ..drop import Precise
from ..frame import Frame
from ..further_fades import draw_further_fades
from .moments import Moments, diagonal, factor_user, mean, new_moments, start_drop

_LEAST = 1e-6  # D is kept above this share of Γ's diagonal, against rounding


class Lsfd(Struct):
    """One Level 3 detector's weights, and the sums that they come from."""

    frame: Frame
    run: DetectorRun
    fades: int
    maximum_ratio: int
    events: Events
    # What adds up a tile, from the number of its first fade. The last call sets `found`.
    add_fades: Callbacks
    arena: Arena
    errors: Doubles  # the closed form's sums, [served link]
    moments: Moments  # the full form's sums
    precise: Precise
    found: Matrices  # [served link]
    largest: Doubles  # [k]
    weights: Matrices  # [point·capacity + served link]


class Work(NamedTuple):
    """Memory for one AP."""

    gram: Complexes
    y: Complexes
    ones: Reals
    update: Update
    scratch: Scratch


@inline
def _allocate(lsfd: Lsfd) -> Work:
    arena = lsfd.arena
    users = lsfd.frame.users
    order = order_bound(lsfd.run.shown.uplink)
    arena.used = 0
    gram = complexes(arena, order, order)
    y = complexes(arena, lsfd.frame.antennas, 1)
    update = new_update(arena, order, users)
    scratch = new_scratch(arena, order, users)
    return Work(gram, y, reals(arena, users, 1), update, scratch)


@inline
def _factored(lsfd: Lsfd, l: int, work: Work) -> Ap:
    """AP l as the detector sees it, with its combiners ready, and `work.y` to feed them."""
    uplink = lsfd.run.shown.uplink
    first, count = span(uplink.links, l)
    ap = Ap(uplink.antennas, count, uplink.noise, uplink.h[first:], work.y, work.gram, work.y)
    if not lsfd.maximum_ratio:
        for k in range(count):
            work.ones[k] = 1.0
        prepare_channel(ap)
        plain_variance(ap, work.ones, work.update, work.scratch)
    return ap


@routine
def _closed_form(lsfd: Lsfd, fade: int) -> None:
    """Add up the local errors 1 − g, lane by lane, so that the vector width does not matter."""
    work = _allocate(lsfd)
    filled = min(width(lsfd), lsfd.fades - fade)
    if not lsfd.arena.start:
        return
    for l in range(lsfd.frame.aps):
        keep_served(lsfd.frame.served, l, _factored(lsfd, l, work).users, 1, work.update.variance)
        for i in range(span(lsfd.frame.served, l)[1]):
            link = lsfd.frame.served.start[l] + i
            total = lsfd.errors[link] if fade else 0.0
            for lane in range(filled):
                total += lanes_of(work.update.variance[i:])[lane]
            lsfd.errors[link] = total
            if fade + filled == lsfd.fades:
                lsfd.found[link] = min(lsfd.fades / total, 1e15)


@inline
def _feed(lsfd: Lsfd, l: int, source: int, filled: int, y: Complexes) -> None:
    """Whitened y for the AP's source-th drawn channel, or past those for one antenna's noise."""
    frame = lsfd.frame
    view = lsfd.run.shown
    start, heard = span(lsfd.frame.drawn_links, l)
    # With `unserved: summed` the unserved users have no channels. They are part of the noise that
    # the view has whitened, so the noise is fed in after the whitening.
    whitened = source >= heard and frame.interfered and frame.only_served
    spread = math.sqrt(view.uplink.noise if whitened else frame.noise_var[frame.point, 0])
    for i in range(frame.antennas):
        noise = splat(lsfd, (spread if i == source - heard else 0.0) + 0j)
        entry = frame.h[start + source, i] if source < heard else noise
        y[i] = select(to_real(lane_numbers(lsfd)) < filled, entry, zero(y))
    if not (whitened or view.white):
        multiply_lower(whitener(view, l), y.T, frame.antennas, y.T)


@inline
def _add_means(moments: Moments, l: int, i: int, g: Complexes) -> None:
    """Add the responses to user i's channel of the combiners on its pilot."""
    last = moments.sharing[i] - 1
    earlier = 0
    for other in range(last):
        earlier += moments.sharers[i, other] < i
    for other in range(last + 1):
        k = moments.sharers[i, other]
        link = find(moments.frame.served, l, k)
        if link >= 0:
            j = last if k == i else earlier - (k < i)  # i's place among k's sharers
            pair = moments.first_pair[link] + j
            response = g[link - moments.frame.served.start[l]]
            add_wide_lanes(moments.real[:, pair:], response.real)
            add_wide_lanes(moments.imag[:, pair:], response.imag)


@inline
def _add_power(sums: Doubles, g: Complex) -> None:
    """|g|² without a fused multiply-add, whose rounding would move the counts of stored runs."""
    add_wide_lanes(sums, (g.real * g.real).real + (g.imag * g.imag).real)


@kernel
def _probe(lsfd: Lsfd, l: int, filled: int, work: Work) -> None:
    """Feed AP l's combiners each true channel and each antenna's noise, and sum the responses.

    It is O(KN) a link where `combiners` is O(N²). But that always factors an N×N matrix, which
    gives worse weights at a high SNR in single precision if N > |D|: 10% more MSE at (9, 8, 4).
    """
    ap = _factored(lsfd, l, work)
    g = work.update.shift
    start, heard = span(lsfd.frame.drawn_links, l)
    first, count = span(lsfd.frame.served, l)
    power = lsfd.moments.power[:, first:].T
    for source in range(heard + ap.antennas):
        _feed(lsfd, l, source, filled, ap.y)
        if lsfd.maximum_ratio:
            multiply_conj(ap.h, ap.y, ap.users, ap.antennas, g)
        else:
            plain_mean(ap, work.update, work.scratch)
        keep_served(lsfd.frame.served, l, ap.users, 1, g)
        for k in range(0, count - 3, 4):
            _add_power(power[k:], four(g)[k])
        for k in range(count & -4, count):
            _add_power(power[k:], g[k])
        if source < heard:
            _add_means(lsfd.moments, l, lsfd.frame.drawn_links.user[start + source], g)


@inline
def solve_weights(lsfd: Lsfd, scratch: Square) -> None:
    """Set `found` from the moments: a = D⁻¹M(I + MᴴD⁻¹M)⁻¹e_k, by Woodbury's identity."""
    moments = lsfd.moments
    served = lsfd.frame.served
    fades = lsfd.fades
    for k in range(served.users):
        sharing = moments.sharing[k]
        z = scratch.rest
        factor_user(moments, 0, k, fades, _LEAST, scratch)
        for j in range(sharing):
            z[j] = 1.0 if j == sharing - 1 else 0.0
        solve(scratch.factor, sharing, z)
        for l in range(served.aps):
            link = find(served, l, k)
            total = 0j
            if link >= 0:
                for j in range(sharing):
                    entry = complex(lanes_of(z[j:])[0, 0], lanes_of(z[j:])[0, 1])
                    total += mean(moments, 0, link, j, fades) * entry
                lsfd.found[link] = total / diagonal(moments, 0, link, fades, _LEAST)


@routine
def _full_form(lsfd: Lsfd, fade: int) -> None:
    """Add up the moments."""
    arena = lsfd.precise.arena
    work = _allocate(lsfd)
    filled = min(width(lsfd), lsfd.fades - fade)
    arena.used = 0
    scratch = new_square(arena, lsfd.frame.drop.most_sharers)
    if not (arena.start and lsfd.arena.start):
        return
    if fade == 0:
        start_drop(lsfd.moments, 0)
    for l in range(lsfd.frame.aps):
        _probe(lsfd, l, filled, work)
    if fade + filled == lsfd.fades:
        solve_weights(lsfd, scratch)


@inline
def _normalise(lsfd: Lsfd, out: Matrices) -> None:
    """Bring each user's weights near 1."""
    served = lsfd.frame.served
    largest = lsfd.largest
    for k in range(served.users):
        largest[k] = 1e-200
    for link in range(link_count(served)):
        k = served.user[link]
        w = lsfd.found[link]
        largest[k] = max(largest[k], abs(w.real) + abs(w.imag))
    for link in range(link_count(served)):
        scale = largest[served.user[link]]
        w = lsfd.found[link]
        out[link] = complex(w.real / scale, w.imag / scale)


@routine
def fit_weights(lsfd: Lsfd, number: int) -> None:
    """Find every point's weights for drop `number`."""
    frame = lsfd.frame
    for point in range(frame.points):
        if iterations_needed(lsfd.run, point, 0):
            frame.point = point
            for fade in range(0, lsfd.fades, width(frame)):
                if fetch_add(lsfd.run.receiver.cancel, 0):
                    break
                draw_further_fades(frame, lsfd.events, number * lsfd.fades + fade)
                show_channel(frame, lsfd.run.shown)
                fire(lsfd.add_fades, fade)
            _normalise(lsfd, lsfd.weights[point * frame.served.capacity :])


@routine
def set_weights(lsfd: Lsfd, point: int) -> None:
    """Hand a point's weights to the receiver."""
    lsfd.run.receiver.drop_weights = lsfd.weights[point * lsfd.frame.served.capacity :]


def set_equal_weights(run: DetectorRun) -> None:
    """Give a detector the weights of a network whose links are all alike."""
    run.receiver.one_drop = True
    run.receiver.drop_weights = run.frame.per_point(run.frame.served.capacity, 1) + 1


def new_lsfd(run: DetectorRun, events: Events, fades: int) -> Lsfd:
    """Let a detector's weights be fitted in each drop. The caller fills in `add_fades`."""
    frame = run.frame
    links = run.frame.served
    lsfd = Lsfd(
        frame.precision, frame=frame, run=run, fades=fades, events=events, add_fades=Callbacks()
    )
    lsfd.weights = frame.per_point(links.capacity, 1)
    lsfd.largest = np.zeros(links.users)
    lsfd.found = np.zeros(links.capacity, lsfd.weights.dtype)
    lsfd.precise = Precise(arena=Arena())
    run.receiver.one_drop = True
    run.receiver.drop_weights = lsfd.weights
    events.on_drop.add(fit_weights, lsfd)
    events.on_point.add(set_weights, lsfd)
    return lsfd


def add_lsfd(run: DetectorRun, events: Events, fades: int, maximum_ratio: bool) -> None:
    """Fit the weights of a built-in combiner, from so many further fades."""
    frame = run.frame
    view = run.shown
    lsfd = new_lsfd(run, events, fades)
    lsfd.maximum_ratio = maximum_ratio
    lsfd.arena = Arena(frame.precision)
    counts_all_users = view.whitens_unserved or view.has_all_links
    if counts_all_users and not (maximum_ratio or frame.estimated):
        form = _closed_form
        lsfd.errors = np.zeros(frame.served.capacity)
    else:
        form = _full_form
        lsfd.moments = new_moments(frame, 1, frame.drop.most_sharers)
        allocate_arena(lsfd.precise.arena, form, lsfd)
    allocate_arena(lsfd.arena, form, lsfd)
    lsfd.add_fades.add(form, lsfd)
