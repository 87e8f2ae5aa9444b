"""The memory that `draw` takes, and the raw draws."""

import tracemalloc

import numpy as np
import pytest
import scipy.io

import fastep
import naive_chain
import own_networks
from common import URBAN, scenario, write_scenario


def test_draw_allocates_little_but_its_result():
    keys = scenario(symbols_per_realization=20, **URBAN)
    few = fastep.draw(keys, 5, 100, 9950)
    tracemalloc.start()
    try:
        draws = fastep.draw(keys, 5, 10_000, 50)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    arrays = {name: each for name, each in vars(draws).items() if name != "modulation"}
    assert peak < 1.4 * sum(each.nbytes for each in arrays.values())
    for name, each in arrays.items():
        assert each.flags.c_contiguous and np.array_equal(each[-100:], getattr(few, name))
    with pytest.raises(fastep.InputError, match="do not fill whole symbols"):
        fastep.draw(scenario(coding={"info_bits": 24, "coded_bits": 50}), 0, modulation="16qam")


PILOTS = {"csi": {"model": "mmse", "pilots": 3}}
CLUSTERS = {"clustering": {"scheme": "dcc", "pilots": 3, "threshold_db": 15}}
DROPS = URBAN["channel"] | {"realizations_per_drop": 5}


@pytest.mark.parametrize(
    "changes",
    [
        {},
        CLUSTERS | {"power": {"offsets_db": [0, 3, -3, 6, 0]}},
        CLUSTERS | PILOTS,
        PILOTS | {"clustering": CLUSTERS["clustering"] | {"unserved": "absent"}},
        {"csi": {"model": "ls", "pilots": 2}, "allocation": own_networks.everything},
        PILOTS | {"channel": DROPS | {"k_factor_db": 4}},
        PILOTS | {"channel": DROPS | {"fades_per_realization": 2}, "symbols_per_realization": 3},
    ],
)
def test_raw_draws_are_those_of_the_literal_chain(changes):
    s = scenario(**URBAN | {"channel": DROPS, "precision": "double"} | changes)
    raw = fastep.draw(s, 15, 9, start=3, raw=True)
    for name, array in vars(fastep.draw(s, 15, 9, start=3)).items():
        np.testing.assert_array_equal(getattr(raw, name), array)
    for i, number in enumerate(range(3, 12)):
        drop = naive_chain.Drop(s, number // 5, 15)
        variance = raw.noise_var[i].item()
        over_noise = variance * drop.power[:, None, None] / drop.noise
        for name, wanted in (("covariance", drop.r), ("error_cov", drop.error)):
            found = getattr(raw, name)[i].reshape(wanted.shape)
            np.testing.assert_allclose(found, over_noise * wanted, rtol=1e-5, atol=1e-9)
        assert raw.pilot_of_user[i].ravel().tolist() == drop.pilot.tolist()
        for symbol in range(s.symbols_per_realization):
            at = (i, symbol) if s.symbols_per_realization > 1 else i
            h, h_hat = np.sqrt(variance / drop.noise) * np.array(
                drop.channels(number, fade=symbol % 2)
            )
            noise = naive_chain.normals(s.seed, naive_chain.NOISE + 16 * symbol, number, 0, 8)
            y = h @ raw.symbols[at] + np.sqrt(variance) * noise.reshape(4, 2)
            for found, wanted in ((raw.h_true, h), (raw.h_hat, h_hat), (raw.y_raw, y)):
                np.testing.assert_allclose(found[at], wanted, atol=1e-5 * abs(wanted).max())


@pytest.mark.parametrize("model", ["urban_micro", "three_slope"])
def test_raw_positions_are_those_that_give_the_gains(model):
    channel = DROPS | {"model": model, "shadowing_db": 0, "wrap_around": False, "side_m": 5000}
    raw = fastep.draw(scenario(**URBAN | {"channel": channel}), 5, 23, start=4, raw=True)
    distance = np.linalg.norm(raw.ap_positions[:, :, None] - raw.user_positions[:, None], axis=3)
    assert len(np.unique(raw.user_positions, axis=0)) == 6
    assert np.corrcoef(np.log(distance).ravel(), np.log(raw.gains).ravel())[0, 1] < -0.9999


def test_raw_draws_without_drops_and_in_files(tmp_path, fastep_main):
    np.save(tmp_path / "h.npy", fastep.draw(scenario(), 0, 40).h)
    for channel in ("iid", {"model": "file", "path": "h.npy"}):
        path = write_scenario(tmp_path, channel=channel)
        flags = ["--at", 0, "--realizations", 40, "--raw", "--out"]
        assert fastep_main("draw", path, *flags, tmp_path / "d.npz")[0] == 0
        assert fastep_main("draw", path, *flags, tmp_path / "d.mat")[0] == 0
        with np.load(tmp_path / "d.npz") as saved:
            assert "ap_positions" not in saved and not saved["error_cov"].any()
            np.testing.assert_array_equal(saved["h_true"], saved["h"])
            np.testing.assert_allclose(saved["y_raw"], saved["y"], atol=1e-5)
            power = np.einsum("rlkii->rlk", saved["covariance"]).real / 2
            np.testing.assert_allclose(power, saved["gains"], rtol=1e-5)
            in_mat = scipy.io.loadmat(tmp_path / "d.mat")["covariance"]
            np.testing.assert_array_equal(in_mat, saved["covariance"])


def test_raw_draws_need_the_unserved_users_channels():
    clustering = CLUSTERS["clustering"] | {"unserved": "summed"}
    with pytest.raises(fastep.InputError, match=r"summed leaves out .* but raw needs them"):
        fastep.draw(scenario(**URBAN, clustering=clustering), 5, raw=True)
