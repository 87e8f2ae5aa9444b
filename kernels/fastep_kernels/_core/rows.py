"""One small matrix against many vectors, which are the rows of a tile. They go four at a time."""

from __future__ import annotations

from .._runtime.jit import inline
from .._simd import Complexes, Real, Reals, block_sum, complex_of, conj, four, maximum, zero
from .linalg import add_abs2, add_inner


@inline
def scatter(x: Complexes, rows: int, n: int, out: Complexes) -> None:
    """The lower triangle of Σ xxᴴ over the rows of x. It is quicker than `gram` for n = 1."""
    for i in range(n):
        squares = zero(four(x)).real
        for k in range(0, rows - 3, 4):
            squares = add_abs2(squares, four(x)[k, i])
        square = block_sum(squares)
        for k in range(rows & -4, rows):
            square = add_abs2(square, x[k, i])
        out[i, i] = square
        for j in range(i):
            parts = zero(four(x))
            for k in range(0, rows - 3, 4):
                parts += four(x)[k, i] * conj(four(x)[k, j])
            total = complex_of(block_sum(parts.real), block_sum(parts.imag))
            for k in range(rows & -4, rows):
                total += x[k, i] * conj(x[k, j])
            out[i, j] = total


@inline
def _transform(t: Complexes, x: Complexes, n: int, out: Complexes) -> None:
    for i in range(n):
        total = t[i, i].real * x[0, i]
        for j in range(i):
            total += t[i, j] * x[0, j]
        out[0, i] = total


@inline
def transform(t: Complexes, x: Complexes, rows: int, n: int, out: Complexes) -> None:
    """T times each row of x, for a lower triangular T with a real diagonal."""
    for k in range(0, rows - 3, 4):
        _transform(t, four(x[k:]), n, four(out[k:]))
    for k in range(rows & -4, rows):
        _transform(t, x[k:], n, out[k:])


@inline
def quadratic(a: Complexes, x: Complexes, n: int) -> Real:
    """xᴴAx for the first row of x, from the lower triangle of a positive semi-definite A."""
    total = zero(x).real
    for i in range(n):
        row = (0.5 * a[i, i].real) * x[0, i]
        for j in range(i):
            row += a[i, j] * x[0, j]
        total = add_inner(total, x[0, i], row)
    return maximum(total + total, 0.0)


@inline
def quadratics(a: Complexes, x: Complexes, rows: int, n: int, out: Reals) -> None:
    """The same for each row of x."""
    for k in range(0, rows - 3, 4):
        four(out)[k] = quadratic(a, four(x[k:]), n)
    for k in range(rows & -4, rows):
        out[k] = quadratic(a, x[k:], n)
