"""Routines bound to their structs, so that the loop calls parts of which it knows nothing."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any, Self

import numpy as np

from .._runtime.jit import inline
from .._runtime.routines import routine_address
from .._runtime.threads import call
from .._simd import Arena, Ints, Struct, aligned_bytes, invoke

_keeper: ContextVar[list[Any] | None] = ContextVar("keeper", default=None)


@contextlib.contextmanager
def called_structs_kept_in(keeper: list[Any]) -> Iterator[None]:
    """Within this, `Callbacks` leave it to a list to keep the structs that they call.

    Those refer back to them, and Python frees such cycles only much later.
    """
    token = _keeper.set(keeper)
    try:
        yield
    finally:
        _keeper.reset(token)


class Callbacks(Struct):
    """Routines to call in order."""

    count: int
    table: Ints  # [i, (routine, struct)]

    def add(self, routine: Any, struct: Struct) -> None:
        """Compile `routine(struct, integer)`, and put it last."""
        row = [routine_address(routine, type(struct), struct.precision), struct.address]
        self.table = np.array([*self.table.tolist(), row] if self.count else [row], np.int64)
        self.keeping(struct).count += 1

    def keeping(self, *others: object) -> Self:
        keeper = _keeper.get()
        if keeper is None:
            return super().keeping(*others)
        keeper.extend(others)
        return self


class Events(Struct):
    """The moments at which the loop calls the parts, in their order. Comments name the argument.

    Each point and each round goes through a realization's fades and symbols again.
    So what a routine writes must follow from the drop, its argument and the frame's position, and
    never from an earlier call at another point:
    or else one point's counts would depend on which others are swept.
    """

    on_drop: Callbacks  # the drop's number: it becomes the current one
    on_fades: Callbacks  # the first realization: draw a tile's fading, from `fade_stream`
    on_tile: Callbacks  # the first realization: a tile is about to be detected
    on_drop_in_tile: Callbacks  # the drop's number: once for each drop that has lanes in that tile
    on_estimate: Callbacks  # the sweep point: estimate the channels
    on_point: Callbacks  # the sweep point: the detectors are about to see a fade
    on_symbol: Callbacks  # the symbol's number: its signal at the antennas has been drawn
    on_output: Callbacks  # the curve: its detector has put out one symbol
    on_close: Callbacks  # the curve: its tile is finished at the current point


def new_events() -> Events:
    """Events at which nothing is called yet."""
    callbacks: dict[str, Any] = {name: Callbacks() for name in Events.__annotations__}
    return Events(**callbacks)


@inline
def fire(callbacks: Callbacks, argument: int) -> None:
    """Call each routine with its struct and `argument`."""
    for i in range(callbacks.count):
        invoke(callbacks.table[i, 0], callbacks.table[i, 1], argument)


def allocate_arena(arena: Arena, routine: Any, struct: Struct, argument: int = 0) -> None:
    """Give an arena its memory.

    `routine` is called once to find how much. While the arena has no memory, the routine must only
    lay out its tiles, and return.
    """
    call(routine, struct, argument)
    memory = aligned_bytes(arena.used)
    arena.keeping(memory).start = memory.ctypes.data


def addresses(structs: list[Any]) -> Ints:
    """A table for `struct_at`."""
    return np.array([each.address for each in structs], np.int64)
