"""The unserved users' sum, drawn in place of their channels."""

import numpy as np
import pytest

import fastep
from common import URBAN, scenario, write_scenario

CLUSTERS = {"scheme": "dcc", "pilots": 2}
TWELVE = {"network": {"aps": 9, "antennas": 3, "users": 12}}


@pytest.mark.parametrize("modulation", ["qpsk", "64qam"])
@pytest.mark.parametrize("fixed", [False, True], ids=["iid", "urban"])
@pytest.mark.slow
def test_summed_interference_gives_the_ber_of_drawn_channels(modulation, fixed):
    detectors = [
        "level2",
        {"type": "level3", "combiner": "mr", "statistics_fades": 2000},
        "distributed_ep",
        "genie",
    ]
    keys = TWELVE | {
        "modulation": modulation,
        "detectors": detectors,
        "stop": {"realizations": 2e5},
    }
    if fixed:  # one drop, so that the comparison is not blurred by the spread between drops
        keys |= {
            "channel": URBAN["channel"] | {"realizations_per_drop": 200_000},
            "sweep": {"tx_power_dbm": 25},
        }
    drawn, summed = (
        fastep.simulate(scenario(clustering=CLUSTERS | {"unserved": u}, **keys))
        for u in ("noise", "summed")
    )
    genie, errors = drawn["detector"] == "genie", drawn["bit_errors"]
    assert (errors[genie] == summed["bit_errors"][genie]).all() and errors[~genie].min() > 1000
    assert (abs(summed["bit_errors"] - errors) <= 0.02 * errors + 6 * np.sqrt(errors)).all()


def test_summed_interference_follows_the_symbols_energy():
    network, clusters = {"aps": 2, "antennas": 2, "users": 4}, {"scheme": "dcc", "pilots": 1}
    moments = []
    for unserved in ("noise", "summed"):
        s = scenario(
            network=network,
            channel=URBAN["channel"] | {"realizations_per_drop": 10**6},
            sweep={"tx_power_dbm": 60},
            clustering=clusters | {"unserved": unserved},
            modulation="64qam",
            precision="double",
        )
        d = fastep.draw(s, realizations=100_000)
        rest = abs(d.y - np.einsum("blnk,bk->bln", d.h, d.symbols)) ** 2
        moments.append([rest.mean(0), (rest**2).mean(0)])
    assert np.max(moments[0][1]) > 2.2  # more than a Gaussian's fourth moment
    np.testing.assert_allclose(*moments, rtol=0.06)


def test_summed_is_suggested_and_refused_with_the_cause(tmp_path, fastep_main):
    for detectors, told in (("level4", True), ("pmmse", False)):
        path = write_scenario(tmp_path, clustering=CLUSTERS, detectors=detectors, **URBAN, **TWELVE)
        assert ("unserved: summed" in fastep_main("check", path)[1]) == told
    for changes, cause in (({"detectors": "pmmse"}, "pmmse"), ({"csi": "mmse"}, "estimated CSI")):
        with pytest.raises(fastep.InputError, match=cause):
            scenario(clustering=CLUSTERS | {"unserved": "summed"}, **changes)
