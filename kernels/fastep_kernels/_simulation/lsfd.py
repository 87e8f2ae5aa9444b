"""Level 3's large-scale fading decoding weights, from extra fades of the drop.

With g_i = (v_lkᴴh_li) over the serving APs l, the weights are a = Γ⁻¹E[g_k], where
Γ = Σ_i E[g_i g_iᴴ] + σ² diag E‖v_lk‖². APs fade independently, and E[g_i] is 0 unless user i
shares k's pilot. So Γ = D + MMᴴ, with D diagonal and the pilot's E[g_i] as the columns of M.
Under perfect CSI and local MMSE this reduces to a_l = 1/(1 − E[g_lk]).

Lanes are summed one by one, so that the weights do not depend on the vector width.
"""

from __future__ import annotations

import math

import numpy as np

from .._core import random
from .._core.estimation import Square, clear, factor_with_noise, new_square
from .._core.linalg import solve
from .._core.links import find, link_count
from .._detectors import levels
from .._detectors.receiver import NEW_CHANNEL, NEW_SYMBOL, Receiver
from .._runtime.jit import inline, kernel, routine
from .._simd import (
    Arena,
    Doubles,
    Matrices,
    Struct,
    invoke,
    lanes_of,
    splat,
    struct_at,
    width,
    zero,
)
from .drop import Precise
from .frame import Frame
from .hooks import back, fire
from .observe import show_channel, whiten_signal
from .slot import Slot, iterations_needed

# Columns of `moments`, which holds sums over the fades. Column _MEANS + 2j is the real part
# of g_i for the j-th user i on the link's pilot, and the next one is the imaginary part.
_POWER, _MEANS = 0, 1


class Lsfd(Struct):
    frame: Frame
    slot: Slot
    probe: Receiver  # the slot's own combiners
    fades: int
    full: int  # whether the full form is needed
    precise: Precise
    moments: Doubles  # [served link, moment]
    weights: Matrices  # [point·capacity + served link]


@inline
def _shares(frame: Frame, i: int, k: int) -> bool:
    """Whether user i's channel is part of the estimate of user k's."""
    return frame.drop.pilot[i] == frame.drop.pilot[k] if frame.estimated else i == k


@inline
def _rank(frame: Frame, k: int) -> int:
    """How many users before k are on its pilot."""
    rank = 0
    for i in range(k):
        if _shares(frame, i, k):
            rank += 1
    return rank


@kernel
def _probe(own: Lsfd, source: int, filled: int) -> None:
    """Feed the combiners one user's true channel, or past K one antenna's noise, and sum up."""
    frame, view, served, n = own.frame, own.slot.sees, own.frame.served, own.frame.antennas
    y, is_user = view.uplink.y, source < served.users
    # Summed users have no channels to feed, so they are fed with the noise that was whitened.
    whitened = not is_user and frame.interfered and frame.only_served
    noise = view.uplink.noise if whitened else frame.noise_var[frame.point, 0]
    for l in range(served.aps):
        link = find(frame.air, l, source) if is_user else -1
        for i in range(n):
            y[l * n + i] = frame.truth[link, i] if link >= 0 else zero(y)
        if not is_user:
            y[l * n + source - served.users] = math.sqrt(noise)
    if not whitened:
        whiten_signal(frame, view)
    invoke(own.probe.routine, own.probe, NEW_SYMBOL if source else NEW_CHANNEL)
    response = levels.workspace(own.probe).at_aps.shift
    column = _MEANS + 2 * _rank(frame, source) if is_user else 0
    for link in range(link_count(served)):
        g, sums = lanes_of(response[link:]), own.moments[link:].T
        shares = is_user and _shares(frame, served.user[link], source)
        power = 0.0
        for lane in range(filled):
            power += float(g[lane, 0]) ** 2 + float(g[lane, 1]) ** 2
            if shares:
                sums[column] += g[lane, 0]
                sums[column + 1] += g[lane, 1]
        sums[_POWER] += power


@kernel
def _sum_errors(own: Lsfd, filled: int) -> None:
    """Perfect CSI: add up the local errors 1 − g."""
    invoke(own.probe.routine, own.probe, NEW_CHANNEL)
    error = levels.workspace(own.probe).at_aps.variance
    for link in range(link_count(own.frame.served)):
        for lane in range(filled):
            own.moments[link, _POWER] += lanes_of(error[link:])[lane]


