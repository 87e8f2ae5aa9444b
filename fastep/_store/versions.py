"""Format versions. A run is written in the oldest one that can hold it.

A version covers the files' layout, the tallies' fields and the random draws.
"""

from __future__ import annotations

from pathlib import Path

from .._errors import InputError
from .._scenario.combinations import ParameterSweep
from .._scenario.schema import Scenario

NEWEST = 3
# What version 1 knows. These lists are closed.
_DETECTORS = {
    "distributed_ep",
    "centralized_ep",
    "level1",
    "level2",
    "level3",
    "level4",
    "pmmse",
    "genie",
}
_OPTIONS = {"type", "label", "iterations", "variance", "damping", "tolerance", "statistics_fades"}
_AXES = {"realizations", "aps", "antennas", "users", "aps*antennas"}


def version_for(scenario: Scenario) -> int:
    """The version that a scenario needs."""
    if scenario.sweep.key == "ebn0_db":
        return 3
    detectors = [each.resolved() for each in scenario.detectors]
    axes = scenario.channel.axes or ()
    known = not isinstance(scenario, ParameterSweep) and (
        all(each["type"] in _DETECTORS and each.keys() <= _OPTIONS for each in detectors)
        and len({each.get("statistics_fades") for each in detectors} - {None}) < 2
        and not (
            scenario.rates
            or scenario.coding
            or scenario.channel.gain_db
            or scenario.csi.pilot_of_user
        )
        and scenario.clustering.unserved in ("noise", "absent")
        and len(_AXES.intersection(axes)) == len(axes)
    )
    return 1 if known else 2


def require_known(path: Path, version: int) -> None:
    """Refuse a file from a later release."""
    if version > NEWEST:
        raise InputError(
            f"{path}: has format version {version}, and this fastep reads up to {NEWEST}; "
            "upgrade fastep"
        )
