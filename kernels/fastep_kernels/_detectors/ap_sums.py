"""The sums over the APs, from which a linear receiver's central unit makes its estimates."""

from __future__ import annotations

from typing import NamedTuple

from .._runtime.jit import inline
from .._simd import Complexes, Reals, abs2, complexes, conj, minimum, reals, select, zero
from ..catalog import UNKNOWN
from .receiver import Receiver, output


class Sums(NamedTuple):
    """For each user, over the APs."""

    estimate: Complexes  # Σ w̄·v_lkᴴy_l
    gain: Complexes  # Σ w̄·g
    error: Reals  # Σ |w|² times the local error's variance


@inline
def sums_of(receiver: Receiver) -> Sums:
    """The sums. They are the first things in the receiver's memory."""
    arena = receiver.arena
    users = receiver.uplink.links.users
    arena.used = 0
    return Sums(output(receiver, 0).mean, complexes(arena, users, 1), reals(arena, users, 1))


@inline
def clear_sums(receiver: Receiver, new: bool) -> None:
    """Start a symbol, and with `new` also a channel or a noise variance."""
    estimate, gain, error = sums_of(receiver)
    for k in range(receiver.uplink.links.users):
        estimate[k] = 0.0
        if new:
            gain[k] = 0.0
            error[k] = 0.0


@inline
def divide_by_gain(receiver: Receiver) -> None:
    """r_k = Σ_l w̄·estimate / Σ_l w̄·g."""
    estimate, gain, error = sums_of(receiver)
    out = output(receiver, 0)
    for k in range(receiver.uplink.links.users):
        power = abs2(gain[k])
        unknown = power <= 1e-36
        out.mean[k] = select(unknown, zero(gain), estimate[k] * (conj(gain[k]) / power))
        out.variance[k] = select(unknown, UNKNOWN, minimum(error[k] / power, UNKNOWN))
