"""Unsigned 64-bit integers in lanes, for the random generator and for counting bit errors."""

from __future__ import annotations

import operator
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from .blocks import shuffle
from .functions import primitive
from .lanes import LanesType, SimdType, Typed, broadcast, call_llvm, operation, pack, unpack

Words: TypeAlias = Any


class WordsType(SimdType):
    """As many words as a real value of that precision has lanes."""

    def __init__(self, precision: Any) -> None:
        super().__init__(f"words_{precision}", precision)

    def integers(self, bits: int) -> Any:
        return ir.VectorType(ir.IntType(bits), self.width)

    @property
    def lanes(self) -> list[int]:
        """The lane of each word. In this order one instruction packs two registers into one."""
        in_order = range(self.width)
        if self.precision.bitwidth == 64:
            return list(in_order)
        return sorted(in_order, key=lambda lane: lane % 4 >= 2)


def _low_bits(builder: Any, kind: WordsType, words: Any) -> Any:
    """The words' low halves, in the order of the lanes."""
    halves = builder.bitcast(words, ir.VectorType(ir.IntType(32), 2 * kind.width))
    places = [2 * kind.lanes.index(lane) for lane in range(kind.width)]
    return shuffle(builder, halves, halves, places)


@register_model(WordsType)
class _WordsModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: WordsType) -> None:
        super().__init__(manager, kind, kind.integers(64))


def _operator(function: Any, instruction: str) -> None:
    @operation(function, patterns=[(WordsType, WordsType), (WordsType, types.Integer)])
    def apply(left: Any, right: Any) -> Typed:
        def emit(context: Any, builder: Any, values: Any) -> Any:
            a, b = values
            if right != left:
                b = broadcast(builder, context.cast(builder, b, right, types.int64), left.width)
            return getattr(builder, instruction)(a, b)

        return left, emit


_operator(operator.add, "add")
_operator(operator.mul, "mul")
_operator(operator.and_, "and_")
_operator(operator.xor, "xor")
_operator(operator.rshift, "lshr")


@primitive
def lane_numbers(like: Any) -> Typed:
    """0, 1, 2, ... across the lanes."""
    kind = WordsType(like.precision)
    return kind, lambda *_: kind.integers(64)(kind.lanes)


@primitive
def popcount(words: Any) -> Typed:
    """The number of set bits."""
    return words, lambda context, builder, values: call_llvm(builder, "ctpop", values[0])


@primitive
def packed(words: Any) -> Typed:
    """The low 32 bits in the form of a real value, to be kept in a tile. `unpacked` reads them."""
    kind = LanesType(words.precision, False)

    def emit(context: Any, builder: Any, values: Any) -> Any:
        bits = values[0]
        if words.precision.bitwidth == 32:
            bits = _low_bits(builder, words, bits)
        return pack(builder, [(builder.bitcast(bits, kind.vector),)])

    return kind, emit


@primitive
def unpacked(x: Any, toggled: Any) -> Typed:
    """The unsigned number that `packed` has made, after an exclusive or with `toggled`."""
    words = WordsType(x.precision)

    def emit(context: Any, builder: Any, values: Any) -> Any:
        mask = broadcast(builder, builder.trunc(values[1], ir.IntType(32)), x.width)
        parts = []
        for (vector,) in unpack(context, builder, x, values[0], x):
            bits = builder.bitcast(vector, words.integers(x.precision.bitwidth))
            low = builder.trunc(bits, words.integers(32))
            parts.append((builder.uitofp(builder.xor(low, mask), x.vector),))
        return pack(builder, parts)

    return x, emit


@primitive
def to_real(words: Any) -> Typed:
    """The low 32 bits, unsigned, as a real value."""
    kind = LanesType(words.precision, False)

    def emit(context: Any, builder: Any, values: Any) -> Any:
        low = _low_bits(builder, words, values[0])
        return pack(builder, [(builder.uitofp(low, kind.vector),)])

    return kind, emit


@primitive
def to_words(x: Any) -> Typed:
    """Whole numbers from 0 to 2³¹ − 1 as words."""
    kind = WordsType(x.precision)

    def emit(context: Any, builder: Any, values: Any) -> Any:
        ((vector,),) = unpack(context, builder, x, values[0], x)
        small = builder.fptosi(vector, kind.integers(32))
        # Each is paired with a zero, since that is one instruction where a widening is two.
        places = [place for lane in kind.lanes for place in (lane, kind.width + lane)]
        halves = shuffle(builder, small, small.type(None), places)
        return builder.bitcast(halves, kind.integers(64))

    return kind, emit
