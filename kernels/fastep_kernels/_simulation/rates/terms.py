"""What the formulas share. Combiners here act on y as it arrives, before any whitening."""

from __future__ import annotations

import math

from ..._core.elementary import log
from ..._core.linalg import add_abs2
from ..._core.rows import quadratic
from ..._runtime.jit import inline, kernel
from ..._simd import Complexes, Real, maximum, minimum, zero
from ..frame import Frame
from ..observe import View, whitener
from ..statistics import Statistics


@inline
def capacity(signal: Real, rest: Real) -> Real:
    """log₂(1 + signal/rest), and 0 for a combiner that is zero."""
    return log(1.0 + minimum(signal / maximum(rest, 1e-37), 1e18)) * (1 / math.log(2))


@kernel
def unwhiten(frame: Frame, view: View, l: int, v: Complexes) -> None:
    """v ← Wᴴv: the same combiner, for AP l's y in place of Wy."""
    if not view.white:
        w = whitener(frame, view, frame.point, l)
        for i in range(frame.antennas):
            total = zero(v)
            for j in range(i, frame.antennas):
                total += w[j, i].conjugate() * v[j]
            v[i] = total


@inline
def energy(v: Complexes, n: int) -> Real:
    """‖v‖² for the first row of v."""
    total = zero(v).real
    for i in range(n):
        total = add_abs2(total, v[0, i])
    return total


@inline
def unknown_power(statistics: Statistics, l: int, v: Complexes) -> Real:
    """vᴴZ_l v, with Z_l = σ²I + Σ_i C_il."""
    frame = statistics.frame
    n = statistics.frame.antennas
    total = frame.noise_var[frame.point, 0] * energy(v.T, n) + zero(v).real
    if frame.estimated:
        total += quadratic(
            statistics.error_sums[(frame.point * frame.drawn_links.aps + l) * n :], v.T, n
        )
    return total
