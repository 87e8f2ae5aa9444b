"""Channels from a file: its axis order, its pieces, and one pass that checks every value."""

from __future__ import annotations

import hashlib
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._scenario.channel import DEFAULT_AXES, STACKED
from .._scenario.rules import needs_covariances
from .._scenario.schema import Scenario
from .formats import open_array, reading

PIECE_ENTRIES = 1 << 20
_USUAL_AXES = (
    DEFAULT_AXES,
    (STACKED, "realizations", "users"),
    DEFAULT_AXES[1:],
    (STACKED, "users"),
)
_OTHER_AXES = (
    (*DEFAULT_AXES[1:], "realizations"),
    ("realizations", STACKED, "users"),
    (STACKED, "users", "realizations"),
)
_SHORT = {"realizations": "realizations", "aps": "L", "antennas": "N", "users": "K", STACKED: "L*N"}


def _written(axes: tuple[str, ...]) -> str:
    return f"[{', '.join(_SHORT[axis] for axis in axes)}]"


class ChannelFile:
    """A file's channels, as arrays of shape (realizations, L, N, K)."""

    def __init__(self, scenario: Scenario) -> None:
        network, self.path = scenario.network, Path(scenario.channel.path or "")
        self.core = (network.aps, network.antennas, network.users)
        self._sizes = dict(zip(DEFAULT_AXES[1:], self.core, strict=True)) | {
            STACKED: network.aps * network.antennas
        }
        with reading(self.path):
            self._array = open_array(self.path, scenario.channel.variable)
            self._axes = self._resolve(scenario.channel.axes)
        self._shape = self._padded(self._axes)
        self.count = dict(zip(self._axes, self._shape, strict=True)).get("realizations", 1)
        #: Realizations per piece. It depends on the sizes alone, so every format sums alike.
        self.piece = max(16, PIECE_ENTRIES // math.prod(self.core) // 16 * 16)

    def _padded(self, axes: tuple[str, ...]) -> tuple[int, ...]:
        """The shape with the trailing axes of length 1 that MATLAB drops."""
        return tuple(self._array.shape) + (1,) * (len(axes) - len(self._array.shape))

    def _fits(self, axes: tuple[str, ...]) -> bool:
        shape = self._padded(axes)
        return len(shape) == len(axes) and all(
            size == self._sizes.get(axis, size) and size > 0
            for axis, size in zip(axes, shape, strict=True)
        )

    def _resolve(self, given: tuple[str, ...] | None) -> tuple[str, ...]:
        shape, axes = tuple(self._array.shape), given or DEFAULT_AXES
        if not self._fits(axes):
            wanted = ", ".join(str(self._sizes.get(axis, "any")) for axis in axes)
            fitting = [_written(each) for each in _USUAL_AXES + _OTHER_AXES if self._fits(each)]
            cure = (
                f"if it is {' or '.join(fitting)}, say so in channel.axes"
                if fitting
                else "check network and channel.axes"
            )
            raise InputError(
                f"the array has shape {shape}, "
                f"but the axes {_written(axes)} need ({wanted}); {cure}"
            )
        # A dropped axis hides which ones are left, unless no other reading gives other channels.
        rivals = (
            [each for each in _USUAL_AXES[1:] if self._fits(each)]
            if not given and len(shape) < 4
            else []
        )
        if rivals and math.prod(shape) > math.prod(self.core):
            readings = " or ".join(map(_written, [axes, *rivals]))
            raise InputError(
                f"the shape {shape} is ambiguous: it could be {readings}; say which in channel.axes"
            )
        return axes

    def read(self, first: int, end: int) -> NDArray[Any]:
        """Realizations `first` to `end`, contiguous and in double precision."""
        index = tuple(
            slice(first, end) if axis == "realizations" else slice(None) for axis in self._axes
        )
        names = [part for axis in self._axes for part in axis.split("*")]
        names = names if "realizations" in names else ["realizations", *names]
        with reading(self.path):
            piece = np.asarray(self._array[index[: len(self._array.shape)]])
            piece = piece.reshape([self._sizes.get(name, end - first) for name in names])
            return np.ascontiguousarray(
                piece.transpose([names.index(axis) for axis in DEFAULT_AXES]), complex
            )


@dataclass(frozen=True)
class FileSummary:
    """What one pass over a channel file finds. The whole file counts as one drop."""

    count: int
    digest: str  # of the values, whatever the format and axis order
    first_digest: str  # of the first realization, by which a worker recognises the file
    gain: NDArray[np.float64]  # (L, K) mean |h|²
    covariance: NDArray[np.complex128] | None  # (L, K, N, N) mean hhᴴ, if the scenario needs it


def digest_of_first(file: ChannelFile) -> str:
    """A digest of a file's first realization."""
    return hashlib.sha256(file.read(0, 1) + 0.0).hexdigest()


def summarise(scenario: Scenario) -> FileSummary:
    """Read the whole file once, in pieces, and refuse values that are not finite."""
    file, digest = ChannelFile(scenario), hashlib.sha256()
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
    return FileSummary(file.count, digest.hexdigest(), digest_of_first(file), gain, covariance)
