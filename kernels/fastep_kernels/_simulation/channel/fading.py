"""Correlated Rayleigh fading within each drop. The sources that have drops share it."""

from __future__ import annotations

import numpy as np

from ..._core.estimation import new_square, square_root
from ..._core.linalg import multiply_lower
from ..._core.links import link_count
from ..._runtime.jit import inline, routine
from ..._simd import Arena, Complexes, Matrices, Reals, Struct, any_lane, select
from ..callbacks import Callbacks, allocate_arena, fire
from ..drop import Precise, export_links, fill_toeplitz, groups
from ..frame import Frame
from ..spec import Spec
from .allocation import new_allocation, set_links_and_powers, set_pilots
from .clusters import cluster, serve_strongest
from .los import split_power
from .max_min import control_powers, new_max_min
from .transmit import draw_white


class Fading(Struct):
    """The current drop, as it is needed to draw its fades."""

    frame: Frame
    make_drop: Callbacks  # compiled apart, since it serves both precisions
    precise: Precise
    fading: Matrices  # [drawn link·N + i, j]: Cholesky factors F of the covariances
    in_drop: Reals  # where drops share a tile, [0]: 1 in the lanes of this one
    shaped: Complexes  # [0, n]: one link's Fw


@routine
def make(source: Fading, number: int) -> None:
    """Make a drop, but nothing that only its fades need."""
    fire(source.make_drop, number)


@routine
def enter(source: Fading, number: int) -> None:
    """Make a drop, and each drawn link's F with FFᴴ = R."""
    frame = source.frame
    drop = source.frame.drop
    n = source.frame.antennas
    arena = source.precise.arena
    arena.used = 0
    scratch = new_square(arena, n)
    if not arena.start:
        return
    fire(source.make_drop, number)
    for g in range(groups(drop)):
        for k in range(drop.users):
            r = drop.scattered[(g * drop.users + k) * n :]
            if frame.only_served and not (frame.estimated or any_lane(drop.serves[k, g] > 0.0)):
                continue
            if drop.toeplitz:
                fill_toeplitz(r, n)
            square_root(r, n, scratch)
            export_links(scratch.factor, n, True, frame.drawn_links, g, k, source.fading)


@inline
def _draw(source: Fading, first: int, n: int) -> None:
    frame = source.frame
    for l in range(frame.aps):
        draw_white(frame, first, l, n)
        for link in range(frame.drawn_links.start[l], frame.drawn_links.start[l + 1]):
            multiply_lower(source.fading[link * n :], frame.h[link:], n, frame.h[link:])


@routine
def draw(source: Fading, first: int) -> None:
    """The channels h = Fw of the realizations from `first` on, with w drawn from CN(0, I)."""
    if source.frame.antennas == 1:  # as a constant, it removes the inner loops
        _draw(source, first, 1)
    else:
        _draw(source, first, source.frame.antennas)


@routine
def draw_unshaped(source: Fading, first: int) -> None:
    """Draw w alone, for a tile that holds several drops."""
    for l in range(source.frame.aps):
        draw_white(source.frame, first, l, source.frame.antennas)


@inline
def _shape_lanes(source: Fading, n: int) -> None:
    in_this_drop = source.in_drop[0] > 0.0
    for link in range(link_count(source.frame.drawn_links)):
        h = source.frame.h[link:]
        multiply_lower(source.fading[link * n :], h, n, source.shaped)
        for i in range(n):
            h[0, i] = select(in_this_drop, source.shaped[0, i], h[0, i])


@routine
def shape_lanes(source: Fading, _: int) -> None:
    """Turn w into h = Fw in the lanes of the current drop."""
    if source.frame.antennas == 1:
        _shape_lanes(source, 1)
    else:
        _shape_lanes(source, source.frame.antennas)


def new_fading(frame: Frame, spec: Spec, make_drop: Callbacks) -> Fading:
    """A source. `make_drop` gives a drop its gains, full powers and covariances."""
    drop = frame.drop
    n = spec.antennas
    source = Fading(spec.real, frame=frame, make_drop=make_drop, precise=Precise(arena=Arena()))
    source.fading = np.zeros((len(frame.h) * n, n), np.result_type(spec.real, np.complex64))
    source.shaped = frame.tile(1, n)
    allocation = new_allocation(drop)
    if spec.supplier:
        make_drop.add(set_pilots, allocation)
    make_drop.add(cluster, drop)
    if spec.aps_per_user:
        make_drop.add(serve_strongest, drop)
    if spec.supplier:
        make_drop.add(set_links_and_powers, allocation)
    if spec.power_control == "max_min":
        make_drop.add(control_powers, new_max_min(drop, spec, frame.noise_var))
    if spec.has_los:
        make_drop.add(split_power, drop)
    if len(frame.h):
        allocate_arena(source.precise.arena, enter, source)
    return source
