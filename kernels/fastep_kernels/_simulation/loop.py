"""The simulation loop. From the outside in: drops, tiles, points, rounds, fades, symbols."""

from __future__ import annotations

from .._detectors.receiver import NEW_CHANNEL, NEW_NOISE, NEW_SYMBOL
from .._runtime.jit import inline, kernel, routine
from .._simd import Ints, Reals, Struct, fetch_add, invoke, lanes_of, struct_at, width
from .callbacks import Events, fire
from .channel.transmit import Transmitter, draw_symbol
from .csi.views import View, show_channel, show_symbol
from .detection.detector_run import DetectorRun, Reading, iterations_needed
from .drop import lacks_room
from .frame import Frame


class Simulation(Struct):
    """One thread's share of the realizations from `claimed` up to `end`."""

    frame: Frame
    events: Events
    transmitter: Transmitter
    reading: Reading
    has_drops: int
    shares_tiles: int  # whether the lanes of one tile may belong to different drops
    in_drop: Reals  # [0]: 1 in the lanes of the current drop, and else 0
    step: int  # the realizations that a thread claims at once
    end: int
    claimed: Ints  # shared among the threads: the next realization that none has taken
    cancel: Ints  # shared among the threads: set to make them give up early
    view_count: int
    views: Ints  # the addresses of the `View` structs
    run_count: int
    runs: Ints  # and of the `DetectorRun` structs
    counting: int  # whether the metrics are called


@inline
def _detector_run(sim: Simulation, index: int) -> DetectorRun:
    return struct_at(sim.runs[index], DetectorRun, sim)


@inline
def _is_cancelled(sim: Simulation) -> bool:
    return fetch_add(sim.cancel, 0) != 0


@inline
def _begin_round(frame: Frame, run: DetectorRun) -> bool:
    """Ready a detector for a round at the current point. Returns whether it has work there."""
    run.receiver.iterations = 0
    if frame.round == 0 or run.wants_round:
        run.receiver.iterations = iterations_needed(run, frame.point, frame.round)
    run.wants_round = False
    has_work = run.receiver.iterations > 0
    if has_work and frame.round == 0:
        # Estimates and whitening change with the point. Without them, only the noise does.
        same_channel = run.has_seen_tile and run.shown.white and not frame.estimated
        run.stage = NEW_NOISE if same_channel else NEW_CHANNEL
        run.has_seen_tile = True
    return has_work


@inline
def _detect_symbol(sim: Simulation, frame: Frame, run: DetectorRun) -> None:
    """Run one detector on the current symbol, and hand its output to the metrics and decoders."""
    if run.receiver.iterations == 0:
        return
    fire(run.before_symbol, frame.symbol)
    invoke(run.receiver.routine, run.receiver, run.stage)
    fire(run.after_detection, frame.symbol)
    run.stage = NEW_SYMBOL
    if not sim.counting:
        return
    sim.reading.receiver = run.receiver
    for i in range(run.curves):
        if frame.round == run.counted_rounds[i] and frame.active[frame.point, run.first_curve + i]:
            sim.reading.iteration = run.iterations[i] - 1
            fire(sim.events.on_output, run.first_curve + i)
    fire(run.after_symbol, frame.symbol)


@inline
def _enter_fade(sim: Simulation, frame: Frame) -> None:
    """Show the detectors the current fade. One is kept at a time, so several are drawn again."""
    if frame.fades > 1 and (frame.fade or frame.round or frame.point):
        fire(sim.events.on_fades, frame.first)
    fire(sim.events.on_estimate, frame.point)
    fire(sim.events.on_point, frame.point)
    for i in range(sim.view_count):
        show_channel(frame, struct_at(sim.views[i], View, sim))
    for i in range(sim.run_count if frame.fades > 1 else 0):
        _detector_run(sim, i).stage = NEW_CHANNEL


@inline
def _run_round(sim: Simulation, frame: Frame) -> bool:
    """Take a realization's symbols through the detectors. False if none had a round left."""
    has_work = False
    for i in range(sim.run_count):
        has_work |= _begin_round(frame, _detector_run(sim, i))
    # The first round at the first point always runs, since it draws the symbol for the others.
    if not has_work and (frame.round > 0 or frame.point > 0):
        return False
    done = 0
    for fade in range(frame.fades):
        frame.fade = fade
        if frame.round == 0 or frame.fades > 1:
            _enter_fade(sim, frame)
        for symbol in range(fade, frame.symbols, frame.fades):
            done += 1
            if done % 16 == 0 and _is_cancelled(sim):
                return False
            frame.symbol = symbol
            # Only one symbol is kept at a time, so several are drawn again at each point.
            if frame.point == 0 or frame.symbols > 1:
                draw_symbol(sim.transmitter)
                fire(sim.events.on_symbol, symbol)
            for i in range(sim.view_count):
                show_symbol(frame, struct_at(sim.views[i], View, sim))
            for i in range(sim.run_count):
                _detect_symbol(sim, frame, _detector_run(sim, i))
    for i in range(sim.run_count if sim.counting else 0):
        if _detector_run(sim, i).receiver.iterations:
            fire(_detector_run(sim, i).after_round, frame.round)
    return True


@kernel
def _simulate_tile(sim: Simulation, frame: Frame) -> None:
    """Run all points and detectors on one draw of the channels."""
    for i in range(sim.run_count):
        _detector_run(sim, i).has_seen_tile = False
    for point in range(frame.points):
        frame.point = point
        frame.round = 0
        while _run_round(sim, frame):
            frame.round += 1
        for curve in range(frame.curves):
            if sim.counting and frame.active[point, curve]:
                fire(sim.events.on_close, curve)
    frame.fade = 0


@inline
def _visit_drops(sim: Simulation, frame: Frame, current: int) -> None:
    """Go through the drops that share a tile. Drop number `current` need not be made again."""
    for number in range(
        frame.first // frame.unit, (frame.first + frame.filled - 1) // frame.unit + 1
    ):
        if number != current:
            fire(sim.events.on_drop, number)
        start = number * frame.unit - frame.first
        for lane in range(width(frame)):
            lanes_of(sim.in_drop)[lane] = 1.0 if start <= lane < start + frame.unit else 0.0
        fire(sim.events.on_drop_in_tile, number)


@routine
def simulate(sim: Simulation, _: int) -> None:
    """Claim drops, or tiles if the source has no drops, and take them through every part."""
    frame = sim.frame
    drop_number = 0
    if not sim.has_drops:
        fire(sim.events.on_drop, drop_number)
    while True:
        first = fetch_add(sim.claimed, sim.step)
        end = min(first + sim.step, sim.end)
        if first >= end:
            return
        if sim.has_drops:
            drop_number = first // frame.unit
            fire(sim.events.on_drop, drop_number)
        for tile in range(first, end, width(sim)):
            if _is_cancelled(sim) or lacks_room(frame.drop):
                return
            frame.first = tile
            frame.filled = min(width(sim), end - tile)
            fire(sim.events.on_fades, tile)
            fire(sim.events.on_tile, tile)
            if sim.shares_tiles:
                _visit_drops(sim, frame, drop_number)
                drop_number = (tile + frame.filled - 1) // frame.unit
            else:
                fire(sim.events.on_drop_in_tile, drop_number)
            _simulate_tile(sim, frame)
