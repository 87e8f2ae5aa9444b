"""The compile policy: every kernel is declared with one of these decorators.

No fastmath flag is set anywhere. Multiply-adds are fused where the source writes `c + a * b`
(see `_simd.lanes`) and nowhere else, so NaN checks hold, cancellation-free forms stay as written,
and CPUs of different vector widths compute the same bits.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar

import numba
from numba import types
from numba.core.registry import CPUDispatcher

from .cache import KernelCache
from .pipeline import KernelCompiler, RoutineCompiler

Function = TypeVar("Function", bound=Callable[..., Any])

_COMMON = {"nogil": True, "error_model": "numpy", "fastmath": False, "no_cfunc_wrapper": True}
# Kernels allocate nothing, so they need no reference counting, and only compiled code calls them.
_INNER = {"_nrt": False, "no_cpython_wrapper": True}


class _Dispatcher(CPUDispatcher):
    """Compiles `f(0)` and `f(n)` once, where Numba would specialise on the literal."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        return super().get_call_template([types.unliteral(each) for each in args], kws)


def _declare(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(**_COMMON, **options)(function)
    dispatcher.__class__ = _Dispatcher
    # The cache watches this package's sources alone, so it would miss an edit to another's routine.
    is_ours = function.__module__.startswith(f"{__name__.partition('.')[0]}.")
    if is_ours and options.get("pipeline_class") is not KernelCompiler:
        dispatcher._cache = KernelCache(function)
    return dispatcher


def kernel(function: Function) -> Function:
    """A function that only compiled code calls."""
    return _declare(function, pipeline_class=KernelCompiler, **_INNER)


def inline(function: Function) -> Function:
    """A kernel that is always inlined, so that its values stay in registers."""
    return _declare(function, forceinline=True, pipeline_class=KernelCompiler, **_INNER)


def routine(function: Function) -> Function:
    """A serial kernel `f(struct, integer)` that is called through its address.

    Routines are compiled and cached apart, so that a run compiles only what it uses.
    """
    return _declare(function, pipeline_class=RoutineCompiler, **_INNER)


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
