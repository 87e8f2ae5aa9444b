"""Running chunks on this machine's threads."""

from __future__ import annotations

import time

import numpy as np

from fastep_kernels import simulation
from fastep_kernels.catalog import BITS_PER_SYMBOL

from .._channels.spec import spec_of
from .._store.chunks import Chunk, Counts, Plan


class Simulator:
    """The memory and compiled code for one plan. One thread at a time may call `run`."""

    def __init__(self, plan: Plan, threads: int) -> None:
        spec = spec_of(plan.scenario, plan.file)
        bits = map(BITS_PER_SYMBOL.__getitem__, plan.scenario.modulation)
        self._each = [simulation.Simulator(spec, each, threads) for each in bits]

    def cancel(self) -> None:
        """Make running and later chunks end early, with counts that must not be used."""
        for each in self._each:
            each.cancel()

    def run(self, chunk: Chunk) -> Counts:
        """Simulate a chunk."""
        started, masks = time.perf_counter(), np.hsplit(chunk.active, len(self._each))
        tallies = [
            each.run(chunk.first, chunk.end, mask)
            for each, mask in zip(self._each, masks, strict=True)
        ]
        return Counts(np.hstack(tallies)[chunk.active], time.perf_counter() - started)
