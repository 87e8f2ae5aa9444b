"""The received vectors on which a search ran out of budget."""

from __future__ import annotations

import numpy as np

from ..._runtime.jit import routine
from ..._simd import Doubles, Ints, Struct, lanes_of
from ..detection.detector_run import Reading, current_output
from ..frame import Frame
from ..wiring import Wiring
from .sums import by_cell, row_of


class Searches(Struct):
    frame: Frame
    reading: Reading
    tally: Doubles
    is_bounded: Ints  # [curve]


def new_metric(wiring: Wiring) -> Searches:
    """The metric, with its memory."""
    spec = wiring.spec
    frame = wiring.frame
    bounded = np.array([each.row.is_bounded for each in spec.by_curve], np.int64)
    return Searches(
        spec.real, frame=frame, reading=wiring.reading, tally=by_cell(frame, 1), is_bounded=bounded
    )


@routine
def add(metric: Searches, curve: int) -> None:
    """Count the lanes whose decisions claim no certainty."""
    if metric.is_bounded[curve]:
        variance = lanes_of(current_output(metric.reading).variance)
        for lane in range(metric.frame.filled):
            if variance[lane] > 1:
                row_of(metric.tally, metric.frame, curve)[0] += 1


@routine
def close(metric: Searches, curve: int) -> None:
    """Nothing is left in the lanes."""
