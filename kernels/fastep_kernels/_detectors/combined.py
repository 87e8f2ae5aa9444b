"""Any linear receiver, from combiners that it is given: local on Levels 1 to 3, or centralized.

r_k = Σ_l w̄_lk·v_lkᴴy_l / Σ_l w̄_lk·v_lkᴴĥ_lk. The weights w are the level's, and 1 on Level 4.
The variance is exact on Levels 1 and 4. The others add the APs' errors as if they were independent.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from .._core.linalg import add_abs2, multiply_conj
from .._core.links import find, span
from .._core.rates import energy
from .._core.rows import quadratic
from .._runtime.jit import inline, kernel, routine
from .._simd import (
    Complex,
    Complexes,
    Real,
    Reals,
    Struct,
    abs2,
    block_sum,
    complex_of,
    complexes,
    conj,
    four,
    invoke,
    reals,
    select,
    splat,
    struct_at,
    zero,
)
from . import levels
from .ap_sums import Sums, clear_sums, divide_by_gain, sums_of
from .costs import Costs, Network
from .receiver import MEASURE, NEW_SYMBOL, Receiver

_CENTRAL = 4


class CombinedSettings(Struct):
    level: int


def new_settings(given: dict[str, Any], _: object) -> CombinedSettings:
    """The struct for a row's settings."""
    return CombinedSettings(level=given["level"])


class Work(NamedTuple):
    """What the combiners make of the estimated channels."""

    sums: Sums
    gain: Complexes  # [served link]: v_lkᴴĥ_lk
    error: Reals  # [served link]: the power of all else in v_lkᴴy_l; on Level 4, of the noise
    response: Complexes  # on Level 4, [k, i]: ĥ_iᴴv_k
    at_ap: Complexes  # [the AP's link]


@inline
def _level(receiver: Receiver) -> int:
    return struct_at(receiver.settings, CombinedSettings, receiver).level


@inline
def workspace(receiver: Receiver) -> Work:
    """The receiver's memory, laid out."""
    arena = receiver.arena
    users = receiver.served.users
    return Work(
        sums_of(receiver),
        complexes(arena, receiver.served.capacity, 1),
        reals(arena, receiver.served.capacity, 1),
        complexes(arena, users if _level(receiver) == _CENTRAL else 0, users),
        complexes(arena, users, 1),
    )


@inline
def _weight(receiver: Receiver, l: int, link: int) -> Complex:
    """w̄ of one of AP l's links."""
    if _level(receiver) == 3:
        return conj(splat(receiver, receiver.drop_weights[link]))
    weight = splat(receiver, 1.0)
    if _level(receiver) == 1:
        weight = select(receiver.master[receiver.served.user[link]] == l, weight, 0.0)
    return complex_of(weight, zero(weight))


@inline
def _power_of_others(responses: Complexes, count: int, own: int) -> Real:
    """The power of all responses but the user's own, which is set to 0."""
    responses[own] = 0.0
    in_fours = zero(four(responses)).real
    for i in range(0, count - 3, 4):
        in_fours = add_abs2(in_fours, four(responses)[i])
    total = block_sum(in_fours)
    for i in range(count & -4, count):
        total = add_abs2(total, responses[i])
    return total


@kernel
def _respond(receiver: Receiver, l: int, link: int, work: Work) -> None:
    """Apply one link's combiner to the estimates of all the users that its AP hears."""
    uplink = receiver.uplink
    n = uplink.antennas
    k = receiver.served.user[link]
    v = receiver.filters[link:]
    start, heard = span(uplink.links, l)
    own = find(uplink.links, l, k) - start
    multiply_conj(uplink.h[start:], v.T, heard, n, work.at_ap)
    work.gain[link] = conj(work.at_ap[own])
    error = uplink.noise * energy(v, n)
    if receiver.coloured:
        error += quadratic(receiver.error_sums[l * n :], v, n)
    if _level(receiver) == _CENTRAL:
        response = work.response[k:].T
        user = uplink.links.user[start:]
        for i in range(heard):
            response[user[i]] = response[user[i]] + work.at_ap[i]
    else:
        error += _power_of_others(work.at_ap, heard, own)
    work.error[link] = error


@inline
def _add_gains_and_errors(receiver: Receiver, work: Work) -> None:
    served = receiver.served
    sums = work.sums
    central_users = served.users if _level(receiver) == _CENTRAL else 0
    for k in range(central_users):
        for i in range(served.users):
            work.response[k, i] = 0.0
    for l in range(served.aps):
        for link in range(served.start[l], served.start[l + 1]):
            k = served.user[link]
            w = _weight(receiver, l, link)
            _respond(receiver, l, link, work)
            sums.gain[k] = sums.gain[k] + w * work.gain[link]
            sums.error[k] = sums.error[k] + abs2(w) * work.error[link]
    for k in range(central_users):
        sums.error[k] = sums.error[k] + _power_of_others(work.response[k:].T, served.users, k)


@routine
def run(receiver: Receiver, stage: int) -> None:
    """Detect one symbol in each lane. The combiners are asked for once per channel and noise."""
    served = receiver.served
    n = receiver.uplink.antennas
    work = workspace(receiver)
    estimate = work.sums.estimate
    if stage == MEASURE:
        return
    clear_sums(receiver, stage != NEW_SYMBOL)
    if stage != NEW_SYMBOL:
        invoke(receiver.find_filters, receiver.finder, 0)
        _add_gains_and_errors(receiver, work)
    for l in range(served.aps):
        first, count = span(served, l)
        multiply_conj(receiver.filters[first:], receiver.uplink.y[l * n :], count, n, work.at_ap)
        for i in range(count):
            k = served.user[first + i]
            estimate[k] = estimate[k] + _weight(receiver, l, first + i) * work.at_ap[i]
    divide_by_gain(receiver)


def costs(net: Network, given: dict[str, Any]) -> Costs:
    """The level's fronthaul load. The operations of a user's function are not known."""
    if given["level"] == _CENTRAL:
        of_level = net.centralized(math.nan, math.nan)
    else:
        of_level = levels.costs(net, given | {"combiner": "mr"})
    return of_level._replace(ap_order=math.nan, central_order=math.nan, flops=math.nan)
