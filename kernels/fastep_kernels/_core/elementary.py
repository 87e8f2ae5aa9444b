"""exp, log and the unit circle as polynomials, because Numba has no vector forms of them.

The series are Taylor's, cut where the remainder falls below the rounding error. Each function is
within four machine epsilons: relative for `exp`, `exp2` and `log`, absolute for `unit_circle`.
"""

from __future__ import annotations

from math import factorial, pi

from .._runtime.jit import inline
from .._simd import (
    Complex,
    Real,
    by_precision,
    complex_of,
    floor,
    frexp,
    maximum,
    polynomial,
    power_of_two,
    select,
)

_LN2 = 0.6931471805599453
_LN2_HIGH = 0.693359375  # short enough that n times it is exact
_LN2_LOW = -2.1219444005469058e-4
_EXP_32, _EXP_64 = (tuple(1 / factorial(i) for i in range(terms)) for terms in (8, 14))
_EXP2_32, _EXP2_64 = (tuple(_LN2**i / factorial(i) for i in range(terms)) for terms in (7, 13))
_LOG_32, _LOG_64 = (tuple(2 / (2 * i + 1) for i in range(terms)) for terms in (5, 11))
_SIN_32, _SIN_64 = (
    tuple((-1) ** i * pi ** (2 * i + 1) / factorial(2 * i + 1) for i in range(terms))
    for terms in (6, 11)
)
_COS_32, _COS_64 = (
    tuple((-1) ** i * pi ** (2 * i) / factorial(2 * i) for i in range(terms)) for terms in (7, 11)
)


@inline
def exp(x: Real) -> Real:
    """eˣ for x up to 88 (709 in double). It is 0 below −40 (−340), so its square stays normal."""
    least = by_precision(x, -40.0, -340.0)
    clamped = maximum(x, least)
    n = floor(clamped * (1 / _LN2) + 0.5)
    r = clamped - n * _LN2_HIGH - n * _LN2_LOW
    return select(
        x < least, 0.0, polynomial(r, by_precision(x, _EXP_32, _EXP_64)) * power_of_two(n)
    )


@inline
def exp2(x: Real) -> Real:
    """2ˣ, which takes fewer steps than `exp`. It is 0 where `exp` would be."""
    least = by_precision(x, -40.0 / _LN2, -340.0 / _LN2)
    clamped = maximum(x, least)
    n = floor(clamped + 0.5)
    fraction = polynomial(clamped - n, by_precision(x, _EXP2_32, _EXP2_64))
    return select(x < least, 0.0, fraction * power_of_two(n))


@inline
def log(x: Real) -> Real:
    """ln x for positive normal x, from ln m = 2 artanh((m − 1)/(m + 1))."""
    split = frexp(x)
    s = (split.real - 1.0) / (split.real + 1.0)
    return split.imag * _LN2 + s * polynomial(s * s, by_precision(x, _LOG_32, _LOG_64))


@inline
def unit_circle(turns: Real) -> Complex:
    """exp(2πj·turns) for |turns| ≤ ½, by doubling the half angle, which needs no branches."""
    square = turns * turns
    sin = turns * polynomial(square, by_precision(turns, _SIN_32, _SIN_64))
    cos = polynomial(square, by_precision(turns, _COS_32, _COS_64))
    return complex_of(cos * cos - sin * sin, (sin + sin) * cos)
