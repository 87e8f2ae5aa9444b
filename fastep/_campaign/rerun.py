"""The subfolder from which anyone can run a scenario again: its keys, and the users' files."""

from __future__ import annotations

import contextlib
import inspect
import os
import posixpath
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from .._errors import RunError, warn
from .._files import patiently, write_atomically
from .._plan.plan import Plan
from .._scenario.function import IN_MEMORY, functions_in
from .._scenario.paths import Located, files_in
from .._scenario.schema import Scenario
from .._scenario.values import TRUTH_WORDS

NAME = "rerun"
_HEADING = "# Written by fastep. In this folder: fastep run scenario.yaml --out ../../again\n"
#: A larger data file is only named.
_MOST_BYTES = 4 << 20


def _inside(path: str) -> str:
    """A portable path without the steps that would leave the folder."""
    return "/".join(part for part in posixpath.normpath(path).split("/") if part not in ("..", "~"))


class _Dumper(yaml.SafeDumper):
    """It quotes whatever text fastep could read as something else, and repeats what is shared."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> Any:
        text = (
            _inside(text.portable) if isinstance(text, Located) and text.portable != text else text
        )
        is_word = re.fullmatch(r"[A-Za-z][\w.]*", text) and text.lower() not in (
            *TRUTH_WORDS,
            "none",
        )
        return self.represent_scalar("tag:yaml.org,2002:str", str(text), "" if is_word else '"')


_Dumper.add_representer(str, _Dumper.represent_text)
_Dumper.add_multi_representer(Located, _Dumper.represent_text)


def _sources(plans: list[Plan]) -> Iterator[tuple[str, bytes]]:
    """The users' Python files as they were imported, each with its place in the folder."""
    for program in (
        each for plan in plans for each in (*plan.programs.values(), *plan.hooks.values())
    ):
        function = program.function
        place = _inside(function.portable.rpartition(":")[0]) if function.in_file else ""
        if place:
            yield place, program.source
        for name, text in program.modules.items():
            yield posixpath.join(posixpath.dirname(place), name), text


def _data_files(keys: dict[str, Any], plans: list[Plan]) -> dict[str, str]:
    """The channel files, and those that options name, by their places in the folder."""
    found = {_inside(each.portable): str(each) for each in files_in(keys) if os.path.isfile(each)}
    for plan in plans:
        for program in (*plan.programs.values(), *plan.hooks.values()):
            found |= {_inside(typed): path for typed, path in program.data.items()}
    return found


def _contents(scenario: Scenario, plans: list[Plan]) -> dict[str, bytes]:
    keys = scenario.resolved()
    files = dict(_sources(plans))
    notes = [_HEADING]
    for place, path in _data_files(keys, plans).items():
        if os.path.isfile(path) and os.path.getsize(path) <= _MOST_BYTES:
            files[place] = patiently(Path(path).read_bytes)
        else:
            notes.append(f"# Too large to be copied, so put it here first: {place!a}\n")
    for function in functions_in(keys):
        if function.home == IN_MEMORY:
            notes.append(f"# A Python callable, so put it in a file first: {function.name!a}\n")
            with contextlib.suppress(Exception):  # it may have no source
                definition = inspect.getsource(function.target).encode()
                files["callables.txt"] = (
                    files.get("callables.txt", b"").replace(definition, b"") + definition
                )
    text = yaml.dump(
        keys, Dumper=_Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True
    )
    return {"scenario.yaml": ("".join(dict.fromkeys(notes)) + text).encode()} | files


def _is_ours(place: Path) -> bool:
    with contextlib.suppress(OSError):
        return patiently((place / "scenario.yaml").read_bytes).startswith(_HEADING.encode())
    return not (os.path.lexists(place) and (place.is_file() or any(place.iterdir())))


def write_rerun(scenario: Scenario, plans: list[Plan], folder: Path) -> None:
    """Write it into a run's folder. Whatever goes wrong with that, the run goes on."""
    place = folder / NAME
    if not _is_ours(place):
        warn(f"{place} was not made by fastep, so the scenario and its files are not copied there")
        return
    try:
        for name, content in _contents(scenario, plans).items():
            path = place / name
            if not (path.is_file() and patiently(path.read_bytes) == content):
                path.parent.mkdir(parents=True, exist_ok=True)
                write_atomically(path, content)
    except (OSError, RunError) as error:
        warn(f"the scenario and its files could not be copied: {error}")


def copy_rerun(shard: Path, folder: Path) -> None:
    """Give a merged run that of one of its shards."""
    if (shard / NAME).is_dir() and _is_ours(folder / NAME):
        with contextlib.suppress(OSError):
            shutil.copytree(shard / NAME, folder / NAME, dirs_exist_ok=True)
