"""From a drop to the matrices that its realizations use at each point: estimators and whiteners."""

from __future__ import annotations

from ..._core.estimation import (
    Pilots,
    Square,
    accumulate,
    clear,
    estimators,
    factor_with_noise,
    new_square,
)
from ..._core.linalg import invert_factor
from ..._core.links import is_complete
from ..._detectors.pmmse import mark_neighbours
from ..._runtime.jit import inline, kernel, routine
from ..._simd import (
    Complexes,
    Ints,
    Matrices,
    Reals,
    Struct,
    any_lane,
    complexes,
    reals,
    splat,
    struct_at,
    width,
)
from ..drop import Precise, export, export_links, fill_toeplitz, groups
from ..frame import Frame
from .pilots import Training
from .views import View, whitener


class Statistics(Struct):
    """All that needs the estimates' error covariances, which few runs have to keep."""

    frame: Frame
    precise: Precise
    training: Training
    view_count: int
    views: Ints

    # The side input `whiteners`.
    by_user: int  # whether a detector needs it
    user_whiteners: Matrices  # [(point·capacity + served link)·N + i, j]
    neighbours: Ints  # [k, i]
    serving: Ints

    sums_errors: int
    error_sums: Matrices  # [(point·L + l)·N + i, j]: Σ_k C_kl over all users

    keeps_errors: int
    errors: Matrices  # [(point·capacity + drawn link)·N + i, j]: each C_kl

    def keep_errors(self) -> None:
        """Ask for `errors`, if the channels are estimated."""
        if self.frame.estimated and not self.keeps_errors:
            self.keeps_errors = True
            self.errors = self.frame.per_point(self.frame.drawn_links.capacity, self.frame.antennas)

    def keep_error_sums(self) -> None:
        """Ask for `error_sums`, if the channels are estimated."""
        if self.frame.estimated and not self.sums_errors:
            self.sums_errors = True
            self.error_sums = self.frame.per_point(self.frame.aps, self.frame.antennas)


@inline
def error_sums_at_point(statistics: Statistics) -> Matrices:
    """[l·N + i, j] at the current point. It may be read only if the channels are estimated."""
    frame = statistics.frame
    return statistics.error_sums[frame.point * frame.aps * frame.antennas :]


@kernel
def _whitener(noise: float, n: int, scratch: Square) -> None:
    """The lower triangle of `scratch.rest` is C⁻¹, where CCᴴ = `scratch.total` + σ²I."""
    factor_with_noise(splat(scratch.total, noise), n, scratch)
    invert_factor(scratch.factor, splat(scratch.total, 1.0), n, scratch.rest)


@kernel
def _view_whiteners(frame: Frame, view: View, g: int, error: Complexes, scratch: Square) -> None:
    """Each AP's noise is σ²I + Σ C_kl over the view's links, and perhaps + Σ_unserved R_kl."""
    drop = frame.drop
    n = frame.antennas
    first_row = drop.toeplitz and not frame.estimated  # the errors' covariances are not Toeplitz
    clear(scratch.total, n)
    for k in range(drop.users):
        if frame.estimated:
            is_shown = splat(drop, 1.0) if view.has_all_links else drop.serves[k, g]
            accumulate(is_shown, error[k * n :], n, scratch.total)
        if frame.interfered and view.whitens_unserved:
            r = drop.covariance[(g * drop.users + k) * n :]
            for i in range(1 if first_row else n):
                for j in range(n):
                    scratch.total[i, j] += (1.0 - drop.serves[k, g]) * r[i, j]
    if first_row:
        fill_toeplitz(scratch.total, n)
    _whitener(frame.noise_var[frame.point, 0], n, scratch)
    for lane in range(min(width(drop), drop.aps - g * width(drop))):
        export(scratch.rest, n, True, lane, whitener(view, g * width(drop) + lane))


