"""The default engine: this machine's threads."""

from __future__ import annotations

import contextlib
import queue
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import Any

from fastep_kernels.runtime import default_threads, directory, on_compile, on_routine

from .._plan.chunks import Chunk, Counts
from .._plan.memory import require_memory
from .._plan.plan import Plan
from .engine import Say
from .runner import PlanRunner, PlanRunners


@contextlib.contextmanager
def announcing_compilation(say: Say) -> Iterator[None]:
    """Within this, the user is told once why there is a wait, and then what is being compiled."""
    told = False

    def tell() -> None:
        nonlocal told
        if not told:
            kept = (
                "later runs reuse them"
                if directory()
                else "no cache folder is writable, so set NUMBA_CACHE_DIR"
            )
            say(f"Compiling the kernels for this CPU, which takes under a minute; {kept}.")
        told = True

    def tell_routine(name: str, number: int, total: int) -> None:
        tell()
        say(f"Compiling {number} of {total}: {name}", passing=True)

    with on_compile(tell), on_routine(tell_routine):
        yield


class ThreadEngine:
    """Runs one chunk at a time, shared among threads, while the caller stays free for signals.

    Custom detectors are called on the caller's own thread, where its thread-local settings hold.
    """

    chunk_seconds = 0.4

    def __init__(self, plans: list[Plan], executor: ThreadPoolExecutor, threads: int) -> None:
        self.threads = threads
        self.inbox: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self.runners = PlanRunners(lambda i: PlanRunner(plans[i], threads, self._on_callers_thread))
        self._executor = executor
        self._closed: Future[None] = Future()

    def _on_callers_thread(self, function: Callable[[], Any]) -> Any:
        outcome: Future[Any] = Future()

        def call() -> None:
            try:
                outcome.set_result(function())
            except BaseException as error:
                outcome.set_exception(error)

        self.inbox.put(call)
        wait([outcome, self._closed], return_when=FIRST_COMPLETED)
        return outcome.result(timeout=0)  # it raises if the caller has left

    def capacity(self) -> int:
        return 1

    def submit(self, chunk: Chunk, done: Callable[[Counts | BaseException], None]) -> None:
        future = self._executor.submit(self.runners.run, chunk)
        future.add_done_callback(lambda finished: done(finished.exception() or finished.result()))

    def close(self) -> None:
        """End the chunks that are still under way."""
        self.runners.cancel()
        self._closed.set_result(None)


@contextlib.contextmanager
def thread_engine(plans: list[Plan], threads: int | None, say: Say) -> Iterator[ThreadEngine]:
    """An engine on `threads` threads, or on the cores that the process is allowed."""
    with announcing_compilation(say), ThreadPoolExecutor(1, "fastep") as executor:
        engine = ThreadEngine(plans, executor, threads or default_threads())
        for plan in plans:
            require_memory(plan, engine.threads)
        engine.runners.get(0)  # on this thread, where Ctrl-C can end the compiler
        try:
            yield engine
        finally:
            engine.close()


def compile_for(plan: Plan, processes: int, say: Say) -> None:
    """Put a plan's kernels in the cache, so that local workers do not each compile them."""
    with announcing_compilation(say):
        PlanRunner(plan, threads=1, compilers=processes)
