"""What a metric or a side input may attach itself to, besides the frame."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from .detector_run import DetectorRun
from .observe import View
from .statistics import Statistics


class Wiring(NamedTuple):
    runs: list[DetectorRun]  # by curve
    view: Callable[[str], View]  # for a value of `sees`; it is made if no detector has it
    statistics: Statistics
