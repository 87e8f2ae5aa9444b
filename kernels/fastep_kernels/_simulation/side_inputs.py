"""One provider for each side input that a detector's row can ask for."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._runtime.jit import routine
from .._simd import Matrices, Struct, select
from ..catalog import SOURCES
from .hooks import addresses
from .lsfd import add_lsfd
from .slot import Slot
from .spec import Entry, Spec
from .wiring import Wiring


def _sent(slot: Slot, *_: object) -> None:
    slot.receiver.sent = slot.frame.x


@routine
def _show_masters(slot: Slot, _: int) -> None:
    frame = slot.frame
    master = slot.receiver.master
    for k in range(frame.served.users):
        master[k] = select(frame.window[0] > 0.0, frame.drop.master[k], master[k])


def _master(slot: Slot, *_: object) -> None:
    slot.receiver.master = slot.frame.tile(slot.frame.served.users, real=True)
    slot.frame.on_tile.add(_show_masters, slot)


def _lsfd(slot: Slot, entry: Entry, spec: Spec, _: object) -> None:
    if SOURCES[spec.model].is_iid and not slot.frame.drop.clustered:  # equal, by symmetry
        slot.receiver.one_drop = True
        slot.receiver.drop_weights = slot.frame.per_point(slot.frame.served.capacity, 1) + 1
    else:
        add_lsfd(slot, entry.options["statistics_fades"], entry.options["combiner"] == "mmse")


class UserWhiteners(Struct):
    slot: Slot
    matrices: Matrices


@routine
def _point_at_whiteners(own: UserWhiteners, point: int) -> None:
    frame = own.slot.frame
    own.slot.receiver.whiteners = own.matrices[point * frame.served.capacity * frame.antennas :]


def _whiteners(slot: Slot, _: Entry, spec: Spec, wiring: Wiring) -> None:
    if not spec.estimated:
        return
    frame = slot.frame
    statistics = wiring.statistics
    slot.receiver.coloured = True
    if not statistics.by_user:
        statistics.by_user = True
        statistics.user_whiteners = frame.per_point(frame.served.capacity, spec.antennas)
        statistics.neighbours = np.zeros((spec.users, spec.users), np.int64)
        statistics.serving = np.zeros((spec.aps, 2), np.int64)
    own = UserWhiteners(spec.real, slot=slot, matrices=statistics.user_whiteners)
    frame.on_point.add(_point_at_whiteners, own)


def _peers(slot: Slot, entry: Entry, spec: Spec, wiring: Wiring) -> None:
    kind = entry.row.module, entry.options["combiner"]
    peers = {  # by address, since a slot can have several curves
        other.address: other.receiver
        for each, other in zip(spec.by_curve, wiring.slots, strict=True)
        if (each.row.module, each.options.get("combiner")) == kind
    }
    slot.receiver.peers = addresses(list(peers.values()))
    slot.receiver.peer_count = len(peers)


PROVIDERS: dict[str, Callable[[Slot, Entry, Spec, Wiring], None]] = {
    "peers": _peers,
    "sent": _sent,
    "master": _master,
    "lsfd": _lsfd,
    "whiteners": _whiteners,
}
