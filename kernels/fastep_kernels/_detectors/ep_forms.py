"""Steps 1 and 2 of EP at one AP: LMMSE, and the extrinsic message.

There is a routine for each form of the same mathematics. `form_for` chooses among them before a
run, so that only those that it needs are compiled.
"""

from __future__ import annotations

from .._core import wide_ap
from .._core.linalg import multiply_conj
from .._core.links import Uplink
from .._core.lmmse import (
    Ap,
    Gaussian,
    Scratch,
    Update,
    prepare_channel,
    prepare_symbol,
    user_form_mean,
    user_form_variance,
    user_gram,
)
from .._core.messages import Message, extrinsic
from .._core.scalar_lmmse import Tridiagonal, reduce_channel, reduce_symbol, scalar_lmmse
from .._core.small_aps import one_antenna, two_antennas
from .._core.wide_ap import SPARE_ROWS
from .._runtime.jit import inline, kernel, routine
from .._simd import Arena, Complexes, Reals, Struct, complexes, reals
from .receiver import NEW_CHANNEL, NEW_SYMBOL, NOTHING_NEW, ap_of, order_bound


class ApState(Struct):
    """All that the APs hold. Vectors have an entry per link, and matrices are stacked by AP."""

    uplink: Uplink
    prior_mean: Complexes  # a
    prior_variance: Reals  # u
    precision: Reals  # the message: p
    weighted_mean: Complexes  # and e
    grams: Complexes  # HᴴH
    matched: Complexes  # Hᴴy

    # What the present turn has to do. `begin_turn` sets these.
    is_new_channel: int
    is_new_symbol: int
    is_pooled: int  # whether HᴴH and Hᴴy have been summed over the APs already
    is_centred: int  # whether the prior is still a = 0 and u = 1
    keeps_factor: int  # whether its factors go to, or come from, the `kept_` fields
    needs_factor: int

    # A first iteration's factors and variances serve every symbol of a block.
    kept_factors: Complexes  # scalar EP keeps its reflections here
    kept_variance: Reals
    kept_explained: Reals
    kept_whitened: Complexes
    # The rest of scalar EP's `Tridiagonal`.
    diagonal: Reals
    below: Complexes
    scale: Reals
    basis: Complexes
    data: Complexes

    # An `Update` and a `Scratch`, which one AP uses and the next overwrites.
    factor: Complexes
    variance: Reals
    explained: Reals
    shift: Complexes
    rows: Complexes
    vector: Complexes
    load: Reals
    # What the N×N form needs besides.
    matrix: Complexes
    whitened: Complexes


@kernel
def allocate_state(state: ApState, arena: Arena, scalar: bool, reuse: bool) -> None:
    """Lay out the memory for `state.uplink`. With `reuse`, several symbols share a channel."""
    aps = state.uplink.links.aps
    users = state.uplink.links.users
    links = state.uplink.links.capacity
    order = order_bound(state.uplink)
    state.grams = complexes(arena, aps * order, order)
    state.matched = complexes(arena, links, 1)
    if scalar or reuse:
        state.kept_factors = complexes(arena, aps * (order + SPARE_ROWS), order)
    if scalar:
        state.diagonal = reals(arena, aps * order, 1)
        state.scale = reals(arena, 2 * aps, 1)
        state.below = complexes(arena, aps * order, 1)
        state.data = complexes(arena, aps * order, 1)
        state.basis = complexes(arena, links, order)
    elif reuse:
        state.kept_variance = reals(arena, links, 1)
        state.kept_explained = reals(arena, links, 1)
        if 2 < order < users or state.uplink.is_uneven:
            state.kept_whitened = complexes(arena, links + aps * SPARE_ROWS, order)
    state.prior_mean = complexes(arena, links, 1)
    state.prior_variance = reals(arena, links, 1)
    state.precision = reals(arena, links, 1)
    state.weighted_mean = complexes(arena, links, 1)
    state.factor = complexes(arena, order + SPARE_ROWS, order)
    state.matrix = complexes(arena, order + SPARE_ROWS, order)
    state.whitened = complexes(arena, users + SPARE_ROWS, order)
    state.shift = complexes(arena, users, 1)
    state.variance = reals(arena, users, 1)
    state.explained = reals(arena, users, 1)
    state.rows = complexes(arena, 4, users)
    state.vector = complexes(arena, order, 1)
    state.load = reals(arena, order, 1)


@inline
def begin_turn(state: ApState, t: int, turn: int, stage: int, informed: bool, reuse: bool) -> None:
    """Work out what a layer must compute in pass t, and what it can take from earlier passes.

    Only the first layer of the first pass has the prior that every symbol starts with.
    """
    state.is_new_symbol = t == 0 and stage != NOTHING_NEW
    state.is_new_channel = t == 0 and stage == NEW_CHANNEL
    state.is_centred = t == 0 and turn == 0 and not informed
    state.keeps_factor = state.is_centred != 0 and reuse and stage != NOTHING_NEW
    state.needs_factor = not (state.keeps_factor and stage == NEW_SYMBOL)


