"""The side input `filters`: combiners from a Python function.

It is called for each tile. Recording and replaying, as for a Python detector, would draw and
estimate everything twice.
"""

from __future__ import annotations

import math
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .._core.links import link_count
from .._core.operand import Cursor, Operand, cursor_for, is_finite, load, magnitude, operand_of
from .._detectors.receiver import Receiver
from .._runtime.jit import inline, routine
from .._runtime.routines import routine_address
from .._simd import Reals, Struct, lane_count, lane_numbers, select, to_real, width, zero
from .csi.statistics import Statistics, error_sums_at_point
from .detection.detector_run import DetectorRun
from .drop import lacks_room
from .drop_arrays import DropStatistics
from .frame import Frame
from .python_calls import PythonCall, PythonCaller, call_python
from .spec import Entry, Spec
from .wiring import Wiring
from .writer import Writer, new_writer, stage_ap, write

Array = NDArray[Any]
#: The argument of the call that tells Python of a result with NaN or infinity.
_NOT_FINITE = 0


class Combine(Protocol):
    """The `function` of an entry."""

    def __call__(self, h_hat: Array, statistics: DropStatistics) -> Array:
        """The combiners, contiguous and like `h_hat`: (F, L, N, K), in noise of unit variance."""

    def require_finite(self, combiners: Array, served: Array) -> None:
        """Raise an error if a served link has NaN or infinity."""


class OwnCombiner(Struct):
    """The arrays that go to Python and back."""

    frame: Frame
    statistics: Statistics
    receiver: Receiver
    call: PythonCall
    drops: int  # those that have been entered, so that Python can tell a new one
    h_hat: Reals  # [lane, real number]
    writer: Writer
    returned: Operand
    cursor: Cursor


@routine
def _count_drop(own: OwnCombiner, _: int) -> None:
    own.drops += 1


@inline
def _read_filters(own: OwnCombiner, fades: int) -> None:
    """Take the served links' combiners. Those of the lanes without a fade are zero."""
    served = own.frame.served
    n = own.frame.antennas
    staged = own.writer.staged
    is_filled = to_real(lane_numbers(own)) < fades
    for lane in range(width(own)):
        own.cursor.entries[lane] = min(lane, fades - 1)
    for l in range(served.aps):
        load(own.returned, own.cursor, l, n, served.users, staged)
        for link in range(served.start[l], served.start[l + 1]):
            for i in range(n):
                entry = staged[i * served.users + served.user[link]]
                own.receiver.filters[link, i] = select(is_filled, entry, zero(staged))


@inline
def _are_finite(own: OwnCombiner) -> bool:
    total = zero(own.writer.transposed)
    for link in range(link_count(own.frame.served)):
        total += magnitude(own.receiver.filters[link:].T, own.frame.antennas)
    return is_finite(total)


@routine
def find_filters(own: OwnCombiner, fades: int) -> None:
    """Fill in the receiver's filters for so many of the frame's fades, or with 0 for its own."""
    frame = own.frame
    n = frame.antennas
    size = n * frame.users
    fades = fades if fades else frame.filled
    scale = 1 / math.sqrt(frame.noise_var[frame.point, 0])
    own.receiver.error_sums = error_sums_at_point(own.statistics)
    if lacks_room(frame.drop):  # its links are cut short, and it will be made again
        return
    for l in range(frame.aps):
        stage_ap(own.writer, frame.h_hat, frame.drawn_links, l, n, scale)
        write(own.writer, size, fades, own.h_hat[:, 2 * l * size :], 1)
    own.returned.start = 0
    call_python(own.call, fades)
    if own.returned.start:  # else the work is cancelled
        _read_filters(own, fades)
        if not _are_finite(own):
            call_python(own.call, _NOT_FINITE)


class _Answerer:
    """The Python side of `find_filters`."""

    def __init__(self, own: OwnCombiner, combine: Combine) -> None:
        self._own = own
        self._combine = combine
        self._drop = 0
        self._by_point: dict[int, DropStatistics] = {}
        self._h_hat = self._new_array()
        self._result = self._h_hat  # it is kept while the kernel reads it
        own.returned = operand_of(self._h_hat, 1)

    def _new_array(self) -> Array:
        """Each call gets an array of its own, since a function may keep it."""
        frame = self._own.frame
        shape = (lane_count(frame.precision), frame.aps, frame.antennas, frame.users)
        h_hat = np.empty(shape, np.result_type(frame.precision, np.complex64))
        self._own.h_hat = h_hat.view(frame.precision).reshape(len(h_hat), -1)
        return h_hat

    def _statistics(self) -> DropStatistics:
        if self._drop != self._own.drops:
            self._drop = self._own.drops
            self._by_point = {}
        point = self._own.frame.point
        if point not in self._by_point:
            self._by_point[point] = DropStatistics(self._own.statistics)
        return self._by_point[point]

    def __call__(self, fades: int) -> None:
        if fades == _NOT_FINITE:
            self._combine.require_finite(self._result, self._statistics().served)
            return
        self._result = self._combine(self._h_hat[:fades], self._statistics())
        self._own.returned.start = self._result.ctypes.data
        self._h_hat = self._new_array()


def add_own_combiner(run: DetectorRun, entry: Entry, wiring: Wiring) -> None:
    """Let a detector's filters come from its entry's function."""
    frame = wiring.frame
    real = frame.precision
    receiver = run.receiver
    own = OwnCombiner(real, frame=frame, statistics=wiring.statistics, receiver=receiver)
    own.writer = new_writer(frame)
    own.cursor = cursor_for(real)
    caller = PythonCaller(_Answerer(own, entry.options["function"]))
    own.call = caller.call
    wiring.python_calls.append(caller)
    wiring.events.on_drop.add(_count_drop, own)
    wiring.statistics.keep_error_sums()
    if entry.options.get("with_errors", True):
        wiring.statistics.keep_errors()
    receiver.coloured = frame.estimated
    receiver.filters = frame.tile(frame.served.capacity, frame.antennas)
    receiver.filter_scale = frame.tile(frame.users, real=True)
    receiver.filter_scale[:] = 1
    receiver.find_filters = routine_address(find_filters, OwnCombiner, real)
    receiver.finder = own.address


def own_combiner_bytes(spec: Spec, points: int) -> int:
    """What one thread holds in Python: a result, and each point's statistics with their copies."""
    channel_bytes = 2 * spec.real.itemsize * spec.aps * spec.users * spec.antennas
    statistics_bytes = 2 * spec.antennas * channel_bytes
    return lane_count(spec.real) * channel_bytes + (points + 1) * statistics_bytes
