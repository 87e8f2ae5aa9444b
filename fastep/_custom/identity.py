"""Digests of users' code, by which two versions of a function are told apart."""

from __future__ import annotations

import ast
import contextlib
import dis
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
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

import fastep_kernels

_MUTATORS = {"append", "extend", "add", "update", "insert", "setdefault", "put", "write", "clear"}
_STORES = ("STORE_SUBSCR", "STORE_ATTR", "COPY")
_MAX_DEPTH = 40
_OURS = tuple(
    f"{Path(each).parent}{os.sep}" for each in (Path(__file__).parent, fastep_kernels.__file__)
)


def digest(*parts: bytes) -> str:
    """A short hash."""
    return hashlib.sha256(b"".join(hashlib.sha256(p).digest() for p in parts)).hexdigest()[:24]


def source_of(path: str) -> bytes:
    """A source file, whatever its line ends."""
    return Path(path).read_bytes().replace(b"\r\n", b"\n")


def _is_users_file(file: str) -> bool:
    installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    return not (installed or file.startswith((sysconfig.get_path("stdlib"), *_OURS)))


def is_users(module: ModuleType | None) -> bool:
    """Whether a module is a script, a notebook or a file that was not installed."""
    name, file = getattr(module, "__name__", "__main__"), getattr(module, "__file__", None)
    return name == "__main__" or (isinstance(file, str) and _is_users_file(file))


def _home(value: Any) -> ModuleType | None:
    name = getattr(value, "__module__", None)
    return value if isinstance(value, ModuleType) else sys.modules.get(str(name))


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
    parts, folders = name.split("."), None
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


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _scribbled_on(code: CodeType) -> set[str]:
    """The outer variables that a function changes, such as a log of its calls."""
    names = set()
    for steps in (list(dis.get_instructions(each)) for each in _codes(code)):
        for step, second, third in zip(steps, steps[1:], steps[2:], strict=False):
            called = second.opname in ("LOAD_ATTR", "LOAD_METHOD") and second.argval in _MUTATORS
            stored = second.opname in _STORES or third.opname in ("STORE_SUBSCR", "COPY")
            loaded = step.opname in ("LOAD_GLOBAL", "LOAD_DEREF")
            if step.opname == "STORE_GLOBAL" or (loaded and (called or stored)):
                names.add(step.argval)
        names |= {s.argval for s in steps if s.opname == "STORE_DEREF"} & set(code.co_freevars)
    return names


class Walk:
    """A callable's bytecode and the values that it uses, through the user's own functions."""

    def __init__(self, target: Any) -> None:
        self.modules: set[ModuleType] = set()  #: the user's, which hold parts of it
        self._seen: dict[int, Any] = {}
        self.digest = digest(*(each.encode(errors="replace") for each in self._describe(target, 0)))

    def _is_users(self, value: Any) -> bool:
        if own := is_users(home := _home(value)):
            self.modules |= {home} if home else set()
        return own

    def _inside(self, function: FunctionType) -> list[Any]:
        code, outer = function.__code__, {}
        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with contextlib.suppress(ValueError):  # not yet assigned
                outer[name] = cell.cell_contents
        names = sorted({name for each in _codes(code) for name in each.co_names})
        outer |= {
            name: function.__globals__[name] for name in names if name in function.__globals__
        }
        used, skipped = [], _scribbled_on(code)
        for name, value in outer.items():
            if isinstance(value, ModuleType) and self._is_users(value):
                used += [vars(value)[each] for each in names if each in vars(value)]
            elif name not in skipped or isinstance(value, ModuleType):
                used.append(value)
        return [code, function.__defaults__, function.__kwdefaults__, *used]

    def _parts(self, value: Any) -> Any:
        """What a value consists of."""
        if isinstance(value, CodeType):
            return [value.co_code, value.co_names, value.co_consts]
        if isinstance(value, functools.partial):
            return [value.func, value.args, value.keywords]
        if inspect.ismethod(value):
            return [value.__func__, value.__self__]
        if isinstance(value, FunctionType) and self._is_users(value):
            return [*self._inside(value), vars(value).get("__wrapped__")]
        if isinstance(value, type) and self._is_users(value):
            return [
                value.__bases__,
                {k: v for k, v in vars(value).items() if k[:2] != "__" or callable(v)},
            ]
        if hasattr(value, "__wrapped__"):  # as by @njit
            return [value.__wrapped__]
        if isinstance(value, type | ModuleType) or inspect.isroutine(value):
            return [getattr(value, "__qualname__", value.__name__)]
        if isinstance(value, dict | list | tuple | set | frozenset):
            items = value.items() if isinstance(value, dict) else value
            return sorted(items, key=repr) if isinstance(value, set | frozenset) else list(items)
        if hasattr(value, "detach") and hasattr(value, "tolist"):  # a tensor
            return [repr(value.tolist())]
        # An object counts with its attributes if it is the user's, a network, or plain data.
        known = self._is_users(type(value)) or hasattr(value, "state_dict")
        known |= type(value).__name__ in ("SimpleNamespace", "Namespace")
        return [type(value), getattr(value, "__dict__", None) if known else None]

    def _describe(self, value: Any, depth: int) -> Iterator[str]:
        if value is None or isinstance(
            value, int | float | complex | str | bytes | np.generic | Path
        ):
            yield repr(value)
        elif isinstance(value, np.ndarray) and not value.dtype.hasobject:
            yield f"{value.dtype}{value.shape}{digest(value.tobytes())}"
        elif depth < _MAX_DEPTH and (isinstance(value, tuple) or id(value) not in self._seen):
            self._seen[id(value)] = value
            yield "("
            for part in self._parts(value):
                yield from self._describe(part, depth + 1)
            yield ")"
