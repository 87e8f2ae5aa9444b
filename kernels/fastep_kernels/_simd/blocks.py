"""Blocks made from values, and sums across their rows or lanes."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types

from .functions import primitive
from .lanes import LanesType, Typed, pack, unpack
from .tiles import INT64, require_inside


@primitive
def block_sum(x: Any) -> Typed:
    """The sum of the rows of a real block."""

    def emit(context: Any, builder: Any, values: Any) -> Any:
        rows = [vector for (vector,) in unpack(context, builder, x, values[0], x)]
        return pack(builder, [(functools.reduce(builder.fadd, rows),)])

    return LanesType(x.precision, False), emit


@primitive
def both_axes(z: Any) -> Typed:
    """A complex block as a real one of twice the rows: its real parts, then its imaginary parts."""

    def emit(context: Any, builder: Any, values: Any) -> Any:
        parts = unpack(context, builder, z, values[0], z)
        return pack(builder, list(zip(*parts, strict=True)))

    return LanesType(z.precision, False, 2 * z.block), emit


@primitive
def from_axes(x: Any) -> Typed:
    """The inverse of `both_axes`."""
    half = x.block // 2

    def emit(context: Any, builder: Any, values: Any) -> Any:
        rows = [vector for (vector,) in unpack(context, builder, x, values[0], x)]
        return pack(builder, list(zip(rows[:half], rows[half:], strict=True)))

    return LanesType(x.precision, True, half), emit


@primitive
def pair_of(a: Any, b: Any) -> Typed:
    """Two values of one type as the rows of a block."""

    def emit(context: Any, builder: Any, values: Any) -> Any:
        return pack(builder, [unpack(context, builder, a, each, a)[0] for each in values])

    return (LanesType(a.precision, a.is_complex, 2), emit) if a == b else None


@primitive
def rows_of(pair: Any) -> Typed:
    """The inverse of `pair_of`."""
    result = types.UniTuple(LanesType(pair.precision, pair.is_complex), 2)

    def emit(context: Any, builder: Any, values: Any) -> Any:
        rows = unpack(context, builder, pair, values[0], pair)
        return context.make_tuple(builder, result, [pack(builder, [each]) for each in rows])

    return result, emit


@primitive
def block_of(a: Any, b: Any, c: Any, d: Any) -> Typed:
    """Four values of one type as the rows of a block."""

    def emit(context: Any, builder: Any, values: Any) -> Any:
        return pack(builder, [unpack(context, builder, a, each, a)[0] for each in values])

    return (LanesType(a.precision, a.is_complex, 4), emit) if a == b == c == d else None


def shuffle(builder: Any, a: Any, b: Any, order: Iterable[int]) -> Any:
    """The LLVM vector of those elements of a followed by b."""
    places = list(order)
    return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(places))(places))


def _fold(builder: Any, a: Any, b: Any, unit: int) -> Any:
    """In each 16 bytes, add the upper half to the lower; a and b take turns, `unit` lanes each."""
    count = a.type.count
    lower = [
        side + start + i + j
        for start in (0, count // 2)
        for i in range(0, count // 4, unit)
        for side in (0, count)
        for j in range(unit)
    ]
    upper = [i + count // 4 for i in lower]
    return builder.fadd(shuffle(builder, a, b, lower), shuffle(builder, a, b, upper))


def _widened(builder: Any, lanes: Any) -> Any:
    """Four float64, each the sum of two of eight float32."""
    wide = ir.VectorType(ir.DoubleType(), 4)
    halves = [shuffle(builder, lanes, lanes, range(i, i + 4)) for i in (0, 4)]
    return builder.fadd(*(builder.fpext(each, wide) for each in halves))


def _add_lanes(x: Any, widen_first: bool) -> Typed:
    step = 256 // x.precision.bitwidth
    wide = ir.VectorType(ir.DoubleType(), x.block)

    def emit(context: Any, builder: Any, values: Any) -> Any:
        require_inside(context, builder, values[0], [INT64(0)], x.block)
        rows = [vector for (vector,) in unpack(context, builder, x, values[1], x)] * (4 // x.block)
        where = builder.bitcast(builder.extract_value(values[0], 0), wide.as_pointer())
        total = builder.load(where, align=8)
        for first in range(0, x.width, step):
            parts = [shuffle(builder, row, row, range(first, first + step)) for row in rows]
            if widen_first and step == 8:
                parts = [_widened(builder, each) for each in parts]
            count = parts[0].type.count
            half = count // 2
            left = _fold(builder, parts[0], parts[1], 1)
            right = _fold(builder, parts[2], parts[3], 1)
            if count == 8:
                left = right = _fold(builder, left, right, 2)
            lower = [i // half * count + i % half for i in range(x.block)]
            ends = [shuffle(builder, left, right, (i + at for i in lower)) for at in (0, half)]
            part = builder.fadd(*ends)
            total = builder.fadd(total, builder.fpext(part, wide) if count == 8 else part)
        builder.store(total, where, align=8)
        return context.get_dummy_value()

    return None if x.is_complex else (types.none, emit)


@primitive
def add_lanes(sums: Any, x: Any) -> Typed:
    """Add the lanes of a real value to a float64 sum, or those of four rows to consecutive sums.

    They go in 32 bytes at a time and in a fixed order, so the vector width changes no bit. It is
    not the order of the horizontal add instruction, which is slow on AMD.
    """
    return _add_lanes(x, widen_first=False)


@primitive
def add_wide_lanes(sums: Any, x: Any) -> Typed:
    """As `add_lanes`, but slower, since every addition is in float64."""
    return _add_lanes(x, widen_first=True)
