"""Fades that lie side by side in frequency, under an exponential delay profile.

The white draws of fades f and g have the correlation 1/(1 + j2π(f − g)Δτ). With that matrix as CCᴴ
and C lower triangular, fade f is Σ_{g ≤ f} C_fg·w_g. The loop visits a realization's fades in
order, so each w_g has been drawn by the time that it is needed.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._core.links import span
from ..._runtime.jit import inline, routine
from ..._runtime.routines import routine_address
from ..._simd import Complexes, Matrices, Struct, four
from ..frame import Frame

#: The matrix is nearly singular for a small Δτ, so its diagonal is raised by this much.
_RAISED = 1e-9


class Correlator(Struct):
    """C, and the independent draws of the fades so far."""

    frame: Frame
    factor: Matrices
    white: Complexes  # [n·capacity + drawn link, fade]


@inline
def _mixed(factor: Matrices, white: Complexes, fade: int) -> Any:
    total = factor[fade, 0] * white[0, 0] + 0.0
    for other in range(1, fade + 1):
        total += factor[fade, other] * white[0, other]
    return total


@routine
def correlate(correlator: Correlator, l: int) -> None:
    """Keep AP l's draw, and put the current fade's in its place."""
    frame = correlator.frame
    first, count = span(frame.drawn_links, l)
    for n in range(frame.antennas):
        white = correlator.white[n * frame.drawn_links.capacity + first :]
        drawn = frame.h[first:, n:]
        for i in range(count):
            white[i, frame.fade] = drawn[i]
        for i in range(0, count - 3, 4):
            four(drawn)[i] = _mixed(correlator.factor, four(white[i:]), frame.fade)
        for i in range(count & -4, count):
            drawn[i] = _mixed(correlator.factor, white[i:], frame.fade)


def fade_factor(fades: int, spacing_times_delay: float) -> NDArray[Any]:
    """C, for the product Δτ."""
    apart = np.arange(fades)[:, None] - np.arange(fades)
    correlation = 1 / (1 + 2j * np.pi * spacing_times_delay * apart)
    return np.linalg.cholesky((correlation + _RAISED * np.eye(fades)) / (1 + _RAISED))


def add_correlator(frame: Frame, spacing_times_delay: float) -> Correlator:
    """Let a frame's fades be correlated. The caller keeps the struct."""
    factor = fade_factor(frame.fades, spacing_times_delay)
    correlator = Correlator(frame.precision, frame=frame)
    correlator.factor = factor.astype(np.result_type(frame.precision, np.complex64))
    correlator.white = frame.tile(len(frame.h) * frame.antennas, frame.fades)
    frame.correlate = routine_address(correlate, Correlator, frame.precision)
    frame.correlator = correlator.address
    return correlator
