"""Urban micro-cells: correlated Rayleigh fading within each drop."""

from __future__ import annotations

import numpy as np

from ...._core.estimation import Square, factor_with_noise, new_square
from ...._core.linalg import multiply_lower
from ...._core.links import link_count
from ...._runtime.jit import inline, routine
from ...._simd import Arena, Complexes, Matrices, Reals, Struct, any_lane, select
from ...drop import Precise, export_links, fill_toeplitz, groups
from ...frame import Frame
from ...hooks import Hooks, allocate_arena, fire
from ...spec import Spec
from ..clusters import cluster
from ..geometry import Geometry, draw_drop, new_geometry
from ..transmit import draw_white


class UrbanSource(Struct):
    """The current drop, as it is needed to draw its fades."""

    frame: Frame
    geometry: Geometry
    make_drop: Hooks  # compiled apart, since it serves both precisions
    precise: Precise
    fading: Matrices  # [drawn link·N + i, j]: Cholesky factors F of the covariances
    in_drop: Reals  # where drops share a tile, [0]: 1 in the lanes of this one
    shaped: Complexes  # [0, n]: one link's Fw


@routine
def enter(source: UrbanSource, number: int) -> None:
    """Make a drop, and F with FFᴴ = R. R can be singular, so its diagonal is raised by 1e-10."""
    frame = source.frame
    drop = source.frame.drop
    n = source.frame.antennas
    arena = source.precise.arena
    arena.used = 0
    _, factor, rest, load = new_square(arena, n)
    if not arena.start:
        return
    fire(source.make_drop, number)
    for g in range(groups(drop)):
        for k in range(drop.users):
            r = drop.covariance[(g * drop.users + k) * n :]
            if frame.only_served and not (frame.estimated or any_lane(drop.serves[k, g] > 0.0)):
                continue
            fill_toeplitz(r, n)
            factor_with_noise(1e-10 * r[0, 0].real + 1e-300, n, Square(r, factor, rest, load))
            for i in range(n):
                factor[i, i] = 1.0 / factor[i, i].real
            export_links(factor, n, True, frame.drawn_links, g, k, source.fading)


@inline
def _draw(source: UrbanSource, first: int, n: int) -> None:
    frame = source.frame
    for l in range(frame.aps):
        draw_white(frame, first, l, n)
        for link in range(frame.drawn_links.start[l], frame.drawn_links.start[l + 1]):
            multiply_lower(source.fading[link * n :], frame.h[link:], n, frame.h[link:])


@routine
def draw(source: UrbanSource, first: int) -> None:
    """The channels h = Fw of the realizations from `first` on, with w drawn from CN(0, I)."""
    if source.frame.antennas == 1:  # as a constant, it removes the inner loops
        _draw(source, first, 1)
    else:
        _draw(source, first, source.frame.antennas)


@routine
def draw_unshaped(source: UrbanSource, first: int) -> None:
    """Draw w alone, for a tile that holds several drops."""
    for l in range(source.frame.aps):
        draw_white(source.frame, first, l, source.frame.antennas)


@inline
def _shape_lanes(source: UrbanSource, n: int) -> None:
    in_this_drop = source.in_drop[0] > 0.0
    for link in range(link_count(source.frame.drawn_links)):
        h = source.frame.h[link:]
        multiply_lower(source.fading[link * n :], h, n, source.shaped)
        for i in range(n):
            h[0, i] = select(in_this_drop, source.shaped[0, i], h[0, i])


@routine
def shape_lanes(source: UrbanSource, _: int) -> None:
    """Turn w into h = Fw in the lanes of the current drop."""
    if source.frame.antennas == 1:
        _shape_lanes(source, 1)
    else:
        _shape_lanes(source, source.frame.antennas)


def new_source(frame: Frame, spec: Spec) -> UrbanSource:
    """The source, with memory for one drop."""
    source = UrbanSource(spec.real, frame=frame, make_drop=Hooks(), precise=Precise(arena=Arena()))
    source.geometry = new_geometry(frame.drop, spec)
    n = spec.antennas
    source.fading = np.zeros(
        (frame.drawn_links.capacity * n, n), np.result_type(spec.real, np.complex64)
    )
    source.shaped = frame.tile(1, n)
    frame.drop.toeplitz = True
    source.make_drop.add(draw_drop, source.geometry)
    source.make_drop.add(cluster, frame.drop)
    allocate_arena(source.precise.arena, enter, source)
    return source
