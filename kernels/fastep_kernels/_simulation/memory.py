"""Counting the memory that a simulation's parts hold."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._simd import Struct


def _reachable(roots: list[Any]) -> Iterator[Any]:
    """Each struct and array that the roots hold, once. A view stands for the array behind it."""
    seen = set()
    waiting = list(roots)
    while waiting:
        value = waiting.pop()
        while isinstance(value, np.ndarray) and isinstance(value.base, np.ndarray):
            value = value.base
        if id(value) in seen:
            continue
        seen.add(id(value))
        if isinstance(value, list):
            waiting += value
        elif isinstance(value, dict):
            waiting += value.values()
        elif isinstance(value, Struct) or dataclasses.is_dataclass(value):
            waiting += vars(value).values()
        if isinstance(value, Struct | np.ndarray):
            yield value


def held_bytes(roots: list[Any]) -> int:
    """The size of all arrays that some structs hold."""
    return sum(each.nbytes for each in _reachable(roots) if isinstance(each, np.ndarray))
