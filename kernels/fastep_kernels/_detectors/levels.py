"""Levels 1 to 3: local MMSE or MR at each AP, and a weighted sum at the central unit.

The kinds of local MMSE are one formula, on different views of the channels. The levels differ only
in their weights, so in a simulation one of them does the work of its peers too.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from .._core.linalg import add_abs2, multiply_conj
from .._core.links import Links, keep_served, link_count, span
from .._core.lmmse import (
    Ap,
    Scratch,
    Update,
    new_scratch,
    plain_mean,
    plain_variance,
    prepare_channel,
)
from .._runtime.jit import inline, kernel, routine
from .._simd import (
    Complex,
    Complexes,
    Real,
    Reals,
    Struct,
    abs2,
    absolute,
    any_lane,
    complexes,
    conj,
    maximum,
    reals,
    select,
    splat,
    struct_at,
    zero,
)
from .ap_sums import Sums, clear_sums, divide_by_gain, sums_of
from .costs import Costs, Network, lmmse_flops
from .receiver import (
    MEASURE,
    NEW_CHANNEL,
    NEW_SYMBOL,
    Receiver,
    ap_of,
    leads,
    order_bound,
    peer,
)


class LevelSettings(Struct):
    level: int  # the weights are 1 at the master and else 0, all 1, or given
    maximum_ratio: int  # the combiner is h_lk, and not local MMSE


def new_settings(given: dict[str, Any], _: object) -> LevelSettings:
    """The struct for a row's settings."""
    return LevelSettings(level=given["level"], maximum_ratio=given["combiner"] == "mr")


class Work(NamedTuple):
    """`at_ap.shift` holds the estimates v_lkᴴy_l, and `.explained` the gains v_lkᴴh_lk."""

    at_ap: Update  # its factors are stacked AP by AP, if they are to be kept
    grams: Complexes
    ones: Reals
    overlap: Complexes
    scratch: Scratch


@inline
def _settings(receiver: Receiver) -> LevelSettings:
    return struct_at(receiver.settings, LevelSettings, receiver)


@inline
def _allocate(receiver: Receiver) -> Work:
    sums_of(receiver)
    arena = receiver.arena
    links = receiver.uplink.links
    order = order_bound(receiver.uplink)
    users = links.users
    factors = complexes(arena, links.aps * order if receiver.reuse else order, order)
    return Work(
        Update(factors, reals(arena, users, 1), reals(arena, users, 1), complexes(arena, users, 1)),
        complexes(arena, links.aps * order, order),
        reals(arena, users, 1),
        complexes(arena, users, 1),
        new_scratch(arena, order, users),
    )


@kernel
def normalise(weights: Complexes, links: Links, largest: Reals) -> None:
    """Bring each user's weights near 1, as `run` needs them: another scale can underflow."""
    for k in range(links.users):
        largest[k] = 0.0
    for link in range(link_count(links)):
        k = links.user[link]
        w = weights[link]
        largest[k] = maximum(largest[k], absolute(w.real) + absolute(w.imag))
    for link in range(link_count(links)):
        scale = largest[links.user[link]]
        weights[link] = weights[link] / select(scale > 0.0, scale, 1.0)


@kernel
def _maximum_ratio(ap: Ap, new: bool, out: Update, overlap: Complexes) -> None:
    """With v = h_k: the gain g = ‖h_k‖², and the error's variance over g, σ² + Σ |h_kᴴh_i|²/g."""
    multiply_conj(ap.h, ap.y, ap.users, ap.antennas, out.shift)
    if not new:
        return
    for k in range(ap.users):
        multiply_conj(ap.h, ap.h[k:].T, ap.users, ap.antennas, overlap)
        gain = overlap[k].real
        leak = zero(out.variance)
        for i in range(ap.users):
            if i != k:
                leak = add_abs2(leak, overlap[i])
        out.explained[k] = gain
        out.variance[k] = ap.noise + select(gain > 0.0, leak / gain, 0.0)


@inline
def _ap_step(receiver: Receiver, ap: Ap, l: int, new: bool, work: Work) -> None:
    """AP l's estimates. Its combiners are factored once per channel and noise."""
    factors, variance, explained, shift = work.at_ap
    row = l * order_bound(receiver.uplink) if receiver.reuse else 0
    out = Update(factors[row:], variance, explained, shift)
    if _settings(receiver).maximum_ratio:
        _maximum_ratio(ap, new, out, work.overlap)
        return
    if new:
        plain_variance(ap, work.ones, out, work.scratch)
    plain_mean(ap, out, work.scratch)
    if ap.users > span(receiver.served, l)[1]:
        keep_served(receiver.served, l, ap.users, 1, shift)
        keep_served(receiver.served, l, ap.users, 1, explained)
        keep_served(receiver.served, l, ap.users, 1, variance)


