"""The simulation loop: drops, tiles, sweep points, rounds, symbols, detectors."""

from __future__ import annotations

from .._detectors.receiver import NEW_CHANNEL, NEW_NOISE, NEW_SYMBOL
from .._runtime.jit import inline, kernel, routine
from .._simd import Ints, Struct, fetch_add, invoke, lanes_of, struct_at, width
from .detector_run import DetectorRun, iterations_needed
from .frame import Frame
from .hooks import Hooks, fire
from .observe import View, show_channel, show_symbol
from .transmit import draw_symbol


class Simulation(Struct):
    """One thread's share of the realizations from `claimed` up to `end`."""

    frame: Frame
    has_drops: int
    step: int  # the realizations that a thread claims at once
    end: int
    claimed: Ints  # shared: the next realization that no thread has taken
    cancel: Ints  # shared: set to give up early
    view_count: int
    views: Ints  # addresses of structs, like `slots`
    run_count: int
    runs: Ints
    counting: int  # whether the metrics are called
    on_output: Hooks  # the metrics' `add`
    on_close: Hooks


@inline
def _detector_run(sim: Simulation, index: int) -> DetectorRun:
    return struct_at(sim.runs[index], DetectorRun, sim)


@inline
def _set_up(frame: Frame, run: DetectorRun) -> bool:
    """Ready a detector for a round at a point. Returns whether it has work there."""
    is_open = frame.round == 0 or run.is_open
    run.receiver.iterations = iterations_needed(run, frame.point, frame.round) if is_open else 0
    if run.receiver.iterations > 0 and frame.round == 0:
        same_channel = run.prepared and run.view.white and not frame.estimated
        run.stage = NEW_NOISE if same_channel else NEW_CHANNEL
        run.prepared = True
    run.is_open = False
    return run.receiver.iterations > 0


@inline
def _detect(sim: Simulation, frame: Frame, run: DetectorRun) -> None:
    if run.receiver.iterations > 0:
        fire(run.on_input, frame.symbol)
        invoke(run.receiver.routine, run.receiver, run.stage)
        run.stage = NEW_SYMBOL
        frame.receiver = run.receiver
        if not sim.counting:
            return
        for i in range(run.curves):
            if frame.round == 0 and frame.active[frame.point, run.first_curve + i]:
                frame.iteration = run.iterations[i] - 1
                fire(sim.on_output, run.first_curve + i)
        fire(run.on_output, frame.symbol)
        if frame.symbol == frame.symbols - 1:
            fire(run.on_round, frame.round)


@inline
def _cancelled(sim: Simulation) -> bool:
    return fetch_add(sim.cancel, 0) != 0


@inline
def _round(sim: Simulation, frame: Frame) -> bool:
    """Take a block's symbols through the detectors that have a round left, if there are any."""
    is_wanted = False
    for i in range(sim.run_count):
        is_wanted |= _set_up(frame, _detector_run(sim, i))
    if not is_wanted and (frame.round > 0 or frame.point > 0):
        return False
    for symbol in range(frame.symbols):
        if symbol % 16 == 15 and _cancelled(sim):
            return False
        frame.symbol = symbol
        if frame.point == 0 or frame.symbols > 1:  # a block's draws are repeated, not stored
            draw_symbol(frame)
            fire(frame.on_symbol, symbol)
        for i in range(sim.view_count):
            show_symbol(frame, struct_at(sim.views[i], View, sim))
        for i in range(sim.run_count):
            _detect(sim, frame, _detector_run(sim, i))
    return True


@kernel
def _simulate_tile(sim: Simulation, frame: Frame) -> None:
    """All points and detectors, on one draw of the channels."""
    for i in range(sim.run_count):
        _detector_run(sim, i).prepared = False
    for point in range(frame.points):
        frame.point = point
        fire(frame.on_estimate, point)
        fire(frame.on_point, point)
        for i in range(sim.view_count):
            show_channel(frame, struct_at(sim.views[i], View, sim))
        frame.round = 0
        while _round(sim, frame):
            frame.round += 1
        for curve in range(frame.curves):
            if sim.counting and frame.active[point, curve]:
                fire(sim.on_close, curve)


@inline
def _draw_drops(frame: Frame, entered: bool) -> None:
    """Draw a tile that holds several drops. The first may be current already."""
    for lane in range(frame.filled):
        realization = frame.first + lane
        if realization % frame.unit == 0 and not (entered and lane == 0):
            fire(frame.on_drop, realization // frame.unit)
        if realization % frame.unit == 0 or lane == 0:
            end = lane + frame.unit - realization % frame.unit
            for each in range(width(frame)):
                lanes_of(frame.window)[each] = 1.0 if lane <= each < end else 0.0
            frame.is_new = lane == 0
            fire(frame.on_tile, frame.first)


@routine
def simulate(sim: Simulation, _: int) -> None:
    """Claim drops, or tiles if the source has no drops, and take them through every part."""
    frame = sim.frame
    if not sim.has_drops:
        fire(frame.on_drop, 0)
    while True:
        first = fetch_add(sim.claimed, sim.step)
        end = min(first + sim.step, sim.end)
        if first >= end:
            return
        if sim.has_drops:
            fire(frame.on_drop, first // frame.unit)
        for tile in range(first, end, width(sim)):
            if _cancelled(sim):
                return
            frame.first = tile
            frame.filled = min(width(sim), end - tile)
            if frame.mixes_drops:
                _draw_drops(frame, tile == first)
            else:
                fire(frame.on_tile, tile)
            _simulate_tile(sim, frame)
