"""What runs chunks."""

from __future__ import annotations

import contextlib
import queue
from collections.abc import Callable
from typing import Protocol

from .._plan.chunks import Chunk, Counts
from .._plan.plan import Plan


class Engine(Protocol):
    """Threads, or Dask."""

    threads: int  #: that share one chunk
    #: What other threads leave for the one that started the run, which does each in turn.
    inbox: queue.SimpleQueue[Callable[[], None]]

    @property
    def chunk_seconds(self) -> float:
        """How long a chunk should take."""

    def capacity(self) -> int:
        """How many chunks can run at once."""

    def submit(self, chunk: Chunk, done: Callable[[Counts | BaseException], None]) -> None:
        """Start a chunk. `done` is called from any thread."""


class Say(Protocol):
    """A way to tell the user something. A `passing` line may be overwritten by the next."""

    def __call__(self, text: str, *, passing: bool = False) -> None: ...


#: Makes an engine from a run's plans.
EngineMaker = Callable[[list[Plan], Say], contextlib.AbstractContextManager[Engine]]
