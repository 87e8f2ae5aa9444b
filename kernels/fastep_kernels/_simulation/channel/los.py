"""Rician fading: h = e^{jφ}m + CN(0, Q), with a uniform phase φ for each link and fade."""

from __future__ import annotations

import numpy as np

from ..._core import random
from ..._core.elementary import unit_circle
from ..._core.links import link_count
from ..._runtime.jit import inline, routine
from ..._simd import Complexes, Matrices, Struct, conj, lanes_of, sqrt, width
from ...catalog.streams import (
    PHASES,
)
from ..callbacks import Events
from ..drop import Drop, groups
from ..frame import Frame, fade_stream


@routine
def split_power(drop: Drop, _: int) -> None:
    """With the K-factor κ: m = √(βκ/(κ + 1))·a, Q = βR/(κ + 1), and S = Q + mmᴴ."""
    n = drop.antennas
    for g in range(groups(drop)):
        for k in range(drop.users):
            m = drop.steering[g * drop.users + k :].T
            s = drop.covariance[(g * drop.users + k) * n :]
            q = drop.scattered[(g * drop.users + k) * n :]
            scattered_share = 1.0 / (drop.k_factor[k, g] + 1.0)
            amplitude = sqrt(
                drop.power[k] * drop.gain[k, g] * (drop.k_factor[k, g] * scattered_share) + 0.0
            )
            for i in range(n):
                m[i] = amplitude * m[i]
            for i in range(n):
                for j in range(n):
                    q[i, j] = scattered_share * s[i, j]
                    s[i, j] = q[i, j] + m[i] * conj(m[j])


class LineOfSight(Struct):
    """The lines of sight of the drawn links."""

    frame: Frame
    means: Matrices  # [link, n]: m
    phase: Complexes  # [link]: e^{jφ}
    keeps_scattered: int  # whether the estimator knows the phases
    scattered: Complexes  # only with `keeps_scattered`, [link, n]: h − e^{jφ}m


@routine
def enter(los: LineOfSight, _: int) -> None:
    """Take the means from the frame's drop."""
    drop = los.frame.drop
    links = los.frame.drawn_links
    for l in range(links.aps):
        g, lane = divmod(l, width(drop))
        for link in range(links.start[l], links.start[l + 1]):
            for i in range(drop.antennas):
                m = lanes_of(drop.steering[g * drop.users + links.user[link] :, i:])
                los.means[link, i] = complex(m[lane, 0], m[lane, 1])


@inline
def add_line(los: LineOfSight, link: int, h: Complexes) -> None:
    """Add e^{jφ}m to a link's row of `h`."""
    phase = los.phase[link]
    for i in range(los.frame.antennas):
        h[link, i] = h[link, i] + los.means[link, i] * phase


@inline
def _draw_phases(los: LineOfSight, first: int) -> None:
    """Each counter gives the phases of four users at one AP."""
    links = los.frame.drawn_links
    source = fade_stream(los.frame, PHASES, first)
    counters = (links.users + 3) // 4
    words = random.random_words(source, 0)
    current = 0
    for l in range(links.aps):
        for link in range(links.start[l], links.start[l + 1]):
            k = links.user[link]
            if l * counters + k // 4 != current:
                current = l * counters + k // 4
                words = random.random_words(source, current)
            los.phase[link] = unit_circle(random.uniform(words[k % 4]) - 0.5)


@routine
def draw(los: LineOfSight, first: int) -> None:
    """Add the lines of sight to the scattered parts, which the source has drawn."""
    frame = los.frame
    _draw_phases(los, first)
    for link in range(link_count(frame.drawn_links)):
        for i in range(frame.antennas if los.keeps_scattered else 0):
            los.scattered[link, i] = frame.h[link, i]
        add_line(los, link, frame.h)


def add_los(frame: Frame, events: Events, keeps_scattered: bool) -> LineOfSight:
    """Add lines of sight to a frame's fading."""
    links = frame.drawn_links.capacity
    los = LineOfSight(frame.precision, frame=frame, phase=frame.tile(links))
    los.means = np.zeros((links, frame.antennas), np.result_type(frame.precision, np.complex64))
    los.keeps_scattered = keeps_scattered
    if keeps_scattered:
        los.scattered = frame.tile(links, frame.antennas)
    events.on_drop.add(enter, los)
    events.on_fades.add(draw, los)
    return los
