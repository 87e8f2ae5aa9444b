"""Why a user's function may not give one answer to one question."""

from __future__ import annotations

import contextlib
import functools
import pickle
import random
import re
import sys
from collections.abc import Iterator
from types import CodeType
from typing import Any

import numpy as np

from .sources import users_module_of

_MOST_VALUES = 500
_SEEDING = {"default_rng", "RandomState", "Random", "PCG64", "MT19937", "seed", "manual_seed"}


def global_generators() -> dict[str, bytes]:
    """The state of each generator that a function can draw from without being given it."""
    states = {"numpy.random": np.random.get_state(), "Python's random": random.getstate()}
    if torch := sys.modules.get("torch"):
        states["torch"] = torch.get_rng_state().numpy()
    return {name: pickle.dumps(state) for name, state in states.items()}


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names_in(inner)


def _used_by(value: Any) -> list[Any]:
    """What a callable holds or names. Of installed code, only the wrapped and the bound."""
    if isinstance(value, functools.partial):
        return [value.func, *value.args, *value.keywords.values()]
    used = [getattr(value, name, None) for name in ("__self__", "__func__", "__wrapped__")]
    if not (callable(value) and users_module_of(value)):
        return used
    if not hasattr(value, "__globals__"):
        return [*used, type(value).__call__, *getattr(value, "__dict__", {}).values()]
    for cell in value.__closure__ or ():
        with contextlib.suppress(ValueError):  # it is not bound yet
            used.append(cell.cell_contents)
    return [*used, *map(value.__globals__.get, _names_in(value.__code__))]


def _reachable(function: Any) -> list[Any]:
    """A function, and the user's own callables that it uses."""
    found = [function]
    for value in found:
        with contextlib.suppress(Exception):  # a user's object may fail in any way when looked at
            new = [each for each in _used_by(value) if callable(each)]
            found += [each for each in new if not any(each is other for other in found)]
        if len(found) > _MOST_VALUES:
            break
    return found


def seeds_a_generator(function: Any) -> bool:
    """Whether a function's code makes or seeds a random generator."""
    own = [each for each in _reachable(function) if users_module_of(each)]
    codes = [getattr(each, "__code__", None) for each in own]
    return any(_SEEDING & {*_names_in(each)} for each in codes if isinstance(each, CodeType))


def layer_in_training(function: Any) -> str | None:
    """The kind of PyTorch layer that a function uses in training mode, where that matters."""
    torch = sys.modules.get("torch")
    for value in _reachable(function) if torch else ():
        for layer in value.modules() if torch and isinstance(value, torch.nn.Module) else ():
            kind = " ".join(each.__name__ for each in type(layer).__mro__)
            if layer.training and re.search("Dropout|BatchNorm", kind) and getattr(layer, "p", 1):
                return "dropout" if "Dropout" in kind else "batch normalisation"
    return None


def likely_cause(function: Any, is_random: bool) -> str:
    """Why a function's answer may change between calls, or else with the rest of its batch."""
    general = (
        "it draws random numbers without a fixed seed, or keeps state from call to call"
        if is_random
        else "it takes a mean, a norm or a stopping test over the whole batch"
    )
    if "torch" not in sys.modules:
        return f"Most likely {general}"
    layer = "dropout" if is_random else "batch normalisation"
    if layer_in_training(function):
        return f"Its network is in training mode, where {layer} does that; call .eval() on it"
    return f"Most likely a network with {layer} is in training mode (call .eval()), or {general}"
