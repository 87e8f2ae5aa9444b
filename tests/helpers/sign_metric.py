"""A metric: the estimates whose real part has the wrong sign."""

from __future__ import annotations

from fastep_kernels._runtime.jit import routine
from fastep_kernels._simd import Doubles, Struct, lanes_of
from fastep_kernels._simulation.detection.detector_run import Reading, current_output
from fastep_kernels._simulation.frame import Frame
from fastep_kernels._simulation.metrics.sums import by_cell, row_of


class WrongSigns(Struct):
    frame: Frame
    reading: Reading
    tally: Doubles


def new_metric(wiring):
    tally = by_cell(wiring.frame, 1)
    return WrongSigns(wiring.spec.real, frame=wiring.frame, reading=wiring.reading, tally=tally)


@routine
def add(metric, curve):
    estimate = current_output(metric.reading).mean
    for k in range(metric.frame.users):
        for lane in range(metric.frame.filled):
            if lanes_of(estimate[k:])[lane] * lanes_of(metric.frame.x[k:])[lane] < 0:
                row_of(metric.tally, metric.frame, curve)[0] += 1


@routine
def close(metric, curve):
    pass
