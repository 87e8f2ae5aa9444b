"""The unit of work. A chunk's counts are a pure function of the plan and the chunk."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Chunk(NamedTuple):
    """Realizations `first` to `end`, for the cells (point, curve) that `active` marks."""

    first: int
    end: int
    active: NDArray[np.bool_]
    plan: int = 0  # its place among the run's plans
    seconds: float = math.inf  # after which it is given up


class Counts(NamedTuple):
    """A chunk's result: a tally for each active cell, and the time that it took."""

    tallies: NDArray[np.float64] | None  # None if it was given up
    seconds: float
