"""Step 1 of EP with one prior variance u for all of an AP's users (the paper's Algorithm 1).

The matrix to invert is then A + (σ²/u)I, with A = HHᴴ or HᴴH fixed. Householder reflections
reduce A = Q T Qᴴ to tridiagonal form once, and every iteration costs O(|D|N). Unlike an
eigendecomposition this takes a fixed number of steps, so no lane waits for another.
"""

from __future__ import annotations

from typing import NamedTuple

from .._runtime.jit import inline, kernel
from .._simd import (
    Complexes,
    Real,
    Reals,
    abs2,
    complex_of,
    conj,
    four,
    maximum,
    minimum,
    select,
    splat,
    sqrt,
    zero,
)
from .linalg import add_abs2, gram, loading, multiply, multiply_conj
from .lmmse import Ap, Gaussian, Scratch, Update, is_wide

_NEGLIGIBLE = 1e-30  # compared with squares of a matrix whose trace is 1


class Tridiagonal(NamedTuple):
    """A = trace·Q T Qᴴ, of order n = min(N, |D|), and the AP's data in the basis Q."""

    reflectors: Complexes  # [i, j]: element i > j of reflection j's vector
    diagonal: Reals
    below: Complexes  # T[i + 1, i]
    scale: Reals  # [0] 1/trace, [1] the load that guards against rounding
    basis: Complexes  # [k, i]: Qᴴh_k when N < |D|, else Qᴴe_k
    data: Complexes  # Qᴴy when N < |D|, else QᴴHᴴy


@inline
def _reflect(reflectors: Complexes, n: int, x: Complexes) -> None:
    """x[0, :] ← Qᴴx[0, :], with Q the product of the reflections I − vvᴴ."""
    for j in range(n - 2):
        v = reflectors[:, j:]
        overlap = zero(x)
        for i in range(j + 1, n):
            overlap += conj(v[i]) * x[0, i]
        for i in range(j + 1, n):
            x[0, i] = x[0, i] - v[i] * overlap


@inline
def _householder(v: Complexes, first: int, n: int) -> Complexes:
    """Replace v[first:n] by the reflection that maps it to its first axis; return the image."""
    head = v[first]
    total = zero(v).real
    for i in range(first, n):
        total = add_abs2(total, v[i])
    norm = sqrt(total)
    size = sqrt(abs2(head))
    phase = select(abs2(head) > _NEGLIGIBLE, head / size, splat(v, 1.0 + 0.0j))
    scale = select(total > 1e6 * _NEGLIGIBLE, 1.0 / sqrt(total + norm * size), 0.0)
    v[first] = head + norm * phase
    for i in range(first, n):
        v[i] = scale * v[i]
    return -(norm * phase)


@kernel
def _tridiagonalise(a: Complexes, n: int, out: Tridiagonal, p: Complexes) -> None:
    """Reduce the lower triangle of `a`, leaving the reflections in its place. O(n³)."""
    for j in range(n - 2):
        v = a[:, j:]
        out.below[j] = _householder(v, j + 1, n)
        energy = zero(a).real
        for i in range(j + 1, n):
            left = a[i, i].real * v[i] + zero(a)
            right = zero(a)
            for m in range(j + 1, i):
                left += a[i, m] * v[m]
            for m in range(i + 1, n):
                right += conj(a[m, i]) * v[m]
            p[i] = left + right
            energy += (conj(v[i]) * p[i]).real
        for i in range(j + 1, n):
            p[i] = p[i] - 0.5 * energy * v[i]
            v_i = v[i]
            p_i = p[i]
            for m in range(j + 1, i + 1):
                a[i, m] = a[i, m] - v_i * conj(p[m]) - p_i * conj(v[m])
    if n > 1:
        out.below[n - 2] = a[n - 1, n - 2]
    largest = zero(a).real
    for i in range(n):
        out.diagonal[i] = a[i, i].real
        largest = maximum(largest, a[i, i].real)
    out.scale[1] = maximum(0.5 * loading(a) * largest, _NEGLIGIBLE)


