"""What the detectors are shown at one sweep point: estimated, whitened channels and signals."""

from __future__ import annotations

import math

from .._core.linalg import add_abs2, multiply_lower, multiply_shared
from .._core.links import link_count
from .._runtime.jit import inline, kernel
from .._simd import Matrices, zero
from .state import SERVED_ALONE, Point, Simulation, View, on_air


@kernel
def estimate_channels(sim: Simulation, point: Point) -> None:
    """ĥ = A z for every link that some detector uses, and the tile's NMSE.

    The NMSE is the mean over users of Σ_l ‖h − ĥ‖² / Σ_l tr R, over each user's serving APs.
    """
    drop, n, spread = sim.drop, sim.antennas, math.sqrt(point.pilot_noise)
    links = sim.air if sim.has_pmmse else sim.served
    for k in range(links.users):
        sim.estimation_error[k] = 0.0
    for l in range(links.aps):
        for t in range(drop.pilots):
            row = l * drop.pilots + t
            for i in range(n):
                sim.despread[t, i] = sim.pilot_signal[row, i] + spread * sim.pilot_noise[row, i]
        for link in range(links.start[l], links.start[l + 1]):
            k, own = links.user[link], on_air(sim, links, l, link)
            multiply_shared(
                point.estimators[own * n :], sim.despread[drop.pilot[k] :].T, n, sim.known[own:].T
            )
            if drop.serves_of[k, l] > 0:
                total = sim.estimation_error[k]
                for i in range(n):
                    total = add_abs2(total, sim.truth[own, i] - sim.known[own, i])
                sim.estimation_error[k] = total
    nmse = zero(sim.nmse)
    for k in range(links.users):
        gain = 0.0
        for l in range(links.aps):
            gain += drop.serves_of[k, l] * drop.gain_of[k, l]
        nmse += sim.estimation_error[k] * (1 / (links.users * n * drop.power[k] * gain))
    sim.nmse[0] = nmse


@inline
def whitener(sim: Simulation, point: Point, view: View, l: int) -> Matrices:
    """The lower triangular matrix that makes AP l's noise white, with unit variance."""
    return point.whiteners[(view.kind * sim.air.aps + l) * sim.antennas :]


@kernel
def show_channel(sim: Simulation, point: Point, view: View) -> None:
    """Set the view's channel and noise variance."""
    uplink, links, n = view.uplink, view.uplink.links, sim.antennas
    in_place = view.white != 0 and link_count(links) == link_count(sim.air)
    uplink.noise = point.noise if view.white else 1.0
    uplink.h = sim.known if in_place else view.own_h
    for l in range(0 if in_place else links.aps):
        for link in range(links.start[l], links.start[l + 1]):
            source, target = sim.known[on_air(sim, links, l, link) :].T, uplink.h[link:].T
            if view.white:
                for i in range(n):
                    target[i] = source[i]
            else:
                multiply_lower(whitener(sim, point, view, l), source, n, target)


@kernel
def whiten_signal(sim: Simulation, point: Point, view: View) -> None:
    """Whiten the view's y in place."""
    for l in range(0 if view.white else sim.air.aps):
        y = view.uplink.y[l * sim.antennas :]
        multiply_lower(whitener(sim, point, view, l), y, sim.antennas, y)


@kernel
def show_symbol(sim: Simulation, point: Point, view: View) -> None:
    """Set the view's y."""
    signal, y = sim.signal_alone if view.kind == SERVED_ALONE else sim.signal, view.uplink.y
    spread = math.sqrt(point.noise)
    for i in range(sim.air.aps * sim.antennas):
        y[i] = signal[i] + spread * sim.noise[i]
    whiten_signal(sim, point, view)
