"""Realizations whose symbols pass through several fades."""

import numpy as np
import pytest

import fastep
import naive_chain
from common import SMALL, URBAN, reference, scenario
from fastep._scenario.curves import curves_of

CODED = {
    "network": {"aps": 4, "antennas": 2, "users": 6},
    "modulation": "16qam",
    "coding": {"info_bits": 256, "coded_bits": 512},
    "sweep": {"snr_db": 10},
    "detectors": ["level4"],
    "stop": {"realizations": 4000},
}
PILOTS = {"csi": {"model": "mmse", "pilots": 3}}
CLUSTERS = {"clustering": {"scheme": "dcc", "pilots": 3}}


def fades(count, delay=None, **channel):
    return {"channel": channel | {"fades_per_realization": count, "delay_spread_ns": delay}}


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize(
    "row", reference("bler_fades.csv"), ids=lambda r: "-".join([*r.values()][7:10])
)
def test_the_reference_values(row, precision):
    keys = fades(row["fades_per_realization"], row["delay_spread_ns"] or None)
    found = fastep.simulate(CODED | keys | {"detectors": row["detector"], "precision": precision})
    error = np.hypot((found["bler_high"] - found["bler_low"]) / 3.92, float(row["standard_error"]))
    assert abs(found["bler"] - float(row["bler"])) < 4 * error


@pytest.mark.parametrize(("delay", "like"), [(0, 1), (1e-3, 1), (1e9, 16)])
def test_the_limits_of_the_delay_spread(delay, like):
    found, limit = (fastep.simulate(CODED | each) for each in (fades(16, delay), fades(like)))
    assert limit["bler_low"] < found["bler"] < limit["bler_high"]


@pytest.mark.parametrize("delay", [None, 30, 300])
def test_the_correlation(delay):
    keys = SMALL | fades(8, delay) | {"symbols_per_realization": 10}
    h = fastep.draw(keys, 0, 2000).h
    np.testing.assert_array_equal(h[:, 8:], h[:, :2])
    by_fade = np.moveaxis(h[:, :8], 1, 0).reshape(8, -1) * 5**0.5
    apart = np.subtract.outer(range(8), range(8))
    wanted = 1 / (1 + 2j * np.pi * apart * 360e3 * delay * 1e-9) if delay else np.eye(8)
    np.testing.assert_allclose(by_fade @ by_fade.conj().T / by_fade.shape[1], wanted, atol=0.015)


@pytest.mark.parametrize(
    "keys",
    [
        fades(3, **URBAN["channel"]) | PILOTS | CLUSTERS,
        fades(3, 200, **URBAN["channel"]) | PILOTS | CLUSTERS | {"power": {"control": "max_min"}},
        fades(2, **URBAN["channel"], k_factor_db=3) | PILOTS,
        fades(4, 200, model="three_slope", side_m=200)
        | {"clustering": CLUSTERS["clustering"] | {"unserved": "absent"}},
    ],
)
def test_the_literal_chain(keys):
    level3 = {"type": "level3", "statistics_fades": 4}
    detectors = [
        "level1",
        "level2",
        level3,
        "level4",
        "pmmse",
        "genie",
        "distributed_ep",
        "sequential_ep",
    ]
    keys = keys | {"channel": keys["channel"] | {"realizations_per_drop": 5}, "precision": "double"}
    more = {"symbols_per_realization": 7, "modulation": "16qam", "stop": {"realizations": 9}}
    loaded = scenario(**URBAN | keys | more, detectors=detectors)
    results = fastep.simulate(loaded)
    totals, nmse = naive_chain.simulate(loaded, curves_of(loaded), 15)
    at_point = results["tx_power_dbm"] == 15
    assert results["bit_errors"][at_point].tolist() == totals[:, :-2].sum(axis=1).tolist()
    np.testing.assert_allclose(results["mse"][at_point], totals[:, -1] / (9 * 7 * 5), rtol=1e-5)
    np.testing.assert_allclose(
        np.nan_to_num(results["nmse"][at_point]), nmse / 9, rtol=1e-6, atol=1e-12
    )


