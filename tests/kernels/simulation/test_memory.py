"""Memory follows the served links, is given back, and is told beforehand."""

import gc
import re
import tracemalloc

import numpy as np
import pytest

import fastep
from common import SMALL, URBAN, write_scenario
from fastep._plan import memory
from fastep_kernels._runtime.cores import allowed_bytes
from fastep_kernels._simulation import spec

pytestmark = pytest.mark.filterwarnings("ignore:(se|se_downlink|gmi) ")
KEYS = SMALL | URBAN | {"csi": {"model": "mmse", "pilots": 2}, "stop": {"realizations": 640}}

DOWNLINK = {"downlink_ap_power_dbm": 20}
COMBINER = {"type": "level3", "function": lambda h_hat: h_hat}


def needing_every_link(h_hat, served):
    assert (h_hat.all(axis=(0, 2)) == served).all()
    return h_hat


def varying_clusters(rng, drop_index):
    return {"served": (rng.random((4, 5)) < drop_index / 10) | (np.arange(4) == 0)[:, None]}


@pytest.mark.parametrize(
    "keys",
    [
        {"allocation": varying_clusters, "detectors": ["distributed_ep", "level3", "pmmse"]},
        {"allocation": varying_clusters, "detectors": [lambda y, h, v: fastep.detect(y, h, v)]},
        {
            "allocation": varying_clusters,
            "rates": DOWNLINK,
            "detectors": ["level2", "mr", COMBINER],
        },
        {
            "allocation": varying_clusters,
            "clustering": {"unserved": "absent"},
            "detectors": [{"type": "level3", "function": needing_every_link}],
        },
        {"power": {"control": "max_min"}, "rates": 200, "detectors": ["level3"]},
        {"channel": "iid", "sweep": {"snr_db": 5}, "rates": 200, "detectors": ["level2"]},
    ],
)
def test_the_counts_do_not_depend_on_the_room_that_a_run_starts_with(keys, monkeypatch):
    roomy = fastep.simulate(KEYS | keys)
    drawn = fastep.draw(KEYS | keys, 5, 640)
    least = property(lambda given: spec.Room(20 if given.all_served else 5, 1))
    monkeypatch.setattr(spec.Spec, "usual_room", least)
    assert fastep.simulate(KEYS | keys).rows == roomy.rows
    np.testing.assert_array_equal(fastep.draw(KEYS | keys, 5, 640).h, drawn.h)


def peak(keys):
    """The most that a run reserves, with the collector of cycles off."""
    gc.disable()
    tracemalloc.start()
    try:
        fastep.simulate(keys, threads=1)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
        gc.enable()


LARGE = KEYS | {
    "network": {"aps": 100, "antennas": 4, "users": 40},
    "csi": {"model": "mmse", "pilots": 10},
    "detectors": ["level2"],
    "stop": {"realizations": 16},
}


@pytest.mark.parametrize("keys", [{}, {"detectors": [COMBINER], "rates": DOWNLINK}])
def test_a_finished_combination_is_freed(keys):
    def over_seeds(count):
        return peak(LARGE | keys | {"sweep": {"tx_power_dbm": 10, "seed": list(range(count))}})

    over_seeds(1)
    assert over_seeds(12) < 1.5 * over_seeds(2)


@pytest.mark.parametrize(
    "keys",
    [
        {"detectors": ["distributed_ep"]},
        {"clustering": {"scheme": "strongest", "aps_per_user": 3}, "power": {"control": "max_min"}},
    ],
)
def test_check_tells_the_memory(keys, tmp_path, fastep_main, monkeypatch):
    monkeypatch.setattr(memory, "PROGRAM_BYTES", 0)
    keys = LARGE | {"network": {"aps": 300, "antennas": 4, "users": 60}} | keys
    output = fastep_main("check", write_scenario(tmp_path, **keys))[1]
    told = int(re.search(r"memory: about (\d+) MB on 1 thread", output)[1]) * 1e6
    fastep.simulate(keys, threads=1)
    assert 0.8 < peak(keys) / told < 1.25


def test_a_run_that_cannot_fit_is_refused_before_any_combination_runs(monkeypatch):
    monkeypatch.setattr(memory, "allowed_bytes", lambda: 300e6)
    monkeypatch.setattr("fastep._engines.runner.PlanRunner.run", pytest.fail)
    sweep = {"tx_power_dbm": 10, "network.aps": [4, 2000]}
    with pytest.raises(fastep.InputError, match="memory on 2 threads, but there are 300 MB"):
        fastep.simulate(LARGE | {"sweep": sweep}, threads=2)


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/job", "job/memory.max"), ("4:memory:/job", "memory/memory.limit_in_bytes")],
)
def test_a_cgroups_limit(line, file, tmp_path):
    (tmp_path / file).parent.mkdir()
    (tmp_path / file).write_text("123456789\n")
    (tmp_path / "groups").write_text(line)
    assert allowed_bytes(tmp_path / "groups", tmp_path) == 123456789


@pytest.mark.parametrize(
    "keys", [{"power": {"control": "max_min"}}, {"allocation": lambda covariance: {}}]
)
def test_a_drop_is_made_once_for_all_points(keys):
    made = []

    def drop(rng, drop_index):
        made.append(drop_index)
        return {"gain_db": rng.normal(-105, 5, (4, 5))}

    channel = {"model": "custom", "function": drop}
    fastep.simulate(KEYS | keys | {"channel": channel, "stop": {"realizations": 64 * 50}})
    assert sorted(each for each in made if each >= 16) == list(range(16, 50))
