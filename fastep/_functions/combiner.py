"""Calling a user's combiner on the fades of one drop, and checking what it returns."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import RunError
from .._scenario.detector import Detector
from .._scenario.function import COMBINER_ARGUMENTS
from .call import Dispatch, as_array, bound_detector, directly
from .program import Program

Array = NDArray[Any]


def _checked(result: Any, h_hat: Array) -> Array:
    """The combiners in the layout and type of `h_hat`, or a `ValueError` that says why not."""
    combiners = as_array(None if isinstance(result, tuple) else result)
    if combiners.shape != h_hat.shape or combiners.dtype.kind not in "fciub":
        found = f"{combiners.dtype} of shape {combiners.shape}"
        found = found if combiners.ndim else f"a {type(result).__name__}"
        raise ValueError(f"{found}; expected combiners of shape (F, L, N, K) = {h_hat.shape}")
    if combiners is h_hat:
        return h_hat
    # It is copied, since the function may fill the same array again while this one is being read.
    with np.errstate(over="ignore"):
        return np.array(combiners, h_hat.dtype, order="C")


class CombinerCaller:
    """The function that the kernels call with each tile's estimates.

    `statistics` has each of the other arguments as an attribute.
    """

    def __init__(self, detector: Detector, program: Program, dispatch: Dispatch = directly) -> None:
        self.function = bound_detector(detector, program)
        self._dispatch = dispatch

    @property
    def kernel_options(self) -> dict[str, Any]:
        """What the kernels are to be told of it."""
        return {"function": self, "with_errors": "error_cov" in self.function.named}

    def _call(self, h_hat: Array, statistics: Any) -> Array:
        def copy_of(name: str) -> Array:  # a function may change its arrays
            return np.array(getattr(statistics, name), order="C")

        arguments = {name: functools.partial(copy_of, name) for name in COMBINER_ARGUMENTS}
        result = self.function({**arguments, "h_hat": lambda: h_hat})
        try:
            return _checked(result, h_hat)
        except (TypeError, ValueError) as error:
            raise RunError(f"{self.function.title} returned {error}") from None

    def require_finite(self, combiners: Array, served: Array) -> None:
        """Raise `RunError` if a served link has NaN or infinity."""
        for _, l, _, k in np.argwhere(~np.isfinite(combiners) & served[:, None])[:1]:
            found = f"a combiner that is NaN or infinite, for user {k} at AP {l}"
            raise RunError(f"{self.function.title} returned {found}")

    def __call__(self, h_hat: Array, statistics: Any) -> Array:
        return np.asarray(self._dispatch(functools.partial(self._call, h_hat, statistics)))
