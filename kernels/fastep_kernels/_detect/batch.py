"""The loop that takes a batch of arrays through a detector, a tile at a time."""

from __future__ import annotations

from typing import NamedTuple

from .._arrays.served import read_links, serves
from .._arrays.status import NOT_FINITE, OVERFLOW
from .._arrays.whitening import factor_checked, noise_scale
from .._core.linalg import solve_lower
from .._core.links import Links, Uplink, allocate_links, link_count, serve_everyone, span
from .._core.operand import (
    Cursor,
    Operand,
    entry_address,
    fail,
    is_finite,
    load,
    magnitude,
    new_cursor,
    read,
    store,
)
from .._detectors.levels import normalise
from .._detectors.receiver import MEASURE, NEW_CHANNEL, NEW_SYMBOL, Receiver, output
from .._runtime.jit import inline, kernel, routine
from .._simd import (
    Arena,
    Complexes,
    Ints,
    Real,
    Reals,
    Struct,
    all_lanes,
    any_lane,
    by_precision,
    complexes,
    fetch_add,
    ints,
    invoke,
    lanes_of,
    local,
    reals,
    reshape,
    select,
    width,
    zero,
)


class Batch(Struct):
    """One thread's view of a detection call.

    Entry b·symbols + s is symbol s of block b; channel, noise and served sets are fixed within
    a block. A lane works through one of a block's `pieces` stretches of symbols.
    """

    receiver: Receiver
    arena: Arena
    aps: int
    antennas: int
    users: int
    capacity: int  # the most links of any entry
    all_channels: int  # whether the detector also needs the unserved channels
    may_mask: int  # whether it treats a channel of zeros as it treats an unserved link
    masked: int  # whether this tile's lanes have served sets of their own
    blocks: int
    symbols: int
    pieces: int
    claimed: Ints  # the number of pieces that threads have taken
    status: int

    # Core axes as [matrix, row, column].
    y: Operand  # [1, L, N]
    h: Operand  # [L, N, K]
    noise_var: Operand  # [L, 1, 1]
    noise_cov: Operand  # [L, N, N]
    served: Operand  # [1, L, K]
    prior_llr: Operand  # [1, K, bits]
    gains: Operand  # [L, 1, K]
    weights: Operand  # [L, 1, K]
    sent: Operand  # [1, 1, K]
    estimate: Operand  # [1, 1, K]
    estimate_var: Operand
    passes: Operand  # [1, 1, 1]


class Work(NamedTuple):
    """Memory for reading a tile."""

    raw: Complexes  # one AP's channel or covariance, as stored
    scale: Reals  # [l]
    factors: Complexes  # of each AP's noise covariance
    load: Reals
    prior: Reals
    serves: Reals  # [k]: one AP's mask
    strongest: Ints  # [k]: an AP, and the address of its gain


@inline
def _allocate(batch: Batch, uplink: Uplink, cursor: Cursor) -> Work:
    receiver = batch.receiver
    arena = batch.arena
    aps = batch.aps
    antennas = batch.antennas
    users = batch.users
    known = aps * users if batch.all_channels else batch.capacity
    arena.used = 0
    new_cursor(cursor, arena)
    allocate_links(uplink.links, aps, users, known, arena)
    if batch.all_channels:
        allocate_links(receiver.served, aps, users, batch.capacity, arena)
    uplink.antennas = antennas
    uplink.noise = 1.0
    uplink.h = complexes(arena, known, antennas)
    uplink.y = complexes(arena, aps * antennas, 1)
    receiver.weights = complexes(arena, known if batch.weights.start else 0, 1)
    receiver.sent = complexes(arena, users, 1)
    receiver.master = reals(arena, users, 1)
    receiver.history = 2
    receiver.informed = batch.prior_llr.start != 0
    receiver.estimate = complexes(arena, 2, users)
    receiver.variance = reals(arena, 2, users)
    receiver.passes = reals(arena, 2, 1)
    coloured = antennas if batch.noise_cov.start else 0
    work = Work(
        complexes(arena, antennas * max(users, coloured), 1),
        reals(arena, aps, 1),
        complexes(arena, aps * coloured, coloured),
        reals(arena, coloured, 1),
        reals(arena, users * 2 * receiver.axis_bits, 1),
        reals(arena, users, 1),
        ints(arena, users if batch.gains.start else 0, 2),
    )
    receiver.prior_llr = reshape(work.prior, 2 * receiver.axis_bits)
    receiver.arena.start = arena.start + arena.used
    return work


