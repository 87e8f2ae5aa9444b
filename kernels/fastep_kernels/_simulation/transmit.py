"""What is on the air in one tile: fading, pilots, symbols and noise.

Draws are indexed by (AP, user) or (AP, pilot), never by link, so scenarios that differ only in
clustering, CSI, detectors or sweep see the same fading, symbols and noise.
"""

from __future__ import annotations

from .._arrays.operand import load
from .._core import random
from .._core.linalg import multiply, multiply_lower
from .._core.links import span
from .._core.qam import level
from .._runtime.jit import inline, kernel
from .._simd import complex_of, lane_numbers, reshape, to_real, width
from .state import FILE, PERFECT, URBAN, Simulation, on_air


@inline
def _source(sim: Simulation, stream: int, first: int) -> random.Source:
    return random.Source(sim.seed, stream, lane_numbers(sim) + first)


@inline
def _point_at_file(sim: Simulation, first: int) -> None:
    for lane in range(width(sim)):
        sim.cursor.entries[lane] = (
            min(first + lane, sim.end - 1) - sim.file_origin
        ) % sim.file_entries


@kernel
def draw_channel(sim: Simulation, first: int, stream: int) -> None:
    """The channels and pilot signals of the realizations from `first` on.

    `stream` is 0, or `random.STATISTICS` for fades that are never detected.
    """
    air, n, pilots = sim.air, sim.antennas, sim.drop.pilots
    source = _source(sim, random.FADING + stream, first)
    if sim.model == FILE:
        _point_at_file(sim, first)
    for l in range(air.aps):
        start, count = span(air, l)
        if sim.model == FILE:
            load(sim.file, sim.cursor, l, n, air.users, sim.scratch)
        elif count == air.users:
            random.fill_normal(source, l * air.users, count, n, sim.truth[start:])
        else:
            for link in range(start, start + count):
                random.fill_normal(source, l * air.users + air.user[link], 1, n, sim.truth[link:])
        for link in range(start, start + count):
            k, h = air.user[link], sim.truth[link:].T
            white = reshape(sim.scratch, air.users)[:, k:] if sim.model == FILE else h
            if sim.model == URBAN:
                multiply_lower(sim.fading[link * n :], h, n, h)
            else:
                amplitude = sim.amplitude[k]
                for i in range(n):
                    h[i] = amplitude * white[i]
        if sim.csi != PERFECT:
            pilot_source = _source(sim, random.PILOT_NOISE + stream, first)
            random.fill_normal(pilot_source, l * pilots, pilots, n, sim.pilot_noise[l * pilots :])
            for t in range(l * pilots, (l + 1) * pilots):
                for i in range(n):
                    sim.pilot_signal[t, i] = 0.0
            for link in range(air.start[l], air.start[l + 1]):
                t = l * pilots + sim.drop.pilot[air.user[link]]
                for i in range(n):
                    sim.pilot_signal[t, i] = sim.pilot_signal[t, i] + sim.truth[link, i]


@kernel
def draw_symbol(sim: Simulation, first: int, symbol: int, alone: bool) -> None:
    """The data, their signal at each antenna, and unit noise. `alone` also sets `signal_alone`."""
    air, n, mask = sim.air, sim.antennas, (1 << sim.bits) - 1
    source = _source(sim, random.SYMBOLS + random.STREAMS * symbol, first)
    for k in range(air.users):
        real, imag, _, _ = random.random_words(source, k)
        index = complex_of(to_real(real & mask), to_real(imag & mask))
        sim.sent[k], sim.x[k] = (
            index,
            complex_of(level(index.real, sim.bits), level(index.imag, sim.bits)),
        )
    source = _source(sim, random.NOISE + random.STREAMS * symbol, first)
    random.fill_normal(source, 0, 1, air.aps * n, sim.noise.T)
    for l in range(air.aps):
        start, count = span(air, l)
        for i in range(count if count < air.users else 0):
            sim.scratch[i] = sim.x[air.user[start + i]]
        x = sim.scratch if count < air.users else sim.x
        multiply(sim.truth[start:].T, x, n, count, sim.signal[l * n :])
        if alone:
            out = sim.signal_alone[l * n :]
            for i in range(n):
                out[i] = 0.0
            for link in range(sim.served.start[l], sim.served.start[l + 1]):
                h, symbol_sent = (
                    sim.truth[on_air(sim, sim.served, l, link) :],
                    sim.x[sim.served.user[link]],
                )
                for i in range(n):
                    out[i] = out[i] + h[0, i] * symbol_sent
