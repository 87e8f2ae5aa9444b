"""Shared tiles and combiners, summed interference, masked lanes, and repeated calls."""

import numpy as np
import pytest

import fastep
import naive
from conftest import URBAN, scenario, transmission, write_scenario
from fastep._plan.spec import spec_of
from fastep_kernels.simulation import Simulator

CLUSTERS = {"scheme": "dcc", "pilots": 2}
TWELVE = {"network": {"aps": 9, "antennas": 3, "users": 12}}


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
        return Simulator(spec_of(scenario(detectors=detectors, **keys), None), 4, 1)

    everywhere = np.ones((2, 1), bool)
    alone = np.hstack([simulator([each]).run(0, 70, everywhere) for each in levels])
    together, rng = simulator(levels), np.random.default_rng(0)
    for _ in range(30):
        active = rng.random((2, 6)) < 0.5
        assert (together.run(0, 70, active) == alone * active[..., None]).all(), active


@pytest.mark.parametrize("modulation", ["qpsk", "64qam"])
@pytest.mark.parametrize("fixed", [False, True], ids=["iid", "urban"])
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


@pytest.mark.parametrize(
    "method", ["distributed_ep", "centralized_ep", "level1", "level3", "genie", "mmse_sic", "pmmse"]
)
@pytest.mark.parametrize(("noise_var", "tolerance"), [(0.1, 1e-3), (1e-7, 0)])
def test_each_entry_may_have_its_own_served_sets(method, noise_var, tolerance):
    rng, (y, h, x) = np.random.default_rng(0), transmission(0, 37, 4, 3, 6, dtype=np.complex64)
    served, numbers = rng.random((37, 4, 6)) < 0.5, rng.random((37, 4, 6))
    served[:, 0, 3:] = False
    side = {"level1": {"gains": numbers}, "level3": {"weights": numbers}, "genie": {"sent": x}}.get(
        method, {}
    )
    out = fastep.detect(y, h, noise_var, method=method, served=served, **side)
    for b in range(37):
        one = fastep.detect(
            y[b],
            h[b],
            noise_var,
            method=method,
            served=served[b],
            **{k: v[b] for k, v in side.items()},
        )
        np.testing.assert_allclose(out.estimate[b], one.estimate, rtol=tolerance, atol=tolerance)
        np.testing.assert_allclose(out.estimate_var[b], one.estimate_var, rtol=tolerance)


def test_a_repeated_call_keeps_nothing_of_the_one_before():
    y, h, _ = transmission(0, 5, 2, 2, 3)
    served = np.random.default_rng(0).random((5, 2, 3)) < [[[0.2]], [[0.9]], [[0.5]], [[1]], [[0]]]
    noise = np.linspace(0.1, 1, 5)
    whole = fastep.detect(y, h, noise[:, None], served=served)
    with pytest.raises(ValueError, match="noise_var must not be negative"):
        fastep.detect(y[0], h[0], -1.0, served=served[0])
    calls = [fastep.detect(y[b], h[b], noise[b], served=served[b]) for b in range(5)]
    np.testing.assert_allclose([each.estimate for each in calls], whole.estimate, atol=1e-10)


@pytest.mark.parametrize("antennas", range(3, 10))
def test_wide_aps_match_the_oracle_for_every_leftover_and_with_a_kept_factor(antennas):
    rng = np.random.default_rng(antennas)
    for users in range(antennas + 1, antennas + 5):
        _, h, _ = transmission(users, 1, 3, antennas, users)
        y = naive.complex_normal(rng, 3, 3, antennas)  # three symbols on one channel
        served = np.ones((3, users), bool)
        served[1, 0] = False
        out = fastep.detect(y, h[0], 0.3, iterations=3, served=served)
        for symbol, estimate in zip(y, out.estimate, strict=True):
            wanted, _ = naive.distributed_ep(symbol, h[0], 0.3, "qpsk", 3, served=served)
            np.testing.assert_allclose(estimate, wanted, rtol=1e-7)
