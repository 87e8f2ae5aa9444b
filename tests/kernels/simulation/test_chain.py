"""Whole simulations against the naive chain, on the same draws."""

import numpy as np
import pytest

import fastep
import naive_chain
import own_networks
from common import URBAN, level3_weights, scenario
from fastep._scenario.curves import curves_of

EVERY_DETECTOR = [
    *("level1", "level2", {"type": "level3", "statistics_fades": 11}, "level4", "pmmse", "genie"),
    {"type": "distributed_ep", "iterations": [1, 4]},
    {"type": "distributed_ep", "label": "scalar", "variance": "scalar", "damping": 0},
    {"type": "distributed_ep", "label": "early", "iterations": 8, "tolerance": 0.05},
    "centralized_ep",
    {"type": "sequential_ep", "iterations": [1, 2], "restarts": 1},
    {"type": "sequential_ep", "label": "grouped", "groups": 2, "iterations": 2, "restarts": 0},
]
SHORT_DROPS = {
    "model": "urban_micro",
    "side_m": 400,
    "realizations_per_drop": 9,
    "decorrelation_m": 80,
}
CITY = URBAN | {"channel": SHORT_DROPS}
CLUSTERS = {"scheme": "dcc", "pilots": 2, "threshold_db": 25}
CASES = {
    "iid": {"modulation": ["qpsk", "64qam"], "power": {"offsets_db": [0, 3, -3, 6, 0]}},
    "iid blocks": {"symbols_per_realization": 3, "network": {"aps": 2, "antennas": 5, "users": 3}},
    "iid shared pilots": {"csi": {"model": "mmse", "pilots": 2}},
    "iid small APs": {"network": {"aps": 11, "antennas": 2, "users": 9}},
    "iid clusters": {"clustering": CLUSTERS},
    "urban": CITY | {"power": {"control_exponent": 0.5}},
    "urban equalised": {
        "channel": SHORT_DROPS | {"ap_positions": "random", "antenna_spacing": 0.3}
    },
    "urban many APs": CITY
    | {"network": {"aps": 9, "antennas": 1, "users": 4}, "clustering": CLUSTERS},
    "urban placed": CITY
    | {
        "network": {"aps": 2, "antennas": 3, "users": 2},
        "channel": SHORT_DROPS
        | {
            "wrap_around": False,
            "ap_positions": [[0, 0], [300, 50]],
            "user_positions": [[-90, 80], [200, 200]],
        },
    },
    "absent": CITY | {"clustering": CLUSTERS | {"unserved": "absent"}},
    "mmse": CITY | {"csi": {"model": "mmse", "pilots": 7, "pilot_power_dbm": 12}},
    "mmse clusters": CITY | {"csi": "mmse", "clustering": CLUSTERS, "symbols_per_realization": 2},
    "mmse absent": CITY | {"csi": "mmse", "clustering": CLUSTERS | {"unserved": "absent"}},
    "ls": CITY
    | {"csi": {"model": "ls", "pilots": 3}, "network": {"aps": 4, "antennas": 3, "users": 5}},
}


def city(**changes):
    return CITY | {"channel": SHORT_DROPS | changes}


def custom(**options):
    channel = {"model": "custom", "function": own_networks.irregular, "realizations_per_drop": 9}
    return URBAN | {"channel": channel | {"options": options}}


def estimated(model, **others):
    return {"csi": {"model": model, "pilots": 2, **others}}


