"""Reading a scenario."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from collections.abc import Iterable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from fastep_kernels.catalog import NOISE_KEYS, OPTIONS

from .._errors import InputError, warn
from .channel import Channel
from .document import Node, parse
from .function import locate, to_function
from .overrides import nodes_of, override
from .schema import Scenario
from .section import validate
from .survey import build
from .text import read_text


def _located(node: Node, folder: Path, key: str = "") -> Node:
    """A copy in which the paths of channel files and of custom detectors are absolute."""
    value = node.value
    if isinstance(value, dict) and "options" not in key.split("."):
        value = {name: _located(each, folder, str(name)) for name, each in value.items()}
    elif isinstance(value, list):
        value = [_located(each, folder, key) for each in value]
    elif key.split(".")[-1] == "path" and isinstance(value, str | Path) and str(value).strip():
        value = locate(str(value).strip(), folder)
    elif key.split(".")[-1] == "function" and value is not None:
        with contextlib.suppress(ValueError):  # it is reported with its line later
            value = to_function(value).located(folder)
    return dataclasses.replace(node, value=value)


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


def _ordinary(root: Node) -> Scenario:
    scenario = validate(Scenario, root.plain(), root, lists_can_be_swept=True)
    _doubt_idle_keys(scenario, root)
    return scenario


def stored_scenario(keys: dict[str, Any]) -> Scenario:
    """A scenario from its resolved keys, without a word of doubt."""
    return build(nodes_of(keys), lambda root: Scenario.model_validate(root.plain()))


def load_scenario(
    source: str | os.PathLike[str] | Mapping[str, Any],
    overrides: Iterable[str] | Mapping[str, Any] = (),
) -> Scenario:
    """Read and validate a scenario.

    Args:
        source: a YAML file, or a mapping with the same keys.
        overrides: assignments such as `"network.users=8"`, as `--set` takes them; or a mapping
            such as `{"network.users": 8}`.

    Raises:
        InputError: a `ValueError` that gives the file, line, key and cause.
    """
    if isinstance(source, Mapping):
        root, folder = nodes_of(source), Path()
    else:
        root = parse(read_text(Path(source)), str(source), (*Scenario.model_fields, "cases"))
        folder = Path(source).parent
        if root.value is None:
            raise InputError(
                f"{source}: is empty; `fastep example quickstart` prints a scenario to start from"
            )
    override(root, overrides)
    return build(_located(root, folder), _ordinary)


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
