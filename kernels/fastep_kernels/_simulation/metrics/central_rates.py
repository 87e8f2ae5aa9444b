"""The coherent bound of the receivers that combine all antennas: log₂(1 + SINR) in each fade."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..._core.linalg import add_abs2
from ..._core.rates import capacity, energy
from ..._core.rows import quadratic
from ..._detectors.receiver import output
from ..._runtime.jit import inline, routine
from ..._simd import Complexes, Real, Reals, Struct, abs2, splat, zero
from ..callbacks import allocate_arena
from ..csi.statistics import Statistics, error_sums_at_point
from ..detection.detector_run import DetectorRun
from .central_combiners import (
    ZF,
    CentralCombiners,
    add_part,
    allocate,
    begin_tile,
    begin_user,
    find_part,
    new_central_combiners,
)


class CentralRate(Struct):
    combiners: CentralCombiners
    statistics: Statistics
    rate: Reals  # [k]: the result


@inline
def _unknown_power(statistics: Statistics, l: int, v: Complexes) -> Real:
    """vᴴZ_l v, with Z_l = σ²I + Σ_i C_il."""
    frame = statistics.frame
    n = statistics.frame.antennas
    total = frame.noise_var[frame.point, 0] * energy(v.T, n) + zero(v).real
    if frame.estimated:
        total += quadratic(error_sums_at_point(statistics)[l * n :], v.T, n)
    return total


@routine
def from_variance(central: CentralRate, _: int) -> None:
    """Where a detector's variances are exact, that of the unbiased estimate is 1/SINR."""
    variance = output(central.combiners.run.receiver, 0).variance
    for k in range(central.combiners.frame.users):
        central.rate[k] = capacity(splat(central, 1.0), variance[k])


@routine
def from_combiners(central: CentralRate, _: int) -> None:
    """SINR = |vᴴĥ_k|² / (Σ_{i≠k} |vᴴĥ_i|² + vᴴZv), over the estimates of all users."""
    combiners = central.combiners
    frame = combiners.frame
    work = allocate(combiners)
    if not combiners.arena.start:
        return
    begin_tile(combiners, work)
    for k in range(frame.users):
        begin_user(combiners, k, work)
        rest = zero(work.load)
        for l in range(frame.aps):
            if find_part(combiners, l, k, work):
                add_part(frame, frame.h_hat, l, work)
                rest += _unknown_power(central.statistics, l, work.v)
        for i in range(frame.users):
            if i != k:
                rest = add_abs2(rest, work.response[i])
        central.rate[k] = capacity(abs2(work.response[k]), rest)


def new_central(
    run: DetectorRun, kind: str, statistics: Statistics, rate: np.ndarray
) -> tuple[Any, CentralRate]:
    """The routine that writes a detector's rates to `rate`, and its struct."""
    combiners = new_central_combiners(run, kind)
    central = CentralRate(run.precision, combiners=combiners, statistics=statistics, rate=rate)
    if kind == "own" or (combiners.kind <= ZF and not run.frame.interfered):
        return from_variance, central
    allocate_arena(combiners.arena, from_combiners, central)
    return from_combiners, central
