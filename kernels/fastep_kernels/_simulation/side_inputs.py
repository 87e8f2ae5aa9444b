"""One provider for each side input that a detector's row can ask for."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._runtime.jit import routine
from .._simd import Matrices, Reals, Struct, select
from .callbacks import addresses
from .detection.detector_run import DetectorRun
from .levels.own import add_own_lsfd
from .levels.weights import add_lsfd, set_equal_weights
from .own_combiner import add_own_combiner
from .spec import Entry
from .whole_variance import add_whole_variance
from .wiring import Wiring


def _sent(run: DetectorRun, entry: Entry, wiring: Wiring) -> None:
    """The true symbols."""
    run.receiver.sent = wiring.frame.x


class Masters(Struct):
    """A detector that is told each user's strongest AP."""

    run: DetectorRun
    in_drop: Reals


@routine
def _show_masters(masters: Masters, _: int) -> None:
    drop = masters.run.frame.drop
    shown = masters.run.receiver.master
    for k in range(drop.users):
        shown[k] = select(masters.in_drop[0] > 0.0, drop.master[k], shown[k])


def _master(run: DetectorRun, entry: Entry, wiring: Wiring) -> None:
    """Each user's strongest AP."""
    run.receiver.master = wiring.frame.tile(wiring.spec.users, real=True)
    masters = Masters(wiring.spec.real, run=run, in_drop=wiring.in_drop)
    wiring.events.on_drop_in_tile.add(_show_masters, masters)


def _lsfd(run: DetectorRun, entry: Entry, wiring: Wiring) -> None:
    """Level 3's weights."""
    fades = entry.options["statistics_fades"]
    if entry.row.has_own_combiner:
        add_own_lsfd(run, wiring.events, fades)
    elif wiring.spec.source.is_iid and not wiring.frame.drop.clustered:
        set_equal_weights(run)
    else:
        add_lsfd(run, wiring.events, fades, entry.options["combiner"] == "mr")


class UserWhiteners(Struct):
    """A detector that whitens each user's noise apart, and the matrices of every point."""

    run: DetectorRun
    matrices: Matrices


@routine
def _point_at_whiteners(whiteners: UserWhiteners, point: int) -> None:
    frame = whiteners.run.frame
    first_row = point * frame.served.capacity * frame.antennas
    whiteners.run.receiver.whiteners = whiteners.matrices[first_row:]


def _whiteners(run: DetectorRun, entry: Entry, wiring: Wiring) -> None:
    """For each served link, the matrix that whitens the estimation errors that its user faces."""
    spec = wiring.spec
    statistics = wiring.statistics
    if not spec.estimated:
        return
    run.receiver.coloured = True
    if not statistics.by_user:
        statistics.by_user = True
        statistics.user_whiteners = run.frame.per_point(run.frame.served.capacity, spec.antennas)
        statistics.neighbours = np.zeros((spec.users, spec.users), np.int64)
        statistics.serving = np.zeros((spec.aps, 2), np.int64)
    whiteners = UserWhiteners(spec.real, run=run, matrices=statistics.user_whiteners)
    wiring.events.on_point.add(_point_at_whiteners, whiteners)


def _peers(run: DetectorRun, entry: Entry, wiring: Wiring) -> None:
    """The detectors that have the same local combiners, so that one can do the work of all."""
    kind = (entry.row.module, entry.options["combiner"])
    peers = [
        other.receiver
        for each, other in wiring.detectors()
        if (each.row.module, each.options.get("combiner")) == kind
    ]
    run.receiver.peers = addresses(peers)
    run.receiver.peer_count = len(peers)


PROVIDERS: dict[str, Callable[[DetectorRun, Entry, Wiring], None]] = {
    "peers": _peers,
    "sent": _sent,
    "master": _master,
    "filters": add_own_combiner,
    "lsfd": _lsfd,
    "whiteners": _whiteners,
    "whole_variance": add_whole_variance,
}
