"""Simulations from plain numbers and arrays. It is for `fastep`, and not yet a stable interface."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._runtime.routines import with_routines_compiled
from ._runtime.threads import call_each
from ._simulation.detection.exchange import Seen, new_seen
from ._simulation.loop import simulate
from ._simulation.parts import Parts, source_module
from ._simulation.spec import Entry, Spec, Supplier
from ._simulation.supply import new_supply
from .catalog import MAX_LANES, tally_length, why_not_reestimated

__all__ = ["Entry", "LimitError", "Seen", "Simulator", "Spec"]

Array = NDArray[Any]
#: The most memory that a thread spends on per-point matrices; further points take another pass.
_POINT_BYTES = 128 << 20
#: What is recorded for Python detectors at once. Larger arrays come from the system each time.
_BATCH_BYTES = 16 << 20
_MAX_BATCH = 4096


class LimitError(Exception):
    """A drop has passed a limit that the scenario alone could not be checked against."""


class Simulator:
    """The memory and compiled code for one modulation. One thread at a time may use it.

    It runs on `threads` threads. What it needs is compiled in as many processes, or in `compilers`.
    """

    def __init__(self, spec: Spec, threads: int, compilers: int | None = None) -> None:
        self._in_python = {
            curve: e.options for curve, e in enumerate(spec.by_curve) if e.row.in_python
        }
        self._recorded_bytes = sum(each.nbytes for each in new_seen(spec, 1, 1, True))
        matrices = spec.aps * (2 * spec.users if spec.estimated else 3)
        size = 2 * spec.real.itemsize * matrices * spec.antennas**2
        size += MAX_LANES * self._recorded_bytes * len(self._in_python)
        self._spec = spec
        self._layout = spec.layout
        self._points_at_once = max(1, min(len(spec.noise), _POINT_BYTES // size))
        if spec.supplier:
            self._supply = new_supply(spec, threads)
            self._points_at_once = 1 if spec.supplier.depends_on_point else self._points_at_once
        self._point = 0  # the first of those that are being simulated
        self._claimed = np.zeros(1, np.int64)
        self._cancel = np.zeros(1, np.int64)
        #: Those of each thread.
        self.parts = with_routines_compiled(lambda: self._build(threads), compilers or threads)

    def _build(self, threads: int) -> list[Parts]:
        """The parts of each thread."""
        each_thread = [Parts(self._spec, self._points_at_once) for _ in range(threads)]
        for parts in each_thread:
            parts.sim.claimed = self._claimed
            parts.sim.cancel = self._cancel
            if self._spec.supplier:
                parts.frame.drop.supply = self._supply
            for run in parts.wiring.runs:
                run.receiver.cancel = self._cancel
        call_each(simulate, [parts.sim for parts in each_thread])  # an empty range: it compiles
        return each_thread

    def cancel(self) -> None:
        """Make running and later ranges end early, with counts that must not be used."""
        self._cancel[0] = 1

    def _set_points(self, points: Array, last: int) -> None:
        supplier = self._spec.supplier
        if supplier and supplier.depends_on_point and points[0] != self._point:
            self._supply.count = 0
        self._point = points[0]
        for frame in (parts.frame for parts in self.parts):
            frame.points = len(points)
            frame.last = last
            frame.noise_var[: len(points)] = self._spec.noise[points]

    def _supplied_until(self, supplier: Supplier, first: int, end: int) -> int:
        """Supply the drops from realization `first` on. Returns how far they go towards `end`."""
        supply = self._supply
        unit = self._spec.unit
        number = first // unit
        if not supply.origin <= number < supply.origin + supply.count:
            numbers = range(number, -(-end // unit))[: len(supply.has)]
            supply.hold(number, supplier.make(numbers, self._spec.noise[self._point]))
        return min(end, (supply.origin + supply.count) * unit)

    def _simulate(self, first: int, end: int, active: Array, *, counting: bool) -> None:
        spec = self._spec
        while first < end and not self._cancel[0]:
            threads = self.parts
            stop = end
            self._claimed[0] = first
            if first % spec.unit or end - first < spec.unit:  # a drop's parts stay on one thread
                threads = threads[:1]
                stop = min(end, first - first % spec.unit + spec.unit)
            if spec.supplier:
                stop = self._supplied_until(spec.supplier, first, stop)
            for parts in threads:
                if spec.source.is_stored:
                    stop = source_module(spec).fetch(parts.source, spec, first, end)
                parts.sim.end = stop
                parts.sim.counting = counting
                parts.frame.active[: len(active)] = active
            call_each(simulate, [parts.sim for parts in threads])
            self._refuse_oversized(threads)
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

    def run(self, first: int, end: int, active: Array) -> Array:
        """The tallies [point, curve, field] of a range, for the cells that `active` marks."""
        wanted = np.flatnonzero(active.any(axis=1))
        tallies = np.zeros((*active.shape, tally_length(self._layout)))
        for start in range(0, len(wanted), self._points_at_once):
            points = wanted[start : start + self._points_at_once]
            self._set_points(points, end)
            self._count(first, end, active[points])
            for parts in self.parts:
                for name, metric in parts.metrics.items():
                    by_cell = metric.tally.reshape(self._points_at_once, self._spec.curves, -1)
                    tallies[points, :, self._layout[name]] += by_cell[: len(points)]
                    metric.tally[:] = 0
        return tallies

    def draw(self, point: int, first: int, end: int) -> Seen:
        """What the first curve, which must be a Python detector's, sees at one point."""
        self._set_points(np.array([point]), end)
        seen = self._record(first, end, np.arange(self._spec.curves)[None] == 0)[0]
        return Seen(*(each[0] for each in seen))
