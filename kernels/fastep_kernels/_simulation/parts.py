"""One thread's parts, found in the catalog and hooked to a frame."""

from __future__ import annotations

import importlib
import math
from typing import Any

from .._detectors import new_receiver
from .._detectors.receiver import MEASURE
from .._simd import Arena, lane_count
from ..catalog import SOURCES
from .coded import add_coding
from .detector_run import DetectorRun, new_detector_run
from .drop import Precise
from .exchange import Exchange, new_stand_in
from .frame import new_frame
from .hooks import Hooks, addresses, allocate_arena
from .interference import add_interference
from .loop import Simulation
from .observe import View, new_view
from .pilots import new_training
from .side_inputs import PROVIDERS
from .spec import Entry, Spec
from .statistics import Statistics, prepare_drop
from .wiring import Wiring


def source_module(spec: Spec) -> Any:
    """The module of a spec's source."""
    return importlib.import_module(SOURCES[spec.model].module, f"{__package__}.sources")


class Parts:
    """A source, detectors and metrics for one modulation. `sim` is what the loop sees."""

    def __init__(self, spec: Spec, bits: int, points: int) -> None:
        self._spec = spec
        has_drops = SOURCES[spec.model].has_drops
        self.frame = frame = new_frame(spec, bits, points)
        self.sim = sim = Simulation(spec.real, frame=frame, on_output=Hooks(), on_close=Hooks())
        sim.has_drops = has_drops
        lanes = lane_count(spec.real)
        # Short drops share tiles, unless a part that is added below needs one drop in all lanes.
        frame.mixes_drops = has_drops and spec.unit % lanes != 0 and spec.unit < 8 * lanes

        self.source = source_module(spec).new_source(frame, spec)
        frame.on_tile.add(source_module(spec).draw, self.source)
        if has_drops:
            frame.on_drop.add(source_module(spec).enter, self.source)

        self._statistics = statistics = Statistics(
            spec.real, frame=frame, precise=Precise(arena=Arena())
        )
        if spec.estimated:
            statistics.training = new_training(frame, least_squares=spec.csi == "ls")
        if spec.estimated or frame.interfered:
            allocate_arena(statistics.precise.arena, prepare_drop, statistics)
            frame.on_drop.add(prepare_drop, statistics)
        if frame.interfered and frame.only_served:
            add_interference(frame)
        if frame.drop.clustered or spec.estimated:
            frame.mixes_drops = False

        self._views: dict[str, View] = {}
        self.runs: list[DetectorRun] = []
        self.exchanges: dict[int, Exchange] = {}  # by curve
        for entry in spec.detectors:
            self.runs.append(self._detector_run(entry))
        by_curve = [run for run in self.runs for _ in range(run.curves)]
        wiring = Wiring(by_curve, self._view, statistics)
        for entry, run in zip(spec.detectors, self.runs, strict=True):
            for need in entry.row.side_inputs:
                PROVIDERS[need](run, entry, spec, wiring)

        if spec.code:
            add_coding(frame, spec, self.runs)

        self.metrics = []
        for name in spec.metrics:
            module = importlib.import_module(f".metrics.{name}", __package__)
            self.metrics.append(metric := module.new_metric(frame, spec, wiring))
            sim.on_output.add(module.add, metric)
            sim.on_close.add(module.close, metric)
        if spec.estimated and list(self._views) == ["served"] and frame.only_served:
            self._views["served"].h_memory = frame.h_hat  # whitening in place saves a third of L2
        sim.runs = addresses(self.runs)
        sim.run_count = len(self.runs)
        sim.views = statistics.views = addresses(list(self._views.values()))
        sim.view_count = statistics.view_count = len(self._views)

        sim.step = spec.unit if has_drops and not frame.mixes_drops else math.lcm(spec.unit, lanes)

    def _view(self, sees: str) -> View:
        sees = "served" if sees == "alone" and not self.frame.interfered else sees
        if sees not in self._views:
            self._views[sees] = new_view(self.frame, sees)
            if sees == "everything" and self._spec.estimated:
                self._statistics.training.links = self.frame.drawn_links
        return self._views[sees]

    def _detector_run(self, entry: Entry) -> DetectorRun:
        first_curve = sum(each.curves for each in self.runs)
        if entry.row.in_python:
            receiver, self.exchanges[first_curve] = new_stand_in(self.frame)
        else:
            receiver = new_receiver(entry.row, entry.options, self._spec.real)
        run = new_detector_run(self.frame, entry, receiver, self._view(entry.row.sees), first_curve)
        allocate_arena(receiver.arena, receiver.routine, receiver, MEASURE)
        return run
