"""Blocks made from values, and sums across their rows or lanes."""

from __future__ import annotations

import functools
from collections.abc import Iterable
from typing import Any

from llvmlite import ir
from numba import types

from .functions import primitive
from .lanes import LanesType, Typed, pack, unpack


@primitive
def block_sum(x: Any) -> Typed:
    """The sum of the rows of a real block."""

    def emit(context: Any, builder: Any, values: Any) -> Any:
        rows = [vector for (vector,) in unpack(context, builder, x, values[0], x)]
        return pack(builder, [(functools.reduce(builder.fadd, rows),)])

    return LanesType(x.precision, False), emit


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


@primitive
def add_lanes(sums: Any, x: Any) -> Typed:
    """Add the lanes of a real value to a float64 sum, or those of four rows to consecutive sums.

    They go in 32 bytes at a time and in a fixed order, so the vector width changes no bit. It is
    not the order of the horizontal add instruction, which is slow on AMD.
    """
    group = 256 // x.precision.bitwidth
    wide = ir.VectorType(ir.DoubleType(), x.block)

    def emit(context: Any, builder: Any, values: Any) -> Any:
        rows = [vector for (vector,) in unpack(context, builder, x, values[1], x)] * (4 // x.block)
        where = builder.bitcast(builder.extract_value(values[0], 0), wide.as_pointer())
        total = builder.load(where, align=8)
        half = group // 2
        for first in range(0, x.width, group):
            a, b, c, d = (shuffle(builder, row, row, range(first, first + group)) for row in rows)
            left = _fold(builder, a, b, 1)
            right = _fold(builder, c, d, 1)
            if group == 8:
                left = right = _fold(builder, left, right, 2)
            lower = [i // half * group + i % half for i in range(x.block)]
            ends = [shuffle(builder, left, right, (i + at for i in lower)) for at in (0, half)]
            part = builder.fadd(*ends)
            total = builder.fadd(total, builder.fpext(part, wide) if group == 8 else part)
        builder.store(total, where, align=8)
        return context.get_dummy_value()

    return None if x.is_complex else (types.none, emit)


@primitive
def wide_sum(start: Any, x: Any) -> Typed:
    """A float64 plus a real value's lanes. It is as `add_lanes`, but widens them first."""
    group = 256 // x.precision.bitwidth
    wide = ir.VectorType(ir.DoubleType(), 4)

    def emit(context: Any, builder: Any, values: Any) -> Any:
        total = values[0]
        ((lanes,),) = unpack(context, builder, x, values[1], x)
        for first in range(0, x.width, group):
            starts = range(first, first + group, 4)
            parts = [
                builder.fpext(shuffle(builder, lanes, lanes, range(i, i + 4)), wide) for i in starts
            ]
            four = functools.reduce(builder.fadd, parts)
            two = builder.fadd(*(shuffle(builder, four, four, (i, i + 1)) for i in (0, 2)))
            ends = [builder.extract_element(two, ir.IntType(32)(i)) for i in (0, 1)]
            total = builder.fadd(total, builder.fadd(*ends))
        return total

    return (start, emit) if start == types.float64 else None
