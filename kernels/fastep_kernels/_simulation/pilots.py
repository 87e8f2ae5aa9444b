"""Pilots in a tile, and the channel estimates that they give."""

from __future__ import annotations

import math

from .._core import random
from .._core.linalg import add_abs2, multiply_shared
from .._core.links import Links
from .._runtime.jit import routine
from .._simd import Complexes, Matrices, Reals, Struct, zero
from .frame import Frame, numbers, on_air


class Training(Struct):
    """The pilot phase."""

    frame: Frame
    links: Links  # whose estimates some detector uses
    least_squares: int
    estimators: Matrices  # [(point·capacity + link on air)·N + i, j]
    signal: Complexes  # [l·τ + t, n]
    noise: Complexes
    despread: Complexes  # [t, n]
    error: Reals  # [k]


@routine
def draw_pilots(training: Training, first: int) -> None:
    """Each pilot's signal at each AP, and unit noise."""
    frame, signal = training.frame, training.signal
    air, n, pilots = frame.air, frame.antennas, frame.drop.pilots
    source = numbers(frame, random.PILOT_NOISE + frame.stream, first)
    for l in range(air.aps):
        random.fill_normal(source, l * pilots, pilots, n, training.noise[l * pilots :])
        for t in range(l * pilots, (l + 1) * pilots):
            for i in range(n):
                signal[t, i] = 0.0
        for link in range(air.start[l], air.start[l + 1]):
            t = l * pilots + frame.drop.pilot[air.user[link]]
            for i in range(n):
                signal[t, i] = signal[t, i] + frame.truth[link, i]


@routine
def estimate_channels(training: Training, point: int) -> None:
    """ĥ = A z, and the NMSE: the mean over users of Σ_l ‖h − ĥ‖² / Σ_l tr R, over serving APs."""
    frame, links, z = training.frame, training.links, training.despread
    drop, n, spread = frame.drop, frame.antennas, math.sqrt(frame.noise_var[point, 1])
    estimators = training.estimators[point * frame.air.capacity * n :]
    for k in range(links.users):
        training.error[k] = 0.0
    for l in range(links.aps):
        for t in range(drop.pilots):
            row = l * drop.pilots + t
            for i in range(n):
                z[t, i] = training.signal[row, i] + spread * training.noise[row, i]
        for link in range(links.start[l], links.start[l + 1]):
            k, own = links.user[link], on_air(frame, links, l, link)
            multiply_shared(estimators[own * n :], z[drop.pilot[k] :].T, n, frame.known[own:].T)
            if drop.serves_of[k, l] > 0:
                total = training.error[k]
                for i in range(n):
                    total = add_abs2(total, frame.truth[own, i] - frame.known[own, i])
                training.error[k] = total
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
    training.signal, training.noise = (frame.tile(drop.aps * drop.pilots, n) for _ in range(2))
    training.despread = frame.tile(drop.pilots, n)
    training.error = frame.tile(drop.users, real=True)
    training.estimators = frame.per_point(frame.air.capacity, n)
    frame.known, frame.nmse = frame.tile(frame.air.capacity, n), frame.tile(1, real=True)
    frame.on_tile.add(draw_pilots, training)
    frame.on_estimate.add(estimate_channels, training)
    return training
