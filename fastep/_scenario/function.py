"""The keys of a custom detector: its `function`, as a name, and its `options`."""

from __future__ import annotations

import functools
import math
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .document import MAX_DEPTH, Typed
from .values import shown

IN_MEMORY = "<python>"
#: What fastep passes by itself.
ARGUMENTS = ("y", "h", "noise_var", "served", "gains", "modulation")


class Function(str):
    """`FILE.py:name` or `package.module:name`. One given in Python carries its callable."""

    target: Any = None

    @property
    def home(self) -> str:
        return self.rpartition(":")[0]

    @property
    def name(self) -> str:
        return self.rpartition(":")[2]

    @property
    def in_file(self) -> bool:
        return self.home.lower().endswith(".py")

    def located(self, folder: Path) -> Function:
        """With its file's path made absolute."""
        return Function(f"{locate(self.home, folder)}:{self.name}") if self.in_file else self


def locate(typed: str, folder: Path) -> str:
    """A path from a scenario, made absolute. Windows' separators work everywhere."""
    path = folder / os.path.expanduser(typed)
    if not os.path.exists(path):
        path = folder / os.path.expanduser(typed.replace("\\", "/"))
    return str(path.absolute())


def to_function(value: Any) -> Function:
    """Read the key `function`. Nothing is imported."""
    if isinstance(value, Function):
        return value
    if callable(value):
        named = value.func if isinstance(value, functools.partial) else value
        function = Function(f"{IN_MEMORY}:{getattr(named, '__name__', type(named).__name__)}")
        function.target = value
        return function
    function = Function(re.sub(r"\s*::?\s*(?=[^:]*$)", ":", str(value).strip()))
    names = [*function.name.split("."), *([] if function.in_file else function.home.split("."))]
    sound = isinstance(value, str) and all(map(str.isidentifier, names))
    if not (sound or function.home == IN_MEMORY) or re.search("[\0-\x1f]", function):
        raise ValueError(f"expected FILE.py:name or package.module:name, not {shown(value)}")
    return function


def _guess(text: str) -> Any:
    """Unquoted YAML text as a number or truth value, if it is one."""
    if re.fullmatch(r"[-+]?\d+(_\d+)*", text) and len(text) < 100:
        return int(text)
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text):
        return float(text)
    if re.fullmatch(r"[-+]?\d+,\d+", text):
        raise ValueError(f'the comma in "{text}" is ambiguous; write 0.5, or quote the text')
    return {"true": True, "false": False}.get(text.lower(), text)


def plain_data(value: Any, depth: int = 0, *, strict: bool = False) -> Any:
    """Typed values with the types that they seem to have, so that they can be stored."""
    if depth > MAX_DEPTH:
        raise ValueError(f"nested deeper than the limit of {MAX_DEPTH} levels")
    if isinstance(value, Mapping):
        return {
            (strict and getattr(k, "as_written", "")) or str(k): plain_data(
                v, depth + 1, strict=strict or k == "options"
            )
            for k, v in value.items()
        }
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, list | tuple):
        return [plain_data(each, depth + 1, strict=strict) for each in value]
    if not strict and (callable(value) or isinstance(value, Function)):
        return to_function(value)
    if isinstance(value, str):
        value = _guess(str(value)) if isinstance(value, Typed) and not value.quoted else str(value)
    value = value.item() if getattr(value, "ndim", None) == 0 else value
    if (
        value is None
        or isinstance(value, str | int)
        or (isinstance(value, float) and math.isfinite(value))
    ):
        return value
    raise ValueError(
        f"options are stored, so they hold text, finite numbers, lists and mappings, not "
        f"{type(value).__name__}; bind other values with functools.partial"
    )


def to_options(value: Any) -> dict[str, Any]:
    """Read the key `options`: keyword arguments, as plain data."""
    if not isinstance(value, Mapping):
        raise ValueError(f"expected a mapping such as {{alpha: 0.5}}, not {shown(value)}")
    options: dict[str, Any] = plain_data(value, strict=True)
    if taken := options.keys() & ARGUMENTS:
        raise ValueError(f"{min(taken)} is an argument that fastep passes; choose another name")
    return options
