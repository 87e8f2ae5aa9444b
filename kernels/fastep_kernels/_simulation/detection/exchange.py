"""The stand-in for a detector written in Python.

A range is simulated twice. The first time it *records* what a detector sees into arrays, and the
second time it *replays* the estimates that Python has made of them.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._core.operand import Cursor, Operand, cursor_for, load, operand_of
from ..._detectors.receiver import MEASURE, NEW_SYMBOL, Receiver, output
from ..._runtime.jit import inline, kernel, routine
from ..._runtime.routines import routine_address
from ..._simd import (
    Complexes,
    Doubles,
    Reals,
    Struct,
    struct_at,
    width,
)
from ..frame import Frame
from ..spec import Spec
from ..writer import Writer, new_writer, stage_ap, write


class Seen(NamedTuple):
    """What a detector sees. Each array starts with the axes (points, realizations)."""

    y: NDArray[Any]  # (S, L, N)
    h: NDArray[Any]  # (F, L, N, K) for F fades, zero where the link is not served
    noise_var: NDArray[Any]
    symbols: NDArray[Any]  # (S, K) as they were sent
    served: NDArray[Any]  # (L, K); these two are empty unless they are asked for
    gains: NDArray[Any]
    thermal_var: NDArray[Any]  # σ², which `noise_var` is unless the signals are whitened


def new_seen(spec: Spec, points: int, count: int, with_drop: bool) -> Seen:
    """Memory for `count` realizations at each point."""
    n = spec.antennas
    kind = np.result_type(spec.real, np.complex64)
    shapes = (
        (spec.symbols, spec.aps, n),
        (spec.fades, spec.aps, n, spec.users),
        (spec.symbols, spec.users),
    )
    y, h, symbols = (np.empty((points, count, *shape), kind) for shape in shapes)
    served, gains = np.empty((2, points, count, spec.aps if with_drop else 0, spec.users))
    noise_var, thermal_var = np.empty((2, points, count))
    return Seen(y, h, noise_var, symbols, served, gains, thermal_var)


class Exchange(Struct):
    """The arrays that go to Python and back.

    Each has a row for every point and realization, and for every symbol or fade of that.
    """

    frame: Frame
    recording: int
    origin: int  # the first realization of the arrays
    count: int
    y: Reals  # [row, real number]: any `width` consecutive numbers make an element
    h: Reals
    symbols: Reals
    noise_var: Doubles
    with_drop: int
    served: Doubles
    gains: Doubles
    estimate: Operand
    variance: Operand

    cursor: Cursor
    writer: Writer

    def record_into(self, seen: Seen, origin: int) -> None:
        """Let the next pass fill `seen`, whose first realization is `origin`."""
        self.recording = True
        self.origin = origin
        self.count = seen.y.shape[1]
        rows = seen.noise_var.size
        self.y = seen.y.view(self.precision).reshape(rows * self.frame.symbols, -1)
        self.symbols = seen.symbols.view(self.precision).reshape(rows * self.frame.symbols, -1)
        self.h = seen.h.view(self.precision).reshape(rows * self.frame.fades, -1)
        self.noise_var = seen.noise_var.ravel()
        seen.thermal_var[:] = self.frame.noise_var[: len(seen.y), :1]
        self.with_drop = seen.served.size > 0
        self.served, self.gains = (
            a.reshape(rows, a.size // rows) for a in (seen.served, seen.gains)
        )

    def replay(self, estimate: NDArray[Any], variance: NDArray[Any]) -> None:
        """Let the next pass put out these, each (points, realizations, S, K) and contiguous."""
        shape = (-1, 1, 1, estimate.shape[-1])
        self.recording = False
        self.estimate = operand_of(estimate.reshape(shape), 1).keeping(estimate)
        self.variance = operand_of(variance.reshape(shape), 1).keeping(variance)


@inline
def _write_symbol(exchange: Exchange, vector: Complexes, count: int, out: Reals) -> None:
    for i in range(count):
        exchange.writer.staged[i] = vector[i]
    write(exchange.writer, count, exchange.frame.filled, out, exchange.frame.symbols)


@kernel
def _record_channel(exchange: Exchange, receiver: Receiver, row: int) -> None:
    uplink = receiver.uplink
    links = receiver.uplink.links
    drop = exchange.frame.drop
    size = uplink.antennas * links.users
    fades = exchange.frame.fades
    for l in range(links.aps):
        stage_ap(exchange.writer, uplink.h, links, l, uplink.antennas, 1.0)
        out = exchange.h[row * fades + exchange.frame.fade :, 2 * l * size :]
        write(exchange.writer, size, exchange.frame.filled, out, fades)
    for entry in range(row, row + exchange.frame.filled):
        exchange.noise_var[entry] = uplink.noise
        if exchange.with_drop:
            for l in range(links.aps):
                for k in range(links.users):
                    exchange.served[entry, l * links.users + k] = drop.serves_of[k, l]
                    exchange.gains[entry, l * links.users + k] = drop.gain_of[k, l] * drop.power[k]


@routine
def exchange_symbol(receiver: Receiver, stage: int) -> None:
    """Record or replay one symbol in each lane."""
    if stage == MEASURE:
        return
    exchange = struct_at(receiver.settings, Exchange, receiver)
    users = receiver.served.users
    frame = exchange.frame
    uplink = receiver.uplink
    out = output(receiver, 0)
    row = frame.point * exchange.count + frame.first - exchange.origin
    first = row * frame.symbols + frame.symbol
    if exchange.recording:
        if stage != NEW_SYMBOL:
            _record_channel(exchange, receiver, row)
        _write_symbol(exchange, uplink.y, uplink.links.aps * uplink.antennas, exchange.y[first:])
        _write_symbol(exchange, frame.x, users, exchange.symbols[first:])
    else:
        for lane in range(width(frame)):
            exchange.cursor.entries[lane] = first + min(lane, frame.filled - 1) * frame.symbols
        load(exchange.estimate, exchange.cursor, 0, 1, users, out.mean)
        load(exchange.variance, exchange.cursor, 0, 1, users, out.variance)


def new_stand_in(frame: Frame) -> tuple[Receiver, Exchange]:
    """A receiver that records and replays, and its settings."""
    real = frame.precision
    exchange = Exchange(real, frame=frame, cursor=cursor_for(real), writer=new_writer(frame))
    return Receiver(
        real, routine=routine_address(exchange_symbol, Receiver, real), settings=exchange.address
    ), exchange
