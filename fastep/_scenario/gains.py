"""Judging large-scale gains, whether they come from a key, a function or a channel file."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .keys import Keys

SIGN = "it is the gain, so a path loss of 90 dB is -90"
#: No link between separate antennas has a gain above this, nor such an SNR at 0 dBm.
_HIGHEST_GAIN_DB = -45
_HIGHEST_SNR_DB = 55
#: Over the noise, the weakest link of a network does not reach this.
_PATH_LOSS_DB = 40
#: With all antennas together below this SNR, every detector guesses.
_GUESSING_DB = -20
#: A sweep whose weakest user starts above this SNR shows no error.
_ERRORLESS_DB = 60
TOO_WEAK = (
    "Check that distances are in the unit of the path loss formula, that gains are 10·log10 of "
    "powers, and that tx_power_dbm is in dBm"
)


def _slip_of_unit(gain_db: NDArray[Any], scenario: Keys) -> str | None:
    """Linear gains or path losses, where gains in dB belong."""
    heard = gain_db[gain_db > -300]
    if heard.min() >= 0 and 0 < np.median(heard) <= 1 and np.ptp(heard) > 0:
        return "looks linear; give 10·log10 of these values"
    if 0 < heard.min() == heard.max() < 1e-3:
        return "looks linear; give 10·log10 of these values"
    if heard.min() > _PATH_LOSS_DB and not scenario.sweep.is_physical:
        return f"is far above 0 dB, from {heard.min():.0f} dB on. Check the sign: {SIGN}"
    return None


def doubt_of(gain_db: NDArray[Any], scenario: Keys) -> str | None:
    """What seems wrong with gains (..., L, K) before any levelling, as the rest of a sentence."""
    is_file = scenario.source.is_stored
    sweep = scenario.sweep
    if not is_file and (slip := _slip_of_unit(gain_db, scenario)):
        return slip
    if not (sweep.is_physical or (is_file and sweep.key == "snr_db")):
        return None  # the sweep takes out their scale
    noise_dbm = scenario.channel.noise_dbm if sweep.is_physical else 0
    strongest = gain_db.max()
    snr_db = strongest + max(sweep.points) - noise_dbm
    found = f"reaches {strongest:.0f} dB, so its SNR is at most {snr_db:.0f} dB"
    is_over_the_noise = strongest > max(_HIGHEST_GAIN_DB, noise_dbm + _HIGHEST_SNR_DB)
    if sweep.is_physical and is_over_the_noise and is_file:
        return (
            f"{found}, as if the channels were normalised or divided by the noise. A tx_power_dbm "
            "sweep needs physical gains; sweep snr_db, which is 1/σ²"
        )
    if sweep.is_physical and is_over_the_noise:
        return (
            f"{found}. If these are gains over the noise, add the noise power of {noise_dbm:.1f} "
            f"dBm to each. Otherwise check the sign: {SIGN}"
        )
    totals = scenario.network.antennas * (10 ** ((gain_db - strongest) / 10)).sum(axis=-2)
    is_too_weak = snr_db + 10 * math.log10(totals.max()) < _GUESSING_DB
    if sweep.is_physical:
        return f"{found}: far too weak for the sweep. {TOO_WEAK}" if is_too_weak else None
    is_too_strong = (
        gain_db.max(axis=-2).min() + min(sweep.points) > _ERRORLESS_DB and strongest > 20
    )
    if is_too_weak or is_too_strong:
        cure = "Sweep tx_power_dbm or ebn0_db" if is_too_weak else "Sweep ebn0_db"
        return f"{found}: snr_db is 1/σ², and the file is not rescaled. {cure}"
    return None
