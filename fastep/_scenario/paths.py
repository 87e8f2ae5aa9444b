"""The paths of users' files. They are absolute in memory, and never in what is stored.

A stored scenario has each path's *portable* form, and a table that leads from the run's folder
to the file. So a project can be moved or handed on, and names nobody's home.
"""

from __future__ import annotations

import contextlib
import os
import re
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any, Self

import yaml

#: The last parts of the keys that name a file.
FILE_KEYS = ("path", "function", "allocation")
_NEVER_FILES = ("label", "version", "variable", "columns", "style")


class Located(str):
    """An absolute path, perhaps with `:name` after it, that knows its portable form."""

    _portable = ""

    @classmethod
    def at(cls, absolute: str, portable: str) -> Self:
        located = cls(absolute)
        located._portable = portable
        return located

    @property
    def portable(self) -> str:
        return self._portable or str(self)


# A resolved scenario is plain data, which users dump.
for _representer in (yaml.representer.SafeRepresenter, yaml.representer.Representer):
    _representer.add_multi_representer(Located, lambda dumper, x: dumper.represent_str(str(x)))


def _parts(path: str) -> list[str]:
    return re.split(r"[/\\]+", path)


def is_absolute(text: str) -> bool:
    """Whether a text is an absolute path on any system."""
    return bool(re.match(r"[/\\]|[A-Za-z]:[/\\]", text))


def absolute_path(typed: str, folder: Path) -> str:
    """A path from a scenario, made absolute. Windows' separators work everywhere."""
    path = folder / os.path.expanduser(typed)
    if not os.path.exists(path):
        path = folder / os.path.expanduser(typed.replace("\\", "/"))
    return str(path.absolute())


def _shortest_ending(path: str, others: Collection[str]) -> str:
    """As few of a path's last parts as tell it from the other paths."""
    parts = _parts(path)
    rivals = [_parts(each) for each in others if each != path]
    for count in range(1, len(parts)):
        if not any(each[-count:] == parts[-count:] for each in rivals):
            return "/".join(parts[-count:])
    return "/".join(parts).lstrip("/")


def _is_private(folder: Path) -> bool:
    """Whether the paths within a folder cannot name the user's home."""
    return Path(os.path.expanduser("~")).parents.count(Path(os.path.abspath(folder))) == 0


def portable_path(typed: str, folder: Path, others: Collection[str]) -> str:
    """The form to store of a path that a scenario in `folder` has, beside its other paths."""
    if not is_absolute(typed):
        return "/".join(part for part in _parts(typed) if part != ".")
    if _is_private(folder):
        with contextlib.suppress(ValueError):
            return Path(typed).relative_to(os.path.abspath(folder)).as_posix()
    return _shortest_ending(typed, others)


def _mapped(data: Any, change: Callable[[str, str], str], key: str = "") -> Any:
    """Plain data with each text changed. `change` also gets the last part of the text's key."""
    if isinstance(data, dict):
        return {
            name: each if name in _NEVER_FILES else _mapped(each, change, name.split(".")[-1])
            for name, each in data.items()
        }
    if isinstance(data, list | tuple):
        return type(data)(_mapped(each, change, key) for each in data)
    return change(data, key) if isinstance(data, str) else data


def files_in(data: Any) -> Iterator[Located]:
    """The files that plain data names."""
    if isinstance(data, Located) and data.portable != data:
        yield data
    elif isinstance(data, dict | list | tuple):
        for each in data.values() if isinstance(data, dict) else data:
            yield from files_in(each)


def portable(data: Any) -> Any:
    """Plain data with every path in its portable form."""
    return _mapped(data, lambda text, _: text.portable if isinstance(text, Located) else text)


def by_file_name(data: Any) -> Any:
    """Plain data with only the last part of every path, as a key to look up likely matches."""
    return _mapped(data, lambda text, _: _parts(text)[-1] if is_absolute(text) else text)


def is_same(one: Any, other: Any) -> bool:
    """Whether plain data is equal, in one project or in two copies of it."""
    return bool(one == other or portable(one) == portable(other))


def _way_to(file: Located, folder: Path) -> str | None:
    """A path to a file from a run's folder or from the home, unless it would name other folders."""
    with contextlib.suppress(OSError, ValueError):  # no working folder, or another drive
        way = Path(os.path.relpath(file, folder)).as_posix()
        if set(_parts(way)) <= {"..", *_parts(file.portable)}:
            return way
        here = Path.cwd()
        are_here = all(Path(os.path.abspath(each)).is_relative_to(here) for each in (file, folder))
        if are_here and _is_private(here):
            return way
    with contextlib.suppress(RuntimeError, ValueError):
        return f"~/{Path(os.path.abspath(file)).relative_to(Path.home()).as_posix()}"
    return None


def stored(record: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A record to store in `folder`: with portable paths, and the table `files`."""
    ways = {each.portable: _way_to(each, folder) for each in files_in(record)}
    return dict(portable(record), files=ways)


def restored(record: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A record from `folder`, with absolute paths. Without a way, a file is in the working folder.

    Formats 1 to 3 have no table, and absolute paths.
    """
    record = dict(record)
    ways = record.pop("files", {})

    def locate(text: str, key: str) -> str:
        if text in ways:
            way = ways[text] and folder / os.path.expanduser(ways[text])
            return Located.at(os.path.abspath(way or text), text)
        if key in FILE_KEYS and is_absolute(text):
            return Located.at(text, _parts(text)[-1])
        return text

    return dict(_mapped(record, locate))
