"""Timing a detector by itself. It is for `fastep`, and not yet a stable interface."""

from __future__ import annotations

import time

import numpy as np

from ._detectors.receiver import NEW_CHANNEL, Receiver
from ._runtime.jit import routine
from ._runtime.threads import call
from ._simd import invoke, lane_count
from .simulation import Simulator, Spec

__all__ = ["DetectorLoop"]


@routine
def _repeat(receiver: Receiver, repeats: int) -> None:
    for _ in range(repeats):
        invoke(receiver.routine, receiver, NEW_CHANNEL)


class DetectorLoop:
    """A spec's only detector, on a tile that a simulation has left in its memory."""

    def __init__(self, spec: Spec) -> None:
        self._simulator = Simulator(spec, 1)
        self._spec = spec
        #: The received vectors of one detection.
        self.vectors = lane_count(spec.real)
        self.load(0)

    def load(self, number: int) -> None:
        """Go to a tile at the first point. Each number has another drop, if there are drops."""
        first = number * self._spec.unit * -(-self.vectors // self._spec.unit)
        active = np.zeros((len(self._spec.noise), 1), bool)
        active[0] = True
        self._simulator.run(first, first + self.vectors, active)

    def run(self, repeats: int) -> float:
        """Detect the tile so many times. Returns the seconds for one received vector."""
        receiver = self._simulator.parts[0].wiring.runs[0].receiver
        receiver.iterations = self._spec.detectors[0].iterations[0]  # the loop leaves none to do
        call(_repeat, receiver, 0)  # it may compile
        started = time.perf_counter()
        call(_repeat, receiver, repeats)
        return (time.perf_counter() - started) / (repeats * self.vectors)
