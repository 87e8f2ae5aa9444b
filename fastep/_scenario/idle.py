"""Leaving out the keys that have no effect in one combination, but have one in another.

The rules alone know what is idle: a document is read, and read again without what they refuse.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from typing import NamedTuple

from .._errors import InputError
from .document import Node
from .overrides import Steps, assign, kind_key
from .schema import Scenario
from .section import IdleKeysError, dotted


class Reading(NamedTuple):
    """A scenario, and the keys that were left out of it, each with the reason."""

    scenario: Scenario
    idle: dict[Steps, str]


def read_without_idle(
    root: Node, read: Callable[[Node], Scenario], may_go: Callable[[Steps], bool] = lambda _: True
) -> Reading:
    """Read a document. An idle key is removed from it if it `may_go`, and is refused if not."""
    idle: dict[Steps, str] = {}
    while True:
        try:
            return Reading(read(root), idle)
        except IdleKeysError as error:
            going = {key: why for key, why in error.reasons.items() if may_go(key)}
            if not going.keys() - idle.keys():
                raise InputError(str(error)) from None
        idle |= going
        for key in going:
            assign(root, key, Node(None, root.place_of(_path(key))))


def _path(key: Steps) -> list[str | int]:
    return [int(step) if step.isdecimal() else step for step in key]


def follows_from(key: Steps, overridden: Collection[Steps]) -> bool:
    """Whether an override has made a key idle, as `csi.model=perfect` does to `csi.pilots`."""
    return key not in overridden and kind_key(key) in overridden


def refuse_never_used(
    readings: list[Reading], matters: Callable[[Steps], bool], root: Node, whose: str = ""
) -> None:
    """Refuse a key that `matters`, and that is idle in all of these combinations."""
    for key, why in readings[0].idle.items():
        if matters(key) and all(key in each.idle for each in readings):
            where = f"{root.place_of(_path(key))}: {dotted(_path(key))}"
            raise InputError(f"{where}: no combination{whose} uses this key; {why}")
