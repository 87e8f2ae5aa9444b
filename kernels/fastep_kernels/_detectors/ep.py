"""Expectation propagation: distributed, centralized, and Level 4 as one centralized iteration."""

from __future__ import annotations

from typing import Any, NamedTuple

from .._core.links import Links, Uplink, span
from .._core.lmmse import (
    Gaussian,
    Scratch,
    Update,
    from_link,
    is_wide,
    lmmse_mean,
    lmmse_variance,
    new_gaussian,
    new_scratch,
    new_update,
    prepare_channel,
    prepare_symbol,
)
from .._core.messages import (
    UNKNOWN,
    VARIANCE_FLOOR,
    Message,
    Reply,
    add_to_sums,
    clear_sums,
    divide_sums,
    extrinsic,
    feed_back,
    message_from,
    new_message,
    reply,
)
from .._core.qam import qam_moments, tempered_moments
from .._core.scalar_lmmse import Tridiagonal, reduce_channel, reduce_symbol, scalar_lmmse
from .._core.small_aps import one_antenna, two_antennas
from .._runtime.jit import inline, kernel, routine
from .._simd import (
    Complexes,
    Ints,
    Reals,
    Struct,
    abs2,
    all_lanes,
    complexes,
    local,
    maximum,
    reals,
    select,
    struct_at,
    zero,
)
from .costs import Costs, Network, lmmse_flops, matching_flops
from .pooling import new_pool, pool_channel, pool_symbol, pool_users
from .receiver import MEASURE, NEW_CHANNEL, NEW_SYMBOL, Receiver, ap_of, order_bound, output


class EpSettings(Struct):
    """`central` makes all antennas one AP. The others are the options of the same names."""

    central: int
    scalar: int
    damping: float
    tolerance: float
    temperature: float
    cooling: float


def new_settings(given: dict[str, Any]) -> EpSettings:
    """The struct for a row's settings."""
    numbers = {
        name: given[name] for name in ("central", "damping", "tolerance", "temperature", "cooling")
    }
    return EpSettings(scalar=given["variance"] == "scalar", **numbers)


@inline
def _settings(receiver: Receiver) -> EpSettings:
    return struct_at(receiver.settings, EpSettings, receiver)


class Kept(Struct):
    """What each AP keeps between iterations and symbols. Matrices are stacked AP by AP."""

    grams: Complexes
    matched: Complexes
    # per_user: the first iteration's factors and variances. scalar: the reflections.
    factors: Complexes
    variance: Reals
    explained: Reals
    # scalar: the rest of `Tridiagonal`.
    diagonal: Reals
    below: Complexes
    scale: Reals
    basis: Complexes
    data: Complexes


class Work(NamedTuple):
    """The state of the iteration."""

    prior: Gaussian  # per link
    message: Message  # per link
    posterior: Gaussian  # per user
    previous: Complexes  # the posterior means of the iteration before
    update: Update
    scratch: Scratch


@kernel
def _allocate(receiver: Receiver, uplink: Uplink, kept: Kept) -> Work:
    aps = uplink.links.aps
    users = uplink.links.users
    links = uplink.links.capacity
    arena = receiver.arena
    order = order_bound(uplink)
    kept.grams = complexes(arena, aps * order, order)
    kept.matched = complexes(arena, links, 1)
    if _settings(receiver).scalar or receiver.reuse:
        kept.factors = complexes(arena, aps * order, order)
    if _settings(receiver).scalar:
        kept.diagonal = reals(arena, aps * order, 1)
        kept.scale = reals(arena, 2 * aps, 1)
        kept.below = complexes(arena, aps * order, 1)
        kept.data = complexes(arena, aps * order, 1)
        kept.basis = complexes(arena, links, order)
    elif receiver.reuse:
        kept.variance = reals(arena, links, 1)
        kept.explained = reals(arena, links, 1)
    return Work(
        new_gaussian(arena, links),
        new_message(arena, links),
        new_gaussian(arena, users),
        complexes(arena, users, 1),
        new_update(arena, order, users),
        new_scratch(arena, order, users),
    )


