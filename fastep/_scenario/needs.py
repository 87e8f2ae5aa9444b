"""What each feature of a scenario needs of the others, and the refusal if that is missing.

`fastep_kernels.catalog.traits` has the traits, and compares them.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from fastep_kernels.catalog import (
    ALLOCATION,
    ASSIGNMENTS,
    CODES,
    CSI_MODELS,
    METRICS,
    POWER_CONTROLS,
    REESTIMATION_NEEDS,
    SCHEMES,
    UNSERVED,
    Part,
    csi_row,
    serving_row,
    why_unmet,
)

from .detector import Detector
from .keys import Keys
from .section import Misfit

_AXIS_NEEDS = {"snr_db": (), "ebn0_db": ("mean_gain",), "tx_power_dbm": ("physical_scale",)}
_SE_NEEDS = ("pilots_only", "linear", "uncorrelated_error", "unserved_channels")
#: Levels 1 to 3 take moments from the fades of one drop, and assume that most means vanish.
_LOCAL_SE_NEEDS = ("further_fades", "zero_mean")


def why_lacking(
    scenario: Keys, subject: str, needs: Iterable[str], detector: Detector | None = None
) -> str | None:
    """Why a scenario, with one of its detectors, does not meet some needs; or None if it does."""
    scheme = "the allocation" if scenario.allocation else scenario.clustering.scheme
    unserved = scenario.clustering.unserved
    fading = "" if scenario.channel.k_factor_db is None else " with k_factor_db"
    serving = serving_row(scenario.all_served, unserved)
    parts = {
        "channel": Part(f"the {scenario.channel.model} channel{fading}", scenario.source.traits),
        "clustering": Part(f"{scheme} with unserved: {unserved}", serving.traits),
        "csi": Part(
            f"csi {scenario.csi.model}", csi_row(scenario.csi.model, scenario.source).traits
        ),
    }
    if detector:
        kind = "this type of detector" if detector.rounds == (1,) else "a detector with rounds"
        parts["detector"] = Part(kind, detector.row.traits)
    return why_unmet(subject, needs, parts)


class Feature(NamedTuple):
    """Something that a scenario asks for."""

    path: list[str | int]  # of its key
    name: str
    needs: Iterable[str]


def features_of(scenario: Keys) -> list[Feature]:
    """All that needs something of the rest of a scenario."""
    control = scenario.power.control
    axis = scenario.sweep.key
    scheme = scenario.clustering.scheme
    unserved = scenario.clustering.unserved
    features: list[tuple[list[str | int], str, Iterable[str]]] = [
        (["sweep", axis], axis, _AXIS_NEEDS[axis]),
        (["clustering", "unserved"], unserved, UNSERVED[unserved].needs),
        (["clustering", "scheme"], scheme, SCHEMES[scheme].needs),
        (["csi", "model"], "estimated CSI", CSI_MODELS[scenario.csi.model].needs),
        (["csi", "assignment"], "a random assignment", ASSIGNMENTS[scenario.csi.assignment].needs),
        (["power", "control"], control, POWER_CONTROLS[control].needs),
    ]
    if scenario.allocation:
        features.append((["allocation"], "an allocation", ALLOCATION.needs))
    if scenario.power.control_exponent:
        features.append((["power", "control_exponent"], "power control", ["power_control"]))
    for name in scenario.metrics:
        features.append(([METRICS[name].section or "detectors"], name, METRICS[name].needs))
    for position, detector in enumerate(scenario.detectors):
        features.append((["detectors", position], detector.type, detector.row.needs))
        if detector.reestimate:
            features.append(
                (["detectors", position, "reestimate"], "reestimate", REESTIMATION_NEEDS)
            )
        if scenario.coding:
            features.append((["detectors", position], "coding", CODES[scenario.coding.code].needs))
    return [Feature(*each) for each in features]


def refusals(scenario: Keys) -> Iterator[Misfit]:
    """One for each feature whose needs the rest of the scenario does not meet."""
    for path, name, needs in features_of(scenario):
        is_of_detector = isinstance(path[-1], int)
        for detector in (
            [scenario.detectors[int(path[-1])]] if is_of_detector else scenario.detectors
        ):
            if cause := why_lacking(scenario, f"{name} needs", needs, detector):
                yield Misfit(path, cause)


def why_no_se(scenario: Keys, detector: Detector) -> str | None:
    """Why a detector has no spectral efficiency in a scenario, or None if it has one."""
    needs = [*_SE_NEEDS, *(_LOCAL_SE_NEEDS if detector.row.rate == "local" else ())]
    if detector.row.fixed.get("level") not in (2, 3):  # the others' rates are given the estimates
        needs.append("independent_error")
    return why_lacking(scenario, "the formulas need", needs, detector)
