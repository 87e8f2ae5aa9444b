"""Channels from a file: its pieces, and one pass that checks every value."""

from __future__ import annotations

import bisect
import functools
import hashlib
import itertools
import math
import threading
import weakref
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError, warn
from .._scenario.cautions import is_over_the_noise
from .._scenario.rules import needs_covariances
from .._scenario.schema import Scenario
from .axes import Realizations, name_axes
from .formats import open_arrays, reading
from .variables import Wanted

PIECE_ENTRIES = 1 << 20
#: A sweep whose strongest link stays below this SNR shows nothing but noise.
_LOWEST_SNR_DB = -40


class ChannelFile:
    """A file's channels, as arrays of shape (realizations, L, N, K)."""

    def __init__(self, scenario: Scenario) -> None:
        self.path = Path(scenario.channel.path or "")
        self.core = (scenario.network.aps, scenario.network.antennas, scenario.network.users)
        self._parts: list[Realizations] = []
        with reading(self.path):
            arrays = open_arrays(self.path, Wanted(scenario.channel.variable, math.prod(self.core)))
            for number, array in enumerate(arrays, 1):
                try:
                    axes = name_axes(array, scenario.channel.axes, self.core)
                except InputError as error:
                    which = f"of its {len(arrays)} appended arrays, in number {number} "
                    raise InputError(f"{which if len(arrays) > 1 else ''}{error}") from None
                self._parts.append(Realizations(array, axes, self.core))
        self._starts = [0, *itertools.accumulate(part.count for part in self._parts)]
        self.count = self._starts[-1]
        #: Realizations per piece. It depends on the sizes alone, so every format sums alike.
        self.piece = max(16, PIECE_ENTRIES // math.prod(self.core) // 16 * 16)

    def read(self, first: int, end: int) -> NDArray[Any]:
        """Realizations `first` to `end`, contiguous and in double precision."""
        starts = self._starts
        filled = 0
        with reading(self.path):
            channels = np.empty((end - first, *self.core), complex)
            for i in range(bisect.bisect(starts, first) - 1, bisect.bisect_left(starts, end)):
                span = max(first, starts[i]) - starts[i], min(end, starts[i + 1]) - starts[i]
                for piece in self._parts[i].read(*span):
                    channels[filled : (filled := filled + len(piece))] = piece
        return channels


@dataclass(frozen=True)
class FileSummary:
    """What one pass over a channel file finds. The whole file counts as one drop."""

    count: int
    digest: str  # of the values, whatever the format and axis order
    first_digest: str  # of the first realization, by which a worker recognises the file
    gain: NDArray[np.float64]  # (L, K) mean |h|²
    covariance: NDArray[np.complex128] | None  # (L, K, N, N) mean hhᴴ, if the scenario needs it
    scale: float  # a power of four that brings the gains near 1; the noise is scaled with them


def _digest_of_first(file: ChannelFile) -> str:
    """A digest of a file's first realization."""
    return hashlib.sha256(file.read(0, 1) + 0.0).hexdigest()


def summarise(scenario: Scenario) -> FileSummary:
    """Read the whole file once, in pieces, and refuse values that are not finite."""
    file = ChannelFile(scenario)
    digest = hashlib.sha256()
    aps, antennas, users = file.core
    gain = np.zeros((aps, users))
    covariance = (
        np.zeros((aps, users, antennas, antennas), complex) if needs_covariances(scenario) else None
    )
    for first in range(0, file.count, file.piece):
        h = file.read(first, min(first + file.piece, file.count))
        if not (sound := abs(h) < 1e100).all():
            r, l, n, k = np.argwhere(~sound)[0]
            where = f"realization {first + r}, AP {l}, antenna {n}, user {k} (counting from 0)"
            raise InputError(f"{file.path}: has a NaN, infinite or huge entry at {where}")
        digest.update(h + 0.0)
        gain += (h.real**2 + h.imag**2).sum(axis=(0, 2)) / (file.count * antennas)
        if covariance is not None:
            covariance += np.einsum("rlik,rljk->lkij", h, h.conj()) / file.count
    if not gain.any():
        raise InputError(f"{file.path}: every channel entry is zero")
    digests = (digest.hexdigest(), _digest_of_first(file))
    scale = 4.0 ** -round(math.log(gain.mean(), 4))
    return FileSummary(file.count, *digests, gain, covariance, scale)


def warn_of_scale(scenario: Scenario, summary: FileSummary) -> None:
    """Warn if a file's gains are on another scale than the swept quantity takes them to be."""
    strongest_db = 10 * math.log10(summary.gain.max())
    found = f"{scenario.channel.path}: the strongest link has a mean gain of {strongest_db:.0f} dB"
    if scenario.sweep.is_physical and is_over_the_noise(strongest_db, scenario.channel):
        warn(
            f"{found}, as if the channels were normalised or divided by the noise. A tx_power_dbm "
            "sweep needs physical gains; sweep snr_db, which is 1/σ²"
        )
    highest_snr_db = strongest_db + max(scenario.sweep.points)
    if scenario.sweep.key == "snr_db" and highest_snr_db < _LOWEST_SNR_DB:
        warn(
            f"{found}, so its SNR is at most {highest_snr_db:.0f} dB: snr_db is 1/σ², and the "
            "file is not rescaled. Sweep tx_power_dbm or ebn0_db"
        )


_open_files = weakref.WeakValueDictionary[Any, ChannelFile]()
_opening = threading.Lock()


def _shared(scenario: Scenario, summary: FileSummary) -> ChannelFile:
    """One copy for all of a worker's threads, since some formats are read whole."""
    channel = scenario.channel
    key = (channel.path, channel.variable, channel.axes, scenario.network, summary.digest)
    with _opening:
        return _open_files.get(key) or _open_files.setdefault(key, ChannelFile(scenario))


def piece_reader(scenario: Scenario, summary: FileSummary) -> Callable[[int], tuple[int, Any]]:
    """A function from a channel's number to the piece that holds it, and where that starts."""
    file = _shared(scenario, summary)
    dtype = np.result_type(scenario.precision, np.complex64)
    if (file.count, _digest_of_first(file)) != (summary.count, summary.first_digest):
        raise InputError(f"{file.path}: differs from the file that the run started with")

    @functools.lru_cache(1)
    def piece(start: int) -> tuple[int, Any]:
        channels = file.read(start, min(start + file.piece, file.count))
        return start, (channels * summary.scale**0.5).astype(dtype)

    return lambda number: piece(number - number % file.piece)
