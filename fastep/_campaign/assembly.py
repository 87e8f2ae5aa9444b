"""Allocating one thread's `Simulation` from a scenario."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastep_kernels._arrays.operand import Cursor
from fastep_kernels._core.links import Links, Uplink
from fastep_kernels._detectors import DETECTORS, new_receiver
from fastep_kernels._detectors.receiver import MEASURE, Receiver
from fastep_kernels._names import BITS_PER_SYMBOL
from fastep_kernels._runtime.threads import call, routine_address
from fastep_kernels._simd import Arena, aligned_bytes, lane_count, new_tile
from fastep_kernels._simulation import lsfd, state
from fastep_kernels._simulation.clusters import make_drop
from fastep_kernels._simulation.drop import Drop
from fastep_kernels._simulation.state import Point, Precise, Simulation, Slot, View
from fastep_kernels._simulation.statistics import prepare_drop

from .._channels.drops import new_drop
from .._scenario.curves import iterations_of
from .._scenario.schema import Detector
from .chunks import Plan

#: The most memory that a thread spends on per-point matrices; further points take another pass.
_POINT_BYTES = 128 << 20
_MODELS = {"iid": state.IID, "urban_micro": state.URBAN, "file": state.FILE}
_CSI = {"perfect": state.PERFECT, "mmse": state.MMSE, "ls": state.LEAST_SQUARES}


def _addresses(structs: list[Any]) -> NDArray[np.int64]:
    return np.array([each.address for each in structs], np.int64)


def _links(aps: int, users: int, capacity: int) -> Links:
    """Links that start as everyone serving everyone, if there is room for that."""
    start = np.arange(aps + 1, dtype=np.int64) * users
    user = np.arange(capacity, dtype=np.int64) % users
    return Links(aps=aps, users=users, capacity=capacity, start=start, user=user)


class Assembly:
    """One thread's state for one modulation. `sim` is what the kernels see."""

    def __init__(self, plan: Plan, modulation: str) -> None:
        self._scenario = scenario = plan.scenario
        self._real = np.dtype(np.float32 if scenario.precision == "single" else np.float64)
        self._kinds = {each.type for each in scenario.detectors}
        self._clustered = scenario.clustering.scheme == "dcc"
        self._estimated = scenario.csi.model != "perfect"
        self._views: dict[int, View] = {}
        self.curves = sum(len(iterations_of(each)) for each in scenario.detectors)
        self.sim = sim = self._simulation(plan, BITS_PER_SYMBOL[modulation] // 2)
        self._add_tiles()
        # By symmetry Level 3's weights are equal on the i.i.d. channel without clusters.
        self._fits_weights = "level3" in self._kinds and (
            sim.model == state.URBAN or self._clustered
        )
        self._slots: list[Slot] = []
        for detector in scenario.detectors:
            self._slots.append(self._slot(detector))
        sim.slots, sim.slot_count = _addresses(self._slots), len(self._slots)
        sim.views = _addresses([view for _, view in sorted(self._views.items())])
        sim.view_count = len(self._views)
        self._add_routines()
        self.points = [self._point(plan)]
        size = sum(
            each.nbytes for each in vars(self.points[0]).values() if isinstance(each, np.ndarray)
        )
        self.points += [
            self._point(plan)
            for _ in range(min(len(scenario.sweep.points), _POINT_BYTES // size) - 1)
        ]
        sim.points = _addresses(self.points)

    def _tile(self, rows: int, columns: int = 1, *, real: bool = False) -> NDArray[Any]:
        return new_tile(self._real, rows, columns, real=real)

    def _matrices(self, count: int) -> NDArray[Any]:
        n = self._scenario.network.antennas
        return np.zeros((count * n, n), np.result_type(self._real, np.complex64))

    def _simulation(self, plan: Plan, bits: int) -> Simulation:
        scenario, drop = self._scenario, new_drop(self._scenario, plan.file)
        aps, users = drop.aps, drop.users
        # An AP serves one user a pilot, or more if it is their master.
        served = _links(
            aps,
            users,
            min(aps * users, aps * drop.pilots + users) if self._clustered else aps * users,
        )
        absent = not self._clustered or scenario.clustering.unserved == "absent"
        lanes = np.zeros((2, lane_count(self._real)), np.int64)
        return Simulation(
            self._real,
            seed=scenario.seed,
            antennas=drop.antennas,
            bits=bits,
            symbols=scenario.symbols_per_realization,
            model=_MODELS[scenario.channel.model],
            csi=_CSI[scenario.csi.model],
            per_drop=scenario.unit,
            drop=drop,
            precise=Precise(arena=Arena()),
            served=served,
            air=served if absent else _links(aps, users, aps * users),
            absent=absent,
            amplitude=np.sqrt(drop.offset / (1 if plan.file else users)),
            has_pmmse="pmmse" in self._kinds,
            neighbours=np.zeros((users * ("pmmse" in self._kinds), users), np.int64),
            serving=np.zeros((aps, 2), np.int64),
            file_channels=plan.file.count if plan.file else 0,
            file_groups=plan.groups,
            cursor=Cursor(self._real, entries=lanes[0], where=lanes[1]),
        )

    def _add_tiles(self) -> None:
        sim = self.sim
        aps, n, users, pilots = sim.drop.aps, sim.antennas, sim.drop.users, sim.drop.pilots
        sim.fading = self._matrices(sim.air.capacity if sim.model == state.URBAN else 0)
        sim.truth = sim.known = self._tile(sim.air.capacity, n)
        if self._estimated:
            sim.known, sim.despread = self._tile(sim.air.capacity, n), self._tile(pilots, n)
            sim.pilot_signal, sim.pilot_noise = (
                self._tile(aps * pilots, n),
                self._tile(aps * pilots, n),
            )
            sim.estimation_error, sim.nmse = self._tile(users, real=True), self._tile(1, real=True)
        sim.sent, sim.x, sim.posterior_mean = (self._tile(users) for _ in range(3))
        sim.signal, sim.signal_alone, sim.noise = (self._tile(aps * n) for _ in range(3))
        sim.scratch, sim.posterior_variance = self._tile(n * users), self._tile(users, real=True)
        sim.errors = self._tile(self.curves, users + 2, real=True)

    def _view(self, method: str) -> View:
        sim, kind = self.sim, state.SERVED
        if method == "pmmse":
            kind = state.EVERYTHING
        elif method == "genie" and not sim.absent:
            kind = state.SERVED_ALONE
        if kind not in self._views:
            links, y = (
                sim.air if kind == state.EVERYTHING else sim.served,
                self._tile(sim.air.aps * sim.antennas),
            )
            copies = kind != state.EVERYTHING and (self._estimated or not sim.absent)
            self._views[kind] = View(
                self._real,
                kind=kind,
                uplink=Uplink(self._real, links=links, antennas=sim.antennas, y=y),
                own_h=self._tile(links.capacity * copies, sim.antennas),
                white=True,
            )
        return self._views[kind]

    def _receiver(self, detector: Detector) -> Receiver:
        sim, iterations = self.sim, max(iterations_of(detector))
        receiver = new_receiver(
            detector.type,
            self._real,
            uplink=self._view(detector.type).uplink,
            served=sim.served,
            arena=Arena(self._real),
            reuse=sim.symbols > 1,
            bits=sim.bits,
            iterations=iterations,
            scalar=detector.variance == "scalar",
            damping=detector.damping,
            tolerance=detector.tolerance,
            weights=self._tile(sim.served.capacity * detector.type.startswith("level")),
            symbols=sim.x,
            coloured=self._estimated,
            history=iterations,
            estimate=self._tile(iterations, sim.served.users),
            variance=self._tile(iterations, sim.served.users, real=True),
        )
        call(DETECTORS[detector.type].run, receiver, MEASURE)
        receiver.memory = aligned_bytes(receiver.arena.used).view(np.int64)
        receiver.arena.start = receiver.memory.ctypes.data
        return receiver

    def _slot(self, detector: Detector) -> Slot:
        level3 = state.LSFD if self._fits_weights else state.EQUAL
        weightings = {"level1": state.MASTER_ONLY, "level2": state.EQUAL, "level3": level3}
        receiver = self._receiver(detector)
        if detector.type == "level3":
            self.sim.probe, self.sim.fades = receiver, detector.statistics_fades
        return Slot(
            self._real,
            receiver=receiver,
            sees=self._view(detector.type),
            weighting=weightings.get(detector.type, state.UNWEIGHTED),
            first_curve=sum(each.curves for each in self._slots),
            curves=len(iterations_of(detector)),
            iterations=np.array(iterations_of(detector), np.int64),
        )

    def _add_routines(self) -> None:
        sim, arena, needs = self.sim, self.sim.precise.arena, [0]
        if sim.model == state.URBAN:
            sim.make_drop = routine_address(make_drop, Drop, np.dtype(np.float64))
        if sim.model == state.URBAN or self._clustered or self._estimated:
            sim.prepare_drop = routine_address(prepare_drop, Simulation, self._real)
            call(prepare_drop, sim, MEASURE)
            needs.append(arena.used)
        if self._fits_weights:
            sim.fit_weights = routine_address(lsfd.fit_weights, Simulation, self._real)
            columns = lsfd.moment_count(sim.served.users) if self._estimated else 1
            sim.moments = np.zeros((sim.served.capacity, columns))
            call(lsfd.fit_weights, sim, lsfd.MEASURE_ONLY)
            needs.append(arena.used)
        self._precise_memory = aligned_bytes(max(needs))
        arena.start = self._precise_memory.ctypes.data

    def _point(self, plan: Plan) -> Point:
        sim, coloured = self.sim, self._estimated or not self.sim.absent
        return Point(
            self._real,
            active=np.zeros(self.curves, np.int64),
            whiteners=self._matrices(len(state.VIEWS) * sim.air.aps * coloured),
            estimators=self._matrices(sim.air.capacity * self._estimated),
            user_whiteners=self._matrices(sim.served.capacity * self._estimated * sim.has_pmmse),
            weights=np.zeros(sim.served.capacity * self._fits_weights, sim.fading.dtype),
            tally=np.zeros((self.curves, plan.fields)),
            drop_errors=np.zeros((self.curves, sim.served.users)),
        )
