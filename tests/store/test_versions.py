"""Stored runs of every format version."""

import json
import shutil

import numpy as np
import pytest

import fastep
from common import (
    DATA,
    URBAN,
    scenario,
)
from fastep._scenario.combinations import combinations_of
from fastep._scenario.migration import migrated
from fastep._store import checkpoint
from fastep._store.versions import NEWEST
from fastep_kernels.catalog import DETECTORS, SOURCES

DECODED = {"bit_errors", "block_errors"} | {
    rate + end for rate in ("ber", "bler") for end in ("", "_low", "_high")
}


@pytest.mark.filterwarnings("ignore:se ")
@pytest.mark.parametrize("version", range(1, NEWEST + 1))
def test_each_format_version_opens_and_goes_on(tmp_path, monkeypatch, version):
    def assert_same(results, other, left_out=()):  # rates' last digits differ between machines
        for row, wanted in zip(results.rows, other.rows, strict=True):
            assert row.keys() <= wanted.keys()
            keys = row.keys() - left_out
            if row.get("block_errors") != wanted.get("block_errors"):
                # Rounding may decide a codeword otherwise. What the detector put out must agree.
                assert abs(row["block_errors"] - wanted["block_errors"]) == 1
                keys -= DECODED
            for key in keys:
                if key.startswith("se_5th") and version < 4:  # they kept less of the distribution
                    assert None in (row[key], wanted[key]) or abs(row[key] / wanted[key] - 1) < 0.2
                    continue
                value = wanted[key]
                if type(value) is float:  # se_low is se less a width, and has the error of that
                    scale = wanted["se"] if key == "se_low" else value
                    value = pytest.approx(value, abs=1e-6 * abs(scale))
                assert row[key] == value, key

    shutil.copytree(DATA / f"format_{version}", tmp_path, dirs_exist_ok=True)
    shutil.copy(DATA / "format_2_custom/stored_detector.py", tmp_path)
    monkeypatch.chdir(tmp_path)
    stored = fastep.load_results(tmp_path)
    fresh = fastep.simulate(stored.scenario)
    assert stored["bit_errors"].all()
    # These budgets end inside a drop, which the stored limits counted as a whole one.
    assert_same(stored, fresh, {key for key in stored.rows[0] if key.endswith(("_low", "_high"))})
    (tmp_path / "run.json").unlink()
    assert_same(fastep.load_results(tmp_path), fresh)
    assert (fastep.load_results(tmp_path)["bit_errors"] == stored["bit_errors"]).all()
    longer = stored.scenario.resolved() | {"stop": {"realizations": 500}}
    assert_same(fastep.simulate(longer, tmp_path), fastep.simulate(longer))


def test_a_later_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr(checkpoint, "NEWEST", 99)
        fastep.simulate(scenario(), tmp_path)
    with pytest.raises(fastep.InputError, match=r"format version 99.*upgrade"):
        fastep.simulate(scenario(), tmp_path)


OF_FORMAT_3 = (
    *("distributed_ep", "annealed_ep", "centralized_ep", "level1", "level2", "level3", "level4"),
    *("pmmse", "mr", "zf", "mmse_sic", "ml", "genie"),
)


def change_every_default(monkeypatch):
    """Of the detectors' options and the channels' keys, as a later release might."""
    of_detectors = {
        "iterations": 3,
        "damping": 0.5,
        "tolerance": 0.3,
        "temperature": 4.0,
        "cooling": 1.0,
        "variance": "scalar",
        "combiner": "mr",
        "bound": "hardening",
        "statistics_fades": 7,
        "max_nodes": 5,
        "restarts": 1,
    }
    of_channels = {"correlation": "none", "side_m": 77.0, "shadowing_db": 1.0}
    for name, row in DETECTORS.items():
        options = {key: of_detectors.get(key, value) for key, value in row.options.items()}
        monkeypatch.setitem(DETECTORS, name, row._replace(options=options))
    for name, row in SOURCES.items():
        defaults = {key: value for key, value in of_channels.items() if key in row.keys}
        monkeypatch.setitem(SOURCES, name, row._replace(defaults=row.defaults | defaults))


def every_value(folder):
    results = fastep.load_results(folder)
    return [each.scenario.resolved() for each in combinations_of(results.scenario)], results.rows


@pytest.mark.filterwarnings("ignore:.*do not use these results")
@pytest.mark.parametrize("folder", sorted(each.name for each in DATA.glob("format_*")))
@pytest.mark.parametrize("has_record", [True, False])
def test_a_changed_default_changes_no_stored_run(tmp_path, monkeypatch, folder, has_record):
    place = DATA / folder / "run" if (DATA / folder / "run").exists() else DATA / folder
    shutil.copytree(place, tmp_path, dirs_exist_ok=True)
    if not has_record:
        (tmp_path / "run.json").unlink(missing_ok=True)
    before = every_value(tmp_path)
    change_every_default(monkeypatch)
    assert every_value(tmp_path) == before


def test_counts_from_before_a_change_of_default_are_not_taken_for_the_new_one(
    tmp_path, monkeypatch
):
    keys = {"detectors": ["distributed_ep", "level2"]}
    old = fastep.simulate(scenario(**keys), tmp_path)
    change_every_default(monkeypatch)
    assert fastep.load_results(tmp_path).scenario.detectors[0].damping == 0.1
    new = fastep.simulate(scenario(**keys), tmp_path)
    assert new == fastep.simulate(scenario(**keys))
    assert (new["bit_errors"] != old["bit_errors"]).all()
    assert fastep.simulate(old.scenario, tmp_path) == old  # its curves were kept aside


def test_every_file_is_of_the_newest_version_and_has_every_value(tmp_path):
    fastep.simulate(scenario(**URBAN | {"sweep": {"snr_db": 0, "seed": [1, 2]}}), tmp_path)
    records = [json.loads(each.read_bytes()) for each in tmp_path.rglob("*.json")]
    records += [
        json.loads(np.load(f)["header"].tobytes()) for f in tmp_path.rglob("checkpoint.npz")
    ]
    assert len(records) == 6
    for record in records:
        keys = record["scenario"]
        assert record["format_version"] == NEWEST
        assert keys["detectors"][1].keys() == {"type", *DETECTORS["distributed_ep"].options} - {
            "groups"
        }
        assert keys["power"]["control"] == "full"
        assert keys["channel"]["correlation"] == "local_scattering"


@pytest.mark.parametrize("model", ["iid", "urban_micro", "three_slope"])
def test_the_migration_leaves_no_key_to_todays_defaults(model):
    """So a new key fails here until the frozen table has the value that old runs had."""
    bare = {
        "network": {"aps": 4, "antennas": 2, "users": 5},
        "channel": {"model": model},
        "clustering": {"scheme": "dcc", "pilots": 2},
        "csi": {"model": "mmse"},
        "rates": {},
        "sweep": {"snr_db": [0]},
        "detectors": [{"type": name} for name in OF_FORMAT_3],
        "stop": {"realizations": 10},
    }
    coded = {"coding": {"info_bits": 24, "coded_bits": 48}, "detectors": [{"type": "level4"}]}
    for keys in (bare, bare | coded):
        loaded = fastep.load_scenario(migrated(keys, 3))
        sections = [getattr(loaded, name) for name in ("channel", "clustering", "csi", "power")]
        for each in (loaded, *sections, loaded.rates, loaded.coding, *loaded.detectors):
            assert not each or each.resolved().keys() <= each.model_fields_set
