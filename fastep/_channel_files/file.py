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
from .._scenario.gains import doubt_of
from .._scenario.rules import why_too_many_fades
from .._scenario.schema import Scenario
from .axes import Realizations, name_axes
from .formats import open_arrays, reading
from .variables import Wanted

PIECE_ENTRIES = 1 << 20
#: Real channels with so few magnitudes were made by hand, as for an AWGN link.
_FEW_VALUES = 8


class ChannelFile:
    """A file's channels, as arrays of shape (realizations, F·L, N, K) for F fades."""

    def __init__(self, scenario: Scenario) -> None:
        self.path = Path(scenario.channel.path or "")
        self.core = (scenario.network.aps, scenario.network.antennas, scenario.network.users)
        self._parts: list[Realizations] = []
        with reading(self.path):
            wanted = Wanted(scenario.channel.variable, math.prod(self.core))
            arrays, choice = open_arrays(self.path, wanted)
        #: The file, and the variable that is read.
        self.title = f'{self.path}: variable "{choice.name}"' if choice.name else str(self.path)
        with reading(self.title):
            for number, array in enumerate(arrays, 1):
                try:
                    axes = name_axes(array, scenario.channel.axes, self.core)
                except InputError as error:
                    which = f"of its {len(arrays)} appended arrays, in number {number} "
                    raise InputError(
                        f"{which if len(arrays) > 1 else ''}{error}{choice.note}"
                    ) from None
                self._parts.append(Realizations(array, axes, self.core))
            self.fades = self._parts[0].fades
            if any(each.fades != self.fades for each in self._parts):
                raise InputError("its appended arrays differ in their number of fades")
        self._starts = [0, *itertools.accumulate(part.count for part in self._parts)]
        self.count = self._starts[-1]
        #: Realizations per piece. It depends on the sizes alone, so every format sums alike.
        self.piece = max(16, PIECE_ENTRIES // (self.fades * math.prod(self.core)) // 16 * 16)

    def read(self, first: int, end: int) -> NDArray[Any]:
        """Realizations `first` to `end`, contiguous and in double precision."""
        starts = self._starts
        filled = 0
        with reading(self.title):
            aps, antennas, users = self.core
            channels = np.empty((end - first, self.fades * aps, antennas, users), complex)
            for i in range(bisect.bisect(starts, first) - 1, bisect.bisect_left(starts, end)):
                span = max(first, starts[i]) - starts[i], min(end, starts[i + 1]) - starts[i]
                for piece in self._parts[i].read(*span):
                    channels[filled : (filled := filled + len(piece))] = piece
        return channels


@dataclass(frozen=True)
class FileSummary:
    """What one pass over a channel file finds. The whole file counts as one drop."""

    count: int
    fades: int  # in each realization
    digest: str  # of the values, whatever the format and axis order
    first_digest: str  # of the first realization, by which a worker recognises the file
    gain: NDArray[np.float64]  # (L, K) mean |h|²
    covariance: NDArray[np.complex128] | None  # (L, K, N, N) mean hhᴴ, if the scenario needs it
    scale: float  # a power of four that brings the gains near 1; the noise is scaled with them
    title: str  # for messages
    doubt: str | None  # of what kind its values are


def _digest_of_first(file: ChannelFile) -> str:
    """A digest of a file's first realization."""
    return hashlib.sha256(file.read(0, 1) + 0.0).hexdigest()


def summarise(scenario: Scenario, with_covariances: bool) -> FileSummary:
    """Read the whole file once, in pieces, and refuse values that are not finite."""
    file = ChannelFile(scenario)
    if cause := why_too_many_fades(scenario, file.fades, scenario.modulation):
        raise InputError(f"{file.title}: {cause}")
    # The same values are another experiment if they are grouped into other realizations.
    digest = hashlib.sha256(f"{file.fades} fades".encode() * (file.fades > 1))
    aps, antennas, users = file.core
    gain = np.zeros((aps, users))
    covariance = np.zeros((aps, users, antennas, antennas), complex) if with_covariances else None
    doubt = None
    for first in range(0, file.count, file.piece):
        h = file.read(first, min(first + file.piece, file.count)).reshape(-1, *file.core)
        if not (sound := abs(h) < 1e100).all():
            r, l, n, k = np.argwhere(~sound)[0]
            realization = first + r // file.fades
            where = f"realization {realization}, AP {l}, antenna {n}, user {k} (counting from 0)"
            raise InputError(f"{file.title}: has a NaN, infinite or huge entry at {where}")
        doubt = _doubt_of_kind(h) if first == 0 else doubt
        digest.update(h + 0.0)
        gain += (h.real**2 + h.imag**2).sum(axis=(0, 2)) / (file.count * file.fades * antennas)
        if covariance is not None:
            covariance += np.einsum("rlik,rljk->lkij", h, h.conj()) / (file.count * file.fades)
    if not gain.any():
        raise InputError(f"{file.title}: every channel entry is zero")
    digests = (digest.hexdigest(), _digest_of_first(file))
    scale = 4.0 ** -round(math.log(gain.mean(), 4))
    return FileSummary(file.count, file.fades, *digests, gain, covariance, scale, file.title, doubt)


def _doubt_of_kind(first: NDArray[Any]) -> str | None:
    """Whether the first realizations look like something else than complex amplitudes."""
    is_alone = first.shape[-1] == 1  # a lone user's phases change nothing
    if is_alone or first.imag.any() or len(np.unique(abs(first))) <= _FEW_VALUES:
        return None
    if first.real.min() >= 0 or first.real.max() <= 0:
        sign = "positive" if first.real.min() >= 0 else "negative"
        return (
            f"are all real and {sign}, as large-scale gains are, but they are read as channels "
            "without phase or fading. To draw fades on stored gains, return them from a function "
            "that takes drop_index, under channel: {model: custom}"
        )
    return (
        "are all real, but channels are complex. If the imaginary parts are on an axis of their "
        "own, name it re_im in channel.axes"
    )


def warn_of_values(scenario: Scenario, summary: FileSummary) -> None:
    """Warn if a file's values are of another kind or scale than the scenario takes them to be."""
    with np.errstate(divide="ignore"):
        of_scale = doubt_of(10 * np.log10(summary.gain), scenario)
    if summary.doubt:
        warn(f"{summary.title}: its values {summary.doubt}")
    elif of_scale:
        warn(f"{summary.title}: its mean gain {of_scale}")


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
