"""Fronthaul load and operation counts: the paper's Tables I and II, for given served sets."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._scenario.curves import Curve


class Costs(NamedTuple):
    """Fronthaul in scalars; operations per received vector, over the whole network."""

    per_block: float
    statistics: float
    ap_order: float  # the paper's O(·), evaluated
    central_order: float
    flops: float  # real operations of the kernels; a fused multiply-add is two


def _gram(order: int, length: int) -> int:
    return 4 * order * order * length


def _cholesky(n: int) -> float:
    return 4 * n**3 / 3 - n * n


def lmmse_flops(antennas: int, users: int, iterations: int, *, scalar: bool = False) -> float:
    """The arithmetic that LMMSE needs at one AP, with a zero-mean unit prior at the start."""
    n, wide = min(antennas, users), antennas < users
    triangle, product = 4 * n * n - 2 * n, 8 * n * users  # one triangular solve; one H·x
    setup = 0 if wide else _gram(users, antennas) + 8 * antennas * users
    if scalar:
        reduction = wide * _gram(n, users) + 16 * n**3 / 3 + 8 * n * n * (users + 1)
        return setup + reduction + (2 * iterations - 1) * product + 40 * n * iterations
    if wide:
        each = _gram(n, users) + _cholesky(n) + users * (triangle + 4 * n) + 2 * triangle + product
        return iterations * each + (iterations - 1) * (product + 2 * n * users)
    return setup + iterations * (2 * _cholesky(n) + 2 * triangle) + (iterations - 1) * product


def ep_flops(
    antennas: int, sets: list[int], users: int, bits: int, iterations: int, *, scalar: bool = False
) -> float:
    """EP's arithmetic for served sets of these sizes. An exponential counts as one operation."""
    links = sum(sets)
    at_aps = sum(lmmse_flops(antennas, size, iterations, scalar=scalar) for size in sets if size)
    return (
        at_aps
        + 14 * links * iterations
        + (iterations - 1) * (14 * links + 20 * users * 2 ** (bits // 2))
    )


def costs(curve: Curve, served: NDArray[Any], antennas: int, coherence: int, pilots: int) -> Costs:
    """The costs of one curve's detector, for an L×K mask."""
    (aps, users), kind, t = served.shape, curve.detector.type, curve.iterations
    sets = [int(each) for each in served.sum(axis=1)]
    links, data, scalar = sum(sets), coherence - pilots, curve.detector.variance == "scalar"
    local_order = links * antennas**2
    if kind == "distributed_ep":
        message = links + sum(map(bool, sets)) if scalar else 2 * links
        flops = ep_flops(antennas, sets, users, curve.bits, t, scalar=scalar)
        return Costs(data * 2 * t * message, 0, t * local_order, t * max(sets) ** 2, flops)
    if kind in ("level1", "level2", "level3"):
        cluster = served.sum(axis=0)
        statistics = (
            links + (users * users * float(np.mean(cluster**2)) + links) / 2
            if kind == "level3"
            else 0
        )
        flops = sum(lmmse_flops(antennas, size, 1) for size in sets if size) + 16 * links
        central = 0 if kind == "level1" else 1
        return Costs(central * data * links, statistics, local_order, central * max(sets), flops)
    raw, statistics = coherence * antennas * aps, users * aps * antennas**2 / 2
    if kind == "genie":
        return Costs(np.nan, np.nan, np.nan, np.nan, 20 * links * antennas)
    if kind == "pmmse":
        sizes = [
            (int(own.sum()) * antennas, int(served[own].any(axis=0).sum())) for own in served.T
        ]
        return Costs(
            raw,
            statistics,
            0,
            sum(m**3 for m, _ in sizes),
            sum(lmmse_flops(*each, 1) for each in sizes),
        )
    flops = ep_flops(aps * antennas, [users], users, curve.bits, t, scalar=scalar)
    if aps * antennas >= users:  # HᴴH and Hᴴy are summed over the served links only
        flops += sum(_gram(size, antennas) + 8 * antennas * size for size in sets)
        flops -= _gram(users, aps * antennas) + 8 * aps * antennas * users
    return Costs(raw, statistics, 0, t * (aps * antennas) ** 3, flops)