def test_a_custom_detector_and_draw_get_each_symbols_fade():
    def mine(y, h, noise_var):
        return fastep.detect(y, h, noise_var, method="level4")

    keys = SMALL | fades(3, 100) | PILOTS | {"symbols_per_realization": 7, "sweep": {"snr_db": 6}}
    built_in, own = fastep.simulate(keys | {"detectors": ["level4", mine]})["bit_errors"]
    drawn = fastep.draw(keys)
    assert built_in == own == np.sum(mine(drawn.y, drawn.h, drawn.noise_var).bits != drawn.bits)


def test_reestimation_works_fade_by_fade():
    """Each fade is then like a realization of its own with that share of the symbols."""
    detector = {"type": "distributed_ep", "reestimate": True, "rounds": [1, 3]}
    keys = SMALL | PILOTS | {"detectors": [detector, detector | {"type": "level4"}]}
    keys |= {"network": {"aps": 6, "antennas": 2, "users": 3}, "sweep": {"snr_db": 4}}
    apart = fastep.simulate(keys | {"symbols_per_realization": 10, "stop": {"realizations": 8000}})
    joined = fastep.simulate(
        keys | fades(4) | {"symbols_per_realization": 40, "stop": {"realizations": 2000}}
    )
    np.testing.assert_allclose(joined["nmse"], apart["nmse"], rtol=0.02)
    np.testing.assert_allclose(joined["ber"], apart["ber"], rtol=0.1)
    assert joined["nmse"][1] < 0.6 * joined["nmse"][0]


def test_turbo_rounds_gain_with_several_fades():
    detector = {"type": "distributed_ep", "rounds": [1, 3], "reestimate": True}
    keys = (
        CODED
        | fades(5, 300)
        | {"csi": {"model": "mmse", "pilots": 6}, "stop": {"realizations": 500}}
    )
    first, third = fastep.simulate(keys | {"detectors": [detector]})["block_errors"]
    assert first == fastep.simulate(keys | {"detectors": ["distributed_ep"]})["block_errors"][0]
    assert third < first / 2


@pytest.mark.parametrize("layout", ["realizations, fades, L, N, K", "K, fades, N, L, realizations"])
def test_a_file_with_fades(layout, tmp_path):
    keys = CODED | {"precision": "double", "stop": {"realizations": 200}}
    h = fastep.draw(keys | fades(4, 300), 10, 200).h[:, :4]
    np.save(tmp_path / "h.npy", h if layout[0] == "r" else h.transpose(4, 1, 3, 2, 0))
    channel = {"model": "file", "path": tmp_path / "h.npy", "axes": layout}
    stored = fastep.simulate(keys | {"channel": channel}, tmp_path / "run")
    assert stored["bit_errors"] == fastep.simulate(keys | fades(4, 300))["bit_errors"]
    flat = {"channel": channel | {"axes": layout.replace("fades", "subcarriers")}}
    with pytest.warns(UserWarning), pytest.raises(fastep.InputError, match="another scenario"):
        fastep.simulate(keys | flat, tmp_path / "run")
    with pytest.warns(UserWarning, match="name that axis fades"):
        fastep.load_scenario(keys | flat)
    with pytest.raises(fastep.InputError, match="4 fades but 1 symbol"):
        fastep.simulate(keys | {"channel": channel, "coding": None})


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (fades(129), "129 fades but 128 symbols"),
        (fades(1, 30), "unless fades_per_realization is above 1"),
        (
            {"channel": {"fades_per_realization": 2, "fade_spacing_hz": 15e3}},
            "without delay_spread",
        ),
        (fades(4, 30, model="urban_micro", k_factor_db=3), "line of sight.*a delay spread needs"),
        (fades(4) | {"rates": 200}, "several fades changes the channel"),
        (fades(4, model="file", path="h.npy"), "the axis fades"),
        (
            fades(100)
            | PILOTS
            | {"detectors": {"type": "level4", "reestimate": True, "rounds": 2}},
            "two symbols in each",
        ),
    ],
)
def test_refusals(keys, cause):
    with pytest.raises(fastep.InputError, match=cause):
        fastep.load_scenario(CODED | keys)


def test_a_custom_line_of_sight_is_refused_with_a_delay_spread():
    drop = {
        "gain_db": np.full((4, 6), -90.0),
        "k_factor_db": np.zeros((4, 6)),
        "steering": np.ones((4, 6, 2)),
    }
    with pytest.raises(fastep.RunError, match="a delay spread needs Rayleigh"):
        fastep.simulate(CODED | fades(4, 30, model="custom", function=lambda: drop))
