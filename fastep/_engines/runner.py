"""Running chunks on this machine's threads."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable

import numpy as np

from fastep_kernels.simulation import Entry, LimitError, Simulator, Spec

from .._errors import RunError
from .._functions.call import Caller, Dispatch, directly
from .._functions.combiner import CombinerCaller
from .._plan.chunks import Chunk, Counts
from .._plan.plan import Plan
from .._plan.spec import whole_spec


def runnable_spec(
    plan: Plan,
    modulation: str,
    dispatch: Dispatch = directly,
    is_cancelled: Callable[[], bool] = lambda: False,
) -> Spec:
    """The spec for one modulation, with a caller for each detector's function."""

    def with_caller(entry: Entry) -> Entry:
        detector = plan.scenario.detectors[entry.position]
        program = plan.programs[entry.position]
        if entry.row.has_own_combiner:
            options = CombinerCaller(detector, program, dispatch).kernel_options
            return entry._replace(options=entry.options | options)
        caller = Caller(
            detector,
            program,
            modulation,
            needs_llrs=bool(plan.scenario.coding),
            dispatch=dispatch,
            call_seconds=(plan.scenario.stop.max_time or math.inf) / 8,
            is_cancelled=is_cancelled,
        )
        return entry._replace(options={"function": caller, "with_drop": caller.with_drop})

    spec = whole_spec(plan, modulation, dispatch, is_cancelled)
    entries = (with_caller(e) if e.position in plan.programs else e for e in spec.detectors)
    return spec._replace(detectors=tuple(entries))


class PlanRunner:
    """The memory and compiled code for one plan. One thread at a time may call `run`.

    Users' functions are called through `dispatch`. `compilers` is as for the kernels' `Simulator`.
    """

    def __init__(
        self, plan: Plan, threads: int, dispatch: Dispatch = directly, compilers: int | None = None
    ) -> None:
        self._cancelled = threading.Event()
        self._simulators = [
            Simulator(
                runnable_spec(plan, each, dispatch, self._cancelled.is_set), threads, compilers
            )
            for each in plan.scenario.modulation
        ]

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
