"""Sweeps over any key, and cases."""

import functools
import json
import re
import shutil
import subprocess
import warnings

import numpy as np
import pytest
import scipy.io

import fastep
from common import (
    DATA,
    FASTEP,
    SMALL,
    URBAN,
    contents,
    kill_with_children,
    scenario,
    wait_for_progress,
    write_scenario,
)
from fastep._engines.runner import PlanRunner

COUNTS = ("detector", "bit_errors", "realizations", "mse", "stop_reason")
CASES = [
    {"label": "spread", "network": {"aps": 8, "antennas": 1}},
    {"network.aps": 1, "network.antennas": 8},
]
RULES = {"min_errors": 300, "min_ber": 1e-3, "max_realizations": 20001}


def assert_as_if_alone(results, keys, settings):
    alone = [
        row for each in settings for row in fastep.simulate(fastep.load_scenario(keys, each)).rows
    ]
    assert [[r[c] for c in COUNTS] for r in results.rows] == [[r[c] for c in COUNTS] for r in alone]


def test_each_combination_has_the_counts_of_its_own_run(tmp_path):
    sweep = {"snr_db": [0, 12], "network.users": "3:2:5", "detectors.1.damping": [0, "0.5"]}
    results = fastep.simulate(scenario(sweep=sweep, cases=CASES, stop=RULES), tmp_path)
    settings = [
        {
            "network": {"aps": aps, "antennas": 8 // aps, "users": users},
            "detectors.1.damping": damping,
        }
        for aps in (8, 1)
        for users in (3, 5)
        for damping in (0, 0.5)
    ]
    assert_as_if_alone(results, SMALL | {"sweep": {"snr_db": [0, 12]}, "stop": RULES}, settings)
    assert list(results.rows[-1].items())[-3:] == [
        ("network.users", 5),
        ("detectors.1.damping", 0.5),
        ("case", "aps=1, antennas=8"),
    ]
    assert fastep.load_results(tmp_path) == results
    (tmp_path / "run.json").unlink()
    assert fastep.load_results(tmp_path) == results
    results.to_mat(tmp_path / "r.mat")
    stored = scipy.io.loadmat(tmp_path / "r.mat", squeeze_me=True)
    np.testing.assert_allclose(np.nanmean(stored["user_ber"], axis=1), results["ber"])
    assert stored["network_users"].tolist() == results["network.users"].tolist()


def test_names_units_and_keys_that_only_some_combinations_use():
    keys = SMALL | URBAN | {"csi": {"pilots": 2}}
    sweep = URBAN["sweep"] | {
        "csi": ["perfect", "MMSE"],
        "channel": {"side_m": ["0.3 km", 300, 500]},
    }
    loaded = fastep.load_scenario(keys | {"sweep": sweep})
    settings = [
        {"csi.model": csi, "channel.side_m": side}
        for csi in ("perfect", "mmse")
        for side in (300, 500)
    ]
    assert_as_if_alone(results := fastep.simulate(loaded), keys, settings)
    assert results["csi.model"][-1] == "mmse" and results["channel.side_m"][0] == 300
    assert fastep.load_scenario(json.loads(json.dumps(loaded.resolved()))) == loaded


def test_options_of_a_callable_are_swept():
    def detect(y, h, noise_var, Scale):
        return Scale * fastep.detect(y, h, noise_var, method="level4").estimate

    results = fastep.simulate(
        scenario(detectors=[detect], sweep={"snr_db": 6, "detectors.0.options.Scale": [1, -1]})
    )
    assert results["ber"].sum() == pytest.approx(1) and results[
        "detectors.0.options.Scale"
    ].tolist() == [1, -1]


def test_a_run_becomes_a_sweep_and_grows(tmp_path, monkeypatch):
    work, run = [], PlanRunner.run
    monkeypatch.setattr(
        PlanRunner, "run", lambda s, c: work.append((c.end - c.first) * c.active.sum()) or run(s, c)
    )
    for sweep, new in (
        ({}, 1),
        ({"network.aps": [2, 4]}, 1),
        ({"network.aps": [8, 2]}, 1),
        ({"network.aps": [2, 4, 8], "seed": [1, 2]}, 3),
    ):
        work.clear()
        s = scenario(sweep=SMALL["sweep"] | sweep)
        grown = fastep.simulate(s, tmp_path)
        assert sum(work) == 4000 * new and grown == fastep.simulate(s) == fastep.load_results(
            tmp_path
        )
    before = contents(tmp_path)
    for other in (scenario(), scenario(sweep=SMALL["sweep"] | sweep, precision="double")):
        with pytest.raises(fastep.InputError, match="holds"):
            fastep.simulate(other, tmp_path)
    assert contents(tmp_path) == before


def test_shards_check_and_predict(tmp_path, fastep_main):
    paper = {"type": "distributed_ep", "variance": "scalar", "damping": 0}
    path = write_scenario(tmp_path, sweep={"snr_db": 3, "network.aps": [2, 4]}, detectors=paper)
    for number in "12":
        assert (
            fastep_main("run", path, "--shard", f"{number}/2", "--out", tmp_path / number)[0] == 0
        )
    status, table, _ = fastep_main("merge", tmp_path / "1", tmp_path / "2", "--out", tmp_path / "m")
    whole = fastep.simulate(path)
    assert status == 0 and "network.aps" in table and fastep.load_results(tmp_path / "m") == whole
    assert "Combination 2 of 2: network.aps = 4" in fastep_main("check", path)[1]
    predicted = [
        float(line.split()[4]) for line in fastep_main("predict", path)[1].splitlines()[1:]
    ]
    assert predicted == pytest.approx(whole["ber_predicted"], rel=0.01)
    assert fastep.load_scenario(path, "network.aps=4") == scenario(
        sweep={"snr_db": 3}, detectors=paper
    )
    assert fastep.load_scenario(path, "sweep.network.aps=1:3").resolved()["sweep"][
        "network.aps"
    ] == [1, 2, 3]


@pytest.mark.slow
def test_a_sweep_that_is_killed_and_resumed_on_dask(tmp_path, client):
    sweep, stop = (
        {"snr_db": [0, 14], "network.users": [4, 5, 6]},
        {"min_errors": 4000, "max_realizations": 1e6},
    )
    path, out = write_scenario(tmp_path, sweep=sweep, stop=stop), tmp_path / "out"
    command = [*FASTEP, "run", path, "--out", out, "--quiet", "--workers", "1"]
    with subprocess.Popen(command) as process:
        wait_for_progress(out / "network.users=4", process)
        kill_with_children(process)
    assert "interrupted" in fastep.load_results(out)["stop_reason"]
    keys, settings = (
        SMALL | {"sweep": {"snr_db": [0, 14]}, "stop": stop},
        [{"network.users": k} for k in (4, 5, 6)],
    )
    assert_as_if_alone(fastep.simulate(path, out, client=client), keys, settings)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            {"sweep": {"snr_db": 0, "network.aps": [4, 1]}, "detectors": "zf"},
            r"(?s)K ≤ LN.*network.aps = 1\)",
        ),
        (
            {"sweep": {"snr_db": 0, "network.aps": "1:40", "seed": "1:40"}},
            "1,600 combinations, above the limit",
        ),
        ({"sweep": {"snr_db": 0, "aps": [1, 2]}}, 'did you mean "network.aps"'),
        ({"sweep": {"snr_db": 0, "network.ap": [1, 2]}}, 'did you mean "aps"'),
        ({"sweep": {"snr_db": 0, "network.aps": []}}, "empty"),
        ({"sweep": {"snr_db": 0, "detectors.0.damping": [0, 0.5]}}, "level4 does not use"),
        (
            {"sweep": {"snr_db": 0, "csi.model": ["perfect"]}, "csi": {"pilots": 2}},
            "no combination uses",
        ),
        ({"sweep": {"snr_db": 0, "network.aps": [1]}, "cases": CASES}, "both in a case and swept"),
        ({"cases": [CASES[0], CASES[0]]}, "same label"),
        ({"cases": [{"label": "a", "netwrk": {"aps": 1}}]}, 'did you mean "network"'),
        (
            {"network": SMALL["network"] | {"aps": [4, 8]}},
            re.escape("sweep: {network.aps: [4, 8]}"),
        ),
    ],
)
def test_bad_sweeps_are_named_before_anything_runs(tmp_path, fastep_main, changes, message):
    status, _, errors = fastep_main(
        "run", write_scenario(tmp_path, **changes), "--out", tmp_path / "o"
    )
    assert status == 2 and re.search(message, errors) and re.match(r".*s\.yaml:\d+: ", errors)
    assert not (tmp_path / "o").exists()


