"""A run says when EP has diverged, and only then."""

import warnings

import numpy as np
import pytest

import fastep
import naive
from common import scenario


def warnings_of(keys):
    with warnings.catch_warnings(record=True, action="always") as caught:
        results = fastep.simulate(scenario(**{"stop": {"realizations": 2000}} | keys))
    return results, [str(each.message) for each in caught]


def room(folder, share):
    """Channels of which a share of the power is common to all users."""
    rng = np.random.default_rng(0)
    common, own = (naive.complex_normal(rng, 200, 40, 1, users) for users in (1, 16))
    np.save(folder / "h.npy", np.sqrt(share) * common + np.sqrt(1 - share) * own)
    return {
        "network": {"aps": 40, "antennas": 1, "users": 16},
        "channel": {"model": "file", "path": str(folder / "h.npy")},
        "sweep": {"ebn0_db": [-5, 0, 5]},
    }


def test_the_papers_schedule_diverges_where_sequential_ep_beats_level4(tmp_path):
    detectors = ["level4", "distributed_ep", "annealed_ep", "sequential_ep"]
    results, said = warnings_of(room(tmp_path, 0.5) | {"detectors": detectors})
    assert [each.split()[0] for each in said] == ["distributed_ep", "annealed_ep"]
    assert all("has diverged" in each and "level4" in each for each in said)
    assert all(each.endswith("use sequential_ep, whose APs take turns") for each in said)
    errors = {label: results.curve(label)["bit_errors"] for label in detectors}
    assert (errors["sequential_ep"] <= errors["level4"]).all()


@pytest.mark.parametrize(
    ("share", "keys"),
    [
        (0.5, {}),
        (0.5, {"sweep": {"ebn0_db": -15}}),
        (0.5, {"coding": {"info_bits": 64, "coded_bits": 128}, "stop": {"realizations": 200}}),
        (0.15, {}),
        (0.15, {"modulation": "16qam"}),
    ],
)
def test_it_is_told_without_a_linear_receiver_too(tmp_path, share, keys):
    _, said = warnings_of(room(tmp_path, share) | {"detectors": "distributed_ep"} | keys)
    assert len(said) == 1 and "distributed_ep has diverged" in said[0] and "mse" in said[0]


def test_it_is_told_at_a_low_ber_from_one_point():
    keys = {"network": {"aps": 16, "antennas": 1, "users": 8}, "sweep": {"snr_db": 30}}
    keys |= {"modulation": "16qam", "stop": {"realizations": 40_000}}
    results, said = warnings_of(keys)
    assert results["ber"].max() < 2e-3 and len(said) == 1 and "has diverged" in said[0]


@pytest.mark.parametrize(
    "keys",
    [
        {"network": {"aps": 2, "antennas": 2, "users": 16}},
        {"network": {"aps": 4, "antennas": 2, "users": 12}, "modulation": "16qam"},
        {
            "power": {"offsets_db": [0, 0, 0, 0, -60]},
            "modulation": "256qam",
            "network": {"aps": 4, "antennas": 8, "users": 5},
        },
        {"channel": "urban_micro", "csi": {"model": "mmse", "pilots": 2}},
    ],
)
def test_a_high_ber_that_any_detector_would_have_is_no_divergence(keys):
    sweep = {"sweep": {"snr_db": "-10:10:30"}}
    results, said = warnings_of(keys | sweep | {"detectors": ["distributed_ep", "sequential_ep"]})
    assert results["ber"].min() > 1e-3 and said == []


def test_too_few_iterations_are_no_divergence():
    keys = {"network": {"aps": 16, "antennas": 1, "users": 8}, "sweep": {"snr_db": 17}}
    keys |= {"modulation": "16qam"}
    annealed = {"type": "annealed_ep", "iterations": [2, 12]}
    results, said = warnings_of(keys | {"detectors": ["level4", annealed]})
    assert results["ber"][1] > 10 * results["ber"][0] and said == []
    _, said = warnings_of(keys | {"detectors": ["level4", annealed | {"iterations": 2}]})
    assert len(said) == 1 and said[0].endswith("fewer iterations than its default, so try more")
