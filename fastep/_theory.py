"""State evolution: the large-system limit of undamped scalar EP on the i.i.d. channel."""

from __future__ import annotations

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastep_kernels.catalog import bits_per_symbol

from ._scenario.curves import Curve
from ._scenario.needs import why_lacking
from ._scenario.schema import Scenario

_NEEDS = ("iid", "zero_mean", "all_served", "perfect_csi", "uncoded", "one_fade", "state_evolution")


@dataclass(frozen=True)
class StateEvolution:
    """Predictions, with one value for each iteration.

    Example:
        >>> fastep.state_evolution(16, 8, 16, snr_db=0, iterations=3).ber.shape
        (3,)
    """

    variance: NDArray[np.float64]  #: (T,) of the noise in a user's combined estimate
    mse: NDArray[np.float64]  #: (T,) of the symbol's posterior mean
    ber: NDArray[np.float64]  #: (T,) the bit error rate
    ser: NDArray[np.float64]  #: (T,) the symbol error rate


def _levels(bits: int) -> NDArray[Any]:
    count = 1 << bits // 2
    return np.arange(1 - count, count, 2) * math.sqrt(1.5 / (count**2 - 1))


def awgn_mse(variance: float, bits: int) -> float:
    """The posterior mean's MSE in complex noise, as 2∫p(r)·Var(s | r)dr over one axis.

    The integrand is positive and analytic, so the trapezoid rule keeps its relative accuracy at
    any SNR. At high SNR all of it lies in narrow peaks midway between the levels.
    """
    levels = _levels(bits)
    spread = math.sqrt(variance / 2)
    gap = levels[1] - levels[0]
    peak = spread**2 / gap
    if 160 * peak < gap:
        step = peak / 3
        r = (levels[:-1, None] + gap / 2 + step * np.arange(-240, 241)).ravel()
    else:
        step = min(spread, peak) / 3
        reach = math.ceil((levels[-1] + 10 * spread) / step)
        r = step * np.arange(-reach, reach + 1)
    exponent = -((r[:, None] - levels) ** 2) / variance
    top = exponent.max(axis=1)
    weight = np.exp(exponent - top[:, None])
    mean = weight @ levels / weight.sum(axis=1)
    scatter = (weight * (levels - mean[:, None]) ** 2).sum(axis=1)
    return float(2 * step * (np.exp(top) @ scatter) / (len(levels) * math.sqrt(math.pi * variance)))


def awgn_error_rates(variance: float, bits: int) -> tuple[float, float]:
    """The exact BER and SER of Gray-coded square QAM in complex noise."""
    levels = _levels(bits)
    count = len(levels)
    # beyond[d]: the probability that the noise carries a level d or more levels up.
    beyond = [
        math.erfc((d - 0.5) * (levels[1] - levels[0]) / math.sqrt(variance)) / 2
        for d in range(count)
    ]
    wrong_bits = 0.0
    for sent in range(count):
        for decided in range(sent + 1, count):  # errors downwards mirror these
            further = beyond[decided - sent + 1] if decided + 1 < count else 0.0
            flipped = (sent ^ decided) ^ (sent ^ decided) >> 1
            wrong_bits += 2 * flipped.bit_count() * (beyond[decided - sent] - further)
    wrong_axis = 2 * (1 - 1 / count) * beyond[1]
    return wrong_bits / (count * bits / 2), wrong_axis * (2 - wrong_axis)


def state_evolution(
    aps: int,
    antennas: int,
    users: int,
    snr_db: float,
    modulation: str = "qpsk",
    iterations: int = 5,
) -> StateEvolution:
    """Predict undamped `scalar` EP on the i.i.d. channel, with every AP serving every user.

    Channel entries have variance 1/K and `snr_db` is 1/σ². The prediction is exact as N and K grow.

    Example:
        >>> theory = fastep.state_evolution(aps=16, antennas=8, users=16, snr_db=2)
        >>> print(f"{theory.ber[-1]:.1e}")
        1.9e-04
    """
    sizes: dict[str, Any] = {
        "aps": aps,
        "antennas": antennas,
        "users": users,
        "iterations": iterations,
    }
    for name, value in sizes.items():
        if not isinstance(value, numbers.Integral) or value < 1:
            raise ValueError(f"{name} must be a whole number of at least 1, not {value!r}")
    if not isinstance(snr_db, numbers.Real) or not -300 <= float(snr_db) <= 300:
        raise ValueError(f"snr_db must be a number from -300 to 300, not {snr_db!r}")
    bits = bits_per_symbol(modulation)
    load = users / antennas
    noise = load * 10 ** (-float(snr_db) / 10)
    prior = 1.0
    rows = []
    for _ in range(iterations):
        b = noise + (load - 1) * prior
        root = math.sqrt(b * b + 4 * noise * prior)
        local = (b + root) / 2 if b >= 0 else 2 * noise * prior / (root - b)
        combined = local / aps
        mse = awgn_mse(combined, bits)
        prior = mse * local / (local - mse)
        rows.append((combined, mse, *awgn_error_rates(combined, bits)))
    return StateEvolution(*np.array(rows).T)


def why_not(scenario: Scenario, curve: Curve) -> str | None:
    """Why state evolution does not describe a curve, or None if it does."""
    detector = curve.detector
    if cause := why_lacking(scenario, "it needs", _NEEDS, detector):
        return cause
    is_undamped = detector.damping == detector.tolerance == 0 and detector.temperature == 1
    conditions = {
        "no power offsets": not any(scenario.power.offsets_db),
        "distributed_ep with variance: scalar, damping: 0 and neither tolerance nor temperature": (
            detector.variance == "scalar" and (curve.iterations == 1 or is_undamped)
        ),
    }
    return next((f"it needs {need}" for need, holds in conditions.items() if not holds), None)


def predict(scenario: Scenario, curve: Curve, point: float) -> StateEvolution:
    """State evolution for a curve that it describes."""
    network = scenario.network
    snr_db = scenario.level_db(point, curve.bits)
    return state_evolution(
        network.aps, network.antennas, network.users, snr_db, curve.modulation, curve.iterations
    )


def notes(scenario: Scenario, curves: list[Curve]) -> list[str]:
    """A sentence for each reason why some curves have no prediction."""
    labels: dict[str, list[str]] = {}
    for curve in curves:
        if reason := why_not(scenario, curve):
            labels.setdefault(reason, []).append(curve.label)
    sentences = []
    for reason, named in labels.items():
        which = "" if len(named) == len(curves) else f" to {', '.join(named)}"
        sentences.append(f"State evolution does not apply{which}: {reason}.")
    return sentences
