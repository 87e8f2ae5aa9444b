"""Building one thread's parts from the catalog, in the order in which the data flows."""

from __future__ import annotations

import importlib
import math
from typing import Any

from .._simd import Arena, lane_count
from ..catalog import METRICS, STAGES, Stage
from .callbacks import addresses, called_structs_kept_in, new_events
from .channel.transmit import new_transmitter
from .csi.statistics import Statistics
from .detection.detector_run import Reading
from .drop import Precise
from .frame import new_frame
from .loop import Simulation
from .memory import held_bytes
from .raw import add_raw_recorder
from .spec import Spec
from .wiring import Wiring


def source_module(spec: Spec) -> Any:
    """The module of a spec's source."""
    return importlib.import_module(spec.source.module, f"{__package__}.channel.sources")


def _adder(stage: Stage) -> Any:
    """The function that attaches a stage."""
    module, function = stage.adder.split(":")
    return getattr(importlib.import_module(module, __package__), function)


def _shares_tiles(spec: Spec) -> bool:
    """Whether several drops go into one tile. That pays if a drop would leave many lanes empty."""
    lanes = lane_count(spec.real)
    would_pay = spec.source.has_drops and spec.unit % lanes != 0 and spec.unit < 8 * lanes
    return would_pay and all("shares_tiles" in row.traits for row in spec.rows)


class Parts:
    """A source, the stages of the link, and metrics. `sim` is what the loop sees.

    Its structs are freed with it, so hold it for as long as any of them is used.
    """

    def __init__(self, spec: Spec, points: int) -> None:
        self._called: list[Any] = []
        with called_structs_kept_in(self._called):
            self._build(spec, points)

    def _build(self, spec: Spec, points: int) -> None:
        self.frame = new_frame(spec, points)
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
        self.source = self._add_source(spec)
        for name in spec.stages:
            _adder(STAGES[name])(self.wiring)
        self.metrics = {name: self._add_metric(name) for name in spec.metrics}
        self.raw_recorder = add_raw_recorder(self.wiring) if spec.records_raw else None
        self.sim = self._simulation(spec)

    @property
    def nbytes(self) -> int:
        """The memory that they have reserved."""
        return held_bytes([self.wiring, self.source, self.metrics, self.sim, self._called])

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
        return source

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
