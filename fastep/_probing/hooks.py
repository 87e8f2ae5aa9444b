"""Calling a user's channel and allocation on the first drops, to identify and to check them."""

from __future__ import annotations

import contextlib
import dataclasses
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import RunError
from .._functions.hooks import HookIdentity, answer_of, compare_hooks
from .._functions.identity import Verdict
from .._functions.impurity import (
    global_generators,
    layer_in_training,
    likely_cause,
    seeds_a_generator,
)
from .._network.maker import Arrays, DropMaker
from .._plan.plan import Plan
from .._plan.spec import spec_of
from .._scenario.gains import doubt_of

_DROPS = 16
#: Once this is spent, only one more drop is made for each point.
_SECONDS = 1.0
#: Two results for one drop are the same up to the first share, and a solver's up to the second.
_ROUNDING = 1e-7
_SOLVER_TOLERANCE = 5e-3
_USE_RNG = "take all random numbers from the argument rng"


class _Call(NamedTuple):
    """What a function did in one call."""

    uses_rng: bool
    moved: dict[str, bytes]  # the global generators that it drew from or seeded, as it left them
    result: Arrays = {}  # noqa: RUF012


def _distance(one: Arrays, other: Arrays) -> float:
    """The largest difference of two results, relative to a gain or an array's largest entry."""
    if one.keys() != other.keys():
        return np.inf
    shares = [0.0]
    for key, array in one.items():
        if (differs := array != other[key]).any():
            apart = abs(array[differs] + 0.0 - other[key][differs]).max()
            scale = 10 / np.log(10) if key.endswith("_db") else abs(array + 0.0).max()
            shares.append(apart / max(scale, 1e-300) if array.dtype.kind in "fc" else np.inf)
    return float(max(shares))


