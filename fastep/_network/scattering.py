"""Gaussian local scattering, as a series in the bearing."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._scenario.channel import Channel


def scattering_series(channel: Channel, antennas: int) -> NDArray[np.float64]:
    """[m, n]: J_m(2π·spacing·n)·exp(−m²s²/2), doubled for m > 0, as far as it matters."""
    if channel.correlation == "none":
        return np.eye(1, antennas)
    from scipy.special import jv

    phase = 2 * math.pi * channel.antenna_spacing * np.arange(antennas)
    spread = math.radians(channel.angular_spread_deg)
    last = min(phase[-1] + 12 * phase[-1] ** (1 / 3) + 15, 9 / max(spread, 1e-9))
    m = np.arange(int(last) + 1)[:, None]
    return np.where(m > 0, 2, 1) * jv(m, phase) * np.exp(-((m * spread) ** 2) / 2)


def first_rows(series: NDArray[np.float64], bearing: NDArray[np.float64]) -> NDArray[Any]:
    """(..., N) of the correlation matrices. Even orders have cos mθ, and odd ones j·sin mθ."""
    orders = np.arange(len(series))
    angles = bearing[..., None] * orders
    return np.where(orders % 2, 1j * np.sin(angles), np.cos(angles)) @ series
