"""A run's folder holds what a reviewer needs to run it again."""

import shutil

import numpy as np
import pytest

import fastep
from common import SMALL, URBAN, cli, write_scenario

MINE = """
import numpy as np
from parts.rule import share

def assign(gain_db, table, tag):
    assert tag == "1e3"
    return {"data_power": share * np.load(table)}
"""


def test_a_reviewer_gets_the_same_counts(tmp_path, monkeypatch):
    project = tmp_path / "project"
    (project / "code" / "parts").mkdir(parents=True)
    (project / "code" / "mine.py").write_text(MINE)
    (project / "code" / "parts" / "rule.py").write_text("share = 0.5\n")
    np.save(project / "table.npy", np.linspace(0.1, 1, 5))
    rule = {"function": "../code/mine.py:assign", "options": {"table": "table.npy", "tag": "1e3"}}
    cases = [{"label": "no", "style": {"color": "#ff0000"}}, {"label": "a: #1", "allocation": rule}]
    (project / "scenarios").mkdir()
    path = write_scenario(project / "scenarios", **URBAN, cases=cases)
    path.write_text(path.read_text().replace("1e3", "'1e3'"))
    monkeypatch.chdir(project)
    first = fastep.simulate(path, tmp_path / "handed-in")
    monkeypatch.chdir(tmp_path)
    shutil.rmtree(project)
    done = cli("run", "scenario.yaml", "--out", "../../again", cwd=tmp_path / "handed-in" / "rerun")
    assert done.returncode == 0, done.stderr
    assert fastep.load_results(tmp_path / "again").rows == first.rows


def test_what_cannot_be_copied_is_named(tmp_path):
    def matched(y, h, noise_var):
        return fastep.detect(y, h, noise_var, method="mr")

    np.save(tmp_path / "h.npy", np.ones((10**4, 4, 2, 5), complex))
    channel = {"model": "file", "path": tmp_path / "h.npy"}
    fastep.simulate(
        SMALL | {"channel": channel, "detectors": [matched], "stop": {"realizations": 10**4}},
        tmp_path / "run",
    )
    notes = (tmp_path / "run/rerun/scenario.yaml").read_text()
    assert "put it here first: 'h.npy'" in notes and "in a file first: 'matched'" in notes
    assert "def matched" in (tmp_path / "run/rerun/callables.txt").read_text()


def test_a_users_own_folder_is_left_alone(tmp_path):
    (tmp_path / "rerun").mkdir()
    (tmp_path / "rerun" / "scenario.yaml").write_text("mine")
    with pytest.warns(UserWarning, match="not made by fastep"):
        fastep.simulate(SMALL, tmp_path)
    assert (tmp_path / "rerun" / "scenario.yaml").read_text() == "mine"
