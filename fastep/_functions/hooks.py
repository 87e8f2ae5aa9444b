"""Calling a user's channel or allocation, and knowing it by what it returns."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import InputError, RunError
from .._scenario.function import ALLOCATION_ARGUMENTS, DROP_ARGUMENTS, Hook
from .identity import Verdict
from .program import Program, users_traceback

#: Two answers that are closer than this are the same.
_TOLERANCE = 1e-6


class HookCaller:
    """A hook's function, which gets those of fastep's arguments that it names.

    A channel's function may also take its four by position, under any names.
    """

    def __init__(self, hook: Hook, program: Program) -> None:
        self.title = f"{hook.name}.function {hook.function.name}"
        self._options = hook.settings
        self._function = program.load()
        if not callable(self._function):
            kind = type(self._function).__name__
            raise InputError(f"{hook.function} is a {kind}, not a function")
        known = DROP_ARGUMENTS if hook.name == "channel" else ALLOCATION_ARGUMENTS
        try:
            signature = inspect.signature(getattr(self._function, "forward", self._function))
        except (TypeError, ValueError):
            raise InputError(f"{self.title} has no signature; wrap it in a function") from None
        self.named = [each for each in known if each in signature.parameters]
        self._by_position: tuple[str, ...] = ()
        problem = _why_unbound(signature, 0, [*self.named, *self._options])
        if problem and hook.name == "channel" and not _why_unbound(signature, 4, [*self._options]):
            self.named = []
            self._by_position = known
        elif problem:
            offered = ", ".join([*known, *self._options])
            raise InputError(f"{self.title} cannot be called: {problem}. It can get {offered}")

    def __call__(self, number: int, arguments: dict[str, Callable[[], Any]]) -> Any:
        """Its result for drop `number`. Only the arguments that it takes are made."""
        by_position = [arguments[each]() for each in self._by_position]
        named = {each: arguments[each]() for each in self.named}
        try:
            return self._function(*by_position, **named, **self._options)
        except (Exception, SystemExit) as error:
            message = f"{self.title} failed in drop {number}:\n{users_traceback(error)}"
            raise RunError(message) from error


def _why_unbound(signature: inspect.Signature, by_position: int, names: list[str]) -> str | None:
    try:
        signature.bind(*range(by_position), **dict.fromkeys(names))
    except TypeError as error:
        return str(error)
    return None


class HookIdentity(NamedTuple):
    """What is known of a hook's function. Checkpoints store it."""

    source: str  #: a digest of its text
    #: A number for each of the first drops. If they depend on the point, by its level in dB.
    answers: dict[str, list[float]]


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
    """Whether two functions gave the same answers for the drops that both have made."""
    differences = [
        abs(ours - theirs)
        for level in one.answers.keys() & other.answers.keys()
        for ours, theirs in zip(one.answers[level], other.answers[level], strict=False)
    ]
    if not differences:
        return Verdict.UNKNOWN
    return Verdict.CHANGED if max(differences) > _TOLERANCE else Verdict.SAME
