"""The curves that a scenario asks for, and their labels."""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

from fastep_kernels.catalog import BITS_PER_SYMBOL, OPTIONS

from .detector import Detector
from .keys import Keys


class Curve(NamedTuple):
    """One detector, read after one number of iterations and rounds, for one modulation."""

    label: str
    modulation: str
    position: int  # of the detector in the scenario
    detector: Detector
    iterations: int
    rounds: int
    marks: dict[str, str]  # the words of the label after the detector's name, by key

    @property
    def bits(self) -> int:
        """Bits per symbol."""
        return BITS_PER_SYMBOL[self.modulation]


def iterations_of(detector: Detector) -> tuple[int, ...]:
    """The iteration at which each of a detector's curves is read."""
    return detector.iterations if detector.is_ep else (1,)


def readings_of(detector: Detector) -> list[tuple[int, int]]:
    """The iterations and rounds of each of a detector's curves, in their order."""
    return list(itertools.product(iterations_of(detector), sorted(detector.rounds)))


def _mark(detector: Detector, key: str, value: Any) -> dict[str, str]:
    """An option's word in a label. A name stands alone, and an option that is off has no word."""
    option = OPTIONS[key] if key in detector.row.options else None
    if option and value is None:
        return {}
    if isinstance(value, str) and not (option and option.word):
        return {key: value}
    if isinstance(value, tuple):
        value = "-".join(map(str, value))
    return {key: f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}"}


def _marks(
    scenario: Keys, detector: Detector, modulation: str, iterations: int, rounds: int
) -> dict[str, str]:
    """What tells a curve from its detector's others, and from unlabelled detectors of its name."""
    alike = [
        d for d in scenario.detectors if d.name == detector.name and not (d.label or detector.label)
    ]
    marks: dict[str, str] = {}
    for key, value in detector.settings.items():
        if any(each.settings.get(key) != value for each in alike):
            marks |= _mark(detector, key, value)
    if len(iterations_of(detector)) > 1 or any(d.iterations != detector.iterations for d in alike):
        marks["iterations"] = f"T={iterations}"
    if len(detector.rounds) > 1 or any(d.rounds != detector.rounds for d in alike):
        marks["rounds"] = f"rounds={rounds}"
    return marks | ({"modulation": modulation} if len(scenario.modulation) > 1 else {})


def curves_of(scenario: Keys) -> list[Curve]:
    """Every curve, in the order of the counts: by modulation, detector, iterations and rounds."""
    curves = []
    for modulation in scenario.modulation:
        for position, detector in enumerate(scenario.detectors):
            for t, rounds in readings_of(detector):
                marks = _marks(scenario, detector, modulation, t, rounds)
                label = " ".join([detector.name, *marks.values()])
                curves.append(Curve(label, modulation, position, detector, t, rounds, marks))
    return curves
