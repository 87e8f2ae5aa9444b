"""Level 3's weights and the rates of Levels 1 to 3, for a user's own combiner."""

from __future__ import annotations

from ..._core.estimation import new_square
from ..._core.links import link_count
from ..._core.rates import capacity
from ..._detectors.combined import workspace
from ..._runtime.jit import routine
from ..._simd import Struct, abs2, add_lanes, invoke, width
from ..callbacks import Events, allocate_arena
from ..detection.detector_run import DetectorRun
from ..frame import ends_unit, fades_in_unit
from .moments import new_moments
from .rates import LocalRates, find_rates, new_rates
from .responses import Responses, add_responses, clear_responses, fill_moments, new_responses
from .weights import Lsfd, new_lsfd, solve_weights


class OwnLsfd(Struct):
    lsfd: Lsfd
    responses: Responses  # to the further fades


@routine
def _add_further_fades(own: OwnLsfd, fade: int) -> None:
    lsfd = own.lsfd
    served = lsfd.frame.served
    receiver = lsfd.run.receiver
    filled = min(width(lsfd), lsfd.fades - fade)
    lsfd.precise.arena.used = 0
    scratch = new_square(lsfd.precise.arena, served.users)
    if not lsfd.precise.arena.start:
        return
    if fade == 0:
        clear_responses(own.responses, 0)
    invoke(receiver.find_filters, receiver.finder, filled)
    for l in range(served.aps):
        add_responses(own.responses, 0, l, receiver.filters[served.start[l] :])
    if fade + filled == lsfd.fades:
        fill_moments(own.responses, 0, lsfd.moments)
        solve_weights(lsfd, scratch)


def add_own_lsfd(run: DetectorRun, events: Events, fades: int) -> None:
    """Fit a detector's weights in each drop, from so many further fades."""
    frame = run.frame
    lsfd = new_lsfd(run, events, fades)
    lsfd.moments = new_moments(frame, 1, frame.users)
    own = OwnLsfd(frame.precision, lsfd=lsfd, responses=new_responses(frame, 1))
    allocate_arena(lsfd.precise.arena, _add_further_fades, own)
    lsfd.add_fades.add(_add_further_fades, own)


class OwnRates(Struct):
    rates: LocalRates
    responses: Responses


@routine
def add_own_rates(own: OwnRates, _: int) -> None:
    """Add each AP's own rates. At the end of a drop, find the rates from the responses."""
    rates = own.rates
    frame = rates.frame
    rates.precise.arena.used = 0
    scratch = new_square(rates.precise.arena, frame.users)
    if not rates.precise.arena.start:
        return
    work = workspace(own.responses.receiver)
    sums = rates.ap_rates[frame.point :].T
    for link in range(link_count(frame.served)):
        if frame.first % frame.unit == 0:
            sums[link] = 0.0
        add_lanes(sums[link:], capacity(abs2(work.gain[link]), work.error[link]))
    if ends_unit(frame, frame.filled - 1):
        fill_moments(own.responses, frame.point, rates.moments)
        for k in range(frame.users):
            find_rates(rates, k, fades_in_unit(frame), scratch)


def new_own_rates(responses: Responses) -> OwnRates:
    """The struct for `add_own_rates`, which is to be called once a tile is in `responses`."""
    frame = responses.frame
    own = OwnRates(frame.precision, rates=new_rates(frame, frame.users), responses=responses)
    allocate_arena(own.rates.precise.arena, add_own_rates, own)
    return own
