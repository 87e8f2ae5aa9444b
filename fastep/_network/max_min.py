"""The data powers that maximise the least SINR of Level 3 with MR."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
_AGREEMENT = 1e-6
_MOST_UPDATES = 500
#: Of the powers, for each update of the weights. They cost far less.
_INNER_UPDATES = 16


class Moments(NamedTuple):
    """Those of v_lkᴴh_li at full power, with v = ĥ. They are 0 where AP l does not serve user k."""

    signal: Array  # [k, l]: b, the mean for i = k. It is the noise's power too
    sharers: Array  # [k, j]: the other users on k's pilot, filled up with k itself
    means: Array  # [k, l, j]: μ for each of those, or 0 for a filler
    variances: Array  # [k, l, i]: ν


def _traces(left: Array, right: Array) -> Array:
    """[l, k, i]: tr(left_lk·right_li), for Hermitian `right`."""
    flat = (*left.shape[:2], -1)
    return left.reshape(flat) @ right.reshape(flat).conj().swapaxes(1, 2)


def moments_of(
    covariance: Array, served: Array, pilot_of_user: Array | None, pilot_noise: float
) -> Moments:
    """From covariances (L, K, N, N) over the noise. Without pilots, the CSI is perfect."""
    aps, users, n, _ = covariance.shape
    everyone = np.arange(users)
    if pilot_of_user is None:
        shares_pilot = np.eye(users, dtype=bool)
        estimator = np.broadcast_to(np.eye(n), covariance.shape)
    else:
        shares_pilot = pilot_of_user == pilot_of_user[:, None]
        used, place = np.unique(pilot_of_user, return_inverse=True)
        on_pilot = (used[:, None] == pilot_of_user).astype(complex)
        received = (on_pilot @ covariance.reshape(aps, users, -1)).reshape(aps, -1, n, n)
        estimator = np.linalg.inv(received + pilot_noise * np.eye(n))[:, place] @ covariance
    of_estimate = covariance if pilot_of_user is None else covariance @ estimator
    means = (_traces(estimator, covariance) * served[..., None]).swapaxes(0, 1)
    variances = (_traces(of_estimate, covariance).real * served[..., None]).swapaxes(0, 1)
    is_other = shares_pilot & ~np.eye(users, dtype=bool)
    order = np.argsort(~is_other, axis=1, kind="stable")[:, : is_other.sum(axis=1).max()]
    is_filler = ~np.take_along_axis(is_other, order, axis=1)
    of_sharers = np.take_along_axis(means, order[:, None], axis=2) * ~is_filler[:, None]
    sharers = np.where(is_filler, everyone[:, None], order)
    signal = means[everyone, :, everyone].real
    return Moments(signal, sharers, of_sharers, np.maximum(variances, 0))


def _weights(moments: Moments, shares: Array) -> Array:
    """[k, l]: A⁻¹b, where A = D + MMᴴ with D diagonal, by Woodbury's identity."""
    diagonal = moments.variances @ shares + moments.signal
    inverse = np.divide(1, diagonal, out=np.zeros_like(diagonal), where=diagonal > 1e-290)
    weights = (inverse * moments.signal)[..., None]
    if moments.sharers.size:
        m = moments.means * np.sqrt(shares[moments.sharers])[:, None]
        adjoint = m.conj().swapaxes(1, 2)
        scaled = inverse[..., None] * m
        inner = adjoint @ scaled + np.eye(m.shape[2])
        weights = weights - scaled @ np.linalg.solve(inner, adjoint @ weights)
    return weights[..., 0]


def _coupling(moments: Moments, weights: Array) -> tuple[Array, Array]:
    """B (K, K) and c (K,), such that SINR = η/(Bη + c) while the weights stay as they are."""
    squares = abs(weights) ** 2
    interference = (squares[:, None] @ moments.variances)[:, 0]
    coherent = abs(weights.conj()[:, None] @ moments.means)[:, 0] ** 2
    interference[np.arange(len(weights))[:, None], moments.sharers] += coherent
    signal = abs((weights.conj() * moments.signal).sum(axis=1)) ** 2
    return interference / signal[:, None], (squares * moments.signal).sum(axis=1) / signal


def max_min_shares(moments: Moments) -> tuple[Array, Array]:
    """Each user's share η of its full power, and the SINRs that those give.

    It repeats η ← η/SINR and η ← η/max η, and between those finds Level 3's weights anew.
    The optimum always lies between the least and the largest SINR.
    """
    shares = np.ones(len(moments.signal))
    for _ in range(_MOST_UPDATES):
        interference, noise = _coupling(moments, _weights(moments, shares))
        sinr = shares / (interference @ shares + noise)
        if sinr.max() <= (1 + _AGREEMENT) * sinr.min():
            break
        for _ in range(_INNER_UPDATES):
            shares = interference @ shares + noise
            shares /= shares.max()
    return shares, sinr
