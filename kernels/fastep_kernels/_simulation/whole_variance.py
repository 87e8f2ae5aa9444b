"""The side input `whole_variance`, for a combiner whose formula leaves out part of what it hears.

LP-MMSE leaves out the unserved users, and partial RZF the estimation errors. The variances that
follow from their formulas are then far too small, which can take all worth from the LLRs. So they
are replaced by those that `combined` finds for the same combiners.
"""

from __future__ import annotations

from .._core.links import span
from .._detectors import new_receiver
from .._detectors.receiver import MEASURE, NEW_SYMBOL, Receiver, output
from .._runtime.jit import routine
from .._runtime.routines import routine_address
from .._simd import Struct, invoke
from ..catalog import DETECTORS
from .callbacks import allocate_arena
from .csi.statistics import Statistics, error_sums_at_point
from .detection.detector_run import DetectorRun, connect_receiver
from .levels.combiners import Combiners, form_combiners, new_combiners
from .spec import Entry
from .wiring import Wiring


class WholeVariance(Struct):
    """A detector, and the receiver that finds its variances."""

    run: DetectorRun
    combined: Receiver
    statistics: Statistics
    at_ap: Combiners  # if the combiners are local


@routine
def _form_filters(whole: WholeVariance, _: int) -> None:
    frame = whole.run.frame
    for l in range(frame.aps):
        first, count = span(frame.served, l)
        form_combiners(whole.at_ap, l)
        for row in range(count):
            for i in range(frame.antennas):
                whole.combined.filters[first + row, i] = whole.at_ap.w[row, i]


@routine
def _borrow_filters(whole: WholeVariance, _: int) -> None:
    """The scale of a centralized combiner does not change its variance."""
    whole.combined.filters = whole.run.receiver.filters


@routine
def _replace_variances(whole: WholeVariance, _: int) -> None:
    receiver = whole.run.receiver
    combined = whole.combined
    if whole.run.stage != NEW_SYMBOL:
        combined.master = receiver.master
        combined.drop_weights = receiver.drop_weights
        combined.error_sums = error_sums_at_point(whole.statistics)
        invoke(combined.routine, combined, whole.run.stage)
    for k in range(receiver.served.users):
        output(receiver, 0).variance[k] = output(combined, 0).variance[k]


def add_whole_variance(run: DetectorRun, entry: Entry, wiring: Wiring) -> None:
    """Replace a detector's variances, if the scenario has what its formula leaves out."""
    frame = wiring.frame
    is_local = entry.row.rate == "local"
    if not (frame.interfered if is_local else frame.estimated):
        return
    row = DETECTORS[entry.type if is_local else "level4"].with_options({"function": True})
    combined = new_receiver(row, {}, wiring.spec.problem, coloured=frame.estimated)
    connect_receiver(frame, combined, wiring.view(row.sees), history=1)
    allocate_arena(combined.arena, combined.routine, combined, MEASURE)
    wiring.statistics.keep_error_sums()
    whole = WholeVariance(frame.precision, run=run, combined=combined, statistics=wiring.statistics)
    if is_local:
        whole.at_ap = new_combiners(run.shown, maximum_ratio=False)
        combined.filters = frame.tile(frame.served.capacity, frame.antennas)
    find_filters = _form_filters if is_local else _borrow_filters
    combined.find_filters = routine_address(find_filters, WholeVariance, frame.precision)
    combined.finder = whole.address
    run.after_detection.add(_replace_variances, whole)
