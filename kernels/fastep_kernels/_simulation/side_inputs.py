"""One provider for each side input that a detector's row can ask for."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._runtime.jit import routine
from .._simd import Matrices, Struct, select
from ..catalog import SOURCES
from .lsfd import add_lsfd
from .slot import Slot
from .spec import Entry, Spec
from .statistics import Statistics


def _sent(slot: Slot, *_: object) -> None:
    slot.receiver.sent = slot.frame.x


@routine
def _weigh_master(slot: Slot, _: int) -> None:
    served, master = slot.frame.served, slot.frame.drop.master
    weights = slot.receiver.weights
    for l in range(served.aps):
        for link in range(served.start[l], served.start[l + 1]):
            weight = 1.0 if master[served.user[link]] == l else 0.0
            weights[link] = select(slot.frame.window[0] > 0.0, weight, weights[link].real)


def _master(slot: Slot, *_: object) -> None:
    slot.receiver.weights = slot.frame.tile(slot.frame.served.capacity)
    slot.frame.on_tile.add(_weigh_master, slot)


def _lsfd(slot: Slot, entry: Entry, spec: Spec, _: object) -> None:
    slot.receiver.weights = slot.frame.tile(slot.frame.served.capacity)
    if SOURCES[spec.model].is_iid and not slot.frame.drop.clustered:  # equal, by symmetry
        slot.receiver.weights[:, :, 0] = 1
    else:
        add_lsfd(slot, entry.options["statistics_fades"], entry.options["combiner"] == "mmse")


class UserWhiteners(Struct):
    slot: Slot
    matrices: Matrices


@routine
def _point_at_whiteners(own: UserWhiteners, point: int) -> None:
    frame = own.slot.frame
    own.slot.receiver.whiteners = own.matrices[point * frame.served.capacity * frame.antennas :]


def _whiteners(slot: Slot, _: Entry, spec: Spec, statistics: Statistics) -> None:
    if not spec.estimated:
        return
    frame, slot.receiver.coloured = slot.frame, True
    if not statistics.by_user:
        statistics.by_user = True
        statistics.user_whiteners = frame.per_point(frame.served.capacity, spec.antennas)
        statistics.neighbours = np.zeros((spec.users, spec.users), np.int64)
        statistics.serving = np.zeros((spec.aps, 2), np.int64)
    own = UserWhiteners(spec.real, slot=slot, matrices=statistics.user_whiteners)
    frame.on_point.add(_point_at_whiteners, own)


PROVIDERS: dict[str, Callable[[Slot, Entry, Spec, Statistics], None]] = {
    "sent": _sent,
    "master": _master,
    "lsfd": _lsfd,
    "whiteners": _whiteners,
}
