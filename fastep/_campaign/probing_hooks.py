"""Calling a user's channel and allocation on the first drops, to identify them."""

from __future__ import annotations

import dataclasses
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._custom.hooks import HookIdentity, answer_of, compare_hooks
from .._custom.identity import Verdict
from .._errors import RunError
from .._network.maker import DropMaker
from .._scenario.doubts import is_over_the_noise
from .._store.chunks import Plan
from .spec import spec_of

_DROPS = 16
#: Once this is spent, only one more drop is made for each point.
_SECONDS = 1.0


def _maker_of(plan: Plan) -> DropMaker:
    return DropMaker(plan.scenario, spec_of(plan.scenario, plan.file), plan.hooks)


def _noises(plan: Plan, maker: DropMaker) -> dict[str, NDArray[Any]]:
    """The noise of each point at which the hooks can answer differently, by its level."""
    modulations = plan.scenario.modulation
    rows = np.concatenate([spec_of(plan.scenario, plan.file, each).noise for each in modulations])
    if not maker.allocation_depends_on_point:
        return {"": rows[0]}
    return {f"{-10 * np.log10(row[0]) + 0:.6f}": row for row in rows}


def _identities(
    plan: Plan, maker: DropMaker, drops: int, levels: int | None = None
) -> dict[str, HookIdentity]:
    found = {name: HookIdentity(program.code, {}) for name, program in plan.hooks.items()}
    noises = list(_noises(plan, maker).items())[:levels]
    deadline = time.perf_counter() + _SECONDS
    for number in range(drops):
        for i, (level, noise) in enumerate(noises):
            maker.make(number, noise)
            for name, result in maker.results.items():
                if name == "allocation" or i == 0:
                    key = level if name == "allocation" else ""
                    found[name].answers.setdefault(key, []).append(answer_of(result))
        if time.perf_counter() > deadline:
            break
    return found


def _changed_hooks(
    plan: Plan, maker: DropMaker, expected: dict[str, HookIdentity]
) -> Iterator[str]:
    """The hooks that do not give the expected answers for the first drops."""
    for name, identity in _identities(plan, maker, drops=2, levels=1).items():
        if compare_hooks(identity, expected[name]) is Verdict.CHANGED:
            yield name


def _doubts(plan: Plan, maker: DropMaker) -> Iterator[str]:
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
    doubts: list[str] = []
    for plan in plans:
        identities = {}
        if plan.hooks:
            maker = _maker_of(plan)
            maker.make(0, spec_of(plan.scenario, plan.file).noise[0])  # it may compile
            identities = _identities(plan, maker, _DROPS)
            for name in _changed_hooks(plan, maker, identities):
                raise RunError(
                    f"{name}.function gives another result when it is called again for the same "
                    "drop. A drop may be made several times, so take all random numbers from the "
                    "argument rng, and keep no state between calls"
                )
            doubts += _doubts(plan, maker)
        found.append(dataclasses.replace(plan, hook_identities=identities))
    return found, doubts[:1]


def require_same_hooks(plan: Plan) -> None:
    """On a worker: stop the run if a hook answers otherwise than where the run was started."""
    for name in _changed_hooks(plan, _maker_of(plan), plan.hook_identities) if plan.hooks else ():
        if not plan.scenario.hooks[name].version:
            raise RunError(
                f"{name}.function answers differently on a worker than where the run was started. "
                "A file that it reads may differ there. If the difference does no harm, vouch for "
                "the function with the key version"
            )
