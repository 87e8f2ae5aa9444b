"""Values that are valid, but can hardly mean what their author meant."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastep_kernels.catalog import NOISE_KEYS

from .channel import OF_A_GRID
from .document import KeyPath
from .gains import SIGN, doubt_of
from .keys import Keys

#: Mean gains that differ by less than this were meant to be equal.
_SAME_GAIN_DB = 0.5
_SMALLEST_NETWORK_M = 3
_LEAST_DELAY_NS = 1e-4
_LEAST_SPACING_HZ = 1000
_MOST_AP_POWER_DBM = 60
_LEVELLED = "scales each user's mean gain to 1/K"


class Caution(NamedTuple):
    """A key, and what to say of its value."""

    path: KeyPath
    message: str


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
    if scenario.sweep.is_physical and channel.gain_at_1m_db > 0:
        yield Caution(["channel", "gain_at_1m_db"], f"channel.gain_at_1m_db is above 0 dB: {SIGN}")
    if channel.gain_db and (doubt := doubt_of(np.array(channel.gain_db), scenario)):
        yield Caution(["channel", "gain_db"], f"channel.gain_db {doubt}")


def _scale_of_ap_power(scenario: Keys) -> Iterator[Caution]:
    dbm = scenario.rates.downlink_ap_power_dbm if scenario.rates else None
    if dbm is not None and dbm > _MOST_AP_POWER_DBM:
        message = (
            f"rates.downlink_ap_power_dbm is above a kilowatt; for milliwatts write {dbm:g} mW"
        )
        yield Caution(["rates", "downlink_ap_power_dbm"], message)


def _scale_of_places(scenario: Keys) -> Iterator[Caution]:
    """Kilometres, or degrees of latitude, put a whole network within arm's reach."""
    channel = scenario.channel
    if "side_m" not in channel.source.keys or channel.gain_db:
        return
    layouts = {key: getattr(channel, key) for key in ("ap_positions", "user_positions")}
    given = {key: each for key, each in layouts.items() if not isinstance(each, str)}
    places = np.array([place for each in given.values() for place in each]).reshape(-1, 2)
    key = next(iter(given), "side_m")
    if len(given) == 2:
        extent = np.ptp(places, axis=0).max()
    elif len(np.unique(places, axis=0)) > 1:
        extent = abs(places).max()
    else:
        key = "side_m"
        extent = channel.side_m
    if 0 < extent <= _SMALLEST_NETWORK_M:
        message = f"channel.{key} spans only {extent:.3g} m; lengths are in metres, or write 0.5 km"
        yield Caution(["channel", key], message)


def _fades(scenario: Keys) -> Iterator[Caution]:
    channel = scenario.channel
    for axis in OF_A_GRID if scenario.coding and not scenario.has_several_fades else ():
        if axis in (channel.axes or ()):
            message = (
                f"each of the {axis} is a realization, so a whole codeword passes through one of "
                "them. To spread it over all, as OFDM does, name that axis fades"
            )
            yield Caution(["channel", "axes"], message)
    if 0 < (channel.delay_spread_ns or 0) < _LEAST_DELAY_NS:
        message = "channel.delay_spread_ns is in nanoseconds; for seconds write 3e-7 s"
        yield Caution(["channel", "delay_spread_ns"], message)
    if channel.fade_spacing_hz < _LEAST_SPACING_HZ:
        message = "channel.fade_spacing_hz is in hertz; for kilohertz write 360 kHz"
        yield Caution(["channel", "fade_spacing_hz"], message)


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
    scales = (_scale_of_gains, _scale_of_ap_power, _scale_of_places)
    for rule in (_idle_keys, *scales, _fades, _levelled_users):
        yield from rule(scenario)


def cautions_of_all(scenarios: list[Keys]) -> Iterator[Caution]:
    """What is doubtful in the combinations of a sweep taken together, or in a lone scenario."""
    for rule in (_levelled_gains, _users_move_the_snr):
        yield from rule(scenarios)