def scaled(y, h, noise_var, scale=1):
    factor = scale if type(scale) in (int, float) else 1 + len(repr(scale))
    return fastep.detect(y, h, noise_var * factor, method="level4", threads=1)


def errors_alone(detector):
    return fastep.simulate(scenario(detectors=[detector]))["bit_errors"].tolist()


def test_values_that_look_alike_stay_apart_and_are_stored_as_they_are(tmp_path):
    values = [1, True, "1", "007", "2 layers", 9.0, 9 + 1e-12, "A", "a"]
    keys = {"sweep": SMALL["sweep"] | {"detectors.0.options.scale": values}, "detectors": [scaled]}
    results = fastep.simulate(scenario(**keys), tmp_path)
    custom = {"type": "custom", "function": scaled}
    expected = [n for each in values for n in errors_alone(custom | {"options": {"scale": each}})]
    assert results["bit_errors"].tolist() == expected and fastep.load_results(tmp_path) == results
    assert len({each.name.lower() for each in tmp_path.glob("*=*")}) == len(values)
    assert len(results.plot().get_legend().get_texts()) == len(values)


@pytest.mark.slow
def test_callables_of_one_name_keep_their_own_counts_as_a_sweep_changes(tmp_path, monkeypatch):
    a, b, c = (functools.partial(scaled, scale=each) for each in (1, 10, 100))
    expected = {each: errors_alone(each) for each in (a, b, c)}
    work = []
    run = PlanRunner.run
    monkeypatch.setattr(PlanRunner, "run", lambda s, c: work.append(c.end - c.first) or run(s, c))
    for functions, new in (([a, b], 2), ([b, a], 0), ([a, c], 1), ([c, b, a], 0)):
        work.clear()
        sweep = SMALL["sweep"] | {"detectors.0.function": functions}
        keys = scenario(sweep=sweep, detectors=[{"type": "custom", "version": "1"}])
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results = fastep.simulate(keys, tmp_path)
        assert results["bit_errors"].tolist() == [n for each in functions for n in expected[each]]
        assert sum(work) == 1000 * new and fastep.load_results(tmp_path) == results
        assert bool(caught) == (functions == [a, c])