class Examination:
    """The probing of a plan's hooks."""

    def __init__(self, plan: Plan) -> None:
        specs = [spec_of(plan.scenario, plan.file, each) for each in plan.scenario.modulation]
        self._plan = plan
        self._maker = DropMaker(plan.scenario, specs[0], plan.hooks)
        self._maker.observer = self._observed
        #: The noise of each point at which the hooks can answer differently, by its level.
        self._noises: dict[str, NDArray[Any]] = {"": specs[0].noise[0]}
        if self._maker.allocation_depends_on_point:
            rows = [row for each in specs for row in each.noise]
            self._noises = {f"{-10 * np.log10(row[0]) + 0:.6f}": row for row in rows}
        self._last: dict[str, _Call] = {}
        self._drops: list[dict[str, _Call]] = []  # at the first level
        self._findings: dict[str, list[str]] = {name: [] for name in plan.hooks}

    @contextlib.contextmanager
    def _observed(self, name: str, rng: Any) -> Iterator[None]:
        rng_before = rng and rng.bit_generator.state
        before = global_generators()
        yield
        after = global_generators()
        moved = {key: state for key, state in after.items() if before.get(key, state) != state}
        self._last[name] = _Call(bool(rng) and rng.bit_generator.state != rng_before, moved)

    def _make(self, number: int, noise: NDArray[Any] | None = None) -> dict[str, _Call]:
        self._maker.make(number, next(iter(self._noises.values())) if noise is None else noise)
        return {
            name: self._last[name]._replace(result=r) for name, r in self._maker.results.items()
        }

    def identities(self, drops: int, levels: int | None = None) -> dict[str, HookIdentity]:
        """What the hooks answer for the first drops of the run."""
        found = {name: HookIdentity(each.code, {}) for name, each in self._plan.hooks.items()}
        deadline = time.perf_counter() + _SECONDS
        for number in range(min(drops, self._plan.drops)):
            for i, (level, noise) in enumerate(list(self._noises.items())[:levels]):
                calls = self._make(number, noise)
                self._drops += [calls] * (i == 0)
                for name, call in calls.items():
                    if name == "allocation" or i == 0:
                        key = level if name == "allocation" else ""
                        found[name].answers.setdefault(key, []).append(answer_of(call.result))
            if time.perf_counter() > deadline:
                break
        return found

    def _compare_repeat(self, name: str, before: _Call, again: _Call) -> float:
        """Check two calls for one drop. Returns how far their answers are apart."""
        distance = _distance(before.result, again.result)
        if not distance <= _SOLVER_TOLERANCE:
            cause = likely_cause(self._maker.hooks[name].function, is_random=True)
            raise RunError(
                f"{name}.function gives another result when it is called again for the same "
                f"drop. {cause}. A drop may be made several times, so {_USE_RNG}, and pick "
                "stored drops by the argument drop_index"
            )
        for generator, state in again.moved.items():
            if before.moved.get(generator, state) != state:
                self._findings[name].append(
                    f"draws from the global generator of {generator}, so its counts may not "
                    f"repeat; {_USE_RNG}"
                )
        if distance > _ROUNDING:
            self._findings[name].append(
                f"answers one drop with results that are {distance:.0e} apart, as a solver with a "
                "warm start does. That is taken, but the counts may not repeat exactly"
            )
        return abs(answer_of(before.result) - answer_of(again.result))

    def _repeat(self) -> dict[str, float]:
        """Make a drop again after many others, and one twice in a row, which no cycle passes."""
        drawing = [i for i, c in enumerate(self._drops) if any(each.moved for each in c.values())]
        number = drawing[0] if drawing else min(1, len(self._drops) - 1)
        rounding = dict.fromkeys(self._plan.hooks, 0.0)
        for each in (0, number, number):
            for name, call in self._make(each).items():
                apart = self._compare_repeat(name, self._drops[each][name], call)
                rounding[name] = max(rounding[name], apart)
        return rounding

    def _judge(self, name: str, first_ever: _Call) -> None:
        hook = self._maker.hooks[name]
        calls = [each[name] for each in self._drops]
        findings = self._findings[name]
        if layer := layer_in_training(hook.function):
            findings.append(f"has a network with {layer} in training mode; call .eval() on it")
        has_changed = _distance(first_ever.result, calls[0].result) > _SOLVER_TOLERANCE
        if has_changed or first_ever.uses_rng != calls[0].uses_rng:
            findings.append(
                "keeps something from its first call, so its drops depend on which is made first, "
                "and differ between workers and shards. Make what is fixed outside the function"
            )
        is_fixed = len(calls) > 3 and not any(_distance(c.result, calls[0].result) for c in calls)
        if is_fixed and not any(c.uses_rng for c in calls) and seeds_a_generator(hook.function):
            findings.append(
                "returns the same in every drop, though it draws: it seeds its own generator "
                f"anew in each call. For a new draw in each drop, {_USE_RNG}; for one fixed draw, "
                "make that outside the function"
            )

    def examine(self) -> tuple[dict[str, HookIdentity], list[str]]:
        """The hooks' identities, and the warnings that they call for."""
        first_ever = self._make(0)  # it may compile
        identities = self.identities(_DROPS)
        rounding = self._repeat()
        warnings = []
        for name, hook in self._maker.hooks.items():
            self._judge(name, first_ever[name])
            warnings += [f"{name}.function {x}" for x in (*hook.doubts, *self._findings[name][:1])]
        if "channel" in identities:
            gain_db = np.array([each["channel"].result["gain_db"] for each in self._drops])
            if doubt := doubt_of(gain_db, self._plan.scenario):
                warnings.append(f"channel.function returns a gain_db that {doubt}")
        return {n: each._replace(rounding=rounding[n]) for n, each in identities.items()}, warnings


def with_hooks_identified(plans: list[Plan]) -> tuple[list[Plan], list[str]]:
    """The plans with their hooks' identities, and at most one set of warnings for each function."""
    found = []
    warnings: dict[Any, list[str]] = {}
    for plan in plans:
        identities: dict[str, HookIdentity] = {}
        if plan.hooks:
            identities, said = Examination(plan).examine()
            key = tuple((each.function, id(each.function.target)) for each in plan.hooks.values())
            warnings[key] = warnings.get(key) or said
        found.append(dataclasses.replace(plan, hook_identities=identities))
    return found, list(dict.fromkeys(each for said in warnings.values() for each in said))


def require_same_hooks(plan: Plan) -> None:
    """On a worker: stop the run if a hook answers otherwise than where the run was started."""
    if not plan.hooks:
        return
    for name, identity in Examination(plan).identities(drops=2, levels=1).items():
        has_changed = compare_hooks(identity, plan.hook_identities[name]) is Verdict.CHANGED
        if has_changed and not plan.scenario.hooks[name].version:
            raise RunError(
                f"{name}.function answers differently on a worker than where the run was started. "
                "A file that it reads may differ there. If the difference does no harm, vouch for "
                "the function with the key version"
            )
