"""A scenario as the numbers and arrays that the kernels take."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastep_kernels.catalog import BITS_PER_SYMBOL
from fastep_kernels.simulation import Entry, Spec

from .._channels.file import FileSummary, piece_reader
from .._scenario.channel import Channel
from .._scenario.curves import iterations_of
from .._scenario.detector import Detector
from .._scenario.needs import why_no_se
from .._scenario.rules import needs_covariances
from .._scenario.schema import Scenario


def scattering_series(channel: Channel, antennas: int) -> NDArray[np.float64]:
    """[m, n]: J_m(2π·spacing·n)·exp(−m²s²/2), doubled for m > 0, as far as it matters."""
    from scipy.special import jv

    phase = 2 * math.pi * channel.antenna_spacing * np.arange(antennas)
    spread = math.radians(channel.angular_spread_deg)
    last = min(phase[-1] + 12 * phase[-1] ** (1 / 3) + 15, 9 / max(spread, 1e-9))
    m = np.arange(int(last) + 1)[:, None]
    return np.where(m > 0, 2, 1) * jv(m, phase) * np.exp(-((m * spread) ** 2) / 2)


def noise_variance(scenario: Scenario, summary: FileSummary | None, level: float) -> float:
    """σ² in the kernels' units, for an `snr_db` or a transmit power."""
    noise_dbm = scenario.channel.noise_dbm if summary and scenario.sweep.is_physical else 0
    return 10 ** ((noise_dbm - level) / 10) * (summary.scale if summary else 1.0)


def levels_db(scenario: Scenario, summary: FileSummary | None, bits: int) -> list[float]:
    """The `snr_db` or the transmit power at each sweep point, with so many bits in a symbol."""
    mean_gain = float(summary.gain.mean()) if summary else None
    return [scenario.level_db(point, bits, mean_gain) for point in scenario.sweep.points]


def _source_settings(scenario: Scenario, summary: FileSummary | None) -> dict[str, Any]:
    settings = dict(scenario.channel)
    if scenario.source.has_drops:
        settings["series"] = scattering_series(scenario.channel, scenario.network.antennas)
        settings["equalise"] = not scenario.sweep.is_physical
        settings["control_exponent"] = scenario.power.control_exponent
        settings["noise_power"] = 10 ** (scenario.channel.noise_dbm / 10)
    if summary:
        settings |= vars(summary) | {"piece_with": piece_reader(scenario, summary)}
    return settings


def _entries(detector: Detector) -> list[Entry]:
    """With several rounds, each number of iterations takes its own course."""
    iterations = iterations_of(detector)
    rounds = tuple(sorted(detector.rounds))
    if rounds == (1,):
        return [Entry(detector.type, detector.settings, iterations)]
    return [Entry(detector.type, detector.settings, (t,) * len(rounds), rounds) for t in iterations]


def spec_of(scenario: Scenario, summary: FileSummary | None, modulation: str | None = None) -> Spec:
    """The spec of a scenario for one modulation, by default its first.

    `summary` is that of its channel file, if it has one.
    """
    csi = scenario.csi
    clustering = scenario.clustering
    bits = BITS_PER_SYMBOL[modulation or scenario.modulation[0]]
    fixed = csi.pilot_power_dbm if scenario.sweep.is_physical else csi.pilot_snr_db
    levels = [
        (level, level if fixed is None else fixed) for level in levels_db(scenario, summary, bits)
    ]
    noise = np.array(
        [[noise_variance(scenario, summary, each) for each in pair] for pair in levels]
    )
    settings = {"se": {"types": {d.type for d in scenario.detectors if not why_no_se(scenario, d)}}}
    return Spec(
        seed=scenario.seed,
        **dict(scenario.network),
        symbols=scenario.symbols_per_realization,
        unit=scenario.unit,
        real=np.dtype(scenario.precision),
        model=scenario.channel.model,
        channel=_source_settings(scenario, summary),
        offsets=10 ** (np.broadcast_to(scenario.power.offsets_db, scenario.network.users) / 10),
        noise=noise / [1, scenario.pilots or 1],
        pilots=min(scenario.pilots or 0, scenario.network.users),  # further pilots carry nothing
        pilot_of_user=csi.pilot_of_user,
        csi=csi.model,
        scheme=clustering.scheme,
        threshold=10 ** (-clustering.threshold_db / 10) if clustering.scheme == "dcc" else None,
        unserved=clustering.unserved,
        has_covariances=needs_covariances(scenario),
        code=(code.info_bits, code.coded_bits, code.iterations)
        if (code := scenario.coding)
        else None,
        detectors=tuple(entry for each in scenario.detectors for entry in _entries(each)),
        metrics={name: settings.get(name, {}) for name in scenario.metrics},
    )
