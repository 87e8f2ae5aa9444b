"""The data powers that maximise the least SINR of Level 3 with MR.

It repeats η ← η/SINR and η ← η/max η, and between those finds Level 3's weights anew. The optimum
always lies between the least and the largest SINR. The moments are over the noise, and are kept
for the served links alone. No sum goes across lanes, so the vector width does not matter.
"""

from __future__ import annotations

import math

import numpy as np

from ..._core.estimation import Pilots, clear, estimators, new_square
from ..._core.linalg import multiply
from ..._core.links import find, link_count
from ..._runtime.jit import inline, kernel, routine
from ..._simd import (
    Arena,
    Complexes,
    Doubles,
    Ints,
    Matrices,
    Reals,
    Struct,
    any_lane,
    complexes,
    conj,
    lanes_of,
    reals,
    splat,
    width,
    zero,
)
from ..callbacks import allocate_arena
from ..drop import LANES, Drop, fill_toeplitz, groups, lacks_room, list_sharers
from ..spec import Spec
from .allocation import scale_user

_AGREEMENT = 1e-6
_MOST_UPDATES = 500
#: Of the powers, for each update of the weights. They cost far less.
_INNER_UPDATES = 16


class MaxMin(Struct):
    """The moments of v_lkᴴh_li at full power, with v = ĥ, and what the iteration works on."""

    always_double = True

    drop: Drop
    noise_var: Doubles  # [0, (σ², the variance of a despread pilot's noise)]
    estimated: int
    hears_unserved: int
    arena: Arena
    sharers: Ints  # [k, j]: the users whose channels are in k's estimate, with k last
    sharing: Ints  # [k]: their number
    links_of: Ints  # the served links, user by user
    first_link: Ints  # [k]: its place in `links_of`
    link_in_lane: Ints
    means: Matrices  # [served link, j]: μ for the j-th sharer; the last is b
    variances: Doubles  # [served link, i]: ν
    solved: Matrices  # [j, the user's link]: A⁻¹μ_j; the last row has the weights
    coupling: Doubles  # [k, i]: B, such that SINR = η/(Bη + c) while the weights stay as they are
    noise: Doubles  # [k]: c
    needed: Doubles  # [k]: Bη + c


@inline
def _list_users(state: MaxMin) -> None:
    """Each user's links, and who shares its pilot."""
    drop = state.drop
    served = state.drop.served
    for k in range(drop.users + 1):
        state.first_link[k] = 0
    for link in range(link_count(served)):
        state.first_link[served.user[link]] += 1
    for k in range(drop.users):
        state.first_link[k + 1] += state.first_link[k]
    for link in range(link_count(served) - 1, -1, -1):
        k = served.user[link]
        state.first_link[k] -= 1
        state.links_of[state.first_link[k]] = link
    for k in range(drop.users):
        state.sharing[k] = list_sharers(drop, k, state.estimated != 0, state.sharers[k:].T)


@kernel
def _add_moments(state: MaxMin, g: int, k: int, heard: Reals, a: Complexes, q: Complexes) -> None:
    """With ĥ_k = Az and Q = AR_k: μ_i = tr(AᴴR_i) and ν_i = tr(QR_i), at the APs of group g."""
    drop = state.drop
    n = state.drop.antennas
    lanes = min(width(drop), drop.aps - g * width(drop))
    scale = 1 / state.noise_var[0, 0]
    covariance = drop.covariance[g * drop.users * n :]
    for lane in range(lanes):
        state.link_in_lane[lane] = find(drop.served, g * width(drop) + lane, k)
    for j in range(n):
        multiply(a, covariance[k * n :, j:], n, n, q[:, j:])
    j = 0
    for i in range(drop.users + 1):
        user = k if i == drop.users else i  # k comes again at the end, as its own last sharer
        is_sharer = user == state.sharers[k, j] and (user != k or i == drop.users)
        r = covariance[user * n :]
        variance = zero(q)
        mean = zero(q)
        for row in range(n):
            for column in range(n):
                variance += conj(q[row, column]) * r[row, column]
                mean += conj(a[row, column]) * r[row, column]
        q[n, 0] = variance * (heard[user] * (scale * scale))
        q[n + 1, 0] = mean * (heard[user] * scale)
        for lane in range(lanes):
            link = state.link_in_lane[lane]
            if link >= 0:
                state.variances[link, user] = max(lanes_of(q[n:])[lane, 0], 0.0)
            if link >= 0 and is_sharer:
                parts = lanes_of(q[n + 1 :])
                state.means[link, j] = complex(parts[lane, 0], parts[lane, 1])
        j += is_sharer


@inline
def _inner(state: MaxMin, links: Ints, count: int, j: int, row: int) -> complex:
    """μ_jᴴ times a row of `solved`."""
    total = 0j
    for i in range(count):
        total += state.means[links[i], j].conjugate() * state.solved[row, i]
    return total


