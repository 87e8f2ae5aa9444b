"""Channel estimation from orthogonal pilots, at one AP per lane.

Powers are folded into the covariances R_k, and the despread pilot is scaled to
z_t = Σ_{i on pilot t} h_i + n, with n of variance ν. Stacked matrices are indexed [k·N + i, j].
"""

from __future__ import annotations

from typing import NamedTuple

from .._runtime.jit import inline, kernel
from .._simd import Arena, Complexes, Ints, Real, Reals, complexes, conj, reals, zero
from .linalg import cholesky, loading, multiply, solve


class Pilots(NamedTuple):
    """Who sends which pilot."""

    users: int
    length: int  # τ_p
    of_user: Ints
    heard: Reals  # [k]: the factor on the user's covariance in Ψ; 0 where its pilot is absent


class Square(NamedTuple):
    """Scratch for N×N systems."""

    total: Complexes
    factor: Complexes
    rest: Complexes
    load: Reals


@inline
def new_square(arena: Arena, n: int) -> Square:
    """Scratch for N antennas."""
    return Square(
        complexes(arena, n, n), complexes(arena, n, n), complexes(arena, n, n), reals(arena, n, 1)
    )


@kernel
def clear(a: Complexes, n: int) -> None:
    """Zero an n×n matrix."""
    for i in range(n):
        for j in range(n):
            a[i, j] = 0.0


@kernel
def accumulate(weight: Real, a: Complexes, n: int, total: Complexes) -> None:
    """total += weight·A."""
    for i in range(n):
        for j in range(n):
            total[i, j] = total[i, j] + weight * a[i, j]


@kernel
def factor_with_noise(noise: Real, n: int, scratch: Square) -> None:
    """Factor `scratch.total` + noise·I into `scratch.factor`."""
    for i in range(n):
        scratch.load[i] = noise + 4 * loading(scratch.total) * scratch.total[i, i].real
    cholesky(scratch.total, scratch.load, n, scratch.factor)


@inline
def square_root(covariance: Complexes, n: int, scratch: Square) -> None:
    """Put F with FFᴴ = R in the lower triangle of `scratch.factor`.

    R can be singular, so its diagonal is raised by 1e-10. The fades are drawn with this F.
    """
    raised = 1e-10 * covariance[0, 0].real + 1e-300
    factor_with_noise(raised, n, Square(covariance, scratch.factor, scratch.rest, scratch.load))
    for i in range(n):
        scratch.factor[i, i] = 1.0 / scratch.factor[i, i].real


@kernel
def estimators(
    covariance: Complexes,
    pilots: Pilots,
    n: int,
    noise: Real,
    least_squares: bool,
    out: Complexes,
    error: Complexes,
    scratch: Square,
) -> None:
    """The matrices A_k with ĥ_k = A_k z_t, and the covariances C_k of h_k − ĥ_k.

    With Ψ = Σ_i R_i + νI, MMSE has A = RΨ⁻¹ and least squares A = I. For both C = A(Ψ − R), which
    for MMSE is R − RΨ⁻¹R without its cancellation. O(KN³).
    """
    for t in range(pilots.length):
        clear(scratch.total, n)
        for k in range(pilots.users):
            if pilots.of_user[k] == t:
                accumulate(pilots.heard[k], covariance[k * n :], n, scratch.total)
        factor_with_noise(noise, n, scratch)
        for k in range(pilots.users):
            if pilots.of_user[k] != t:
                continue
            r = covariance[k * n :]
            a = out[k * n :]
            for i in range(n):
                row = a[i:].T
                for j in range(n):
                    scratch.rest[i, j] = scratch.total[i, j] - pilots.heard[k] * r[i, j]
                    row[j] = zero(a) + (1.0 if i == j else 0.0) if least_squares else r[j, i]
                scratch.rest[i, i] = scratch.rest[i, i] + scratch.load[i]
                if not least_squares:  # row i of RΨ⁻¹ is the conjugate of Ψ⁻¹ times column i of R
                    solve(scratch.factor, n, row)
                    for j in range(n):
                        row[j] = conj(row[j])
            for j in range(n):
                multiply(a, scratch.rest[:, j:], n, n, error[k * n :, j:])
