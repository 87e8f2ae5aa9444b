"""Sums over fades of g_lki = v_lkᴴh_li, for each served link and each user i whom its AP hears.

It is O(KN) for each link and fade, and assumes nothing of the combiners. The downlink needs these
sums, since it scales each link by a factor that is known only when the drop has ended.
"""

from __future__ import annotations

import numpy as np

from ..._core.links import link_count, span
from ..._core.rates import energy
from ..._detectors.receiver import Receiver
from ..._runtime.jit import inline, kernel, routine
from ..._simd import Complexes, Doubles, Struct, abs2, add_lanes, conj, four
from ..frame import Frame
from .combiners import Combiners, form_combiners
from .moments import Moments


class Responses(Struct):
    """The tables are [point·capacity + served link, i's place among the AP's drawn links]."""

    frame: Frame
    at_ap: Combiners  # of a built-in combiner
    receiver: Receiver  # or the detector that has the user's own
    is_added: int  # whether this tile and point are in the sums
    real: Doubles
    imag: Doubles
    power: Doubles  # |g|²
    norm: Doubles  # [that row]: ‖v_lk‖²


def new_responses(frame: Frame, points: int) -> Responses:
    """Memory for the sums at so many points."""
    rows = points * frame.served.capacity
    responses = Responses(frame.precision, frame=frame, norm=np.zeros(rows))
    responses.real, responses.imag, responses.power = np.zeros((3, rows, frame.users))
    return responses


@inline
def first_row(responses: Responses, point: int) -> int:
    """The row of a point's first link."""
    return point * responses.frame.served.capacity


@inline
def _add_users(responses: Responses, row: int, i: int, v: Complexes, h: Complexes) -> None:
    """Add the response to user i's channel, which is the first row of h; or to four users'."""
    g = conj(v[0, 0]) * h[0, 0]
    for j in range(1, responses.frame.antennas):
        g += conj(v[0, j]) * h[0, j]
    add_lanes(responses.real[row:, i:].T, g.real)
    add_lanes(responses.imag[row:, i:].T, g.imag)
    add_lanes(responses.power[row:, i:].T, abs2(g))


@kernel
def add_responses(responses: Responses, point: int, l: int, combiners: Complexes) -> None:
    """Add a tile at AP l. `combiners` has a row for each served user, and 0 in unfilled lanes."""
    frame = responses.frame
    first, count = span(frame.served, l)
    start, heard = span(frame.drawn_links, l)
    for place in range(count):
        row = first_row(responses, point) + first + place
        v = combiners[place:]
        add_lanes(responses.norm[row:], energy(v, frame.antennas))
        for i in range(0, heard - 3, 4):
            _add_users(responses, row, i, v, four(frame.h[start + i :]))
        for i in range(heard & -4, heard):
            _add_users(responses, row, i, v, frame.h[start + i :])


@kernel
def clear_responses(responses: Responses, point: int) -> None:
    """Start a drop."""
    first = first_row(responses, point)
    for row in range(first, first + link_count(responses.frame.served)):
        responses.norm[row] = 0.0
        for i in range(responses.frame.users):
            responses.real[row, i] = 0.0
            responses.imag[row, i] = 0.0
            responses.power[row, i] = 0.0


@routine
def mark_not_added(responses: Responses, _: int) -> None:
    """The loop has moved on to another tile or point."""
    responses.is_added = False


@inline
def _begin_tile(responses: Responses) -> bool:
    """Whether the loop's tile is still to be added."""
    frame = responses.frame
    if responses.is_added:
        return False
    responses.is_added = True
    if frame.first % frame.unit == 0:
        clear_responses(responses, frame.point)
    return True


@routine
def add_built_in_tile(responses: Responses, _: int) -> None:
    """Add the loop's tile, with the combiners of `at_ap`."""
    frame = responses.frame
    for l in range(frame.aps if _begin_tile(responses) else 0):
        form_combiners(responses.at_ap, l)
        add_responses(responses, frame.point, l, responses.at_ap.w)


@routine
def add_own_tile(responses: Responses, _: int) -> None:
    """Add the loop's tile, with the filters of `receiver`."""
    frame = responses.frame
    for l in range(frame.aps if _begin_tile(responses) else 0):
        add_responses(
            responses, frame.point, l, responses.receiver.filters[frame.served.start[l] :]
        )


@kernel
def fill_moments(responses: Responses, point: int, moments: Moments) -> None:
    """Turn a point's sums into moments in which all users are each user's sharers."""
    frame = responses.frame
    users = frame.users
    noise_var = frame.noise_var[frame.point, 0]
    for k in range(users):
        moments.sharing[k] = users
    for l in range(frame.aps):
        start, heard = span(frame.drawn_links, l)
        for link in range(frame.served.start[l], frame.served.start[l + 1]):
            k = frame.served.user[link]
            row = first_row(responses, point) + link
            moments.first_pair[link] = link * users
            moments.power[point, link] = noise_var * responses.norm[row]
            for pair in range(link * users, (link + 1) * users):
                moments.real[point, pair] = 0.0
                moments.imag[point, pair] = 0.0
            for place in range(heard):
                i = frame.drawn_links.user[start + place]
                pair = link * users + (users - 1 if i == k else i - (i > k))  # k comes last
                moments.real[point, pair] = responses.real[row, place]
                moments.imag[point, pair] = responses.imag[row, place]
                moments.power[point, link] += responses.power[row, place]