@kernel
def _same_links(batch: Batch, piece: int, other: int) -> bool:
    if batch.served.start == 0:
        return True
    a = entry_address(batch.served, piece // batch.pieces * batch.symbols)
    b = entry_address(batch.served, other // batch.pieces * batch.symbols)
    if a == b:
        return True
    for l in range(batch.aps):
        for k in range(batch.users):
            if serves(batch.served, a, l, k) != serves(batch.served, b, l, k):
                return False
    return True


@inline
def _find_strongest(batch: Batch, entry: int, links: Links, out: Ints) -> None:
    """Each user's strongest serving AP, the first on a tie; −1 if it has none."""
    gains = batch.gains
    start = entry_address(batch.gains, entry)
    mask = entry_address(batch.served, entry)
    for k in range(links.users):
        out[k, 0] = -1
    for l in range(links.aps):
        for link in range(links.start[l], links.start[l + 1]):
            k = links.user[link]
            if batch.masked and not serves(batch.served, mask, l, k):
                continue
            where = start + l * gains.matrix_step + k * gains.column_step
            if out[k, 0] < 0 or read(gains.kind, where).real > read(gains.kind, out[k, 1]).real:
                out[k, 0] = l
                out[k, 1] = where


@kernel
def _find_masters(batch: Batch, cursor: Cursor, strongest: Ints) -> None:
    """Level 1's APs. Gains are compared lane by lane in double, so as to add no ties."""
    searched = 0
    for lane in range(width(batch)):
        where = entry_address(batch.gains, cursor.entries[lane])
        if where != searched or batch.masked:
            _find_strongest(batch, cursor.entries[lane], batch.receiver.served, strongest)
        for k in range(batch.users):
            lanes_of(batch.receiver.master[k:])[lane] = strongest[k]
        searched = where


@inline
def _read_mask(batch: Batch, cursor: Cursor, l: int, out: Reals) -> Real:
    """Each lane's mask at AP l, and its |D_l|."""
    count = zero(out)
    for lane in range(width(batch)):
        where = entry_address(batch.served, cursor.entries[lane])
        for k in range(batch.users):
            lanes_of(out[k:])[lane] = serves(batch.served, where, l, k)
    for k in range(batch.users):
        count += out[k]
    return count


@kernel
def _read_channel(batch: Batch, cursor: Cursor, work: Work) -> bool:
    """Load and whiten every AP's served columns. False if masking them would cost accuracy."""
    uplink = batch.receiver.uplink
    antennas = batch.antennas
    users = batch.users
    for l in range(batch.aps):
        h = reshape(work.raw, users).T
        c = work.factors[l * antennas :]
        if batch.noise_cov.start:
            load(batch.noise_cov, cursor, l, antennas, antennas, work.raw)
            factor_checked(reshape(work.raw, antennas), antennas, work.load, cursor, c)
        load(batch.h, cursor, l, antennas, users, work.raw)
        if batch.noise_cov.start:
            for k in range(users):
                solve_lower(c, antennas, h[k:].T)
        size = magnitude(work.raw, antennas * users) / (antennas * users)
        if not is_finite(size):
            fail(cursor, NOT_FINITE)
        noise_scale(batch.noise_var, cursor, l, size, work.scale[l:])
        scale = work.scale[l]
        first, count = span(uplink.links, l)
        if batch.masked:
            # With |D| ≤ N < K, masking takes LMMSE to its larger form, which is then singular.
            few = _read_mask(batch, cursor, l, work.serves) <= antennas
            loud = any_lane(select(few, scale * size, 0.0) > by_precision(scale, 30.0, 3e4))
            if loud and antennas < users:
                return False
        for link in range(first, first + count):
            k = uplink.links.user[link]
            source = h[k:]
            target = uplink.h[link:]
            link_scale = scale
            if batch.masked:
                link_scale = select(work.serves[k] > 0.0, scale, 0.0)
            for n in range(antennas):
                target[0, n] = link_scale * source[0, n]
        if batch.weights.start:
            load(batch.weights, cursor, l, 1, users, work.raw)
            served = batch.receiver.served
            for link in range(served.start[l], served.start[l + 1]):
                k = served.user[link]
                batch.receiver.weights[link] = (
                    work.raw[k] * work.serves[k] if batch.masked else work.raw[k]
                )
    return True


@kernel
def _read_symbol(batch: Batch, cursor: Cursor, work: Work) -> None:
    """Load and whiten y, and load what else comes with each symbol."""
    receiver = batch.receiver
    antennas = batch.antennas
    y = batch.receiver.uplink.y
    load(batch.y, cursor, 0, batch.aps, antennas, y)
    if not is_finite(magnitude(y, batch.aps * antennas)):
        fail(cursor, NOT_FINITE)
    for l in range(batch.aps):
        if batch.noise_cov.start:
            solve_lower(work.factors[l * antennas :], antennas, y[l * antennas :])
        for n in range(l * antennas, (l + 1) * antennas):
            y[n] = work.scale[l] * y[n]
    if batch.sent.start:
        load(batch.sent, cursor, 0, 1, batch.users, receiver.sent)
    if receiver.informed:
        load(batch.prior_llr, cursor, 0, batch.users, 2 * receiver.axis_bits, work.prior)
        if not all_lanes(magnitude(work.prior, batch.users * 2 * receiver.axis_bits) >= 0.0):
            fail(cursor, NOT_FINITE)


@kernel
def _detect_tile(batch: Batch, first: int, cursor: Cursor, work: Work) -> bool:
    """Detect the `cursor.filled` pieces from `first` on. False if they are not to be masked."""
    receiver = batch.receiver
    users = batch.users
    length = -(-batch.symbols // batch.pieces)
    for step in range(length):
        for lane in range(width(batch)):
            block, piece = divmod(first + min(lane, cursor.filled - 1), batch.pieces)
            # Pieces overlap by a symbol where they do not divide the block.
            start = block * batch.symbols + piece * batch.symbols // batch.pieces
            cursor.entries[lane] = start + step
        if step == 0:
            if batch.masked:
                serve_everyone(receiver.served)
            else:
                read_links(batch.served, cursor.entries[0], receiver.served)
            if not _read_channel(batch, cursor, work):
                return False
            if batch.gains.start:
                _find_masters(batch, cursor, work.strongest)
            elif batch.weights.start:
                normalise(receiver.weights, receiver.served, work.serves)
        _read_symbol(batch, cursor, work)
        invoke(receiver.routine, receiver, NEW_SYMBOL if step else NEW_CHANNEL)
        result = output(receiver, receiver.iterations - 1)
        if not is_finite(magnitude(result.mean, users) + magnitude(result.variance, users)):
            fail(cursor, OVERFLOW)
        store(batch.estimate, cursor, 1, users, result.mean.T)
        store(batch.estimate_var, cursor, 1, users, result.variance.T)
        if batch.passes.start:
            store(batch.passes, cursor, 1, 1, receiver.passes[(receiver.iterations - 1) % 2 :])
    return True


@inline
def _masking_pays(batch: Batch, first: int, alike: int, end: int) -> bool:
    """Whether one tile with all links is less work than a tile for each run of `alike` pieces."""
    if not batch.may_mask or first + alike == end:
        return False
    links = batch.receiver.served
    read_links(batch.served, first // batch.pieces * batch.symbols, links)
    return (link_count(links) + links.aps) * (end - first) > links.aps * links.users * alike


@routine
def detect_batch(batch: Batch, stage: int) -> None:
    """Claim and detect tiles until none is left. With `MEASURE`, only size `batch.arena`."""
    receiver = batch.receiver
    uplink = local(Uplink, batch)
    cursor = local(Cursor, batch)
    uplink.links = local(Links, batch)
    served = local(Links, batch)
    receiver.uplink = uplink
    receiver.served = served if batch.all_channels else uplink.links
    receiver.arena = local(Arena, batch)
    receiver.reuse = batch.symbols > batch.pieces
    work = _allocate(batch, uplink, cursor)
    if stage == MEASURE:
        invoke(receiver.routine, receiver, MEASURE)
        batch.arena.used += receiver.arena.used
        return
    if batch.all_channels:
        serve_everyone(uplink.links)
    first = end = unmasked_to = 0
    while cursor.status == 0:
        if first == end:
            first = fetch_add(batch.claimed, width(batch))
            end = min(first + width(batch), batch.blocks * batch.pieces)
        if first >= end:
            break
        cursor.filled = 1
        while first + cursor.filled < end and _same_links(batch, first, first + cursor.filled):
            cursor.filled += 1
        alike = cursor.filled
        batch.masked = first >= unmasked_to and _masking_pays(batch, first, alike, end)
        cursor.filled = end - first if batch.masked else alike
        if _detect_tile(batch, first, cursor, work):
            first += cursor.filled
        else:
            unmasked_to = end
    batch.status = cursor.status