@kernel
def reduce_channel(ap: Ap, out: Tridiagonal, scratch: Scratch) -> None:
    """Do all that depends on the channel alone. O(|D|N²)."""
    n = min(ap.antennas, ap.users)
    a = out.reflectors
    if is_wide(ap):
        gram(ap.h.T, n, ap.users, False, a)
    trace = zero(a).real
    source = a if is_wide(ap) else ap.gram
    for i in range(n):
        trace += source[i, i].real
    out.scale[0] = 1.0 / maximum(trace, max(_NEGLIGIBLE * ap.noise, 1e-37))
    for i in range(n):
        for j in range(i + 1):
            a[i, j] = out.scale[0] * source[i, j]
    _tridiagonalise(a, n, out, scratch.vector)
    for k in range(ap.users):
        for i in range(n):
            out.basis[k, i] = ap.h[k, i] if is_wide(ap) else splat(a, (i == k) + 0.0j)
        if k % 4 == 3:
            _reflect(a, n, four(out.basis[k - 3 :]))
    for k in range(ap.users & -4, ap.users):
        _reflect(a, n, out.basis[k:])


@kernel
def reduce_symbol(ap: Ap, out: Tridiagonal) -> None:
    """Turn the received vector into the basis Q. O(N²)."""
    n = min(ap.antennas, ap.users)
    source = ap.y if is_wide(ap) else ap.matched
    for i in range(n):
        out.data[i] = source[i]
    _reflect(out.reflectors, n, out.data.T)


@inline
def _solve_shifted(t: Tridiagonal, shift: Real, n: int, z: Complexes, inverse: Reals) -> Complexes:
    """z ← (T + ρI)⁻¹z. Returns tr T(T + ρI)⁻¹ + j·tr ρ(T + ρI)⁻¹, which add up to n.

    The second trace is ρ ∂/∂ρ log det(T + ρI) = Σ ρ·slope_i/pivot_i, over the pivots of LDLᴴ.
    Each trace is summed by itself, because either can be too small to get by subtraction.
    """
    signal = zero(inverse)
    noise = zero(inverse)
    taken = zero(inverse)
    extra_slope = zero(inverse)
    for i in range(n):
        excess = maximum(t.diagonal[i] - taken, 0.0)
        inverse[i] = 1.0 / (excess + shift)
        signal += (excess - shift * extra_slope) * inverse[i]
        share = (shift + shift * extra_slope) * inverse[i]
        noise += share
        if i + 1 < n:
            taken = abs2(t.below[i]) * inverse[i]
            extra_slope = taken * inverse[i] * (1.0 + extra_slope)
            z[i + 1] = z[i + 1] - (t.below[i] * inverse[i]) * z[i]
    z[n - 1] = inverse[n - 1] * z[n - 1]
    for i in range(n - 2, -1, -1):
        z[i] = inverse[i] * (z[i] - conj(t.below[i]) * z[i + 1])
    return complex_of(maximum(signal, 0.0), noise)


@kernel
def scalar_lmmse(
    ap: Ap, t: Tridiagonal, prior: Gaussian, centred: bool, out: Update, scratch: Scratch
) -> None:
    """LMMSE with the prior variance `prior.variance[0]`, and d_k replaced by its mean over D.

    `centred` promises that the prior mean is 0. O(|D|N).
    """
    n = min(ap.antennas, ap.users)
    z = scratch.vector
    product = scratch.rows.T
    u = prior.variance[0]
    multiply(t.basis.T, prior.mean, n, 0 if centred else ap.users, product)
    for i in range(n):
        if is_wide(ap):
            z[i] = t.scale[0] * (t.data[i] - product[i])
        else:
            residual = t.scale[0] * t.data[i] - t.diagonal[i] * product[i]
            if i > 0:
                residual -= t.below[i - 1] * product[i - 1]
            if i + 1 < n:
                residual -= conj(t.below[i]) * product[i + 1]
            z[i] = residual
    noise = t.scale[0] * ap.noise
    shift = minimum(noise / u, 1 / _NEGLIGIBLE) + t.scale[1]
    traces = _solve_shifted(t, shift, n, z, scratch.load)
    multiply_conj(t.basis, z, ap.users, n, out.shift)
    # The load counts as noise in the N×N form and as prior precision in the other, as in `lmmse`.
    prior_variance = u if is_wide(ap) else minimum(noise / shift, u)
    explained = traces.real / ap.users
    variance = prior_variance * ((traces.imag + (ap.users - n)) / ap.users)
    for k in range(ap.users):
        out.explained[k] = explained
        out.variance[k] = variance
