"""Who serves whom, and what the APs receive."""

from __future__ import annotations

from .._runtime.jit import inline
from .._simd import Arena, Complexes, Ints, Struct, ints


class Links(Struct):
    """The served sets D_l. A *link* is a pair (l, k in D_l); links are numbered AP by AP.

    AP l owns the links start[l] to start[l + 1], and `user` gives each link's k, ascending within
    an AP. `capacity` bounds the number of links, so that served sets can change in place.
    """

    aps: int
    users: int
    capacity: int
    start: Ints
    user: Ints


class Uplink(Struct):
    """y_l = H_l x + n_l, with white noise of variance `noise`.

    `h[link, n]` is a link's channel at antenna n, and `y[l * antennas + n]` is what it receives.
    """

    links: Links
    antennas: int
    noise: float
    h: Complexes
    y: Complexes
    # Groups of APs may differ in size. Each is then padded with zeros to `antennas`.
    is_uneven: int
    antennas_of: Ints  # [l], if it is uneven


@inline
def allocate_links(links: Links, aps: int, users: int, capacity: int, arena: Arena) -> None:
    """Give `links` its sizes and its memory."""
    links.aps = aps
    links.users = users
    links.capacity = capacity
    links.start = ints(arena, aps + 1, 1)
    links.user = ints(arena, capacity, 1)


@inline
def link_count(links: Links) -> int:
    """The number of links in use."""
    return links.start[links.aps]


@inline
def is_complete(links: Links) -> bool:
    """Whether every AP has a link to every user."""
    return link_count(links) == links.aps * links.users


@inline
def span(links: Links, l: int) -> tuple[int, int]:
    """AP l's first link, and |D_l|."""
    return links.start[l], links.start[l + 1] - links.start[l]


@inline
def antennas_at(uplink: Uplink, l: int) -> int:
    """The number of AP l's antennas."""
    return uplink.antennas_of[l] if uplink.is_uneven else uplink.antennas


@inline
def find(links: Links, l: int, k: int) -> int:
    """The link from AP l to user k, or −1."""
    low = links.start[l]
    high = links.start[l + 1]
    if high - low == links.users:
        return low + k
    for link in range(low, high):
        if links.user[link] == k:
            return link
    return -1


@inline
def serve_everyone(links: Links) -> None:
    """Let every AP serve every user."""
    for l in range(links.aps + 1):
        links.start[l] = l * links.users
    for l in range(links.aps):
        for k in range(links.users):
            links.user[l * links.users + k] = k


@inline
def keep_served(served: Links, l: int, rows: int, columns: int, x: Complexes) -> None:
    """Of AP l's rows of x, move those of its served users to the front.

    There are so many `rows`: one for each served user already, or one for every user.
    """
    first, count = span(served, l)
    for row in range(count if rows > count else 0):
        for j in range(columns):
            x[row, j] = x[served.user[first + row], j]
