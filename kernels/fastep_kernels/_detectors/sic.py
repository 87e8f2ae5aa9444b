"""MMSE with successive interference cancellation, the user with the best SINR first.

Subtracting a decided user is the same as conditioning the Gaussian posterior on its symbol. So the
covariance P is inverted once, and each step is a rank-one update: O(K³) in all. Every lane has its
own order, so a step reads its user through masks.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from .._core.linalg import solve
from .._core.lmmse import Ap, Gaussian, Scratch, Update, new_scratch, new_update, user_form_variance
from .._core.qam import level, nearest
from .._runtime.jit import kernel, routine
from .._simd import (
    Complexes,
    Reals,
    abs2,
    complex_of,
    complexes,
    conj,
    maximum,
    reals,
    select,
    splat,
    zero,
)
from ..catalog import UNKNOWN
from .costs import Costs, Network, matching_flops
from .pooling import new_stack, update_stack
from .receiver import MEASURE, NEW_CHANNEL, NEW_SYMBOL, Receiver, no_settings, output

new_settings = no_settings


class Steps(NamedTuple):
    """What depends on the channel alone, by step t."""

    user: Reals
    gain: Reals  # that user's 1 − P_kk
    error: Reals  # P_kk
    pull: Complexes  # [t, i]: P_ik/P_kk, by which a surprise in x_k moves the mean of x_i


@kernel
def _order(
    ap: Ap, update: Update, scratch: Scratch, p: Complexes, waiting: Reals, steps: Steps
) -> None:
    users = ap.users
    gain = update.explained
    for k in range(users):
        waiting[k] = 1.0
    user_form_variance(ap, waiting, update, scratch)
    for k in range(users):  # P = σ²(HᴴH + σ²I)⁻¹, with column k in row k
        for i in range(users):
            p[k, i] = ap.noise if i == k else 0.0
        solve(update.factor, users, p[k:].T)
    for t in range(users):
        best = zero(gain)
        error = splat(gain, math.inf)
        pull = steps.pull[t:].T
        for k in range(users):
            error_of_k = maximum(
                p[k, k].real, ap.noise / (ap.gram[k, k].real + ap.noise)
            )  # no smaller than without any interference
            better = select(waiting[k] > 0.0, error_of_k, math.inf) < error
            best = select(better, k, best)
            error = select(better, error_of_k, error)
            steps.gain[t] = select(better, gain[k], steps.gain[t])
        steps.user[t] = best
        steps.error[t] = error
        for i in range(users):
            element = zero(p)
            for k in range(users):
                element = select(best == k, p[k, i], element)
            waiting[i] = select(best == i, 0.0, waiting[i])
            pull[i] = element * (waiting[i] / error)
        for k in range(users):
            gain[k] = gain[k] + error * abs2(pull[k])  # 1 − P_kk, without its cancellation
            scaled = error * conj(pull[k])
            for i in range(users):
                p[k, i] = p[k, i] - pull[i] * scaled


@kernel
def _decide(mean: Complexes, users: int, axis_bits: int, steps: Steps, out: Gaussian) -> None:
    for t in range(users):
        biased = zero(mean)
        best = steps.user[t]
        known = steps.gain[t] > 1 / UNKNOWN
        for k in range(users):
            biased = select(best == k, mean[k], biased)
        r = select(known, biased / steps.gain[t], zero(mean))
        variance = select(known, steps.error[t] / steps.gain[t], UNKNOWN)
        real, imag = nearest(r.real, axis_bits), nearest(r.imag, axis_bits)
        surprise = complex_of(level(real, axis_bits), level(imag, axis_bits)) - biased
        for k in range(users):
            mean[k] = mean[k] + steps.pull[t, k] * surprise
            out.mean[k] = select(best == k, r, out.mean[k])
            out.variance[k] = select(best == k, variance, out.variance[k])


@routine
def run(receiver: Receiver, stage: int) -> None:
    """Detect one symbol in each lane. The order is found once per channel and noise."""
    arena = receiver.arena
    users = receiver.uplink.links.users
    arena.used = 0
    ap, pool = new_stack(receiver.uplink, arena)
    update = new_update(arena, users, users)
    scratch = new_scratch(arena, users, users)
    by_step = reals(arena, 3, users).T
    waiting = reals(arena, users, 1)
    steps = Steps(by_step, by_step[:, 1:], by_step[:, 2:], complexes(arena, users, users))
    if stage == MEASURE:
        return
    update_stack(receiver.uplink, ap, pool, stage == NEW_CHANNEL)
    if stage != NEW_SYMBOL:
        _order(ap, update, scratch, pool.block, waiting, steps)
    solve(update.factor, users, ap.matched)
    _decide(ap.matched, users, receiver.axis_bits, steps, output(receiver, 0))


def costs(net: Network, _: object) -> Costs:
    """The fronthaul load and the operation count."""
    aps, users = net.served.shape
    flops = sum(matching_flops(net.antennas, n) for n in net.sets)
    return net.centralized(aps * net.antennas * users**2, flops + 56 * users**3 / 3)
