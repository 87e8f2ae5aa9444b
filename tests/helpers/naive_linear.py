"""The linear receivers and their rates, literally, in noise of unit variance.

The combiners are written as users would write them. Channels are (F, L, N, K).
"""

import numpy as np
from scipy.linalg import block_diag


def _local(h_hat, counted, noise):
    """(Σ_{i counted} ĥĥᴴ + noise + I)⁻¹ĥ_k at each AP."""
    chosen = h_hat * counted[:, None]
    total = chosen @ chosen.conj().swapaxes(2, 3) + noise + np.eye(h_hat.shape[2])
    return np.linalg.solve(total, h_hat)


def _summed(matrices, counted):
    return np.einsum("lk,lkij->lij", counted, matrices)


def mr(h_hat):
    return h_hat


def lp_mmse(h_hat, error_cov, served):
    return _local(h_hat, served, _summed(error_cov, served))


def l_mmse(h_hat, error_cov, served):
    return _local(h_hat, np.ones_like(served), error_cov.sum(1))


def mmse(h_hat, error_cov, covariance, served):
    return _local(h_hat, served, _summed(error_cov, served) + _summed(covariance, ~served))


def leaning(h_hat):
    """A local combiner whose responses to the other pilots' users have means far from 0."""
    return h_hat + (0.4 + 0.3j) * np.roll(h_hat, 1, axis=3)


def _partial(h_hat, error_cov, served, against_all):
    fades, _, n, users = h_hat.shape
    v = np.zeros(h_hat.shape, complex)
    for k in range(users):
        aps = served[:, k]
        near = served[aps].any(0) | against_all
        h = h_hat[:, aps].reshape(fades, -1, users)
        z = block_diag(*(error_cov[aps][:, near].sum(1) + np.eye(n)))
        total = h[..., near] @ h[..., near].conj().swapaxes(1, 2) + z
        v[..., k][:, aps] = np.linalg.solve(total, h[..., [k]]).reshape(fades, -1, n)
    return v


def pmmse(h_hat, error_cov, served):
    return _partial(h_hat, error_cov, served, against_all=False)


def serving_mmse(h_hat, error_cov, served):
    return _partial(h_hat, error_cov, served, against_all=True)


def przf(h_hat, error_cov, served):
    return _partial(h_hat, 0 * error_cov, served, against_all=False)


def _stacked(h_hat, error_cov, covariance, served):
    """The served links of all APs, and the covariance of all else."""
    noise = _summed(error_cov, served) + _summed(covariance, ~served) + np.eye(h_hat.shape[2])
    return (h_hat * served[:, None]).reshape(len(h_hat), -1, served.shape[1]), block_diag(*noise)


def level4(h_hat, error_cov, covariance, served):
    h, noise = _stacked(h_hat, error_cov, covariance, served)
    return np.linalg.solve(h @ h.conj().swapaxes(1, 2) + noise, h).reshape(h_hat.shape)


def zf(h_hat, error_cov, covariance, served):
    h, noise = _stacked(h_hat, error_cov, covariance, served)
    front = np.linalg.solve(noise, h)
    return (front @ np.linalg.inv(h.conj().swapaxes(1, 2) @ front)).reshape(h_hat.shape)


def responses(v, h):
    """[f, l, k, i]: v_lkᴴh_li."""
    return np.einsum("flnk,flni->flki", v.conj(), h)


def norms(v):
    """(L, K): E‖v_lk‖²."""
    return (abs(v) ** 2).sum(2).mean(0)


def sinr_in_each_fade(v, h_hat, error_cov, each_ap_alone=False):
    """(F, L or 1, K)."""
    seen = responses(v, h_hat)
    z = np.eye(v.shape[2]) + error_cov.sum(1)
    unknown = np.einsum("flik,lij,fljk->flk", v.conj(), z, v).real
    if not each_ap_alone:
        seen = seen.sum(1, keepdims=True)
        unknown = unknown.sum(1, keepdims=True)
    others = (abs(seen * (1 - np.eye(v.shape[3]))) ** 2).sum(3)
    return abs(seen.diagonal(0, 2, 3)) ** 2 / np.maximum(others + unknown, 1e-300)


def coherent(v, h_hat, error_cov, each_ap_alone=False):
    return np.log2(1 + sinr_in_each_fade(v, h_hat, error_cov, each_ap_alone)).mean(0).max(0)


def hardening(v, h):
    g = responses(v, h).sum(1)
    signal = abs(g.mean(0).diagonal()) ** 2
    return np.log2(1 + signal / ((abs(g) ** 2).mean(0).sum(1) - signal + norms(v).sum(0)))


def lsfd_terms(v, h, k, sharers):
    """The APs with a combiner for user k, and their b and Γ. Only the sharers have means."""
    aps = norms(v)[:, k] > 0
    g = responses(v, h)[:, aps, k]
    means = g.mean(0)
    power = (abs(g) ** 2).mean(0).sum(1) + norms(v)[aps, k]
    products = means[:, sharers] @ means[:, sharers].conj().T
    return aps, means[:, k], np.where(np.eye(len(power)), np.diag(power), products)


def level(number, v, h, sharers):
    """Level 2 or 3. `sharers` is (K, K)."""
    rates = []
    for k in range(v.shape[3]):
        _, b, gamma = lsfd_terms(v, h, k, sharers[k])
        a = gamma - np.outer(b, b.conj())
        sinr = abs(b.sum()) ** 2 / a.sum() if number == 2 else b.conj() @ np.linalg.solve(a, b)
        rates.append(np.log2(1 + sinr.real))
    return np.array(rates)


def local_precoders(v, gain, served):
    """w for ρ = 1."""
    shares = served * np.sqrt(gain)
    shares /= np.maximum(shares.sum(1, keepdims=True), 1e-300)
    return v * np.sqrt(shares / np.maximum(norms(v), 1e-300))[:, None]


def central_precoders(v, gain, served):
    total = norms(v).sum(0)
    omega = norms(v).max(0) / total
    a = (omega * (gain * served).sum(0)) ** -0.5
    load = served @ (a * omega)
    return v * np.sqrt(a / (served * load[:, None]).max(0) / total)


def downlink(w, h, are_aps_independent):
    """h has ρ over the noise folded in. With independent APs, their cross terms are products."""
    g = responses(w, h)  # [f, l, i, k]
    power = (abs(g.sum(1)) ** 2).mean(0)
    if are_aps_independent:
        power = g.var(0).sum(0) + abs(g.mean(0).sum(0)) ** 2
    signal = abs(g.sum(1).mean(0).diagonal()) ** 2
    return np.log2(1 + signal / (power.sum(0) - signal + 1))
