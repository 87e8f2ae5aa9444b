"""`unserved: summed`: the unserved users' sum at each AP, drawn in place of their channels.

Given the symbols it is Gaussian with the covariance Σ_k |x_k|² R_kl, which is Toeplitz. So an AP
costs O(KN) multiply-adds and N random numbers, where the channels take KN random numbers.
"""

from __future__ import annotations

import numpy as np

from ..._core import random
from ..._core.linalg import cholesky, loading
from ..._runtime.jit import inline, routine
from ..._simd import Complexes, Matrices, Reals, Struct, abs2, conj, lanes_of, width, zero
from ...catalog.streams import (
    INTERFERENCE,
)
from ..callbacks import Events
from ..frame import Frame, symbol_stream
from .transmit import Transmitter


class Interference(Struct):
    """What the sum is drawn from."""

    frame: Frame
    signal: Complexes  # [l·N + n]: what it is added to
    rows: Matrices  # [l·K + k, n]: the first row of R_kl, or 0 if the link is served
    energy: Reals  # [k]: |x_k|²
    total: Complexes
    load: Reals
    white: Complexes  # [l·N + n]


@routine
def enter(interference: Interference, _: int) -> None:
    """Take the rows from the frame's drop."""
    drop = interference.frame.drop
    n = interference.frame.antennas
    for l in range(drop.aps):
        g, lane = divmod(l, width(drop))
        rows = interference.rows[l * drop.users :]
        covariance = drop.covariance[g * drop.users * n :]
        for k in range(drop.users):
            unserved = 1.0 - drop.serves_of[k, l]
            for i in range(n):
                r = lanes_of(covariance[k * n :, i:])
                rows[k, i] = complex(unserved * r[lane, 0], unserved * r[lane, 1])


@inline
def _covariance(rows: Matrices, energy: Reals, users: int, n: int, out: Complexes) -> None:
    """The lower triangle of Σ_k energy_k R_k. Two sums at once hide the latency of each."""
    for i in range(0, n, 2):
        other = min(i + 1, n - 1)
        upper = zero(out)
        lower = zero(out)
        for k in range(users):
            upper += rows[k, i] * energy[k]
            lower += rows[k, other] * energy[k]
        out[i, 0] = conj(upper)
        out[other, 0] = conj(lower)
    for i in range(1, n):
        for j in range(1, i + 1):
            out[i, j] = out[i - j, 0]


@routine
def add(interference: Interference, symbol: int) -> None:
    """Add the sum to each AP's signal."""
    frame = interference.frame
    c = interference.total
    n = frame.antennas
    users = frame.users
    source = symbol_stream(frame, INTERFERENCE, symbol)
    random.fill_normal(source, 0, 1, frame.aps * n, interference.white.T)
    for k in range(users):
        interference.energy[k] = abs2(frame.x[k])
    for l in range(frame.aps):
        _covariance(interference.rows[l * users :], interference.energy, users, n, c)
        for i in range(n):  # 1e-36 keeps the zero matrix of an AP that serves everyone definite
            interference.load[i] = loading(c) * c[i, i].real + 1e-36
        cholesky(c, interference.load, n, c)
        signal = interference.signal[l * n :]
        white = interference.white[l * n :]
        for i in range(n):
            total = signal[i] + white[i] / c[i, i].real
            for j in range(i):
                total += c[i, j] * white[j]
            signal[i] = total


def add_interference(transmitter: Transmitter, events: Events) -> None:
    """Add the sum to each symbol that a transmitter sends."""
    frame = transmitter.frame
    aps = frame.aps
    n = frame.antennas
    users = frame.users
    interference = Interference(
        frame.precision,
        frame=frame,
        signal=transmitter.signal,
        total=frame.tile(n, n),
        white=frame.tile(aps * n),
    )
    interference.rows = np.zeros((aps * users, n), np.result_type(frame.precision, np.complex64))
    interference.energy = frame.tile(users, real=True)
    interference.load = frame.tile(n, real=True)
    events.on_drop.add(enter, interference)
    events.on_symbol.add(add, interference)
