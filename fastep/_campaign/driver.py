"""Keeping an engine busy until every ledger of a run is finished."""

from __future__ import annotations

import functools
import queue
import time

from .._engines.engine import Engine
from .._plan.chunks import Counts
from .._store.ledger import Ledger
from .scheduler import ChunkScheduler, PendingChunk

#: Finished chunks may wait for a slow one, up to this many for each that runs.
_BACKLOG = 4


class Driver:
    """Takes the ledgers in order. The next one starts once those before have nothing to start."""

    def __init__(self, ledgers: list[Ledger], engine: Engine) -> None:
        self.schedulers = [ChunkScheduler(ledger, plan) for plan, ledger in enumerate(ledgers)]
        self._engine = engine
        self._running = 0
        self._open = [each for each in self.schedulers if not each.finished]

    @property
    def finished(self) -> bool:
        return not self._open

    def _submit_chunks(self) -> None:
        """Work that is needed comes first, and may queue. Speculation only fills idle cores."""
        capacity = self._engine.capacity()
        for speculate, room in (
            (False, capacity + min(capacity, 8 + capacity // 16)),
            (True, capacity),
        ):
            for scheduler in self._open:
                if self._running >= room:
                    break
                while (
                    self._running < room
                    and len(scheduler.pending) < _BACKLOG * room
                    and (pending_chunk := scheduler.start(self._engine, speculate=speculate))
                ):
                    self._running += 1
                    self._engine.submit(
                        pending_chunk.chunk, functools.partial(self._arrive, pending_chunk)
                    )

    def _arrive(self, pending_chunk: PendingChunk, outcome: Counts | BaseException) -> None:
        self._engine.inbox.put(functools.partial(self._receive, pending_chunk, outcome))

    def step(self, timeout: float = 0.1) -> None:
        """Start what can be started, and see to the engine's inbox until a chunk is in.

        The inbox also brings the calls of users' functions, which can be thousands a second.
        """
        self._submit_chunks()
        inbox = self._engine.inbox
        running = self._running
        deadline = time.monotonic() + timeout
        while self._running == running and (left := deadline - time.monotonic()) > 0:
            try:
                tasks = [inbox.get(timeout=left)]
            except queue.Empty:
                return
            tasks += [inbox.get() for _ in range(inbox.qsize())]
            for task in tasks:
                task()

    def _receive(self, pending_chunk: PendingChunk, outcome: Counts | BaseException) -> None:
        if isinstance(outcome, BaseException):
            raise outcome
        self._running -= 1
        (scheduler := self.schedulers[pending_chunk.chunk.plan]).receive(pending_chunk, outcome)
        if scheduler.finished and scheduler in self._open:
            self._open.remove(scheduler)
