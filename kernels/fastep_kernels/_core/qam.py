"""Square QAM as two Gray-coded PAM axes, labelled as in 3GPP TS 38.211.

`axis_bits` is 1 to 4. A level's *index* counts from the most negative
level. Bit b of the real axis is bit 2b of the symbol, and that of the imaginary axis is 2b + 1.
Priors and LLRs are ln P(1)/P(0), in a row of a tile.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from .._runtime.jit import inline, kernel
from .._simd import (
    Real,
    Reals,
    Words,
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
from ..catalog import UNKNOWN
from .elementary import exp, log

_CERTAIN = 1e30  # prior LLRs are clipped here, so that an infinite one is allowed
_IMPOSSIBLE = -1e37


@inline
def half_spacing(axis_bits: int) -> float:
    """Half the distance between levels, for unit symbol energy."""
    return math.sqrt(1.5 / ((1 << 2 * axis_bits) - 1))


@inline
def level(index: int | Real, axis_bits: int) -> Real:
    """The amplitude of a level."""
    return (2 * index - ((1 << axis_bits) - 1)) * half_spacing(axis_bits)


@inline
def label_bit(index: int, bit: int, axis_bits: int) -> int:
    """One bit of a level's label, which is the complement of its index's Gray code."""
    return 1 - (((index ^ (index >> 1)) >> (axis_bits - 1 - bit)) & 1)


@inline
def label_bits(index: Real, bit: int, axis_bits: int) -> Real:
    """`label_bit` in each lane."""
    word = to_words(index)
    return 1.0 - to_real(((word ^ (word >> 1)) >> (axis_bits - 1 - bit)) & 1)


@inline
def index_of(signs: Reals, axis_bits: int) -> Real:
    """The index of the level whose label is signs[0], signs[2], ..., with −1 for a 1."""
    value = zero(signs)
    for bit in range(axis_bits - 1, -1, -1):
        value = signs[2 * bit] * ((1 << axis_bits - 1 - bit) - value) + 0.0
    return 0.5 * value + 0.5 * ((1 << axis_bits) - 1)


@inline
def nearest(r: Real, axis_bits: int) -> Real:
    """The index of the level nearest to r."""
    index = floor(r * (0.5 / half_spacing(axis_bits))) + (1 << axis_bits - 1)
    return minimum(maximum(index, 0.0), (1 << axis_bits) - 1)


@inline
def bit_errors(sent: Real, decided: Real) -> Real:
    """The Hamming distance between the labels of two indices."""
    difference: Words = to_words(sent) ^ to_words(decided)
    return to_real(popcount(difference ^ (difference >> 1)))


@inline
def _log_prior(prior: Reals, index: int, axis_bits: int, without: int) -> Real:
    """ln p(level) up to a constant, from all bits but `without`.

    Only bits that go against their prior add a term, so a large prior costs no precision.
    """
    total = zero(prior)
    for bit in range(axis_bits):
        if bit != without:
            towards = prior[0, 2 * bit] * (2 * label_bit(index, bit, axis_bits) - 1)
            total += maximum(minimum(towards, 0.0), -_CERTAIN)
    return total


class Axis(NamedTuple):
    """One axis of an observation, measured from its nearest level."""

    centre: Real  # that level's index
    offset: Real
    precision: Real
    axis_bits: int


@inline
def observe_axis(r: Real, variance: Real, axis_bits: int) -> Axis:
    """The axis with the value r, of a symbol in complex noise of that variance."""
    centre = nearest(r, axis_bits)
    return Axis(centre, r - level(centre, axis_bits), 1.0 / variance, axis_bits)


@inline
def _log_likelihood(axis: Axis, index: int | Real) -> Real:
    """ln p(r | level), less that of the nearest level.

    It comes from the difference of their indices: it is then exactly 0 at the nearest level and
    never positive, however large the precision.
    """
    step = (index - axis.centre) * (2 * half_spacing(axis.axis_bits))
    return minimum((axis.precision * step) * (2.0 * axis.offset - step), 0.0)


@inline
def log_posterior(axis: Axis, index: int, prior: Reals, informed: bool, without: int) -> Real:
    """ln p(level | r) up to a constant."""
    metric = _log_likelihood(axis, index)
    return metric + _log_prior(prior, index, axis.axis_bits, without) if informed else metric


@inline
def likeliest(axis: Axis, prior: Reals, informed: bool) -> tuple[Real, Real]:
    """The index of the likeliest level, and its metric."""
    best = axis.centre
    top = splat(prior, _IMPOSSIBLE if informed else 0.0)
    if informed:
        for index in range(1 << axis.axis_bits):
            metric = log_posterior(axis, index, prior, True, -1)
            best = select(metric > top, index, best)
            top = maximum(top, metric)
    return best, top


@kernel
def axis_llr(axis: Axis, bit: int, prior: Reals, informed: bool, exact: bool) -> Real:
    """The extrinsic LLR of one bit of an axis: it uses the priors of the other bits only."""
    top_0 = splat(prior, _IMPOSSIBLE)
    top_1 = splat(prior, _IMPOSSIBLE)
    sum_0 = zero(prior)
    sum_1 = zero(prior)
    exact = exact and axis.axis_bits > 1  # with one level on each side, max-log is exact
    for sweep in range(2 if exact else 1):
        for index in range(1 << axis.axis_bits):
            metric = maximum(log_posterior(axis, index, prior, informed, bit), _IMPOSSIBLE)
            is_one = label_bit(index, bit, axis.axis_bits)
            if sweep == 0 and is_one:
                top_1 = maximum(metric, top_1)
            elif sweep == 0:
                top_0 = maximum(metric, top_0)
            elif is_one:
                sum_1 += exp(metric - top_1)
            else:
                sum_0 += exp(metric - top_0)
    llr = top_1 - top_0 + log(sum_1 / sum_0) if exact else top_1 - top_0
    return select(axis.precision <= 2 / UNKNOWN, 0.0, llr)
