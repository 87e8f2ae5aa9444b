"""The genie bound: matched filtering after the other users' true symbols are removed."""

from __future__ import annotations

from math import nan

from .._core.linalg import add_abs2, multiply, multiply_conj
from .._core.links import span
from .._core.messages import mrc, new_message
from .._runtime.jit import routine
from .._simd import complexes, reals, zero
from .costs import Costs, Network
from .receiver import MEASURE, NEW_CHANNEL, Receiver, no_settings, output

new_settings = no_settings


@routine
def run(receiver: Receiver, stage: int) -> None:
    """r_k = x_k + Σ_l h_lkᴴ(y_l − H_l x) / Σ_l ‖h_lk‖², over the APs that serve user k."""
    uplink = receiver.uplink
    arena = receiver.arena
    links = uplink.links
    antennas = uplink.antennas
    arena.used = 0
    message = new_message(arena, links.capacity)
    energy = reals(arena, links.capacity, 1)
    x = complexes(arena, links.users, 1)
    rest = complexes(arena, antennas, 1)
    if stage == MEASURE:
        return
    for l in range(links.aps):
        first, count = span(links, l)
        h = uplink.h[first:]
        for i in range(count):
            x[i] = receiver.sent[links.user[first + i]]
            if stage == NEW_CHANNEL:
                total = zero(energy)
                for n in range(antennas):
                    total = add_abs2(total, h[i, n])
                energy[first + i] = total
        multiply(h.T, x, antennas, count, rest)
        for n in range(antennas):
            rest[n] = uplink.y[l * antennas + n] - rest[n]
        multiply_conj(h, rest, count, antennas, message.weighted_mean[first:])
        for link in range(first, first + count):
            matched = message.weighted_mean[link] + energy[link] * x[link - first]
            message.weighted_mean[link] = matched / uplink.noise
            message.precision[link] = energy[link] / uplink.noise
    mrc(message, links, output(receiver, 0))


def costs(net: Network, _: object) -> Costs:
    """The operation count. No fronthaul could carry the true symbols."""
    return Costs(nan, nan, nan, nan, 20 * sum(net.sets) * net.antennas)
