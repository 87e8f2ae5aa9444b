"""Values that are valid, but cannot mean what was meant."""

import shutil

import numpy as np
import pytest

import fastep
from common import DATA, URBAN, scenario, write_scenario

PAIR = {"network": {"aps": 2, "antennas": 2, "users": 2}}
CODE = {"coding": {"info_bits": 24, "coded_bits": 96}}
CLUSTERS = {"scheme": "dcc", "pilots": 2}


def urban(axis="tx_power_dbm", **channel):
    return PAIR | {"channel": {"model": "urban_micro", **channel}, "sweep": {axis: 20}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (urban(gain_db=[[-4, -14], [-22, -8]]), "over the noise, add the noise power of -96.0"),
        (urban(gain_db=[[-30, -44], [-52, -38]]), "over the noise"),
        (urban(gain_db=[[90, 95], [100, 99]]), "path loss of 90 dB is -90"),
        (urban("snr_db", gain_db=[[90, 95], [95, 90]]), "path loss of 90 dB is -90"),
        (urban(gain_db=[[1e-9, 1e-10], [1e-11, 1e-9]]), "looks linear"),
        (urban() | {"rates": {"downlink_ap_power_dbm": 200}}, "for milliwatts write 200 mW"),
        (urban(gain_at_1m_db=30.5), "gain_at_1m_db is above 0 dB"),
        (urban("snr_db", gain_db=[[-80, -110], [-80, -110]]), "30.0 dB apart"),
        (urban("ebn0_db", gain_db=[[-80, -110], [-80, -110]]), "30.0 dB apart"),
        (urban("snr_db", user_positions=[[0, 0], [250, 500]]), "as strong as a near one"),
        (urban("ebn0_db", noise_figure_db=9), "no effect on an ebn0_db sweep"),
        (
            urban("snr_db")
            | {"cases": [{"label": g, "channel.gain_db": [[g] * 2] * 2} for g in (-80, -90)]},
            "10.0 dB apart",
        ),
        ({"sweep": {"snr_db": 0, "network.users": [2, 4, 8]}}, "6.0 dB lower with 8 users"),
    ],
)
def test_a_doubt_names_its_cause_once(keys, message):
    keys = keys | {"sweep": keys["sweep"] | {"seed": [1, 2]}}
    with pytest.warns(UserWarning, match=message) as caught:
        scenario(**keys)
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "keys",
    [
        urban(gain_db=[[-62, -110], [-118, -102]], bandwidth_hz=15e3),
        urban(gain_db=[[-4, -14], [-22, -8]], bandwidth_hz=1, noise_density_dbm_hz=-5),
        urban("snr_db", gain_db=[[0, -20], [-20, 0]]),
        {"sweep": {"ebn0_db": 0, "network.users": [2, 8]}},
    ],
)
def test_what_can_be_meant_is_not_doubted(keys):
    assert scenario(**keys).detectors


@pytest.mark.parametrize(
    ("scale", "axis", "message"),
    [(1, "tx_power_dbm", "divided by the noise"), (1e-5, "snr_db", "SNR is at most -80 dB")],
)
def test_a_file_on_another_scale_is_doubted(tmp_path, scale, axis, message):
    np.save(tmp_path / "h.npy", np.full((4, 4, 2, 5), scale))
    channel = {"model": "file", "path": str(tmp_path / "h.npy")}
    with pytest.warns(UserWarning, match=message):
        fastep.simulate(scenario(channel=channel, sweep={axis: 20}))


def test_summed_interference_is_refused_with_coding_and_never_suggested_in_vain(
    tmp_path, fastep_main
):
    with pytest.raises(fastep.InputError, match=r"clustering.unserved: .*BLER would be too low"):
        scenario(clustering=CLUSTERS | {"unserved": "summed"}, **CODE)
    many = {"network": {"aps": 16, "antennas": 1, "users": 16}, "clustering": CLUSTERS} | URBAN
    for keys, is_suggested in (({}, True), (CODE, False), ({"rates": {"block_length": 9}}, False)):
        report = fastep_main("check", write_scenario(tmp_path, **many, **keys))[1]
        assert ("unserved: summed" in report) == is_suggested


def test_a_stored_run_that_is_now_refused_opens_with_a_warning(tmp_path):
    shutil.copytree(DATA / "format_2_refused", tmp_path, dirs_exist_ok=True)
    for _ in range(2):
        with pytest.warns(UserWarning, match="do not use these results"):
            stored = fastep.load_results(tmp_path)
        assert stored["blocks"].tolist() == [384]
        (tmp_path / "run.json").unlink(missing_ok=True)
    for use in (fastep.simulate, fastep.draw):
        with pytest.raises(fastep.InputError, match="summed"):
            use(stored.scenario)