@kernel
def _couple(state: MaxMin, k: int) -> None:
    """Find user k's weights A⁻¹b, and from them row k of B and c.

    A is diagonal but for η_j·μ_jμ_jᴴ of each other sharer, which go in by Sherman and Morrison.
    """
    users = state.drop.users
    share = state.drop.share
    links = state.links_of[state.first_link[k] :]
    count = state.first_link[k + 1] - state.first_link[k]
    last = state.sharing[k] - 1
    for i in range(count):
        diagonal = state.means[links[i], last].real
        for user in range(users):
            diagonal += state.variances[links[i], user] * share[user]
        for j in range(last + 1):
            state.solved[j, i] = state.means[links[i], j] * (1 / max(diagonal, 1e-290))
    for j in range(last):
        pivot = 1 / share[state.sharers[k, j]] + _inner(state, links, count, j, j).real
        for row in range(j + 1, last + 1):
            factor = _inner(state, links, count, j, row) * (1 / pivot)
            for i in range(count):
                state.solved[row, i] = state.solved[row, i] - factor * state.solved[j, i]
    gain = _inner(state, links, count, last, last)
    inverse = 1 / (gain.real * gain.real + gain.imag * gain.imag)
    coupling = state.coupling[k:].T
    state.noise[k] = 0.0
    for user in range(users):
        coupling[user] = 0.0
    for i in range(count):
        weight = state.solved[last, i]
        square = (weight.real * weight.real + weight.imag * weight.imag) * inverse
        state.noise[k] += square * state.means[links[i], last].real
        for user in range(users):
            coupling[user] += square * state.variances[links[i], user]
    for j in range(last):
        leak = _inner(state, links, count, j, last)
        coupling[state.sharers[k, j]] += (leak.real * leak.real + leak.imag * leak.imag) * inverse


@kernel
def _find_needed(state: MaxMin) -> None:
    """The share with which each user would have an SINR of 1."""
    for k in range(state.drop.users):
        total = state.noise[k]
        for i in range(state.drop.users):
            total += state.coupling[k, i] * state.drop.share[i]
        state.needed[k] = total


@inline
def _iterate(state: MaxMin) -> None:
    users = state.drop.users
    share = state.drop.share
    for _ in range(_MOST_UPDATES):
        least = math.inf
        largest = 0.0
        for k in range(users):
            _couple(state, k)
        _find_needed(state)
        for k in range(users):
            least = min(least, share[k] / state.needed[k])
            largest = max(largest, share[k] / state.needed[k])
        if largest <= (1 + _AGREEMENT) * least:
            return
        for _ in range(_INNER_UPDATES):
            _find_needed(state)
            most = 0.0
            for k in range(users):
                most = max(most, state.needed[k])
            for k in range(users):
                share[k] = state.needed[k] / most


@routine
def control_powers(state: MaxMin, _: int) -> None:
    """Find the shares for the only point, and make the drop that of the data's powers."""
    drop = state.drop
    n = state.drop.antennas
    arena = state.arena
    arena.used = 0
    scratch = new_square(arena, n)
    heard = reals(arena, drop.users, 1)
    estimator = complexes(arena, drop.users * n, n)
    error = complexes(arena, drop.users * n, n)
    q = complexes(arena, n + 2, n)
    if not arena.start:
        return
    _list_users(state)
    if lacks_room(drop):
        return
    pilots = Pilots(drop.users, drop.pilots, drop.pilot, heard)
    for k in range(drop.users):
        drop.share[k] = 1.0
        clear(estimator[k * n :], n)
        for i in range(n):  # perfect CSI has A = I
            estimator[k * n + i, i] = 1.0
    for g in range(groups(drop)):
        covariance = drop.covariance[g * drop.users * n :]
        for k in range(drop.users):
            heard[k] = splat(drop, 1.0) if state.hears_unserved else drop.serves[k, g]
            if drop.toeplitz:
                fill_toeplitz(covariance[k * n :], n)
        if state.estimated:
            noise = splat(drop, state.noise_var[0, 1])
            estimators(covariance, pilots, n, noise, False, estimator, error, scratch)
        for k in range(drop.users):
            if any_lane(drop.serves[k, g] > 0.0):
                _add_moments(state, g, k, heard, estimator[k * n :], q)
    _iterate(state)
    for k in range(drop.users):
        scale_user(drop, k, drop.share[k])


def new_max_min(drop: Drop, spec: Spec, noise_var: Doubles) -> MaxMin:
    """Memory for as many links and sharers as the drop has room for."""
    users = spec.users
    links = drop.served.capacity
    sharers = drop.most_sharers
    state = MaxMin(drop=drop, noise_var=noise_var, estimated=spec.estimated, arena=Arena())
    state.hears_unserved = spec.unserved != "absent"
    state.sharers = np.zeros((users, sharers), np.int64)
    state.sharing = np.zeros(users, np.int64)
    state.links_of = np.zeros(links, np.int64)
    state.first_link = np.zeros(users + 1, np.int64)
    state.link_in_lane = np.zeros(LANES, np.int64)
    state.means = np.zeros((links, sharers), complex)
    state.variances = np.zeros((links, users))
    state.solved = np.zeros((sharers, spec.aps), complex)
    state.coupling = np.zeros((users, users))
    state.noise = np.zeros(users)
    state.needed = np.zeros(users)
    allocate_arena(state.arena, control_powers, state)
    return state
