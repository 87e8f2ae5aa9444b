"""Pilots in a tile, and the channel estimates that they give."""

from __future__ import annotations

import math

from .._core import random
from .._core.linalg import add_abs2, multiply_shared
from .._core.links import Links
from .._runtime.jit import inline, routine
from .._simd import Complexes, Matrices, Reals, Struct, zero
from .frame import Frame, numbers, on_air


class Training(Struct):
    """The pilot phase."""

    frame: Frame
    links: Links  # whose estimates some detector uses
    least_squares: int
    estimators: Matrices  # [(point·capacity + link on air)·N + i, j]
    noise: Complexes  # [l·τ + t, n]
    despread: Complexes  # [t, n]
    error: Reals  # [k]


@routine
def draw_pilots(training: Training, first: int) -> None:
    """Unit noise on each pilot at each AP."""
    frame, pilots = training.frame, training.frame.drop.pilots
    source = numbers(frame, random.PILOT_NOISE + frame.stream, first)
    for l in range(frame.air.aps):
        random.fill_normal(source, l * pilots, pilots, frame.antennas, training.noise[l * pilots :])


@inline
def _despread(training: Training, l: int, n: int, spread: float) -> None:
    """z_t = Σ_{i on pilot t} h_i + noise."""
    frame, z, pilots = training.frame, training.despread, training.frame.drop.pilots
    pilot, user, truth = frame.drop.pilot, frame.air.user, frame.truth
    for t in range(pilots):
        for i in range(n):
            z[t, i] = 0.0
    for link in range(frame.air.start[l], frame.air.start[l + 1]):
        own, h = z[pilot[user[link]] :].T, truth[link:].T
        for i in range(n):
            own[i] = own[i] + h[i]
    for t in range(pilots):
        own, noise = z[t:].T, training.noise[l * pilots + t :].T
        for i in range(n):
            own[i] = own[i] + spread * noise[i]


@inline
def _estimate_at(training: Training, l: int, n: int, point: int) -> None:
    """ĥ = A z at AP l, and the squared errors of the users whom it serves."""
    frame, links, z, error = training.frame, training.links, training.despread, training.error
    truth, known, user, pilot = frame.truth, frame.known, links.user, frame.drop.pilot
    estimators, serves = training.estimators[point * frame.air.capacity * n :], frame.drop.serves_of
    all_served = not frame.drop.clustered
    _despread(training, l, n, math.sqrt(frame.noise_var[point, 1]))
    for link in range(links.start[l], links.start[l + 1]):
        k, own = user[link], on_air(frame, links, l, link)
        multiply_shared(estimators[own * n :], z[pilot[k] :].T, n, known[own:].T)
        if all_served or serves[k, l] > 0:
            total, h, estimate = error[k], truth[own:].T, known[own:].T
            for i in range(n):
                total = add_abs2(total, h[i] - estimate[i])
            error[k] = total


@routine
def estimate_channels(training: Training, point: int) -> None:
    """ĥ, and the NMSE: the mean over users of Σ_l ‖h − ĥ‖² / Σ_l tr R, over serving APs."""
    frame, links = training.frame, training.links
    drop, n = frame.drop, frame.antennas
    for k in range(links.users):
        training.error[k] = 0.0
    for l in range(links.aps):
        if n == 1:  # as a constant, it removes the inner loops
            _estimate_at(training, l, 1, point)
        else:
            _estimate_at(training, l, n, point)
    nmse = zero(frame.nmse)
    for k in range(links.users):
        gain = 0.0
        for l in range(links.aps):
            gain += drop.serves_of[k, l] * drop.gain_of[k, l]
        nmse += training.error[k] * (1 / (links.users * n * drop.power[k] * gain))
    frame.nmse[0] = nmse


def new_training(frame: Frame, least_squares: bool) -> Training:
    """Add the pilot phase to a frame."""
    drop, n = frame.drop, frame.antennas
    training = Training(
        frame.precision, frame=frame, links=frame.served, least_squares=least_squares
    )
    training.noise = frame.tile(drop.aps * drop.pilots, n)
    training.despread = frame.tile(drop.pilots, n)
    training.error = frame.tile(drop.users, real=True)
    training.estimators = frame.per_point(frame.air.capacity, n)
    frame.known, frame.nmse = frame.tile(frame.air.capacity, n), frame.tile(1, real=True)
    frame.on_tile.add(draw_pilots, training)
    frame.on_estimate.add(estimate_channels, training)
    return training
