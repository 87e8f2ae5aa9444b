"""Users' own detectors, and the draws."""

import subprocess
import sys

import numba
import numpy as np
import pytest
import scipy.io

import fastep
from common import ROOT, URBAN, contents, scenario, write_scenario
from fastep_kernels import qam_map, simulation

CONTAMINATED = URBAN | {"csi": "mmse", "clustering": {"scheme": "dcc", "pilots": 2}}
CASES = {
    "iid": {"modulation": "256qam"},
    "tiny": {"network": {"aps": 1, "antennas": 1, "users": 1}},
    "contaminated": CONTAMINATED | {"modulation": "16qam"},
    "blocks": CONTAMINATED | {"symbols_per_realization": 3, "precision": "double"},
    "file": {"channel": {"model": "file", "path": "h.npy"}, "sweep": {"snr_db": [120, 126]}},
}
SOURCE = """\
import fastep
from helper import METHOD

def detect(y, h, noise_var, served, modulation, T=5):
    return fastep.detect(y, h, noise_var, modulation, METHOD, T, served=served, threads=1)
"""
MINE = {"type": "custom", "function": "mine.py:detect", "label": "Mine"}


def ep(y, h, noise_var, served, modulation):
    return fastep.detect(y, h, noise_var, modulation, served=served, threads=1)


def small_cells(y, h, noise_var, served, gains):
    return fastep.detect(y, h, noise_var, method="level1", served=served, gains=gains).estimate


def vandal(y, h, noise_var):
    y[:], h[:], noise_var[:] = 0, 0, 0
    return h[:, 0, 0]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("h.npy", 1e-6 * np.random.default_rng(0).standard_normal((50, 4, 2, 10)).view(complex))
    (tmp_path / "mine.py").write_text(SOURCE)
    (tmp_path / "helper.py").write_text("METHOD = 'distributed_ep'")


@pytest.mark.parametrize("case", CASES)
def test_functions_and_draws_give_the_built_in_counts(case):
    s = scenario(detectors=[vandal, "distributed_ep", ep, "level1", small_cells], **CASES[case])
    curve = fastep.simulate(s).curve
    for theirs, ours in (("ep", "distributed_ep"), ("small_cells", "level1")):
        assert abs(curve(theirs)["bit_errors"] - curve(ours)["bit_errors"]).max() <= 1
    np.testing.assert_allclose(curve("ep")["mse"], curve("distributed_ep")["mse"], rtol=1e-3)
    errors = 0
    for start, count in ((0, 101), (101, 899)):
        d = fastep.draw(s, s.sweep.points[1], count, start)
        errors += (ep(d.y, d.h, d.noise_var, d.served, d.modulation).bits != d.bits).sum()
        np.testing.assert_allclose(qam_map(d.bits, d.modulation), d.symbols, atol=1e-6)
    assert errors > 10 and abs(errors - curve("distributed_ep")["bit_errors"][1]) <= 1


def test_batches_smaller_than_a_drop_change_nothing(monkeypatch):
    s = scenario(detectors=[ep, "level3"], stop={"min_errors": 300}, **CONTAMINATED)
    expected = fastep.simulate(s, threads=1)
    monkeypatch.setattr(simulation, "_MAX_BATCH", 48)
    assert fastep.simulate(s, threads=3) == expected


@pytest.mark.slow
def test_files_modules_and_callables_on_dask(client):
    options = {"options": {"T": 2}}
    detectors = [MINE | options, MINE | {"function": "mine:detect", "label": "module"}]
    detectors += [lambda y, h, v, served: fastep.detect(y, h, v, served=served), "distributed_ep"]
    s = scenario(detectors=detectors, **CONTAMINATED)
    results = fastep.simulate(s, client=client)
    errors = results["bit_errors"].reshape(4, 2)
    assert results == fastep.simulate(s) and abs(errors[1:] - errors[3]).max() <= 1
    assert (errors[0] != errors[3]).all()
    with pytest.raises(fastep.RunError, match=r"(?s)lambda.*ZeroDivisionError"):
        fastep.simulate(scenario(detectors=lambda y, h, v: 1 / 0), client=client)


def test_a_compiled_function():
    @numba.njit
    def first_antenna(y, h, noise_var, scale):
        return scale * y[:, 0, :1] / h[:, 0, 0]

    own = {"type": "custom", "function": first_antenna, "options": {"scale": 1.0}}
    errors = fastep.simulate(scenario(detectors=[own, "level4"], **CASES["tiny"]))["bit_errors"]
    assert errors[:2].tolist() == errors[2:].tolist()


