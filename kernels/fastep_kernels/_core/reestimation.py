"""Channels re-estimated at one AP, with the detected symbols as further pilots.

The served users' channels are stacked, and indexed k·N + n. With the joint error covariance
C = FFᴴ of their pilot estimates ĥ, and the symbols' posterior means m and variances v:

1. w_t = 1/(σ² + Σ_k v_kt β_k + Σ_unserved β)
2. G = Σ_t w_t (m_t* m_tᵀ + diag v_t)
3. P = (I + C(G ⊗ I))⁻¹C
4. ĥ' = ĥ + P·[Σ_t w_t m_t* ⊗ y_t − (G ⊗ I)ĥ]

Step 3 is found as P = WWᴴ, with W = FL⁻ᴴ and LLᴴ = I + Fᴴ(G ⊗ I)F. That neither inverts C, which
can be singular, nor subtracts from it, which would lose a small P in single precision.
"""

from __future__ import annotations

from typing import NamedTuple

from .._runtime.jit import inline, kernel
from .._simd import (
    Arena,
    Complex,
    Complexes,
    Doubles,
    Ints,
    Matrices,
    Reals,
    complexes,
    conj,
    four,
    reals,
    zero,
)
from .linalg import (
    divide_by_adjoint,
    factor_with_identity,
    gram,
    mirror,
    multiply,
    solve_lower,
    weighted_gram,
)
from .lmmse import Gaussian


class DataBlock(NamedTuple):
    """What an AP knows of one realization's data."""

    users: int  # |D|
    antennas: int
    symbols: int
    user: Ints  # [k]: its row in `posterior`
    posterior: Gaussian  # [user, t]: m and v
    y: Complexes  # [t, n]
    gain: Doubles  # [k]: β
    noise: float  # σ², and the β of the unserved users


class PilotError(NamedTuple):
    """F, which all lanes share. Users who share a pilot are neighbours.

    Its N×N block (k, i) is zero unless first[i] ≤ k ≤ i, and is read only where it is not.
    """

    root: Matrices
    first: Ints  # [k]: the first user on k's pilot


class Workspace(NamedTuple):
    """Memory for one AP."""

    weight: Reals  # [t]: w
    conjugates: Complexes  # [k, t]: m*
    weighted: Complexes  # two rows over t
    g: Complexes  # [k, i]
    residual: Complexes  # [k, n]: the bracket of step 4
    factor: Complexes  # L
    load: Reals
    rows: Complexes  # N rows: one user's part of Fᴴ(G ⊗ I), or of W
    whitened: Complexes  # L⁻¹Fᴴ times the residual
    change: Complexes  # [n]


@inline
def new_workspace(arena: Arena, users: int, antennas: int, symbols: int) -> Workspace:
    """Memory for a block of these sizes."""
    order = users * antennas
    return Workspace(
        reals(arena, symbols, 1),
        complexes(arena, users, symbols),
        complexes(arena, 2, symbols),
        complexes(arena, users, users),
        complexes(arena, users, antennas),
        complexes(arena, order, order),
        reals(arena, order, 1),
        complexes(arena, antennas, order),
        complexes(arena, order, 1),
        complexes(arena, antennas, 1),
    )


@inline
def _weigh_symbols(block: DataBlock, weight: Reals) -> None:
    """Step 1: a symbol counts less where its uncertainty adds to the noise."""
    for t in range(block.symbols):
        total = zero(weight) + block.noise
        for k in range(block.users):
            total += block.gain[k] * block.posterior.variance[block.user[k], t]
        weight[t] = 1.0 / total


@inline
def _symbol_gram(block: DataBlock, work: Workspace) -> None:
    """Step 2: G."""
    for k in range(block.users):
        for t in range(block.symbols):
            work.conjugates[k, t] = conj(block.posterior.mean[block.user[k], t])
    weighted_gram(work.conjugates, work.weight, block.users, block.symbols, work.g, work.weighted)
    mirror(work.g, block.users)
    for k in range(block.users):
        uncertain = zero(work.weight)
        for t in range(block.symbols):
            uncertain += work.weight[t] * block.posterior.variance[block.user[k], t]
        work.g[k, k] = work.g[k, k].real + uncertain


