"""Running chunks on this machine's threads."""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np

from fastep_kernels import simulation
from fastep_kernels.catalog import BITS_PER_SYMBOL

from .._channels.spec import spec_of
from .._custom.call import Caller
from .._store.chunks import Chunk, Counts, Plan


class Simulator:
    """The memory and compiled code for one plan. One thread at a time may call `run`."""

    def __init__(self, plan: Plan, threads: int) -> None:
        spec, self._each = spec_of(plan.scenario, plan.file), []
        for modulation in plan.scenario.modulation:
            entries = list(spec.detectors)
            places = [i for i, each in enumerate(entries) if each.row.in_python]
            for i, (position, program) in zip(places, plan.programs.items(), strict=True):
                detector = plan.scenario.detectors[position]
                caller = Caller(detector, program, modulation, needs_llrs=bool(spec.code))
                options = {"function": caller, "with_drop": caller.with_drop}
                entries[i] = entries[i]._replace(options=options)
            own, bits = spec._replace(detectors=tuple(entries)), BITS_PER_SYMBOL[modulation]
            self._each.append(simulation.Simulator(own, bits, threads))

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


class Simulators:
    """The simulators of a run's plans. Only the last two that were used keep their memory."""

    def __init__(self, plan_of: Callable[[int], Plan], threads: int) -> None:
        self._plan_of, self._threads = plan_of, threads
        self._kept: dict[int, Simulator] = {}
        self._cancelled = False

    def get(self, number: int) -> Simulator:
        """A plan's simulator, which is compiled and made if need be."""
        kept = {key: each for key, each in self._kept.items() if key != number}
        simulator = self._kept.get(number) or Simulator(self._plan_of(number), self._threads)
        self._kept = dict(list(kept.items())[-1:]) | {number: simulator}
        if self._cancelled:
            simulator.cancel()
        return simulator

    def run(self, chunk: Chunk) -> Counts:
        """Simulate a chunk."""
        return self.get(chunk.plan).run(chunk)

    def cancel(self) -> None:
        """Make running and later chunks end early."""
        self._cancelled = True
        for each in self._kept.values():
            each.cancel()
