"""A scenario as the numbers and arrays that the kernels take."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np

from fastep_kernels.catalog import BITS_PER_SYMBOL
from fastep_kernels.simulation import Entry, Spec

from .._channel_files.file import FileSummary, piece_reader
from .._functions.call import Dispatch, directly
from .._network.maker import DropMaker, needs_python
from .._network.scattering import scattering_series
from .._scenario.curves import Curve, curves_of
from .._scenario.needs import why_no_downlink, why_no_se
from .._scenario.rules import needs_covariances
from .._scenario.schema import Scenario
from .plan import Plan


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


def _downlink_power(scenario: Scenario) -> float:
    """One AP's power over the noise power, or 0 without a downlink."""
    dbm = scenario.rates.downlink_ap_power_dbm if scenario.rates else None
    return 0.0 if dbm is None else 10 ** ((dbm - scenario.channel.noise_dbm) / 10)


def _entries(scenario: Scenario) -> tuple[Entry, ...]:
    """The detectors that give one modulation's curves, in the order of those."""

    def run_of(curve: Curve) -> tuple[int, int]:
        """With rounds or restarts, each number of iterations needs a run of its own."""
        detector = curve.detector
        is_shared = detector.rounds == (1,) and "extends_iterations" in detector.row.traits
        return curve.position, 0 if is_shared else curve.iterations

    curves = [each for each in curves_of(scenario) if each.modulation == scenario.modulation[0]]
    entries = []
    for (position, _), of_run in itertools.groupby(curves, run_of):
        iterations, rounds = zip(*((each.iterations, each.rounds) for each in of_run), strict=True)
        detector = scenario.detectors[position]
        has_se = bool(scenario.rates) and not why_no_se(scenario, detector)
        has_downlink = scenario.has_downlink and not why_no_downlink(scenario, detector)
        options = detector.kernel_options
        entries.append(
            Entry(detector.type, options, iterations, rounds, has_se, position, has_downlink)
        )
    return tuple(entries)


def spec_of(scenario: Scenario, summary: FileSummary | None, modulation: str | None = None) -> Spec:
    """The spec of a scenario for one modulation, by default its first.

    `summary` is that of its channel file, if it has one. `whole_spec` adds what Python supplies.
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
    return Spec(
        seed=scenario.seed,
        **dict(scenario.network),
        bits=bits,
        symbols=scenario.symbols_for(bits),
        user_bits=scenario.user_bits_for(bits),
        unit=scenario.unit,
        real=np.dtype(scenario.precision),
        source=scenario.source,
        channel=_source_settings(scenario, summary),
        offsets=10 ** (np.broadcast_to(scenario.power.offsets_db, scenario.network.users) / 10),
        noise=noise / [1, scenario.pilots or 1],
        pilots=min(scenario.pilots or 0, scenario.network.users),  # further pilots carry nothing
        pilot_of_user=csi.pilot_of_user,
        csi=csi.model,
        all_served=scenario.all_served,
        threshold=10 ** (-clustering.threshold_db / 10) if clustering.scheme == "dcc" else None,
        unserved=clustering.unserved,
        has_covariances=needs_covariances(scenario),
        code=(code.info_bits, code.coded_bits, code.iterations)
        if (code := scenario.coding)
        else None,
        detectors=_entries(scenario),
        stages=tuple(scenario.stages),
        metrics=tuple(scenario.metrics),
        fades=summary.fades if summary else scenario.channel.fades_per_realization,
        aps_per_user=clustering.aps_per_user or 0,
        power_control=scenario.power.control,
        downlink_power=_downlink_power(scenario),
    )


def whole_spec(
    plan: Plan,
    modulation: str | None = None,
    dispatch: Dispatch = directly,
    is_cancelled: Callable[[], bool] = lambda: False,
) -> Spec:
    """A plan's spec, with the Python that makes its drops, if any."""
    spec = spec_of(plan.scenario, plan.file, modulation)
    if not needs_python(plan.scenario):
        return spec
    maker = DropMaker(plan.scenario, spec, plan.hooks)
    return spec._replace(supplier=maker.supplier(dispatch, is_cancelled))
