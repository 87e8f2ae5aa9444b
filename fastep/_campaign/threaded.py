"""The default engine: this machine's threads."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

from fastep_kernels.simulation import default_threads, directory, on_compile

from .._store.chunks import Chunk, Counts, Plan
from .simulator import Simulators


def announcing_compilation(say: Callable[[str], None]) -> contextlib.AbstractContextManager[None]:
    """Within this, the user is told once if kernels are compiled."""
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

    return on_compile(tell)


class ThreadEngine:
    """Runs one chunk at a time, shared among threads, while the caller stays free for signals."""

    chunk_seconds = 0.4

    def __init__(self, simulator: Simulators, executor: ThreadPoolExecutor, threads: int) -> None:
        self._simulator, self._executor, self.threads = simulator, executor, threads

    def capacity(self) -> int:
        return 1

    def submit(self, chunk: Chunk, done: Callable[[Counts | BaseException], None]) -> None:
        future = self._executor.submit(self._simulator.run, chunk)
        future.add_done_callback(lambda finished: done(finished.exception() or finished.result()))


@contextlib.contextmanager
def thread_engine(
    plans: list[Plan], threads: int | None, say: Callable[[str], None]
) -> Iterator[ThreadEngine]:
    """An engine on `threads` threads, or on the cores that the process is allowed."""
    threads = threads or default_threads()
    simulator = Simulators(plans.__getitem__, threads)
    with announcing_compilation(say), ThreadPoolExecutor(1, "fastep") as executor:
        simulator.get(0)  # on this thread, where Ctrl-C can end the compiler
        try:
            yield ThreadEngine(simulator, executor, threads)
        finally:
            simulator.cancel()
