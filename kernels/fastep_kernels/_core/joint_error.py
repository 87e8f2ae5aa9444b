"""The joint error of the MMSE estimates of users who share a pilot.

The despread pilot is z = Σ_k a_k h_k + n, where h_k has the covariance X_k = S_k S_kᴴ and n has Φ.
With S = diag(S_k) and B = [a_1 S_1, a_2 S_2, …], the stacked errors have the covariance

    C = S(I + BᴴΦ⁻¹B)⁻¹Sᴴ,  whose block (k, i) is δ_ki X_k − a_k a_i X_k Ψ⁻¹X_i.

The first form gives a square root of C at once. The second is a difference, which rounding can
make indefinite.
"""

from __future__ import annotations

from typing import NamedTuple

from .._runtime.jit import inline, kernel
from .._simd import Arena, Complexes, Doubles, Ints, Reals, complexes, conj, reals
from .estimation import Square, clear, new_square, square_root
from .linalg import divide_by_adjoint, factor_with_identity, gram


class Sharers(NamedTuple):
    """The users on one pilot whose channels are estimated."""

    users: int
    user: Ints  # [i]: its k
    covariance: Complexes  # [k·N + i, j]: X
    amplitude: Doubles  # [k]: a


class JointScratch(NamedTuple):
    """Memory for one pilot."""

    square: Square
    adjoint: Complexes  # Bᴴ, and then whitened
    factor: Complexes
    load: Reals


@inline
def new_joint_scratch(arena: Arena, users: int, n: int) -> JointScratch:
    """Memory for so many users of N antennas."""
    order = users * n
    return JointScratch(
        new_square(arena, n),
        complexes(arena, order, n),
        complexes(arena, order, order),
        reals(arena, order, 1),
    )


@kernel
def joint_error_root(
    sharers: Sharers, n: int, noise_factor: Complexes, out: Complexes, scratch: JointScratch
) -> None:
    """F with FFᴴ = C, from the factor of Φ. It is upper triangular in blocks of N×N."""
    order = sharers.users * n
    clear(out, order)
    for index in range(sharers.users):
        k = sharers.user[index]
        s = out[index * n :, index * n :]
        square_root(sharers.covariance[k * n :], n, scratch.square)
        for i in range(n):
            for j in range(i + 1):
                s[i, j] = scratch.square.factor[i, j]
        for i in range(n):
            for j in range(n):
                scratch.adjoint[index * n + i, j] = sharers.amplitude[k] * conj(s[j, i])
    divide_by_adjoint(noise_factor, n, order, scratch.adjoint)
    gram(scratch.adjoint, order, n, False, scratch.factor)
    factor_with_identity(scratch.factor, order, scratch.load)
    for first in range(0, order, n):
        divide_by_adjoint(scratch.factor[first:, first:], order - first, n, out[first:, first:])
