"""Finding the files that a document names."""

from __future__ import annotations

import contextlib
import dataclasses
import os
from collections.abc import Callable
from pathlib import Path

from .document import Node
from .function import Function, to_function
from .paths import Located, absolute_path, is_absolute, portable_path


def _with_files(node: Node, locate: Callable[[str], Located], steps: tuple[str, ...] = ()) -> Node:
    """A copy in which `locate` has replaced the path of each channel file and function."""
    value = node.value
    text = os.fspath(value).strip() if isinstance(value, str | Path) else ""
    key = steps[-1].split(".") if steps else [""]
    if isinstance(value, dict):
        value = {name: _with_files(v, locate, (*steps, str(name))) for name, v in value.items()}
    elif isinstance(value, list):
        value = [_with_files(each, locate, steps) for each in value]
    elif isinstance(value, Located):
        pass
    elif "options" in ".".join(steps[:-1]).split(".") or ("options" in key and key[-1] != "path"):
        # An option's text reaches its function as it is.
        if is_absolute(text) and text == str(value) and os.path.exists(text):
            value = Located.at(text, locate(text).portable)
    elif key[-1] == "path" and text:
        value = locate(text)
    elif key[-1] in ("function", "allocation") and value is not None:
        with contextlib.suppress(ValueError):  # it is reported with its line later
            value = to_function(value)
            if value.in_file:
                home = locate(value.home)
                value = Function.at(f"{home}:{value.name}", f"{home.portable}:{value.name}")
    return dataclasses.replace(node, value=value)


def located(root: Node, folder: Path) -> Node:
    """A copy of a document from `folder`, in which the paths are absolute."""
    paths: set[str] = set()

    def note(typed: str) -> Located:
        paths.add(absolute_path(typed, folder))
        return Located(typed)

    def locate(typed: str) -> Located:
        return Located.at(absolute_path(typed, folder), portable_path(typed, folder, paths))

    _with_files(root, note)
    return _with_files(root, locate)
