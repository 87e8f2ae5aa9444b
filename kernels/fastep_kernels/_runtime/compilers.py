"""Compiling routines in several processes, which all write to the cache.

The further processes are plain interpreters that import this package alone. So they need no
`__main__` guard in a user's script, and work from a notebook or a daemon. They are only a help:
whatever they do not deliver is compiled here when it is needed.
"""

from __future__ import annotations

import contextlib
import importlib
import json
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba import types

from .._simd import Struct
from .cache import directory
from .cores import allowed_cores

#: Each takes some 250 MB, and the largest routine is about this share of a run's.
MAX_PROCESSES = 8
_PROGRAM = f"""
import gc, json, sys
gc.disable()
first, *last = json.loads(sys.argv[1])
sys.path[:] = [first, *sys.path, *last]
from {__name__} import serve
serve()
"""
#: They are told a routine's name, its number from 1, and how many there are.
Listener = Callable[[str, int, int], None]
_listeners: list[Listener] = []


@contextlib.contextmanager
def on_routine(listener: Listener) -> Iterator[None]:
    """Call `listener`, from any thread, as the compiling of each routine starts."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


class Job(NamedTuple):
    """A routine to compile."""

    function: Any
    struct: type[Struct]
    precision: np.dtype[Any]

    @property
    def signature(self) -> tuple[Any, Any]:
        return (self.struct.numba_type(self.precision), types.int64)

    @property
    def name(self) -> str:
        """As it is shown to the user."""
        return f"{self.function.__module__.rpartition('.')[2]}.{self.function.__name__.lstrip('_')}"

    def as_line(self) -> str:
        places = [[each.__module__, each.__name__] for each in (self.function, self.struct)]
        return json.dumps([*places, self.precision.name])

    @classmethod
    def from_line(cls, line: str) -> Job:
        *places, precision = json.loads(line)
        function, struct = (getattr(importlib.import_module(m), name) for m, name in places)
        return cls(function, struct, np.dtype(precision))


def serve() -> None:
    """In a further process: ask for a job with an empty line, until there is none."""
    print(flush=True)
    for line in sys.stdin:
        job = Job.from_line(line)
        job.function.compile(job.signature)
        print(flush=True)


def _start_process() -> subprocess.Popen[str] | None:
    """A process that serves jobs, or None where none can be started."""
    # Within MATLAB or a frozen program, the executable is not Python.
    if getattr(sys, "frozen", False) or not Path(sys.executable or "").name.lower().startswith(
        "python"
    ):
        return None
    paths = [str(Path(__file__).parents[2]), *(str(each) for each in sys.path if each)]
    try:
        return subprocess.Popen(
            [sys.executable, "-P", "-c", _PROGRAM, json.dumps(paths)],  # -P: not the user's folder
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            encoding="ascii",  # as JSON is
            errors="replace",
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError:
        return None


class _Queue:
    """The jobs that nobody has taken.

    Neighbours share many inner kernels, which each process must translate for itself. So this
    process takes them from the front, and the others from the back.
    """

    def __init__(self, jobs: list[Job]) -> None:
        self._jobs = deque(jobs)
        self._total = len(jobs)
        self._lock = threading.Lock()

    def take(self, *, from_front: bool) -> Job | None:
        with self._lock:
            if not self._jobs:
                return None
            job = self._jobs.popleft() if from_front else self._jobs.pop()
            for listener in tuple(_listeners):
                listener(job.name, self._total - len(self._jobs), self._total)
            return job


def _feed(process: subprocess.Popen[str], queue: _Queue, idle: threading.Event) -> None:
    """Hand a process jobs while it asks for them. `idle` is clear while it has one."""
    assert process.stdin and process.stdout
    try:
        with contextlib.suppress(OSError, ValueError):  # it has died, or has been stopped
            while process.stdout.readline():
                idle.clear()
                job = queue.take(from_front=False)
                if job is None:
                    return
                print(job.as_line(), file=process.stdin, flush=True)
    finally:
        idle.set()
        for pipe in (process.stdin, process.stdout):
            with contextlib.suppress(OSError):
                pipe.close()


def compile_side_by_side(jobs: list[Job], processes: int) -> None:
    """Compile routines in this process, and in further ones if there is a cache to share."""
    queue = _Queue(jobs)
    count = min(processes, len(jobs), allowed_cores(), MAX_PROCESSES) if directory() else 1
    with contextlib.ExitStack() as stack:
        idle_flags = []
        for _ in range(count - 1):
            process = _start_process()
            if process is None:
                break
            idle = threading.Event()
            idle.set()  # one that is still starting is not waited for
            idle_flags.append(idle)
            stack.callback(_stop, process)
            threading.Thread(target=_feed, args=(process, queue, idle), daemon=True).start()
        while job := queue.take(from_front=True):
            job.function.compile(job.signature)
        for idle in idle_flags:
            while not idle.wait(0.1):  # in steps, so that Ctrl-C gets through on any system
                pass


def _stop(process: subprocess.Popen[str]) -> None:
    """Its pipes are left to `_feed`: closing one here would wait for that thread's read to end."""
    process.kill()
    process.wait()
