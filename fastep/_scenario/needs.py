"""What each feature of a scenario needs of the others, and the refusal if that is missing.

`fastep_kernels.catalog.traits` has the traits, and compares them.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

from fastep_kernels.catalog import (
    CODES,
    CSI_MODELS,
    METRICS,
    SCHEMES,
    UNSERVED,
    Part,
    serving_row,
    why_unmet,
)

from .detector import Detector
from .keys import Keys
from .section import Misfit

_AXIS_NEEDS = {"snr_db": (), "ebn0_db": ("mean_gain",), "tx_power_dbm": ("physical_scale",)}
_SE_NEEDS = ("linear", "uncorrelated_error", "unserved_channels")
#: Levels 1 to 3 take moments from the fades of one drop, and assume that most means vanish.
_LOCAL_SE_NEEDS = (*_SE_NEEDS, "further_fades", "zero_mean")


def why_lacking(
    scenario: Keys, subject: str, needs: Iterable[str], detector: Detector | None = None
) -> str | None:
    """Why a scenario, with one of its detectors, does not meet some needs; or None if it does."""
    scheme = scenario.clustering.scheme
    unserved = scenario.clustering.unserved
    parts = {
        "channel": Part(f"the {scenario.channel.model} channel", scenario.source.traits),
        "clustering": Part(
            f"{scheme} with unserved: {unserved}", serving_row(scheme, unserved).traits
        ),
        "csi": Part(f"csi {scenario.csi.model}", CSI_MODELS[scenario.csi.model].traits),
    }
    if detector:
        parts["detector"] = Part("this type of detector", detector.row.traits)
    return why_unmet(subject, needs, parts)


def refusals(scenario: Keys) -> Iterator[Misfit]:
    """One for each feature whose needs the rest of the scenario does not meet."""
    axis = scenario.sweep.key
    scheme = scenario.clustering.scheme
    unserved = scenario.clustering.unserved
    features: list[tuple[list[str | int], str, Iterable[str]]] = [
        (["sweep", axis], axis, _AXIS_NEEDS[axis]),
        (["clustering", "unserved"], unserved, UNSERVED[unserved].needs),
        (["clustering", "scheme"], scheme, SCHEMES[scheme].needs),
        (["csi", "model"], "estimated CSI", CSI_MODELS[scenario.csi.model].needs),
    ]
    if scenario.power.control_exponent:
        features.append((["power", "control_exponent"], "power control", ["power_control"]))
    for name in scenario.metrics:
        features.append(([METRICS[name].section or "detectors"], name, METRICS[name].needs))
    for position, detector in enumerate(scenario.detectors):
        features.append((["detectors", position], detector.type, detector.row.needs))
        if scenario.coding:
            features.append((["detectors", position], "coding", CODES[scenario.coding.code].needs))
    for path, name, needs in features:
        is_of_detector = isinstance(path[-1], int)
        for detector in (
            [scenario.detectors[int(path[-1])]] if is_of_detector else scenario.detectors
        ):
            if cause := why_lacking(scenario, f"{name} needs", needs, detector):
                yield Misfit(path, cause)


def why_no_se(scenario: Keys, detector: Detector) -> str | None:
    """Why a detector has no spectral efficiency in a scenario, or None if it has one."""
    needs = _LOCAL_SE_NEEDS if detector.row.rate == "local" else _SE_NEEDS
    return why_lacking(scenario, "the formulas need", needs, detector)
