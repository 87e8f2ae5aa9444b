"""The sweep over Eb/N0."""

import json

import numpy as np
import pytest

import fastep
from common import scenario, write_scenario
from fastep._store.versions import NEWEST

CODE = {"coding": {"info_bits": 24, "coded_bits": 96}}
PAPERS = {"type": "distributed_ep", "variance": "scalar", "damping": 0}


@pytest.mark.parametrize(
    ("keys", "rate"),
    [
        ({"detectors": [PAPERS]}, 1),
        (CODE, 1 / 4),
        ({"channel": "urban_micro", "csi": {"model": "mmse", "pilots": 2, "pilot_snr_db": 9}}, 1),
    ],
)
def test_ebn0_is_snr_per_information_bit_for_each_modulation(keys, rate):
    both = scenario(sweep={"ebn0_db": [-2, 3]}, modulation=["qpsk", "16qam"], **keys)
    rows = fastep.simulate(both).rows
    for modulation, bits in (("qpsk", 2), ("16qam", 4)):
        snr_db = np.array([-2, 3]) + 10 * np.log10(5 * bits * rate)
        expected = fastep.simulate(
            scenario(sweep={"snr_db": snr_db}, modulation=modulation, **keys)
        )
        found = [row for row in rows if row["modulation"] == modulation]
        assert [row["ebn0_db"] for row in found[:2]] == [-2, 3] and "snr_db" not in found[0]
        for row, other in zip(found, expected.rows, strict=True):
            assert row["bit_errors"] == other["bit_errors"]
            assert row["ber_predicted"] == pytest.approx(other["ber_predicted"])


def test_ebn0_meets_the_textbook_on_a_file_of_any_scale(tmp_path):
    np.save(tmp_path / "h.npy", np.full((1, 1, 1, 1), 3e-6))
    keys = {"network": {"aps": 1, "antennas": 1, "users": 1}, "stop": {"realizations": 200_000}}
    keys |= {"channel": {"model": "file", "path": str(tmp_path / "h.npy")}, "detectors": "level4"}
    results = fastep.simulate(keys | {"sweep": {"ebn0_db": 4}}, tmp_path / "o")
    assert results["ber"][0] == pytest.approx(0.012501, rel=0.05)  # Q(√(2·Eb/N0))
    assert results.plot().get_xlabel() == "Eb/N0 (dB)"
    assert json.loads((tmp_path / "o/run.json").read_text())["format_version"] == NEWEST


def test_the_commands_know_ebn0(tmp_path, fastep_main):
    path = write_scenario(tmp_path, sweep={"ebn0_db": 0}, detectors=[PAPERS])
    assert "at ebn0_db = 0 (snr_db = 10.0 with qpsk)" in fastep_main("check", path)[1]
    assert fastep_main("predict", path)[1].split()[1] == "ebn0_db"
    assert '"ebn0_db"' in fastep_main("check", write_scenario(tmp_path, sweep={"EbNo": 0}))[2]
