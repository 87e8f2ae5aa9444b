"""Cutting one ledger's work into chunks, and adding up their counts in order."""

from __future__ import annotations

import math
import time
from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fastep_kernels.catalog import ERRORS, MAX_LANES

from .._engines.engine import Engine
from .._errors import RunError
from .._functions.call import SMALLEST_BATCH
from .._plan.chunks import Chunk, Counts
from .._statistics.stopping import next_milestone, status
from .._store.ledger import Ledger

#: The most chunks that are under way while their length is still being found.
_TRIAL_CHUNKS = 8
_GRACE_SECONDS = 0.5


@dataclass
class PendingChunk:
    """A chunk that has been started."""

    chunk: Chunk
    counts: Counts | None = None


class ChunkScheduler:
    """Chooses the chunks of one ledger, and adds their counts until its stop rules are met.

    Chunks ahead of a stop rule are started on speculation. They are added strictly in order, and
    only to cells that are still unfinished, so the result does not depend on timing.
    """

    def __init__(self, ledger: Ledger, plan: int) -> None:
        self.ledger = ledger
        self.status = status(ledger)
        self._plan = plan
        self.simulated = 0  #: realizations times cells, in this process's lifetime
        self.pending: deque[PendingChunk] = deque()
        self._planned = ledger.position()
        self._cost: float | None = None  # seconds per realization and cell
        self._longest = 0  # the longest chunk so far, in realizations
        self._slowest = 0.0  # the longest chunk of late, in seconds
        self._limit = self._limits()
        self._grown = False
        self._clock = time.monotonic()

    def _size(self, engine: Engine, cells: int, left: int) -> int:
        """A chunk's length: as long as the engine likes, but no more than its share of the rest."""
        scenario = self.ledger.scenario
        per_thread = scenario.unit if scenario.source.has_drops else max(scenario.unit, MAX_LANES)
        grain = engine.threads * per_thread
        least = grain
        if scenario.stop.max_time and any(each.function for each in scenario.detectors):
            least = -(-SMALLEST_BATCH // scenario.unit) * scenario.unit  # it may be very slow
        if self._cost is None:
            return least
        size = self._seconds(engine) / (self._cost * cells)
        if engine.capacity() > 1:
            size = min(size, max(left / (2 * engine.capacity()), size / 3))
        size = min(size, 16 * self._longest)
        step = grain if size >= grain else least
        return max(1, int(size // step)) * step

    def _time_allowed(self, active: NDArray[np.bool_]) -> float:
        """How long a chunk may run. One that is nearly done at `max_time` is still waited for."""
        max_time = self.ledger.scenario.stop.max_time
        if not max_time:
            return math.inf
        return float(max_time - self.ledger.seconds[active].min() + max_time / 8 + _GRACE_SECONDS)

    def _seconds(self, engine: Engine) -> float:
        return float(min(engine.chunk_seconds, (self.ledger.scenario.stop.max_time or np.inf) / 8))

    def _limits(self) -> NDArray[np.int64]:
        """For each cell, the first milestone at which a stop rule may well end it."""
        last = self.ledger.span[1]
        if not self.ledger.scenario.stop.depends_on_counts:
            return np.full(self._planned.shape, last)
        needed = np.clip(self.status.needed, self.ledger.position(), last).astype(np.int64)
        return np.minimum(np.vectorize(lambda n: next_milestone(self.ledger, int(n)))(needed), last)

    def start(self, engine: Engine, *, speculate: bool) -> PendingChunk | None:
        """The next chunk, if one is worth starting. To `speculate` is to go past the limits."""
        scenario = self.ledger.scenario
        _, last = self.ledger.span
        limits = np.full(self._planned.shape, last) if speculate else self._limit
        open_ = self.status.runnable & (self._planned < limits)
        # Until chunks have grown to their length, many of them would only flood the driver.
        self._grown |= 16 * self._slowest > self._seconds(engine) / 3
        if not open_.any() or (not self._grown and len(self.pending) >= _TRIAL_CHUNKS):
            return None
        if scenario.stop.max_time and self.pending and engine.capacity() == 1:
            return None  # it would wait for the one before, and then overrun the time
        first = int(self._planned[open_].min())
        active = open_ & (self._planned == first)
        # Cells that are behind catch up with the others, and then share their draws.
        end = min(
            first + self._size(engine, int(active.sum()), int(limits[open_].max()) - first),
            int(self._planned[open_ & ~active].min(initial=last)),
        )
        if scenario.stop.depends_on_counts:
            end = min(end, next_milestone(self.ledger, first))
        if end - first > scenario.unit:  # a part of a drop is a chunk of its own
            end -= end % scenario.unit
        self._planned[active] = end
        chunk = Chunk(first, end, active, self._plan, self._time_allowed(active))
        self.pending.append(PendingChunk(chunk))
        return self.pending[-1]

    def _add(self, chunk: Chunk, counts: Counts) -> None:
        if counts.tallies is None:  # it was given up, so its cells have had their time
            self.ledger.seconds[chunk.active & self.status.wanted] += counts.seconds
            self.status = status(self.ledger)
            return
        if counts.tallies[:, ERRORS.not_finite].any():
            point, curve = np.argwhere(chunk.active)[counts.tallies[:, ERRORS.not_finite].argmax()]
            sweep = self.ledger.scenario.sweep
            raise RunError(
                f"{self.ledger.curves[curve].label} overflowed at {sweep.key} = "
                f"{sweep.points[point]:g}; "
                "use precision: double, or less extreme gains and powers"
            )
        cells = chunk.active & self.status.wanted
        self.ledger.add(chunk, counts.tallies, cells)
        # Wall time, less any wait for workers or for their compiler.
        now = time.monotonic()
        self.ledger.seconds[cells] += min(now - self._clock, counts.seconds)
        self._clock = now
        self.simulated += (chunk.end - chunk.first) * int(cells.sum())
        ends = (next_milestone(self.ledger, chunk.end - 1), self.ledger.span[1])
        if chunk.end in ends or self.ledger.scenario.stop.max_time:  # else no rule can apply
            self.status = status(self.ledger)
            self._limit = self._limits()

    @property
    def finished(self) -> bool:
        return not self.status.wanted.any()

    def receive(self, pending_chunk: PendingChunk, counts: Counts) -> None:
        """Take in a chunk's counts, and add all that are now in order."""
        pending_chunk.counts = counts
        size = pending_chunk.chunk.end - pending_chunk.chunk.first
        if counts.seconds > self._slowest / 16:  # a much shorter chunk is mostly overhead
            self._cost = max(counts.seconds, 1e-6) / (size * int(pending_chunk.chunk.active.sum()))
        self._longest = max(self._longest, size)
        self._slowest = max(counts.seconds, 0.9 * self._slowest)
        while self.pending and (oldest := self.pending[0].counts):
            self._add(self.pending.popleft().chunk, oldest)

    def remaining(self) -> float:
        """An estimate of the realizations times cells that are left."""
        ledger = self.ledger
        stop = self.ledger.scenario.stop
        done = ledger.column(ERRORS.realizations)
        errors = ledger.column(ERRORS.bit_errors, ledger.deciding)
        need = np.full(done.shape, float(ledger.span[1] - ledger.span[0]))
        enough = min(
            stop.min_errors or np.inf,
            (2 / stop.relative_error) ** 2 if stop.relative_error else np.inf,
        )
        if enough < np.inf:
            need = np.where(
                errors > 0, np.minimum(need, done * enough / np.maximum(errors, 1)), need
            )
        if stop.max_time:
            need = np.where(
                done > 0,
                np.minimum(need, done * stop.max_time / np.maximum(ledger.seconds, 1e-9)),
                need,
            )
        return float(np.maximum(need - done, 0)[self.status.runnable].sum())
