"""Small complex matrix kernels.

Each loop body is written for one row and run on four at a time (`four`), with the leftover rows
one by one. That gives 16 multiply-adds for 10 loads, enough to keep the FMA units busy.

A *factor* holds the lower Cholesky factor C below its diagonal. Its diagonal element j packs two
reals: 1/C_jj, and as the imaginary part the pivot C_jj² less the load that was added to it.
"""

from __future__ import annotations

from .._runtime.jit import inline, kernel
from .._simd import (
    Complex,
    Complexes,
    Matrices,
    Real,
    Reals,
    by_precision,
    complex_of,
    conj,
    four,
    maximum,
    sqrt,
    two,
    zero,
)


@inline
def loading(like: Complexes) -> float:
    """The share of a diagonal that is added to it, so that rounding cannot make it indefinite."""
    return by_precision(like, 2e-6, 4e-15)


@inline
def add_abs2(total: Real, z: Complex) -> Real:
    """total + |z|², in two multiply-adds."""
    return total + z.real * z.real + z.imag * z.imag


@inline
def _row_times(m: Complexes, x: Complexes, count: int) -> Complex:
    total = zero(m)
    for j in range(count):
        total += m[0, j] * x[j]
    return total


@inline
def _conj_row_times(m: Complexes, x: Complexes, count: int) -> Complex:
    total = zero(m)
    for j in range(count):
        total += conj(m[0, j]) * x[j]
    return total


@kernel
def multiply(m: Complexes, x: Complexes, rows: int, columns: int, out: Complexes) -> None:
    """out = M x."""
    for i in range(0, rows - 3, 4):
        four(out)[i] = _row_times(four(m[i:]), x, columns)
    for i in range(rows & -4, rows):
        out[i] = _row_times(m[i:], x, columns)


@kernel
def multiply_conj(m: Complexes, x: Complexes, rows: int, columns: int, out: Complexes) -> None:
    """out = conj(M) x. With the users' channels as the rows of M, that is Hᴴx."""
    if columns == 1:  # as a constant, it removes the inner loop
        for i in range(rows):
            out[i] = _conj_row_times(m[i:], x, 1)
        return
    for i in range(0, rows - 3, 4):
        four(out)[i] = _conj_row_times(four(m[i:]), x, columns)
    for i in range(rows & -4, rows):
        out[i] = _conj_row_times(m[i:], x, columns)


@inline
def multiply_shared(m: Matrices, x: Complexes, n: int, out: Complexes) -> None:
    """out = M x for an n×n matrix that all lanes share."""
    for i in range(0, n - 3, 4):
        a = zero(x)
        b = zero(x)
        c = zero(x)
        d = zero(x)
        for j in range(n):
            a = a + m[i, j] * x[j]
            b = b + m[i + 1, j] * x[j]
            c = c + m[i + 2, j] * x[j]
            d = d + m[i + 3, j] * x[j]
        out[i] = a
        out[i + 1] = b
        out[i + 2] = c
        out[i + 3] = d
    for i in range(n & -4, n):
        total = zero(x)
        for j in range(n):
            total += m[i, j] * x[j]
        out[i] = total


@inline
def multiply_lower(m: Matrices, x: Complexes, n: int, out: Complexes) -> None:
    """M times the first row of x, for a shared lower triangular M with a real diagonal.

    `out` may be `x`.
    """
    for i in range(n - 1, 0, -2):
        upper = zero(x)
        lower = m[i, i].real * x[0, i]
        for j in range(i - 1):
            upper += m[i - 1, j] * x[0, j]
            lower += m[i, j] * x[0, j]
        out[0, i] = lower + m[i, i - 1] * x[0, i - 1]
        out[0, i - 1] = upper + m[i - 1, i - 1].real * x[0, i - 1]
    if n % 2:
        out[0, 0] = m[0, 0].real * x[0, 0]


@inline
def left_of_diagonal(
    a: Complexes, x: Complexes, columns: int, length: int, add: bool, out: Complexes
) -> None:
    """out[0, j] = Σ_m a[0, m]·conj(x[j, m]) for an even number of columns; or add that to it."""
    for j in range(0, columns, 2):
        left, right = (out[0, j], out[0, j + 1]) if add else (zero(a), zero(a))
        for m in range(length):
            left += a[0, m] * conj(x[j, m])
            right += a[0, m] * conj(x[j + 1, m])
        out[0, j] = left
        out[0, j + 1] = right


@inline
def add_inner(total: Real, a: Complex, b: Complex) -> Real:
    """total + Re(āb), in two multiply-adds."""
    return total + a.real * b.real + a.imag * b.imag


@kernel
def gram(x: Complexes, n: int, length: int, add: bool, out: Complexes) -> None:
    """The lower triangle of X Xᴴ, for X of n × length, in 2×2 blocks. `add` adds it to `out`."""
    for i in range(0, n - 1, 2):
        top = zero(x).real
        bottom = zero(x).real
        corner = zero(x)
        if add:
            top = out[i, i].real
            bottom = out[i + 1, i + 1].real
            corner = out[i + 1, i]
        for m in range(length):
            top = add_abs2(top, x[i, m])
            bottom = add_abs2(bottom, x[i + 1, m])
            corner += x[i + 1, m] * conj(x[i, m])
        out[i, i] = top
        out[i + 1, i] = corner
        out[i + 1, i + 1] = bottom
        left_of_diagonal(two(x[i:]), x, i, length, add, two(out[i:]))
    if n % 2:
        top = out[n - 1, n - 1].real if add else zero(x).real
        for m in range(length):
            top = add_abs2(top, x[n - 1, m])
        out[n - 1, n - 1] = top
        left_of_diagonal(x[n - 1 :], x, n - 1, length, add, out[n - 1 :])


