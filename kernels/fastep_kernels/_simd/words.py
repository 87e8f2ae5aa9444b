"""Unsigned 64-bit integers in lanes, for the random generator and for counting bit errors."""

from __future__ import annotations

import operator
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.extending import models, register_model

from .functions import primitive
from .lanes import LanesType, SimdType, Typed, broadcast, call_llvm, operation, pack, unpack

Words: TypeAlias = Any


class WordsType(SimdType):
    """As many words as a real value of that precision has lanes."""

    def __init__(self, precision: Any) -> None:
        super().__init__(f"words_{precision}", precision)

    def integers(self, bits: int) -> Any:
        return ir.VectorType(ir.IntType(bits), self.width)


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
    return kind, lambda *_: kind.integers(64)(list(range(kind.width)))


@primitive
def popcount(words: Any) -> Typed:
    """The number of set bits."""
    return words, lambda context, builder, values: call_llvm(builder, "ctpop", values[0])


@primitive
def to_real(words: Any) -> Typed:
    """The low 32 bits, unsigned, as a real value."""
    kind = LanesType(words.precision, False)

    def emit(context: Any, builder: Any, values: Any) -> Any:
        low = builder.trunc(values[0], words.integers(32))
        return pack(builder, [(builder.uitofp(low, kind.vector),)])

    return kind, emit


@primitive
def to_words(x: Any) -> Typed:
    """Whole numbers from 0 to 2³¹ − 1 as words."""
    kind = WordsType(x.precision)

    def emit(context: Any, builder: Any, values: Any) -> Any:
        ((vector,),) = unpack(context, builder, x, values[0], x)
        small = builder.fptosi(vector, kind.integers(32))
        return builder.zext(small, kind.integers(64))

    return kind, emit