@inline
def _tridiagonal(kept: Kept, l: int, row: int, first: int) -> Tridiagonal:
    diagonal = kept.diagonal[row:]
    below = kept.below[row:]
    scale = kept.scale[2 * l :]
    return Tridiagonal(
        kept.factors[row:], diagonal, below, scale, kept.basis[first:], kept.data[row:]
    )


@inline
def _ap_step(
    receiver: Receiver, uplink: Uplink, l: int, kept: Kept, work: Work, start: bool, stage: int
) -> None:
    """Steps 1 and 2 at AP l, in the form that suits it. `start` marks the first iteration."""
    settings = _settings(receiver)
    centred = start and not receiver.informed
    ap = ap_of(uplink, l, kept.grams, kept.matched)
    first = uplink.links.start[l]
    prior = from_link(work.prior, first)
    message = message_from(work.message, first)
    update = work.update
    row = l * order_bound(uplink)
    if ap.antennas <= 2 and is_wide(ap) and not settings.scalar:
        if ap.antennas == 1:
            one_antenna(ap, prior, message)
        else:
            two_antennas(ap, prior, message)
        return
    if start and not settings.central:
        if stage == NEW_CHANNEL:
            prepare_channel(ap)
        prepare_symbol(ap)
    if settings.scalar:
        reduced = _tridiagonal(kept, l, row, first)
        if start:
            if stage == NEW_CHANNEL:
                reduce_channel(ap, reduced, work.scratch)
            reduce_symbol(ap, reduced)
        scalar_lmmse(ap, reduced, prior, centred, update, work.scratch)
    else:
        keep = centred and receiver.reuse != 0
        if keep:
            variance = kept.variance[first:]
            explained = kept.explained[first:]
            update = Update(kept.factors[row:], variance, explained, update.shift)
        if not keep or stage != NEW_SYMBOL:
            lmmse_variance(ap, prior.variance, update, work.scratch)
        lmmse_mean(ap, prior, centred, update, work.scratch)
    extrinsic(prior.mean, update, ap.users, message)


@inline
def _symbol_prior(receiver: Receiver, users: int, out: Gaussian) -> None:
    """The moments of each symbol's prior: 0 and 1 if there is none."""
    for k in range(users):
        out.mean[k] = 0.0
        out.variance[k] = UNKNOWN if receiver.informed else 1.0
    if receiver.informed:
        qam_moments(out, users, receiver.axis_bits, receiver.prior_llr, True, out)


@inline
def _first_prior(symbol: Gaussian, user: Ints, count: int, averaged: bool, prior: Gaussian) -> None:
    """Start an AP's links from their symbols' priors."""
    total = zero(symbol.variance)
    for i in range(count):
        prior.mean[i] = symbol.mean[user[i]]
        prior.variance[i] = maximum(symbol.variance[user[i]], VARIANCE_FLOOR)
        total += prior.variance[i]
    if averaged:
        for i in range(count):
            prior.variance[i] = total / count


@inline
def _hold(receiver: Receiver, t: int, users: int, stopped: Reals) -> None:
    """Lanes that have stopped repeat their last output, whatever their neighbours still do."""
    now = output(receiver, t)
    before = output(receiver, t - 1)
    for k in range(users):
        now.mean[k] = select(stopped > 0.0, before.mean[k], now.mean[k])
        now.variance[k] = select(stopped > 0.0, before.variance[k], now.variance[k])


@inline
def _settled(work: Work, users: int, tolerance: float) -> Reals:
    """1 in the lanes where no posterior mean has moved by as much as `tolerance`, else 0."""
    largest = zero(work.posterior.variance)
    for k in range(users):
        largest = maximum(largest, abs2(work.posterior.mean[k] - work.previous[k]))
        work.previous[k] = work.posterior.mean[k]
    return select(largest < tolerance * tolerance, 1.0, 0.0)


