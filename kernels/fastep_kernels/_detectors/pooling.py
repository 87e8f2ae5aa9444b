"""All antennas as one AP, for the centralized detectors. Channels of unserved links are zero."""

from __future__ import annotations

from typing import NamedTuple

from .._core.linalg import gram, multiply_conj
from .._core.links import Uplink, allocate_links, is_complete, link_count, span
from .._core.lmmse import Ap, is_wide
from .._runtime.jit import inline, kernel, routine
from .._simd import Arena, Complexes, Ints, Struct, complexes, conj, ints
from .receiver import NEW_CHANNEL, ap_of


class Pool(NamedTuple):
    """Memory for pooling."""

    column: Ints  # each user's place among the users whom somebody serves
    block: Complexes  # one AP's share of HᴴH or Hᴴy, or a few APs' channels


class Pooling(Struct):
    """The APs of `source`, and the one large AP that they make."""

    source: Uplink
    pooled: Uplink
    column: Ints  # these two are a `Pool`
    block: Complexes
    gram: Complexes  # where the large AP's HᴴH goes
    matched: Complexes  # where its Hᴴy goes


@inline
def allocate_pooling(pooling: Pooling, source: Uplink, pooled: Uplink, arena: Arena) -> None:
    """Lay out `pooled`, whose `links` must already point at a struct, as one large AP."""
    users = source.links.users
    allocate_links(pooled.links, 1, users, users, arena)
    pooled.antennas = source.links.aps * source.antennas
    pooled.noise = source.noise
    # The stacked channel is only needed by the N×N form.
    pooled.h = complexes(arena, users if pooled.antennas < users else 0, pooled.antennas)
    pooled.y = source.y
    pooling.source = source
    pooling.pooled = pooled
    pooling.column = ints(arena, users, 1)
    pooling.block = complexes(arena, users, users)


@kernel
def _pool_users(source: Uplink, pooled: Uplink, pool: Pool) -> None:
    """Let the large AP serve every user whom some AP serves."""
    everyone = is_complete(source.links)
    for k in range(source.links.users):
        pool.column[k] = 0 if everyone else -1
    for link in range(0 if everyone else link_count(source.links)):
        pool.column[source.links.user[link]] = 0
    count = 0
    for k in range(source.links.users):
        if pool.column[k] == 0:
            pool.column[k] = count
            pooled.links.user[count] = k
            count += 1
    pooled.links.start[0] = 0
    pooled.links.start[1] = count


@kernel
def _stack(source: Uplink, ap: Ap, pool: Pool) -> None:
    """Copy all APs' channels into the large AP's."""
    n = source.antennas
    links = source.links
    for k in range(ap.users):
        for j in range(ap.antennas):
            ap.h[k, j] = 0.0
    for l in range(links.aps):
        for link in range(links.start[l], links.start[l + 1]):
            for j in range(n):
                ap.h[pool.column[links.user[link]], l * n + j] = source.h[link, j]


@inline
def _side_by_side(source: Uplink, l: int, aps: int, out: Complexes) -> Complexes:
    """The channels of so many APs from l on, which all serve everyone, as those of one AP."""
    n = source.antennas
    for j in range(aps):
        h = source.h[source.links.start[l + j] :]
        for i in range(n):
            for k in range(source.links.users):
                out[k, j * n + i] = h[k, i]
    return out


@kernel
def add_grams(source: Uplink, ap: Ap, pool: Pool) -> None:
    """Add up HᴴH = Σ_l H_lᴴH_l. Small APs go in together, for fewer passes over the sum.

    The inner loop runs at the FMA limit. Three real products for each complex one would save 2% of
    a run, and cost a second kernel to compile.
    """
    links = source.links
    n = source.antennas
    step = 1
    if n < 8 and is_complete(links):
        step = max(min(ap.users, 16) // n, 1)  # `pool.block` has K columns
    total = ap.gram  # of conj(HᴴH), whose lower triangle is contiguous, until the end
    for i in range(ap.users):
        for j in range(i + 1):
            total[i, j] = 0.0
    for l in range(0, links.aps, step):
        first, count = span(links, l)
        aps = min(step, links.aps - l)
        user = links.user[first:]
        everyone = count == ap.users
        h = _side_by_side(source, l, aps, pool.block) if aps > 1 else source.h[first:]
        gram(h, count, aps * n, everyone, total if everyone else pool.block)
        if everyone:
            continue
        for i in range(count):
            for j in range(i + 1):
                place = pool.column[user[i]], pool.column[user[j]]
                total[place] = total[place] + pool.block[i, j]
    for i in range(ap.users):
        for j in range(i):
            total[j, i] = total[i, j]
            total[i, j] = conj(total[i, j])


@kernel
def pool_symbol(source: Uplink, ap: Ap, pool: Pool) -> None:
    """Add up Hᴴy = Σ_l H_lᴴy_l."""
    n = source.antennas
    share = pool.block.T
    for k in range(ap.users):
        ap.matched[k] = 0.0
    for l in range(source.links.aps):
        first, count = span(source.links, l)
        multiply_conj(source.h[first:], source.y[l * n :], count, n, share)
        everyone = count == ap.users
        for i in range(count):
            k = i if everyone else pool.column[source.links.user[first + i]]
            ap.matched[k] = ap.matched[k] + share[i]


@routine
def pool_antennas(pooling: Pooling, stage: int) -> None:
    """Give the large AP what its form needs: the stacked H, or else HᴴH and Hᴴy."""
    pool = Pool(pooling.column, pooling.block)
    if stage == NEW_CHANNEL:
        _pool_users(pooling.source, pooling.pooled, pool)
    ap = ap_of(pooling.pooled, 0, pooling.gram, pooling.matched)
    if is_wide(ap):
        if stage == NEW_CHANNEL:
            _stack(pooling.source, ap, pool)
    else:
        if stage == NEW_CHANNEL:
            add_grams(pooling.source, ap, pool)
        pool_symbol(pooling.source, ap, pool)


@inline
def new_stack(source: Uplink, arena: Arena) -> tuple[Ap, Pool]:
    """All antennas and all K users as one AP, of which only HᴴH and Hᴴy are kept."""
    users = source.links.users
    antennas = source.links.aps * source.antennas
    total = complexes(arena, users, users)
    matched = complexes(arena, users, 1)
    ap = Ap(antennas, users, source.noise, source.h, source.y, total, matched)
    return ap, Pool(ints(arena, users, 1), complexes(arena, users, users))


@inline
def update_stack(source: Uplink, ap: Ap, pool: Pool, new_channel: bool) -> None:
    """Find Hᴴy, and for a new channel HᴴH, of an AP from `new_stack`."""
    if new_channel:
        for k in range(ap.users):
            pool.column[k] = k
        add_grams(source, ap, pool)
    pool_symbol(source, ap, pool)
