"""One provider for each side input that a detector's row can ask for."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._runtime.jit import routine
from .._simd import Matrices, Struct, select
from ..catalog import SOURCES
from .detector_run import DetectorRun
from .hooks import addresses
from .lsfd import add_lsfd
from .spec import Entry, Spec
from .wiring import Wiring


def _sent(run: DetectorRun, *_: object) -> None:
    run.receiver.sent = run.frame.x


@routine
def _show_masters(run: DetectorRun, _: int) -> None:
    master = run.receiver.master
    for k in range(run.frame.served.users):
        master[k] = select(run.frame.window[0] > 0.0, run.frame.drop.master[k], master[k])


def _master(run: DetectorRun, *_: object) -> None:
    run.receiver.master = run.frame.tile(run.frame.served.users, real=True)
    run.frame.on_tile.add(_show_masters, run)


def _lsfd(run: DetectorRun, entry: Entry, spec: Spec, _: object) -> None:
    if SOURCES[spec.model].is_iid and not run.frame.drop.clustered:  # equal, by symmetry
        run.receiver.one_drop = True
        run.receiver.drop_weights = run.frame.per_point(run.frame.served.capacity, 1) + 1
    else:
        add_lsfd(run, entry.options["statistics_fades"], entry.options["combiner"] == "mmse")


class UserWhiteners(Struct):
    run: DetectorRun
    matrices: Matrices


@routine
def _point_at_whiteners(whiteners: UserWhiteners, point: int) -> None:
    whiteners.run.receiver.whiteners = whiteners.matrices[
        point * whiteners.run.frame.served.capacity * whiteners.run.frame.antennas :
    ]


def _whiteners(run: DetectorRun, _: Entry, spec: Spec, wiring: Wiring) -> None:
    if not spec.estimated:
        return
    statistics = wiring.statistics
    run.receiver.coloured = True
    if not statistics.by_user:
        statistics.by_user = True
        statistics.user_whiteners = run.frame.per_point(run.frame.served.capacity, spec.antennas)
        statistics.neighbours = np.zeros((spec.users, spec.users), np.int64)
        statistics.serving = np.zeros((spec.aps, 2), np.int64)
    whiteners = UserWhiteners(spec.real, run=run, matrices=statistics.user_whiteners)
    run.frame.on_point.add(_point_at_whiteners, whiteners)


def _peers(run: DetectorRun, entry: Entry, spec: Spec, wiring: Wiring) -> None:
    kind = entry.row.module, entry.options["combiner"]
    peers = {  # by address, since a slot can have several curves
        other.address: other.receiver
        for each, other in zip(spec.by_curve, wiring.runs, strict=True)
        if (each.row.module, each.options.get("combiner")) == kind
    }
    run.receiver.peers = addresses(list(peers.values()))
    run.receiver.peer_count = len(peers)


PROVIDERS: dict[str, Callable[[DetectorRun, Entry, Spec, Wiring], None]] = {
    "peers": _peers,
    "sent": _sent,
    "master": _master,
    "lsfd": _lsfd,
    "whiteners": _whiteners,
}
