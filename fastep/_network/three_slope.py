"""The three-slope model of Ngo et al. (2017), as a function like a user's own."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastep_kernels.drops import grid, toeplitz

from .._scenario.channel import Channel
from .scattering import first_rows

Array = NDArray[Any]
_NEAR_M = 10
_FAR_M = 50


def gain_db(distance: Array) -> Array:
    """The gain without shadowing, at a distance in metres."""
    far_km = np.maximum(distance, _FAR_M) / 1000
    near_km = np.maximum(distance, _NEAR_M) / 1000
    return -140.7151 - 15 * np.log10(far_km) - 20 * np.log10(near_km)


def _places(rng: np.random.Generator, given: Any, count: int, side: float) -> Array:
    """(count, 2). The numbers are drawn even if they are not used, so that the rest stay put."""
    drawn = side * rng.random((count, 2))
    if given == "random":
        return drawn
    return grid(count, side) if given == "grid" else np.array(given, float)


def _rays(starts: Array, ends: Array, channel: Channel) -> Array:
    """[start, end]: x + jy of the way between them, to the nearest image if the area wraps."""
    offsets = ends - starts[:, None]
    if channel.wrap_around:
        offsets -= channel.side_m * np.floor(offsets / channel.side_m + 0.5)
    return offsets[..., 0] + 1j * offsets[..., 1]


def square_root(correlation: Array) -> Array:
    """F with FFᵀ as near as can be to a correlation matrix, and with unit variances.

    Points at one spot make the matrix singular, and wrap-around can make it indefinite.
    """
    try:
        return np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(correlation)
        root = vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T
        return root / np.linalg.norm(root, axis=1, keepdims=True)


def _shadowing(rng: np.random.Generator, aps: Array, users: Array, channel: Channel) -> Array:
    """(L, K) with unit variance. Half of it belongs to the AP, and half to the user."""
    if channel.decorrelation_m == 0:
        return rng.standard_normal((len(aps), len(users)))
    parts = []
    for places in (aps, users):
        correlation = 2 ** (-abs(_rays(places, places, channel)) / channel.decorrelation_m)
        parts.append(square_root(correlation) @ rng.standard_normal(len(places)))
    return np.sqrt(0.5) * np.add.outer(*parts)


def drop(
    rng: np.random.Generator, aps: int, antennas: int, users: int, channel: Channel, series: Array
) -> dict[str, Array]:
    """One drop. `series` is the channel's `scattering_series`."""
    at_aps = _places(rng, channel.ap_positions, aps, channel.side_m)
    at_users = _places(rng, channel.user_positions, users, channel.side_m)
    rays = _rays(at_aps, at_users, channel)
    distance = abs(rays)
    shadowing = channel.shadowing_db * _shadowing(rng, at_aps, at_users, channel)
    made = {"ap_positions": at_aps, "user_positions": at_users}
    made["gain_db"] = gain_db(distance) + np.where(distance > _FAR_M, shadowing, 0)
    if channel.correlation != "none":
        made["correlation"] = toeplitz(first_rows(series, np.angle(rays)))
    if channel.k_factor_db is not None:
        by_distance = channel.k_factor_db == "distance"
        k_factor_db = 13 - 0.03 * distance if by_distance else channel.k_factor_db
        made["k_factor_db"] = np.broadcast_to(k_factor_db, distance.shape)
        turns = channel.antenna_spacing * np.sin(np.angle(rays))[..., None] * np.arange(antennas)
        made["steering"] = np.exp(-2j * np.pi * turns)
    return made
