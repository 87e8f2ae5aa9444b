"""The combiners of the receivers that combine all antennas, one user and one AP at a time.

They act on y as it arrives, before any whitening.
"""

from __future__ import annotations

from typing import NamedTuple

from ..._core.linalg import cholesky, loading, multiply_conj, solve
from ..._core.links import span
from ..._core.lmmse import Ap
from ..._detectors.pooling import Pool, add_grams, new_stack
from ..._runtime.jit import inline, kernel
from ..._simd import Arena, Complexes, Reals, Struct, complexes, reals, zero
from ..csi.views import View, whitener
from ..detection.detector_run import DetectorRun
from ..frame import Frame, drawn_link

MMSE, ZF, MR, FILTERS = range(4)
#: By a detector's `rate`.
_KINDS = {"mmse": MMSE, "zf": ZF, "mr": MR, "filters": FILTERS, "own": FILTERS}


class CentralCombiners(Struct):
    """One detector's combiners. `FILTERS` are those that its receiver has formed."""

    frame: Frame
    run: DetectorRun
    kind: int
    arena: Arena


def new_central_combiners(run: DetectorRun, rate: str) -> CentralCombiners:
    """The struct, whose arena is still to be given its memory."""
    real = run.frame.precision
    return CentralCombiners(real, frame=run.frame, run=run, kind=_KINDS[rate], arena=Arena(real))


class Work(NamedTuple):
    """Memory for one user's combiner."""

    stack: Ap  # for MMSE and ZF, whose combiner is H·mix
    pool: Pool
    mix: Complexes
    load: Reals
    v: Complexes  # its part at one AP
    response: Complexes  # [i]: h_iᴴv, over the APs so far


@inline
def allocate(central: CentralCombiners) -> Work:
    """Lay out the memory."""
    arena = central.arena
    users = central.frame.users
    arena.used = 0
    stack, pool = new_stack(central.run.shown.uplink, arena)
    return Work(
        stack,
        pool,
        complexes(arena, users, 1),
        reals(arena, users, 1),
        complexes(arena, central.frame.antennas, 1),
        complexes(arena, users, 1),
    )


@inline
def begin_tile(central: CentralCombiners, work: Work) -> None:
    """For MMSE and ZF, factor HᴴH with its load."""
    uplink = central.run.shown.uplink
    users = central.frame.users
    gram = work.stack.gram
    if central.kind > ZF:
        return
    for k in range(users):
        work.pool.column[k] = k
    add_grams(uplink, work.stack, work.pool)
    for k in range(users):
        noise = uplink.noise if central.kind == MMSE else 1e-12 * uplink.noise
        work.load[k] = noise + loading(gram) * gram[k, k].real
    cholesky(gram, work.load, users, gram)


@inline
def begin_user(central: CentralCombiners, k: int, work: Work) -> None:
    """Go on to user k's combiner, which has no responses yet."""
    for i in range(central.frame.users):
        work.mix[i] = 1.0 if i == k else 0.0
        work.response[i] = 0.0
    if central.kind <= ZF:
        solve(work.stack.gram, central.frame.users, work.mix)


@kernel
def _unwhiten(frame: Frame, view: View, l: int, v: Complexes) -> None:
    """v ← Wᴴv: the same combiner, for AP l's y in place of Wy."""
    if not view.white:
        w = whitener(view, l)
        for i in range(frame.antennas):
            total = zero(v)
            for j in range(i, frame.antennas):
                total += w[j, i].conjugate() * v[j]
            v[i] = total


@inline
def find_part(central: CentralCombiners, l: int, k: int, work: Work) -> bool:
    """Put AP l's part of user k's combiner in `work.v`. Returns False if it has none."""
    served = central.frame.served
    n = central.frame.antennas
    v = work.v
    found = False
    for i in range(n):
        v[i] = 0.0
    for link in range(served.start[l], served.start[l + 1]):
        if central.kind <= ZF:
            found = True
            for i in range(n):
                v[i] = v[i] + central.run.shown.uplink.h[link, i] * work.mix[served.user[link]]
        elif served.user[link] == k:
            found = True
            source = (
                central.frame.h_hat[drawn_link(central.frame, served, l, link) :]
                if central.kind == MR
                else central.run.receiver.filters[link:]
            )
            for i in range(n):
                v[i] = source[0, i]
    if found and central.kind != MR:
        _unwhiten(central.frame, central.run.shown, l, v)
    return found


@inline
def add_part(frame: Frame, channels: Complexes, l: int, work: Work) -> None:
    """Add that part's responses to the true or the estimated channels at AP l."""
    first, count = span(frame.drawn_links, l)
    user = frame.drawn_links.user[first:]
    share = work.pool.block.T
    multiply_conj(channels[first:], work.v, count, frame.antennas, share)
    for i in range(count):
        work.response[user[i]] = work.response[user[i]] + share[i]