def test_options_keep_their_case_and_get_their_types(tmp_path):
    text = (
        write_scenario(tmp_path)
        .read_text()
        .replace(
            "- level4",
            "- {type: custom, function: a.py:f, options: {T: 5, a: 1e-3, b: '1', c: [true, x]}}",
        )
    )
    (tmp_path / "s.yaml").write_text(text)
    options = fastep.load_scenario("s.yaml", ["detectors.0.options.Beta=2"]).detectors[0].options
    assert options == {"T": 5, "a": 0.001, "b": "1", "c": [True, "x"], "Beta": 2}


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return h.missing", 'mine.py", line 4, in detect\n    return h.missing'),
        ("raise SystemExit(0)", "SystemExit"),
        ("return y", "shape (batch, K)"),
        ("return None", "returned None"),
        ("return h[:, 0, 0] * float('nan')", "NaN"),
        ("return h[:, 0, 0], -noise_var", "negative"),
    ],
)
def test_a_failure_names_the_detector_and_the_run_is_saved(tmp_path, fastep_main, body, message):
    start = "calls = []\ndef detect(y, h, noise_var):\n"
    start += "    if calls.append(len(y)) or sum(calls) < 1000: return h[:, 0, 0]\n"
    (tmp_path / "mine.py").write_text(f"{start}    {body}\n")
    status, _, errors = fastep_main("run", write_scenario(tmp_path, detectors=[MINE]), "--out", "o")
    assert status == 1 and '"Mine"' in errors and message in errors and "fastep/_" not in errors
    assert fastep.load_results("o")["realizations"].all() and (tmp_path / "o/results.csv").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"function": "missing.py:detect"}, "No such file"),
        ({"function": "mine.py:other"}, 'no function "other"'),
        ({"function": "no.such.module:f"}, "No module named"),
        ({"function": "mine.py"}, "FILE.py:name"),
        ({"options": {"alpha": 1}}, "alpha"),
        ({"options": {"h": 1}}, "another name"),
        ({"iterations": 3}, "does not use"),
    ],
)
def test_bad_functions_are_refused_before_the_run(tmp_path, changes, message):
    with pytest.raises(fastep.InputError, match=message):
        fastep.simulate(scenario(detectors=[MINE | changes]), "o")
    assert not (tmp_path / "o").exists()


@pytest.mark.parametrize("edited", ["mine.py", "helper.py"])
@pytest.mark.slow
def test_two_versions_are_never_mixed(tmp_path, fastep_main, edited):
    def run(*flags, budget=1000, **keys):
        path = write_scenario(
            tmp_path, detectors=["level4", MINE | keys], stop={"realizations": budget}
        )
        return fastep_main("run", path, "--out", "o", *flags)

    assert run()[0] == run(label="Renamed")[0] == run()[0] == 0
    before = contents(tmp_path / "o")
    (tmp_path / edited).write_text((tmp_path / edited).read_text() + "\nMETHOD = 'centralized_ep'")
    for keys in ({}, {"label": "Other"}, {"options": {"T": 2}, "version": 1}):
        status, _, errors = run(**keys)
        assert status == 2 and f"--redo {keys.get('label', 'Mine')}" in errors
    assert contents(tmp_path / "o") == before and run("--redo", "mien")[0] == 2
    assert run("--redo", "Mine", budget=500)[0] == 0
    fresh = fastep.simulate(scenario(detectors="centralized_ep", stop={"realizations": 500}))
    results = fastep.load_results("o")
    assert results["realizations"].tolist() == [1000, 1000, 500, 500]
    assert abs(results["bit_errors"][2:] - fresh["bit_errors"]).max() <= 1
    (tmp_path / "mine.py").write_text(SOURCE + "# a remark")
    assert run(version=1)[0] == 0 and run(version=2)[0] == 2


def test_only_running_imports_the_code(tmp_path, fastep_main):
    path = write_scenario(tmp_path, detectors=[MINE])
    for number in "12":
        assert fastep_main("run", path, "--out", number, "--shard", f"{number}/2")[0] == 0
    whole = fastep.simulate(path)
    (tmp_path / "helper.py").write_text("METHOD = 'centralized_ep'")
    assert fastep_main("run", path, "--out", "other", "--shard", "2/2")[0] == 0
    (tmp_path / "mine.py").write_text("open('imported', 'w')")
    assert "output of a custom" in fastep_main("merge", "1", "other", "--out", "m")[2]
    for command in (
        "check s.yaml",
        "merge 1 2 --out m",
        "plot m",
        "export m",
        "draw s.yaml --at 0 --out d.npz",
    ):
        assert fastep_main(*command.split())[0] == 0
    assert fastep.load_results("m") == whole and not (tmp_path / "imported").exists()


def test_the_draw_command(tmp_path, fastep_main):
    path, expected = write_scenario(tmp_path), fastep.draw(scenario(), 3, 20, 7)
    for name, read in (("d.npz", np.load), ("d.mat", scipy.io.loadmat)):
        flags = ["--at", 3, "--realizations", 20, "--start", 7, "--out", name]
        assert fastep_main("draw", path, *flags)[0] == 0
        for key in ("y", "h", "noise_var", "served", "gains", "symbols", "bits"):
            np.testing.assert_array_equal(read(name)[key], getattr(expected, key))
    for flags in ([], ["--at", 0, "--realizations", 1e12], ["--at", 0, "--start", -1]):
        assert fastep_main("draw", path, "--out", "d.npz", *flags)[0] == 2


@pytest.mark.parametrize(
    ("name", "better", "worse"), [("numpy", "detect", "level4"), ("torch", "trained", "untrained")]
)
@pytest.mark.slow
def test_the_examples(name, better, worse):
    pytest.importorskip(name)
    lines = subprocess.check_output(
        [sys.executable, ROOT / f"examples/{name}_detector.py"], text=True
    )
    ber = {line.split()[0]: float(line.split()[2]) for line in lines.splitlines()}
    assert 0 < ber[better] < ber[worse]