@inline
def prior_of(state: ApState, l: int) -> Gaussian:
    """AP l's prior."""
    first = state.uplink.links.start[l]
    return Gaussian(state.prior_mean[first:], state.prior_variance[first:])


@inline
def message_of(state: ApState, l: int) -> Message:
    """AP l's message."""
    first = state.uplink.links.start[l]
    return Message(state.precision[first:], state.weighted_mean[first:])


@inline
def _ap(state: ApState, l: int) -> Ap:
    return ap_of(state.uplink, l, state.grams, state.matched)


@inline
def _scratch(state: ApState) -> Scratch:
    return Scratch(state.rows, state.vector, state.load)


@inline
def _kept_factor(state: ApState, l: int) -> Complexes:
    return state.kept_factors[l * (order_bound(state.uplink) + SPARE_ROWS) :]


@inline
def _update(state: ApState, l: int) -> Update:
    """Where AP l's posterior goes."""
    if state.keeps_factor:
        first = state.uplink.links.start[l]
        factor = _kept_factor(state, l)
        return Update(
            factor, state.kept_variance[first:], state.kept_explained[first:], state.shift
        )
    return Update(state.factor, state.variance, state.explained, state.shift)


@routine
def antenna_form(state: ApState, l: int) -> None:
    """The N×N form, for an AP with fewer antennas than users."""
    ap = _ap(state, l)
    prior = prior_of(state, l)
    work = wide_ap.Workspace(state.matrix, state.rows)
    factor = wide_ap.Factor(state.factor, state.whitened, state.explained)
    if state.keeps_factor:
        first = state.uplink.links.start[l]
        factor = wide_ap.Factor(
            _kept_factor(state, l),
            state.kept_whitened[first + l * SPARE_ROWS :],
            state.kept_explained[first:],
        )
    if state.needs_factor:
        wide_ap.factor_channel(ap, prior, factor, work)
    else:
        wide_ap.solve_symbol(ap, factor.lower, work)
    wide_ap.send_message(ap, prior, factor, message_of(state, l))


@routine
def user_form(state: ApState, l: int) -> None:
    """The |D|×|D| form, for an AP with at least as many antennas as users."""
    ap = _ap(state, l)
    prior = prior_of(state, l)
    update = _update(state, l)
    if state.is_new_channel and not state.is_pooled:
        user_gram(ap.h, ap.users, ap.antennas, ap.gram)
    if state.is_new_symbol and not state.is_pooled:
        multiply_conj(ap.h, ap.y, ap.users, ap.antennas, ap.matched)
    if state.needs_factor:
        user_form_variance(ap, prior.variance, update, _scratch(state))
    user_form_mean(ap, prior, state.is_centred != 0, update)
    extrinsic(prior.mean, update, ap.users, message_of(state, l))


@routine
def scalar_form(state: ApState, l: int) -> None:
    """The paper's Algorithm 1, with one variance for all of an AP's users."""
    ap = _ap(state, l)
    prior = prior_of(state, l)
    row = l * order_bound(state.uplink)
    reduced = Tridiagonal(
        _kept_factor(state, l),
        state.diagonal[row:],
        state.below[row:],
        state.scale[2 * l :],
        state.basis[state.uplink.links.start[l] :],
        state.data[row:],
    )
    update = Update(state.factor, state.variance, state.explained, state.shift)
    if state.is_new_channel:
        if not state.is_pooled:
            prepare_channel(ap)
        reduce_channel(ap, reduced, _scratch(state))
    if state.is_new_symbol:
        if not state.is_pooled:
            prepare_symbol(ap)
        reduce_symbol(ap, reduced)
    scalar_lmmse(ap, reduced, prior, state.is_centred != 0, update, _scratch(state))
    extrinsic(prior.mean, update, ap.users, message_of(state, l))


@routine
def one_antenna_form(state: ApState, l: int) -> None:
    """The N×N form for N = 1."""
    one_antenna(_ap(state, l), prior_of(state, l), message_of(state, l))


@routine
def two_antenna_form(state: ApState, l: int) -> None:
    """The N×N form for N = 2."""
    two_antennas(_ap(state, l), prior_of(state, l), message_of(state, l))


FORMS = (scalar_form, user_form, one_antenna_form, two_antenna_form, antenna_form)
_SCALAR, _USER, _ONE_ANTENNA, _TWO_ANTENNAS, _ANTENNA = range(len(FORMS))


def form_for(scalar: bool, antennas: int, is_wide: bool) -> int:
    """The position in `FORMS` of the form for an AP. A wide AP has more users than antennas."""
    if scalar:
        return _SCALAR
    if not is_wide:
        return _USER
    if antennas <= 2:
        return _ONE_ANTENNA if antennas == 1 else _TWO_ANTENNAS
    return _ANTENNA
