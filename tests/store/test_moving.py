"""A run names no absolute path, so its project can be moved, copied or handed on."""

import csv
import json
import shutil
import zipfile

import numpy as np
import pytest
import yaml

import fastep
from common import SMALL, URBAN, contents, write_scenario
from fastep._campaign.merge import merge

pytestmark = pytest.mark.filterwarnings("error::fastep._errors.FastepWarning")
SOURCE = """
import fastep

def assign(gain_db, table=None):
    return {"data_power": [0.5] * gain_db.shape[1]}

def detect(y, h, noise_var):
    return fastep.detect(y, h, noise_var, method="mr")
"""


def project(folder, kind):
    """A scenario file that names other files in one of the ways that there are."""
    (folder / "data").mkdir(parents=True)
    (folder / "mine.py").write_text(SOURCE)
    for seed, name in enumerate(("h.npy", "data/h.npy")):
        np.save(
            folder / name, np.random.default_rng(seed).standard_normal((64, 4, 2, 10)).view(complex)
        )
    detector = {"type": "custom", "function": "mine.py:detect"}
    rule = {"function": "mine.py:assign"}
    keys = {
        "plain": {"channel": {"model": "file", "path": "data/h.npy"}, "detectors": [detector]},
        "swept": {
            "channel": "file",
            "sweep": {"snr_db": 0, "channel.path": ["h.npy", "data/h.npy"]},
        },
        "cases": URBAN | {"cases": [{"allocation": rule}, {"label": "d", "detectors": [detector]}]},
        "absolute": URBAN
        | {
            "allocation": {
                "function": f"{folder}/mine.py:assign",
                "options": {"table": f"{folder}/h.npy"},
            }
        },
    }[kind]
    return write_scenario(folder, **keys, stop={"realizations": 256})


def everything_in(folder):
    texts = [name.encode() + data for name, data in contents(folder).items()]
    for path in folder.rglob("*.npz"):
        with zipfile.ZipFile(path) as archive:
            texts.append(archive.read("header.npy"))
    return b"".join(texts)


@pytest.mark.parametrize("kind", ["plain", "swept", "cases", "absolute"])
def test_moved_sharded_and_rerun(kind, tmp_path, monkeypatch):
    homes = [tmp_path / "first-home" / "work", tmp_path / "second-home" / "work"]
    whole = fastep.simulate(project(homes[0], kind), homes[0] / "run")
    whole.to_mat(homes[0] / "run" / "results.mat")
    fastep.simulate(homes[0] / "s.yaml", tmp_path / "shard1", shard="1/2")
    fastep.simulate(project(homes[1], kind), tmp_path / "shard2", shard="2/2")
    merged = merge([tmp_path / "shard1", tmp_path / "shard2"], tmp_path / "merged")
    assert merged["bit_errors"].tolist() == whole["bit_errors"].tolist()
    for folder in (homes[0] / "run", tmp_path / "shard1", tmp_path / "merged"):
        assert b"-home" not in everything_in(folder)

    shutil.move(homes[0] / "run", homes[1] / "run")
    shutil.rmtree(homes[0])
    monkeypatch.chdir(tmp_path)
    assert fastep.simulate(fastep.load_results(homes[1] / "run").scenario).rows == whole.rows
    folders = sorted((homes[1] / "run").glob("*/"))
    monkeypatch.setattr("fastep._campaign.run._simulate", pytest.fail)
    assert fastep.simulate(homes[1] / "s.yaml", homes[1] / "run").rows == whole.rows
    assert sorted((homes[1] / "run").glob("*/")) == folders


def test_a_resolved_scenario_stays_plain_data(tmp_path):
    resolved = fastep.load_scenario(project(tmp_path, "plain")).resolved()
    assert yaml.safe_load(yaml.safe_dump(resolved)) == json.loads(json.dumps(resolved))
    assert resolved["channel"]["path"] == str(tmp_path / "data" / "h.npy")


def test_any_text_is_one_cell(tmp_path):
    texts = ["data\run1", "\t=1+1", " @x", "two\nlines", "a\u2028b"]
    function = lambda rng, site: {"gain_db": rng.normal(-100, 5, (4, 5))}  # noqa: E731
    sweep = {"tx_power_dbm": 10, "channel.options.site": texts}
    channel = {"model": "custom", "function": function}
    fastep.simulate(SMALL | {"channel": channel, "sweep": sweep, "detectors": ["mr"]}, tmp_path)
    lines = (tmp_path / "results.csv").read_text(encoding="utf-8").splitlines()
    cells = [row["channel.options.site"] for row in csv.DictReader(lines)]
    assert cells == [r"data\run1", r"\t=1+1", "' @x", r"two\nlines", r"a\u2028b"]
