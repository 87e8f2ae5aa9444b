"""Slow, literal NumPy versions of the model, for one realization at a time."""

import itertools

import numpy as np
from scipy.special import logsumexp

BITS = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8}


def complex_normal(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def constellation(modulation):
    """Every label, and its point by the formulas of 3GPP TS 38.211, section 5.1."""
    labels = np.array(list(itertools.product([0, 1], repeat=BITS[modulation])))

    def axis(s):
        return {
            "qpsk": lambda: s[0] / np.sqrt(2),
            "16qam": lambda: s[0] * (2 - s[1]) / np.sqrt(10),
            "64qam": lambda: s[0] * (4 - s[1] * (2 - s[2])) / np.sqrt(42),
            "256qam": lambda: s[0] * (8 - s[1] * (4 - s[2] * (2 - s[3]))) / np.sqrt(170),
        }[modulation]()

    signs = (1 - 2 * labels).T
    return labels, axis(signs[0::2]) + 1j * axis(signs[1::2])


def log_posterior(r, variance, modulation, prior_llr=None):
    labels, points = constellation(modulation)
    metric = -(abs(r[:, None] - points) ** 2) / variance[:, None]
    if prior_llr is not None:
        metric = metric + prior_llr @ labels.T
    return metric - logsumexp(metric, axis=1, keepdims=True)


def moments(r, variance, modulation, prior_llr=None):
    points = constellation(modulation)[1]
    weight = np.exp(log_posterior(r, variance, modulation, prior_llr))
    mean = weight @ points
    return mean, (weight * abs(points - mean[:, None]) ** 2).sum(1)


def decide(r, variance, modulation, prior_llr=None):
    return constellation(modulation)[0][log_posterior(r, variance, modulation, prior_llr).argmax(1)]


def llr(r, variance, modulation, prior_llr=None, exact=True):
    labels = constellation(modulation)[0]
    metric = log_posterior(r, variance, modulation, prior_llr)
    total = logsumexp if exact else np.max
    posterior = [
        total(metric[:, b == 1], axis=1) - total(metric[:, b == 0], axis=1) for b in labels.T
    ]
    return np.transpose(posterior) - (0 if prior_llr is None else prior_llr)


def lmmse(y, h, noise_var, precision, weighted_mean):
    sigma = np.linalg.inv(h.conj().T @ h / noise_var + np.diag(precision))
    return sigma @ (h.conj().T @ y / noise_var + weighted_mean), sigma.diagonal().real


def distributed_ep(
    y, h, noise_var, modulation, iterations=5, variance="per_user", damping=0.1, served=None,
    prior_llr=None, tolerance=None, temperature=1, cooling=0.15,
):  # fmt: skip
    aps, _, users = h.shape
    served = np.ones((aps, users), bool) if served is None else np.asarray(served, bool)
    active = [l for l in range(aps) if served[l].any()]

    def pooled(values):
        return np.full_like(values, values.mean()) if variance == "scalar" else values

    lam, gamma = np.ones((aps, users)), np.zeros((aps, users), complex)
    if prior_llr is not None:
        m, v = moments(np.zeros(users), np.full(users, 1e30), modulation, prior_llr)
        for l in active:
            lam[l, served[l]] = 1 / pooled(np.maximum(v, 1e-6)[served[l]])
        gamma = lam * m
    previous = None
    for t in range(iterations):
        p, e = np.zeros((aps, users)), np.zeros((aps, users), complex)
        for l in active:
            own = served[l]
            mu, d = lmmse(y[l], h[l][:, own], noise_var, lam[l, own], gamma[l, own])
            p[l, own], e[l, own] = 1 / pooled(d) - lam[l, own], mu / pooled(d) - gamma[l, own]
        total = np.where(served.any(0), p.sum(0), 1e-30)
        r = e.sum(0) / total
        m, v = moments(r, max(1, temperature - cooling * t) / total, modulation, prior_llr)
        if tolerance and previous is not None and abs(m - previous).max() < tolerance:
            break
        previous, v = m, np.maximum(v, 1e-6 / total)
        for l in active:
            for k, v_k in zip(np.flatnonzero(served[l]), pooled(v[served[l]]), strict=True):
                new_lam, new_gamma = 1 / v_k - p[l, k], m[k] / v_k - e[l, k]
                if new_lam > 1e-3:
                    u = (1 - damping) / new_lam + damping / lam[l, k]
                    a = (1 - damping) * new_gamma / new_lam + damping * gamma[l, k] / lam[l, k]
                    lam[l, k], gamma[l, k] = 1 / u, a / u
    return r, 1 / total


def masked(h, served):
    return h if served is None else h * np.asarray(served)[:, None, :]


def centralized_ep(y, h, noise_var, modulation, served=None, **options):
    stacked = masked(h, served).reshape(1, -1, h.shape[-1])
    anyone = None if served is None else np.any(served, 0)[None]
    return distributed_ep(
        y.reshape(1, -1), stacked, noise_var, modulation, served=anyone, **options
    )


def unbiased(raw, gain, error_var):
    known = abs(gain) > 0
    gain = np.where(known, gain, 1)
    return raw / gain, np.where(known, error_var / abs(gain) ** 2, 1e30)


def combiners(h, covariance):
    return np.linalg.solve(h @ h.conj().T + covariance, h)


def level4(y, h, noise_var, served=None):
    h = masked(h, served).reshape(-1, h.shape[-1])
    v = combiners(h, noise_var * np.eye(len(h)))
    gain = (v.conj() * h).sum(0).real
    return unbiased(v.conj().T @ y.ravel(), gain, gain * (1 - gain))


def local(y, h, noise_var, weights, served=None):
    """Levels 1 to 3, by their weights (L, K)."""
    h = masked(h, served)
    v = np.array([combiners(each, noise_var * np.eye(len(each))) for each in h])
    estimates, gains = np.einsum("lnk,ln->lk", v.conj(), y), (v.conj() * h).sum(1).real
    w = np.conj(weights)
    return unbiased(
        (w * estimates).sum(0), (w * gains).sum(0), (abs(w) ** 2 * gains * (1 - gains)).sum(0)
    )


def l_mmse(y, h, noise_var, weights, served=None):
    return local(y, h, noise_var, weights if served is None else np.where(served, weights, 0))


def genie(y, h, noise_var, sent, served=None):
    h = masked(h, served).reshape(-1, h.shape[-1])
    raw = [
        h[:, k].conj() @ (y.ravel() - np.delete(h, k, 1) @ np.delete(sent, k))
        for k in range(len(sent))
    ]
    energy = (abs(h) ** 2).sum(0)
    return unbiased(np.array(raw), energy, noise_var * energy)


def pmmse(y, h, noise_var, served=None, errors=None, against_all=False):
    """`errors` (L, K, N, N) are the estimates' error covariances."""
    aps, antennas, users = h.shape
    served = np.ones((aps, users), bool) if served is None else np.asarray(served, bool)
    raw, gain = np.zeros(users, complex), np.zeros(users)
    for k in np.flatnonzero(served.any(0)):
        own = np.flatnonzero(served[:, k])
        others = served[own].any(0) | against_all
        stacked = h[own].reshape(-1, users)
        covariance = noise_var * np.eye(len(stacked), dtype=complex)
        for i, l in enumerate(own if errors is not None else []):
            block = slice(i * antennas, (i + 1) * antennas)
            covariance[block, block] += errors[l, others].sum(0)
        v = combiners(stacked * others, covariance)[:, k]
        raw[k], gain[k] = v.conj() @ y[own].ravel(), (v.conj() @ stacked[:, k]).real
    return unbiased(raw, gain, gain * (1 - gain))


def serving_mmse(y, h, noise_var, served=None):
    return pmmse(y, h, noise_var, served, against_all=True)


def local_mr(y, h, noise_var, weights, served=None):
    h, w = masked(h, served), np.conj(weights)
    overlap = np.einsum("lnk,lni->lki", h.conj(), h)
    gains = np.einsum("lkk->lk", overlap).real
    errors = (abs(overlap) ** 2).sum(2) - gains**2 + noise_var * gains
    estimates = np.einsum("lnk,ln->lk", h.conj(), y)
    return unbiased((w * estimates).sum(0), (w * gains).sum(0), (abs(w) ** 2 * errors).sum(0))


def stacked(y, h, served):
    return y.ravel(), masked(h, served).reshape(-1, h.shape[-1])


def mr(y, h, noise_var, modulation, served=None):
    y, h = stacked(y, h, served)
    return local_mr(y[None], h[None], noise_var, np.ones((1, h.shape[1])))


def zf(y, h, noise_var, modulation, served=None):
    y, h = stacked(y, h, served)
    inverse = np.linalg.inv(h.conj().T @ h)
    return inverse @ h.conj().T @ y, noise_var * inverse.diagonal().real


def mmse_sic(y, h, noise_var, modulation, served=None):
    (y, h), points = stacked(y, h, served), constellation(modulation)[1]
    waiting, out = list(range(h.shape[1])), np.zeros((2, h.shape[1]), complex)
    while waiting:
        r, variance = level4(y, h[None][..., waiting], noise_var)
        k = waiting.pop(best := variance.argmin())
        out[:, k] = r[best], variance[best]
        y = y - h[:, k] * points[abs(points - r[best]).argmin()]
    return out[0], out[1].real


def ml(y, h, noise_var, modulation, served=None):
    y, h = stacked(y, h, served)
    every = np.array(list(itertools.product(constellation(modulation)[1], repeat=h.shape[1])))
    return every[np.linalg.norm(y - every @ h.T, axis=1).argmin()], np.full(h.shape[1], 1e-30)
