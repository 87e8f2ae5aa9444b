"""Knowing a user's channel or allocation by what it returns."""

from __future__ import annotations

import functools
import itertools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._scenario.function import Hook
from .binding import HOOKS, BoundFunction
from .identity import Verdict
from .program import Program

#: Two answers that are closer than this are the same.
_TOLERANCE = 1e-6
#: The tolerance grows by so many times what a function's own answers to one drop differ by.
_ROUNDINGS = 30
#: With a wider tolerance than this, a real change could pass.
_WIDEST_TOLERANCE = 0.5


def bound_hook(hook: Hook, program: Program) -> BoundFunction:
    """A hook's function. It must accept all that it will get."""
    title = f"{hook.name}.function {hook.function.name}"
    return BoundFunction(title, program.load(), HOOKS[hook.name], hook.settings)


class HookIdentity(NamedTuple):
    """What is known of a hook's function. Checkpoints store it."""

    source: str  #: a digest of its text
    #: A number for each of the first drops. If they depend on the point, by its level in dB.
    answers: dict[str, list[float]]
    rounding: float = 0.0  #: how far its answers to one drop lie apart, as a solver's do


@functools.lru_cache(maxsize=8)
def _weights(count: int, offset: int) -> NDArray[Any]:
    """Fixed numbers without a pattern. Finding them takes longer than most functions do."""
    return np.cos((np.arange(count) + offset) ** 2.0)


def answer_of(arrays: dict[str, NDArray[Any]]) -> float:
    """One number in which every entry of a result has a share."""
    total = 0.0
    for key, array in sorted(arrays.items()):
        numbers = np.ravel(array.view(float) if array.dtype == complex else array)
        weights = _weights(numbers.size, len(key))
        logged = np.log(numbers) if key == "data_power" else np.clip(numbers, -1e3, 1e7)
        total += float(np.sum((logged + 1) * weights))
    return total


def compare_hooks(one: HookIdentity, other: HookIdentity) -> Verdict:
    """Whether two functions gave the same answers for the drops that both have made.

    Answers that do not depend on the point hold at every level.
    """
    differences = [
        abs(ours - theirs)
        for level, other_level in itertools.product(one.answers, other.answers)
        if level == other_level or "" in (level, other_level)
        for ours, theirs in zip(one.answers[level], other.answers[other_level], strict=False)
    ]
    tolerance = _TOLERANCE + _ROUNDINGS * max(one.rounding, other.rounding)
    if not all(each <= tolerance for each in differences):
        return Verdict.CHANGED
    return Verdict.SAME if differences and tolerance < _WIDEST_TOLERANCE else Verdict.UNKNOWN
