"""What a stage, a metric or a side input may attach itself to."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from .._simd import Reals
from ..catalog import VIEWS
from .callbacks import Events
from .channel.los import LineOfSight
from .channel.transmit import Transmitter
from .csi.statistics import Statistics
from .csi.views import View, new_view
from .detection.coded import Decoder
from .detection.detector_run import DetectorRun, Reading
from .detection.exchange import Exchange
from .detection.rounds import Reestimator
from .frame import Frame
from .python_calls import PythonCaller
from .spec import Entry, Spec


@dataclass
class Wiring:
    """The parts of one thread's simulation that have been built so far."""

    spec: Spec
    frame: Frame
    events: Events
    in_drop: Reals  #: [0]: 1 in the lanes of the current drop, and else 0
    transmitter: Transmitter
    statistics: Statistics
    reading: Reading
    runs: list[DetectorRun] = field(default_factory=list)  #: one for each of the spec's detectors
    views: dict[str, View] = field(default_factory=dict)
    wrong_bits: Reals | None = None  #: with coding, [curve, k]: the decoder's bit errors
    known_los: LineOfSight | None = None  #: the lines of sight, if the APs know their phases
    #: By a run's first curve: the stand-in of a Python detector, and with coding its first decoder.
    exchanges: dict[int, Exchange] = field(default_factory=dict)
    decoders: dict[int, Decoder] = field(default_factory=dict)
    reestimators: list[Reestimator] = field(default_factory=list)
    python_calls: list[PythonCaller] = field(default_factory=list)
    #: By a run's first curve: the sums over fades that both the uplink and the downlink use.
    fade_sums: dict[int, Any] = field(default_factory=dict)
    downlinks: list[Any] = field(default_factory=list)  #: the precoders of the curves that have any

    def detectors(self) -> list[tuple[Entry, DetectorRun]]:
        """Each of the spec's detectors, with its run."""
        return list(zip(self.spec.detectors, self.runs, strict=True))

    def curves(self) -> list[tuple[Entry, DetectorRun]]:
        """The same for each curve."""
        return [(entry, run) for entry, run in self.detectors() for _ in range(run.curves)]

    def view(self, sees: str) -> View:
        """The view for a value of a detector's `sees`. It is made when it is first asked for."""
        if VIEWS[sees].is_whitened and not self.frame.interfered:  # they are then all alike
            sees = "served"
        if sees not in self.views:
            self.views[sees] = new_view(self.transmitter, VIEWS[sees])
            if VIEWS[sees].has_all_links and self.spec.estimated:
                self.statistics.training.links = self.frame.drawn_links
        return self.views[sees]
