"""Routines bound to their structs, so that the loop calls parts of which it knows nothing."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._runtime.jit import inline
from .._runtime.threads import call, routine_address
from .._simd import Arena, Ints, Struct, aligned_bytes, invoke


class Hooks(Struct):
    """Routines to call in order."""

    count: int
    table: Ints  # [i, (routine, struct)]

    def add(self, routine: Any, struct: Struct) -> None:
        """Compile `routine(struct, integer)`, and put it last."""
        row = [[routine_address(routine, type(struct), struct.precision), struct.address]]
        self.table = np.vstack([self.table, row]) if self.count else np.array(row)
        self.keeping(struct).count += 1


@inline
def fire(hooks: Hooks, argument: int) -> None:
    """Call each routine with its struct and `argument`."""
    for i in range(hooks.count):
        invoke(hooks.table[i, 0], hooks.table[i, 1], argument)


def allocate_arena(arena: Arena, routine: Any, struct: Struct, argument: int = 0) -> None:
    """Give an arena its memory. While it has none, `routine` must only measure what it needs."""
    call(routine, struct, argument)
    memory = aligned_bytes(arena.used)
    arena.keeping(memory).start = memory.ctypes.data


def addresses(structs: list[Any]) -> Ints:
    """A table for `struct_at`."""
    return np.array([each.address for each in structs], np.int64)
