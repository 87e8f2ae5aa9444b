"""Partial MMSE (Björnson and Sanguinetti, 2020), partial RZF, and MMSE at the serving APs.

User k is detected over the antennas of its serving APs M_k, by v = (Σ_{i∈S} ĥ_iĥ_iᴴ + Z)⁻¹ĥ_k.
S_k is the users that share one of those APs, or all users. Other users are ignored. Z is the
noise, with whichever estimation errors the view or the side input `whiteners` adds to it.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from .._core.linalg import multiply, multiply_conj, multiply_lower, solve
from .._core.links import Links, find, span
from .._core.lmmse import (
    Ap,
    Scratch,
    Update,
    is_wide,
    lmmse_variance,
    new_scratch,
    new_update,
    prepare_channel,
)
from .._core.messages import Message, mrc, new_message
from .._runtime.jit import inline, kernel, routine
from .._simd import Complexes, Ints, Reals, Struct, complexes, ints, reals, struct_at, zero
from .costs import Costs, Network, lmmse_flops
from .receiver import MEASURE, NEW_SYMBOL, Receiver, output


class PartialSettings(Struct):
    against_all: int  # whether S_k is all users


def new_settings(given: dict[str, Any], _: object) -> PartialSettings:
    """The struct for a row's settings."""
    return PartialSettings(against_all=given["against_all"])


class Work(NamedTuple):
    """The filters, and memory for one user's problem."""

    filters: Complexes  # [link, n]: v_lk/d_k, so that Σ_l filterᴴy_l is user k's message e_k
    mse: Reals  # [k]: d_k
    message: Message
    serving: Ints  # [i, (AP, link)]
    shares: Ints
    h: Complexes
    gram: Complexes
    column: Complexes
    ones: Reals
    update: Update
    scratch: Scratch


@inline
def mark_neighbours(served: Links, k: int, serving: Ints, shares: Ints) -> int:
    """List M_k in `serving`, set shares[i] for the users i of S_k, and return |M_k|."""
    for i in range(served.users):
        shares[i] = 0
    count = 0
    for l in range(served.aps):
        link = find(served, l, k)
        if link >= 0:
            serving[count, 0] = l
            serving[count, 1] = link
            count += 1
            for other in range(served.start[l], served.start[l + 1]):
                shares[served.user[other]] = 1
    return count


@kernel
def _stack(receiver: Receiver, work: Work, k: int, aps: int) -> tuple[int, int]:
    """Gather the channels from S_k to M_k. Returns |S_k| and user k's row."""
    n = receiver.uplink.antennas
    against_all = struct_at(receiver.settings, PartialSettings, receiver).against_all
    rows = 0
    row_of_k = 0
    for user in range(receiver.uplink.links.users):
        if against_all or work.shares[user]:
            for i in range(aps):
                known = find(receiver.uplink.links, work.serving[i, 0], user)
                target = work.h[rows:, i * n :].T
                for j in range(n):
                    target[j] = receiver.uplink.h[known, j] if known >= 0 else zero(target)
                if receiver.coloured:
                    multiply_lower(
                        receiver.whiteners[work.serving[i, 1] * n :], target.T, n, target.T
                    )
            row_of_k = rows if user == k else row_of_k
            rows += 1
    return rows, row_of_k


@kernel
def _build_filter(receiver: Receiver, work: Work, k: int) -> None:
    n = receiver.uplink.antennas
    aps = mark_neighbours(receiver.served, k, work.serving, work.shares)
    if aps == 0:
        return
    users, row_of_k = _stack(receiver, work, k, aps)
    noise = 1.0 if receiver.coloured else receiver.uplink.noise
    ap = Ap(aps * n, users, noise, work.h, work.h, work.gram, work.h)  # no symbol is needed yet
    prepare_channel(ap)
    lmmse_variance(ap, work.ones, work.update, work.scratch)
    v = work.column
    if is_wide(ap):  # v = (HHᴴ + σ²I)⁻¹h_k
        for i in range(ap.antennas):
            v[i] = ap.h[row_of_k, i]
        solve(work.update.factor, ap.antennas, v)
    else:  # v = H(HᴴH + σ²I)⁻¹e_k
        unit = work.scratch.vector
        for i in range(users):
            unit[i] = 1.0 if i == row_of_k else 0.0
        solve(work.update.factor, users, unit)
        multiply(ap.h.T, unit, ap.antennas, users, v)
    work.mse[k] = work.update.variance[row_of_k]
    inverse = 1.0 / work.mse[k]
    precision = work.update.explained[row_of_k] * inverse
    for i in range(aps):
        link = work.serving[i, 1]
        work.message.precision[link] = precision if i == 0 else zero(precision)
        for j in range(n):
            element = v[i * n + j]
            if receiver.coloured:  # the filter acts on y before whitening: Wᴴv
                element = zero(v)
                for m in range(j, n):
                    element += receiver.whiteners[link * n + m, j].conjugate() * v[i * n + m]
            work.filters[link, j] = element * inverse


@inline
def _allocate(receiver: Receiver) -> Work:
    served = receiver.served
    arena = receiver.arena
    n = receiver.uplink.antennas
    users = served.users
    antennas = served.aps * n
    order = min(users, antennas)
    arena.used = 0
    return Work(
        complexes(arena, served.capacity, n),
        reals(arena, users, 1),
        new_message(arena, served.capacity),
        ints(arena, served.aps, 2),
        ints(arena, users, 1),
        complexes(arena, users, antennas),
        complexes(arena, order, order),
        complexes(arena, antennas, 1),
        reals(arena, users, 1),
        new_update(arena, order, users),
        new_scratch(arena, order, users),
    )


@routine
def run(receiver: Receiver, stage: int) -> None:
    """Detect one symbol in each lane. The filters are built once per channel and noise."""
    served = receiver.served
    work = _allocate(receiver)
    n = receiver.uplink.antennas
    if stage == MEASURE:
        return
    if stage != NEW_SYMBOL:
        receiver.filters = work.filters
        receiver.filter_scale = work.mse
        for k in range(served.users):
            work.ones[k] = 1.0
        for k in range(served.users):
            _build_filter(receiver, work, k)
    for l in range(served.aps):
        first, count = span(served, l)
        y = receiver.uplink.y[l * n :]
        multiply_conj(work.filters[first:], y, count, n, work.message.weighted_mean[first:])
    mrc(work.message, served, output(receiver, 0))


def costs(net: Network, given: dict[str, Any]) -> Costs:
    """The fronthaul load and the operation count."""
    sizes = [
        (
            serving.sum() * net.antennas,
            (net.served[serving].any(axis=0) | given["against_all"]).sum(),
        )
        for serving in net.served.T
    ]
    flops = sum(lmmse_flops(int(antennas), int(users), 1) for antennas, users in sizes)
    return net.centralized(sum(float(antennas) ** 3 for antennas, _ in sizes), flops)
