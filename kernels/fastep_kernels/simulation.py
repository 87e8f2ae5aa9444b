"""Simulations from plain numbers and arrays. It is for `fastep`, and not yet a stable interface."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ._runtime.cores import allowed_bytes
from ._runtime.routines import with_routines_compiled, without_compiling
from ._runtime.threads import call_each
from ._simulation.detection.exchange import Seen, new_seen
from ._simulation.drop import larger_room
from ._simulation.loop import simulate
from ._simulation.own_combiner import own_combiner_bytes
from ._simulation.parts import Parts, source_module
from ._simulation.raw import Raw, new_raw
from ._simulation.spec import Entry, Room, Spec, Supplied
from ._simulation.supply import Supply, batch_size, batches, drop_bytes
from .catalog import MAX_LANES, tally_length, why_not_reestimated

__all__ = ["Entry", "LimitError", "Raw", "Room", "Seen", "Simulator", "Spec", "memory_bytes"]

Array = NDArray[Any]
Result = TypeVar("Result")
#: The most memory that a thread spends on per-point matrices; further points take another pass.
_POINT_BYTES = 128 << 20
#: What is recorded for Python detectors at once. Larger arrays come from the system each time.
_BATCH_BYTES = 16 << 20
_MAX_BATCH = 4096
#: The sums of a served link and a user, in `levels/responses.py` and in the moments made of them.
_RESPONSE_BYTES = 40
_SMALL_BYTES = 8 << 20


class LimitError(Exception):
    """A drop has passed a limit that the scenario alone could not be checked against."""


class _NoRoomError(Exception):
    """A drop has wanted more memory. The argument is the `Room` that would do."""


class _Span(NamedTuple):
    """A range of realizations, with its drops from Python."""

    first: int
    end: int
    numbers: range
    drops: list[Supplied]


def _recorded_bytes(spec: Spec) -> int:
    """What is recorded of one realization for a Python detector."""
    return sum(each.nbytes for each in new_seen(spec, 1, 1, True))


def _sums_responses(entry: Entry) -> bool:
    """Whether a curve has sums over a drop's fades for each pair of a served link and a user."""
    if not (entry.has_downlink or entry.has_se):
        return False
    row = entry.row
    return row.rate == "local" and (entry.has_downlink or row.has_own_combiner)


