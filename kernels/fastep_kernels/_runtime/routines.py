"""The addresses of routines, and compiling those that are missing side by side.

To learn which routines something needs, it is built once. From the first routine that is not in
the cache on, they are only listed, and what is built is thrown away.
"""

from __future__ import annotations

from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from .._simd import Struct
from .cache import KernelCache
from .compilers import Job, compile_side_by_side

Built = TypeVar("Built")

#: The routines that the build under way has found missing, or None outside a build.
_missing: ContextVar[list[Job] | None] = ContextVar("missing", default=None)
_EVERYTHING: list[Job] = []
_addresses: dict[tuple[Any, ...], int] = {}


def is_only_listing() -> bool:
    """Whether the build under way will be thrown away. No routine may then be called."""
    return _missing.get() is _EVERYTHING or bool(_missing.get())


def _is_missing(job: Job) -> bool:
    cache = job.function._cache
    if job.signature in job.function.overloads or not isinstance(cache, KernelCache):
        return False
    return not cache.has(job.signature, job.function.targetctx.codegen())


def routine_address(function: Any, struct: type[Struct], precision: DTypeLike) -> int:
    """Compile or load `function(struct, integer)` and return its address."""
    key = (function, struct, precision)
    if key not in _addresses:
        job = Job(function, struct, np.dtype(precision))
        missing = _missing.get()
        if missing is _EVERYTHING:
            return -1
        if missing is not None and _is_missing(job):
            missing.append(job)
            return -1
        function.compile(job.signature)
        result = function.overloads[job.signature]
        _addresses[key] = int(result.library.get_pointer_to_function(result.fndesc.llvm_func_name))
    return _addresses[key]


def without_compiling(build: Callable[[], Built]) -> Built:
    """What `build` returns if no routine is compiled or called. It must not be run."""
    token = _missing.set(_EVERYTHING)
    try:
        return build()
    finally:
        _missing.reset(token)


def with_routines_compiled(build: Callable[[], Built], processes: int) -> Built:
    """What `build` returns. The routines that it asks for are compiled in so many processes."""
    missing: list[Job] = []
    token = _missing.set(missing)
    try:
        built = build()
    finally:
        _missing.reset(token)
    if not missing:
        return built
    del built
    compile_side_by_side(list({(j.function, j.signature): j for j in missing}.values()), processes)
    return build()
