"""Adding to a tally."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._runtime.jit import inline
from ..._simd import Doubles
from ...catalog import COARSE, FINE, GROUPS
from ..frame import Frame


def by_cell(frame: Frame, fields: int) -> NDArray[Any]:
    """Memory with a row for each point and curve."""
    return np.zeros((frame.active.size, fields))


@inline
def row_of(table: Doubles, frame: Frame, curve: int) -> Doubles:
    """A curve's row of such memory, at the current point."""
    return table[frame.point * frame.curves + curve :].T


@inline
def add_real(tally: Doubles, at: int, value: float) -> None:
    """Add a finite real number, as two whole ones."""
    coarse = math.floor(min(value, 1e12) / COARSE)
    tally[at] += coarse
    tally[at + 1] += math.floor((min(value, 1e12) - coarse * COARSE) / FINE + 0.5)


@inline
def group_at(frame: Frame, lane: int) -> int:
    """Where, among a metric's groups, the fields of a lane's unit start."""
    unit = frame.first + lane
    if frame.has_drops:
        unit //= frame.unit
    elif frame.channels > 1:
        unit %= frame.channels
    return 3 * (unit & (GROUPS - 1))
