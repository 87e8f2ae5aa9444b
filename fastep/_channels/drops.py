"""The kernels' `Drop` for each channel model."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastep_kernels._runtime.threads import call
from fastep_kernels._simd import lane_count, new_tile
from fastep_kernels._simulation.clusters import make_drop
from fastep_kernels._simulation.drop import Drop, Geometry

from .._scenario.channel import Channel
from .._scenario.rules import needs_covariances
from .._scenario.schema import Scenario
from .file import FileSummary

LANES = lane_count(np.float64)


def grid(aps: int, side: float) -> NDArray[np.float64]:
    """(L, 2) cell centres. If L is not a square, about √L rows share the APs evenly."""
    rows = np.array_split(np.arange(aps), round(math.sqrt(aps)))
    cells = [
        ((i + 0.5) / len(row), (j + 0.5) / len(rows))
        for j, row in enumerate(rows)
        for i in range(len(row))
    ]
    return side * np.array(cells)


def scattering_series(channel: Channel, antennas: int) -> NDArray[np.float64]:
    """[m, n]: J_m(2π·spacing·n)·exp(−m²s²/2), doubled for m > 0, as far as it matters."""
    from scipy.special import jv

    phase, spread = (
        2 * math.pi * channel.antenna_spacing * np.arange(antennas),
        math.radians(channel.angular_spread_deg),
    )
    last = min(phase[-1] + 12 * phase[-1] ** (1 / 3) + 15, 9 / max(spread, 1e-9))
    m = np.arange(int(last) + 1)[:, None]
    return np.where(m > 0, 2, 1) * jv(m, phase) * np.exp(-((m * spread) ** 2) / 2)


def _geometry(scenario: Scenario) -> Geometry:
    channel = scenario.channel
    series = scattering_series(channel, scenario.network.antennas)
    return Geometry(
        side=channel.side_m,
        wrap=channel.wrap_around,
        height=channel.ap_height_m,
        gain_at_1m_db=channel.gain_at_1m_db,
        path_loss_exponent=channel.path_loss_exponent,
        shadowing_db=channel.shadowing_db,
        decorrelation=channel.decorrelation_m,
        random_aps=channel.ap_positions == "random",
        random_users=channel.user_positions == "random",
        terms=len(series),
        series=series,
        equalise=scenario.sweep.key == "snr_db",
        control_exponent=scenario.power.control_exponent,
        noise_power=10 ** (channel.noise_dbm / 10),
    )


def file_scale(summary: FileSummary | None) -> float:
    """A power of four that brings a file's gains near 1. The noise is scaled with them."""
    return 4.0 ** -round(math.log(summary.gain.mean(), 4)) if summary else 1.0


def noise_variance(scenario: Scenario, summary: FileSummary | None, level: float) -> float:
    """σ² in the kernels' units, for a value of the swept quantity."""
    physical_file = summary is not None and scenario.sweep.key == "tx_power_dbm"
    return 10 ** (((scenario.channel.noise_dbm if physical_file else 0) - level) / 10) * file_scale(
        summary
    )


def _in_lanes(name: str, rows: int, count: int) -> dict[str, NDArray[Any]]:
    """The same memory as a tile and as a plain table."""
    table = np.zeros((rows, -(-count // LANES) * LANES))
    return {name: table.reshape(rows, -1, LANES), f"{name}_of": table}


def _fix_statistics(drop: Drop, scenario: Scenario, summary: FileSummary | None) -> None:
    """The one drop of the i.i.d. and file models."""
    aps, n, users = drop.aps, drop.antennas, drop.users
    drop.gain_of[:, :aps] = summary.gain.T if summary else 1 / users
    drop.power[:] = drop.offset * file_scale(summary)
    if needs_covariances(scenario):
        r: Any = (
            summary.covariance
            if summary
            else np.broadcast_to(np.eye(n) / users, (aps, users, n, n))
        )
        for l in range(aps):
            stacked = (r[l] * drop.power[:, None, None]).reshape(users * n, n)
            target = drop.covariance[l // LANES * users * n :][: users * n, :, :, l % LANES]
            target[..., 0], target[..., 1] = stacked.real, stacked.imag
    if scenario.pilots:
        call(make_drop, drop, -1)
    else:
        drop.master[:], drop.serves_of[:, :aps] = drop.gain_of[:, :aps].argmax(axis=1), 1.0


def new_drop(scenario: Scenario, summary: FileSummary | None = None) -> Drop:
    """Memory for a drop. It is already filled in, unless the model draws drops."""
    channel, (aps, antennas, users) = scenario.channel, (size for _, size in scenario.network)
    matrices = -(-aps // LANES) * users if needs_covariances(scenario) else 0
    pilots = min(scenario.pilots or users, users)  # further pilots carry nothing
    drop = Drop(
        seed=scenario.seed,
        aps=aps,
        antennas=antennas,
        users=users,
        offset=10 ** (np.broadcast_to(scenario.power.offsets_db, users) / 10),
        power=np.zeros(users),
        covariance=new_tile(np.float64, matrices * antennas, antennas),
        pilots=pilots,
        clustered=scenario.clustering.scheme == "dcc",
        threshold=10 ** (-scenario.clustering.threshold_db / 10),
        pilot=np.zeros(users, np.int64),
        master=np.zeros(users, np.int64),
        per_pilot=np.zeros(pilots),
        **_in_lanes("gain", users, aps),
        **_in_lanes("serves", users, aps),
        **_in_lanes("ap_place", 2, aps),
        **_in_lanes("user_place", 2, users),
    )
    if channel.model != "urban_micro":
        _fix_statistics(drop, scenario, summary)
        return drop
    drop.geometry, drop.shadow_factor = _geometry(scenario), np.zeros((users, users))
    drop.white = new_tile(np.float64, users, real=True)
    if channel.ap_positions != "random":
        places = (
            grid(aps, channel.side_m) if channel.ap_positions == "grid" else channel.ap_positions
        )
        drop.ap_place_of[:, :aps] = np.transpose(places)
    if channel.user_positions != "random":
        drop.user_place_of[:, :users] = np.transpose(channel.user_positions)
    return drop
