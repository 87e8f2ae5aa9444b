"""Real and complex values with one number per lane, and their arithmetic operators.

A product is not computed where it is written: it keeps its factors, so that `c + a * b` becomes
a chain of fused multiply-adds without any fastmath flag. Every other use multiplies it out.
Plain numbers are converted to the lanes' precision, so a constant never promotes float32.
"""

from __future__ import annotations

import operator
from collections.abc import Callable
from typing import Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.core.imputils import lower_builtin, lower_cast, lower_getattr_generic
from numba.core.typeconv import Conversion
from numba.core.typing.templates import AbstractTemplate, AttributeTemplate, infer_getattr
from numba.core.typing.templates import infer_global as register_typing
from numba.extending import models, register_model
from numpy.typing import DTypeLike

# These exist only in compiled code; the names document signatures.
Real: TypeAlias = Any
Complex: TypeAlias = Any
Mask: TypeAlias = Any

#: One register's worth of a value: the real vector, then the imaginary one if there is one.
Part: TypeAlias = tuple[Any, ...]
#: What typing an operation gives: the result type and `emit(context, builder, arguments)`.
Typed: TypeAlias = tuple[Any, Callable[..., Any]] | None

_features = numba.config.CPU_FEATURES
VECTOR_BYTES = (
    64 if "+avx512f" in (get_host_cpu_features() if _features is None else _features) else 32
)


def lane_count(precision: DTypeLike) -> int:
    """Realizations per tile for a real dtype."""
    return VECTOR_BYTES // np.dtype(precision).itemsize


class SimdType(types.Type):
    """A type of this package. `precision` is Numba's float32 or float64."""

    def __init__(self, name: str, precision: Any) -> None:
        self.precision = precision
        super().__init__(name)

    @property
    def width(self) -> int:
        return int(VECTOR_BYTES * 8 // self.precision.bitwidth)

    @property
    def vector(self) -> Any:
        scalar = ir.FloatType() if self.precision.bitwidth == 32 else ir.DoubleType()
        return ir.VectorType(scalar, self.width)


class LanesType(SimdType):
    """`block` real or complex values side by side; a block of 1 broadcasts against any other."""

    def __init__(self, precision: Any, is_complex: bool, block: int = 1, suffix: str = "") -> None:
        self.is_complex = is_complex
        self.block = block
        kind = "complex" if is_complex else "real"
        super().__init__(f"{kind}_{precision}_x{block}{suffix}", precision)

    @property
    def plain(self) -> LanesType:
        return LanesType(self.precision, self.is_complex, self.block)

    @property
    def registers(self) -> int:
        return self.block * (1 + self.is_complex)

    def unify(self, context: Any, other: Any) -> LanesType | None:
        return self.plain if isinstance(other, LanesType) and other.plain == self.plain else None

    def can_convert_to(self, context: Any, other: Any) -> Any:
        return Conversion.safe if other == self.plain else None


class ProductType(LanesType):
    """A product that still holds its two factors."""

    def __init__(self, left: LanesType, right: LanesType) -> None:
        self.left = left
        self.right = right
        is_complex = left.is_complex or right.is_complex
        block = max(left.block, right.block)
        super().__init__(left.precision, is_complex, block, f"_of_{left}_{right}")

    @property
    def registers(self) -> int:
        return self.left.registers + self.right.registers


class MaskType(SimdType):
    """One truth value per lane."""

    def __init__(self, precision: Any, block: int) -> None:
        self.block = self.registers = block
        super().__init__(f"mask_{precision}_x{block}", precision)

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.IntType(1), self.width)


@register_model(LanesType)
@register_model(ProductType)
@register_model(MaskType)
class _RegistersModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, ir.ArrayType(kind.vector, kind.registers))


