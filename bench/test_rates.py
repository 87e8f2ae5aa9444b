"""The rates' recipe: with and without them, and against the same formulas in batched NumPy."""

import numpy as np
import pytest

import probes

USERS, PILOTS, FADES = 40, 10, 1024


def numpy_rates(r, fades, batch=16):
    """The four levels' rates for one drop with the covariances r (L, K, N, N) over σ²."""
    (aps, _, n, _), rng, f = r.shape, np.random.default_rng(0), np.complex64
    pilot, users = np.arange(USERS) % PILOTS, np.arange(USERS)
    sends = (pilot == np.arange(PILOTS)[:, None]).astype(f)
    estimator = (
        r @ np.linalg.inv(np.einsum("tk,lkij->ltij", sends, r) + np.eye(n) / PILOTS)[:, pilot]
    )
    z = np.eye(n) + (r - estimator @ r).sum(1)
    root, whitener = np.linalg.cholesky(r), np.linalg.inv(np.linalg.cholesky(z))
    root, estimator, z, whitener = (each.astype(f) for each in (root, estimator, z, whitener))
    alone = central = power = means = 0

    def normal(*shape):
        return rng.standard_normal((*shape, 2 * batch), np.float32).view(f) * 0.5**0.5

    for _ in range(fades // batch):
        h = root @ normal(aps, USERS, n)
        heard = (sends @ h.reshape(aps, USERS, -1)).reshape(aps, PILOTS, n, batch)
        known = estimator @ (heard + normal(aps, PILOTS, n) / PILOTS**0.5)[:, pilot]
        h, known = (np.ascontiguousarray(each.transpose(3, 0, 2, 1)) for each in (h, known))
        v = np.linalg.inv(known @ known.conj().swapaxes(2, 3) + z) @ known
        gain = (v.conj() * known).real.sum(2)
        alone -= np.log2(np.maximum(1 - gain, 1e-7)).sum(0) / fades
        g = v.conj().swapaxes(2, 3) @ h
        power += ((g.real**2 + g.imag**2).sum(3) + (abs(v) ** 2).sum(2)).sum(0) / fades
        means += g.sum(0) / fades
        white = (whitener @ known).reshape(batch, -1, USERS)
        errors = np.linalg.inv(white.conj().swapaxes(1, 2) @ white + np.eye(USERS, dtype=f))
        central -= np.log2(errors[:, users, users].real).sum(0) / fades
    rates = []
    for k in users:
        b, shared = means[:, k, k].astype(complex), means[:, k, pilot == pilot[k]].astype(complex)
        a = shared @ shared.conj().T
        np.fill_diagonal(a, power[:, k])
        a -= np.outer(b, b.conj())
        sinr = np.real([abs(b.sum()) ** 2 / a.sum(), b.conj() @ np.linalg.solve(a, b)])
        rates.append([alone[:, k].max(), *np.log2(1 + sinr), central[k]])
    return np.array(rates)


@pytest.mark.filterwarnings("ignore:se may be biased")
@pytest.mark.parametrize(("aps", "antennas"), [(400, 1), (100, 4)])
@pytest.mark.target
def test_rates(measure, smoke, aps, antennas):
    from threadpoolctl import threadpool_limits

    fades = 32 if smoke else FADES
    keys = {
        "network": {"aps": aps, "antennas": antennas, "users": USERS},
        "channel": {"model": "urban_micro", "realizations_per_drop": fades},
        "csi": {"model": "mmse", "pilots": PILOTS},
        "sweep": {"tx_power_dbm": 20},
        "detectors": ["level1", "level2", "level3", "level4"],
    }
    r = 10 ** np.random.default_rng(1).normal(-1, 1, (aps, USERS, 1, 1)) * np.eye(antennas)
    rivals = [
        (("without rates", aps), *probes.run(4 * fades, **keys)),
        (("numpy rates", aps), lambda: numpy_rates(r, fades // 2), fades // 2),
    ]
    with threadpool_limits(1):
        run = probes.run(4 * fades, rates={"block_length": 200}, **keys)
        measure(("rates", aps), *run, rounds=7, rivals=rivals)
