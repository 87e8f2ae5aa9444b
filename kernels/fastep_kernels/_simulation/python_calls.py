"""Calling Python from within the loop, which waits for it."""

from __future__ import annotations

import ctypes
import functools
from collections.abc import Callable

from .._runtime.jit import routine
from .._simd import Ints, Struct, call_c, fetch_add

_C_FUNCTION = ctypes.CFUNCTYPE(None, ctypes.c_int64)


class PythonCall(Struct):
    """A Python function as the kernels see it."""

    function: int
    is_pending: int  # Python clears it once the function has returned
    cancel: Ints  # as the loop's


@routine
def call_python(call: PythonCall, argument: int) -> None:
    """Call the function, unless the work is cancelled. If it fails, cancel the work."""
    if fetch_add(call.cancel, 0) == 0:
        call.is_pending = True
        call_c(call.function, argument)
        fetch_add(call.cancel, call.is_pending)


def _call_and_note(
    function: Callable[[int], None], call: PythonCall, errors: list[BaseException], argument: int
) -> None:
    try:
        function(argument)
        call.is_pending = False
    except BaseException as error:  # it cannot pass through compiled code
        errors.append(error)


class PythonCaller:
    """A function of an integer. While this lives, `call` is a struct for `call_python`."""

    def __init__(self, function: Callable[[int], None]) -> None:
        self.call = PythonCall()
        self._errors: list[BaseException] = []
        self._in_c = _C_FUNCTION(
            functools.partial(_call_and_note, function, self.call, self._errors)
        )
        # `ctypes.cast` would make a cycle, and all that the function holds would be freed late.
        self.call.function = ctypes.c_size_t.from_address(ctypes.addressof(self._in_c)).value

    def raise_failure(self) -> None:
        """Raise what the function has raised. Only Ctrl-C can end a call before it has begun."""
        if self.call.is_pending:
            raise self._errors[0] if self._errors else KeyboardInterrupt