@inline
def _listens(receiver: Receiver, l: int) -> bool:
    """Whether a receiver has work, and any use for AP l."""
    first, count = span(receiver.served, l)
    if receiver.iterations == 0 or _settings(receiver).level != 1:
        return receiver.iterations > 0
    found = zero(receiver.master)
    for link in range(first, first + count):
        found = select(receiver.master[receiver.served.user[link]] == l, 1.0, found)
    return any_lane(found > 0.0)


@inline
def _add_link(
    sums: Sums, k: int, w: Complex, power: Real, at_ap: Update, i: int, new: bool
) -> None:
    """Add w times an AP's i-th estimate, and if they are new its gain and error. `power` is |w|².

    The local errors, g(1 − g) under MMSE, are added as if they were independent: the central unit
    does not know how interference is correlated between APs.
    """
    sums.estimate[k] = sums.estimate[k] + w * at_ap.shift[i]
    if new:
        g = at_ap.explained[i]
        sums.error[k] = sums.error[k] + power * (g * at_ap.variance[i])
        sums.gain[k] = sums.gain[k] + w * g


@inline
def _add_ap(receiver: Receiver, l: int, at_ap: Update, new: bool) -> None:
    first, count = span(receiver.served, l)
    sums = sums_of(receiver)
    user = receiver.served.user[first:]
    level = _settings(receiver).level
    if level == 3:
        weights = receiver.weights[first:]
        shared = receiver.drop_weights[first:]
        for i in range(count):
            w = splat(receiver, shared[i]) if receiver.one_drop else weights[i]
            _add_link(sums, user[i], conj(w), abs2(w), at_ap, i, new)
    else:
        for i in range(count):
            one = splat(receiver, 1.0)
            weight = select(receiver.master[user[i]] == l, one, 0.0) if level == 1 else one
            _add_link(sums, user[i], weight, weight, at_ap, i, new)


@routine
def run(receiver: Receiver, stage: int) -> None:
    """Detect one symbol in each lane. An AP's estimates are added while they are in the cache."""
    work = _allocate(peer(receiver, 0))
    peers = max(receiver.peer_count, 1)
    if stage == MEASURE or not leads(receiver):
        return
    new = stage != NEW_SYMBOL or not receiver.reuse
    for k in range(receiver.uplink.links.users):
        work.ones[k] = 1.0
    for i in range(peers):
        clear_sums(peer(receiver, i), new)
    for l in range(receiver.uplink.links.aps):
        ap = ap_of(receiver.uplink, l, work.grams, work.overlap)
        is_done = False
        if stage == NEW_CHANNEL and not _settings(receiver).maximum_ratio:
            prepare_channel(ap)  # at every AP: another peer may have work at the next point
        for i in range(peers):
            if _listens(peer(receiver, i), l):
                if not is_done:
                    _ap_step(receiver, ap, l, new, work)
                is_done = True
                _add_ap(peer(receiver, i), l, work.at_ap, new)
    for i in range(peers):
        divide_by_gain(peer(receiver, i))


def costs(net: Network, given: dict[str, Any]) -> Costs:
    """The fronthaul load and the operation count. Level 1 sends nothing."""
    users = net.served.shape[1]
    links = sum(net.sets)
    known = [users if given["combiner"] == "l_mmse" else size for size in net.sets if size]
    flops = sum(lmmse_flops(net.antennas, size, 1) for size in known) + 16 * links
    if given["combiner"] == "mr":
        flops = sum(8 * net.antennas * size * (size + 1) for size in net.sets) + 16 * links
    if given["level"] == 1:
        return Costs(0, 0, links * net.antennas**2, 0, flops, 0, 0)
    moments = links + (users**2 * float((net.served.sum(axis=0) ** 2).mean()) + links) / 2
    load = (net.coherence - net.pilots) * links
    statistics = moments if given["level"] == 3 else 0
    return Costs(
        load,
        statistics,
        links * net.antennas**2,
        max(net.sets),
        flops,
        2 * max(net.sets),
        2 * users,
    )