def operation(*functions: Any, patterns: list[tuple[Any, ...]]) -> Callable[[Any], Any]:
    """Teach Numba the operators `functions` for arguments that match one of `patterns`."""

    def register(define: Callable[..., Typed]) -> Any:
        class Template(AbstractTemplate):
            def generic(self, args: Any, kws: Any) -> Any:
                for pattern in patterns:
                    if len(args) == len(pattern) and all(map(isinstance, args, pattern)):
                        typed = define(*args)
                        return typed and typed[0](*args)
                return None

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            typed = define(*signature.args)
            assert typed is not None
            return typed[1](context, builder, values)

        for function in functions:
            register_typing(function)(Template)
            for pattern in patterns:
                lower_builtin(function, *pattern)(lower)
        return define

    return register


def broadcast(builder: Any, scalar: Any, count: int) -> Any:
    """An LLVM vector with `scalar` in each of `count` lanes."""
    empty = ir.Constant(ir.VectorType(scalar.type, count), ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), count)(None))


def call_llvm(builder: Any, name: str, *vectors: Any) -> Any:
    """Call the LLVM intrinsic `name`, whose result has the type of its vector arguments."""
    kind = vectors[0].type
    signature = ir.FunctionType(kind, [kind] * len(vectors))
    full_name = f"llvm.{name}.v{kind.count}{kind.element.intrinsic_name}"
    return builder.call(
        cgutils.get_or_insert_function(builder.module, signature, full_name), vectors
    )


def pack(builder: Any, parts: list[Part]) -> Any:
    """The LLVM value that holds `parts`."""
    return cgutils.pack_array(builder, [vector for part in parts for vector in part])


