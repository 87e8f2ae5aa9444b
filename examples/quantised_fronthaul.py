"""EP with quantised fronthaul messages, against central detectors with quantised inputs.

python quantised_fronthaul.py writes quantised_fronthaul.png, and prints the table behind it.
"""

from functools import cache

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, stats

import fastep
from fastep_kernels import ap_step, central_step

APS = 8
ANTENNAS = 4
USERS = 16
ITERATIONS = 5
BITS = [3, 4, 5, 6, 7, 8, 10]


def uniform(x: NDArray, limit: NDArray | float, bits: int) -> NDArray:
    """Round to the middle of one of 2**bits equal cells between -limit and limit."""
    half = 2 ** (bits - 1)
    cell = np.clip(np.floor(x / limit * half), -half, half - 1)
    return (cell + 0.5) * limit / half


@cache
def gaussian_design(bits: int) -> tuple[float, float]:
    """The best limit of `uniform` for a unit Gaussian, and the mean squared error that it gives."""
    x = np.linspace(-8, 8, 2**20)
    weights = stats.norm.pdf(x) * (x[1] - x[0])
    best = optimize.minimize_scalar(
        lambda limit: np.sum(weights * (uniform(x, limit, bits) - x) ** 2), bounds=(1, 7)
    )
    return float(best.x), float(best.fun)


def quantise(z: NDArray, power: NDArray, bits: int) -> tuple[NDArray, NDArray]:
    """Complex numbers of a known mean power: their unbiased copies, and the noise in those."""
    limit, distortion = gaussian_design(bits)
    limits = limit * np.sqrt(power / 2)
    copy = uniform(z.real, limits, bits) + 1j * uniform(z.imag, limits, bits)
    return copy / (1 - distortion), power * distortion / (1 - distortion)


def send(
    mean: NDArray, variance: NDArray, least: NDArray | float, span: float, bits: int
) -> tuple[NDArray, NDArray]:
    """A message as it arrives. Its variance is quantised in dB, from `least` to span·least."""
    middle = least * span**0.5
    variance = middle * np.exp(uniform(np.log(variance / middle), np.log(span) / 2, bits))
    mean, added = quantise(mean, 1 + variance, bits)
    return mean, variance + added


def quantised_ep(
    y: NDArray, h: NDArray, noise_var: NDArray, link_snr: NDArray, modulation: str, bits: int
) -> tuple[NDArray, NDArray]:
    """Distributed EP, with every real number on the fronthaul in `bits` bits, both ways."""
    gains = link_snr * noise_var[..., None]
    without_interference = noise_var[..., None] / (h.shape[2] * gains)  # a message's variance
    prior = (np.zeros(gains.shape, complex), np.ones(gains.shape))  # as the central unit has it
    at_aps = prior
    for _ in range(ITERATIONS):
        precision, weighted_mean = ap_step(y, h, noise_var, *at_aps)
        message = (weighted_mean / precision, 1 / precision)
        mean, variance = send(*message, without_interference / 4, 1000, bits)
        step = central_step(1 / variance, mean / variance, *prior, modulation)
        prior = (step.prior_mean, step.prior_var)
        at_aps = send(*prior, 1e-4, 2e4, bits)
    return step.estimate, step.estimate_var


def quantised_ring(
    y: NDArray, h: NDArray, noise_var: NDArray, link_snr: NDArray, modulation: str, bits: int
) -> tuple[NDArray, NDArray]:
    """Sequential EP without restarts. Its sums go from AP to AP, in `bits` bits a real number."""
    gains = link_snr * noise_var[..., None]
    without_interference = noise_var / (h.shape[2] * gains.sum(axis=1))  # an estimate's variance
    own_p = np.zeros(gains.shape)
    own_e = np.zeros(gains.shape, complex)
    prior_mean = np.zeros_like(own_e)
    prior_var = np.ones_like(own_p)
    sum_p = np.zeros_like(own_p[:, 0])
    sum_e = np.zeros_like(own_e[:, 0])
    temperature = 2.0
    for t, l in np.ndindex(ITERATIONS, h.shape[1]):
        others_p = sum_p - own_p[:, l]
        others_e = sum_e - own_e[:, l]
        step = central_step(  # the AP's own steps 4 and 5, with all others as one more AP
            np.stack([own_p[:, l], others_p], axis=1),
            np.stack([own_e[:, l], others_e], axis=1),
            prior_mean[:, [l]],
            prior_var[:, [l]],
            modulation,
            damping=0,
            temperature=temperature,
        )
        prior_mean[:, l] = step.prior_mean[:, 0]
        prior_var[:, l] = step.prior_var[:, 0]
        p, e = ap_step(y[:, l], h[:, l], noise_var[:, 0], prior_mean[:, l], prior_var[:, l])
        total = np.maximum(others_p + p, 1e-3)
        r, r_var = send((others_e + e) / total, 1 / total, without_interference / 2, 2000, bits)
        sum_p = 1 / r_var
        sum_e = r / r_var
        # The AP keeps the change that it really made, so its next turn takes the rounding back.
        own_p[:, l] = sum_p - others_p
        own_e[:, l] = sum_e - others_e
        temperature = 2 - 0.2 * t
    return r, r_var