@inline
def _times_column(rows: Complexes, root: Matrices, column: int, start: int, end: int) -> Complex:
    """The first row times a column of F, which is zero but from `start` up to `end`."""
    total = zero(rows)
    for i in range(start, end):
        total += root[i, column] * rows[0, i]
    return total


@kernel
def _information(error: PilotError, users: int, n: int, work: Workspace) -> None:
    """The lower triangle of Fᴴ(G ⊗ I)F in `work.factor`, one user's rows at a time."""
    rows = work.rows
    for k in range(users):
        for p in range(n):
            for i in range(k + 1):
                for j in range(n):
                    total = zero(rows)
                    for sharer in range(error.first[k], k + 1):
                        f = error.root[sharer * n + j, k * n + p]
                        total += f.conjugate() * work.g[sharer, i]
                    rows[p, i * n + j] = total
        out = work.factor[k * n :]
        for i in range(k + 1):
            start = error.first[i] * n
            end = (i + 1) * n
            for j in range(i * n, end):
                for p in range(0, n - 3, 4):
                    four(out)[p, j] = _times_column(four(rows[p:]), error.root, j, start, end)
                for p in range(n & -4, n):
                    out[p, j] = _times_column(rows[p:], error.root, j, start, end)


@inline
def _root_of_p(error: PilotError, users: int, n: int, k: int, work: Workspace) -> None:
    """Step 3: user k's rows of W, in `work.rows`. They start at column k·N; the rest is zero."""
    for i in range(k, users):
        shares_pilot = error.first[i] == error.first[k]
        for p in range(n):
            for j in range(n):
                f = error.root[k * n + p, i * n + j] if shares_pilot else 0.0
                work.rows[p, (i - k) * n + j] = f
    divide_by_adjoint(work.factor[k * n :, k * n :], (users - k) * n, n, work.rows)


@inline
def _residual(block: DataBlock, h: Complexes, work: Workspace) -> None:
    """Σ_t w_t m_t* ⊗ y_t − (G ⊗ I)ĥ."""
    weighted_y = work.weighted.T
    for j in range(block.antennas):
        for t in range(block.symbols):
            weighted_y[t] = work.weight[t] * block.y[t, j]
        multiply(work.conjugates, weighted_y, block.users, block.symbols, work.residual[:, j:])
        for k in range(block.users):
            total = work.residual[k, j]
            for i in range(block.users):
                total -= work.g[k, i] * h[i, j]
            work.residual[k, j] = total


@inline
def _whiten_residual(error: PilotError, users: int, n: int, work: Workspace) -> None:
    """L⁻¹Fᴴ times the residual, which is Wᴴ times it."""
    for k in range(users):
        for column in range(k * n, (k + 1) * n):
            total = zero(work.residual)
            for i in range(error.first[k], k + 1):
                for j in range(n):
                    total += error.root[i * n + j, column].conjugate() * work.residual[i, j]
            work.whitened[column] = total
    solve_lower(work.factor, users * n, work.whitened)


@kernel
def reestimate(
    block: DataBlock, error: PilotError, h: Complexes, error_sum: Complexes, work: Workspace
) -> None:
    """Turn the pilots' estimates `h[k, n]` into ĥ', and add Σ_k P_kk to `error_sum`.

    Only the lower triangle of `error_sum` is kept up. O((|D|N)³/3 + S|D|(|D|/2 + N)).
    """
    users = block.users
    n = block.antennas
    _weigh_symbols(block, work.weight)  # step 1
    _symbol_gram(block, work)  # step 2
    _information(error, users, n, work)  # step 3: L
    factor_with_identity(work.factor, users * n, work.load)
    _residual(block, h, work)  # step 4: the bracket, and Wᴴ times it
    _whiten_residual(error, users, n, work)
    for k in range(users):
        length = (users - k) * n
        _root_of_p(error, users, n, k, work)
        gram(work.rows, n, length, True, error_sum)
        multiply(work.rows, work.whitened[k * n :], n, length, work.change)
        for j in range(n):
            h[k, j] = h[k, j] + work.change[j]
