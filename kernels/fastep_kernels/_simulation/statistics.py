"""From a drop to the matrices that its realizations use: factors, estimators and whiteners."""

from __future__ import annotations

from .._core.estimation import (
    Pilots,
    Square,
    accumulate,
    clear,
    estimators,
    factor_with_noise,
    new_square,
)
from .._core.linalg import solve_lower
from .._core.links import Links, find
from .._detectors.pmmse import mark_neighbours
from .._detectors.receiver import MEASURE
from .._runtime.jit import inline, kernel, routine
from .._simd import Complexes, Matrices, Reals, any_lane, complexes, lanes_of, reals, splat, width
from .drop import groups
from .state import (
    EVERYTHING,
    LEAST_SQUARES,
    PERFECT,
    SERVED,
    URBAN,
    Point,
    Simulation,
    all_on_air_served,
    point_of,
    view_of,
)


@kernel
def _export(a: Complexes, n: int, lower: bool, lane: int, out: Matrices) -> None:
    """Copy one lane's matrix, or its lower triangle."""
    for i in range(n):
        for j in range(i + 1 if lower else n):
            element = lanes_of(a[i:, j:])
            out[i, j] = complex(element[lane, 0], element[lane, 1])


@kernel
def _export_links(
    a: Complexes, n: int, lower: bool, links: Links, g: int, k: int, out: Matrices
) -> None:
    """Copy user k's matrix at each AP of group g to its link, where there is one."""
    for lane in range(min(width(a), links.aps - g * width(a))):
        link = find(links, g * width(a) + lane, k)
        if link >= 0:
            _export(a, n, lower, lane, out[link * n :])


@kernel
def _fading_factors(sim: Simulation, g: int, scratch: Square) -> None:
    """F with FFᴴ = R. R can be singular, so its diagonal is raised by 1e-10 of itself."""
    drop, n = sim.drop, sim.antennas
    for k in range(drop.users):
        if sim.absent and not any_lane(drop.serves[k, g] > 0.0):
            continue
        r = drop.covariance[(g * drop.users + k) * n :]
        square = Square(r, scratch.factor, scratch.rest, scratch.load)
        factor_with_noise(1e-10 * r[0, 0].real + 1e-300, n, square)
        for i in range(n):
            scratch.factor[i, i] = 1.0 / scratch.factor[i, i].real
        _export_links(scratch.factor, n, True, sim.air, g, k, sim.fading)


@kernel
def _whitener(noise: float, n: int, scratch: Square) -> None:
    """`scratch.rest` = C⁻¹, where CCᴴ = `scratch.total` + σ²I."""
    factor_with_noise(splat(scratch.total, noise), n, scratch)
    clear(scratch.rest, n)
    for j in range(n):
        scratch.rest[j, j] = 1.0
        solve_lower(scratch.factor[j:, j:], n - j, scratch.rest[j:, j:])


@kernel
def _view_whiteners(
    sim: Simulation, point: Point, g: int, error: Complexes, scratch: Square
) -> None:
    """Each AP's noise is σ²I + Σ_served C_kl + Σ_unserved R_kl; the genie lacks the last sum."""
    drop, n = sim.drop, sim.antennas
    for index in range(sim.view_count):
        view = view_of(sim, index)
        if view.white:
            continue
        clear(scratch.total, n)
        for k in range(drop.users):
            if sim.csi != PERFECT:
                accumulate(drop.serves[k, g], error[k * n :], n, scratch.total)
            if view.kind == SERVED and not sim.absent:
                r = drop.covariance[(g * drop.users + k) * n :]
                accumulate(1.0 - drop.serves[k, g], r, n, scratch.total)
        _whitener(point.noise, n, scratch)
        for lane in range(min(width(drop), drop.aps - g * width(drop))):
            l = g * width(drop) + lane
            _export(scratch.rest, n, True, lane, point.whiteners[(view.kind * drop.aps + l) * n :])


@kernel
def _user_whiteners(
    sim: Simulation, point: Point, g: int, heard: Reals, error: Complexes, scratch: Square
) -> None:
    """For pmmse, user k's noise at AP l is σ²I + Σ_{i in S_k} C_il."""
    drop, n = sim.drop, sim.antennas
    for k in range(drop.users):
        if any_lane(drop.serves[k, g] > 0.0):
            clear(scratch.total, n)
            for i in range(drop.users):
                if sim.neighbours[k, i]:
                    accumulate(heard[i], error[i * n :], n, scratch.total)
            _whitener(point.noise, n, scratch)
            _export_links(scratch.rest, n, True, sim.served, g, k, point.user_whiteners)


@inline
def _set_links(sim: Simulation) -> None:
    served, count = sim.served, 0
    for l in range(served.aps):
        served.start[l] = count
        for k in range(served.users):
            if sim.drop.serves_of[k, l] > 0:
                served.user[count] = k
                count += 1
    served.start[served.aps] = count


@routine
def prepare_drop(sim: Simulation, stage: int) -> None:
    """Fill in the links and every point's matrices from `sim.drop`."""
    drop, n, arena = sim.drop, sim.antennas, sim.precise.arena
    rows = drop.users * n if sim.csi != PERFECT else 0
    arena.used = 0
    scratch, heard = new_square(arena, n), reals(arena, drop.users, 1)
    estimator, error = complexes(arena, rows, n), complexes(arena, rows, n)
    if stage == MEASURE:
        return
    _set_links(sim)
    for index in range(sim.view_count):
        view = view_of(sim, index)
        no_interference = view.kind != SERVED or all_on_air_served(sim)
        view.white = view.kind == EVERYTHING or (sim.csi == PERFECT and no_interference)
    for k in range(drop.users if sim.has_pmmse else 0):
        mark_neighbours(sim.served, k, sim.serving, sim.neighbours[k:].T)
    for g in range(groups(drop)):
        if sim.model == URBAN:
            _fading_factors(sim, g, scratch)
        for k in range(drop.users):
            heard[k] = drop.serves[k, g] if sim.absent else splat(drop, 1.0)
        for index in range(sim.point_count):
            point = point_of(sim, index)
            if sim.csi != PERFECT:
                pilots, noise = (
                    Pilots(drop.users, drop.pilots, drop.pilot, heard),
                    splat(drop, point.pilot_noise),
                )
                covariance = drop.covariance[g * drop.users * n :]
                estimators(
                    covariance,
                    pilots,
                    n,
                    noise,
                    sim.csi == LEAST_SQUARES,
                    estimator,
                    error,
                    scratch,
                )
                for k in range(drop.users):
                    _export_links(estimator[k * n :], n, False, sim.air, g, k, point.estimators)
                if sim.has_pmmse:
                    _user_whiteners(sim, point, g, heard, error, scratch)
            _view_whiteners(sim, point, g, error, scratch)
