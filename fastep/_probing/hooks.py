"""Calling a user's channel and allocation on the first drops, to identify them."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import RunError
from .._functions.hooks import HookIdentity, answer_of, compare_hooks
from .._functions.identity import Verdict
from .._network.maker import DropMaker
from .._plan.plan import Plan
from .._plan.spec import spec_of
from .._scenario.cautions import is_over_the_noise

_DROPS = 16
#: Once this is spent, only one more drop is made for each point.
_SECONDS = 1.0


class _Probe(NamedTuple):
    """What a plan's hooks are called with."""

    plan: Plan
    maker: DropMaker
    #: The noise of each point at which the hooks can answer differently, by its level.
    noises: dict[str, NDArray[Any]]


def _probe_of(plan: Plan) -> _Probe:
    specs = [spec_of(plan.scenario, plan.file, each) for each in plan.scenario.modulation]
    maker = DropMaker(plan.scenario, specs[0], plan.hooks)
    if not maker.allocation_depends_on_point:
        return _Probe(plan, maker, {"": specs[0].noise[0]})
    noises = {f"{-10 * np.log10(row[0]) + 0:.6f}": row for each in specs for row in each.noise}
    return _Probe(plan, maker, noises)


def _identities(probe: _Probe, drops: int, levels: int | None = None) -> dict[str, HookIdentity]:
    found = {name: HookIdentity(program.code, {}) for name, program in probe.plan.hooks.items()}
    noises = list(probe.noises.items())[:levels]
    deadline = time.perf_counter() + _SECONDS
    for number in range(drops):
        for i, (level, noise) in enumerate(noises):
            probe.maker.make(number, noise)
            for name, result in probe.maker.results.items():
                if name == "allocation" or i == 0:
                    key = level if name == "allocation" else ""
                    found[name].answers.setdefault(key, []).append(answer_of(result))
        if time.perf_counter() > deadline:
            break
    return found


def _changed_hooks(probe: _Probe, expected: dict[str, HookIdentity]) -> Iterator[str]:
    """The hooks that do not give the expected answers for the first drops."""
    for name, identity in _identities(probe, drops=2, levels=1).items():
        if compare_hooks(identity, expected[name]) is Verdict.CHANGED:
            yield name


def _warnings(plan: Plan, maker: DropMaker) -> Iterator[str]:
    if "channel" not in maker.results or not plan.scenario.sweep.is_physical:
        return
    channel = plan.scenario.channel
    strongest = maker.results["channel"]["gain_db"].max()
    if is_over_the_noise(strongest, channel):
        yield (
            f"channel.function returns a gain_db of {strongest:.0f} dB. It must be the physical "
            "gain in dB, so a path loss of 90 dB is -90. If it is over the noise, add the noise "
            f"power of {channel.noise_dbm:.1f} dBm"
        )


def with_hooks_identified(plans: list[Plan]) -> tuple[list[Plan], list[str]]:
    """The plans with their hooks' identities, and the warnings that those call for."""
    found = []
    warnings: list[str] = []
    for plan in plans:
        identities = {}
        if plan.hooks:
            probe = _probe_of(plan)
            probe.maker.make(0, next(iter(probe.noises.values())))  # it may compile
            identities = _identities(probe, _DROPS)
            for name in _changed_hooks(probe, identities):
                raise RunError(
                    f"{name}.function gives another result when it is called again for the same "
                    "drop. A drop may be made several times, so take all random numbers from the "
                    "argument rng, and keep no state between calls"
                )
            warnings += _warnings(plan, probe.maker)
        found.append(dataclasses.replace(plan, hook_identities=identities))
    return found, warnings[:1]


def require_same_hooks(plan: Plan) -> None:
    """On a worker: stop the run if a hook answers otherwise than where the run was started."""
    if not plan.hooks:
        return
    for name in _changed_hooks(_probe_of(plan), plan.hook_identities):
        if not plan.scenario.hooks[name].version:
            raise RunError(
                f"{name}.function answers differently on a worker than where the run was started. "
                "A file that it reads may differ there. If the difference does no harm, vouch for "
                "the function with the key version"
            )