def quantised_sums(
    y: NDArray, h: NDArray, noise_var: NDArray, link_snr: NDArray, modulation: str, bits: int
) -> fastep.Detection:
    """Centralized EP on Hᴴy, which is summed from AP to AP in `bits` bits a real number."""
    gains = link_snr * noise_var[..., None]
    antennas = h.shape[2]
    received = gains.sum(axis=2, keepdims=True) + noise_var[..., None]  # at an antenna
    power = (antennas * gains.cumsum(axis=1)) ** 2 + antennas * (gains * received).cumsum(axis=1)
    total = np.zeros_like(h[:, 0, 0])
    distortion = np.zeros(total.shape)
    for l in range(h.shape[1]):
        own = np.einsum("bnk,bn->bk", h[:, l].conj(), y[:, l])
        total, added = quantise(total + own, power[:, l], bits)
        distortion += added
    gram = np.einsum("blni,blnk->bik", h.conj(), h).astype(complex)
    noise_cov = noise_var[..., None] * gram + distortion[..., None] * np.eye(h.shape[3])
    as_one_ap = {"y": total[:, None], "h": gram[:, None], "noise_cov": noise_cov[:, None]}
    return fastep.detect(**as_one_ap, modulation=modulation, method="centralized_ep")


def quantised_level4(
    y: NDArray, h: NDArray, noise_var: NDArray, link_snr: NDArray, modulation: str, bits: int
) -> fastep.Detection:
    """Centralized MMSE, with each real part of each antenna's sample in `bits` bits."""
    gains = link_snr * noise_var[..., None]
    power = gains.sum(axis=2) + noise_var
    samples, added = quantise(y, power[..., None], bits)
    return fastep.detect(samples, h, noise_var + added[..., 0], modulation, method="level4")


#: The real numbers on all links together, for one received vector.
REALS = {
    quantised_ep: 3 * APS * USERS * (2 * ITERATIONS - 1),
    quantised_ring: 3 * APS * USERS * ITERATIONS,
    quantised_sums: 2 * APS * USERS,
    quantised_level4: 2 * APS * ANTENNAS,
}


def simulate(realizations: int) -> fastep.Results:
    """Each detector for each number of bits, and without a quantiser."""
    quantised = [
        {"type": "custom", "function": f, "label": f"{f.__name__} {b}", "options": {"bits": b}}
        for f in REALS
        for b in BITS
    ]
    in_turn = {"type": "sequential_ep", "restarts": 0}
    scenario = {
        "network": {"aps": APS, "antennas": ANTENNAS, "users": USERS},
        "modulation": "16qam",
        "sweep": {"snr_db": 15},
        "detectors": ["distributed_ep", in_turn, "centralized_ep", "level4", *quantised],
        "stop": {"realizations": realizations},
    }
    return fastep.simulate(scenario)


def plot(results: fastep.Results, path: str) -> None:
    """BER against the bits on the fronthaul."""
    import matplotlib.pyplot as plt

    plt.rc("font", size=8)
    page, axes = plt.subplots(figsize=(3.5, 3.3), layout="constrained")
    rows = {row["detector"]: row for row in results.rows}
    for function, exact, title, style in (
        (quantised_ep, "distributed_ep", "Distributed EP", {"color": "#0072B2", "marker": "o"}),
        (
            quantised_ring,
            "sequential_ep",
            "Sequential EP, ring",
            {"color": "#BB1144", "marker": "v"},
        ),
        (
            quantised_sums,
            "centralized_ep",
            "Centralized EP, sums",
            {"color": "#56B4E9", "marker": "p"},
        ),
        (quantised_level4, "level4", "Level 4", {"color": "#D55E00", "marker": "s"}),
    ):
        load = np.array(BITS) * REALS[function]
        found = [rows[f"{function.__name__} {bits}"] for bits in BITS]
        ber, low, high = np.array([[r["ber"], r["ber_low"], r["ber_high"]] for r in found]).T
        axes.plot(load, ber, label=title, fillstyle="none", linewidth=1, markersize=4, **style)
        axes.vlines(load, low, high, style["color"], linewidth=0.8)
        axes.axhline(rows[exact]["ber"], color=style["color"], linestyle=":", linewidth=1)
    axes.plot([], [], ":", color="0.3", linewidth=1, label="Not quantised")
    axes.set(xscale="log", yscale="log", ylim=(3e-4, 0.5), ylabel="Bit error rate")
    axes.set_xlabel("Bits on all links, for each received vector")
    page.legend(loc="outside lower center", ncols=2, frameon=False, handlelength=1.5)
    page.savefig(path, dpi=300)


if __name__ == "__main__":
    results = simulate(20_000)
    print(results)
    plot(results, "quantised_fronthaul.png")
