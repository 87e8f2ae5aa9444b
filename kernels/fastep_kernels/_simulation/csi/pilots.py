"""Pilots in a tile, and the channel estimates that they give."""

from __future__ import annotations

import math

import numpy as np

from ..._core import random
from ..._core.linalg import add_abs2, multiply_shared
from ..._core.links import Links, span
from ..._runtime.jit import inline, routine
from ..._simd import Complexes, Doubles, Matrices, Real, Reals, Struct, four, zero
from ...catalog.streams import (
    PILOT_NOISE,
)
from ..callbacks import Events
from ..channel.los import LineOfSight, add_line
from ..frame import Frame, drawn_link, fade_stream


class Training(Struct):
    """The pilot phase."""

    frame: Frame
    links: Links  # the links whose estimates some detector uses
    least_squares: int
    knows_phases: int  # whether the estimator knows the phases of the lines of sight
    h: Complexes  # what is estimated: the channels, or with known phases their scattered parts
    amplitude: Doubles  # [k]: the pilot's amplitude over that of the data
    los: LineOfSight  # if the estimator knows the phases
    estimators: Matrices  # [(point·capacity + drawn link)·N + i, j]
    noise: Complexes  # [l·τ + t, n]
    despread: Complexes  # [t, n]
    error: Reals  # [k]: Σ_l ‖h − ĥ‖²
    weight: Doubles  # [k]: the weight of `error` in the NMSE
    nmse: Reals  # [curve]: the NMSE of the estimates that the curve uses


@routine
def draw_pilots(training: Training, first: int) -> None:
    """Unit noise on each pilot at each AP."""
    frame = training.frame
    pilots = training.frame.drop.pilots
    source = fade_stream(frame, PILOT_NOISE, first)
    for l in range(frame.aps):
        random.fill_normal(source, l * pilots, pilots, frame.antennas, training.noise[l * pilots :])


@inline
def _despread(training: Training, l: int, n: int, spread: float) -> None:
    """z_t = Σ_{i on pilot t} h_i + noise, with the channels at the pilots' powers."""
    frame = training.frame
    z = training.despread
    pilots = training.frame.drop.pilots
    for t in range(pilots):
        for i in range(n):
            z[t, i] = 0.0
    for link in range(frame.drawn_links.start[l], frame.drawn_links.start[l + 1]):
        k = frame.drawn_links.user[link]
        on_pilot = z[frame.drop.pilot[k] :].T
        h = training.h[link:].T
        amplitude = training.amplitude[k]
        for i in range(n):
            on_pilot[i] = on_pilot[i] + amplitude * h[i]
    for t in range(pilots):
        on_pilot = z[t:].T
        noise = training.noise[l * pilots + t :].T
        for i in range(n):
            on_pilot[i] = on_pilot[i] + spread * noise[i]


@inline
def _add_error(total: Real, h: Complexes, h_hat: Complexes, n: int) -> Real:
    for i in range(n):
        total = add_abs2(total, h[0, i] - h_hat[0, i])
    return total


@inline
def _estimate_at(training: Training, l: int, n: int, point: int) -> None:
    """ĥ = A z at AP l, and the squared errors of the users whom it serves."""
    frame = training.frame
    links = training.links
    z = training.despread
    error = training.error
    served = frame.served
    pilot = frame.drop.pilot
    estimators = training.estimators[point * frame.drawn_links.capacity * n :]
    _despread(training, l, n, math.sqrt(frame.noise_var[point, 1]))
    for link in range(links.start[l], links.start[l + 1]):
        k = links.user[link]
        drawn = drawn_link(frame, links, l, link)
        multiply_shared(estimators[drawn * n :], z[pilot[k] :].T, n, frame.h_hat[drawn:].T)
    first, count = span(served, l)
    start = frame.drawn_links.start[l]
    bulk = count & -4 if count == served.users else 0
    for k in range(0, bulk, 4):
        h = four(training.h[start + k :])
        estimate = four(frame.h_hat[start + k :])
        four(error)[k] = _add_error(four(error)[k], h, estimate, n)
    for link in range(first + bulk, first + count):
        k = served.user[link]
        drawn = drawn_link(frame, served, l, link)
        error[k] = _add_error(error[k], training.h[drawn:], frame.h_hat[drawn:], n)


@routine
def weigh_users(training: Training, _: int) -> None:
    """Find the pilots' amplitudes, and the users' weights in the NMSE.

    That is the mean over users of Σ_l ‖h − ĥ‖² / Σ_l tr R, over their serving APs.
    """
    drop = training.frame.drop
    for k in range(drop.users):
        training.amplitude[k] = 1 / math.sqrt(drop.share[k])
        gain = 0.0
        for l in range(drop.aps):
            gain += drop.serves_of[k, l] * drop.gain_of[k, l]
        training.weight[k] = 1 / (drop.users * drop.antennas * drop.power[k] * gain)


@routine
def estimate_channels(training: Training, point: int) -> None:
    """ĥ, and its squared errors."""
    frame = training.frame
    for k in range(training.links.users):
        training.error[k] = 0.0
    for l in range(training.links.aps):
        if frame.antennas == 1:  # as a constant, it removes the inner loops
            _estimate_at(training, l, 1, point)
        else:
            _estimate_at(training, l, frame.antennas, point)


@routine
def note_nmse(training: Training, _: int) -> None:
    """Add the fade's share of the NMSE. A later round's own estimates may replace the sum."""
    frame = training.frame
    nmse = zero(training.nmse)
    for k in range(training.links.users):
        nmse += training.error[k] * training.weight[k]
    for curve in range(0 if frame.round else frame.curves):
        before = training.nmse[curve] if frame.fade else zero(nmse)
        training.nmse[curve] = before + nmse * (1 / frame.fades)


@routine
def add_known_los(training: Training, _: int) -> None:
    """Complete the estimates of the scattered parts with the lines of sight."""
    frame = training.frame
    links = training.links
    for l in range(links.aps):
        for link in range(links.start[l], links.start[l + 1]):
            add_line(training.los, drawn_link(frame, links, l, link), frame.h_hat)


def new_training(
    frame: Frame, events: Events, least_squares: bool, known_los: LineOfSight | None
) -> Training:
    """Add the pilot phase to a frame."""
    drop = frame.drop
    n = frame.antennas
    training = Training(
        frame.precision, frame=frame, links=frame.served, least_squares=least_squares
    )
    training.h = known_los.scattered if known_los else frame.h
    training.knows_phases = known_los is not None
    training.amplitude = np.ones(drop.users)
    training.noise = frame.tile(drop.aps * drop.pilots, n)
    training.despread = frame.tile(drop.pilots, n)
    training.error = frame.tile(drop.users, real=True)
    training.weight = np.zeros(drop.users)
    training.estimators = frame.per_point(frame.drawn_links.capacity, n)
    frame.h_hat = frame.tile(frame.drawn_links.capacity, n)
    training.nmse = frame.tile(frame.curves, real=True)
    events.on_drop.add(weigh_users, training)
    events.on_fades.add(draw_pilots, training)
    events.on_estimate.add(estimate_channels, training)
    events.on_point.add(note_nmse, training)
    if known_los:
        training.los = known_los
        events.on_estimate.add(add_known_los, training)
    return training
