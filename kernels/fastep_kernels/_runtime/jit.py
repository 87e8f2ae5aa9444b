"""The compile policy: every kernel is declared with one of these decorators.

No fastmath flag is set anywhere. Multiply-adds are fused where the source writes `c + a * b`
(see `_simd.lanes`) and nowhere else, so NaN checks hold, cancellation-free forms stay as written,
and CPUs of different vector widths compute the same bits.

Kernels go through a short pipeline of our own, which rests on Numba's internals. Numba's own
pipeline gives the same counts and speed, and takes three times as long to compile. It is used with
`FASTEP_DEBUG`, and wherever ours does not work.
"""

from __future__ import annotations

import contextlib
import functools
import gc
import warnings
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numba
from numba import types
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher

from .._debug import DEBUG
from .cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_COMMON = {"nogil": True, "error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}
# Only compiled code calls kernels. They allocate nothing, so only `print` needs reference counts.
_INNER = {"_nrt": DEBUG, "no_cpython_wrapper": True}


#: What code raises when it meets other internals than those that it was written for.
_MISMATCHES = (ImportError, AttributeError, TypeError, KeyError)


@functools.cache
def _warn_of_fallback() -> None:
    warnings.warn(
        f"the internals of Numba {numba.__version__} are not as fastep expects them, so it uses "
        "Numba's own pipeline. The results are the same, but compiling takes three times as long",
        RuntimeWarning,
        stacklevel=1,
    )


def _pipelines() -> tuple[Any, Any]:
    """Those of inner kernels and of routines."""
    if DEBUG:
        return Compiler, Compiler
    try:
        from .pipeline import KernelCompiler, RoutineCompiler
    except _MISMATCHES:
        _warn_of_fallback()
        return Compiler, Compiler
    return KernelCompiler, RoutineCompiler


_OF_KERNELS, _OF_ROUTINES = _pipelines()


@contextlib.contextmanager
def _without_collecting() -> Iterator[None]:
    """Searching Numba's many objects for cycles would take a seventh of the compile time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _Dispatcher(CPUDispatcher):
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Compile `f(0)` and `f(n)` once, where Numba would specialise on the literal."""
        return super().get_call_template([types.unliteral(each) for each in args], kws)

    @_without_collecting()
    def compile(self, signature: Any) -> Any:
        """Where our pipeline breaks and Numba's own does not, go on with Numba's."""
        try:
            return super().compile(signature)
        except _MISMATCHES:
            if self._compiler.pipeline_class is Compiler:
                raise
        self._compiler.pipeline_class = Compiler
        compiled = super().compile(signature)
        _warn_of_fallback()
        return compiled


def _declare(function: Function, *, is_cached: bool = True, **options: Any) -> Function:
    dispatcher = numba.njit(**_COMMON, **options)(function)
    dispatcher.__class__ = _Dispatcher
    # The cache watches this package's sources alone, so it would miss an edit to another's routine.
    is_ours = function.__module__.startswith(f"{__name__.partition('.')[0]}.")
    if is_ours and is_cached:
        dispatcher._cache = KernelCache(function)
    return dispatcher


def kernel(function: Function) -> Function:
    """A function that only compiled code calls."""
    return _declare(function, is_cached=False, pipeline_class=_OF_KERNELS, **_INNER)


def inline(function: Function) -> Function:
    """A kernel that is always inlined, so that its values stay in registers."""
    return _declare(
        function, forceinline=True, is_cached=False, pipeline_class=_OF_KERNELS, **_INNER
    )


def routine(function: Function) -> Function:
    """A serial kernel `f(struct, integer)` that is called through its address.

    Routines are compiled and cached apart, so that a run compiles only what it uses.
    """
    return _declare(function, pipeline_class=_OF_ROUTINES, **_INNER)


def entry(function: Function) -> Function:
    """A function that both Python and compiled code call. It releases the GIL."""
    return _declare(function)


def parallel(function: Function) -> Function:
    """An entry with a `prange` loop."""
    return _declare(function, parallel=True)


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile `function` with the C calling convention, as `numba.cfunc` does, but cached."""
    from numba.core.ccallback import CFunc

    arguments = (signature.args, signature.return_type)
    compiled: Any = CFunc(function, arguments, locals={}, options={"error_model": "numpy"})
    compiled._cache = KernelCache(function)
    compiled.compile()
    return compiled
