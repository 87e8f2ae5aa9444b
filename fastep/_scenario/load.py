"""Reading a scenario."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from fastep_kernels.catalog import NOISE_KEYS, OPTIONS

from .._errors import InputError, warn
from .channel import Channel
from .document import Node, key_name, override, parse
from .function import locate
from .keys import Clustering, Csi
from .schema import Scenario
from .section import validate
from .text import read_text


def _nodes(value: Any) -> Node:
    if isinstance(value, Mapping):
        return Node({key: _nodes(each) for key, each in value.items()}, "scenario")
    return Node(
        [_nodes(each) for each in value] if isinstance(value, list | tuple) else value, "scenario"
    )


def _drop_overridden_keys(root: Node) -> None:
    """`--set csi.model=perfect` also drops the file's `csi.pilots`, which would be an error."""
    for key, section in (("channel", Channel), ("clustering", Clustering), ("csi", Csi)):
        given = root.value[key].value if key in root.value else None
        kind = given.get(section.short_key) if isinstance(given, dict) else None
        if given and kind and kind.place.startswith("--set") and isinstance(kind.value, str):
            chosen: Any = {section.short_key: key_name(kind.value)}
            with contextlib.suppress(KeyError):  # an unknown kind is reported later
                for name in section.model_construct(**chosen).unused_keys():
                    if name in given and not given[name].place.startswith("--set"):
                        del given[name]


def _located(scenario: Scenario, folder: Path) -> Scenario:
    """Make the paths of the channel file and of custom detectors absolute."""
    path = scenario.channel.path and locate(scenario.channel.path, folder)
    channel = scenario.channel.model_copy(update={"path": path}) if path else scenario.channel
    detectors = tuple(
        each.model_copy(update={"function": each.function.located(folder)})
        if each.function
        else each
        for each in scenario.detectors
    )
    return scenario.model_copy(update={"channel": channel, "detectors": detectors})


def _doubt_idle_keys(scenario: Scenario, root: Node) -> None:
    for i, detector in enumerate(scenario.detectors):
        if detector.temperature == 1 and detector.cooling != OPTIONS["cooling"].default:
            place = root.place_of(["detectors", i, "cooling"])
            warn(f"{place}: cooling has no effect at temperature 1; raise the temperature")
    # An `snr_db` sweep sets the noise, and on the urban channel the users' mean gains.
    for key in (*NOISE_KEYS, "gain_at_1m_db") if scenario.sweep.key == "snr_db" else ():
        if getattr(scenario.channel, key) != Channel.model_fields[key].default:
            place = root.place_of(["channel", key])
            warn(f"{place}: channel.{key} has no effect on an snr_db sweep; sweep tx_power_dbm")


def load_scenario(
    source: str | os.PathLike[str] | Mapping[str, Any], overrides: Iterable[str] = ()
) -> Scenario:
    """Read and validate a scenario.

    Args:
        source: a YAML file, or a mapping with the same keys.
        overrides: assignments such as `"network.users=8"`, as `--set` takes them.

    Raises:
        InputError: a `ValueError` that gives the file, line, key and cause.
    """
    if isinstance(source, Mapping):
        root, folder = _nodes(source), Path()
    else:
        root = parse(read_text(Path(source)), str(source), Scenario.model_fields)
        folder = Path(source).parent
        if root.value is None:
            raise InputError(
                f"{source}: is empty; `fastep example quickstart` prints a scenario to start from"
            )
    for assignment in [overrides] if isinstance(overrides, str) else overrides:
        override(root, assignment)
        if isinstance(root.value, dict):
            _drop_overridden_keys(root)
    scenario = validate(Scenario, root.plain(), root)
    _doubt_idle_keys(scenario, root)
    return _located(scenario, folder)


def examples() -> dict[str, str]:
    """The text of each bundled scenario, by name."""
    try:
        folder = resources.files("fastep.configs")
    except ModuleNotFoundError:  # a checkout that is not installed
        folder = Path(__file__).parents[2] / "configs"
    files = sorted(
        (each for each in folder.iterdir() if each.name.endswith(".yaml")), key=lambda f: f.name
    )
    return {each.name.removesuffix(".yaml"): each.read_text(encoding="utf-8") for each in files}
