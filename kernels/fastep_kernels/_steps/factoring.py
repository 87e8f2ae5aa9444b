"""Batched complex Cholesky factors, and solves with them."""

from __future__ import annotations

from numpy.typing import ArrayLike

from .._arrays import checks
from .._arrays.call import Array, begin, get, next_tile, put
from .._arrays.status import BAD_SHAPE, NOT_POSITIVE_DEFINITE
from .._arrays.whitening import factor_checked
from .._arrays.wrap import flat, run
from .._core import linalg
from .._core.operand import Cursor, fail
from .._runtime.jit import entry
from .._simd import Arena, all_lanes, complexes, local, reals, reshape


@entry
def cholesky_into(a: Array, factor: Array, work: Array) -> int:
    """`cholesky` for compiled callers. Both arrays are (B, n, n), and the workspace is (1, n, n).

    Example:
        >>> a, factor = np.full((1, 1, 1), 4 + 0j), np.empty((1, 1, 1), complex)
        >>> work = np.empty(fk.workspace_size(1, 1, 1), np.uint8)
        >>> fk.cholesky_into(a, factor, work), factor
        (0, array([[[2.+0.j]]]))
    """
    count, n, _ = a.shape
    if not a.shape == factor.shape == (count, n, n):
        return BAD_SHAPE
    cursor = local(Cursor, factor)
    arena = local(Arena, factor)
    if begin(cursor, arena, work, (1, n, n)):
        given = complexes(arena, n * n, 1)
        c = complexes(arena, n, n)
        load = reals(arena, n, 1)
        while next_tile(cursor, count):
            get(a, cursor, given)
            factor_checked(reshape(given, n), n, load, cursor, c)
            for i in range(n):
                c[i, i] = 1.0 / c[i, i].real
                for j in range(i):
                    c[j, i] = 0.0
            put(c, cursor, factor, False)
    return cursor.status


@entry
def cholesky_solve_into(factor: Array, b: Array, x: Array, work: Array) -> int:
    """`cholesky_solve` for compiled callers. The workspace's sizes are (1, n, n).

    `factor` is (B, n, n). `b` and the output `x` are (B, n).

    Example:
        >>> factor, b = np.full((1, 1, 1), 2 + 0j), np.full((1, 1), 8 + 0j)
        >>> x, work = np.empty_like(b), np.empty(fk.workspace_size(1, 1, 1), np.uint8)
        >>> fk.cholesky_solve_into(factor, b, x, work), x
        (0, array([[2.+0.j]]))
    """
    count, n = b.shape
    if factor.shape != (count, n, n) or x.shape != b.shape:
        return BAD_SHAPE
    cursor = local(Cursor, x)
    arena = local(Arena, x)
    if begin(cursor, arena, work, (1, n, n)):
        given = complexes(arena, n * n, 1)
        vector = complexes(arena, n, 1)
        c = reshape(given, n)
        while next_tile(cursor, count):
            get(factor, cursor, given)
            get(b, cursor, vector)
            for i in range(n):
                if not (all_lanes(c[i, i].real > 0.0) and all_lanes(c[i, i].imag == 0.0)):
                    fail(cursor, NOT_POSITIVE_DEFINITE)
                c[i, i] = 1.0 / c[i, i].real
            linalg.solve(c, n, vector)
            put(vector.T, cursor, x, False)
    return cursor.status


def _square(name: str, value: ArrayLike) -> tuple[Array, int]:
    array = checks.numeric(name, value)
    n = checks.core_shape(name, array, "n, n")[1]
    checks.core_shape(name, array, "n, n", (n, n))
    checks.require_finite(name, array)
    return array, n


def cholesky(a: ArrayLike) -> Array:
    """The lower triangular C (..., n, n) with CCᴴ = a, for Hermitian positive definite `a`.

    Example:
        >>> fk.cholesky([[4.0, 2.0], [2.0, 2.0]]).real
        array([[2., 0.],
               [1., 1.]])
    """
    matrix, n = _square("a", a)
    shape = matrix.shape[:-2]
    dtype = checks.precision_of(matrix)[1]
    inputs = (flat(matrix, shape, (n, n), dtype),)
    return run(cholesky_into, inputs, shape, [((n, n), dtype)], (1, n, n), "a")[0]


def cholesky_solve(factor: ArrayLike, b: ArrayLike) -> Array:
    """The x (..., n) with CCᴴx = b, for a `factor` C (..., n, n) from `cholesky`.

    Example:
        >>> fk.cholesky_solve([[2.0, 0.0], [1.0, 1.0]], [6.0, 4.0]).real
        array([1., 1.])
    """
    c, n = _square("factor", factor)
    right = checks.numeric("b", b)
    checks.core_shape("b", right, "n", (n,))
    checks.require_finite("b", right)
    shape = checks.batch_shape({"factor": (c, 2), "b": (right, 1)})
    dtype = checks.precision_of(c, right)[1]
    inputs = (flat(c, shape, (n, n), dtype), flat(right, shape, (n,), dtype))
    return run(cholesky_solve_into, inputs, shape, [((n,), dtype)], (1, n, n), "factor·factorᴴ")[0]
