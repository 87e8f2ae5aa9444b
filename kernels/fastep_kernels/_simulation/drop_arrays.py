"""The current drop and its statistics, as plain arrays."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .csi.statistics import Statistics
from .drop import Drop
from .frame import Frame
from .spec import Spec

Array = NDArray[Any]


def toeplitz(first_rows: Array) -> Array:
    """The Hermitian Toeplitz matrices (..., N, N) with these first rows (..., N)."""
    n = first_rows.shape[-1]
    by_lag = np.concatenate([first_rows[..., :0:-1].conj(), first_rows], axis=-1)
    return np.take(by_lag, n - 1 + np.arange(n) - np.arange(n)[:, None], axis=-1)


def gain_of(drop: Drop) -> Array:
    """(L, K), without the powers."""
    return drop.gain_of[:, : drop.aps].T.copy()


def served_of(drop: Drop) -> Array:
    """(L, K)."""
    return drop.serves_of[:, : drop.aps].T > 0


def covariance_of(drop: Drop) -> Array:
    """(L, K, N, N), with the powers folded in."""
    n = drop.antennas
    by_group = drop.covariance.reshape(-1, drop.users, n, n, *drop.covariance.shape[2:])
    parts = np.moveaxis(by_group, -1, 1).reshape(-1, drop.users, n, n, 2)[: drop.aps]
    if drop.toeplitz:
        return toeplitz(parts[..., 0, :, 0] + 1j * parts[..., 0, :, 1])
    return parts[..., 0] + 1j * parts[..., 1]


def places_of(drop: Drop, spec: Spec) -> tuple[Array, ...]:
    """(L, 2) and (K, 2), if the kernels have drawn any."""
    if "positions" in spec.source.traits and not spec.source.is_given:
        return drop.ap_positions.copy(), drop.user_positions.copy()
    return ()


def at_all_links(frame: Frame, rows: Array) -> Array:
    """(L, K, ...) from a row for each drawn link, with zeros for the other links."""
    links = frame.drawn_links
    count = links.start[-1]
    if count == frame.aps * frame.users:
        return rows[:count].reshape(frame.aps, frame.users, *rows.shape[1:])
    whole = np.zeros((frame.aps, frame.users, *rows.shape[1:]), rows.dtype)
    whole[np.repeat(np.arange(frame.aps), np.diff(links.start)), links.user[:count]] = rows[:count]
    return whole


class DropStatistics:
    """What the APs know of the current drop at the current point, with the powers folded in.

    The noise has unit variance. Each array is made when it is first asked for, which must be while
    the loop still waits in that drop.
    """

    def __init__(self, statistics: Statistics) -> None:
        self._statistics = statistics
        self._frame = statistics.frame
        self._noise_var = float(self._frame.noise_var[self._frame.point, 0])
        self._complex = np.result_type(self._frame.precision, np.complex64)

    @cached_property
    def served(self) -> Array:
        """(L, K)."""
        return served_of(self._frame.drop)

    @cached_property
    def gain_db(self) -> Array:
        """(L, K): the mean power at one antenna."""
        drop = self._frame.drop
        with np.errstate(divide="ignore"):
            return np.asarray(10 * np.log10(gain_of(drop) * drop.power / self._noise_var))

    @cached_property
    def pilot_of_user(self) -> Array:
        """(K,)."""
        return self._frame.drop.pilot.copy()

    @cached_property
    def covariance(self) -> Array:
        """(L, K, N, N), and zero where a link's channel is left out."""
        covariance = (covariance_of(self._frame.drop) / self._noise_var).astype(self._complex)
        if self._frame.only_served:
            covariance[~self.served] = 0
        return covariance

    @cached_property
    def error_cov(self) -> Array:
        """(L, K, N, N): that of h − ĥ. With estimated channels it needs `keep_errors`."""
        frame = self._frame
        n = frame.antennas
        if not frame.estimated:
            return np.zeros((frame.aps, frame.users, n, n), self._complex)
        by_point = self._statistics.errors.reshape(len(frame.active), -1, n, n)
        errors = at_all_links(frame, by_point[frame.point])
        return np.asarray((errors + errors.conj().swapaxes(2, 3)) * (0.5 / self._noise_var))
