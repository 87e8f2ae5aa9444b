"""Writing files that other programs hold open, as on Windows."""

import errno
import os
import re
from pathlib import Path

import pytest

import fastep
from common import (
    contents,
    saved,
    scenario,
    write_scenario,
)
from fastep import _files
from fastep._store import checkpoint

LONGER = {"stop": {"realizations": 3000}}
SWEEP = {"sweep": {"snr_db": [0, 6], "network.aps": [3, 4]}}


@pytest.fixture
def held(monkeypatch):
    """A set of files that cannot be replaced, as those that are open on Windows."""
    paths = set()
    replace = os.replace

    def unless_held(source, target):
        if Path(target) in paths:
            raise PermissionError(errno.EACCES, "Access is denied", str(source))
        replace(source, target)

    monkeypatch.setattr(os, "replace", unless_held)
    monkeypatch.setattr(_files, "PATIENCE", 0.02)
    return paths


@pytest.mark.filterwarnings("error")
def test_files_that_are_held_for_a_moment_are_waited_for(tmp_path, monkeypatch):
    def refusing_twice(function):
        calls = []

        def call(path, *others):
            calls.append(path)
            if tmp_path in Path(path).parents and calls.count(path) % 3:
                raise PermissionError(errno.EACCES, "Access is denied", str(path))
            return function(path, *others)

        return call

    fastep.simulate(scenario(**SWEEP), tmp_path)
    monkeypatch.setattr(os, "replace", refusing_twice(os.replace))
    monkeypatch.setattr(Path, "read_bytes", refusing_twice(Path.read_bytes))
    results = fastep.simulate(scenario(**SWEEP, **LONGER), tmp_path)
    assert results == fastep.load_results(tmp_path) == fastep.simulate(scenario(**SWEEP, **LONGER))


@pytest.mark.parametrize(
    ("keys", "name"),
    [
        *(({}, each) for each in (checkpoint.NAME, "results.csv", "run.json", "per_user.csv")),
        *(({}, each) for each in ("ber.png", "ber.pdf", "user_cdf.png")),
        (SWEEP, f"network.aps=3/{checkpoint.NAME}"),
        (SWEEP, "network.aps=3/results.csv"),
    ],
)
@pytest.mark.slow
def test_a_file_that_stays_open_costs_no_other_and_no_counts(tmp_path, held, keys, name):
    fastep.simulate(scenario(**keys), tmp_path)
    before = contents(tmp_path)
    held.add(tmp_path / name)
    longer = scenario(**keys, **LONGER)
    with pytest.warns(UserWarning, match=f"{Path(name).name}.* has it open"):
        results = fastep.simulate(longer, tmp_path)
    after = contents(tmp_path)
    unchanged = {key for key in before if before[key] == after[key] and "previous" not in key}
    assert unchanged - {".lock"} == {name}
    assert results == fastep.load_results(tmp_path) == fastep.simulate(longer)
    assert saved((tmp_path / name).parent) == 4 * 3000
    held.clear()
    assert fastep.simulate(longer, tmp_path) == results
    assert contents(tmp_path).keys() == before.keys() and contents(tmp_path)[name] != before[name]


def test_a_table_that_is_really_open_is_written_or_set_aside(tmp_path, fastep_main):
    fastep.simulate(scenario(), tmp_path / "out")
    with open(tmp_path / "out/results.csv", "rb"):
        path = write_scenario(tmp_path, **LONGER)
        status, output, _ = fastep_main("run", path, "--out", tmp_path / "out")
    table = Path(re.search("Results: (.*)", output)[1])
    assert status == 0 and b",3000," in table.read_bytes()


def test_a_run_that_becomes_a_sweep_takes_the_counts_that_were_set_aside(tmp_path, held):
    fastep.simulate(scenario(), tmp_path)
    held.add(tmp_path / checkpoint.NAME)
    with pytest.warns(UserWarning, match="checkpoint.new.npz"):
        fastep.simulate(scenario(**LONGER), tmp_path)
    held.clear()
    results = fastep.simulate(scenario(**SWEEP), tmp_path)
    assert results["realizations"].tolist() == [1000] * 4 + [3000] * 4
    assert not list(tmp_path.glob("checkpoint*"))


def test_an_open_list_of_a_sweep_stops_only_a_changed_sweep_and_before_any_work(tmp_path, held):
    results = fastep.simulate(scenario(**SWEEP), tmp_path)
    held.add(tmp_path / "sweep.json")
    assert fastep.simulate(scenario(**SWEEP), tmp_path) == results
    before = contents(tmp_path)
    with pytest.raises(fastep.RunError, match=r"sweep\.json.*close the program"):
        fastep.simulate(scenario(**SWEEP, **LONGER), tmp_path)
    assert contents(tmp_path) == before


def test_a_file_that_cannot_be_written_at_all_is_named_after_the_others(tmp_path):
    fastep.simulate(scenario(), tmp_path)
    for name in ("results.csv", "run.json", "ber.png"):
        (tmp_path / name).unlink()
    (tmp_path / "results.csv").mkdir()
    with pytest.raises(fastep.RunError, match=r"results\.csv: cannot be written"):
        fastep.simulate(scenario(**LONGER), tmp_path)
    assert saved(tmp_path) == 4 * 3000 and {"run.json", "ber.png"} <= contents(tmp_path).keys()


def test_an_open_figure_fails_the_plot_command_after_the_others(tmp_path, held, fastep_main):
    fastep.simulate(scenario(), tmp_path)
    (tmp_path / "ber.pdf").unlink()
    held.update({tmp_path / "user_cdf.png", tmp_path / "ber.png"})
    status, _, errors = fastep_main("plot", tmp_path)
    assert status == 1 and errors.count("close the program") == 2
    assert (tmp_path / "ber.pdf").exists()
