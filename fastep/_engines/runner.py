"""Running chunks on this machine's threads."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable

import numpy as np

from fastep_kernels.simulation import LimitError, Simulator, Spec

from .._errors import RunError
from .._functions.call import Caller, Dispatch, directly
from .._plan.chunks import Chunk, Counts
from .._plan.plan import Plan
from .._plan.spec import whole_spec


class PlanRunner:
    """The memory and compiled code for one plan. One thread at a time may call `run`.

    Users' functions are called through `dispatch`. `compilers` is as for the kernels' `Simulator`.
    """

    def __init__(
        self, plan: Plan, threads: int, dispatch: Dispatch = directly, compilers: int | None = None
    ) -> None:
        self._cancelled = threading.Event()
        self._simulators = [
            Simulator(self._spec(plan, each, dispatch), threads, compilers)
            for each in plan.scenario.modulation
        ]

    def _spec(self, plan: Plan, modulation: str, dispatch: Dispatch) -> Spec:
        """The spec for one modulation, with a caller for each custom detector."""
        spec = whole_spec(plan, modulation, dispatch, self._cancelled.is_set)
        entries = list(spec.detectors)
        for i, entry in enumerate(spec.detectors):
            if not entry.row.in_python:
                continue
            caller = Caller(
                plan.scenario.detectors[entry.position],
                plan.programs[entry.position],
                modulation,
                needs_llrs=bool(spec.code),
                dispatch=dispatch,
                call_seconds=(plan.scenario.stop.max_time or math.inf) / 8,
                is_cancelled=self._cancelled.is_set,
            )
            options = {"function": caller, "with_drop": caller.with_drop}
            entries[i] = entry._replace(options=options)
        return spec._replace(detectors=tuple(entries))

    @property
    def is_cancelled(self) -> bool:
        """Whether it has given up a chunk. Its memory then holds partial counts."""
        return self._cancelled.is_set()

    def cancel(self) -> None:
        """Make running and later chunks end early, without counts."""
        self._cancelled.set()
        for each in self._simulators:
            each.cancel()

    def run(self, chunk: Chunk) -> Counts:
        """Simulate a chunk, or give it up once its time is over."""
        started = time.perf_counter()
        timer = None
        if math.isfinite(chunk.seconds):
            timer = threading.Timer(min(chunk.seconds, threading.TIMEOUT_MAX), self.cancel)
            timer.start()
        try:
            masks = np.hsplit(chunk.active, len(self._simulators))
            tallies = [
                each.run(chunk.first, chunk.end, mask)
                for each, mask in zip(self._simulators, masks, strict=True)
            ]
        except LimitError as error:
            raise RunError(str(error)) from None
        finally:
            if timer:
                timer.cancel()
                timer.join()
        seconds = time.perf_counter() - started
        return Counts(None if self.is_cancelled else np.hstack(tallies)[chunk.active], seconds)


class PlanRunners:
    """The runners of a run's plans. Only the last that was used keeps its memory."""

    def __init__(self, new_runner: Callable[[int], PlanRunner]) -> None:
        self._new_runner = new_runner
        self._kept: dict[int, PlanRunner] = {}
        self._cancelled = False

    def get(self, number: int) -> PlanRunner:
        """A plan's runner, which is compiled and made if need be."""
        if number not in self._kept or (self._kept[number].is_cancelled and not self._cancelled):
            self._kept = {}  # before the next is made
            self._kept = {number: self._new_runner(number)}
        runner = self._kept[number]
        if self._cancelled:
            runner.cancel()
        return runner

    def run(self, chunk: Chunk) -> Counts:
        """Simulate a chunk."""
        return self.get(chunk.plan).run(chunk)

    def cancel(self) -> None:
        """Make running and later chunks end early."""
        self._cancelled = True
        for each in self._kept.values():
            each.cancel()
