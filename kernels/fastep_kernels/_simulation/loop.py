"""The simulation loop: drops, tiles, sweep points, symbols, detectors."""

from __future__ import annotations

from .._detectors.receiver import NEW_CHANNEL, NEW_NOISE, NEW_SYMBOL, output
from .._runtime.jit import inline, kernel, routine
from .._simd import fetch_add, invoke, width
from .count import close_drop, close_tile, count_errors
from .observe import estimate_channels, show_channel, show_symbol
from .state import (
    LSFD,
    MASTER_ONLY,
    PERFECT,
    SERVED_ALONE,
    UNWEIGHTED,
    URBAN,
    Point,
    Simulation,
    Slot,
    point_of,
    slot_of,
    view_of,
)
from .transmit import draw_channel, draw_symbol


@inline
def _set_weights(sim: Simulation, point: Point, slot: Slot) -> None:
    served, weights = sim.served, slot.receiver.weights
    for l in range(served.aps):
        for link in range(served.start[l], served.start[l + 1]):
            if slot.weighting == LSFD:
                weights[link] = point.weights[link]
            else:
                left_out = slot.weighting == MASTER_ONLY and sim.drop.master[served.user[link]] != l
                weights[link] = 0.0 if left_out else 1.0


@kernel
def _set_up(sim: Simulation, point: Point, slot: Slot) -> None:
    """Ready a detector for a point, with only as many iterations as its active curves need."""
    receiver = slot.receiver
    receiver.iterations = 0
    for i in range(slot.curves):
        if point.active[slot.first_curve + i]:
            receiver.iterations = max(receiver.iterations, slot.iterations[i])
            for column in range(sim.air.users + 2):
                sim.errors[slot.first_curve + i, column] = 0.0
    if receiver.iterations > 0:
        same_channel = slot.prepared and slot.sees.white and sim.csi == PERFECT
        slot.stage, slot.prepared = NEW_NOISE if same_channel else NEW_CHANNEL, True
        receiver.whiteners = point.user_whiteners
        if slot.weighting != UNWEIGHTED:
            _set_weights(sim, point, slot)


@inline
def _detect(sim: Simulation, point: Point, slot: Slot) -> None:
    if slot.receiver.iterations > 0:
        invoke(slot.receiver.routine, slot.receiver, slot.stage)
        slot.stage = NEW_SYMBOL
        for i in range(slot.curves):
            curve = slot.first_curve + i
            if point.active[curve]:
                count_errors(
                    sim, output(slot.receiver, slot.iterations[i] - 1), sim.errors[curve:].T
                )


@inline
def _curves(sim: Simulation) -> int:
    last = slot_of(sim, sim.slot_count - 1)
    return last.first_curve + last.curves


@inline
def _cancelled(sim: Simulation) -> bool:
    return fetch_add(sim.cancel, 0) != 0


@kernel
def _simulate_tile(sim: Simulation, first: int, lanes: int) -> None:
    """All points and detectors, on one draw of `lanes` realizations."""
    draw_channel(sim, first, 0)
    alone = False
    for i in range(sim.slot_count):
        slot_of(sim, i).prepared = False
        alone = alone or slot_of(sim, i).sees.kind == SERVED_ALONE
    for index in range(sim.point_count):
        point = point_of(sim, index)
        if sim.csi != PERFECT:
            estimate_channels(sim, point)
        for i in range(sim.view_count):
            show_channel(sim, point, view_of(sim, i))
        for i in range(sim.slot_count):
            _set_up(sim, point, slot_of(sim, i))
        for symbol in range(sim.symbols):
            if symbol % 16 == 15 and _cancelled(sim):
                return
            if index == 0 or sim.symbols > 1:  # a block's draws are repeated, rather than stored
                draw_symbol(sim, first, symbol, alone)
            for i in range(sim.view_count):
                show_symbol(sim, point, view_of(sim, i))
            for i in range(sim.slot_count):
                _detect(sim, point, slot_of(sim, i))
        for curve in range(_curves(sim)):
            if point.active[curve]:
                close_tile(sim, point, curve, first, lanes)


@inline
def _enter_drop(sim: Simulation, number: int) -> None:
    if sim.model == URBAN:
        invoke(sim.make_drop, sim.drop, number)
    if sim.prepare_drop:
        invoke(sim.prepare_drop, sim, 0)
    if sim.fit_weights:
        invoke(sim.fit_weights, sim, number)


@routine
def simulate(sim: Simulation, _: int) -> None:
    """Claim drops, or tiles if the model has no drops, and add their counts to the tallies."""
    step = sim.per_drop if sim.model == URBAN else width(sim)
    if sim.model != URBAN:
        _enter_drop(sim, 0)
    while True:
        first = fetch_add(sim.claimed, step)
        end = min(first + step, sim.end)
        if first >= end:
            return
        if sim.model == URBAN:
            _enter_drop(sim, first // step)
        for tile in range(first, end, width(sim)):
            if _cancelled(sim):
                return
            _simulate_tile(sim, tile, min(width(sim), end - tile))
        for index in range(sim.point_count if sim.model == URBAN else 0):
            for curve in range(_curves(sim)):
                if point_of(sim, index).active[curve]:
                    close_drop(sim, point_of(sim, index), curve, end - first)
