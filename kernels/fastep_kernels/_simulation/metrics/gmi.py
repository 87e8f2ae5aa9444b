"""The generalized mutual information: what the LLRs lose of each bit."""

from __future__ import annotations

import math

from ..._core.elementary import exp, log
from ..._core.qam import axis_llr, label_bits, observe_axis
from ..._runtime.jit import routine
from ..._simd import Doubles, Reals, Struct, lanes_of, maximum, minimum, zero
from ...catalog import CERTAIN, GMI
from ..detection.detector_run import Reading, current_output
from ..frame import Frame
from ..wiring import Wiring
from .sums import add_real, by_cell, group_at, row_of

_CLIP = 20.0


class Gmi(Struct):
    frame: Frame
    reading: Reading
    tally: Doubles
    lost: Reals  # [0]


def new_metric(wiring: Wiring) -> Gmi:
    """The metric, with its memory."""
    spec = wiring.spec
    frame = wiring.frame
    tally = by_cell(frame, spec.fields("gmi"))
    return Gmi(
        spec.real, frame=frame, reading=wiring.reading, tally=tally, lost=frame.tile(1, real=True)
    )


@routine
def add(metric: Gmi, curve: int) -> None:
    """Add log₂(1 + exp(−s·LLR)) over one symbol's bits, with s = ±1 for a sent 1 or 0."""
    frame = metric.frame
    bits = metric.frame.axis_bits
    lost = zero(metric.lost)
    result = current_output(metric.reading)
    tally = row_of(metric.tally, frame, curve)
    for k in range(frame.users):
        for axis in range(2):
            r = result.mean[k]
            sent = frame.sent[k]
            seen = observe_axis(r.imag if axis else r.real, result.variance[k], bits)
            for bit in range(bits):
                sign = 2.0 * label_bits(sent.imag if axis else sent.real, bit, bits) - 1.0
                llr = minimum(maximum(axis_llr(seen, bit, metric.lost, False, True), -_CLIP), _CLIP)
                lost += log(1.0 + exp(-sign * llr))
    metric.lost[0] = lost / math.log(2)
    for lane in range(frame.filled):
        if math.isfinite(lanes_of(metric.lost)[lane]):  # `errors` reports an overflow
            group = GMI.groups + group_at(frame, lane)
            add_real(tally, GMI.lost, float(lanes_of(metric.lost)[lane]))
            add_real(tally, group + 1, float(lanes_of(metric.lost)[lane]))
            tally[group] += 1
        if lanes_of(result.variance)[lane] > 2 * CERTAIN:
            tally[GMI.soft] += 1


@routine
def close(metric: Gmi, curve: int) -> None:
    """Nothing is left in the lanes."""