def _points_at_once(spec: Spec) -> int:
    """The sweep points that share one pass over the realizations."""
    if spec.drops_depend_on_point:
        return 1
    matrices = spec.aps * (2 * spec.users if spec.estimated else 3)
    size = 2 * spec.real.itemsize * matrices * spec.antennas**2
    size += MAX_LANES * _recorded_bytes(spec) * sum(e.row.in_python for e in spec.by_curve)
    links = (spec.room or spec.usual_room).links
    size += _RESPONSE_BYTES * links * spec.users * sum(map(_sums_responses, spec.detectors))
    return max(1, min(len(spec.noise), _POINT_BYTES // size))


class Simulator:
    """The memory and compiled code for one modulation. One thread at a time may use it.

    It runs on `threads` threads. What it needs is compiled in as many processes, or in `compilers`.
    """

    def __init__(self, spec: Spec, threads: int, compilers: int | None = None) -> None:
        self._in_python = {
            curve: e.options for curve, e in enumerate(spec.by_curve) if e.row.in_python
        }
        self._recorded_bytes = _recorded_bytes(spec)
        self._spec = spec
        self._layout = spec.layout
        self._points_at_once = _points_at_once(spec)
        self._claimed = np.zeros(1, np.int64)
        self._cancel = np.zeros(1, np.int64)
        #: Those of each thread.
        self.parts = with_routines_compiled(lambda: self._build(threads), compilers or threads)

    def _build(self, threads: int) -> list[Parts]:
        """The parts of each thread."""
        self._supply = Supply()
        each_thread = [Parts(self._spec, self._points_at_once) for _ in range(threads)]
        for parts in each_thread:
            parts.sim.claimed = self._claimed
            parts.sim.cancel = self._cancel
            if self._spec.supplier:
                parts.frame.drop.supply = self._supply
            for run in parts.wiring.runs:
                run.receiver.cancel = self._cancel
            for caller in parts.wiring.python_calls:
                caller.call.cancel = self._cancel
        call_each(simulate, [parts.sim for parts in each_thread])  # an empty range: it compiles
        return each_thread

    def cancel(self) -> None:
        """Make running and later ranges end early, with counts that must not be used."""
        self._cancel[0] = 1

    def _set_points(self, points: Array, last: int) -> None:
        for frame in (parts.frame for parts in self.parts):
            frame.points = len(points)
            frame.last = last
            frame.noise_var[: len(points)] = self._spec.noise[points]

    def _spans(self, first: int, end: int, threads: int) -> Iterator[_Span]:
        """A range in parts, each with the drops that Python has made for it, if it makes any."""
        supplier = self._spec.supplier
        unit = self._spec.unit
        if not supplier:
            yield _Span(first, end, range(0), [])
            return
        numbers = range(first // unit, -(-end // unit))
        most = batch_size(self._spec, len(self.parts))
        for batch, drops in batches(supplier.make, numbers, most, threads):
            yield _Span(max(first, batch.start * unit), min(end, batch.stop * unit), batch, drops)

    def _hold(self, span: _Span, point: int, *, is_first_pass: bool) -> None:
        """Supply a span's drops, as they are at a point."""
        drops = span.drops
        at_point = self._spec.supplier and self._spec.supplier.at_point
        if at_point and not self._cancel[0]:
            drops = at_point(span.numbers, drops, self._spec.noise[point])
        if len(drops) < len(span.numbers):  # the supplier has been cancelled
            self.cancel()
        elif drops and (at_point or is_first_pass):
            self._supply.hold(span.numbers.start, drops)

    def _raise_failures(self) -> None:
        """Raise what a function has raised within the loop. It has cancelled all further work."""
        for parts in self.parts:
            for caller in parts.wiring.python_calls:
                caller.raise_failure()

    def _with_enough_room(self, work: Callable[[], Result]) -> Result:
        """Do some work, and again with more memory for as long as a drop wants that."""
        while True:
            try:
                result = work()
                self._raise_failures()
                return result
            except _NoRoomError as error:
                self._raise_failures()
                self._spec = self._spec._replace(room=error.args[0])
            threads = len(self.parts)
            self.parts = []
            self.parts = self._build(threads)

    def _simulate(self, first: int, end: int, active: Array, *, counting: bool) -> None:
        spec = self._spec
        while first < end and not self._cancel[0]:
            threads = self.parts
            stop = end
            self._claimed[0] = first
            if first % spec.unit or end - first < spec.unit:  # a drop's parts stay on one thread
                threads = threads[:1]
                stop = min(end, first - first % spec.unit + spec.unit)
            for parts in threads:
                if spec.source.is_stored:
                    stop = source_module(spec).fetch(parts.source, spec, first, end)
                parts.sim.end = stop
                parts.sim.counting = counting
                parts.frame.active[: len(active)] = active
            beside_python = bool(spec.supplier or threads[0].wiring.python_calls)
            call_each(simulate, [parts.sim for parts in threads], beside_python=beside_python)
            self._refuse_oversized(threads)
            if room := larger_room(spec, [parts.frame.drop for parts in threads]):
                raise _NoRoomError(room)
            first = stop

    def _refuse_oversized(self, threads: list[Parts]) -> None:
        for parts in threads:
            for each in parts.wiring.reestimators:
                if cause := why_not_reestimated(each.oversized, self._spec.antennas):
                    raise LimitError(cause)

    def _record(self, first: int, end: int, active: Array) -> dict[int, Seen]:
        """What each active Python detector sees, in arrays of its own."""
        seen = {}
        only = np.zeros_like(active)
        for curve, options in self._in_python.items():
            if active[:, curve].any():
                only[:, curve] = active[:, curve]
                seen[curve] = new_seen(self._spec, len(active), end - first, options["with_drop"])
                for parts in self.parts:
                    parts.wiring.exchanges[curve].record_into(seen[curve], first)
        self._simulate(first, end, only, counting=False)
        return seen

    def _detect_in_python(self, first: int, end: int, active: Array) -> None:
        for curve, seen in self._record(first, end, active).items():
            estimate = np.empty_like(seen.symbols)
            variance = np.empty(estimate.shape, self._spec.real)
            for point in np.flatnonzero(active[:, curve]):
                if not self._cancel[0]:
                    at_point = Seen(*(each[point] for each in seen))
                    estimate[point], variance[point] = self._in_python[curve]["function"](at_point)
            for parts in self.parts:
                parts.wiring.exchanges[curve].replay(estimate, variance)

    def _count(self, first: int, end: int, active: Array) -> None:
        unit = self._spec.unit
        functions = active[:, list(self._in_python)].any(axis=0).sum()
        size = _BATCH_BYTES // (self._recorded_bytes * len(active) * max(functions, 1))
        size = max(1, min(size, _MAX_BATCH) // MAX_LANES) * MAX_LANES
        while functions and first < end and not self._cancel[0]:
            whole = first - first % unit + max(size // unit, 1) * unit  # drops, or a part of one
            stop = min(end, first + size, whole)
            self._detect_in_python(first, stop, active)
            self._simulate(first, stop, active, counting=True)
            first = stop
        self._simulate(first, end, active, counting=True)

    def _take_tallies(self, points: Array, tallies: Array) -> None:
        for parts in self.parts:
            for name, metric in parts.metrics.items():
                by_cell = metric.tally.reshape(self._points_at_once, self._spec.curves, -1)
                tallies[points, :, self._layout[name]] += by_cell[: len(points)]
                metric.tally[:] = 0

    def _tallies(self, first: int, end: int, active: Array) -> Array:
        wanted = np.flatnonzero(active.any(axis=1))
        tallies = np.zeros((*active.shape, tally_length(self._layout)))
        for span in self._spans(first, end, len(self.parts)) if len(wanted) else ():
            for start in range(0, len(wanted), self._points_at_once):
                points = wanted[start : start + self._points_at_once]
                self._set_points(points, end)
                self._hold(span, points[0], is_first_pass=start == 0)
                self._count(span.first, span.end, active[points])
                self._take_tallies(points, tallies)
            if self._cancel[0]:
                break
        return tallies

    def run(self, first: int, end: int, active: Array) -> Array:
        """The tallies [point, curve, field] of a range, for the cells that `active` marks."""
        return self._with_enough_room(lambda: self._tallies(first, end, active))

    def _seen(self, point: int, first: int, end: int) -> Seen:
        pieces = []
        self._set_points(np.array([point]), end)
        for span in self._spans(first, end, threads=1):  # users' functions stay on this thread
            self._hold(span, point, is_first_pass=True)
            seen = self._record(span.first, span.end, np.arange(self._spec.curves)[None] == 0)[0]
            pieces.append([each[0] for each in seen])
        if len(pieces) == 1:
            return Seen(*pieces[0])
        return Seen(*map(np.concatenate, zip(*pieces, strict=True)))

    def draw(self, point: int, first: int, end: int) -> Seen:
        """What the first curve, which must be a Python detector's, sees at one point."""
        return self._with_enough_room(lambda: self._seen(point, first, end))

    def _raw(self, point: int, first: int, end: int) -> Raw:
        unit = self._spec.unit
        raw = new_raw(self._spec, end - first)
        recorders = [parts.raw_recorder for parts in self.parts if parts.raw_recorder]
        self._set_points(np.array([point]), end)
        for each in recorders:
            each.raw = raw
            each.origin = first
        for span in self._spans(first, end, threads=1):
            self._hold(span, point, is_first_pass=True)
            self._simulate(span.first, span.end, np.zeros((1, self._spec.curves)), counting=False)
            for number, drop in zip(span.numbers, span.drops, strict=True):
                rows = slice(max(number * unit - first, 0), (number + 1) * unit - first)
                if drop.places:
                    raw.ap_positions[rows], raw.user_positions[rows] = drop.places
        for each in recorders:
            each.raw = None
        return raw

    def draw_raw(self, point: int, first: int, end: int) -> Raw:
        """The same realizations before any whitening. The spec must have `records_raw`."""
        return self._with_enough_room(lambda: self._raw(point, first, end))


def memory_bytes(spec: Spec, threads: int) -> int:
    """About the most that a simulator on so many threads holds.

    The detectors' own memory is measured by their routines, so these are compiled, unless all else
    is too small to matter or too large to fit.
    """
    points = _points_at_once(spec)
    each_thread = without_compiling(lambda: Parts(spec, points)).nbytes
    if _SMALL_BYTES < each_thread < allowed_bytes() / threads:
        each_thread = with_routines_compiled(lambda: Parts(spec, points), threads).nbytes
    functions = sum(each.row.in_python for each in spec.by_curve)
    recorded = max(_BATCH_BYTES, MAX_LANES * _recorded_bytes(spec) * points * functions)
    shared = recorded * bool(functions)
    combiners = sum(each.row.has_own_combiner for each in spec.detectors)
    each_thread += combiners * own_combiner_bytes(spec, points)
    if spec.supplier:
        # The batch in its tables and as Python made it, and the next.
        drops = batch_size(spec, threads) * (2 + (threads > 1))
        shared += drops * drop_bytes(spec)
    return threads * each_thread + shared
