"""Expectation propagation: distributed, centralized, and Level 4 as one centralized iteration."""

from __future__ import annotations

from typing import Any

from .._core.links import Links, Uplink, span
from .._core.lmmse import Gaussian, new_gaussian
from .._core.messages import (
    VARIANCE_FLOOR,
    Reply,
    add_to_sums,
    clear_sums,
    divide_sums,
    feed_back,
    reply,
)
from .._core.qam import qam_moments, temperature_at, tempered_moments
from .._runtime.jit import inline, routine
from .._runtime.routines import routine_address
from .._simd import (
    Complexes,
    Ints,
    Real,
    Struct,
    abs2,
    all_lanes,
    complexes,
    invoke,
    local,
    maximum,
    select,
    struct_at,
    zero,
)
from ..catalog import UNKNOWN
from .costs import Costs, Network, lmmse_flops, matching_flops
from .ep_forms import (
    FORMS,
    ApState,
    allocate_state,
    begin_iteration,
    form_for,
    message_of,
    prior_of,
)
from .pooling import Pooling, allocate_pooling, pool_antennas
from .receiver import MEASURE, Problem, Receiver, output


class EpSettings(Struct):
    """The options of the same names, and the addresses of the routines that suit the network."""

    scalar: int
    damping: float
    tolerance: float
    temperature: float
    cooling: float
    wide_form: int  # steps 1 and 2 at an AP with more users than antennas
    tall_form: int  # steps 1 and 2 at any other AP
    pooling: int  # what makes all antennas one AP, for centralized EP; or 0


def new_settings(given: dict[str, Any], problem: Problem) -> EpSettings:
    """The struct for a row's settings. A form that no AP can need is not compiled."""
    numbers = {name: given[name] for name in ("damping", "tolerance", "temperature", "cooling")}
    scalar = given["variance"] == "scalar"
    settings = EpSettings(scalar=scalar, **numbers)
    antennas = problem.antennas * (problem.aps if given["central"] else 1)

    def form(is_wide: bool) -> int:
        chosen = FORMS[form_for(scalar, antennas, is_wide)]
        return routine_address(chosen, ApState, problem.precision)

    if antennas < problem.users:
        settings.wide_form = form(is_wide=True)
    if antennas >= problem.users or not problem.all_served:
        settings.tall_form = form(is_wide=False)
    if given["central"]:
        settings.pooling = routine_address(pool_antennas, Pooling, problem.precision)
    return settings


@inline
def _settings(receiver: Receiver) -> EpSettings:
    return struct_at(receiver.settings, EpSettings, receiver)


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
def _hold(receiver: Receiver, t: int, users: int, stopped: Real) -> None:
    """Lanes that have stopped repeat their last output, whatever their neighbours still do."""
    now = output(receiver, t)
    before = output(receiver, t - 1)
    for k in range(users):
        now.mean[k] = select(stopped > 0.0, before.mean[k], now.mean[k])
        now.variance[k] = select(stopped > 0.0, before.variance[k], now.variance[k])


@inline
def _settled(mean: Complexes, previous: Complexes, users: int, tolerance: float) -> Real:
    """1 in the lanes where no posterior mean has moved by as much as `tolerance`, and else 0.

    The means are then copied to `previous`.
    """
    largest = zero(mean).real
    for k in range(users):
        largest = maximum(largest, abs2(mean[k] - previous[k]))
        previous[k] = mean[k]
    return select(largest < tolerance * tolerance, 1.0, 0.0)


@inline
def _pass_over_aps(
    receiver: Receiver, state: ApState, t: int, posterior: Gaussian, feedback: Reply
) -> None:
    """One iteration at every AP, and MRC of their messages into the output.

    An AP's steps follow each other, so that its links stay in the cache for all of them.
    """
    settings = _settings(receiver)
    links = state.uplink.links
    observed = output(receiver, t)
    clear_sums(links.users, observed)
    for l in range(links.aps):
        first, count = span(links, l)
        if count == 0:
            continue
        user = links.user[first:]
        prior = prior_of(state, l)
        message = message_of(state, l)
        if t == 0:
            _first_prior(posterior, user, count, feedback.scalar and receiver.informed != 0, prior)
        else:
            feed_back(feedback, message, user, count, prior)  # steps 5 and 6
        form = settings.wide_form if state.uplink.antennas < count else settings.tall_form
        invoke(form, state, l)  # steps 1 and 2: lmmse, extrinsic
        add_to_sums(message, user, count, observed)  # step 3: mrc
    divide_sums(links.users, observed)


@inline
def _iterate(
    receiver: Receiver, state: ApState, posterior: Gaussian, previous: Complexes, stage: int
) -> None:
    """The EP loop. `posterior` and `previous` are memory for each user."""
    settings = _settings(receiver)
    users = state.uplink.links.users
    informed = receiver.informed != 0
    scalar = settings.scalar != 0
    stopped = zero(posterior.variance)  # 1 in the lanes that have met the tolerance
    feedback = Reply(posterior.mean, posterior.variance, scalar, settings.damping)
    _symbol_prior(receiver, users, posterior)
    for t in range(receiver.iterations):
        running = not all_lanes(stopped > 0.0)
        if running:
            begin_iteration(state, t, stage, informed, receiver.reuse != 0)
            _pass_over_aps(receiver, state, t, posterior, feedback)
        if settings.tolerance > 0 and t > 0:
            _hold(receiver, t, users, stopped)
        if running and t + 1 < receiver.iterations:
            observed = output(receiver, t)
            temperature = temperature_at(t, settings.temperature, settings.cooling)
            tempered_moments(  # step 4: qam_moments
                observed,
                temperature,
                users,
                receiver.axis_bits,
                receiver.prior_llr,
                informed,
                posterior,
            )
            if settings.tolerance > 0:
                tolerance = settings.tolerance if t else 0.0  # nothing stops after one iteration
                stopped = maximum(stopped, _settled(posterior.mean, previous, users, tolerance))
            feedback = reply(observed, posterior, users, scalar, settings.damping)


@routine
def run(receiver: Receiver, stage: int) -> None:
    """Detect one symbol in each lane."""
    settings = _settings(receiver)
    arena = receiver.arena
    arena.used = 0
    pooling = local(Pooling, receiver)
    state = local(ApState, receiver)
    state.uplink = receiver.uplink
    state.is_pooled = settings.pooling != 0
    if state.is_pooled:
        state.uplink = local(Uplink, receiver)
        state.uplink.links = local(Links, receiver)
        allocate_pooling(pooling, receiver.uplink, state.uplink, arena)
    allocate_state(state, arena, settings.scalar != 0, receiver.reuse != 0)
    posterior = new_gaussian(arena, receiver.uplink.links.users)
    previous = complexes(arena, receiver.uplink.links.users, 1)
    if stage == MEASURE:
        return
    if state.is_pooled:
        pooling.gram = state.grams
        pooling.matched = state.matched
        invoke(settings.pooling, pooling, stage)
    _iterate(receiver, state, posterior, previous, stage)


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
