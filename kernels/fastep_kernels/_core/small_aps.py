"""Steps 1 and 2 of EP for an AP with one or two antennas and more users than that.

It is the N×N form with everything in registers. With S = H diag(u) Hᴴ + σ²I = CCᴴ, w_k = C⁻¹h_k,
q_k = ‖w_k‖² and z = C⁻¹(y − Ha): p_k = q_k/(1 − u_k q_k) and e_k = a_k p_k + w_kᴴz/(1 − u_k q_k).
"""

from __future__ import annotations

from .._runtime.jit import inline
from .._simd import Complex, Real, abs2, conj, maximum, sqrt, zero
from .linalg import add_abs2, loading
from .lmmse import Ap, Gaussian
from .messages import Message


@inline
def _put(q: Real, overlap: Complex, prior: Gaussian, k: int, out: Message) -> None:
    inverse = 1.0 / maximum(1.0 - prior.variance[k] * q, loading(out.precision) / 4)
    out.precision[k] = p = q * inverse
    out.weighted_mean[k] = prior.mean[k] * p + overlap * inverse


@inline
def one_antenna(ap: Ap, prior: Gaussian, out: Message) -> None:
    """S is a number, and needs no factor."""
    power = zero(prior.variance)
    expected = zero(ap.h)
    for k in range(ap.users):
        power += prior.variance[k] * abs2(ap.h[k])
        expected += ap.h[k] * prior.mean[k] + 0.0  # unfused, for a shorter chain of waits
    inverse = 1.0 / (power + (ap.noise + loading(ap.h) * power))
    z = (ap.y[0] - expected) * inverse
    for k in range(ap.users):
        _put(abs2(ap.h[k]) * inverse, conj(ap.h[k]) * z, prior, k, out)


@inline
def two_antennas(ap: Ap, prior: Gaussian, out: Message) -> None:
    """C = [[1/top, 0], [corner, 1/bottom]]."""
    h = ap.h
    first = zero(prior.variance)
    second = zero(prior.variance)
    cross = zero(h)
    expected_0 = zero(h)
    expected_1 = zero(h)
    for k in range(ap.users):
        u = prior.variance[k]
        a = prior.mean[k]
        first += u * abs2(h[k, 0])
        second += u * abs2(h[k, 1])
        cross += u * (h[k, 1] * conj(h[k, 0]))
        expected_0 += h[k, 0] * a
        expected_1 += h[k, 1] * a
    top = 1.0 / sqrt(first + (ap.noise + loading(h) * first))
    corner = cross * top
    bottom = 1.0 / sqrt(maximum(second - abs2(corner), 0.0) + (ap.noise + loading(h) * second))
    z_0 = (ap.y[0] - expected_0) * top
    z_1 = (ap.y[1] - expected_1 - corner * z_0) * bottom
    for k in range(ap.users):
        w_0 = h[k, 0] * top
        w_1 = (h[k, 1] - corner * w_0) * bottom
        _put(add_abs2(abs2(w_0), w_1), conj(w_0) * z_0 + conj(w_1) * z_1, prior, k, out)
