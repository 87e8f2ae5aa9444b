"""The one `prange` driver, and the rules for when it is safe to enter it.

The driver calls serial routines by address, so the same machine code serves one thread or many.
"""

from __future__ import annotations

import contextlib
import contextvars
import functools
import multiprocessing
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np
from numba import prange
from numba.np.ufunc import parallel as numba_pool
from numpy.typing import NDArray

from .._debug import DEBUG
from .._simd import Struct, invoke
from .cores import allowed_cores
from .jit import entry, parallel
from .routines import is_only_listing, routine_address

# On macOS, Numba's OpenMP runtime aborts the process once another is loaded, as PyTorch's is. So
# there the routines run on Python's threads, and Numba's pool is left for the user to start.
# So they do for debugging, since `prange` loses the exceptions of its threads.
_on_python_threads = sys.platform == "darwin" or DEBUG
# Numba's workqueue layer aborts when two threads enter it, so the second caller runs serially.
_pool_in_use = threading.Lock()
# GNU OpenMP kills a forked child that uses its parent's pool, so such a child runs serially.
_pool_inherited = multiprocessing.parent_process() is not None and numba_pool._is_initialized
_is_alone = contextvars.ContextVar("is_alone", default=False)  # within `on_one_thread`


def _after_fork() -> None:
    global _pool_inherited, _pool_in_use
    _pool_inherited = numba_pool._is_initialized or "torch" in sys.modules  # it has OpenMP too
    _pool_in_use = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@entry
def _run_serial(address: int, struct: int, argument: int) -> None:
    invoke(address, struct, argument)


@parallel
def _run_parallel(address: int, structs: NDArray[np.int64], argument: int) -> None:
    for thread in prange(len(structs)):
        invoke(address, structs[thread], argument)


def call(function: Any, struct: Struct, argument: int = 0) -> None:
    """Run one routine, or the one at an address, on this thread and without the GIL."""
    if not isinstance(function, int):
        function = routine_address(function, type(struct), struct.precision)
    if not is_only_listing():
        _run_serial(function, struct.address, argument)


def _call_on_python_threads(address: int, structs: Sequence[Struct], argument: int) -> None:
    with ThreadPoolExecutor(len(structs) - 1) as executor:
        others = [executor.submit(call, address, each, argument) for each in structs[1:]]
        call(address, structs[0], argument)
    for each in others:
        each.result()


def _call_in_prange(address: int, structs: Sequence[Struct], argument: int) -> None:
    before = numba.get_num_threads()
    numba.set_num_threads(min(len(structs), numba.config.NUMBA_NUM_THREADS))
    try:
        _run_parallel(address, np.array([each.address for each in structs]), argument)
    finally:
        numba.set_num_threads(before)


def _is_workqueue() -> bool:
    numba.get_num_threads()  # this starts it
    return bool(numba.threading_layer() == "workqueue")


def call_each(
    function: Any, structs: Sequence[Struct], argument: int = 0, beside_python: bool = False
) -> None:
    """Run a routine once for each struct, on a thread each where that is safe.

    `beside_python` says that a user's function may run meanwhile. A workqueue is then left to it.
    """
    address = routine_address(function, type(structs[0]), structs[0].precision)
    is_serial = len(structs) == 1 or _pool_inherited or is_only_listing()
    if is_serial or not _pool_in_use.acquire(blocking=False):
        for struct in structs:
            call(address, struct, argument)
        return
    try:
        leaves_pool = _on_python_threads or (beside_python and _is_workqueue())
        driver = _call_on_python_threads if leaves_pool else _call_in_prange
        driver(address, structs, argument)
    finally:
        _pool_in_use.release()


@contextlib.contextmanager
def on_one_thread() -> Iterator[None]:
    """Within this, the calling thread's `detect` and `prange` loops use no further threads."""
    with contextlib.ExitStack() as stack:
        stack.callback(_is_alone.reset, _is_alone.set(True))
        if not _pool_inherited and (numba_pool._is_initialized or not _on_python_threads):
            stack.callback(numba.set_num_threads, numba.get_num_threads())
            numba.set_num_threads(1)
        yield


_allowed_cores = functools.cache(allowed_cores)


def default_threads() -> int:
    """The allowed cores, or fewer if the caller has used `numba.set_num_threads`."""
    if _pool_inherited or _is_alone.get():
        return 1
    started = numba_pool._is_initialized
    limit = numba.get_num_threads() if started else numba.config.NUMBA_NUM_THREADS
    return int(min(_allowed_cores(), limit))
