"""What EP costs. With restarts it is the first attempt and one test of its misfit."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..catalog import layer_count, members_of
from .costs import Costs, Network, lmmse_flops, matching_flops


def _message_flops(links: int, t: int) -> int:
    return 14 * links * (2 * t - 1)


def _posterior_flops(bits: int) -> int:
    """One symbol's. An exponential counts as one operation."""
    return int(20 * 2 ** (bits // 2))


def ep_flops(
    antennas: int, sets: list[int], users: int, bits: int, t: int, scalar: bool = False
) -> float:
    """The arithmetic of the paper's schedule, for served sets of these sizes."""
    at_aps = sum(lmmse_flops(antennas, size, t, scalar=scalar) for size in sets if size)
    return at_aps + _message_flops(sum(sets), t) + (t - 1) * users * _posterior_flops(bits)


def _centralized(net: Network, t: int, scalar: bool) -> Costs:
    aps, users = net.served.shape
    n = net.antennas
    flops = ep_flops(aps * n, [users], users, net.bits, t, scalar)
    if aps * n >= users:  # HᴴH and Hᴴy are summed over the served links only
        flops += sum(matching_flops(n, size) for size in net.sets) - matching_flops(aps * n, users)
    return net.centralized(t * (aps * n) ** 3, flops)


def _turn_flops(served: Any, layers: int, bits: int, t: int) -> float:
    """What several layers add: a posterior for each user of each but the first, and the sums."""
    if layers == 1:
        return 0
    edges = [i * len(served) // layers for i in range(1, layers)]
    renewed = sum(int(each.any(axis=0).sum()) for each in np.split(served, edges)[1:])
    return t * (renewed * (_posterior_flops(bits) + 8) + 3 * int(served.sum()))


def _reals_in(users: int, scalar: bool) -> int:
    """The real numbers of a message about so many users."""
    return 2 * users + 1 if scalar else 3 * users


def _ring_messages(nodes: int, layers: int, t: int) -> int:
    """Within a layer, the sums that it started from travel beside those that are being built."""
    if layers == 1:
        return 2 * t - 1
    return t if layers == nodes else 2 * t


def costs(net: Network, given: dict[str, Any]) -> Costs:
    """The fronthaul load and the operation count. A group counts as one AP."""
    t = given["iterations"]
    scalar = given["variance"] == "scalar"
    if given["central"]:
        return _centralized(net, t, scalar)
    aps, users = net.served.shape
    members = members_of(given["groups"], aps)
    layers = layer_count(given, aps)
    served = np.array([net.served[each].any(axis=0) for each in members])
    sets = served.sum(axis=1).tolist()
    nodes = [(net.antennas * len(each), size) for each, size in zip(members, sets, strict=True)]
    links = sum(sets)

    flops = sum(lmmse_flops(n, size, t, scalar=scalar) for n, size in nodes if size)
    flops += _message_flops(links, t) + (t - 1) * users * _posterior_flops(net.bits)
    flops += _turn_flops(served, layers, net.bits, t)
    star = (2 * t - 1) * _reals_in(max(sets), scalar)
    ring = _ring_messages(len(members), layers, t) * _reals_in(users, scalar)
    if given["restarts"]:
        flops += sum(n * (8 * size + 6) for n, size in nodes if size)
        star += 2 * max(sets) + 1
        ring += 2 * users + 1
    scalars = links + sum(map(bool, sets)) if scalar else 2 * links
    per_block = (net.coherence - net.pilots) * 2 * t * scalars
    ap_order = t * sum(size * n**2 for n, size in nodes)
    return Costs(per_block, 0, ap_order, t * max(sets) ** 2, flops, star, ring)
