"""The default engine: this machine's threads."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from fastep_kernels.simulation import default_threads, directory, on_compile

from .._store.chunks import Chunk, Counts, Plan
from .simulator import Simulator


def compiled_simulator(plan: Plan, threads: int, say: Callable[[str], None]) -> Simulator:
    """A simulator, with a word to the user if that takes compiling."""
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

    with on_compile(tell):
        return Simulator(plan, threads)


class ThreadEngine:
    """Runs one chunk at a time, shared among threads, while the caller stays free for signals."""

    chunk_seconds = 0.4

    def __init__(self, simulator: Simulator, executor: ThreadPoolExecutor, threads: int) -> None:
        self._simulator, self._executor, self.threads = simulator, executor, threads

    def lanes(self) -> int:
        return 1

    def submit(self, chunk: Chunk, done: Callable[[Counts | BaseException], None]) -> None:
        future = self._executor.submit(self._simulator.run, chunk)
        future.add_done_callback(lambda finished: done(finished.exception() or finished.result()))


@contextlib.contextmanager
def thread_engine(
    plan: Plan, threads: int | None, say: Callable[[str], None]
) -> Iterator[ThreadEngine]:
    """An engine on `threads` threads, or on the cores that the process is allowed."""
    threads = threads or default_threads()
    simulator = compiled_simulator(plan, threads, say)
    with ThreadPoolExecutor(1, "fastep") as executor:
        try:
            yield ThreadEngine(simulator, executor, threads)
        finally:
            simulator.cancel()
