"""Philox4x32-10 (Salmon et al., 2011) and Gaussian draws from it.

Every number is a pure function of (seed, stream, realization, index), so no split of the work
over lanes, threads or machines can change it. Both precisions use the same words.
"""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

from .._runtime.jit import inline, kernel
from .._simd import (
    Complex,
    Complexes,
    Real,
    Words,
    any_lane,
    complex_of,
    four,
    packed,
    select,
    sqrt,
    unpacked,
)
from .elementary import log, unit_circle

_LOW = 0xFFFFFFFF


class Source(NamedTuple):
    """One stream of random numbers in each lane."""

    seed: int
    stream: int
    realization: Words


Counter: TypeAlias = tuple[Words, Words, Words, Words]


@inline
def _round(c: Counter, key: int, number: int) -> Counter:
    k0 = key + number * 0x9E3779B9
    k1 = (key >> 32) + number * 0xBB67AE85
    p0 = (c[0] & _LOW) * 0xD2511F53
    p1 = (c[2] & _LOW) * 0xCD9E8D57
    return (p1 >> 32) ^ c[1] ^ k0, p1, (p0 >> 32) ^ c[3] ^ k1, p0


@inline
def philox(c0: Words, c1: Words, c2: Words, c3: Words, key: int) -> Counter:
    """Ten rounds on a 128-bit counter. Only the low 32 bits of each word count, in and out."""
    # Written out, so that the round keys leave the caller's loop: 3% of a whole run.
    c = _round(_round((c0, c1, c2, c3), key, 0), key, 1)
    c = _round(_round(c, key, 2), key, 3)
    c = _round(_round(c, key, 4), key, 5)
    c = _round(_round(c, key, 6), key, 7)
    return _round(_round(c, key, 8), key, 9)


@inline
def random_words(source: Source, index: int | Words) -> Counter:
    """The four words with the counter (index, stream, realization)."""
    nothing = source.realization & 0
    high = source.realization >> 32
    return philox(nothing + index, nothing + source.stream, source.realization, high, source.seed)


@inline
def _uniform(bits: Real, toggled: int) -> Real:
    return unpacked(bits, toggled) * 2.0**-32 + 2.0**-33


@inline
def uniform(word: Words) -> Real:
    """A uniform number in (0, 1]."""
    return _uniform(packed(word), 0)


@inline
def _box_muller(bits: Complex) -> Complex:
    """A CN(0, 1) draw from two packed words: one for its power, and one for its angle."""
    u = _uniform(bits.real, 0)
    power = -log(u)
    if any_lane(u > 1 - 2.0**-16):  # float32 is coarse there, so take the series in 1 − u
        rest = _uniform(bits.real, _LOW)
        power = select(rest < 2.0**-17, 0.5 * rest * rest + rest, power)
    return sqrt(power) * unit_circle(_uniform(bits.imag, 0) - 0.5)


@inline
def normal(source: Source, index: int | Words) -> Complex:
    """One CN(0, 1) draw. Each real part reaches 6.7 standard deviations."""
    a, b, _, _ = random_words(source, index)
    return _box_muller(complex_of(packed(a), packed(b)))


@kernel
def fill_normal(source: Source, first: int, vectors: int, length: int, out: Complexes) -> None:
    """Write the stream's CN(0, I) vectors from number `first` on to the rows of `out`."""
    pairs = (length + 1) // 2
    row = column = 0
    for index in range(first * pairs, (first + vectors) * pairs):
        a, b, c, d = random_words(source, index)
        out[row, column] = complex_of(packed(a), packed(b))
        if column + 1 < length:
            out[row, column + 1] = complex_of(packed(c), packed(d))
        row, column = (row, column + 2) if column + 2 < length else (row + 1, 0)
    # A second loop, four at a time, overlaps better in the CPU than one long chain of steps.
    rows, columns, tile = (vectors, length, out) if vectors > length else (length, vectors, out.T)
    for j in range(columns):
        for i in range(0, rows - 3, 4):
            four(tile)[i, j] = _box_muller(four(tile)[i, j])
        for i in range(rows & -4, rows):
            tile[i, j] = _box_muller(tile[i, j])