def test_a_new_value_takes_no_counts_that_are_not_its_own(tmp_path):
    for key, before, after in (
        ("detectors.0.options.scale", [1, 10], [1, 100]),
        ("stop.realizations", [100, 1000], [100, 500]),
    ):
        for values in (before, after):
            keys = scenario(sweep=SMALL["sweep"] | {key: values}, detectors=[scaled, "mr"])
            assert fastep.simulate(keys, tmp_path / key) == fastep.simulate(keys)


def test_subfolders_are_found_by_what_they_hold(tmp_path, monkeypatch):
    keys = scenario(sweep=SMALL["sweep"] | {"network.aps": [2, 3]})
    results = fastep.simulate(keys, tmp_path)
    for old, new in (("2", "x"), ("3", "2"), ("x", "3")):
        (tmp_path / f"network.aps={old}").rename(tmp_path / f"network.aps={new}")
    monkeypatch.setattr(PlanRunner, "run", None)
    assert fastep.simulate(keys, tmp_path) == results
    (tmp_path / "run.json").unlink()
    assert fastep.load_results(tmp_path) == results


@pytest.mark.parametrize("without", ["run.json", "nothing"])
def test_a_stored_case_with_a_list_of_one_item_opens_and_resumes(tmp_path, monkeypatch, without):
    shutil.copytree(DATA / "format_2_cases", tmp_path, dirs_exist_ok=True)
    rows = json.loads((tmp_path / "run.json").read_text())["rows"]
    (tmp_path / without).unlink(missing_ok=True)
    stored = fastep.load_results(tmp_path)
    monkeypatch.setattr(PlanRunner, "run", None)
    for results in (stored, fastep.simulate(stored.scenario, tmp_path)):
        assert results["bit_errors"].tolist() == [row["bit_errors"] for row in rows]


def test_a_mat_file_has_a_variable_for_each_column(tmp_path):
    def detect(y, h, noise_var, **options):
        return h[:, 0, 0]

    names = ["a.b", "a_b", "α", "x" * 70]
    sweep = {"snr_db": 0} | {f"detectors.0.options.{name}": [i] for i, name in enumerate(names)}
    fastep.simulate(scenario(detectors=[detect], sweep=sweep)).to_mat(tmp_path / "r.mat")
    stored = scipy.io.loadmat(tmp_path / "r.mat", squeeze_me=True)
    options = {k: v for k, v in stored.items() if re.fullmatch(r"detectors_[a-z_0-9]{,53}", k)}
    assert sorted(options.values()) == [0, 1, 2, 3]


def test_the_folders_of_a_sweep_have_names_that_windows_keeps_as_they_are(tmp_path):
    labels = ["a", "a.", "A.", "con", "NUL.txt", 'x<>:"/\\|?*', "é" * 99]
    keys = {"detectors": "mr", "sweep": {"snr_db": 0, "detectors.0.label": labels}}
    results = fastep.simulate(scenario(**keys), tmp_path)
    names = [each.name for each in tmp_path.iterdir() if each.is_dir() and each.name != "rerun"]
    assert len({each.casefold() for each in names}) == len(labels)
    for name in names:
        assert re.fullmatch(r"[\w.,=+-]{1,110}[\w-]", name, re.ASCII)
        assert name.partition(".")[0].upper() not in ("CON", "NUL")
    assert fastep.simulate(scenario(**keys), tmp_path) == results == fastep.load_results(tmp_path)


def test_the_labels_of_cases_have_a_name_that_matlab_can_use(tmp_path):
    cases = [{"label": "few", "network.aps": 2}, {"label": "many"}]
    fastep.simulate(scenario(cases=cases, detectors="mr")).to_mat(tmp_path / "r.mat")
    found = scipy.io.loadmat(tmp_path / "r.mat", squeeze_me=True)
    assert list(found["case_label"]) == list(found["case"]) == ["few", "few", "many", "many"]
