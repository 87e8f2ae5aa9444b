"""Maximum-ratio combining and zero forcing over all antennas."""

from __future__ import annotations

import math
from typing import Any

from .._core.linalg import add_abs2, solve
from .._core.lmmse import Ap, Gaussian, Scratch, Update, new_scratch, new_update, user_form_variance
from .._runtime.jit import inline, routine
from .._simd import Mask, Reals, Struct, minimum, reals, select, struct_at, zero
from ..catalog import UNKNOWN
from .costs import Costs, Network, lmmse_flops, matching_flops
from .pooling import new_stack, update_stack
from .receiver import MEASURE, NEW_CHANNEL, NEW_SYMBOL, Receiver, output


class LinearSettings(Struct):
    zero_forcing: int


def new_settings(given: dict[str, Any], _: object) -> LinearSettings:
    """The struct for a row's settings."""
    return LinearSettings(zero_forcing=given["zero_forcing"])


@inline
def _is_silent(ap: Ap, k: int) -> Mask:
    """Whether user k arrives 250 dB below the noise, or not at all."""
    return ap.gram[k, k].real <= 1e-25 * ap.noise


@inline
def _maximum_ratio(ap: Ap, new: bool, variance: Reals, out: Gaussian) -> None:
    """r_k = h_kᴴy/‖h_k‖², with the variance (σ²‖h_k‖² + Σ_{i≠k} |h_kᴴh_i|²)/‖h_k‖⁴."""
    for k in range(ap.users):
        inverse = 1.0 / ap.gram[k, k].real
        out.mean[k] = ap.matched[k] * inverse
        if new:
            total = ap.noise * inverse + zero(variance)
            for i in range(ap.users):
                if i != k:
                    total = add_abs2(total, ap.gram[k, i] * inverse)
            variance[k] = total


@inline
def _zero_forcing(
    ap: Ap, new: bool, prior: Reals, update: Update, scratch: Scratch, out: Gaussian
) -> None:
    """r = (HᴴH)⁻¹Hᴴy: LMMSE under an infinite prior variance.

    If HᴴH is singular, only the load against rounding is left, and the variance is huge.
    """
    if new:
        for k in range(ap.users):
            prior[k] = select(_is_silent(ap, k), 1.0, math.inf)
        user_form_variance(ap, prior, update, scratch)
    for k in range(ap.users):
        out.mean[k] = ap.matched[k]
    solve(update.factor, ap.users, out.mean)


@routine
def run(receiver: Receiver, stage: int) -> None:
    """Detect one symbol in each lane."""
    arena = receiver.arena
    users = receiver.uplink.links.users
    out = output(receiver, 0)
    arena.used = 0
    ap, pool = new_stack(receiver.uplink, arena)
    update = new_update(arena, users, users)
    scratch = new_scratch(arena, users, users)
    prior = reals(arena, users, 1)
    if stage == MEASURE:
        return
    update_stack(receiver.uplink, ap, pool, stage == NEW_CHANNEL)
    if struct_at(receiver.settings, LinearSettings, receiver).zero_forcing:
        _zero_forcing(ap, stage != NEW_SYMBOL, prior, update, scratch, out)
    else:
        _maximum_ratio(ap, stage != NEW_SYMBOL, update.variance, out)
    for k in range(users):
        out.mean[k] = select(_is_silent(ap, k), zero(out.mean), out.mean[k])
        out.variance[k] = select(_is_silent(ap, k), UNKNOWN, minimum(update.variance[k], UNKNOWN))


def costs(net: Network, given: dict[str, Any]) -> Costs:
    """The fronthaul load and the operation count. MR needs HᴴH only for its variances."""
    aps, users = net.served.shape
    flops = sum(matching_flops(net.antennas, n) for n in net.sets)
    if given["zero_forcing"]:
        solving = lmmse_flops(users, users, 1) - matching_flops(users, users)
        return net.centralized(aps * net.antennas * users**2, flops + solving)
    return net.centralized(aps * net.antennas * users, flops + 6 * users**2)
