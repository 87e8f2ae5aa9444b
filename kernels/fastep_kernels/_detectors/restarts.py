"""Restarts: a vector whose decisions explain the received signal badly is detected again.

The *misfit* is Σ_l ‖y_l − H_l x̂‖²/σ², over the M antennas of the APs that serve anyone. For the
right decisions x̂ it has the mean M and the deviation √M.
"""

from __future__ import annotations

import math

from .._core.linalg import add_abs2, multiply
from .._core.links import Uplink, antennas_at, span
from .._core.lmmse import Gaussian
from .._core.qam import level, likeliest, observe_axis
from .._runtime.jit import inline, kernel, routine
from .._simd import (
    Arena,
    Complexes,
    Mask,
    Real,
    any_lane,
    complex_of,
    complexes,
    copy_of,
    fetch_add,
    invoke,
    local,
    place_of,
    reals,
    select,
    zero,
)
from .ep_settings import settings_of
from .receiver import MEASURE, NOTHING_NEW, Receiver, inner_receiver, output


@inline
def _last_output(receiver: Receiver) -> Gaussian:
    return output(receiver, receiver.iterations - 1)


@inline
def _passes_taken(receiver: Receiver) -> Real:
    return receiver.passes[(receiver.iterations - 1) % receiver.history]


@inline
def _listening_antennas(uplink: Uplink) -> int:
    """M."""
    total = 0
    for l in range(uplink.links.aps):
        total += antennas_at(uplink, l) if span(uplink.links, l)[1] else 0
    return total


@inline
def _decide(receiver: Receiver, out: Complexes) -> None:
    """Each user's likeliest symbol."""
    seen = _last_output(receiver)
    bits = receiver.axis_bits
    informed = receiver.informed != 0
    for k in range(receiver.uplink.links.users):
        prior = receiver.prior_llr[k:]
        real, _ = likeliest(
            observe_axis(seen.mean[k].real, seen.variance[k], bits), prior, informed
        )
        imag, _ = likeliest(
            observe_axis(seen.mean[k].imag, seen.variance[k], bits), prior[:, 1:], informed
        )
        out[k] = complex_of(level(real, bits), level(imag, bits))


@kernel
def _misfit(receiver: Receiver, decisions: Complexes, served: Complexes, fit: Complexes) -> Real:
    """That of a receiver's output. The three vectors are memory. O(links·N)."""
    uplink = receiver.uplink
    total = zero(fit).real
    _decide(receiver, decisions)
    for l in range(uplink.links.aps):
        first, count = span(uplink.links, l)
        antennas = antennas_at(uplink, l) if count else 0
        for i in range(count):
            served[i] = decisions[uplink.links.user[first + i]]
        multiply(uplink.h[first:].T, served, antennas, count, fit)
        for n in range(antennas):
            total = add_abs2(total, uplink.y[l * uplink.antennas + n] - fit[n])
    return total / uplink.noise


@inline
def _keep(is_better: Mask, attempt: Gaussian, users: int, best: Gaussian) -> None:
    for k in range(users):
        best.mean[k] = select(is_better, attempt.mean[k], best.mean[k])
        best.variance[k] = select(is_better, attempt.variance[k], best.variance[k])


@routine
def run(receiver: Receiver, stage: int) -> None:
    """Detect one symbol in each lane. A lane keeps only the attempts that its misfit asks for."""
    given = settings_of(receiver)
    arena = receiver.arena
    users = receiver.uplink.links.users
    arena.used = 0
    decisions = complexes(arena, users, 1)
    served = complexes(arena, users, 1)
    fit = complexes(arena, receiver.uplink.antennas, 1)
    estimate = complexes(arena, 2, users)
    variance = reals(arena, 2, users)
    passes_of_attempt = reals(arena, 2, 1)
    attempt = copy_of(receiver)
    inner_receiver(receiver, attempt, local(Arena, receiver))
    invoke(given.attempt, attempt, stage)  # the first one writes to the receiver's own output
    if stage == MEASURE:
        arena.used += attempt.arena.used
        return

    settings = copy_of(given)
    attempt.settings = place_of(settings)
    attempt.history = 2
    attempt.estimate = estimate
    attempt.variance = variance
    attempt.passes = passes_of_attempt
    expected = _listening_antennas(receiver.uplink)
    least = _misfit(receiver, decisions, served, fit)
    passes = _passes_taken(receiver)
    for j in range(1, given.restarts + 1):
        is_unfit = least > expected + (3 + 2 * j) * math.sqrt(expected)
        if not any_lane(is_unfit) or fetch_add(receiver.cancel, 0):
            break
        attempt.iterations = receiver.iterations << j
        settings.temperature = given.temperature + j
        settings.cooling = (settings.temperature - 1) / attempt.iterations
        settings.is_reversed = j % 2
        invoke(given.attempt, attempt, NOTHING_NEW)
        misfit = select(is_unfit, _misfit(attempt, decisions, served, fit), math.inf)
        _keep(misfit < least, _last_output(attempt), users, _last_output(receiver))
        least = select(misfit < least, misfit, least)
        passes += select(is_unfit, _passes_taken(attempt), 0.0)
    receiver.passes[(receiver.iterations - 1) % receiver.history] = passes
