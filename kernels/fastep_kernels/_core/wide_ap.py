"""Steps 1 and 2 of EP in one go, at an AP with N > 2 antennas and more users than that.

With H diag(u) Hᴴ + σ²I = LDLᴴ, where L has a unit diagonal, all follows from w_k = L⁻¹h_k:

    q_k = w_kᴴD⁻¹w_k,             p_k = q_k/(1 − u_k q_k),
    s_k = w_kᴴD⁻¹L⁻¹(y − Ha),     e_k = (a_k q_k + s_k)/(1 − u_k q_k).

So there is no square root and no back substitution, whose steps would wait for each other.
"""

from __future__ import annotations

from typing import NamedTuple

from .._runtime.jit import inline
from .._simd import (
    Complex,
    Complexes,
    Real,
    Reals,
    abs2,
    conj,
    four,
    interleaved,
    maximum,
    two,
    zero,
)
from .linalg import add_inner, eliminate, left_of_diagonal, loading
from .lmmse import Ap, Gaussian
from .messages import Message, message_from

#: Rows go four at a time to the end, so `Factor` and `Workspace` have so many more than they need.
SPARE_ROWS = 4


class Factor(NamedTuple):
    """What the messages are made from. Only row N of `lower` depends on y."""

    lower: Complexes  # L, with 1/D_j on its diagonal; row N is conj(D⁻¹L⁻¹(y − Ha))
    w: Complexes  # each four rows hold four users' w, interleaved
    q: Reals  # [k]


class Workspace(NamedTuple):
    """Memory that one AP's step uses and the next overwrites."""

    matrix: Complexes  # what is factored, and then LD; row N is conj(y − Ha)
    weighted: Complexes  # two rows of H diag(u)


@inline
def _set_matrix(ap: Ap, prior: Gaussian, work: Workspace) -> None:
    """The lower triangle of H diag(u) Hᴴ in 2×2 blocks, and the residual from the same loads."""
    n = ap.antennas
    h = ap.h.T
    a = work.matrix
    weighted = work.weighted
    for i in range(0, n - 1, 2):
        top = zero(h).real
        bottom = zero(h).real
        corner = zero(h)
        residual = two(ap.y)[i]
        for k in range(ap.users):
            residual -= two(h)[i, k] * prior.mean[k]
            upper = prior.variance[k] * h[i, k]
            lower = prior.variance[k] * h[i + 1, k]
            top = add_inner(top, upper, h[i, k])
            bottom = add_inner(bottom, lower, h[i + 1, k])
            corner += lower * conj(h[i, k])
            weighted[0, k] = upper
            weighted[1, k] = lower
        a[i, i] = top
        a[i + 1, i] = corner
        a[i + 1, i + 1] = bottom
        two(a.T)[i, n] = conj(residual)
        left_of_diagonal(two(weighted), h, i, ap.users, False, two(a[i:]))
    if n % 2:
        top = zero(h).real
        last = ap.y[n - 1]
        for k in range(ap.users):
            last -= h[n - 1, k] * prior.mean[k]
            weighted[0, k] = prior.variance[k] * h[n - 1, k]
            top = add_inner(top, weighted[0, k], h[n - 1, k])
        a[n - 1, n - 1] = top
        a[n, n - 1] = conj(last)
        left_of_diagonal(weighted, h, n - 1, ap.users, False, a[n - 1 :])


@inline
def _factor(a: Complexes, n: int, noise: float, lower: Complexes) -> None:
    """LDLᴴ of A + σ²I. Row N of A goes along, and so is solved for."""
    for j in range(n + 1):
        pivot = zero(a).real
        for m in range(j):
            lower[j, m] = lower[m, m].real * a[j, m]
            pivot += lower[m, m].real * abs2(a[j, m])
        if j == n:
            return
        load = noise + loading(a) * a[j, j].real
        lower[j, j] = 1.0 / (maximum(a[j, j].real - pivot, 0.0) + load)
        for i in range(j + 1, n + 1, 4):
            four(a)[i, j] = eliminate(four(a[i:]), four(a[i:]), lower[j:], j)


@inline
def _substitute(lower: Complexes, h: Complexes, n: int, w: Complexes) -> Real:
    """w = L⁻¹h. Returns q."""
    q = zero(h).real
    for i in range(n):
        element = h[0, i]
        for j in range(i):
            element -= lower[i, j] * w[0, j]
        w[0, i] = element
        q += lower[i, i].real * abs2(element)
    return q


@inline
def factor_channel(ap: Ap, prior: Gaussian, factor: Factor, work: Workspace) -> None:
    """Find the factor, and solve for the residual. O(|D|N²)."""
    n = ap.antennas
    _set_matrix(ap, prior, work)
    _factor(work.matrix, n, ap.noise, factor.lower)
    bulk = ap.users & -4
    for k in range(0, bulk, 4):
        w = interleaved(factor.w[k:])
        four(factor.q)[k] = _substitute(factor.lower, four(ap.h[k:]), n, four(w))
    for k in range(bulk, ap.users):
        w = interleaved(factor.w[bulk:])
        factor.q[k] = _substitute(factor.lower, ap.h[k:], n, w[k - bulk :])


@inline
def solve_symbol(ap: Ap, lower: Complexes, work: Workspace) -> None:
    """Solve for a new y with a factor that was kept, under a prior with a = 0. O(N²)."""
    n = ap.antennas
    row = work.matrix[n:]
    for j in range(n):
        row[0, j] = conj(ap.y[j])
        row[0, j] = eliminate(row, row, lower[j:], j)
        lower[n, j] = lower[j, j].real * row[0, j]


@inline
def _send(
    w: Complexes, solved: Complexes, n: int, q: Real, a: Complex, u: Real, out: Message
) -> None:
    scale = 1.0 / maximum(1.0 - u * q, loading(w) / 4)
    out.precision[0] = scale * q
    s = a * q
    for i in range(n):
        s += conj(w[0, i]) * conj(solved[0, i])
    out.weighted_mean[0] = scale * s


@inline
def send_message(ap: Ap, prior: Gaussian, factor: Factor, out: Message) -> None:
    """Each user's p and e. O(|D|N)."""
    n = ap.antennas
    solved = factor.lower[n:]
    a = prior.mean
    u = prior.variance
    bulk = ap.users & -4
    for k in range(0, bulk, 4):
        w = four(interleaved(factor.w[k:]))
        rows = Message(four(out.precision[k:]), four(out.weighted_mean[k:]))
        _send(w, solved, n, four(factor.q)[k], four(a)[k], four(u)[k], rows)
    for k in range(bulk, ap.users):
        w = interleaved(factor.w[bulk:])[k - bulk :]
        _send(w, solved, n, factor.q[k], a[k], u[k], message_from(out, k))
