"""Your own detector in NumPy: MMSE, then rounds of parallel interference cancellation.

In a scenario: {type: custom, function: "numpy_detector.py:detect", options: {rounds: 2}}
"""

import numpy as np

from fastep_kernels import qam_moments


def detect(
    y: np.ndarray, h: np.ndarray, noise_var: np.ndarray, modulation: str, rounds: int = 2
) -> tuple[np.ndarray, np.ndarray]:
    """Estimates and variances (B, K), from y (B, L, N), h (B, L, N, K) and noise_var (B, 1)."""
    h = h.reshape(len(h), -1, h.shape[-1])  # all antennas together
    gram = h.conj().swapaxes(1, 2) @ h / noise_var[..., None]
    matched = np.einsum("bnk,bn->bk", h.conj(), y.reshape(len(y), -1)) / noise_var
    covariance = np.linalg.inv(gram + np.eye(h.shape[-1]))
    error = np.einsum("bkk->bk", covariance).real
    estimate = np.einsum("bki,bi->bk", covariance, matched) / (1 - error)
    variance, energy = error / (1 - error), np.einsum("bkk->bk", gram).real
    for _ in range(rounds):
        mean, doubt = qam_moments(estimate, variance, modulation)
        estimate = mean + (matched - np.einsum("bki,bi->bk", gram, mean)) / energy
        leak = np.einsum("bki,bi->bk", abs(gram) ** 2 * (1 - np.eye(h.shape[-1])), doubt)
        variance = 1 / energy + leak / energy**2
    return estimate, variance


if __name__ == "__main__":
    import fastep

    scenario = {
        "network": {"aps": 8, "antennas": 2, "users": 8},
        "sweep": {"snr_db": "0:4:12"},
        "detectors": ["level4", "distributed_ep", detect],
    }
    results = fastep.simulate(scenario)
    for label in results.labels:
        print(f"{label:15}", *(f"{ber:.1e}" for ber in results.curve(label)["ber"]))
