"""Calling an `_into` function from Python: broadcast, flatten, allocate, and raise on a status."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import status
from .call import workspace_size

Array = NDArray[Any]

_PROBLEMS = {
    status.NOT_POSITIVE_DEFINITE: "{} must be Hermitian and positive definite",
    status.NOT_FINITE: "{} is too large for this precision",
}


def flat(array: Array, shape: tuple[int, ...], core: tuple[int, ...], dtype: Any) -> Array:
    """The array as (batch, *core), contiguous and read-only, so that one compilation serves all."""
    whole = np.ascontiguousarray(np.broadcast_to(array, shape + core), dtype)
    view = whole.reshape(math.prod(shape), *core)
    view.flags.writeable = False
    return view


def new_workspace(sizes: tuple[int, int, int]) -> Array:
    """A workspace for (L, N, K)."""
    return np.empty(workspace_size.py_func(*sizes), np.uint8)  # type: ignore[attr-defined]


def run(
    function: Callable[..., int],
    inputs: tuple[Any, ...],
    shape: tuple[int, ...],
    outputs: list[tuple[tuple[int, ...], Any]],
    sizes: tuple[int, int, int],
    subject: str,
) -> list[Array]:
    """Call `function(*inputs, *outputs, work)` with outputs of the given core shapes and dtypes."""
    results = [np.empty((math.prod(shape), *core), dtype) for core, dtype in outputs]

    if code := function(*inputs, *results, new_workspace(sizes)):
        raise ValueError(
            _PROBLEMS.get(code, "{} is out of range for this precision").format(subject)
        )
    return [each.reshape(shape + each.shape[1:]) for each in results]
