"""Square QAM as two Gray-coded PAM axes, labelled as in 3GPP TS 38.211.

`bits` is the number of bits per axis, 1 to 4. A level's *index* counts from the most negative
level. Bit b of the real axis is bit 2b of the symbol, and that of the imaginary axis is 2b + 1.
Priors and LLRs are ln P(1)/P(0), in a row of a tile.
"""

from __future__ import annotations

import math

from .._runtime.jit import inline, kernel
from .._simd import (
    Real,
    Reals,
    Words,
    complex_of,
    floor,
    maximum,
    minimum,
    popcount,
    select,
    splat,
    to_real,
    to_words,
    zero,
)
from .elementary import exp, log
from .lmmse import Gaussian
from .messages import UNKNOWN

_CERTAIN = 1e30  # prior LLRs are clipped here, so that an infinite one is allowed
_IMPOSSIBLE = -1e37


@inline
def half_spacing(bits: int) -> float:
    """Half the distance between levels, for unit symbol energy."""
    return math.sqrt(1.5 / ((1 << 2 * bits) - 1))


@inline
def level(index: int | Real, bits: int) -> Real:
    """The amplitude of a level."""
    return (2 * index - ((1 << bits) - 1)) * half_spacing(bits)


@inline
def label_bit(index: int, bit: int, bits: int) -> int:
    """One bit of a level's label, which is the complement of its index's Gray code."""
    return 1 - (((index ^ (index >> 1)) >> (bits - 1 - bit)) & 1)


@inline
def nearest(r: Real, bits: int) -> Real:
    """The index of the level nearest to r."""
    index = floor(r * (0.5 / half_spacing(bits))) + (1 << bits - 1)
    return minimum(maximum(index, 0.0), (1 << bits) - 1)


@inline
def bit_errors(sent: Real, decided: Real) -> Real:
    """The Hamming distance between the labels of two indices."""
    difference: Words = to_words(sent) ^ to_words(decided)
    return to_real(popcount(difference ^ (difference >> 1)))


@inline
def _log_prior(prior: Reals, index: int, bits: int, without: int) -> Real:
    """ln p(level) up to a constant, from all bits but `without`.

    Only bits that go against their prior add a term, so a large prior costs no precision.
    """
    total = zero(prior)
    for bit in range(bits):
        if bit != without:
            towards = prior[0, 2 * bit] * (2 * label_bit(index, bit, bits) - 1)
            total += maximum(minimum(towards, 0.0), -_CERTAIN)
    return total


@inline
def _log_likelihood(r: Real, precision: Real, s: float, centre: Real) -> Real:
    """−P(r − s)² + P(r − centre)², factored so that it does not cancel."""
    return (precision * (s - centre)) * ((r - s) + (r - centre))


@kernel
def _axis_moments(r: Real, precision: Real, bits: int, prior: Reals, informed: bool) -> Real:
    """The posterior mean + j·variance of one axis. O(√M)."""
    centre = level(nearest(r, bits), bits) + zero(r)
    mode, top = centre, zero(r)
    if informed:
        top = splat(r, _IMPOSSIBLE)
        for index in range(1 << bits):
            s = level(index, bits)
            metric = _log_prior(prior, index, bits, -1) + _log_likelihood(r, precision, s, centre)
            mode, top = select(metric > top, s, mode), maximum(top, metric)
    # Moments about the likeliest level: E[s²] − E[s]² would lose a small variance.
    total, first, second = zero(r), zero(r), zero(r)
    for index in range(1 << bits):
        s = level(index, bits)
        metric = _log_prior(prior, index, bits, -1) if informed else zero(r)
        metric += _log_likelihood(r, precision, s, centre)
        weight, distance = exp(minimum(metric - top, 1.0)), s - mode
        total += weight
        first += weight * distance
        second += weight * distance * distance
    offset = first / total
    return complex_of(mode + offset, maximum(second / total - offset * offset, 0.0))


@kernel
def qam_moments(
    observed: Gaussian, users: int, bits: int, prior: Reals, informed: bool, out: Gaussian
) -> None:
    """Step 4 of EP: the posterior mean and variance of symbols seen in complex Gaussian noise.

    `prior[k, bit]` is read only if `informed`. O(K√M).
    """
    for k in range(users):
        r, precision = observed.mean[k], 1.0 / observed.variance[k]
        real = _axis_moments(r.real, precision, bits, prior[k:], informed)
        imag = _axis_moments(r.imag, precision, bits, prior[k:, 1:], informed)
        out.mean[k], out.variance[k] = complex_of(real.real, imag.real), real.imag + imag.imag


@kernel
def axis_decision(r: Real, variance: Real, bits: int, prior: Reals, informed: bool) -> Real:
    """The index of the likeliest level of one axis."""
    best = nearest(r, bits)
    if informed:
        centre, top = level(best, bits), splat(r, _IMPOSSIBLE)
        for index in range(1 << bits):
            metric = _log_prior(prior, index, bits, -1)
            metric += _log_likelihood(r, 1.0 / variance, level(index, bits), centre)
            best, top = select(metric > top, index, best), maximum(top, metric)
    return best


@kernel
def axis_llr(
    r: Real, variance: Real, bit: int, bits: int, prior: Reals, informed: bool, exact: bool
) -> Real:
    """The extrinsic LLR of one bit of an axis: it uses the priors of the other bits only."""
    precision, centre = 1.0 / variance, level(nearest(r, bits), bits)
    top_0, top_1 = splat(r, _IMPOSSIBLE), splat(r, _IMPOSSIBLE)
    sum_0, sum_1 = zero(r), zero(r)
    for sweep in range(2 if exact else 1):
        for index in range(1 << bits):
            metric = _log_prior(prior, index, bits, bit) if informed else zero(r)
            metric += _log_likelihood(r, precision, level(index, bits), centre)
            is_one = label_bit(index, bit, bits)
            if sweep == 0 and is_one:
                top_1 = maximum(metric, top_1)
            elif sweep == 0:
                top_0 = maximum(metric, top_0)
            elif is_one:
                sum_1 += exp(metric - top_1)
            else:
                sum_0 += exp(metric - top_0)
    llr = top_1 - top_0 + log(sum_1 / sum_0) if exact else top_1 - top_0
    return select(variance >= 0.5 * UNKNOWN, 0.0, llr)
