"""Curves that are added to a stored run, removed from it, or renamed."""

import json
import shutil

import numpy as np
import pytest

import fastep
from common import DATA, URBAN, scenario
from fastep._engines.runner import PlanRunner
from fastep._store.versions import NEWEST

EP = {"type": "distributed_ep", "iterations": [2, 5]}


@pytest.fixture
def simulated(monkeypatch):
    """The realizations times cells of each chunk."""
    work, run = [], PlanRunner.run
    monkeypatch.setattr(
        PlanRunner,
        "run",
        lambda self, c: work.append((c.end - c.first) * c.active.sum()) or run(self, c),
    )
    return work


def version(folder):
    return json.loads(np.load(folder / "checkpoint.npz")["header"].tobytes())["format_version"]


def test_only_what_is_missing_is_simulated(tmp_path, simulated):
    for changes, new_curves in (
        ({"detectors": ["level4", "distributed_ep"]}, 2),
        ({"detectors": [EP, {"type": "level4", "label": "MMSE"}]}, 1),
        ({"detectors": ["level2"]}, 1),
        ({"detectors": ["level2", "level4"], "modulation": ["16qam", "qpsk"]}, 2),
        ({"detectors": [EP, "level4", "level2"], "modulation": ["qpsk", "16qam"]}, 2),
    ):
        simulated.clear()
        grown = fastep.simulate(scenario(**changes), tmp_path)
        assert sum(simulated) == 2000 * new_curves and version(tmp_path) == NEWEST
        assert grown == fastep.simulate(scenario(**changes)) == fastep.load_results(tmp_path)


@pytest.mark.parametrize("channel", [{"sweep": {"snr_db": [0, 12]}}, URBAN])
@pytest.mark.slow
def test_growth_under_stop_rules_equals_one_fresh_run(tmp_path, channel):
    rng, pool = np.random.default_rng(0), ["level1", "level3", "level4", "genie", EP]
    ((key, points),) = channel["sweep"].items()
    for step in range(5):
        stop = {"min_errors": 200, "min_ber": 1e-3, "max_realizations": 1001 + 777 * step}
        detectors = [pool[i] for i in rng.permutation(5)[: rng.integers(1, 5)]]
        s = scenario(
            **channel | {"sweep": {key: [*range(20, 20 + step), *points]}},
            detectors=detectors,
            stop=stop,
        )
        assert fastep.simulate(s, tmp_path) == fastep.simulate(s)


def test_a_format_1_folder_grows(tmp_path, simulated):
    shutil.copytree(DATA / "format_1", tmp_path, dirs_exist_ok=True)
    keys = fastep.load_results(tmp_path).scenario.resolved()
    keys["detectors"] = [{"type": "centralized_ep", "damping": 0.3}, *keys["detectors"][::-1]]
    grown, work = fastep.simulate(keys, tmp_path), sum(simulated)
    fresh = fastep.simulate(keys)
    assert work == grown["realizations"][np.char.startswith(grown["detector"], "centralized")].sum()
    for column in ("detector", "bit_errors", "symbol_errors", "realizations"):
        assert (grown[column] == fresh[column]).all()


@pytest.mark.filterwarnings("error")
def test_a_format_3_folder_opens_and_resumes(tmp_path, monkeypatch, simulated):
    shutil.copytree(DATA / "format_3", tmp_path, dirs_exist_ok=True)
    shutil.copy(DATA / "format_2_custom/stored_detector.py", tmp_path)
    monkeypatch.chdir(tmp_path)
    stored = fastep.load_results(tmp_path)
    assert stored.rows == json.loads((tmp_path / "run.json").read_text())["rows"]
    keys = stored.scenario.resolved() | {"stop": {"realizations": 150}}
    grown = fastep.simulate(keys, tmp_path)
    assert sum(simulated) == 50 * len(stored.rows)
    assert grown["bit_errors"].tolist() == fastep.simulate(keys)["bit_errors"].tolist()
