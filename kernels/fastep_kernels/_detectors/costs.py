"""Fronthaul load and operation counts: the paper's Tables I and II, for given served sets."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray


class Costs(NamedTuple):
    """Fronthaul in scalars; operations per received vector, over the whole network."""

    per_block: float
    statistics: float
    ap_order: float  # the paper's O(·), evaluated
    central_order: float
    flops: float  # real operations of the kernels; a fused multiply-add is two
    # The real numbers for each received vector on the busiest link.
    star: float = math.nan  # each AP has a link of its own
    ring: float = math.nan  # the APs form a chain, along which sums are added up


class Network(NamedTuple):
    """What the costs depend on."""

    served: NDArray[Any]  # (L, K)
    antennas: int
    bits: int
    coherence: int  # symbols in a block
    pilots: int
    symbols: int = 1  # of data, in a simulated realization

    @property
    def sets(self) -> list[int]:
        """Each |D_l|."""
        return [int(each) for each in self.served.sum(axis=1)]

    def centralized(self, order: float, flops: float) -> Costs:
        """The costs of a detector to which the APs send all that they receive."""
        raw = self.coherence * self.antennas
        statistics = self.served.size * self.antennas**2 / 2
        aps = len(self.served)
        samples = 2 * self.antennas
        return Costs(raw * aps, statistics, 0, order, flops, samples, aps * samples)


def matching_flops(antennas: int, users: int) -> int:
    """HᴴH and Hᴴy."""
    return _gram(users, antennas) + 8 * antennas * users


def _gram(order: int, length: int) -> int:
    return 4 * order * order * length


def _cholesky(n: int) -> float:
    return 4 * n**3 / 3 - n * n


def lmmse_flops(antennas: int, users: int, iterations: int, *, scalar: bool = False) -> float:
    """The arithmetic that LMMSE needs at one AP, with a zero-mean unit prior at the start."""
    n = min(antennas, users)
    wide = antennas < users
    triangle = 4 * n * n - 2 * n  # one triangular solve
    product = 8 * n * users  # one H·x
    setup = 0 if wide else matching_flops(antennas, users)
    if scalar:
        reduction = wide * _gram(n, users) + 16 * n**3 / 3 + 8 * n * n * (users + 1)
        return setup + reduction + (2 * iterations - 1) * product + 40 * n * iterations
    if wide:
        each = _gram(n, users) + _cholesky(n) + users * (triangle + 4 * n) + 2 * triangle + product
        return iterations * each + (iterations - 1) * (product + 2 * n * users)
    return setup + iterations * (2 * _cholesky(n) + 2 * triangle) + (iterations - 1) * product


def reestimation_flops(antennas: int, users: int, symbols: int) -> float:
    """One AP's re-estimation from a block, without the terms that depend on who shares a pilot."""
    order = users * antennas
    sums = _gram(users, symbols) + 8 * symbols * users * (antennas + 1)
    factors = 2 * _cholesky(order) + _gram(antennas, order * (users + 1) // 2)
    whitening = _cholesky(antennas) + (users + symbols) * 4 * antennas**2
    return sums + 8 * order**2 + factors + whitening


def with_reestimation(once: Costs, net: Network, rounds: int, is_distributed: bool) -> Costs:
    """A detector's costs in so many rounds with re-estimation, from those of one round.

    Distributed APs are sent each symbol's posterior mean and variance between rounds. A central
    unit already has all that it needs.
    """
    per_block = once.per_block
    star = once.star
    ring = once.ring
    if is_distributed:
        star = rounds * star + (rounds - 1) * 3 * max(net.sets)
        ring = rounds * ring + (rounds - 1) * 3 * net.served.shape[1]
        posteriors = (net.coherence - net.pilots) * 2 * sum(net.sets)
        per_block = rounds * per_block + (rounds - 1) * posteriors
    between = sum(reestimation_flops(net.antennas, size, net.symbols) for size in net.sets if size)
    flops = rounds * once.flops + (rounds - 1) * between / net.symbols
    orders = (rounds * once.ap_order, rounds * once.central_order)
    return Costs(per_block, once.statistics, *orders, flops, star, ring)