MAX_MIN = {"power": {"control": "max_min"}}
STRONGEST = {"clustering": {"scheme": "strongest", "aps_per_user": 2}}
THREE_ANTENNAS = {"network": {"aps": 3, "antennas": 3, "users": 4}}
CASES |= {
    "uncorrelated": city(correlation="none") | estimated("mmse", assignment="random"),
    "rician": city(k_factor_db=5, antenna_spacing=0.4),
    "rician clusters": city(k_factor_db="distance") | {"clustering": CLUSTERS},
    "rician mmse": city(k_factor_db="distance") | estimated("mmse") | {"clustering": CLUSTERS},
    "rician lmmse": city(k_factor_db=[[3, 8, -2, 0, 12]] * 4) | estimated("lmmse") | STRONGEST,
    "rician ls": city(k_factor_db=3, correlation="none") | estimated("ls"),
    "rician absent": city(k_factor_db=3)
    | estimated("mmse")
    | {"clustering": CLUSTERS | {"unserved": "absent"}},
    "three slopes": city(model="three_slope", correlation="local_scattering", k_factor_db=2)
    | estimated("mmse"),
    "not Toeplitz": custom() | THREE_ANTENNAS | {"clustering": CLUSTERS},
    "not Toeplitz, estimated": custom() | THREE_ANTENNAS | estimated("lmmse") | STRONGEST,
    "rank one": custom(rank=1) | THREE_ANTENNAS | estimated("mmse"),
    "custom los": custom(los=True) | estimated("mmse") | {"sweep": {"snr_db": [8, 14]}},
    "allocated links": CITY | {"allocation": own_networks.links},
    "allocated powers": CITY | estimated("ls") | {"allocation": own_networks.powers},
    "allocated dcc": CITY | {"allocation": own_networks.powers, "clustering": CLUSTERS},
    "all allocated": city(k_factor_db=4)
    | estimated("mmse", pilot_power_dbm=9)
    | {"allocation": own_networks.everything},
    "all allocated, lmmse": custom(los=True)
    | estimated("lmmse")
    | {"allocation": own_networks.everything},
    "max-min": CITY | MAX_MIN | {"sweep": {"tx_power_dbm": [-5, 5]}},
    "max-min estimated": custom() | MAX_MIN | estimated("mmse", pilot_power_dbm=8) | STRONGEST,
    "max-min absent": CITY
    | MAX_MIN
    | {"csi": "mmse", "clustering": CLUSTERS | {"unserved": "absent"}},
}


@pytest.mark.parametrize("case", CASES)
def test_every_detector_matches_the_naive_chain(case):
    common = {
        "precision": "double",
        "modulation": "16qam",
        "detectors": EVERY_DETECTOR,
        "stop": {"realizations": 13},
    }
    s = scenario(seed=2**40 + 5, **common | CASES[case])
    results, curves, users = fastep.simulate(s), curves_of(s), s.network.users
    for index, level in enumerate(s.sweep.points):
        totals, nmse = naive_chain.simulate(s, curves, level)
        assert totals[:, :users].sum() > 0
        for curve, total in zip(curves, totals, strict=True):
            got = {name: values[index] for name, values in results.curve(curve.label).items()}
            np.testing.assert_allclose(
                got["user_ber"] * got["bits"] / users, total[:users], err_msg=curve.label
            )
            assert got["symbol_errors"] == total[users]
            assert got["mse"] * got["bits"] / curve.bits == pytest.approx(
                total[-1], rel=1e-5, abs=1e-9
            )
            if s.csi.model != "perfect":
                assert got["nmse"] == pytest.approx(nmse / 13, rel=1e-6)


@pytest.mark.parametrize("csi", ["perfect", "mmse"])
def test_level3_weights_match_a_full_matrix_that_assumes_no_structure(csi):
    detectors = [{"type": "level3", "statistics_fades": 40000}]
    s = scenario(
        **CITY | {"sweep": {"tx_power_dbm": 5}}, clustering=CLUSTERS, csi=csi, detectors=detectors
    )
    drop = naive_chain.Drop(s, 0, 5)
    expected, got = drop.level3_weights(8000, np.random.default_rng(1)), np.zeros((4, 5), complex)
    got[drop.served] = level3_weights(s)[: drop.served.sum()]

    def misalignment(weights):
        return 1 - abs((weights.conj() * expected).sum(0)) / np.linalg.norm(
            weights, axis=0
        ) / np.linalg.norm(expected, axis=0)

    assert misalignment(got).max() < 0.02 < misalignment(drop.served).max()