@inline
def _iterate(receiver: Receiver, uplink: Uplink, kept: Kept, work: Work, stage: int) -> None:
    """The EP loop. An AP's steps follow each other, so that its links are in the cache for all."""
    users = uplink.links.users
    settings = _settings(receiver)
    posterior = work.posterior
    informed = receiver.informed != 0
    scalar = settings.scalar != 0
    axis_bits = receiver.axis_bits
    llr = receiver.prior_llr
    stopped = zero(posterior.variance)
    feedback = Reply(posterior.mean, posterior.variance, scalar, settings.damping)
    _symbol_prior(receiver, users, posterior)
    for t in range(receiver.iterations):
        observed = output(receiver, t)
        running = not all_lanes(stopped > 0.0)
        if running:
            clear_sums(users, observed)
            for l in range(uplink.links.aps):
                first, count = span(uplink.links, l)
                if count == 0:
                    continue
                user = uplink.links.user[first:]
                prior = from_link(work.prior, first)
                message = message_from(work.message, first)
                if t == 0:
                    _first_prior(posterior, user, count, scalar and informed, prior)
                else:
                    feed_back(feedback, message, user, count, prior)  # steps 5 and 6
                _ap_step(receiver, uplink, l, kept, work, t == 0, stage)  # 1, 2: lmmse, extrinsic
                add_to_sums(message, user, count, observed)  # 3: mrc
            divide_sums(users, observed)
        if settings.tolerance > 0 and t > 0:
            _hold(receiver, t, users, stopped)
        if running and t + 1 < receiver.iterations:
            temperature = max(1.0, settings.temperature - settings.cooling * t)
            tempered_moments(observed, temperature, users, axis_bits, llr, informed, posterior)  # 4
            if settings.tolerance > 0:
                stopped = maximum(stopped, _settled(work, users, settings.tolerance if t else 0.0))
            feedback = reply(observed, posterior, users, scalar, settings.damping)


@routine
def run(receiver: Receiver, stage: int) -> None:
    """Detect one symbol in each lane."""
    receiver.arena.used = 0
    source = receiver.uplink
    pooled = local(Uplink, receiver)
    kept = local(Kept, receiver)
    pooled.links = local(Links, receiver)
    uplink = pooled if _settings(receiver).central else source
    pool = new_pool(source, pooled, receiver.arena, _settings(receiver).central != 0)
    work = _allocate(receiver, uplink, kept)
    if stage == MEASURE:
        return
    if _settings(receiver).central:
        if stage == NEW_CHANNEL:
            pool_users(source, pooled, pool)
        ap = ap_of(pooled, 0, kept.grams, kept.matched)
        if stage == NEW_CHANNEL:
            pool_channel(source, ap, pool)
        if not is_wide(ap):
            pool_symbol(source, ap, pool)
    _iterate(receiver, uplink, kept, work, stage)


def ep_flops(
    antennas: int, sets: list[int], users: int, bits: int, t: int, scalar: bool = False
) -> float:
    """EP's arithmetic for served sets of these sizes. An exponential counts as one operation."""
    at_aps = sum(lmmse_flops(antennas, size, t, scalar=scalar) for size in sets if size)
    return at_aps + 14 * sum(sets) * (2 * t - 1) + (t - 1) * 20 * users * 2 ** (bits // 2)


def costs(net: Network, given: dict[str, Any]) -> Costs:
    """The fronthaul load and the operation count."""
    aps, users = net.served.shape
    n = net.antennas
    sets = net.sets
    t = given["iterations"]
    links = sum(sets)
    scalar = given["variance"] == "scalar"
    if not given["central"]:
        message = links + sum(map(bool, sets)) if scalar else 2 * links
        load = 2 * t * message
        flops = ep_flops(n, sets, users, net.bits, t, scalar)
        return Costs(
            (net.coherence - net.pilots) * load, 0, t * links * n**2, t * max(sets) ** 2, flops
        )
    flops = ep_flops(aps * n, [users], users, net.bits, t, scalar)
    if aps * n >= users:  # HᴴH and Hᴴy are summed over the served links only
        flops += sum(matching_flops(n, size) for size in sets) - matching_flops(aps * n, users)
    return net.centralized(t * (aps * n) ** 3, flops)
