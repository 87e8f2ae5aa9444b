"""Lane-wise functions that map to one or a few instructions."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from .lanes import LanesType, Part, Typed, call_llvm, common, lanewise, pack, unpack


def primitive(define: Callable[..., Typed]) -> Callable[..., Any]:
    """Turn `define(*argument types) -> Typed` into a function that compiled code can call."""

    def typer(typing_context: Any, *args: Any, **named: Any) -> Any:
        kinds = (*args, *named.values())
        typed = define(*kinds)
        if typed is None:
            return None
        result, emit = typed
        return result(*kinds), lambda context, builder, _, values: emit(context, builder, values)

    first = inspect.Parameter("typing_context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
    parameters = [first, *inspect.signature(define).parameters.values()]
    typer.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    typer.__name__ = typer.__qualname__ = define.__name__
    typer.__doc__ = define.__doc__
    return intrinsic(typer)


def _real(kind: Any) -> LanesType:
    return LanesType(kind.precision, False, kind.block)


@primitive
def zero(like: Any) -> Typed:
    """Zero, of the type of a value or of a tile's elements."""
    kind = getattr(like, "element", like).plain
    return kind, lambda context, builder, _: context.get_value_type(kind)(None)


@primitive
def splat(like: Any, number: Any) -> Typed:
    """`number` in every lane, in the precision of a value, tile or struct."""
    kind = common(LanesType(like.precision, False), number)
    return kind, lambda context, ir_, args: pack(ir_, unpack(context, ir_, number, args[1], kind))


@primitive
def by_precision(like: Any, single: Any, double: Any) -> Typed:
    """`single` or `double`, chosen at compile time by the precision of `like`."""
    index = 1 if like.precision.bitwidth == 32 else 2
    return (single, double)[index - 1], lambda context, builder, values: values[index]


@primitive
def complex_of(real: Any, imag: Any) -> Typed:
    """real + j·imag."""
    like = common(real, imag)
    return lanewise(
        (real, imag), lambda _, a, b: a + b, LanesType(like.precision, True, like.block)
    )


@primitive
def conj(z: Any) -> Typed:
    """The complex conjugate; it folds into the multiply-add that uses it."""
    return lanewise((z,), lambda builder, a: (a[0], builder.fneg(a[1])))


@primitive
def abs2(z: Any) -> Typed:
    """|z|² of a complex value."""

    def formula(builder: Any, a: Part) -> Part:
        return (call_llvm(builder, "fmuladd", a[0], a[0], builder.fmul(a[1], a[1])),)

    return lanewise((z,), formula, _real(z))


@primitive
def sqrt(x: Any) -> Typed:
    """The correctly rounded square root."""
    return lanewise((x,), lambda builder, a: (call_llvm(builder, "sqrt", *a),))


@primitive
def absolute(x: Any) -> Typed:
    """|x| of a real value."""
    return lanewise((x,), lambda builder, a: (call_llvm(builder, "fabs", *a),))


@primitive
def flip(x: Any, by: Any) -> Typed:
    """x, with its sign changed where `by` has its sign bit set."""
    bits = x.precision.bitwidth
    integers = ir.VectorType(ir.IntType(bits), x.width)

    def formula(builder: Any, a: Part, b: Part) -> Part:
        sign = builder.and_(builder.bitcast(b[0], integers), integers([1 << bits - 1] * x.width))
        return (builder.bitcast(builder.xor(builder.bitcast(a[0], integers), sign), x.vector),)

    return lanewise((x, by), formula)


@primitive
def floor(x: Any) -> Typed:
    """The largest whole number not above x."""
    return lanewise((x,), lambda builder, a: (call_llvm(builder, "floor", *a),))


def _extreme(sign: str) -> Callable[..., Part]:
    return lambda ir_, a, b: (ir_.select(ir_.fcmp_ordered(sign, b[0], a[0]), b[0], a[0]),)


@primitive
def maximum(x: Any, bound: Any) -> Typed:
    """The larger value. A NaN in `x` comes through, so a guard never hides one."""
    return lanewise((x, bound), _extreme(">"))


@primitive
def minimum(x: Any, bound: Any) -> Typed:
    """The smaller value. A NaN in `x` comes through."""
    return lanewise((x, bound), _extreme("<"))


