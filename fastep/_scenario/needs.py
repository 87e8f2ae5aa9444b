"""What each feature of a scenario needs of the others, and the refusal if that is missing.

`fastep_kernels.catalog.traits` has the traits, and compares them.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from fastep_kernels.catalog import (
    ALLOCATION,
    ASSIGNMENTS,
    METRICS,
    OPTIONS,
    POWER_CONTROLS,
    SCHEMES,
    Part,
    Stage,
    csi_row,
    serving_row,
    why_unmet,
)

from .detector import Detector
from .keys import Keys
from .section import Misfit

_AXIS_NEEDS = {"snr_db": (), "ebn0_db": ("mean_gain",), "tx_power_dbm": ("physical_scale",)}


def why_lacking(
    scenario: Keys, subject: str, needs: Iterable[str], detector: Detector | None = None
) -> str | None:
    """Why a scenario, with one of its detectors, does not meet some needs; or None if it does."""
    source = scenario.source
    scheme = "the allocation" if scenario.allocation else scenario.clustering.scheme
    csi = csi_row(scenario.csi.model, scenario.has_los)
    serving = serving_row(scenario.all_served, scenario.clustering.unserved)
    parts = {
        "channel": Part(
            f"the {scenario.channel.model} channel", source.traits, source.checked_by_drop
        ),
        "clustering": Part(scheme, serving.traits),
        "csi": Part(f"csi {scenario.csi.model}", csi.traits),
    }
    if detector:
        kind = "this type of detector" if detector.rounds == (1,) else "a detector with rounds"
        parts["detector"] = Part(kind, detector.row.traits)
    return why_unmet(subject, needs, parts, scenario.stages.values())


class Feature(NamedTuple):
    """Something that a scenario asks for."""

    path: list[str | int]  # of its key
    name: str
    needs: Iterable[str]


def _paths_of(stage: Stage, scenario: Keys) -> list[list[str | int]]:
    """The keys that ask for a stage."""
    if stage.key[:1] != ("detectors",):
        return [list(stage.key)]
    option = stage.key[1:]
    return [
        ["detectors", position, *option]
        for position, detector in enumerate(scenario.detectors)
        if not option or getattr(detector, option[0])
    ]


def features_of(scenario: Keys) -> list[Feature]:
    """All that needs something of the rest of a scenario."""
    control = scenario.power.control
    axis = scenario.sweep.key
    scheme = scenario.clustering.scheme
    features: list[tuple[list[str | int], str, Iterable[str]]] = [
        (["sweep", axis], axis, _AXIS_NEEDS[axis]),
        *(
            (path, stage.title, stage.needs)
            for stage in scenario.stages.values()
            for path in _paths_of(stage, scenario)
        ),
        (["clustering", "scheme"], scheme, SCHEMES[scheme].needs),
        (["csi", "assignment"], "a random assignment", ASSIGNMENTS[scenario.csi.assignment].needs),
        (["power", "control"], control, POWER_CONTROLS[control].needs),
    ]
    if scenario.allocation:
        features.append((["allocation"], "an allocation", ALLOCATION.needs))
    if scenario.power.control_exponent:
        features.append((["power", "control_exponent"], "power control", ["power_control"]))
    for name in scenario.metrics:
        metric = METRICS[name]
        features.append(([*metric.key] or [metric.section or "detectors"], name, metric.needs))
    for position, detector in enumerate(scenario.detectors):
        features.append((["detectors", position], detector.kind, detector.row.needs))
    return [Feature(*each) for each in features]


def refusals(scenario: Keys) -> Iterator[Misfit]:
    """One for each feature whose needs the rest of the scenario does not meet."""
    for path, name, needs in features_of(scenario):
        is_of_detector = len(path) > 1 and path[0] == "detectors"
        for detector in (
            [scenario.detectors[int(path[1])]] if is_of_detector else scenario.detectors
        ):
            if cause := why_lacking(scenario, f"{name} needs", needs, detector):
                yield Misfit(path, cause)


def _why_no_se(scenario: Keys, detector: Detector) -> str | None:
    needs = ("pilots_only", *detector.row.rate_needs)
    return why_lacking(scenario, "the formulas need", needs, detector)


def why_no_se(scenario: Keys, detector: Detector) -> str | None:
    """Why a detector has no spectral efficiency in a scenario and what has one, or None."""
    cause = _why_no_se(scenario, detector)
    if not (cause and detector.row.rate):
        return cause
    is_local = detector.row.rate == "local"
    kind = "level4" if is_local else detector.type
    subject = "a centralized receiver" if is_local else "it"
    for bound in OPTIONS["bound"].allowed:
        other = detector.model_copy(update={"type": kind, "bound": bound})
        if not _why_no_se(scenario, other):
            return f"{cause}. With bound: {bound} {subject} has one"
    return cause


def why_no_downlink(scenario: Keys, detector: Detector) -> str | None:
    """The same for the downlink, in a scenario that asks for it."""
    needs = ("pilots_only", *detector.row.downlink_needs)
    return why_lacking(scenario, "the downlink needs", needs, detector)
