"""Building one thread's parts from the catalog, in the order in which the data flows."""

from __future__ import annotations

import importlib
import math
from typing import Any

from .._detectors import new_receiver
from .._detectors.receiver import MEASURE
from .._simd import Arena, lane_count
from ..catalog import METRICS
from .callbacks import addresses, allocate_arena, new_events
from .channel.interference import add_interference
from .channel.los import LineOfSight, add_los
from .channel.transmit import new_transmitter
from .csi.pilots import new_training
from .csi.statistics import Statistics, prepare_drop
from .detection.coded import add_coding
from .detection.detector_run import Reading, new_detector_run
from .detection.exchange import Exchange, new_stand_in
from .detection.rounds import Reestimator, add_reestimation
from .drop import Precise
from .frame import new_frame
from .loop import Simulation
from .side_inputs import PROVIDERS
from .spec import Spec
from .wiring import Wiring


def source_module(spec: Spec) -> Any:
    """The module of a spec's source."""
    return importlib.import_module(spec.source.module, f"{__package__}.channel.sources")


def _shares_tiles(spec: Spec) -> bool:
    """Whether several drops go into one tile. That pays if a drop would leave many lanes empty."""
    lanes = lane_count(spec.real)
    would_pay = spec.source.has_drops and spec.unit % lanes != 0 and spec.unit < 8 * lanes
    return would_pay and all("shares_tiles" in row.traits for row in spec.rows)


class Parts:
    """A source, detectors and metrics for one modulation. `sim` is what the loop sees."""

    def __init__(self, spec: Spec, bits: int, points: int) -> None:
        self.frame = new_frame(spec, bits, points)
        self.wiring = Wiring(
            spec,
            self.frame,
            events=new_events(),
            in_drop=self.frame.tile(1, real=True),
            transmitter=new_transmitter(self.frame),
            statistics=Statistics(spec.real, frame=self.frame, precise=Precise(arena=Arena())),
            reading=Reading(spec.real),
        )
        self.wiring.in_drop[:] = 1
        self.exchanges: dict[int, Exchange] = {}  #: the Python detectors' stand-ins, by curve
        self.reestimators: list[Reestimator] = []
        self.source = self._add_source(spec)
        self._add_csi(spec, self._add_los(spec))
        self._add_detectors(spec)
        self.metrics = [self._add_metric(name) for name in spec.metrics]
        self.sim = self._simulation(spec)

    def _add_source(self, spec: Spec) -> Any:
        module = source_module(spec)
        events = self.wiring.events
        source = module.new_source(self.frame, spec)
        if spec.source.has_drops:
            events.on_drop.add(module.enter, source)
        if _shares_tiles(spec):
            source.in_drop = self.wiring.in_drop
            events.on_fades.add(module.draw_unshaped, source)
            events.on_drop_in_tile.add(module.shape_lanes, source)
        else:
            events.on_fades.add(module.draw, source)
        if self.frame.interfered and self.frame.only_served:
            add_interference(self.wiring.transmitter, events)
        return source

    def _add_los(self, spec: Spec) -> LineOfSight | None:
        """Add the lines of sight, if there are any. They are returned if the APs know them."""
        if not spec.source.has_los:
            return None
        los = add_los(self.frame, self.wiring.events, spec.knows_phases)
        return los if spec.knows_phases else None

    def _add_csi(self, spec: Spec, known_los: LineOfSight | None) -> None:
        statistics = self.wiring.statistics
        if spec.estimated:
            events = self.wiring.events
            statistics.training = new_training(self.frame, events, spec.csi == "ls", known_los)
        if spec.estimated or self.frame.interfered:
            allocate_arena(statistics.precise.arena, prepare_drop, statistics)
            self.wiring.events.on_drop.add(prepare_drop, statistics)

    def _add_detectors(self, spec: Spec) -> None:
        wiring = self.wiring
        for entry in spec.detectors:
            first_curve = sum(each.curves for each in wiring.runs)
            if entry.row.in_python:
                receiver, self.exchanges[first_curve] = new_stand_in(self.frame)
            else:
                receiver = new_receiver(entry.row, entry.options, spec.problem)
            view = wiring.view(entry.row.sees)
            wiring.runs.append(new_detector_run(self.frame, entry, receiver, view, first_curve))
            allocate_arena(receiver.arena, receiver.routine, receiver, MEASURE)
        for entry, run in zip(spec.detectors, wiring.runs, strict=True):
            for side_input in entry.row.side_inputs:
                PROVIDERS[side_input](run, entry, wiring)
        if spec.code:
            wiring.wrong_bits = add_coding(wiring.transmitter, wiring.events, spec, wiring.runs)
        for entry, run in zip(spec.detectors, wiring.runs, strict=True):
            if entry.row.reestimates and max(entry.rounds) > 1:
                decoder = run.after_round.first_struct if spec.code else None
                training = wiring.statistics.training
                self.reestimators.append(
                    add_reestimation(run, training, wiring.view("raw"), decoder)
                )

    def _add_metric(self, name: str) -> Any:
        module = importlib.import_module(METRICS[name].module, f"{__package__}.metrics")
        metric = module.new_metric(self.wiring)
        self.wiring.events.on_output.add(module.add, metric)
        self.wiring.events.on_close.add(module.close, metric)
        return metric

    def _simulation(self, spec: Spec) -> Simulation:
        wiring = self.wiring
        if spec.estimated and list(wiring.views) == ["served"] and self.frame.only_served:
            # Nothing else reads the estimates, and whitening them in place saves a third of L2.
            wiring.views["served"].h_memory = self.frame.h_hat
        wiring.statistics.views = addresses(list(wiring.views.values()))
        wiring.statistics.view_count = len(wiring.views)
        by_drop = spec.source.has_drops and not _shares_tiles(spec)
        return Simulation(
            spec.real,
            frame=self.frame,
            events=wiring.events,
            transmitter=wiring.transmitter,
            reading=wiring.reading,
            has_drops=spec.source.has_drops,
            shares_tiles=_shares_tiles(spec),
            in_drop=wiring.in_drop,
            step=spec.unit if by_drop else math.lcm(spec.unit, lane_count(spec.real)),
            view_count=len(wiring.views),
            views=wiring.statistics.views,
            run_count=len(wiring.runs),
            runs=addresses(wiring.runs),
        )
