"""Expectation propagation: distributed, centralized, and Level 4 as one centralized iteration.

There is one loop. With one layer it is the paper's schedule, in which all APs update at once. With
more, `turns` renews the posteriors between them. `restarts` and `groups` go around the whole loop.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.links import Links, Uplink, antennas_at, span
from .._core.lmmse import Gaussian
from .._core.messages import (
    VARIANCE_FLOOR,
    Reply,
    add_to_sums,
    clear_sums,
    divide_sums,
    feed_back,
    reply,
)
from .._core.posterior import qam_moments, temperature_at, tempered_moments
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
    zero,
)
from ..catalog import UNKNOWN, layer_count, members_of
from . import groups, restarts
from .ep_costs import costs as costs
from .ep_forms import (
    FORMS,
    ApState,
    allocate_state,
    begin_turn,
    form_for,
    message_of,
    prior_of,
)
from .ep_settings import EpSettings, settings_of
from .pooling import Pooling, allocate_pooling, pool_antennas
from .receiver import MEASURE, Problem, Receiver, output
from .turns import Pass, allocate_pass, before_turn, layer_at


def _set_groups(settings: EpSettings, members: list[list[int]]) -> None:
    settings.groups = len(members)
    settings.largest_group = max(map(len, members))
    settings.members = np.concatenate(members, dtype=np.int64)
    settings.first_member = np.cumsum([0, *map(len, members)], dtype=np.int64)


def new_settings(given: dict[str, Any], problem: Problem) -> EpSettings:
    """The struct for a row's settings. Only what they and the network need is compiled."""
    numbers = {name: given[name] for name in ("damping", "tolerance", "temperature", "cooling")}
    scalar = given["variance"] == "scalar"
    settings = EpSettings(scalar=scalar, restarts=given["restarts"], **numbers)
    settings.layers = layer_count(given, problem.aps)
    members = members_of(1 if given["central"] else given["groups"], problem.aps)
    fewest_antennas = problem.antennas * min(map(len, members))
    most_antennas = problem.antennas * max(map(len, members))

    def address(function: Any, struct: type[Struct]) -> int:
        return routine_address(function, struct, problem.precision)

    if fewest_antennas < problem.users:
        settings.wide_form = address(FORMS[form_for(scalar, most_antennas, True)], ApState)
    if most_antennas >= problem.users or not problem.all_served:
        settings.tall_form = address(FORMS[form_for(scalar, most_antennas, False)], ApState)
    if given["central"]:
        settings.pooling = address(pool_antennas, Pooling)
    if settings.layers > 1:
        settings.before_turn = address(before_turn, Pass)
    if given["restarts"]:
        settings.attempt = address(run, Receiver)
    if given["groups"]:
        _set_groups(settings, members)
        settings.after_grouping = address(restarts.run if given["restarts"] else run, Receiver)
    return settings


def routine_for(given: dict[str, Any]) -> Any:
    """Where a detection starts. Groups go around restarts, and restarts around `run`."""
    if given["groups"]:
        return groups.run
    return restarts.run if given["restarts"] else run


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
def _pass_over_aps(ep: Pass, feedback: Reply, stage: int) -> None:
    """One pass over the APs, layer by layer, and MRC of their messages into the output.

    An AP's steps follow each other, so that its links stay in the cache for all of them.
    """
    receiver = ep.receiver
    state = ep.state
    settings = settings_of(receiver)
    links = state.uplink.links
    informed = receiver.informed != 0
    symbol = Gaussian(ep.symbol_mean, ep.symbol_variance)
    observed = output(receiver, ep.t)
    clear_sums(links.users, observed)
    for turn in range(settings.layers):
        begin_turn(state, ep.t, turn, stage, informed, receiver.reuse != 0)
        if settings.layers > 1:
            invoke(settings.before_turn, ep, turn)  # step 4, for this layer's users
        first_ap, end_ap = layer_at(settings, links.aps, turn)
        for l in range(first_ap, end_ap):
            first, count = span(links, l)
            if count == 0:
                continue
            user = links.user[first:]
            prior = prior_of(state, l)
            message = message_of(state, l)
            if ep.t == 0:
                _first_prior(symbol, user, count, feedback.scalar and informed, prior)
            if ep.t > 0 or turn > 0:
                feed_back(feedback, message, user, count, prior)  # steps 5 and 6
            is_wide = antennas_at(state.uplink, l) < count
            invoke(settings.wide_form if is_wide else settings.tall_form, state, l)  # steps 1 and 2
            add_to_sums(message, user, count, observed)  # step 3: mrc
    divide_sums(links.users, observed)


@inline
def _iterate(ep: Pass, previous: Complexes, stage: int) -> None:
    """The EP loop. `previous` is memory for each user."""
    receiver = ep.receiver
    settings = settings_of(receiver)
    users = receiver.uplink.links.users
    scalar = settings.scalar != 0
    posterior = Gaussian(ep.posterior_mean, ep.posterior_spread)
    feedback = Reply(posterior.mean, posterior.variance, scalar, settings.damping)
    stopped = zero(posterior.variance)  # 1 in the lanes that have met the tolerance
    passes = zero(posterior.variance)
    _symbol_prior(receiver, users, Gaussian(ep.symbol_mean, ep.symbol_variance))
    for t in range(receiver.iterations):
        ep.t = t
        ep.temperature = temperature_at(t, settings.temperature, settings.cooling)
        passes += 1.0 - stopped
        receiver.passes[t % receiver.history] = passes
        running = not all_lanes(stopped > 0.0)
        if running:
            _pass_over_aps(ep, feedback, stage)
        if settings.tolerance > 0 and t > 0:
            _hold(receiver, t, users, stopped)
        if running and t + 1 < receiver.iterations:
            observed = output(receiver, t)
            tempered_moments(  # step 4: qam_moments
                observed,
                ep.temperature,
                users,
                receiver.axis_bits,
                receiver.prior_llr,
                receiver.informed != 0,
                posterior,
            )
            if settings.tolerance > 0:
                tolerance = settings.tolerance if t else 0.0  # nothing stops after one iteration
                stopped = maximum(stopped, _settled(posterior.mean, previous, users, tolerance))
            feedback = reply(observed, posterior, users, scalar, settings.damping)


@routine
def run(receiver: Receiver, stage: int) -> None:
    """Detect one symbol in each lane."""
    settings = settings_of(receiver)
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
    ep = local(Pass, receiver)
    allocate_pass(ep, receiver, state)
    previous = complexes(arena, receiver.uplink.links.users, 1)
    if stage == MEASURE:
        return
    if state.is_pooled:
        pooling.gram = state.grams
        pooling.matched = state.matched
        invoke(settings.pooling, pooling, stage)
    _iterate(ep, previous, stage)
