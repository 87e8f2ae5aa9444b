"""Bringing an AP's channel and signal to unit white noise, whatever their physical scale."""

from __future__ import annotations

import math

from .._core.linalg import cholesky, loading
from .._core.operand import Cursor, Operand, entry_address, fail, read
from .._runtime.jit import kernel
from .._simd import (
    Complexes,
    Real,
    Reals,
    abs2,
    all_lanes,
    by_precision,
    conj,
    lanes_of,
    minimum,
    select,
    sqrt,
    width,
)
from .status import BAD_ARGUMENT, NOT_FINITE, NOT_POSITIVE_DEFINITE


@kernel
def noise_scale(noise: Operand, cursor: Cursor, ap: int, size: Real, out: Reals) -> None:
    """out[0] = 1/σ, for an AP whose channel entries have the mean magnitude `size`.

    Noise far below the rounding error of the signal, such as none at all, is raised to 140 dB
    (280 dB in double precision) below the channel.
    """
    scales = lanes_of(out)
    variance = 1.0
    scale = 1.0
    for lane in range(width(out)):
        if noise.start:
            where = entry_address(noise, cursor.entries[lane]) + ap * noise.matrix_step
            given = read(noise.kind, where).real
            if not 0 <= given < math.inf:
                fail(cursor, BAD_ARGUMENT if given < 0 else NOT_FINITE)
            elif given != variance:
                variance = given
                scale = min(1 / math.sqrt(given), by_precision(out, 1e37, 1e300))
        scales[lane] = scale
    out[0] = select(size > 0.0, minimum(out[0], by_precision(out, 1e7, 1e14) / size), 0.0)


@kernel
def factor_checked(a: Complexes, n: int, nothing: Reals, cursor: Cursor, c: Complexes) -> None:
    """Factor A = CCᴴ with no load, and fail unless it is Hermitian and positive definite."""
    for i in range(n):
        nothing[i] = 0.0
        for j in range(i + 1):
            difference = (a[i, j] - conj(a[j, i])) / (sqrt(a[i, i].real) * sqrt(a[j, j].real))
            if not all_lanes(abs2(difference) < 1e-8):
                fail(cursor, NOT_POSITIVE_DEFINITE)
    cholesky(a, nothing, n, c)
    for i in range(n):
        if not all_lanes(c[i, i].imag > loading(c) / 16 * a[i, i].real):
            fail(cursor, NOT_POSITIVE_DEFINITE)
