"""Level 3's large-scale fading decoding weights, from extra fades of the drop.

They are a = Γ⁻¹E[g_k], in the terms of `moments`. Under perfect CSI and local MMSE that reduces
to a_l = 1/(1 − E[g_lk]).
"""

from __future__ import annotations

import numpy as np

from .._core import random
from .._core.estimation import new_square
from .._core.linalg import solve
from .._core.links import find, link_count
from .._core.lmmse import new_scratch, new_update, plain_variance, prepare_channel
from .._detectors.receiver import ap_of, order_bound
from .._runtime.jit import inline, routine
from .._simd import Arena, Doubles, Matrices, Struct, complexes, lanes_of, reals, width
from .drop import Precise
from .frame import Frame
from .hooks import Hooks, back, fire
from .moments import Moments, add_ap, diagonal, factor_user, mean, new_moments, start_drop
from .observe import show_channel
from .slot import Slot, iterations_needed

_LEAST = 1e-6  # of Γ's diagonal, that is left in D


class Lsfd(Struct):
    frame: Frame
    slot: Slot
    fades: int
    on_fades: Hooks  # the form, given a tile's first fade; after the last it sets `found`
    found: Matrices  # [served link]
    largest: Doubles  # [k]
    weights: Matrices  # [point·capacity + served link]

    # The closed form.
    arena: Arena
    errors: Doubles  # [served link]

    # The full form.
    moments: Moments
    precise: Precise


@routine
def _closed_form(own: Lsfd, fade: int) -> None:
    """Add up the local errors 1 − g, lane by lane, so that the vector width does not matter."""
    uplink, arena, served = own.slot.sees.uplink, own.arena, own.frame.served
    order, filled, arena.used = order_bound(uplink), min(width(own), own.fades - fade), 0
    update = new_update(arena, order, served.users)
    scratch = new_scratch(arena, order, served.users)
    grams, unit = complexes(arena, served.aps * order, order), reals(arena, served.users, 1)
    if not arena.start:
        return
    for k in range(served.users):
        unit[k] = 1.0
    for l in range(served.aps):
        ap, first = ap_of(uplink, l, grams, update.shift), served.start[l]
        prepare_channel(ap)
        plain_variance(ap, unit, update, scratch)
        for i in range(ap.users):
            total = own.errors[first + i] if fade else 0.0
            for lane in range(filled):
                total += lanes_of(update.variance[i:])[lane]
            own.errors[first + i] = total
            if fade + filled == own.fades:
                own.found[first + i] = min(own.fades / total, 1e15)


@routine
def _full_form(own: Lsfd, fade: int) -> None:
    """a = D⁻¹M(I + MᴴD⁻¹M)⁻¹e_k, by Woodbury's identity."""
    moments, arena, served, fades = own.moments, own.precise.arena, own.frame.served, own.fades
    filled, arena.used = min(width(own), fades - fade), 0
    scratch = new_square(arena, served.users if own.frame.estimated else 1)
    if not arena.start:
        return
    if fade == 0:
        start_drop(moments, 0)
    for l in range(served.aps):
        add_ap(moments, l, filled, 0)
    if fade + filled < fades:
        return
    for k in range(served.users):
        sharing, z = moments.sharing[k], scratch.rest
        factor_user(moments, 0, k, fades, _LEAST, scratch)
        for j in range(sharing):
            z[j] = 1.0 if j == sharing - 1 else 0.0
        solve(scratch.factor, sharing, z)
        for l in range(served.aps):
            link, total = find(served, l, k), 0j
            if link >= 0:
                for j in range(sharing):
                    entry = complex(lanes_of(z[j:])[0, 0], lanes_of(z[j:])[0, 1])
                    total += mean(moments, 0, link, j, fades) * entry
                own.found[link] = total / diagonal(moments, 0, link, fades, _LEAST)


@inline
def _normalise(own: Lsfd, out: Matrices) -> None:
    """Bring each user's weights near 1."""
    served, largest = own.frame.served, own.largest
    for k in range(served.users):
        largest[k] = 1e-200
    for link in range(link_count(served)):
        k, w = served.user[link], own.found[link]
        largest[k] = max(largest[k], abs(w.real) + abs(w.imag))
    for link in range(link_count(served)):
        scale, w = largest[served.user[link]], own.found[link]
        out[link] = complex(w.real / scale, w.imag / scale)


@routine
def fit_weights(own: Lsfd, number: int) -> None:
    """Find every point's weights for drop `number`."""
    frame = own.frame
    frame.stream = random.STATISTICS
    for point in range(frame.points):
        if iterations_needed(own.slot, point, 0):
            frame.point = point
            for fade in range(0, own.fades, width(frame)):
                fire(frame.on_tile, number * own.fades + fade)
                fire(frame.on_estimate, point)
                show_channel(frame, own.slot.sees)
                fire(own.on_fades, fade)
            _normalise(own, own.weights[point * frame.served.capacity :])
    frame.stream = 0


@routine
def set_weights(own: Lsfd, point: int) -> None:
    """Hand a point's weights to the receiver."""
    own.slot.receiver.drop_weights = own.weights[point * own.frame.served.capacity :]


def add_lsfd(slot: Slot, fades: int, local_mmse: bool) -> None:
    """Let a slot's weights be fitted in each drop."""
    frame, links = slot.frame, slot.frame.served
    own = Lsfd(frame.precision, frame=frame, slot=slot, fades=fades, on_fades=Hooks())
    own.weights, own.largest = frame.per_point(links.capacity, 1), np.zeros(links.users)
    own.found = np.zeros(links.capacity, own.weights.dtype)
    if local_mmse and not frame.estimated:
        form, own.arena, own.errors = _closed_form, Arena(frame.precision), np.zeros(links.capacity)
        back(own.arena, form, own)
    else:
        form, own.precise = _full_form, Precise(arena=Arena())
        own.moments = new_moments(frame, slot.sees, not local_mmse, 1)
        back(own.precise.arena, form, own)
    own.on_fades.add(form, own)
    frame.mixes_drops, slot.receiver.one_drop = False, True
    frame.on_drop.add(fit_weights, own)
    frame.on_point.add(set_weights, own)
