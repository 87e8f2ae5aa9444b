"""Literal rounds of detecting, decoding and re-estimating, on the draws of the naive chain."""

import numpy as np

import fastep
import fastep_kernels
import naive
import naive_chain
import naive_ldpc
from naive_sequential import sequential_ep


def joint_error(covariance, amplitude, pilot, noise, served):
    """C of the `served` users, from all users' X (K, N, N). A pilot is Σ amplitude·h + noise."""
    n = covariance.shape[-1]

    def block(k, i):
        sharing = pilot == pilot[k]
        psi = np.einsum("k,kij->ij", sharing * amplitude**2, covariance) + noise * np.eye(n)
        known = amplitude[k] * amplitude[i] * covariance[k] @ np.linalg.solve(psi, covariance[i])
        return (k == i) * covariance[k] - sharing[i] * known

    return np.block([[block(k, i) for i in served] for k in served])


def reestimate(y, h_hat, c, mean, variance, gain, noise):
    """ĥ' (D, N) and Σ_k P_kk, from y (S, N), ĥ (D, N) and the posteriors (S, D)."""
    users, n = h_hat.shape
    weight = 1 / (noise + variance @ gain)
    symbols = list(zip(weight, mean, variance, y, strict=True))
    g = sum(w * (np.outer(m.conj(), m) + np.diag(v)) for w, m, v, _ in symbols)
    g = np.kron(g, np.eye(n))
    p = np.linalg.solve(np.eye(users * n) + c @ g, c)
    matched = sum(w * np.kron(m.conj(), y_t) for w, m, _, y_t in symbols)
    new = h_hat.ravel() + p @ (matched - g @ h_hat.ravel())
    return new.reshape(users, n), np.einsum("kikj->ij", p.reshape(users, n, users, n))


def next_estimates(drop, y, known, mean, variance):
    """Every AP's ĥ' (L, N, K) and noise covariance (L, N, N), from y (S, L, N)."""
    aps, n, _ = drop.shape
    amplitude = np.sqrt(drop.tau * drop.pilot_power / drop.power)
    new = np.zeros_like(known)
    covariance = np.zeros((aps, n, n), complex)
    for l, own in enumerate(drop.served):
        r = drop.power[:, None, None] * drop.r[l]
        gain = np.einsum("kii->k", r).real / n
        covariance[l] = drop.noise * np.eye(n) + r[~own].sum(0)
        if own.any():
            x = drop.power[:, None, None] * drop.estimated[l]
            c = joint_error(x, amplitude, drop.pilot, drop.noise, np.flatnonzero(own))
            data = (mean[:, own], variance[:, own], gain[own], drop.noise + gain[~own].sum())
            h, error = reestimate(y[:, l], known[l].T[own], c, *data)
            new[l][:, own] = h.T
            covariance[l] += error
    return new, covariance


def detect_block(drop, curve, y, known, covariance, prior):
    """r and its variance, (S, K) each."""
    whitener = np.linalg.inv(np.linalg.cholesky(covariance))
    detector = curve.detector
    function = naive.distributed_ep if detector.type == "distributed_ep" else naive.centralized_ep
    options = {"iterations": curve.iterations, "served": drop.served}
    if detector.type == "sequential_ep":
        function = sequential_ep
    white = np.einsum("lij,slj->sli", whitener, y)
    found = [
        function(each, whitener @ known, 1.0, curve.modulation, prior_llr=llr, **options)[:2]
        for each, llr in zip(white, prior, strict=True)
    ]
    return map(np.array, zip(*found, strict=True))


def decode_block(s, curve, r, variance, prior):
    """The information bits (K, k), the posterior and extrinsic LLRs (S, K, bits), and if it ends.

    The code must have the lifting size 7.
    """
    llr = [
        naive.llr(*each[:2], curve.modulation, each[2])
        for each in zip(r, variance, prior, strict=True)
    ]
    words = np.clip(np.swapaxes(llr, 0, 1).reshape(s.network.users, -1), -20, 20)
    decoded = [naive_ldpc.decode(each, s.coding.info_bits, 7, curve.bits) for each in words]
    info, posterior, solved = map(np.array, zip(*decoded, strict=True))
    sure = np.copysign(20, posterior)
    extrinsic = np.where(solved[:, None], sure, np.clip(posterior - words, -20, 20))
    posterior = np.where(solved[:, None], sure, posterior)
    by_symbol = [
        each.reshape(len(words), len(r), -1).swapaxes(0, 1) for each in (posterior, extrinsic)
    ]
    return info, *by_symbol, solved.all()


def realization(s, drop, curve, number, x):
    """Each round's wrong bits (K,) and NMSE, for the symbols x (S, K)."""
    aps, n, users = drop.shape
    modulation = curve.modulation
    h, pilots_only = drop.channels(number)
    noise = [
        naive_chain.normals(s.seed, naive_chain.NOISE + 16 * t, number, 0, aps * n)
        for t in range(len(x))
    ]
    y = np.einsum("lnk,sk->sln", h, x) + np.sqrt(drop.noise) * np.reshape(noise, (-1, aps, n))
    sent = np.array([naive.decide(each, np.ones(users), modulation) for each in x])
    known = pilots_only
    covariance = drop.covariance
    prior = [None] * len(x)
    is_solved = False
    for _ in range(curve.rounds):
        error = ((abs(h - known) ** 2).sum(1) * drop.served).sum(0)
        nmse = np.mean(error / (n * drop.power * (drop.gain * drop.served).sum(0)))
        if not is_solved:
            r, variance = detect_block(drop, curve, y, known, covariance, prior)
        if not is_solved and s.coding:
            info, posterior, prior, is_solved = decode_block(s, curve, r, variance, prior)
            words = 40.0 * sent.swapaxes(0, 1).reshape(users, -1) - 20
            wrong = (info != fastep_kernels.ldpc_decode(words, s.coding.info_bits, modulation)).sum(
                1
            )
            blind = (np.zeros(users), np.full(users, 1e30))
            moments = [naive.moments(*blind, modulation, each) for each in posterior]
        elif not is_solved:
            observed = list(zip(r, variance, strict=True))
            wrong = ([naive.decide(*each, modulation) for each in observed] != sent).sum((0, 2))
            moments = [naive.moments(*each, modulation) for each in observed]
        yield wrong, nmse
        mean, spread = map(np.array, zip(*moments, strict=True))
        known, covariance = next_estimates(drop, y, pilots_only, mean, spread)


def simulate(s, curve, level):
    """The bit errors [round, realization, k] and the NMSE [round], up to a curve's round."""
    symbols = fastep.draw(s, level, s.stop.cap).symbols
    found = []
    for number, x in enumerate(symbols):
        drop = naive_chain.Drop(s, number // s.unit if s.source.has_drops else 0, level)
        found.append(list(realization(s, drop, curve, number, x)))
    wrong = np.array([[each[0] for each in rounds] for rounds in found])
    nmse = np.array([[each[1] for each in rounds] for rounds in found])
    return wrong.swapaxes(0, 1), nmse.mean(0)
