"""Levels 1 to 3: local MMSE or MR at each AP, and a weighted sum at the central unit."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._core.linalg import add_abs2, multiply_conj
from .._core.links import Links, link_count
from .._core.lmmse import (
    Ap,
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
from .._runtime.jit import inline, kernel, routine
from .._simd import (
    Complexes,
    Reals,
    Struct,
    abs2,
    absolute,
    complexes,
    conj,
    maximum,
    minimum,
    reals,
    select,
    struct_at,
    zero,
)
from .costs import Costs, Network, lmmse_flops
from .receiver import MEASURE, NEW_CHANNEL, NEW_SYMBOL, Receiver, ap_of, order_bound, output


class LevelSettings(Struct):
    """Levels 1 to 3 differ only in their weights."""

    weighted: int  # whether `receiver.weights` is given; else all are equal
    maximum_ratio: int  # the combiner is h_lk, and not local MMSE
    aps_only: int  # leave the central unit out, to take the combiners' statistics


def new_settings(given: dict[str, Any]) -> LevelSettings:
    """The struct for a row's settings."""
    return LevelSettings(weighted=given["level"] != 2, maximum_ratio=given["combiner"] == "mr")


class Work(NamedTuple):
    """Per link, `at_aps.shift` is the estimate v_lkᴴy_l, and `.explained` the gain v_lkᴴh_lk."""

    at_aps: Update
    weights: Complexes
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
        complexes(arena, links.capacity, 1),
        complexes(arena, links.aps * order, order),
        complexes(arena, links.capacity, 1),
        new_gaussian(arena, links.users),
        complexes(arena, links.users, 1),
        new_scratch(arena, order, links.users),
    )


@inline
def _normalise(given: Complexes, links: Links, total: Reals, weights: Complexes) -> None:
    """Bring each user's weights near 1, so that their scale cannot underflow a square."""
    for k in range(links.users):
        total[k] = 0.0
    for link in range(link_count(links)):
        k, w = links.user[link], given[link]
        total[k] = maximum(total[k], absolute(w.real) + absolute(w.imag))
    for link in range(link_count(links)):
        largest = total[links.user[link]]
        weights[link] = given[link] / select(largest > 0.0, largest, 1.0)


@inline
def _combine(work: Work, links: Links, out: Gaussian) -> None:
    """r_k = Σ_l w̄·estimate / Σ_l w̄·g.

    The variance adds the local errors, g(1 − g) under MMSE, as if they were independent: the
    central unit does not know how interference is correlated between APs.
    """
    at_aps, weights, gain = work.at_aps, work.weights, work.gain
    for k in range(links.users):
        out.mean[k], out.variance[k], gain[k] = 0.0, 0.0, 0.0
    for link in range(link_count(links)):
        k, w, g = links.user[link], conj(weights[link]), at_aps.explained[link]
        out.mean[k] = out.mean[k] + w * at_aps.shift[link]
        out.variance[k] = out.variance[k] + abs2(w) * (g * at_aps.variance[link])
        gain[k] = gain[k] + w * g
    for k in range(links.users):
        power = abs2(gain[k])
        unknown = power <= 1e-36
        out.mean[k] = select(unknown, zero(gain), out.mean[k] * (conj(gain[k]) / power))
        out.variance[k] = select(unknown, UNKNOWN, minimum(out.variance[k] / power, UNKNOWN))


@kernel
def _maximum_ratio(ap: Ap, new: bool, out: Update, overlap: Complexes) -> None:
    """With v = h_k: the gain g = ‖h_k‖², and the error's variance over g, σ² + Σ |h_kᴴh_i|²/g."""
    multiply_conj(ap.h, ap.y, ap.users, ap.antennas, out.shift)
    if not new:
        return
    for k in range(ap.users):
        multiply_conj(ap.h, ap.h[k:].T, ap.users, ap.antennas, overlap)
        gain, leak = overlap[k].real, zero(out.variance)
        for i in range(ap.users):
            if i != k:
                leak = add_abs2(leak, overlap[i])
        out.explained[k], out.variance[k] = gain, ap.noise + select(gain > 0.0, leak / gain, 0.0)


@kernel
def _ap_steps(receiver: Receiver, maximum_ratio: bool, work: Work, stage: int) -> None:
    """Each AP's estimates. Its combiners are factored once per channel and noise."""
    uplink, (factor, variance, explained, shift) = receiver.uplink, work.at_aps
    for k in range(uplink.links.users):
        work.unit.variance[k] = 1.0
    for l in range(uplink.links.aps):
        ap, first = ap_of(uplink, l, work.grams, work.matched), uplink.links.start[l]
        row = l * order_bound(uplink)
        update = Update(factor[row:], variance[first:], explained[first:], shift[first:])
        if maximum_ratio:
            _maximum_ratio(ap, stage != NEW_SYMBOL, update, work.gain)
            continue
        if stage == NEW_CHANNEL:
            prepare_channel(ap)
        if stage != NEW_SYMBOL:
            lmmse_variance(ap, work.unit.variance, update, work.scratch)
        prepare_symbol(ap)
        lmmse_mean(ap, work.unit, True, update, work.scratch)


@routine
def run(receiver: Receiver, stage: int) -> None:
    """Detect one symbol in each lane."""
    links, work, out = receiver.uplink.links, workspace(receiver), output(receiver, 0)
    settings = struct_at(receiver.settings, LevelSettings, receiver)
    if stage == MEASURE:
        return
    _ap_steps(receiver, settings.maximum_ratio != 0, work, stage)
    if settings.aps_only:
        return
    if stage != NEW_SYMBOL and settings.weighted:
        _normalise(receiver.weights, links, out.variance, work.weights)
    elif stage != NEW_SYMBOL:
        for link in range(link_count(links)):
            work.weights[link] = 1.0
    _combine(work, links, out)


def costs(net: Network, given: dict[str, Any]) -> Costs:
    """The fronthaul load and the operation count. Level 1 sends nothing."""
    sets, users, links = net.sets, net.served.shape[1], sum(net.sets)
    flops = sum(lmmse_flops(net.antennas, size, 1) for size in sets if size) + 16 * links
    if given["combiner"] == "mr":
        flops = sum(8 * net.antennas * size * (size + 1) for size in sets) + 16 * links
    if given["level"] == 1:
        return Costs(0, 0, links * net.antennas**2, 0, flops)
    moments = links + (users**2 * float((net.served.sum(axis=0) ** 2).mean()) + links) / 2
    load, statistics = (net.coherence - net.pilots) * links, moments if given["level"] == 3 else 0
    return Costs(load, statistics, links * net.antennas**2, max(sets), flops)
