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


class _Layout:
    """The places of the APs or of the users. What is the same in every drop is found once."""

    def __init__(self, given: Any, count: int, channel: Channel) -> None:
        self._count = count
        self._channel = channel
        self._fixed: Array | None = None
        self._root: Array | None = None
        if given != "random":
            self._fixed = grid(count, channel.side_m) if given == "grid" else np.array(given, float)

    def places(self, rng: np.random.Generator) -> Array:
        """(count, 2). The numbers are drawn even if they are not used, so the rest stay put."""
        drawn = self._channel.side_m * rng.random((self._count, 2))
        return drawn if self._fixed is None else self._fixed

    def shadowing(self, rng: np.random.Generator, places: Array) -> Array:
        """(count,) with unit variance."""
        if self._fixed is None or self._root is None:
            distance = abs(_rays(places, places, self._channel))
            self._root = square_root(2 ** (-distance / self._channel.decorrelation_m))
        return np.asarray(self._root @ rng.standard_normal(self._count))


class ThreeSlope:
    """The model for one network. `series` is the channel's `scattering_series`."""

    def __init__(
        self, aps: int, antennas: int, users: int, channel: Channel, series: Array
    ) -> None:
        self._aps = _Layout(channel.ap_positions, aps, channel)
        self._users = _Layout(channel.user_positions, users, channel)
        self._antennas = antennas
        self._channel = channel
        self._series = series

    def _shadowing(self, rng: np.random.Generator, at_aps: Array, at_users: Array) -> Array:
        """(L, K) with unit variance. Half of it belongs to the AP, and half to the user."""
        if self._channel.decorrelation_m == 0:
            return rng.standard_normal((len(at_aps), len(at_users)))
        of_aps = self._aps.shadowing(rng, at_aps)
        of_users = self._users.shadowing(rng, at_users)
        return np.sqrt(0.5) * np.add.outer(of_aps, of_users)

    def drop(self, rng: np.random.Generator) -> dict[str, Array]:
        """One drop."""
        channel = self._channel
        at_aps = self._aps.places(rng)
        at_users = self._users.places(rng)
        rays = _rays(at_aps, at_users, channel)
        distance = abs(rays)
        shadowing = channel.shadowing_db * self._shadowing(rng, at_aps, at_users)
        made = {"ap_positions": at_aps, "user_positions": at_users}
        made["gain_db"] = gain_db(distance) + np.where(distance > _FAR_M, shadowing, 0)
        if channel.correlation != "none":
            made["correlation"] = toeplitz(first_rows(self._series, np.angle(rays)))
        if channel.k_factor_db is not None:
            by_distance = channel.k_factor_db == "distance"
            k_factor_db = 13 - 0.03 * distance if by_distance else channel.k_factor_db
            made["k_factor_db"] = np.broadcast_to(k_factor_db, distance.shape)
            sine = np.sin(np.angle(rays))[..., None]
            turns = channel.antenna_spacing * sine * np.arange(self._antennas)
            made["steering"] = np.exp(-2j * np.pi * turns)
        return made
