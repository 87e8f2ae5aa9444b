"""The usual slips in what a detector returns, found from its answers to the probes."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastep_kernels.catalog import CERTAIN

Array = NDArray[Any]
#: Variances that are off by more than this factor spoil the LLRs.
_VARIANCE_FACTOR = 5


class Answers(NamedTuple):
    """A detector's output at one sweep point, beside the truth. Each array is (probes, K)."""

    estimate: Array
    variance: Array
    sent: Array


def _half_spacing(bits: int) -> float:
    return float(np.sqrt(1.5 / (2**bits - 1)))


def _symbol_errors(estimate: Array, sent: Array, bits: int) -> int:
    half = _half_spacing(bits)
    outermost = (2 ** (bits // 2) - 1) * half
    real = np.clip(estimate.real, -outermost, outermost)
    imag = np.clip(estimate.imag, -outermost, outermost)
    return int(np.count_nonzero((abs(real - sent.real) > half) | (abs(imag - sent.imag) > half)))


def _gain(estimate: Array, sent: Array) -> complex:
    """The factor g of the best fit, estimate ≈ g·sent."""
    return complex((estimate * sent.conj()).sum() / (abs(sent) ** 2).sum())


def _is_cured(answers: Answers, mended: Array, bits: int) -> bool:
    """Whether other estimates, brought to the symbols' scale and phase, have far fewer errors."""
    gain = _gain(mended, answers.sent)
    if gain == 0:
        return False
    before = _symbol_errors(answers.estimate, answers.sent, bits)
    after = _symbol_errors(mended / gain, answers.sent, bits)
    return bool(2 * after < before and before - after > 4 * np.sqrt(before + after))


def _is_off_scale(answers: Answers) -> bool:
    """Whether the estimates are too large or too small for any estimator of unit-energy symbols."""
    gain = abs(_gain(answers.estimate, answers.sent))
    power = np.mean(abs(answers.estimate) ** 2)
    energy = np.mean(abs(answers.sent) ** 2)
    uncertainty = 4 * np.sqrt(max(power / energy - gain**2, 0) / answers.sent.size)
    if gain <= uncertainty:
        return False
    # A posterior mean is shrunk the most: to the squared correlation with the symbols.
    least = gain**2 * energy / power
    return bool(gain - uncertainty > 1.3 or gain < 0.6 * least)


def _slip_in_estimates(answers: Answers, bits: int, scale_matters: bool) -> str | None:
    estimate = answers.estimate
    if estimate.any() and not estimate.imag.any():
        return (
            "returns real numbers, but QAM symbols are complex. Was the imaginary part lost in "
            "an array of floats, or are these bits or symbol indices?"
        )
    if _is_cured(answers, estimate.conj(), bits):
        return "returns the conjugates of the symbols, or has real and imaginary parts swapped"
    gain = _gain(estimate, answers.sent)
    is_cured = _is_cured(answers, estimate, bits)
    if is_cured and abs(np.angle(gain)) > 0.2:
        return f"returns estimates that are rotated by {np.angle(gain, deg=True):.0f}°"
    if is_cured or (scale_matters and _is_off_scale(answers)):
        return (
            f"returns estimates at {abs(gain):.3g} times the symbols' scale. They must be unbiased "
            f"and for a constellation of unit energy, which is the ±1, ±3, … grid times "
            f"{_half_spacing(bits):.4f}"
        )
    return None


def _slip_in_variances(by_point: list[Answers]) -> str | None:
    ratios = [
        # The median of |error|² is ln 2 times the variance, and is not moved by a few failures.
        np.median(abs(each.estimate - each.sent) ** 2 / each.variance) / np.log(2)
        for each in by_point
        if each.sent.size >= 32 and (each.variance > CERTAIN).all()
    ]
    off = [each for each in ratios if not 1 / _VARIANCE_FACTOR < each < _VARIANCE_FACTOR]
    if 2 * len(off) <= len(ratios):
        return None
    return (
        f"has squared errors of {off[0]:.2g} times the variances that it returns, so its LLRs are "
        "wrong. Return the variance of the unbiased estimate: not its standard deviation, its "
        "precision or the posterior's"
    )


def slip_in(by_point: list[Answers], bits: int, uses_llrs: bool) -> str | None:
    """What seems wrong with a detector's output, as the rest of a sentence; or None."""
    for answers in by_point:
        has_llrs = uses_llrs and bool((answers.variance > CERTAIN).any())
        if slip := _slip_in_estimates(answers, bits, scale_matters=bits > 2 or has_llrs):
            return slip
    return _slip_in_variances(by_point) if uses_llrs else None
