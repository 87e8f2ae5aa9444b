"""Step 1 of EP: LMMSE at one AP, with a prior mean a_k and variance u_k for each user.

The smaller of two systems is factored: N×N when N < |D|, else |D|×|D|. The smaller one is also
the one of full rank, which single precision needs at high SNR.

Late in EP the prior is sharp and the posterior differs little from it, so the textbook
1/d − 1/u would cancel to noise. These kernels return the differences themselves (`Update`).
"""

from __future__ import annotations

from typing import NamedTuple

from .._runtime.jit import inline, kernel
from .._simd import (
    Arena,
    Complexes,
    Real,
    Reals,
    complexes,
    four,
    interleaved,
    maximum,
    reals,
    zero,
)
from .linalg import (
    add_abs2,
    cholesky,
    gram,
    loading,
    mirror,
    multiply,
    multiply_conj,
    solve,
    substitute,
    weighted_gram,
)


class Ap(NamedTuple):
    """One AP's problem. `gram` and `matched` stand in for `h` and `y` when N ≥ |D|."""

    antennas: int
    users: int
    noise: float
    h: Complexes  # [k, n]
    y: Complexes
    gram: Complexes  # HᴴH
    matched: Complexes  # Hᴴy


class Gaussian(NamedTuple):
    """A mean and a variance for each user or link."""

    mean: Complexes
    variance: Reals


class Update(NamedTuple):
    """The posterior of each user, relative to its prior, and the factor that gave it."""

    factor: Complexes
    variance: Reals  # d
    explained: Reals  # 1 − d/u; under a unit prior this is the combiner's gain g
    shift: Complexes  # μ − a


class Scratch(NamedTuple):
    """Memory that one AP's step uses and the next overwrites."""

    rows: Complexes
    vector: Complexes
    load: Reals


@inline
def new_scratch(arena: Arena, antennas: int, users: int) -> Scratch:
    """Scratch for any AP of at most this size."""
    order = min(antennas, users)
    return Scratch(complexes(arena, 4, users), complexes(arena, order, 1), reals(arena, order, 1))


@inline
def new_gaussian(arena: Arena, count: int) -> Gaussian:
    """Memory for `count` means and variances."""
    return Gaussian(complexes(arena, count, 1), reals(arena, count, 1))


@inline
def new_update(arena: Arena, order: int, users: int) -> Update:
    """Memory for the update of `users` users, with a factor of that order."""
    factor = complexes(arena, order, order)
    shift = complexes(arena, users, 1)
    return Update(factor, reals(arena, users, 1), reals(arena, users, 1), shift)


@inline
def from_link(gaussian: Gaussian, first: int) -> Gaussian:
    """The entries from `first` on."""
    return Gaussian(gaussian.mean[first:], gaussian.variance[first:])


@inline
def is_wide(ap: Ap) -> bool:
    """Whether the AP has more users than antennas, and so uses the N×N form."""
    return ap.antennas < ap.users


@kernel
def user_gram(h: Complexes, users: int, antennas: int, out: Complexes) -> None:
    """out = HᴴH, both triangles."""
    gram(h, users, antennas, False, out.T)
    mirror(out.T, users)


@inline
def _whitened_energy(c: Complexes, h: Complexes, n: int, w: Complexes) -> Real:
    """q = ‖C⁻¹h‖²."""
    q = zero(h).real
    for i in range(n):
        element = substitute(c, w, i, 0, h[0, i])
        w[0, i] = element
        q = add_abs2(q, element)
    return q


@inline
def _factor_and_whiten(ap: Ap, out: Update, scratch: Scratch) -> None:
    """Factor `out.factor` + σ²I in place, and put q_k = ‖C⁻¹h_k‖² in `out.explained`."""
    n = ap.antennas
    c = out.factor
    q = out.explained
    w = interleaved(scratch.rows)
    for i in range(n):
        scratch.load[i] = ap.noise + loading(c) * c[i, i].real
    cholesky(c, scratch.load, n, c)
    for k in range(0, ap.users - 3, 4):
        four(q)[k] = _whitened_energy(c, four(ap.h[k:]), n, four(w))
    for k in range(ap.users & -4, ap.users):
        q[k] = _whitened_energy(c, ap.h[k:], n, w)


@kernel
def antenna_form_variance(ap: Ap, u: Reals, out: Update, scratch: Scratch) -> None:
    """Factor H diag(u) Hᴴ + σ²I = CCᴴ; then 1 − d_k/u_k = u_k‖C⁻¹h_k‖². O(|D|N²)."""
    c = out.factor
    weighted_gram(ap.h.T, u, ap.antennas, ap.users, c, scratch.rows)
    _factor_and_whiten(ap, out, scratch)
    for k in range(ap.users):
        explained = u[k] * out.explained[k]
        out.explained[k] = explained
        out.variance[k] = u[k] * maximum(1.0 - explained, loading(c) / 4)


@inline
def _below_diagonal(c: Complexes, k: int, first: int, n: int, w: Complexes, total: Real) -> Real:
    """Continue columns k, ... of C⁻¹ from row `first` down, adding up their squares."""
    for i in range(first, n):
        element = substitute(c, w, i, k, zero(w))
        w[0, i] = element
        total = add_abs2(total, element)
    return total


