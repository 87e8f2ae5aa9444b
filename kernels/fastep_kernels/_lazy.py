"""Public names that are imported on first use, so that the command line starts without Numba."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import Any


def exports(namespace: dict[str, Any], homes: dict[str, str]) -> Callable[[str], Any]:
    """A package's `__getattr__`, from modules and the space-separated names that each holds."""
    module_of = {name: module for module, names in homes.items() for name in names.split()}
    namespace["__dir__"] = lambda: sorted({*namespace, *module_of})

    def find(name: str) -> Any:
        if name not in module_of:
            raise AttributeError(f"module {namespace['__name__']!r} has no attribute {name!r}")
        module = importlib.import_module(module_of[name], namespace["__name__"])
        return namespace.setdefault(name, getattr(module, name))

    return find
