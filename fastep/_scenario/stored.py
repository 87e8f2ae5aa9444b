"""A scenario in the JSON files of a run."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from .combinations import Combination, ParameterSweep, combinations_of
from .document import Node
from .migration import FIRST_COMPLETE, migrated
from .overrides import nodes_of
from .paths import restored, stored
from .schema import Scenario
from .section import validate
from .sweep import build, settings_in, with_shared_sections

_KEYS = ("scenario", "combinations", "files")


def scenario_record(scenario: Scenario, folder: Path) -> dict[str, Any]:
    """The entries of a record in `folder` that hold a scenario, and a sweep's combinations."""
    record: dict[str, Any] = {"scenario": scenario.resolved()}
    if isinstance(scenario, ParameterSweep):
        record["combinations"] = [
            each._asdict() | {"scenario": each.scenario.resolved()}
            for each in combinations_of(scenario)
        ]
    return stored(record, folder)


def _with_lists_restored(case: dict[str, Any]) -> dict[str, Any]:
    """In a record without `combinations`, a case holds a list of one item as that item."""
    restored = dict(case)
    if isinstance(case.get("detectors"), dict):
        restored["detectors"] = [case["detectors"]]
    gains = case.get("channel.gain_db")
    if gains and not isinstance(gains[0], list):
        restored["channel.gain_db"] = [gains]
    return restored


def _stored_combination(record: dict[str, Any], version: int) -> Combination:
    scenario = Scenario.model_validate(migrated(record["scenario"], version))
    settings = record["settings"]
    if version < FIRST_COMPLETE:
        settings = settings_in(scenario, settings)
    return Combination(scenario, record["columns"], settings, record.get("style", {}))


def stored_scenario(record: dict[str, Any], folder: Path) -> Scenario:
    """The scenario of a record from `folder`, of any format version, without any warning."""
    version = record["format_version"]
    record = restored({key: record[key] for key in _KEYS if key in record}, folder)
    keys = dict(record["scenario"])
    if "combinations" in record:
        combinations = [_stored_combination(each, version) for each in record["combinations"]]
        if version < FIRST_COMPLETE:
            keys = with_shared_sections(keys, combinations)
        return ParameterSweep.of(keys, combinations)
    if "cases" in keys:
        keys["cases"] = [_with_lists_restored(each) for each in keys["cases"]]

    def read(root: Node) -> Scenario:
        return validate(Scenario, migrated(root.plain(), version), root)

    return build(nodes_of(keys), read)
