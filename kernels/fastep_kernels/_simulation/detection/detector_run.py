"""A detector within a simulation, and its curves."""

from __future__ import annotations

import numpy as np

from ..._core.lmmse import Gaussian
from ..._detectors.receiver import Receiver, output
from ..._runtime.jit import inline
from ..._simd import Arena, Ints, Struct
from ..callbacks import Callbacks
from ..csi.views import View
from ..frame import Frame
from ..spec import Entry


class DetectorRun(Struct):
    """One detector, which runs once for all its curves."""

    frame: Frame
    receiver: Receiver
    shown: View  # the y and H that it works on
    first_curve: int
    curves: int
    iterations: Ints  # [curve]: the number of iterations after which it is read
    rounds: Ints  # [curve]: the number of rounds after which it is read
    counted_rounds: Ints  # from 0: the round whose output the metrics get, for each curve
    wants_round: int  # whether another round could help
    after_detection: Callbacks  # may change the output before anything reads it
    before_symbol: Callbacks  # the decoders and re-estimation attach themselves to these three
    after_symbol: Callbacks
    after_round: Callbacks
    stage: int  # what is new to the receiver
    has_seen_tile: int  # whether it has had this tile's channel at an earlier point


class Reading(Struct):
    """The output that the metrics are to read."""

    receiver: Receiver
    iteration: int  # from 0


@inline
def current_output(reading: Reading) -> Gaussian:
    """The estimates r and their variances."""
    return output(reading.receiver, reading.iteration)


def connect_receiver(frame: Frame, receiver: Receiver, view: View, history: int) -> None:
    """Connect a receiver to a frame, and give it memory for the output of so many iterations."""
    users = frame.users
    receiver.uplink = view.uplink
    receiver.served = frame.served
    receiver.arena = Arena(frame.precision)
    receiver.reuse = frame.symbols > frame.fades
    receiver.axis_bits = frame.axis_bits
    receiver.history = history
    # Rows without padding, so that one iteration's output is a contiguous vector.
    receiver.estimate = frame.tile(history * users).reshape(history, users, 2, -1)
    receiver.variance = frame.tile(history * users, real=True).reshape(history, users, 1, -1)
    receiver.passes = frame.tile(history, real=True)


def new_detector_run(
    frame: Frame, entry: Entry, receiver: Receiver, view: View, first_curve: int
) -> DetectorRun:
    """An entry's run, with its receiver connected."""
    connect_receiver(frame, receiver, view, max(entry.iterations))
    run = DetectorRun(
        frame.precision, frame=frame, receiver=receiver, shown=view, first_curve=first_curve
    )
    run.curves = len(entry.iterations)
    run.iterations = np.array(entry.iterations, np.int64)
    run.rounds = np.array(entry.rounds, np.int64)
    run.counted_rounds = np.zeros(run.curves, np.int64)
    run.after_detection = Callbacks()
    run.before_symbol = Callbacks()
    run.after_symbol = Callbacks()
    run.after_round = Callbacks()
    return run


@inline
def iterations_needed(run: DetectorRun, point: int, round_: int) -> int:
    """The most iterations that an active curve needs in a round, or 0 if none is active."""
    most = 0
    for i in range(run.curves):
        if run.frame.active[point, run.first_curve + i] and run.rounds[i] > round_:
            most = max(most, run.iterations[i])
    return most
