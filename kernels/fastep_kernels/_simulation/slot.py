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


class Slot(Struct):
    frame: Frame
    receiver: Receiver
    sees: View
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


def new_slot(frame: Frame, entry: Entry, receiver: Receiver, view: View, first_curve: int) -> Slot:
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
    slot = Slot(frame.precision, frame=frame, receiver=receiver, sees=view, first_curve=first_curve)
    slot.curves = len(entry.iterations)
    slot.iterations = np.array(entry.iterations, np.int64)
    slot.rounds = np.resize(np.array(entry.rounds, np.int64), slot.curves)
    slot.on_input = Hooks()
    slot.on_output = Hooks()
    slot.on_round = Hooks()
    return slot


@inline
def iterations_needed(slot: Slot, point: int, round_: int) -> int:
    """As many as the active curves need in a round; 0 if there are none."""
    most = 0
    for i in range(slot.curves):
        if slot.frame.active[point, slot.first_curve + i] and slot.rounds[i] > round_:
            most = max(most, slot.iterations[i])
    return most
