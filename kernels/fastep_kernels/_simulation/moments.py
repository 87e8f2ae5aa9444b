"""The moments of the local combiners over fades, for Level 3's weights and for the rates.

With g_i = (v_lkᴴh_li) over the serving APs l, both need Γ = Σ_i E[g_i g_iᴴ] + σ² diag E‖v_lk‖².
APs fade independently, and E[g_i] is 0 unless user i shares k's pilot. So Γ = D + MMᴴ, with D
diagonal and the pilot's E[g_i] as the columns of M.
"""

from __future__ import annotations

import numpy as np

from .._core.estimation import Square, clear, factor_with_noise
from .._core.links import find, link_count
from .._runtime.jit import inline, kernel
from .._simd import Doubles, Ints, Struct, splat
from .frame import Frame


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


def new_moments(frame: Frame, points: int) -> Moments:
    """Memory for the sums at so many points, and three pairs to spare."""
    users = frame.drop.users
    links = frame.served.capacity
    own = Moments(frame.precision, frame=frame)
    own.sharers = np.zeros((users, users), np.int64)
    own.sharing = np.zeros(users, np.int64)
    own.first_pair = np.zeros(links + 1, np.int64)
    own.power = np.zeros((points, links))
    own.real, own.imag = np.zeros((2, points, links * (users if frame.estimated else 1) + 3))
    return own


@kernel
def start_drop(own: Moments, point: int) -> None:
    """Find who shares whose pilot, and clear a point's sums."""
    frame = own.frame
    pilot = own.frame.drop.pilot
    links = link_count(own.frame.served)
    for k in range(frame.air.users):
        count = 0
        for i in range(frame.air.users):
            if frame.estimated and i != k and pilot[i] == pilot[k]:
                own.sharers[k, count] = i
                count += 1
        own.sharers[k, count] = k
        own.sharing[k] = count + 1
    for link in range(links):
        own.first_pair[link + 1] = own.first_pair[link] + own.sharing[frame.served.user[link]]
        own.power[point, link] = 0.0
    for pair in range(own.first_pair[links]):
        own.real[point, pair] = 0.0
        own.imag[point, pair] = 0.0


@inline
def mean(own: Moments, point: int, link: int, j: int, fades: int) -> complex:
    """M's entry for a link and the j-th user on its pilot."""
    pair = own.first_pair[link] + j
    return complex(own.real[point, pair] / fades, own.imag[point, pair] / fades)


@inline
def diagonal(own: Moments, point: int, link: int, fades: int, least: float) -> float:
    """D's entry. It is kept clear of the sums' rounding, at the share `least` of Γ's."""
    rest = power = own.power[point, link] / fades
    for j in range(own.sharing[own.frame.served.user[link]]):
        g = mean(own, point, link, j, fades)
        rest -= g.real * g.real + g.imag * g.imag
    return max(rest, least * power, 1e-200)


@kernel
def factor_user(
    own: Moments, point: int, k: int, fades: int, least: float, scratch: Square
) -> None:
    """Factor I + MᴴD⁻¹M, through which Woodbury's identity inverts user k's Γ."""
    served = own.frame.served
    sharing = own.sharing[k]
    clear(scratch.total, sharing)
    for l in range(served.aps):
        link = find(served, l, k)
        if link < 0:
            continue
        inverse = 1 / diagonal(own, point, link, fades, least)
        for i in range(sharing):
            left = mean(own, point, link, i, fades).conjugate() * inverse
            for j in range(i + 1):
                scratch.total[i, j] = scratch.total[i, j] + left * mean(own, point, link, j, fades)
    factor_with_noise(splat(scratch.total, 1.0), sharing, scratch)
