"""Sequential EP from the public steps, as a start for a schedule of your own.

python sequential_by_hand.py checks it against `sequential_ep`.
"""

import numpy as np
from numpy.typing import NDArray

import fastep
import fastep_kernels as fk


def attempt(
    y: NDArray, h: NDArray, noise_var: float, modulation: str, order: range, temperatures: NDArray
) -> tuple[NDArray, NDArray]:
    """One pass for each temperature, in which the APs take turns in this order."""
    batch, aps, _, users = h.shape
    p = np.zeros((batch, aps, users))
    e = np.zeros((batch, aps, users), complex)
    used_mean = np.zeros_like(e)
    used_var = np.ones_like(p)
    step = fk.central_step(p, e, used_mean, used_var, modulation)  # with no message, no change
    for temperature in temperatures:
        for l in order:
            used_mean[:, l] = step.prior_mean[:, l]
            used_var[:, l] = step.prior_var[:, l]
            p[:, l], e[:, l] = fk.ap_step(
                y[:, l], h[:, l], noise_var, used_mean[:, l], used_var[:, l]
            )
            step = fk.central_step(
                p, e, used_mean, used_var, modulation, damping=0, temperature=temperature
            )
    return step.estimate, step.estimate_var


def misfit(
    y: NDArray, h: NDArray, noise_var: float, modulation: str, r: NDArray, r_var: NDArray
) -> NDArray:
    """How badly each vector's decisions explain its y."""
    bits = fk.qam_llr(r, r_var, modulation, demapping="maxlog") > 0
    fit = np.einsum("blnk,bk->bln", h, fk.qam_map(bits, modulation))
    return np.sum(abs(y - fit) ** 2, axis=(1, 2)) / noise_var


def sequential_ep(
    y: NDArray, h: NDArray, noise_var: float, modulation: str
) -> tuple[NDArray, NDArray]:
    """The estimates and their variances, for y (B, L, N) and h (B, L, N, K)."""
    aps = range(h.shape[1])
    antennas = y[0].size
    r, r_var = attempt(y, h, noise_var, modulation, aps, 2 - 0.2 * np.arange(5))
    least = misfit(y, h, noise_var, modulation, r, r_var)
    for j in range(1, 5):
        unfit = np.flatnonzero(least > antennas + (3 + 2 * j) * np.sqrt(antennas))
        problem = (y[unfit], h[unfit], noise_var, modulation)
        temperatures = np.linspace(2 + j, 1, 5 * 2**j, endpoint=False)
        new_r, new_var = attempt(*problem, aps[::-1] if j % 2 else aps, temperatures)
        new_misfit = misfit(*problem, new_r, new_var)
        is_better = new_misfit < least[unfit]
        r[unfit[is_better]] = new_r[is_better]
        r_var[unfit[is_better]] = new_var[is_better]
        least[unfit[is_better]] = new_misfit[is_better]
    return r, r_var


if __name__ == "__main__":
    rng = np.random.default_rng(0)
    h = rng.standard_normal((400, 4, 2, 16)).view(complex) / 4
    x = fk.qam_map(rng.integers(0, 2, (400, 8, 4)), "16qam")
    noise = 0.05 * rng.standard_normal((400, 4, 4)).view(complex)
    y = np.einsum("blnk,bk->bln", h, x) + noise
    built_in = fastep.detect(y, h, 0.005, "16qam", "sequential_ep")
    agrees = np.isclose(sequential_ep(y, h, 0.005, "16qam")[0], built_in.estimate).all(axis=1)
    print(f"{agrees.sum()} of 400 vectors agree, and {(built_in.passes > 5).sum()} were restarted.")
