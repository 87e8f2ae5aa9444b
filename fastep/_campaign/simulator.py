"""Running chunks on this machine's threads."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastep_kernels._arrays.operand import operand_of
from fastep_kernels._runtime.threads import call_each
from fastep_kernels._simulation.loop import simulate

from .._channels.drops import file_scale, noise_variance
from .._channels.file import ChannelFile, digest_of_first
from .._errors import InputError
from .assembly import Assembly
from .chunks import Chunk, Counts, Plan


class Simulator:
    """The memory and compiled code for one plan. One thread at a time may call `run`."""

    def __init__(self, plan: Plan, threads: int) -> None:
        self._plan, self._claimed, self._cancel = plan, np.zeros(1, np.int64), np.zeros(1, np.int64)
        self._file = ChannelFile(plan.scenario) if plan.file else None
        if (
            self._file
            and plan.file
            and (self._file.count, digest_of_first(self._file))
            != (plan.file.count, plan.file.first_digest)
        ):
            raise InputError(f"{self._file.path}: differs from the file that the run started with")
        self._piece: tuple[int, Any] = (-1, None)
        self._teams = [
            [Assembly(plan, each) for _ in range(threads)] for each in plan.scenario.modulation
        ]
        for team in self._teams:
            for member in team:
                member.sim.claimed, member.sim.cancel = self._claimed, self._cancel
        call_each(
            simulate, [member.sim for member in self._teams[0]]
        )  # an empty range: it compiles

    def cancel(self) -> None:
        """Make running and later chunks end early, with counts that must not be used."""
        self._cancel[0] = 1

    def _ranges(self, first: int, end: int) -> Iterator[tuple[int, int, int, Any]]:
        """(first, end, origin, channels): ranges whose channels are in memory, from `origin` on."""
        file = self._file
        while first < end and not self._cancel[0]:
            if file is None:
                yield first, end, 0, None
                return
            start = first % file.count // file.piece * file.piece
            if self._piece[0] != start:
                self._piece = (
                    start,
                    self._scaled(file.read(start, min(start + file.piece, file.count))),
                )
            channels, origin = self._piece[1], first - first % file.count + start
            stop = end if len(channels) == file.count else min(end, origin + len(channels))
            yield first, stop, origin, channels
            first = stop

    def _scaled(self, channels: NDArray[Any]) -> NDArray[Any]:
        """A file's values near 1, so that any physical scale fits single precision."""
        single = self._plan.scenario.precision == "single"
        return (channels * file_scale(self._plan.file) ** 0.5).astype(
            np.complex64 if single else np.complex128
        )

    def _pass(
        self, team: list[Assembly], chunk: Chunk, rows: NDArray[Any], active: NDArray[Any]
    ) -> NDArray[Any]:
        """The tallies of as many points as a thread has memory for."""
        scenario, file = self._plan.scenario, self._plan.file
        fixed = (
            scenario.csi.pilot_snr_db
            if scenario.sweep.key == "snr_db"
            else scenario.csi.pilot_power_dbm
        )
        for member in team:
            member.sim.point_count = len(rows)
            for point, row in zip(member.points, rows, strict=False):
                level = scenario.sweep.points[row]
                point.noise = noise_variance(scenario, file, level)
                point.pilot_noise = noise_variance(
                    scenario, file, level if fixed is None else fixed
                ) / (scenario.pilots or 1)
                point.active[:], point.tally[:] = active[row], 0
        for first, end, origin, channels in self._ranges(chunk.first, chunk.end):
            self._claimed[0] = first
            for member in team:
                member.sim.end = end
                if channels is not None:
                    member.sim.file = operand_of(channels, 1)
                    member.sim.file_origin, member.sim.file_entries = origin, len(channels)
            call_each(simulate, [member.sim for member in team])
        return np.sum(
            [[point.tally for point in member.points[: len(rows)]] for member in team], axis=0
        )

    def run(self, chunk: Chunk) -> Counts:
        """Simulate a chunk."""
        started, tallies = time.perf_counter(), np.zeros((*chunk.active.shape, self._plan.fields))
        for index, team in enumerate(self._teams):
            curves, room = (
                slice(index * team[0].curves, (index + 1) * team[0].curves),
                len(team[0].points),
            )
            wanted = np.flatnonzero(chunk.active[:, curves].any(axis=1))
            for start in range(0, len(wanted), room):
                rows = wanted[start : start + room]
                tallies[rows, curves] = self._pass(team, chunk, rows, chunk.active[:, curves])
        return Counts(tallies[chunk.active], time.perf_counter() - started)
