"""Which axis of a stored array is which, and reading realizations through that."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError
from .._scenario.channel import DEFAULT_AXES, FADES, OF_A_GRID, PARTS, STACKED, UNIT

Axes = tuple[str, ...]

MAX_AXES = 16
R, *_CORE = DEFAULT_AXES
_USUAL = ((STACKED, R, "users"), (*_CORE,), (STACKED, "users"))
_OTHER = ((*_CORE, R), (R, STACKED, "users"), (STACKED, "users", R), DEFAULT_AXES[::-1])
_SHORT = {"aps": "L", "antennas": "N", "users": "K", STACKED: "L*N"}


def _written(axes: Axes) -> str:
    return f"[{', '.join(_SHORT.get(axis, axis) for axis in axes)}]"


def _readings(shape: tuple[int, ...], axes: Axes, sizes: dict[str, int]) -> set[Axes]:
    """Each way to name all axes of a shape, with `UNIT` for those of length 1.

    MATLAB drops trailing axes of length 1, and other programs add some anywhere.
    """
    padded = shape + (1,) * (len(axes) - len(shape))
    units = [i for i, size in enumerate(padded) if size == 1]
    found = set()
    for extra in itertools.combinations(units, len(padded) - len(axes)):
        named = dict(zip((i for i in range(len(padded)) if i not in extra), axes, strict=True))
        if all(padded[i] == sizes.get(axis, padded[i]) for i, axis in named.items()):
            found.add(tuple(UNIT if size == 1 else named[i] for i, size in enumerate(shape)))
    return found


def _guesses(array: Any) -> list[Axes]:
    """Orders to suggest. Axes beyond the usual four may be Sionna's, or the parts of a number."""
    orders = [DEFAULT_AXES, *_USUAL, *_OTHER]
    for start in (DEFAULT_AXES, (*_CORE,)):
        orders.append((*start, *(UNIT if n == 1 else R for n in array.shape[len(start) :])))
    if array.dtype.kind != "c":
        orders[:0] = [(*DEFAULT_AXES[:i], PARTS, *DEFAULT_AXES[i:]) for i in (4, 1, 0)]
    return list(dict.fromkeys(orders))


def name_axes(array: Any, given: Axes | None, core: tuple[int, int, int]) -> Axes:
    """The name of each of an array's axes, for a network of (L, N, K)."""
    shape = tuple(array.shape)
    axes = tuple(R if axis in OF_A_GRID else axis for axis in given or DEFAULT_AXES)
    sizes = dict(zip(_CORE, core, strict=True)) | {STACKED: core[0] * core[1], UNIT: 1, PARTS: 2}
    if 0 in shape:
        raise InputError(f"the array is empty, with shape {shape}")
    if len(shape) > MAX_AXES:
        raise InputError(f"the array has {len(shape)} axes, above the limit of {MAX_AXES}")
    if PARTS in axes and array.dtype.kind == "c":
        raise InputError(f"the array is complex already; remove {PARTS} from channel.axes")
    if not (found := _readings(shape, axes, sizes)):
        wanted = ", ".join(str(sizes.get(axis, "any")) for axis in axes)
        fitting = [_written(each) for each in _guesses(array) if _readings(shape, each, sizes)]
        cure = (
            f"if it is {' or '.join(fitting)}, say so in channel.axes"
            if fitting
            else "check network and channel.axes"
        )
        raise InputError(
            f"the array has shape {shape}, but the axes {_written(axes)} need ({wanted}); {cure}"
        )
    # Dropped or added axes hide which is which, unless no other reading gives other channels.
    rivals = []
    if not given and len(shape) != len(axes) and math.prod(shape) > math.prod(core):
        others = _USUAL if len(shape) < len(axes) else _OTHER[:1]
        rivals = [each for each in others if _readings(shape, each, sizes) - found]
    if rivals or len(found) > 1:
        readings = " or ".join(map(_written, [axes, *rivals] if rivals else sorted(found)))
        raise InputError(
            f"the shape {shape} is ambiguous: it could be {readings}; say which in channel.axes"
        )
    return found.pop()


def _boxes(first: int, end: int, extents: list[int]) -> Iterator[tuple[slice, ...]]:
    """Slices that cover a range of entries of an array, counted with the last axis fastest."""
    if not extents:
        yield ()
        return
    inner = math.prod(extents[1:])
    while first < end:
        index, offset = divmod(first, inner)
        if offset == 0 and (whole := (end - first) // inner):
            yield (slice(index, index + whole), *(slice(None) for _ in extents[1:]))
            first += whole * inner
        else:
            for box in _boxes(offset, min(end - index * inner, inner), extents[1:]):
                yield (slice(index, index + 1), *box)
            first = (index + 1) * inner


class Realizations:
    """A stored array as a sequence of realizations, each with the channels of F fades."""

    def __init__(self, array: Any, axes: Axes, core: tuple[int, int, int]) -> None:
        self._array = array
        self._axes = axes
        self._core = core
        self._extents = [n for n, axis in zip(array.shape, axes, strict=True) if axis == R]
        self.count = math.prod(self._extents)
        self.fades = math.prod(n for n, a in zip(array.shape, axes, strict=True) if a == FADES)
        rank = [PARTS, R, FADES, STACKED, *_CORE, UNIT]
        self._order = sorted(range(len(axes)), key=lambda i: rank.index(axes[i]))

    def read(self, first: int, end: int) -> Iterator[NDArray[Any]]:
        """Arrays (count, F·L, N, K) that make up the realizations `first` to `end`."""
        for box in map(iter, _boxes(first, end, self._extents)):
            index = tuple(next(box) if axis == R else slice(None) for axis in self._axes)
            piece = np.asarray(self._array[index]).transpose(self._order)
            piece = piece[0] + 1j * piece[1] if PARTS in self._axes else piece
            yield piece.reshape(-1, self.fades * self._core[0], *self._core[1:])
