"""The sums over a drop's fades that the uplink's and the downlink's rates of a curve share."""

from __future__ import annotations

from ..callbacks import Callbacks
from ..detection.detector_run import DetectorRun
from ..levels.combiners import Combiners, new_combiners
from ..levels.responses import (
    Responses,
    add_built_in_tile,
    add_own_tile,
    mark_not_added,
    new_responses,
)
from ..spec import Entry
from ..wiring import Wiring
from .central_combiners import new_central_combiners
from .central_moments import CentralMoments, add_tile, new_central_moments


def local_combiners(entry: Entry, run: DetectorRun, wiring: Wiring) -> Combiners:
    """A level's built-in combiners. MR's is v = ĥ, without the detector's whitening."""
    is_mr = entry.options["combiner"] == "mr"
    return new_combiners(wiring.view("raw") if is_mr else run.shown, is_mr)


def summed_responses(find: Callbacks, entry: Entry, run: DetectorRun, wiring: Wiring) -> Responses:
    """A local combiner's sums, to which `find` will add each tile."""
    is_own = entry.row.has_own_combiner
    if run.first_curve not in wiring.fade_sums:
        new = new_responses(wiring.frame, len(wiring.frame.active))
        new.receiver = run.receiver
        if not is_own:
            new.at_ap = local_combiners(entry, run, wiring)
        wiring.events.on_point.add(mark_not_added, new)
        wiring.fade_sums[run.first_curve] = new
    responses: Responses = wiring.fade_sums[run.first_curve]
    find.add(add_own_tile if is_own else add_built_in_tile, responses)
    return responses


def summed_moments(
    find: Callbacks, entry: Entry, run: DetectorRun, wiring: Wiring
) -> CentralMoments:
    """A centralized combiner's sums, likewise."""
    if run.first_curve not in wiring.fade_sums:
        if entry.row.rate == "mr":
            wiring.view("raw")  # so that the estimates are not whitened in place
        combiners = new_central_combiners(run, entry.row.rate)
        wiring.fade_sums[run.first_curve] = new_central_moments(combiners, wiring.events)
    moments: CentralMoments = wiring.fade_sums[run.first_curve]
    find.add(add_tile, moments)
    return moments
