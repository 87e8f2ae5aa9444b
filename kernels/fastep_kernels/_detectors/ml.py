"""Maximum likelihood by sphere decoding, one lane at a time and in double precision.

With the M = 2K real axes s, ‖y − Hx‖² = sᵀGs − 2zᵀs + const = ‖Cᵀs − C⁻¹z‖² + const for G = CCᵀ.
Each axis of that depends only on those after it, so a depth-first search fixes them from the last,
tries the nearest levels first, and leaves a branch once it is further than the best point so far.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from .._core.links import Uplink, span
from .._core.qam import half_spacing
from .._runtime.jit import inline, kernel, routine
from .._simd import Doubles, Ints, Struct, doubles, fetch_add, ints, lanes_of, struct_at, width
from ..catalog import CERTAIN, UNKNOWN
from .costs import Costs, Network
from .receiver import MEASURE, NEW_SYMBOL, Receiver, output


class MlSettings(Struct):
    max_nodes: int


def new_settings(given: dict[str, Any], _: object) -> MlSettings:
    """The struct for a row's settings."""
    return MlSettings(max_nodes=given["max_nodes"])


class Tree(NamedTuple):
    """One lane's problem, and the state of its search. Level i holds the axis `order[i]`."""

    c: Doubles
    order: Ints
    target: Doubles  # C⁻¹z
    centre: Doubles  # in units of the index
    distance: Doubles  # of the levels above
    path: Ints  # the index that is being tried
    low: Ints  # the nearest untried indices on either side
    high: Ints
    best: Ints


@kernel
def _gram(uplink: Uplink, lane: int, h: Doubles, g: Doubles) -> None:
    """The lower triangle of G. Axes 2k and 2k + 1 are user k's real and imaginary one."""
    links = uplink.links
    n = uplink.antennas
    for i in range(2 * links.users):
        for j in range(i + 1):
            g[i, j] = 0.0
    for l in range(links.aps):
        first, count = span(links, l)
        for i in range(count):
            for m in range(n):
                element = lanes_of(uplink.h[first + i :, m:])
                h[i, 2 * m] = element[lane, 0]
                h[i, 2 * m + 1] = element[lane, 1]
            for j in range(i + 1):
                real = imag = 0.0
                for m in range(0, 2 * n, 2):
                    real += h[i, m] * h[j, m] + h[i, m + 1] * h[j, m + 1]
                    imag += h[i, m] * h[j, m + 1] - h[i, m + 1] * h[j, m]
                block = g[2 * links.user[first + i] :, 2 * links.user[first + j] :]
                block[0, 0] = block[0, 0] + real
                block[0, 1] = block[0, 1] - imag
                block[1, 0] = block[1, 0] + imag
                block[1, 1] = block[1, 1] + real


@kernel
def _factor(g: Doubles, size: int, load: float, tree: Tree) -> None:
    """Factor G + load·I, the weakest axis first, so that the search starts with strong ones."""
    c = tree.c
    order = tree.order
    rest = tree.centre
    for i in range(size):
        # The share of the diagonal keeps a singular G from failing, and only breaks ties.
        order[i] = i
        rest[i] = g[i, i] + load + 1e-12 * g[i, i]
    for j in range(size):
        weakest = j
        for i in range(j, size):
            weakest = i if rest[i] < rest[weakest] else weakest
        order[j], order[weakest] = order[weakest], order[j]
        rest[j], rest[weakest] = rest[weakest], rest[j]
        for m in range(j):
            c[j, m], c[weakest, m] = c[weakest, m], c[j, m]
        c[j, j] = math.sqrt(max(rest[j], 1e-12 * g[order[j], order[j]], 1e-290))
        for i in range(j + 1, size):
            total = g[max(order[i], order[j]), min(order[i], order[j])]
            for m in range(j):
                total -= c[i, m] * c[j, m]
            c[i, j] = total / c[j, j]
            rest[i] -= c[i, j] ** 2


