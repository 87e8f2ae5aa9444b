"""The passes over the APs that the received vectors take."""

from __future__ import annotations

import numpy as np

from ..._runtime.jit import routine
from ..._simd import Doubles, Ints, Struct, lanes_of
from ..detection.detector_run import Reading
from ..frame import Frame
from ..wiring import Wiring
from .sums import by_cell, row_of


class Passes(Struct):
    frame: Frame
    reading: Reading
    tally: Doubles
    is_reported: Ints  # [curve]


def new_metric(wiring: Wiring) -> Passes:
    """The metric, with its memory."""
    spec = wiring.spec
    tally = by_cell(wiring.frame, spec.fields("passes"))
    metric = Passes(spec.real, frame=wiring.frame, reading=wiring.reading, tally=tally)
    reporting = ["reports_passes" in each.row.traits for each in spec.by_curve]
    metric.is_reported = np.array(reporting, np.int64)
    return metric


@routine
def add(metric: Passes, curve: int) -> None:
    """Count one symbol's vectors, and their passes."""
    if not metric.is_reported[curve]:
        return
    passes = lanes_of(metric.reading.receiver.passes[metric.reading.iteration :])
    tally = row_of(metric.tally, metric.frame, curve)
    for lane in range(metric.frame.filled):
        tally[0] += 1
        tally[1] += passes[lane]


@routine
def close(metric: Passes, curve: int) -> None:
    """Nothing is left in the lanes."""
