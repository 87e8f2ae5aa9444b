"""Each user's share of its full power, where powers are allocated."""

from __future__ import annotations

from ..._runtime.jit import routine
from ..._simd import Doubles, Struct
from ..frame import Frame, ends_unit, fades_in_unit
from ..wiring import Wiring
from .sums import add_real, by_cell, row_of


class MeanPowers(Struct):
    frame: Frame
    tally: Doubles


def new_metric(wiring: Wiring) -> MeanPowers:
    """The metric, with its memory."""
    tally = by_cell(wiring.frame, wiring.spec.fields("powers"))
    return MeanPowers(wiring.spec.real, frame=wiring.frame, tally=tally)


@routine
def add(metric: MeanPowers, curve: int) -> None:
    """The powers do not depend on the symbols."""


@routine
def close(metric: MeanPowers, curve: int) -> None:
    """Add a drop when it ends, so that the sums do not depend on the size of a tile."""
    frame = metric.frame
    if ends_unit(frame, frame.filled - 1):
        tally = row_of(metric.tally, frame, curve)
        fades = fades_in_unit(frame)
        tally[0] += fades
        for k in range(frame.users):
            add_real(tally, 1 + 2 * k, fades * frame.drop.share[k])
