"""Level 3's large-scale fading decoding weights, from extra fades of the drop.

With g_i = (v_lkᴴh_li) over the serving APs l, the weights are a = Γ⁻¹E[g_k], where
Γ = Σ_i E[g_i g_iᴴ] + σ² diag E‖v_lk‖². APs fade independently, and E[g_i] is 0 unless user i
shares k's pilot. So Γ = D + MMᴴ, with D diagonal and the pilot's E[g_i] as the columns of M.
Under perfect CSI this reduces to a_l = 1/(1 − E[g_lk]).

Lanes are summed one by one, so that the weights do not depend on the vector width.
"""

from __future__ import annotations

import math

from .._core import random
from .._core.estimation import Square, clear, factor_with_noise, new_square
from .._core.linalg import solve
from .._core.links import find, link_count
from .._detectors import local
from .._detectors.receiver import MEASURE, NEW_CHANNEL, NEW_SYMBOL
from .._runtime.jit import inline, kernel, routine
from .._simd import Complexes, invoke, lanes_of, splat, width, zero
from .observe import estimate_channels, show_channel, whiten_signal
from .state import PERFECT, Point, Simulation, point_of, view_of
from .transmit import draw_channel

# Columns of `sim.moments`, which holds sums over the fades. Column _MEANS + 2j is the real part
# of g_i for the j-th user i on the link's pilot, and the next one is the imaginary part.
_POWER, _MEANS = 0, 1
#: Passed as the drop's number, to size the arena.
MEASURE_ONLY = -MEASURE


def moment_count(users: int) -> int:
    """The columns that `sim.moments` needs."""
    return _MEANS + 2 * users


@inline
def _rank(sim: Simulation, k: int) -> int:
    """How many users before k are on its pilot."""
    rank = 0
    for i in range(k):
        rank += sim.drop.pilot[i] == sim.drop.pilot[k]
    return rank


@kernel
def _probe(sim: Simulation, point: Point, source: int, lanes: int) -> None:
    """Feed the combiners one user's true channel, or past K one antenna's noise, and sum up."""
    view, served, n = view_of(sim, 0), sim.served, sim.antennas
    y, is_user = view.uplink.y, source < served.users
    for l in range(served.aps):
        link = find(sim.air, l, source) if is_user else -1
        for i in range(n):
            y[l * n + i] = sim.truth[link, i] if link >= 0 else zero(y)
        if not is_user:
            y[l * n + source - served.users] = math.sqrt(point.noise)
    whiten_signal(sim, point, view)
    invoke(sim.probe.routine, sim.probe, local.APS_ONLY + (NEW_SYMBOL if source else NEW_CHANNEL))
    response = local.workspace(sim.probe).local.shift
    column = _MEANS + 2 * _rank(sim, source) if is_user else 0
    for link in range(link_count(served)):
        g, sums = lanes_of(response[link:]), sim.moments[link:].T
        shares = is_user and sim.drop.pilot[served.user[link]] == sim.drop.pilot[source]
        power = 0.0
        for lane in range(lanes):
            power += float(g[lane, 0]) ** 2 + float(g[lane, 1]) ** 2
            if shares:
                sums[column] += g[lane, 0]
                sums[column + 1] += g[lane, 1]
        sums[_POWER] += power


@kernel
def _sum_errors(sim: Simulation, lanes: int) -> None:
    """Perfect CSI: add up the local errors 1 − g."""
    invoke(sim.probe.routine, sim.probe, local.APS_ONLY + NEW_CHANNEL)
    error = local.workspace(sim.probe).local.variance
    for link in range(link_count(sim.served)):
        for lane in range(lanes):
            sim.moments[link, _POWER] += lanes_of(error[link:])[lane]


@inline
def _mean(sim: Simulation, link: int, j: int) -> complex:
    return (
        complex(sim.moments[link, _MEANS + 2 * j], sim.moments[link, _MEANS + 2 * j + 1])
        / sim.fades
    )


@inline
def _diagonal(sim: Simulation, link: int, sharing: int) -> float:
    """D's entry, kept clear of the rounding error of the sums."""
    rest = power = sim.moments[link, _POWER] / sim.fades
    for j in range(sharing):
        rest -= abs(_mean(sim, link, j)) ** 2
    return max(rest, 1e-6 * power, 1e-200)


@kernel
def _solve_weights(sim: Simulation, point: Point, k: int, scratch: Square, z: Complexes) -> None:
    """a = D⁻¹M(I + MᴴD⁻¹M)⁻¹e_k, which is Γ⁻¹E[g_k] by Woodbury's identity."""
    served, sharing = sim.served, 0
    for i in range(served.users):
        sharing += sim.drop.pilot[i] == sim.drop.pilot[k]
    clear(scratch.total, sharing)
    for l in range(served.aps):
        link = find(served, l, k)
        inverse = 1 / _diagonal(sim, link, sharing) if link >= 0 else 0.0
        for i in range(sharing if link >= 0 else 0):
            for j in range(i + 1):
                term = _mean(sim, link, i).conjugate() * _mean(sim, link, j) * inverse
                scratch.total[i, j] = scratch.total[i, j] + term
    factor_with_noise(splat(z, 1.0), sharing, scratch)
    for j in range(sharing):
        z[j] = 1.0 if j == _rank(sim, k) else 0.0
    solve(scratch.factor, sharing, z)
    for l in range(served.aps):
        link, total = find(served, l, k), 0j
        if link >= 0:
            for j in range(sharing):
                total += _mean(sim, link, j) * complex(lanes_of(z[j:])[0, 0], lanes_of(z[j:])[0, 1])
            point.weights[link] = total / _diagonal(sim, link, sharing)


@routine
def fit_weights(sim: Simulation, number: int) -> None:
    """Set every point's weights for drop `number`. View 0 must be the `SERVED` one."""
    served, arena = sim.served, sim.precise.arena
    arena.used = 0
    scratch = new_square(arena, 1 if sim.csi == PERFECT else served.users)
    if number == MEASURE_ONLY:
        return
    for index in range(sim.point_count):
        point = point_of(sim, index)
        for link in range(link_count(served)):
            for column in range(1 if sim.csi == PERFECT else _MEANS + 2 * served.users):
                sim.moments[link, column] = 0.0
        for fade in range(0, sim.fades, width(sim)):
            lanes = min(width(sim), sim.fades - fade)
            draw_channel(sim, number * sim.fades + fade, random.STATISTICS)
            if sim.csi != PERFECT:
                estimate_channels(sim, point)
            show_channel(sim, point, view_of(sim, 0))
            if sim.csi == PERFECT:
                _sum_errors(sim, lanes)
            else:
                for source in range(served.users + sim.antennas):
                    _probe(sim, point, source, lanes)
        if sim.csi == PERFECT:
            for link in range(link_count(served)):
                point.weights[link] = min(sim.fades / sim.moments[link, _POWER], 1e15)
        else:
            for k in range(served.users):
                _solve_weights(sim, point, k, scratch, scratch.rest)
