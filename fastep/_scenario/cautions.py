"""Values that are valid, but can hardly mean what their author meant."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastep_kernels.catalog import NOISE_KEYS

from .channel import Channel
from .document import KeyPath
from .keys import Keys

#: No link between separate antennas has a gain above this, nor such an SNR at 0 dBm.
_HIGHEST_GAIN_DB = -45
_HIGHEST_SNR_DB = 55
#: Mean gains that differ by less than this were meant to be equal.
_SAME_GAIN_DB = 0.5
_LEVELLED = "scales each user's mean gain to 1/K"


class Caution(NamedTuple):
    """A key, and what to say of its value."""

    path: KeyPath
    message: str


def is_over_the_noise(strongest_db: float, channel: Channel) -> bool:
    """Whether a link's gain makes sense only if the noise power was divided out of it already."""
    return strongest_db > _HIGHEST_GAIN_DB and strongest_db - channel.noise_dbm > _HIGHEST_SNR_DB


def _idle_keys(scenario: Keys) -> Iterator[Caution]:
    for i, detector in enumerate(scenario.detectors):
        if detector.temperature == 1 and detector.cooling != detector.default_of("cooling"):
            message = "cooling has no effect at temperature 1; raise the temperature"
            yield Caution(["detectors", i, "cooling"], message)
        if detector.reestimate and detector.rounds == (1,):
            message = "reestimate has no effect in one round; add rounds: 3, or a list"
            yield Caution(["detectors", i, "reestimate"], message)
    if scenario.sweep.is_physical:
        return
    # Such a sweep sets the noise, and on the urban channel the users' mean gains.
    for key in (*NOISE_KEYS, "gain_at_1m_db"):
        if getattr(scenario.channel, key) != scenario.channel.default_of(key):
            effect = f"has no effect on an {scenario.sweep.key} sweep"
            yield Caution(["channel", key], f"channel.{key} {effect}; sweep tx_power_dbm")


def _scale_of_gains(scenario: Keys) -> Iterator[Caution]:
    channel = scenario.channel
    sign = "it is the gain, so a path loss of 90 dB is -90"
    if scenario.sweep.is_physical and channel.gain_at_1m_db > 0:
        yield Caution(["channel", "gain_at_1m_db"], f"channel.gain_at_1m_db is above 0 dB: {sign}")
    if not channel.gain_db:
        return
    gains = np.array(channel.gain_db)
    path = ["channel", "gain_db"]
    if gains.min() > 0 and gains.max() < 1e-3:
        yield Caution(path, "channel.gain_db looks linear; give 10·log10 of these values")
    elif scenario.sweep.is_physical and is_over_the_noise(gains.max(), channel):
        snr = gains.max() + max(scenario.sweep.points) - channel.noise_dbm
        message = (
            f"channel.gain_db reaches {gains.max():g} dB, which gives an SNR of {snr:.0f} dB. "
            f"If these are gains over the noise, add the noise power of {channel.noise_dbm:.1f} "
            f"dBm to each. Otherwise check the sign: {sign}"
        )
        yield Caution(path, message)
    elif gains.min() > 40 and not scenario.sweep.is_physical:
        yield Caution(path, f"channel.gain_db is far above 0 dB: {sign}")


def _mean_gains_db(scenario: Keys) -> list[float]:
    """Each user's mean gain over the APs, if the gains are given and the sweep levels them."""
    if scenario.sweep.is_physical or not scenario.channel.gain_db:
        return []
    linear = 10 ** (np.array(scenario.channel.gain_db) / 10)
    return list(10 * np.log10(linear.mean(axis=0)))


def _levelled_users(scenario: Keys) -> Iterator[Caution]:
    is_placed = not isinstance(scenario.channel.user_positions, str)
    if is_placed and not (scenario.sweep.is_physical or scenario.channel.gain_db):
        message = (
            f"an {scenario.sweep.key} sweep {_LEVELLED}, so a user at channel.user_positions far "
            "from the APs is as strong as a near one; sweep tx_power_dbm to keep the difference"
        )
        yield Caution(["channel", "user_positions"], message)


def _levelled_gains(scenarios: list[Keys]) -> Iterator[Caution]:
    means = [gain for each in scenarios for gain in _mean_gains_db(each)]
    if means and np.ptp(means) > _SAME_GAIN_DB:
        message = (
            f"the users' mean gains in channel.gain_db lie up to {np.ptp(means):.1f} dB apart, "
            f"but an {scenarios[0].sweep.key} sweep {_LEVELLED}; sweep tx_power_dbm to keep them"
        )
        yield Caution(["channel", "gain_db"], message)


def _users_move_the_snr(scenarios: list[Keys]) -> Iterator[Caution]:
    users = {each.network.users for each in scenarios if not each.source.is_stored}
    if len(users) > 1 and scenarios[0].sweep.key == "snr_db":
        message = (
            "network.users varies at a fixed snr_db. Channel entries have variance 1/K, so each "
            f"user's own SNR is {10 * np.log10(max(users) / min(users)):.1f} dB lower with "
            f"{max(users)} users than with {min(users)}; sweep ebn0_db to hold it level"
        )
        yield Caution(["sweep"], message)


def cautions_of_one(scenario: Keys) -> Iterator[Caution]:
    """What is doubtful in one ordinary scenario."""
    for rule in (_idle_keys, _scale_of_gains, _levelled_users):
        yield from rule(scenario)


def cautions_of_all(scenarios: list[Keys]) -> Iterator[Caution]:
    """What is doubtful in the combinations of a sweep taken together, or in a lone scenario."""
    for rule in (_levelled_gains, _users_move_the_snr):
        yield from rule(scenarios)
