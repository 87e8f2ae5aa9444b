"""Levels 1 to 3: local MMSE at each AP, and a weighted sum at the central unit."""

from __future__ import annotations

from typing import NamedTuple

from .._core.links import Links, link_count
from .._core.lmmse import (
    Gaussian,
    Scratch,
    Update,
    lmmse_mean,
    lmmse_variance,
    new_gaussian,
    new_scratch,
    prepare_channel,
    prepare_symbol,
)
from .._core.messages import UNKNOWN
from .._runtime.jit import inline, routine
from .._simd import (
    Complexes,
    Reals,
    abs2,
    absolute,
    complexes,
    conj,
    maximum,
    minimum,
    reals,
    select,
    zero,
)
from .receiver import MEASURE, NEW_CHANNEL, NEW_SYMBOL, Receiver, ap_of, order_bound, output

#: Run the APs' combiners, and leave the central unit out. Added to a stage.
APS_ONLY = 4


class Work(NamedTuple):
    """Per link, `local.shift` is the estimate v_lkᴴy_l and `local.explained` the gain v_lkᴴh_lk."""

    local: Update
    grams: Complexes
    matched: Complexes
    unit: Gaussian
    gain: Complexes
    scratch: Scratch


@inline
def workspace(receiver: Receiver) -> Work:
    """The receiver's memory, laid out."""
    arena, links, order = receiver.arena, receiver.uplink.links, order_bound(receiver.uplink)
    arena.used = 0
    factors, shift = complexes(arena, links.aps * order, order), complexes(arena, links.capacity, 1)
    return Work(
        Update(factors, reals(arena, links.capacity, 1), reals(arena, links.capacity, 1), shift),
        complexes(arena, links.aps * order, order),
        complexes(arena, links.capacity, 1),
        new_gaussian(arena, links.users),
        complexes(arena, links.users, 1),
        new_scratch(arena, order, links.users),
    )


@inline
def _normalise(weights: Complexes, links: Links, total: Reals) -> None:
    """Bring each user's weights near 1, so that their scale cannot underflow a square."""
    for k in range(links.users):
        total[k] = 0.0
    for link in range(link_count(links)):
        k, w = links.user[link], weights[link]
        total[k] = maximum(total[k], absolute(w.real) + absolute(w.imag))
    for link in range(link_count(links)):
        largest = total[links.user[link]]
        weights[link] = weights[link] / select(largest > 0.0, largest, 1.0)


@inline
def _combine(
    local: Update, weights: Complexes, links: Links, gain: Complexes, out: Gaussian
) -> None:
    """r_k = Σ_l w̄·estimate / Σ_l w̄·g.

    The variance adds the local errors' g(1 − g) as if they were independent: the central unit
    does not know how interference is correlated between APs.
    """
    for k in range(links.users):
        out.mean[k], out.variance[k], gain[k] = 0.0, 0.0, 0.0
    for link in range(link_count(links)):
        k, w, g = links.user[link], conj(weights[link]), local.explained[link]
        out.mean[k] = out.mean[k] + w * local.shift[link]
        out.variance[k] = out.variance[k] + abs2(w) * (g * local.variance[link])
        gain[k] = gain[k] + w * g
    for k in range(links.users):
        power = abs2(gain[k])
        unknown = power <= 1e-36
        out.mean[k] = select(unknown, zero(gain), out.mean[k] * (conj(gain[k]) / power))
        out.variance[k] = select(unknown, UNKNOWN, minimum(out.variance[k] / power, UNKNOWN))


@routine
def run(receiver: Receiver, stage: int) -> None:
    """Detect one symbol in each lane. The combiners are factored once per channel and noise."""
    uplink, work, new = receiver.uplink, workspace(receiver), stage % APS_ONLY
    if stage == MEASURE:
        return
    for k in range(uplink.links.users):
        work.unit.variance[k] = 1.0
    for l in range(uplink.links.aps):
        ap, first = ap_of(uplink, l, work.grams, work.matched), uplink.links.start[l]
        factor, variance, explained, shift = work.local
        update = Update(
            factor[l * order_bound(uplink) :], variance[first:], explained[first:], shift[first:]
        )
        if new == NEW_CHANNEL:
            prepare_channel(ap)
        if new != NEW_SYMBOL:
            lmmse_variance(ap, work.unit.variance, update, work.scratch)
        prepare_symbol(ap)
        lmmse_mean(ap, work.unit, True, update, work.scratch)
    if stage < APS_ONLY:
        if stage != NEW_SYMBOL:
            _normalise(receiver.weights, uplink.links, output(receiver, 0).variance)
        _combine(work.local, receiver.weights, uplink.links, work.gain, output(receiver, 0))
