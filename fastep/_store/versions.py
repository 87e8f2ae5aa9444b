"""Format versions. A run is written in the oldest one that can hold it.

A version covers the files' layout, the tallies' fields and the random draws.
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fastep_kernels.catalog import METRICS

from .._errors import InputError
from .._scenario.combinations import ParameterSweep, combinations_of
from .._scenario.schema import Scenario
from .._scenario.section import Section

NEWEST = 3


def version_of_key(section: type[Section], key: str) -> int:
    """The version that brought a key. It raises `KeyError` if the key does not say."""
    details: Any = section.model_fields[key].json_schema_extra or {}
    return int(details["since"])


def version_of_name(section: type[Section], key: str, name: str) -> int:
    """The version that brought one of a key's names. It raises `KeyError` likewise."""
    entry = section.value_versions[key][name]
    return entry if isinstance(entry, int) else int(entry.since)


def _versions_in(section: Section) -> Iterator[int]:
    """Those of every key and name that a section stores."""
    for key in section.resolved():
        yield version_of_key(type(section), key)
        value = getattr(section, key)
        for item in value if isinstance(value, tuple) else [value]:
            if isinstance(item, Section):
                yield from _versions_in(item)
            elif isinstance(item, str) and key in section.value_versions:
                yield version_of_name(type(section), key, item)


def version_for(scenario: Scenario) -> int:
    """The version that a scenario needs."""
    if isinstance(scenario, ParameterSweep):
        return max(2, *(version_for(each.scenario) for each in combinations_of(scenario)))
    fades = {d.statistics_fades for d in scenario.detectors if "statistics_fades" in d.row.options}
    return max(
        *_versions_in(scenario),
        *(METRICS[name].since for name in scenario.metrics),
        *(d.row.later_options.get(key, 1) for d in scenario.detectors for key in d.resolved()),
        2 if len(fades) > 1 else 1,  # version 1 has one set of Level 3's weights
    )


def require_known(path: Path, version: int) -> None:
    """Refuse a file from a later release."""
    if version > NEWEST:
        raise InputError(
            f"{path}: has format version {version}, and this fastep reads up to {NEWEST}; "
            "upgrade fastep"
        )
