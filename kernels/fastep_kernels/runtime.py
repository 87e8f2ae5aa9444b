"""Threads and compiling. It is for `fastep`, and not yet a stable interface."""

from ._runtime.cache import directory, on_compile
from ._runtime.compilers import on_routine
from ._runtime.cores import allowed_bytes
from ._runtime.threads import default_threads, on_one_thread

__all__ = [
    "allowed_bytes",
    "default_threads",
    "directory",
    "on_compile",
    "on_one_thread",
    "on_routine",
]
