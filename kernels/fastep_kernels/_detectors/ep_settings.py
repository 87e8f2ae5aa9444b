"""EP's settings, which its loop shares with the turns, restarts and groups around it."""

from __future__ import annotations

from .._runtime.jit import inline
from .._simd import Ints, Struct, struct_at
from .receiver import Receiver


class EpSettings(Struct):
    """The options of the same names, and the addresses of the routines that a run needs."""

    scalar: int
    damping: float
    tolerance: float
    temperature: float
    cooling: float
    wide_form: int  # steps 1 and 2 at an AP with more users than antennas
    tall_form: int  # steps 1 and 2 at any other AP
    pooling: int  # what makes all antennas one AP, for centralized EP; or 0

    layers: int  # at most as many as there are APs, or groups
    is_reversed: int  # whether the last layer goes first
    before_turn: int  # with several layers: `turns.before_turn`

    restarts: int
    attempt: int  # with restarts: `ep.run`

    groups: int  # their number, or 0
    largest_group: int  # in APs
    members: Ints  # the APs, group by group
    first_member: Ints  # [group]: its place in `members`; the last entry is L
    after_grouping: int  # with groups: `restarts.run` or `ep.run`


@inline
def settings_of(receiver: Receiver) -> EpSettings:
    """Those of a receiver that runs EP."""
    return struct_at(receiver.settings, EpSettings, receiver)
