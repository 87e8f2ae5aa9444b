"""Drops that share a tile, and levels that share their combiners."""

import numpy as np
import pytest

import fastep
from common import URBAN, scenario
from fastep._plan.spec import spec_of
from fastep_kernels.simulation import Simulator

CLUSTERS = {"scheme": "dcc", "pilots": 2}


@pytest.mark.parametrize("fades", [1, 4, 7, 20])
def test_drops_that_share_a_tile_give_the_counts_of_their_own_tiles(fades):
    keys = URBAN | {
        "channel": URBAN["channel"] | {"realizations_per_drop": fades},
        "stop": {"realizations": 333},
    }
    detectors = ["level1", "genie", "distributed_ep"]
    shared = fastep.simulate(scenario(detectors=detectors, **keys))
    apart = fastep.simulate(
        scenario(detectors=[*detectors, "level3"], **keys)
    )  # which cannot share
    assert shared.rows == apart.rows[:6] and shared._users == apart._users[:6]


@pytest.mark.parametrize("symbols", [1, 3])
@pytest.mark.parametrize("antennas", [2, 6], ids=["wide", "tall"])
@pytest.mark.parametrize("changes", [{}, {"csi": "mmse", "clustering": CLUSTERS}])
def test_levels_together_give_their_tallies_alone_whichever_are_active(symbols, antennas, changes):
    levels = ["level1", "level2", "level3"]
    levels += [{"type": each, "combiner": "mr", "label": f"{each} mr"} for each in levels]
    network = {"aps": 9, "antennas": antennas, "users": 5}
    keys = URBAN | changes | {"network": network, "symbols_per_realization": symbols}

    def simulator(detectors):
        return Simulator(spec_of(scenario(detectors=detectors, **keys), None, "16qam"), 1)

    everywhere = np.ones((2, 1), bool)
    alone = np.hstack([simulator([each]).run(0, 70, everywhere) for each in levels])
    together, rng = simulator(levels), np.random.default_rng(0)
    for _ in range(30):
        active = rng.random((2, 6)) < 0.5
        assert (together.run(0, 70, active) == alone * active[..., None]).all(), active