def _group(kind: LanesType, vectors: list[Any], block: int) -> list[Part]:
    step = 1 + kind.is_complex
    parts = [tuple(vectors[i : i + step]) for i in range(0, kind.registers, step)]
    return parts * (block // kind.block)


def _factors(builder: Any, kind: ProductType, value: Any, block: int) -> list[tuple[Part, Part]]:
    vectors = cgutils.unpack_tuple(builder, value)
    left = _group(kind.left, vectors[: kind.left.registers], block)
    return list(zip(left, _group(kind.right, vectors[kind.left.registers :], block), strict=True))


def _multiply_add(builder: Any, a: Part, b: Part, start: Part) -> Part:
    """start + a·b, where `start` may be empty."""
    total = dict(enumerate(start))
    for i, x in enumerate(a):
        for j, y in enumerate(b):
            axis = (i + j) % 2
            signed = builder.fneg(x) if i + j == 2 else x
            if axis in total:
                total[axis] = call_llvm(builder, "fmuladd", signed, y, total[axis])
            else:
                total[axis] = builder.fmul(signed, y)
    return tuple(total[axis] for axis in sorted(total))


def unpack(context: Any, builder: Any, kind: Any, value: Any, like: LanesType) -> list[Part]:
    """The parts of a number, value or product, in the precision and block of `like`."""
    if isinstance(kind, ProductType):
        factors = _factors(builder, kind, value, like.block)
        return [_multiply_add(builder, a, b, ()) for a, b in factors]
    if isinstance(kind, LanesType):
        return _group(kind, cgutils.unpack_tuple(builder, value), like.block)
    scalars = [value]
    if isinstance(kind, types.Complex):
        scalars = cgutils.unpack_tuple(builder, value, 2)
        kind = kind.underlying_float
    converted = [context.cast(builder, each, kind, like.precision) for each in scalars]
    return [tuple(broadcast(builder, each, like.width) for each in converted)] * like.block


def common(*kinds: Any) -> LanesType:
    """The type that `kinds` broadcast to."""
    lanes = [each for each in kinds if isinstance(each, LanesType)]
    if len({each.precision for each in lanes}) > 1:
        raise numba.TypingError(f"mixed precisions: {kinds}")
    is_complex = any(isinstance(k, types.Complex) or getattr(k, "is_complex", False) for k in kinds)
    return LanesType(lanes[0].precision, is_complex, max(each.block for each in lanes))


def lanewise(kinds: tuple[Any, ...], formula: Callable[..., Part], result: Any = None) -> Typed:
    """Type an operation that applies `formula(builder, *parts)` to each part of its arguments."""
    like = common(*kinds)

    def emit(context: Any, builder: Any, values: Any) -> Any:
        columns = [
            unpack(context, builder, *each, like) for each in zip(kinds, values, strict=True)
        ]
        return pack(builder, [formula(builder, *parts) for parts in zip(*columns, strict=True)])

    return result or like, emit


_BINARY: list[tuple[Any, ...]] = [
    (LanesType, LanesType),
    (LanesType, types.Number),
    (types.Number, LanesType),
]


def _negate(builder: Any, a: Part) -> Part:
    return tuple(builder.fneg(each) for each in a)


def _sum(left: Any, right: Any, subtract: bool) -> Typed:
    like = common(left, right)

    def emit(context: Any, builder: Any, values: Any) -> Any:
        terms = [(left, values[0], False), (right, values[1], subtract)]
        if isinstance(left, ProductType) and not isinstance(right, ProductType):
            terms.reverse()

        def signed(part: Part, negative: bool) -> Part:
            return _negate(builder, part) if negative else part

        (kind, value, negative), (last_kind, last, last_negative) = terms
        starts = [signed(part, negative) for part in unpack(context, builder, kind, value, like)]
        sums = []
        if isinstance(last_kind, ProductType):
            factors = _factors(builder, last_kind, last, like.block)
            for start, (a, b) in zip(starts, factors, strict=True):
                sums.append(_multiply_add(builder, signed(a, last_negative), b, start))
        else:
            ends = unpack(context, builder, last_kind, last, like)
            for a, end in zip(starts, ends, strict=True):
                b = signed(end, last_negative)
                sums.append(tuple(map(builder.fadd, a, b)) + a[len(b) :] + b[len(a) :])
        return pack(builder, sums)

    return like, emit


@operation(operator.add, operator.iadd, patterns=_BINARY)
def _add(left: Any, right: Any) -> Typed:
    return _sum(left, right, subtract=False)


@operation(operator.sub, operator.isub, patterns=_BINARY)
def _subtract(left: Any, right: Any) -> Typed:
    return _sum(left, right, subtract=True)


@operation(operator.mul, operator.imul, patterns=_BINARY)
def _multiply(*kinds: Any) -> Typed:
    narrow = LanesType(common(*kinds).precision, False)
    factors = [common(kind, narrow) for kind in kinds]

    def emit(context: Any, builder: Any, values: Any) -> Any:
        left, right = (
            unpack(context, builder, *x) for x in zip(kinds, values, factors, strict=True)
        )
        return pack(builder, left + right)

    return ProductType(*factors), emit


@operation(operator.truediv, operator.itruediv, patterns=_BINARY)
def _divide(left: Any, right: Any) -> Typed:
    if isinstance(right, types.Complex) or getattr(right, "is_complex", False):
        return None
    return lanewise((left, right), lambda ir_, a, b: tuple(ir_.fdiv(each, b[0]) for each in a))


@operation(operator.neg, patterns=[(LanesType,)])
def _negative(kind: Any) -> Typed:
    return lanewise((kind,), _negate)


def _comparison(function: Any, sign: str) -> None:
    @operation(function, patterns=_BINARY)
    def compare(*kinds: Any) -> Typed:
        like = common(*kinds)
        result = MaskType(like.precision, like.block)
        return lanewise(kinds, lambda ir_, a, b: (ir_.fcmp_ordered(sign, a[0], b[0]),), result)


_comparison(operator.lt, "<")
_comparison(operator.le, "<=")
_comparison(operator.gt, ">")
_comparison(operator.ge, ">=")
_comparison(operator.eq, "==")


@lower_cast(ProductType, LanesType)
def _multiply_out(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    return pack(builder, unpack(context, builder, source, value, target))


@infer_getattr
class _Attributes(AttributeTemplate):
    key = LanesType

    def generic_resolve(self, kind: LanesType, name: str) -> Any:
        known = name == "real" or (name == "imag" and kind.is_complex)
        return LanesType(kind.precision, False, kind.block) if known else None


@lower_getattr_generic(LanesType)
def _axis(context: Any, builder: Any, kind: Any, value: Any, name: str) -> Any:
    parts = unpack(context, builder, kind, value, kind)
    return pack(builder, [(part[name == "imag"],) for part in parts])