@kernel
def _user_whiteners(
    statistics: Statistics, g: int, heard: Reals, error: Complexes, scratch: Square
) -> None:
    """For pmmse, user k's noise at AP l is σ²I + Σ_{i in S_k} C_il."""
    frame = statistics.frame
    drop = statistics.frame.drop
    n = statistics.frame.antennas
    out = statistics.user_whiteners[frame.point * frame.served.capacity * n :]
    for k in range(drop.users):
        if any_lane(drop.serves[k, g] > 0.0):
            clear(scratch.total, n)
            for i in range(drop.users):
                if statistics.neighbours[k, i]:
                    accumulate(heard[i], error[i * n :], n, scratch.total)
            _whitener(frame.noise_var[frame.point, 0], n, scratch)
            export_links(scratch.rest, n, True, frame.served, g, k, out)


@kernel
def _scale(factor: float, n: int, a: Complexes) -> None:
    for i in range(n):
        for j in range(n):
            a[i, j] = factor * a[i, j]


@kernel
def _estimators(
    training: Training,
    g: int,
    heard: Reals,
    strength: Reals,
    a: Complexes,
    error: Complexes,
    scratch: Square,
) -> None:
    """Estimate the channels at the data's powers, from pilots `strength` times as strong."""
    frame = training.frame
    drop = training.frame.drop
    n = training.frame.antennas
    pilots = Pilots(drop.users, drop.pilots, drop.pilot, strength)
    for k in range(drop.users):
        strength[k] = heard[k] / drop.share[k]
    r = (drop.scattered if training.knows_phases else drop.covariance)[g * drop.users * n :]
    noise = splat(drop, frame.noise_var[frame.point, 1])
    estimators(r, pilots, n, noise, training.least_squares != 0, a, error, scratch)
    out = training.estimators[frame.point * frame.drawn_links.capacity * n :]
    for k in range(drop.users):
        amplitude = training.amplitude[k]
        if amplitude != 1.0:
            _scale(1 / amplitude if training.least_squares else amplitude, n, a[k * n :])
            _scale(drop.share[k] if training.least_squares else 1.0, n, error[k * n :])
        export_links(a[k * n :], n, False, frame.drawn_links, g, k, out)


@kernel
def _sum_errors(
    statistics: Statistics, g: int, heard: Reals, error: Complexes, total: Complexes
) -> None:
    drop = statistics.frame.drop
    n = statistics.frame.antennas
    clear(total, n)
    for k in range(drop.users):
        accumulate(heard[k], error[k * n :], n, total)
    for l in range(g * width(drop), min((g + 1) * width(drop), drop.aps)):
        export(
            total,
            n,
            False,
            l % width(drop),
            statistics.error_sums[(statistics.frame.point * drop.aps + l) * n :],
        )


@routine
def prepare_drop(statistics: Statistics, _: int) -> None:
    """Fill in every point's matrices from the frame's drop."""
    frame = statistics.frame
    drop = statistics.frame.drop
    n = statistics.frame.antennas
    arena = statistics.precise.arena
    arena.used = 0
    rows = drop.users * n if frame.estimated else 0
    scratch = new_square(arena, n)
    heard = reals(arena, drop.users, 1)
    strength = reals(arena, drop.users, 1)
    estimator = complexes(arena, rows, n)
    error = complexes(arena, rows, n)
    if not arena.start:
        return
    if statistics.by_user:
        for k in range(drop.users):
            mark_neighbours(frame.served, k, statistics.serving, statistics.neighbours[k:].T)
    all_served = not frame.interfered or is_complete(frame.served)
    for g in range(groups(drop)):
        for k in range(drop.users):
            heard[k] = drop.serves[k, g] if frame.only_served else splat(drop, 1.0)
        for point in range(frame.points):
            frame.point = point
            if frame.estimated:
                _estimators(statistics.training, g, heard, strength, estimator, error, scratch)
            for k in range(drop.users if statistics.keeps_errors else 0):
                kept = statistics.errors[point * frame.drawn_links.capacity * n :]
                export_links(error[k * n :], n, False, frame.drawn_links, g, k, kept)
            if statistics.sums_errors:
                _sum_errors(statistics, g, heard, error, scratch.total)
            if statistics.by_user:
                _user_whiteners(statistics, g, heard, error, scratch)
            for index in range(statistics.view_count):
                view = struct_at(statistics.views[index], View, frame)
                quiet = not frame.estimated and (all_served or not view.whitens_unserved)
                view.white = view.unwhitened != 0 or quiet
                if not view.white:
                    _view_whiteners(frame, view, g, error, scratch)