@primitive
def select(mask: Any, if_true: Any, if_false: Any) -> Typed:
    """A choice in each lane. Both values must be real, or both complex."""
    like = common(if_true, if_false, _real(mask))

    def emit(context: Any, builder: Any, values: Any) -> Any:
        masks = cgutils.unpack_tuple(builder, values[0]) * (like.block // mask.block)
        yes = unpack(context, builder, if_true, values[1], like)
        no = unpack(context, builder, if_false, values[2], like)
        parts = [
            tuple(builder.select(condition, x, y) for x, y in zip(a, b, strict=True))
            for condition, a, b in zip(masks, yes, no, strict=True)
        ]
        return pack(builder, parts)

    return like, emit


def _compare_bits(mask: Any, join: str, sign: str, pattern: int) -> Typed:
    def emit(context: Any, builder: Any, values: Any) -> Any:
        rows = cgutils.unpack_tuple(builder, values[0])
        joined = functools.reduce(getattr(builder, join), rows)
        bits = builder.bitcast(joined, ir.IntType(mask.width))
        return builder.icmp_unsigned(sign, bits, bits.type(pattern))

    return types.boolean, emit


@primitive
def all_lanes(mask: Any) -> Typed:
    """Whether the mask holds in every lane."""
    return _compare_bits(mask, "and_", "==", -1)


@primitive
def any_lane(mask: Any) -> Typed:
    """Whether the mask holds in some lane."""
    return _compare_bits(mask, "or_", "!=", 0)


@primitive
def polynomial(x: Any, coefficients: Any) -> Typed:
    """Σ coefficients[i]·xⁱ by Horner's rule, for a tuple of numbers."""

    def emit(context: Any, builder: Any, values: Any) -> Any:
        numbers = cgutils.unpack_tuple(builder, values[1])
        terms = [unpack(context, builder, coefficients.dtype, each, x)[0][0] for each in numbers]
        rows = [vector for (vector,) in unpack(context, builder, x, values[0], x)]
        totals = [terms[-1]] * len(rows)
        for term in reversed(terms[:-1]):  # a block's rows take turns, so that none waits
            totals = [
                call_llvm(builder, "fmuladd", *each, term)
                for each in zip(totals, rows, strict=True)
            ]
        return pack(builder, [(total,) for total in totals])

    return x.plain, emit


def _float_format(kind: Any) -> tuple[Callable[[int], Any], int, int]:
    """A maker of integer vectors as wide as the lanes, the mantissa's bits, the exponent's bias."""
    bits = kind.precision.bitwidth
    integers = ir.VectorType(ir.IntType(bits), kind.width)
    mantissa, bias = (23, 127) if bits == 32 else (52, 1023)
    return lambda value: integers([value] * kind.width), mantissa, bias


@primitive
def power_of_two(n: Any) -> Typed:
    """2ⁿ for whole n within the range of normal numbers."""
    constant, mantissa, bias = _float_format(n)

    def formula(builder: Any, a: Part) -> Part:
        small = builder.fptosi(a[0], ir.VectorType(ir.IntType(32), n.width))
        exponent = builder.add(
            builder.sext(small, constant(0).type) if mantissa > 23 else small, constant(bias)
        )
        return (builder.bitcast(builder.shl(exponent, constant(mantissa)), n.vector),)

    return lanewise((n,), formula)


@primitive
def frexp(x: Any) -> Typed:
    """m + j·n with x = m·2ⁿ and √½ ≤ m < √2, for positive normal x."""
    constant, mantissa, bias = _float_format(x)
    root_half = ((bias - 1) << mantissa) + int((2**0.5 - 1) * 2**mantissa)

    def formula(builder: Any, a: Part) -> Part:
        bits = builder.bitcast(a[0], constant(0).type)
        n = builder.ashr(builder.sub(bits, constant(root_half)), constant(mantissa))
        m = builder.sub(bits, builder.shl(n, constant(mantissa)))
        small = builder.trunc(n, ir.VectorType(ir.IntType(32), x.width)) if mantissa > 23 else n
        return builder.bitcast(m, x.vector), builder.sitofp(small, x.vector)

    return lanewise((x,), formula, LanesType(x.precision, True, x.block))
