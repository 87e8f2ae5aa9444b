"""The moments of the local combiners over fades, for Level 3's weights and for the rates.

With g_i = (v_lkᴴh_li) over the serving APs l, both need Γ = Σ_i E[g_i g_iᴴ] + σ² diag E‖v_lk‖².
APs fade independently, and E[g_i] is 0 unless user i shares k's pilot. So Γ = D + MMᴴ, with D
diagonal and the pilot's E[g_i] as the columns of M. A user's own combiner may have any means, so
for it every user counts as a sharer.
"""

from __future__ import annotations

import numpy as np

from ..._core.estimation import Square, clear, factor_with_noise
from ..._core.links import find, link_count
from ..._runtime.jit import inline, kernel
from ..._simd import Doubles, Ints, Struct, conj, splat
from ..drop import list_sharers
from ..frame import Frame


class Moments(Struct):
    """The sums over fades of one kind of combiner, at each point."""

    frame: Frame
    sharers: Ints  # [k, j]: the users whose channels are in k's estimate, with k last
    sharing: Ints  # [k]: their number
    # A *pair* is a served link and one of its user's sharers. They are numbered link by link.
    first_pair: Ints  # [served link]
    power: Doubles  # [point, served link]: Γ's diagonal
    real: Doubles  # [point, pair]: g_i
    imag: Doubles


def new_moments(frame: Frame, points: int, sharers: int) -> Moments:
    """Memory for the sums at so many points and sharers of a user, and three pairs to spare."""
    users = frame.users
    links = frame.served.capacity
    moments = Moments(frame.precision, frame=frame)
    moments.sharers = np.zeros((users, sharers), np.int64)
    moments.sharing = np.zeros(users, np.int64)
    moments.first_pair = np.zeros(links + 1, np.int64)
    moments.power = np.zeros((points, links))
    moments.real, moments.imag = np.zeros((2, points, links * sharers + 3))
    return moments


@kernel
def start_drop(moments: Moments, point: int) -> None:
    """Find who shares whose pilot, and clear a point's sums."""
    frame = moments.frame
    links = link_count(moments.frame.served)
    for k in range(frame.users):
        sharers = moments.sharers[k:].T
        moments.sharing[k] = list_sharers(frame.drop, k, frame.estimated != 0, sharers)
    for link in range(links):
        moments.first_pair[link + 1] = (
            moments.first_pair[link] + moments.sharing[frame.served.user[link]]
        )
        moments.power[point, link] = 0.0
    for pair in range(moments.first_pair[links]):
        moments.real[point, pair] = 0.0
        moments.imag[point, pair] = 0.0


@inline
def mean(moments: Moments, point: int, link: int, j: int, fades: int) -> complex:
    """M's entry for a link and the j-th user on its pilot."""
    pair = moments.first_pair[link] + j
    return complex(moments.real[point, pair] / fades, moments.imag[point, pair] / fades)


@inline
def diagonal(moments: Moments, point: int, link: int, fades: int, least: float) -> float:
    """D's entry. It is kept clear of the sums' rounding, at the share `least` of Γ's."""
    rest = power = moments.power[point, link] / fades
    for j in range(moments.sharing[moments.frame.served.user[link]]):
        g = mean(moments, point, link, j, fades)
        rest -= g.real * g.real + g.imag * g.imag
    return max(rest, least * power, 1e-200)


@kernel
def factor_user(
    moments: Moments, point: int, k: int, fades: int, least: float, scratch: Square
) -> None:
    """Factor I + MᴴD⁻¹M, through which Woodbury's identity inverts user k's Γ."""
    sharing = moments.sharing[k]
    means = scratch.rest.T
    clear(scratch.total, sharing)
    for l in range(moments.frame.aps):
        link = find(moments.frame.served, l, k)
        if link < 0:
            continue
        inverse = 1 / diagonal(moments, point, link, fades, least)
        for i in range(sharing):
            means[i] = mean(moments, point, link, i, fades)
            left = conj(means[i]) * inverse
            for j in range(i + 1):
                scratch.total[i, j] = scratch.total[i, j] + left * means[j]
    factor_with_noise(splat(scratch.total, 1.0), sharing, scratch)