@kernel
def user_form_variance(ap: Ap, u: Reals, out: Update, scratch: Scratch) -> None:
    """Factor HᴴH + σ² diag(1/u) = CCᴴ; then d_k = σ²‖C⁻¹e_k‖². O(|D|³)."""
    n = ap.users
    c = out.factor
    w = scratch.rows
    tail = out.variance
    for k in range(n):
        scratch.load[k] = ap.noise / u[k] + loading(c) * ap.gram[k, k].real
    cholesky(ap.gram, scratch.load, n, c)
    for block in range(0, n, 4):
        end = min(block + 4, n)
        for k in range(block, end):  # the triangle on the diagonal, a column at a time
            column = w[k - block :]
            for i in range(block, k):
                column[0, i] = 0.0
            column[0, k] = c[k, k].real
            tail[k] = _below_diagonal(c, k, k + 1, end, column, zero(tail))
        if end < n:
            four(tail)[block] = _below_diagonal(c, block, end, n, four(w), four(tail)[block])
    for k in range(n):
        head = c[k, k].real * c[k, k].real  # of column k of C⁻¹, squared; `tail` has the rest
        excess = c[k, k].imag
        out.explained[k] = maximum(excess * head - scratch.load[k] * tail[k], 0.0)
        out.variance[k] = ap.noise * (tail[k] + head)


@inline
def lmmse_variance(ap: Ap, u: Reals, out: Update, scratch: Scratch) -> None:
    """The half of LMMSE that does not depend on y: d_k = Σ_kk, Σ = (HᴴH/σ² + diag(1/u))⁻¹."""
    if is_wide(ap):
        antenna_form_variance(ap, u, out, scratch)
    else:
        user_form_variance(ap, u, out, scratch)


@kernel
def antenna_form_mean(
    ap: Ap, prior: Gaussian, centred: bool, out: Update, scratch: Scratch
) -> None:
    """μ − a = diag(u)Hᴴ(CCᴴ)⁻¹(y − Ha), from `antenna_form_variance`'s factor. O(|D|N)."""
    z = scratch.vector
    multiply(ap.h.T, prior.mean, ap.antennas, 0 if centred else ap.users, z)
    for n in range(ap.antennas):
        z[n] = ap.y[n] - z[n]
    solve(out.factor, ap.antennas, z)
    multiply_conj(ap.h, z, ap.users, ap.antennas, out.shift)
    for k in range(ap.users):
        out.shift[k] = prior.variance[k] * out.shift[k]


@kernel
def user_form_mean(ap: Ap, prior: Gaussian, centred: bool, out: Update) -> None:
    """μ − a = (CCᴴ)⁻¹(Hᴴy − HᴴHa), from `user_form_variance`'s factor. O(|D|²)."""
    multiply(ap.gram, prior.mean, ap.users, 0 if centred else ap.users, out.shift)
    for k in range(ap.users):
        out.shift[k] = ap.matched[k] - out.shift[k]
    solve(out.factor, ap.users, out.shift)


@inline
def lmmse_mean(ap: Ap, prior: Gaussian, centred: bool, out: Update, scratch: Scratch) -> None:
    """The other half: μ − a = ΣHᴴ(y − Ha)/σ². `centred` promises a = 0."""
    if is_wide(ap):
        antenna_form_mean(ap, prior, centred, out, scratch)
    else:
        user_form_mean(ap, prior, centred, out)


@kernel
def plain_variance(ap: Ap, ones: Reals, out: Update, scratch: Scratch) -> None:
    """`lmmse_variance` under a prior of unit variance."""
    if not is_wide(ap):
        user_form_variance(ap, ones, out, scratch)
        return
    gram(ap.h.T, ap.antennas, ap.users, False, out.factor)
    _factor_and_whiten(ap, out, scratch)
    for k in range(ap.users):
        out.variance[k] = maximum(1.0 - out.explained[k], loading(out.factor) / 4)


@kernel
def plain_mean(ap: Ap, out: Update, scratch: Scratch) -> None:
    """`lmmse_mean` under a prior of zero mean and unit variance."""
    if is_wide(ap):
        for n in range(ap.antennas):
            scratch.vector[n] = ap.y[n]
        solve(out.factor, ap.antennas, scratch.vector)
        multiply_conj(ap.h, scratch.vector, ap.users, ap.antennas, out.shift)
    else:
        multiply_conj(ap.h, ap.y, ap.users, ap.antennas, out.shift)
        solve(out.factor, ap.users, out.shift)


@inline
def prepare_channel(ap: Ap) -> None:
    """Compute `ap.gram`, if the AP's form needs it."""
    if not is_wide(ap):
        user_gram(ap.h, ap.users, ap.antennas, ap.gram)


@inline
def prepare_symbol(ap: Ap) -> None:
    """Compute `ap.matched`, if the AP's form needs it."""
    if not is_wide(ap):
        multiply_conj(ap.h, ap.y, ap.users, ap.antennas, ap.matched)