@kernel
def weighted_gram(
    x: Complexes, weight: Reals, n: int, length: int, out: Complexes, scratch: Complexes
) -> None:
    """The lower triangle of X diag(weight) Xᴴ. `scratch` is 2 × length."""
    for i in range(0, n - 1, 2):
        top = zero(weight)
        bottom = zero(weight)
        corner = zero(x)
        for m in range(length):
            upper = weight[m] * x[i, m]
            lower = weight[m] * x[i + 1, m]
            top = add_inner(top, upper, x[i, m])
            bottom = add_inner(bottom, lower, x[i + 1, m])
            corner += lower * conj(x[i, m])
            scratch[0, m] = upper
            scratch[1, m] = lower
        out[i, i] = top
        out[i + 1, i] = corner
        out[i + 1, i + 1] = bottom
        left_of_diagonal(two(scratch), x, i, length, False, two(out[i:]))
    if n % 2:
        top = zero(weight)
        for m in range(length):
            scratch[0, m] = weight[m] * x[n - 1, m]
            top = add_inner(top, scratch[0, m], x[n - 1, m])
        out[n - 1, n - 1] = top
        left_of_diagonal(scratch, x, n - 1, length, False, out[n - 1 :])


@kernel
def mirror(a: Complexes, n: int) -> None:
    """Fill the upper triangle of a Hermitian matrix from the lower one."""
    for i in range(n):
        for j in range(i):
            a[j, i] = conj(a[i, j])


@inline
def eliminate(a: Complexes, c: Complexes, pivot_row: Complexes, j: int) -> Complex:
    """Element j of a row of A, less what the factor's earlier columns account for."""
    total = a[0, j]
    for m in range(j):
        total -= c[0, m] * conj(pivot_row[0, m])
    return total


@kernel
def cholesky(a: Complexes, load: Reals, n: int, c: Complexes) -> None:
    """Factor A + diag(load) = C Cᴴ, from A's lower triangle. `c` may be `a`. O(n³/6).

    A is positive semi-definite, so no pivot is less than its load, whatever the rounding.
    """
    for j in range(n):
        excess = a[j, j].real
        for m in range(j):
            excess = excess - c[j, m].real * c[j, m].real - c[j, m].imag * c[j, m].imag
        excess = maximum(excess, 0.0)
        inverse = 1.0 / sqrt(excess + load[j])
        c[j, j] = complex_of(inverse, excess)
        bulk = j + 1 + (n - j - 1) % 4
        for i in range(j + 1, bulk):
            c[i, j] = inverse * eliminate(a[i:], c[i:], c[j:], j)
        for i in range(bulk, n, 4):
            four(c)[i, j] = inverse * eliminate(four(a[i:]), four(c[i:]), c[j:], j)


@inline
def factor_with_identity(a: Complexes, n: int, load: Reals) -> None:
    """Factor I + A in place, for a positive semi-definite A. `load` is scratch."""
    for i in range(n):
        load[i] = 1.0 + loading(a) * a[i, i].real
    cholesky(a, load, n, a)


@kernel
def divide_by_adjoint(c: Complexes, n: int, rows: int, x: Complexes) -> None:
    """X ← X C⁻ᴴ, for X of rows × n."""
    for i in range(0, rows - 3, 4):
        for j in range(n):
            four(x)[i, j] = c[j, j].real * eliminate(four(x[i:]), four(x[i:]), c[j:], j)
    for j in range(n):
        for i in range(rows & -4, rows):
            x[i, j] = c[j, j].real * eliminate(x[i:], x[i:], c[j:], j)


@inline
def substitute(c: Complexes, x: Complexes, i: int, first: int, right: Complex) -> Complex:
    """Element i of C⁻¹b, from element i of b and the solution's elements x[0, first:i]."""
    for j in range(first, i):
        right -= c[i, j] * x[0, j]
    return c[i, i].real * right


@kernel
def solve_lower(c: Complexes, n: int, x: Complexes) -> None:
    """x ← C⁻¹x. Each element waits for the one before, which therefore stays in a register."""
    newest = zero(x)
    for i in range(n):
        total = x[i]
        for j in range(i - 1):
            total -= c[i, j] * x[j]
        if i > 0:
            total -= c[i, i - 1] * newest
        x[i] = newest = c[i, i].real * total


@kernel
def solve(c: Complexes, n: int, x: Complexes) -> None:
    """x ← (C Cᴴ)⁻¹x."""
    solve_lower(c, n, x)
    newest = zero(x)
    for i in range(n - 1, -1, -1):
        total = x[i]
        for j in range(n - 1, i + 1, -1):
            total -= conj(c[j, i]) * x[j]
        if i + 1 < n:
            total -= conj(c[i + 1, i]) * newest
        x[i] = newest = c[i, i].real * total


@kernel
def invert_factor(c: Complexes, scale: Real, n: int, out: Complexes) -> None:
    """The lower triangle of scale·C⁻¹."""
    for j in range(n):
        out[j, j] = scale * c[j, j].real
        for i in range(j + 1, n):
            out[i, j] = substitute(c, out[:, j:].T, i, j, zero(c))