@kernel
def _project(uplink: Uplink, lane: int, axis_bits: int, tree: Tree) -> None:
    """The target, for indices in place of levels: s = half·(2·index − top)."""
    links = uplink.links
    n = uplink.antennas
    z = tree.distance
    size = 2 * uplink.links.users
    for i in range(size):
        z[i] = 0.0
    for l in range(links.aps):
        for link in range(links.start[l], links.start[l + 1]):
            total = 0j
            for m in range(n):
                h = lanes_of(uplink.h[link:, m:])
                y = lanes_of(uplink.y[l * n + m :])
                total += complex(1.0 * h[lane, 0], -1.0 * h[lane, 1]) * complex(
                    y[lane, 0], y[lane, 1]
                )
            z[2 * links.user[link]] += total.real
            z[2 * links.user[link] + 1] += total.imag
    for i in range(size):
        value = z[tree.order[i]] / (2 * half_spacing(axis_bits))
        for j in range(i):
            value -= tree.c[i, j] * tree.target[j]
        tree.target[i] = value / tree.c[i, i]
    for j in range(size):
        for i in range(j, size):
            tree.target[j] += tree.c[i, j] * ((1 << axis_bits) - 1) / 2


@inline
def _descend(tree: Tree, i: int, size: int, top: int) -> None:
    rest = tree.target[i]
    for j in range(i + 1, size):
        rest -= tree.c[j, i] * tree.path[j]
    tree.centre[i] = centre = rest / tree.c[i, i]
    tree.low[i] = math.floor(min(centre, top) if centre > -1.0 else -1.0)
    tree.high[i] = tree.low[i] + 1


@kernel
def _search(tree: Tree, size: int, top: int, budget: int, cancel: Ints) -> bool:
    """Find the nearest indices from 0 to `top`. False if the budget ends first."""
    i = size - 1
    radius = math.inf
    nodes = 0
    tree.distance[i] = 0.0
    _descend(tree, i, size, top)
    while i < size:
        low = tree.low[i]
        high = tree.high[i]
        centre = tree.centre[i]
        downward = high > top or (low >= 0 and centre - low <= high - centre)
        index = low if downward else high
        distance = tree.distance[i] + (tree.c[i, i] * (centre - index)) ** 2
        if index < 0 or not distance < radius:
            i += 1
            continue
        nodes += 1
        if nodes > max(budget, size) or (nodes % 4096 == 0 and fetch_add(cancel, 0)):
            return False
        tree.path[i] = index
        tree.low[i], tree.high[i] = (low - 1, high) if downward else (low, high + 1)
        if i > 0:
            i -= 1
            tree.distance[i] = distance
            _descend(tree, i, size, top)
        else:
            radius = distance
            for j in range(size):
                tree.best[j] = tree.path[j]
    return True


@routine
def run(receiver: Receiver, stage: int) -> None:
    """Detect one symbol in each lane. G is factored once per channel and noise.

    A decision has the variance `CERTAIN` if its search was finished, and else `UNKNOWN`.
    """
    uplink = receiver.uplink
    arena = receiver.arena
    axis_bits = receiver.axis_bits
    size = 2 * uplink.links.users
    top = (1 << axis_bits) - 1
    arena.used = 0
    factors = doubles(arena, width(arena) * size, size)
    orders = ints(arena, width(arena), size)
    g = doubles(arena, size, size)
    h = doubles(arena, uplink.links.users, 2 * uplink.antennas)
    real = doubles(arena, 3, size).T
    whole = ints(arena, 4, size).T
    if stage == MEASURE:
        return
    budget = struct_at(receiver.settings, MlSettings, receiver).max_nodes
    out = output(receiver, 0)
    for lane in range(width(arena)):
        if fetch_add(receiver.cancel, 0):
            return
        c = factors[lane * size :]
        order = orders[lane:].T
        tree = Tree(
            c,
            order,
            real,
            real[:, 1:],
            real[:, 2:],
            whole,
            whole[:, 1:],
            whole[:, 2:],
            whole[:, 3:],
        )
        if stage != NEW_SYMBOL:
            _gram(uplink, lane, h, g)
            # Under QPSK ‖x‖ is constant, so MMSE's load changes nothing but the speed.
            _factor(g, size, uplink.noise if axis_bits == 1 else 0.0, tree)
        _project(uplink, lane, axis_bits, tree)
        for i in range(size):
            tree.best[i] = -1
        finished = _search(tree, size, top, budget, receiver.cancel)
        for i in range(size):  # if no point was found, the numbers have overflowed
            value = (
                (2 * tree.best[i] - top) * half_spacing(axis_bits)
                if tree.best[i] >= 0
                else math.nan
            )
            lanes_of(out.mean[order[i] // 2 :])[lane, order[i] % 2] = value
            lanes_of(out.variance[order[i] // 2 :])[lane] = CERTAIN if finished else UNKNOWN


def costs(net: Network, _: object) -> Costs:
    """The fronthaul load, and the order of an exhaustive search. The work depends on the SNR."""
    return net.centralized(2.0 ** min(net.bits * net.served.shape[1], 1000), math.nan)
