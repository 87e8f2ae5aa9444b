"""Calling a custom detector on recorded batches, and checking what it returns."""

from __future__ import annotations

import contextlib
import functools
import inspect
import math
import time
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastep_kernels.catalog import CERTAIN, UNKNOWN

from .._errors import InputError, RunError
from .._scenario.detector import Detector
from .binding import COMBINER, DETECTOR, BoundFunction
from .program import Program

Array = NDArray[Any]
#: With several symbols to a channel, a call gets at most this much of repeated channels.
_CALL_BYTES = 16 << 20
#: The smallest batch into which a slow function's work is cut.
SMALLEST_BATCH = 4
#: Runs a function without arguments, on whichever thread, and returns its result.
Dispatch = Callable[[Callable[[], Any]], Any]


def directly(function: Callable[[], Any]) -> Any:
    """The dispatch that stays on the present thread."""
    return function()


def _starts_with_h_hat(function: Any) -> bool:
    with contextlib.suppress(TypeError, ValueError):  # it has no signature
        return list(inspect.signature(function).parameters)[:1] == ["h_hat"]
    return False


def bound_detector(detector: Detector, program: Program) -> BoundFunction:
    """The function of a custom detector or of a combiner. It must accept all that it will get."""
    function = program.load()
    options = detector.options or {}
    if detector.row.has_own_combiner:
        return BoundFunction(f'combiner "{detector.name}"', function, COMBINER, options)
    title = f'detector "{detector.name}"'
    try:
        return BoundFunction(title, function, DETECTOR, options)
    except InputError as error:
        if not _starts_with_h_hat(function):
            raise
        cure = (
            "If it is a combiner, give it as {type: level4, function: ...}, or with another level"
        )
        raise InputError(f"{error}. {cure}") from None


def as_array(value: Any) -> Array:
    """What a user's function has returned, as a NumPy array."""
    if hasattr(value, "resolve_conj"):  # a PyTorch tensor, perhaps of a type that NumPy lacks
        value = value.detach().cpu().resolve_conj().resolve_neg()
        value = value.cdouble() if value.is_complex() else value
        value = value.double() if value.is_floating_point() else value
    return np.asarray(np.ma.filled(value, np.nan) if np.ma.is_masked(value) else value)


def _checked(result: Any, shape: tuple[int, int], needs_llrs: bool) -> tuple[Array, Array]:
    """Estimates and variances, or a `ValueError` that says what was returned instead."""
    if hasattr(result, "estimate_var"):
        result = (result.estimate, result.estimate_var)
    paired = (
        isinstance(result, tuple | list) and len(result) == 2 and np.ndim(as_array(result[0])) > 1
    )
    if needs_llrs and not paired:
        raise ValueError("no variances, from which the decoder's LLRs are made; return both")
    estimate, variance = map(as_array, result if paired else (result, CERTAIN))
    if estimate.shape != shape or estimate.dtype.kind not in "fc":
        found = (
            f"{estimate.dtype} of shape {estimate.shape}" if estimate.ndim else repr(result)[:60]
        )
        raise ValueError(f"{found}; expected complex estimates of shape (batch, K) = {shape}")
    if not np.isfinite(estimate).all():
        raise ValueError("estimates that are NaN or infinite")
    if variance.shape not in ((), shape, (shape[0], 1)) or variance.dtype.kind not in "fiu":
        found = f"{variance.dtype} of shape {variance.shape}"
        raise ValueError(f"variances that are {found}; expected real ones of shape {shape}")
    if not (variance >= 0).all():
        raise ValueError("variances that are NaN or negative")
    return estimate, np.clip(variance.astype(float), CERTAIN, UNKNOWN)


class Caller:
    """The function that the kernels' simulator calls with each batch.

    A batch is cut into calls of about `call_seconds`, and is left unfinished once `is_cancelled`.
    """

    def __init__(
        self,
        detector: Detector,
        program: Program,
        modulation: str,
        needs_llrs: bool,
        *,
        dispatch: Dispatch = directly,
        call_seconds: float = math.inf,
        is_cancelled: Callable[[], bool] = lambda: False,
    ) -> None:
        self.function = bound_detector(detector, program)
        self._modulation = modulation
        self._needs_llrs = needs_llrs
        self._dispatch = dispatch
        self._call_seconds = call_seconds
        self._is_cancelled = is_cancelled
        self._entries_in_time = SMALLEST_BATCH if math.isfinite(call_seconds) else math.inf
        self.with_drop = bool({"served", "gains", "link_snr"} & set(self.function.named))

    def _call(self, y: Array, seen: Any, rows: Any, fades: Any) -> tuple[Array, Array]:
        arguments = {
            "y": lambda: y,
            "h": lambda: seen.h[rows, fades],
            "noise_var": lambda: seen.noise_var[rows, None].astype(y.real.dtype),
            "served": lambda: seen.served[rows] > 0,
            "gains": lambda: seen.gains[rows],
            "link_snr": lambda: seen.gains[rows] / seen.thermal_var[rows, None, None],
            "modulation": lambda: self._modulation,
        }
        result = self.function(arguments)
        try:
            return _checked(result, (len(y), seen.h.shape[-1]), self._needs_llrs)
        except (TypeError, ValueError) as error:
            raise RunError(f"{self.function.title} returned {error}") from None

    def __call__(self, seen: Any) -> tuple[Array, Array]:
        """Each symbol is an entry of the batch, so that one function serves every scenario."""
        count, symbols, users = seen.symbols.shape
        y = seen.y.reshape(count * symbols, *seen.y.shape[2:])
        estimate = np.empty((len(y), users), complex)
        variance = np.empty((len(y), users))
        entries_in_memory = count if symbols == 1 else max(16, _CALL_BYTES // seen.h[0, 0].nbytes)
        first = 0
        while first < len(y) and not self._is_cancelled():
            end = first + int(min(len(y) - first, entries_in_memory, self._entries_in_time))
            rows = slice(first, end) if symbols == 1 else np.arange(first, end) // symbols
            fades = 0 if symbols == 1 else np.arange(first, end) % symbols % seen.h.shape[1]
            started = time.perf_counter()
            call = functools.partial(self._call, y[first:end], seen, rows, fades)
            estimate[first:end], variance[first:end] = self._dispatch(call)
            speed = (end - first) / max(time.perf_counter() - started, 1e-9)
            self._entries_in_time = max(SMALLEST_BATCH, speed * self._call_seconds)
            first = end
        return estimate.reshape(seen.symbols.shape), variance.reshape(seen.symbols.shape)
