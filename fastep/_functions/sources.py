"""Users' source files: which they are, and digests of their text."""

from __future__ import annotations

import ast
import contextlib
import functools
import hashlib
import importlib.util
import inspect
import os
import sys
import sysconfig
from collections.abc import Iterator
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any

import fastep_kernels

_OURS = tuple(
    f"{Path(each).parent}{os.sep}" for each in (Path(__file__).parent, fastep_kernels.__file__)
)
#: Marks the digest of a callable's text. Stored digests of callables without it are of bytecode.
_TEXT_MARK = "text-"


def digest(*parts: bytes) -> str:
    """A short hash."""
    return hashlib.sha256(b"".join(hashlib.sha256(p).digest() for p in parts)).hexdigest()[:24]


#: The digest of a callable whose text cannot be found. It says nothing of which one that is.
NO_SOURCE = _TEXT_MARK + digest(b"")


def source_of(path: str) -> bytes:
    """A source file, whatever its line ends."""
    return Path(path).read_bytes().replace(b"\r\n", b"\n")


def _is_users_file(file: str) -> bool:
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return not (installed or file.startswith((sysconfig.get_path("stdlib"), *_OURS)))


def users_module_of(value: Any) -> ModuleType | None:
    """The module that a value is or comes from, if it is a script, a notebook or not installed."""
    module = value
    if not isinstance(value, ModuleType):
        module = sys.modules.get(str(getattr(value, "__module__", None)))
    file = getattr(module, "__file__", None)
    is_main = getattr(module, "__name__", None) == "__main__"
    return module if is_main or (isinstance(file, str) and _is_users_file(file)) else None


def _imports(source: bytes, package: str) -> Iterator[str]:
    """The names that may be modules in any import statement, within functions too."""
    with contextlib.suppress(SyntaxError, ValueError):  # importing it will say so, if that happens
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (each.name for each in node.names)
            elif isinstance(node, ast.ImportFrom) and (package or not node.level):
                base = package.rsplit(".", node.level - 1)[0] if node.level else ""
                for each in node.names:
                    yield ".".join(filter(None, (base, node.module, each.name)))


def _files(name: str) -> Iterator[tuple[str, str]]:
    """The Python files that importing a dotted name runs, found without running them."""
    parts = name.split(".")
    folders = None
    for end in range(1, len(parts) + 1):
        spec = None
        with contextlib.suppress(ImportError, ValueError):
            spec = PathFinder.find_spec(parts[end - 1], folders)
            spec = spec or (None if folders else importlib.util.find_spec(parts[0]))
        if spec and str(spec.origin).endswith(".py"):
            yield ".".join(parts[:end]), str(spec.origin)
        if not (folders := list((spec and spec.submodule_search_locations) or ())):
            return


def users_modules(source: bytes, named: str = "") -> dict[str, str]:
    """The files of the module `named`, and of the user's own that it or `source` imports."""
    found = {name: file for name, file in _files(named) if name == named} if named else {}
    waiting = [(source, ""), *((source_of(f), _package(name, f)) for name, f in found.items())]
    while waiting:
        for imported in _imports(*waiting.pop()):
            for name, file in _files(imported):
                if name not in found and _is_users_file(file):
                    found[name] = file
                    waiting.append((source_of(file), _package(name, file)))
    return found


def _package(name: str, file: str) -> str:
    return name if file.endswith("__init__.py") else name.rpartition(".")[0]


def digest_of_callable(target: Any) -> str:
    """A digest of the definition of a function, or of an object's class, where it can be found."""
    while isinstance(target, functools.partial):
        target = target.func
    target = inspect.unwrap(target)
    definition = target if inspect.isroutine(target) else type(target)
    text = ""
    # A lambda's source is the whole statement around it, which changes for other reasons.
    if users_module_of(definition) and getattr(definition, "__name__", "") != "<lambda>":
        with contextlib.suppress(Exception):  # there is no file, or it has been edited since
            text = inspect.getsource(definition)
    return _TEXT_MARK + digest(text.encode(errors="replace"))


def are_comparable(one: str, other: str) -> bool:
    """Whether two digests were made in the same way."""
    return one.startswith(_TEXT_MARK) == other.startswith(_TEXT_MARK)
