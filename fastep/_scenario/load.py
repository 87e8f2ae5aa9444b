"""Reading a scenario."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Mapping
from importlib import resources
from pathlib import Path
from typing import Any

from .._errors import InputError, warn
from .cautions import cautions_of_all, cautions_of_one
from .combinations import combinations_of
from .document import Node, parse
from .locating import located
from .overrides import Steps, nodes_of, override
from .rules import wrong_result
from .schema import Scenario
from .section import dotted, validate
from .sweep import build
from .text import read_text


def _wrong_result_message(scenario: Scenario, root: Node) -> str | None:
    misfit = wrong_result(scenario)
    return f"{root.place_of(misfit.path)}: {dotted(misfit.path)}: {misfit}" if misfit else None


def _read_and_warn(root: Node, overridden: Collection[Steps]) -> Scenario:
    """The scenario of a document. A warning that combinations share is given once."""
    sentences = []

    def read(document: Node) -> Scenario:
        scenario = validate(Scenario, document.plain(), document, lists_can_be_swept=True)
        if message := _wrong_result_message(scenario, document):
            raise InputError(message)
        for path, message in cautions_of_one(scenario):
            sentences.append(f"{document.place_of(path)}: {message}")
        return scenario

    whole = build(root, read, overridden)
    for path, message in cautions_of_all([each.scenario for each in combinations_of(whole)]):
        sentences.append(f"{root.place_of(path)}: {message}")
    for sentence in dict.fromkeys(sentences):
        warn(sentence)
    return whole


def runnable(source: Scenario | str | os.PathLike[str] | Mapping[str, Any]) -> Scenario:
    """A scenario to simulate. One that comes from stored results has not met every rule yet."""
    if not isinstance(source, Scenario):
        return load_scenario(source)
    for each in combinations_of(source):
        if message := _wrong_result_message(each.scenario, Node(None, "scenario")):
            raise InputError(message)
    return source


def _refuse_missing_example(path: Path) -> None:
    """Say how to get a bundled scenario to someone who looks for its file outside a checkout."""
    if not os.path.lexists(path) and path.stem in examples():
        raise InputError(
            f"{path}: there is no such file; to get the bundled scenario of that name, "
            f"run `fastep example {path.stem} > {path.stem}.yaml`"
        )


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

    Example:
        >>> fastep.load_scenario("s.yaml", {"network.users": 8}).network.users
        8
    """
    if isinstance(source, Mapping):
        root = nodes_of(source)
        folder = Path()
    else:
        _refuse_missing_example(Path(source))
        root = parse(read_text(Path(source)), str(source), (*Scenario.model_fields, "cases"))
        folder = Path(source).parent
        if root.value is None:
            raise InputError(
                f"{source}: is empty; `fastep example quickstart` prints a scenario to start from"
            )
    overridden = override(root, overrides)
    return _read_and_warn(located(root, folder), overridden)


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
