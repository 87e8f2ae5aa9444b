"""What the formulas for spectral efficiency share."""

from __future__ import annotations

import math

from .._runtime.jit import inline
from .._simd import Complexes, Real, maximum, minimum, zero
from .elementary import log
from .linalg import add_abs2, loading


@inline
def capacity(signal: Real, rest: Real) -> Real:
    """log₂(1 + signal/rest), and 0 for a combiner that is zero."""
    return log(1.0 + minimum(signal / maximum(rest, 1e-37), 1e18)) * (1 / math.log(2))


@inline
def rounding_share(like: Complexes) -> float:
    """The least share of a power that is left after a squared mean is taken from it.

    A smaller difference is rounding error.
    """
    return loading(like) / 20


@inline
def energy(v: Complexes, n: int) -> Real:
    """‖v‖² for the first row of v."""
    total = zero(v).real
    for i in range(n):
        total = add_abs2(total, v[0, i])
    return total