@inline
def _mean(own: Lsfd, link: int, j: int) -> complex:
    sums = own.moments[link:, _MEANS + 2 * j :]
    return complex(sums[0, 0], sums[0, 1]) / own.fades


@inline
def _diagonal(own: Lsfd, link: int, sharing: int) -> float:
    """D's entry, kept clear of the rounding error of the sums."""
    rest = power = own.moments[link, _POWER] / own.fades
    for j in range(sharing):
        rest -= abs(_mean(own, link, j)) ** 2
    return max(rest, 1e-6 * power, 1e-200)


@kernel
def _solve_weights(own: Lsfd, k: int, scratch: Square, weights: Matrices) -> None:
    """a = D⁻¹M(I + MᴴD⁻¹M)⁻¹e_k, which is Γ⁻¹E[g_k] by Woodbury's identity."""
    frame, served, sharing = own.frame, own.frame.served, 0
    for i in range(served.users):
        if _shares(frame, i, k):
            sharing += 1
    clear(scratch.total, sharing)
    z = scratch.rest
    for l in range(served.aps):
        link = find(served, l, k)
        if link < 0:
            continue
        inverse = 1 / _diagonal(own, link, sharing)
        for i in range(sharing):
            for j in range(i + 1):
                term = _mean(own, link, i).conjugate() * _mean(own, link, j) * inverse
                scratch.total[i, j] = scratch.total[i, j] + term
    factor_with_noise(splat(z, 1.0), sharing, scratch)
    for j in range(sharing):
        z[j] = 1.0 if j == _rank(frame, k) else 0.0
    solve(scratch.factor, sharing, z)
    for l in range(served.aps):
        link, total = find(served, l, k), 0j
        if link >= 0:
            for j in range(sharing):
                total += _mean(own, link, j) * complex(lanes_of(z[j:])[0, 0], lanes_of(z[j:])[0, 1])
            weights[link] = total / _diagonal(own, link, sharing)


@kernel
def _fit_point(own: Lsfd, number: int, scratch: Square) -> None:
    frame, served = own.frame, own.frame.served
    for link in range(link_count(served)):
        for column in range(_MEANS + 2 * served.users if own.full else 1):
            own.moments[link, column] = 0.0
    for fade in range(0, own.fades, width(frame)):
        filled = min(width(frame), own.fades - fade)
        fire(frame.on_tile, number * own.fades + fade)
        fire(frame.on_estimate, frame.point)
        show_channel(frame, own.slot.sees)
        if own.full:
            for source in range(served.users + frame.antennas):
                _probe(own, source, filled)
        else:
            _sum_errors(own, filled)
    weights = own.weights[frame.point * served.capacity :]
    if own.full:
        for k in range(served.users):
            _solve_weights(own, k, scratch, weights)
    else:
        for link in range(link_count(served)):
            weights[link] = min(own.fades / own.moments[link, _POWER], 1e15)


@routine
def fit_weights(own: Lsfd, number: int) -> None:
    """Find every point's weights for drop `number`."""
    frame, arena = own.frame, own.precise.arena
    arena.used = 0
    scratch = new_square(arena, frame.served.users if own.full else 1)
    if not arena.start:
        return
    settings = struct_at(own.probe.settings, levels.LevelSettings, frame)
    frame.stream, settings.aps_only = random.STATISTICS, True
    for point in range(frame.points):
        if iterations_needed(own.slot, point, 0):
            frame.point = point
            _fit_point(own, number, scratch)
    frame.stream, settings.aps_only = 0, False


@routine
def set_weights(own: Lsfd, point: int) -> None:
    """Hand a point's weights to the receiver."""
    served = own.frame.served
    for link in range(link_count(served)):
        own.probe.weights[link] = own.weights[point * served.capacity + link]


def add_lsfd(slot: Slot, fades: int, local_mmse: bool) -> None:
    """Let a slot's weights be fitted in each drop."""
    frame, links = slot.frame, slot.frame.served
    own = Lsfd(frame.precision, frame=frame, slot=slot, probe=slot.receiver, fades=fades)
    own.full = frame.estimated or not local_mmse
    own.precise, own.weights = Precise(arena=Arena()), frame.per_point(links.capacity, 1)
    own.moments = np.zeros((links.capacity, _MEANS + 2 * links.users if own.full else 1))
    back(own.precise.arena, fit_weights, own)
    frame.mixes_drops = False
    frame.on_drop.add(fit_weights, own)
    frame.on_point.add(set_weights, own)
