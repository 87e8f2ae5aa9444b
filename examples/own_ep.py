"""An EP variant of your own, from fastep's steps: damping that falls with each iteration."""

import numpy as np
from numba import njit, prange
from numpy.typing import NDArray

from fastep_kernels import Options, ap_step_into, central_step_into, qam_map, workspace_size


@njit
def annealed_ep(
    y: NDArray, h: NDArray, noise_var: NDArray, dampings: NDArray, estimate: NDArray
) -> int:
    """QPSK, with y (B, L, N), h (B, L, N, K) and noise_var (B,). Returns a status; 0 is success."""
    batch, aps, antennas, users = h.shape
    work = np.empty(workspace_size(aps, antennas, users), np.uint8)
    links = (batch, aps, users)
    mean, variance = np.zeros(links, np.complex128), np.ones(links)  # central unit to APs
    weighted, precision = np.empty(links, np.complex128), np.empty(links)  # APs to central unit
    estimate_var = np.empty((batch, users))
    for damping in dampings:
        for l in range(aps):
            status = ap_step_into(
                y[:, l],
                h[:, l],
                noise_var,
                mean[:, l],
                variance[:, l],
                False,
                precision[:, l],
                weighted[:, l],
                work,
            )
            if status:
                return status
        options = Options(2, 1, False, damping, False, 0.0)
        status = central_step_into(
            precision, weighted, None, None, options, mean, variance, estimate, estimate_var, work
        )
        if status:
            return status
    return 0


@njit(parallel=True)
def detect_in_parallel(y: NDArray, h: NDArray, noise_var: NDArray, dampings: NDArray) -> NDArray:
    """Each thread takes 64 realizations at a time, which fills the vector lanes."""
    estimate = np.empty((len(h), h.shape[3]), np.complex128)
    failures = 0
    for block in prange((len(h) + 63) // 64):
        a, b = 64 * block, 64 * block + 64
        failures += annealed_ep(y[a:b], h[a:b], noise_var[a:b], dampings, estimate[a:b]) != 0
    if failures:
        raise ValueError("a step refused its input")
    return estimate


if __name__ == "__main__":
    rng = np.random.default_rng(1)
    bits = rng.integers(0, 2, (2000, 8, 2))
    h = rng.standard_normal((2000, 4, 4, 16)).view(complex) / 4
    y = np.einsum("blnk,bk->bln", h, qam_map(bits, "qpsk")) + 0.3 * rng.standard_normal(
        (2000, 4, 8)
    ).view(complex)
    r = detect_in_parallel(y, h, np.full(2000, 0.18), np.linspace(0.4, 0.0, 6))
    print(f"BER {np.mean(np.stack([r.real < 0, r.imag < 0], axis=-1) != bits):.2e}")
