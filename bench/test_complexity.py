"""How the cost of each step grows. The points of a series are timed in turn."""

import pytest

import probes
from probes import ANTENNA_FORM, USER_FORM, ap_loop, central_loop, step


def ap(antennas=8, users=16, iterations=5, **sizes):
    repeats = 1 + 2_000_000 // (
        iterations * (antennas + 4) * (users + 4) * (min(antennas, users) + 4)
    )
    return step(ap_loop, repeats, antennas, users, iterations=iterations, **sizes)


def central(aps=16, users=16, bits=1):
    return step(
        central_loop, 1 + 200_000 // (users * (aps + 2**bits)), users=users, aps=aps, bits=bits
    )


def clustered(size, detector="distributed_ep"):
    """Per AP, at a fixed density of APs and users."""
    channel = {"model": "urban_micro", "side_m": 250 * size**0.5}
    network, clusters = {"aps": size, "antennas": 4, "users": size}, {"scheme": "dcc", "pilots": 8}
    function, items = probes.kernel(
        640 // size,
        network=network,
        channel=channel,
        clustering=clusters,
        sweep={"tx_power_dbm": 20},
        detectors=detector,
    )
    return function, items * size


def whole_run(aps, unserved):
    function, items = probes.large_network(aps, unserved, 32 * (1 + 1600 // aps))
    return function, items * aps


SERIES = {
    "AP step against T": ([2, 3, 5, 10, 20, 40], lambda t: ap(iterations=t)),
    "Whole detector against T": (
        [2, 3, 5, 10, 20, 40],
        lambda t: probes.kernel(8, detectors={"type": "distributed_ep", "iterations": t}),
    ),
    "AP step against |D|": ([12, 16, 24, 32, 48, 64, 128], lambda users: ap(users=users)),
    "AP step against N": ([4, 6, 8, 12, 16, 24, 32, 48], lambda n: ap(antennas=n, users=64)),
    "Central step against K": ([8, 16, 32, 64, 128, 256], lambda users: central(users=users)),
    "Central step against links": (
        [256, 512, 1024, 2048, 4096, 8192],
        lambda links: central(aps=links // 16),
    ),
    "Central step against M": ([4, 16, 64, 256], lambda m: central(bits=m.bit_length() // 2)),
    "Level 4 against LN": (
        [32, 64, 128, 256, 512, 1024],
        lambda m: probes.kernel(32, detectors="level4", network=probes.PAPER | {"aps": m // 8}),
    ),
    "Cost per AP against L = K": ([16, 36, 64, 100, 160], clustered),
    "Sequential EP per AP against L = K": (
        [16, 36, 64, 100, 160],
        lambda size: clustered(size, "sequential_ep"),
    ),
    "Sequential EP against T": (
        [2, 3, 5, 10, 20, 40],
        lambda t: probes.kernel(8, detectors={"type": "sequential_ep", "iterations": t}),
    ),
    **{
        f"Whole run per AP against L, {unserved}": (
            [64, 100, 196, 400, 784],
            lambda aps, u=unserved: whole_run(aps, u),
        )
        for unserved in ("noise", "summed")
    },
    "N×N form": (
        [2, 4, 6, 8, 10, 12, 14, 16, 20, 24, 32],
        lambda users: ap(users=users, form=ANTENNA_FORM),
    ),
    "|D|×|D| form": (
        [2, 4, 6, 8, 10, 12, 14, 16, 20, 24, 32],
        lambda users: ap(users=users, form=USER_FORM),
    ),
}


@pytest.mark.parametrize("series", SERIES)
def test_series(measure, series):
    values, make = SERIES[series]
    first, *others = [(("series", series, value), *make(value)) for value in values]
    measure(*first, rounds=5 if "run" in series else 30, rivals=others)
