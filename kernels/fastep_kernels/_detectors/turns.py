"""Layers of APs that take turns within a pass of EP.

A pass builds its sums of step 3 from zero, as the paper's schedule does. What the APs that have not
had their turn said in the last pass is kept apart, and is added when a posterior is needed. So
rounding errors do not pile up from pass to pass.
"""

from __future__ import annotations

from .._core.lmmse import Gaussian
from .._core.messages import combined, floored
from .._core.posterior import qam_moments
from .._runtime.jit import inline, routine
from .._simd import Complexes, Ints, Reals, Struct, complexes, ints, reals
from .ep_forms import ApState
from .ep_settings import EpSettings, settings_of
from .receiver import Receiver, output


class Pass(Struct):
    """Where the EP loop stands, and what the central unit holds for each user."""

    receiver: Receiver
    state: ApState
    t: int  # from 0
    temperature: float
    symbol_mean: Complexes  # of the symbol's own prior, which each link starts with
    symbol_variance: Reals
    posterior_mean: Complexes  # these two are a `Reply`
    posterior_spread: Reals
    # With several layers: the sums of the old messages of the APs that have not had their turn.
    waiting_precision: Reals
    waiting_mean: Complexes
    renewed_in: Ints  # the last turn for which the user's posterior was renewed
    # The users of the layer that has its turn, side by side.
    layer_user: Ints
    layer_mean: Complexes
    layer_variance: Reals
    layer_llr: Reals  # [i, bit]


@inline
def allocate_pass(ep: Pass, receiver: Receiver, state: ApState) -> None:
    """Lay out its memory in the receiver's arena."""
    arena = receiver.arena
    users = receiver.uplink.links.users
    ep.receiver = receiver
    ep.state = state
    ep.symbol_mean = complexes(arena, users, 1)
    ep.symbol_variance = reals(arena, users, 1)
    ep.posterior_mean = complexes(arena, users, 1)
    ep.posterior_spread = reals(arena, users, 1)
    if settings_of(receiver).layers > 1:
        ep.waiting_precision = reals(arena, users, 1)
        ep.waiting_mean = complexes(arena, users, 1)
        ep.renewed_in = ints(arena, users, 1)
        ep.layer_user = ints(arena, users, 1)
        ep.layer_mean = complexes(arena, users, 1)
        ep.layer_variance = reals(arena, users, 1)
        ep.layer_llr = reals(arena, users, 2 * receiver.axis_bits)


@inline
def layer_at(settings: EpSettings, aps: int, turn: int) -> tuple[int, int]:
    """The first AP of the layer that has a turn, and the AP after its last."""
    layer = settings.layers - 1 - turn if settings.is_reversed else turn
    return layer * aps // settings.layers, (layer + 1) * aps // settings.layers


@inline
def _begin_pass(ep: Pass) -> None:
    """All APs are waiting, so the sums of their old messages are those of the last pass."""
    users = ep.receiver.uplink.links.users
    for k in range(users):
        ep.renewed_in[k] = 0
        ep.waiting_precision[k] = 0.0
        ep.waiting_mean[k] = 0.0
    if ep.t > 0:
        last = output(ep.receiver, ep.t - 1)
        for k in range(users):
            precision = 1.0 / last.variance[k]
            ep.waiting_precision[k] = precision
            ep.waiting_mean[k] = last.mean[k] * precision


@inline
def _gather(ep: Pass, k: int, i: int) -> None:
    """Step 3 for user k, from each AP's latest message. It becomes entry i of the layer's users."""
    receiver = ep.receiver
    sums = output(receiver, ep.t)
    r, variance = combined(
        sums.mean[k] + ep.waiting_mean[k], sums.variance[k] + ep.waiting_precision[k]
    )
    ep.layer_user[i] = k
    ep.layer_mean[i] = r
    ep.layer_variance[i] = ep.temperature * variance
    ep.posterior_spread[k] = variance  # until the floor has been applied
    for bit in range(2 * receiver.axis_bits if receiver.informed else 0):
        ep.layer_llr[i, bit] = receiver.prior_llr[k, bit]


@inline
def _renew(ep: Pass, count: int) -> None:
    """Step 4 for the gathered users.

    If no AP has sent anything yet, the floor on the variance makes step 5 keep the first prior.
    """
    receiver = ep.receiver
    layer = Gaussian(ep.layer_mean, ep.layer_variance)
    qam_moments(layer, count, receiver.axis_bits, ep.layer_llr, receiver.informed != 0, layer)
    for i in range(count):
        k = ep.layer_user[i]
        ep.posterior_mean[k] = layer.mean[i]
        ep.posterior_spread[k] = 1.0 / floored(layer.variance[i], ep.posterior_spread[k])


@routine
def before_turn(ep: Pass, turn: int) -> None:
    """Renew the posteriors of a layer's users, and take its old messages out of the waiting sums.

    The first layer has the posteriors from the end of the last pass. O(the layer's links).
    """
    state = ep.state
    links = state.uplink.links
    first_ap, end_ap = layer_at(settings_of(ep.receiver), links.aps, turn)
    count = 0
    if turn == 0:
        _begin_pass(ep)
    for link in range(links.start[first_ap], links.start[end_ap]):
        k = links.user[link]
        if ep.renewed_in[k] != turn:
            ep.renewed_in[k] = turn
            _gather(ep, k, count)
            count += 1
        if ep.t == 0:
            state.precision[link] = 0.0
            state.weighted_mean[link] = 0.0
        ep.waiting_precision[k] = ep.waiting_precision[k] - state.precision[link]
        ep.waiting_mean[k] = ep.waiting_mean[k] - state.weighted_mean[link]
    _renew(ep, count)
