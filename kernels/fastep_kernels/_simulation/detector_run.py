"""A detector within a simulation, and its curves."""

from __future__ import annotations

import numpy as np

from .._detectors.receiver import Receiver
from .._runtime.jit import inline
from .._simd import Arena, Ints, Struct
from .frame import Frame
from .hooks import Hooks
from .observe import View
from .spec import Entry


class DetectorRun(Struct):
    frame: Frame
    receiver: Receiver
    view: View
    first_curve: int
    curves: int
    iterations: Ints  # of each curve
    rounds: Ints
    is_open: int  # whether another round could help
    on_input: Hooks  # before and after each symbol
    on_output: Hooks
    on_round: Hooks  # after the last
    stage: int  # what is new to the receiver
    prepared: int  # whether it has seen this tile's channel


def new_detector_run(
    frame: Frame, entry: Entry, receiver: Receiver, view: View, first_curve: int
) -> DetectorRun:
    """Connect a receiver to a frame, and give it memory for its output."""
    users = frame.served.users
    history = max(entry.iterations)
    receiver.uplink = view.uplink
    receiver.served = frame.served
    receiver.arena = Arena(frame.precision)
    receiver.reuse = frame.symbols > 1
    receiver.axis_bits = frame.axis_bits
    receiver.history = history
    # Rows without padding, so that one iteration's output is a contiguous vector.
    receiver.estimate = frame.tile(history * users).reshape(history, users, 2, -1)
    receiver.variance = frame.tile(history * users, real=True).reshape(history, users, 1, -1)
    run = DetectorRun(
        frame.precision, frame=frame, receiver=receiver, view=view, first_curve=first_curve
    )
    run.curves = len(entry.iterations)
    run.iterations = np.array(entry.iterations, np.int64)
    run.rounds = np.resize(np.array(entry.rounds, np.int64), run.curves)
    run.on_input = Hooks()
    run.on_output = Hooks()
    run.on_round = Hooks()
    return run


@inline
def iterations_needed(run: DetectorRun, point: int, round_: int) -> int:
    """As many as the active curves need in a round; 0 if there are none."""
    most = 0
    for i in range(run.curves):
        if run.frame.active[point, run.first_curve + i] and run.rounds[i] > round_:
            most = max(most, run.iterations[i])
    return most
