"""Chunks under `max_time`."""

import time

import pytest

import fastep
from common import scenario


def slow(y, h, noise_var):
    time.sleep(0.05 * len(y))
    return h[:, 0, 0]


HARD = {"network": {"aps": 16, "antennas": 2, "users": 32}, "modulation": "64qam"}
LONG_DROPS = {"model": "urban_micro", "realizations_per_drop": 10**6}


@pytest.mark.parametrize(
    "keys",
    [
        HARD | {"detectors": [{"type": "ml", "max_nodes": 10**12}]},
        HARD | {"channel": LONG_DROPS, "symbols_per_realization": 10**5},
        {"channel": LONG_DROPS, "detectors": [slow]},
    ],
)
def test_max_time_ends_work_that_would_take_days(keys):
    with pytest.warns(UserWarning, match="max_time ran out"):
        results = fastep.simulate(scenario(stop={"max_time": 0.1}, **keys))
    assert set(results["stop_reason"]) == {"max_time"} and not results["realizations"].any()


@pytest.mark.slow
def test_a_slow_function_gets_counts_within_max_time_and_goes_on_from_them(tmp_path):
    keys = {"detectors": [slow], "sweep": {"snr_db": 0}}
    (count,) = fastep.simulate(scenario(stop={"max_time": 0.5}, **keys), tmp_path)["realizations"]
    assert 0 < count <= 20  # which take a second
    whole = scenario(stop={"realizations": 24}, **keys)
    assert fastep.simulate(whole, tmp_path) == fastep.simulate(whole)


@pytest.mark.slow
def test_a_chunk_that_is_given_up_leaves_nothing_behind(client):
    cases = [
        {"label": "hard", "symbols_per_realization": 10**5},
        {"label": "easy", "stop.max_time": 100},
    ]
    channel = LONG_DROPS | {"realizations_per_drop": 10**4}
    keys = scenario(cases=cases, channel=channel, stop={"max_time": 0.1, "realizations": 10**4})
    expected = fastep.simulate(scenario(channel=channel, stop={"realizations": 10**4}))
    for where in ({}, {"client": client}):
        with pytest.warns(UserWarning, match="max_time ran out"):
            errors = fastep.simulate(keys, **where)["bit_errors"]
        assert errors.tolist() == [0] * 4 + expected["bit_errors"].tolist()
