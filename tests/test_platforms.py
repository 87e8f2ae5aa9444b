"""What Windows and macOS do differently, enacted on any system."""

import errno
import importlib.util
import os
import re
import subprocess
import sys
import time
from pathlib import Path, PureWindowsPath

import numpy as np
import pytest
import scipy.io

import fastep
from conftest import (
    FASTEP,
    ROOT,
    SMALL,
    cli,
    contents,
    saved,
    scenario,
    wait_for_progress,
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


def test_the_folders_of_a_sweep_have_names_that_windows_keeps_as_they_are(tmp_path):
    labels = ["a", "a.", "A.", "con", "NUL.txt", 'x<>:"/\\|?*', "é" * 99]
    keys = {"detectors": "mr", "sweep": {"snr_db": 0, "detectors.0.label": labels}}
    results = fastep.simulate(scenario(**keys), tmp_path)
    names = [each.name for each in tmp_path.iterdir() if each.is_dir()]
    assert len({each.casefold() for each in names}) == len(labels)
    for name in names:
        assert re.fullmatch(r"[\w.,=+-]{1,110}[\w-]", name, re.ASCII)
        assert name.partition(".")[0].upper() not in ("CON", "NUL")
    assert fastep.simulate(scenario(**keys), tmp_path) == results == fastep.load_results(tmp_path)


@pytest.mark.parametrize("encoding", ["cp1252", "cp437"])
def test_every_command_bears_a_legacy_code_page(tmp_path, encoding):
    paper = {"type": "distributed_ep", "variance": "scalar", "damping": 0, "label": "σ² 検出 →"}
    path = write_scenario(tmp_path, detectors=[paper], rates={"block_length": 9})
    out = tmp_path / "結果"
    # Python's own warning shows any text file that is opened in the system's code page.
    env = {"PYTHONIOENCODING": encoding, "PYTHONWARNDEFAULTENCODING": "1"}
    for status, *arguments in [
        (0, "run", path, "--out", out),
        (0, "check", path),
        (0, "predict", path),
        (0, "export", out),
        (0, "example"),
        (0, "plot", "--help"),
        (2, "check", path, "--set", "τ=1"),
    ]:
        done = cli(*arguments, env=env)
        assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
        assert not re.search(r"fastep(_kernels)?[/\\]_\S+ EncodingWarning", done.stderr)
    assert paper["label"] in (out / "results.csv").read_text(encoding="utf-8")


def test_the_examples_are_whole_in_any_code_page(tmp_path):
    done = cli("example", "spectral_efficiency", env={"PYTHONIOENCODING": "cp1252"})
    (tmp_path / "s.yaml").write_text(done.stdout, encoding="cp1252")
    bundled = ROOT / "configs/spectral_efficiency.yaml"
    assert fastep.load_scenario(tmp_path / "s.yaml") == fastep.load_scenario(bundled)


def test_a_program_without_a_console_can_ask_for_progress(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert fastep.simulate(scenario(), progress=True) == fastep.simulate(scenario())


def test_the_labels_of_cases_have_a_name_that_matlab_can_use(tmp_path):
    cases = [{"label": "few", "network.aps": 2}, {"label": "many"}]
    fastep.simulate(scenario(cases=cases, detectors="mr")).to_mat(tmp_path / "r.mat")
    found = scipy.io.loadmat(tmp_path / "r.mat", squeeze_me=True)
    assert list(found["case_label"]) == list(found["case"]) == ["few", "few", "many", "many"]


@pytest.mark.parametrize(
    ("system", "machine", "flags", "message"),
    [
        ("darwin", "arm64", [], "only on Linux"),
        ("win32", "AMD64", ["--target", "x86_64-linux-gnu"], "only on Linux"),
        ("linux", "ppc64le", [], "not built for this machine's ppc64le"),
    ],
)
def test_the_library_names_what_it_needs(
    tmp_path, fastep_main, monkeypatch, system, machine, flags, message
):
    importlib.import_module("fastep_kernels.library")
    monkeypatch.setattr(sys, "platform", system)
    monkeypatch.setattr("platform.machine", lambda: machine)
    status, _, errors = fastep_main("build-library", "--out", tmp_path / "lib", *flags)
    assert status == 2 and message in errors and not (tmp_path / "lib").exists()


def test_windows_has_no_batch_system():
    from fastep._cli.engines import choose_engine

    with pytest.MonkeyPatch.context() as patch, pytest.raises(fastep.InputError, match="login"):
        patch.setattr(sys, "platform", "win32")
        choose_engine(None, None, None, Path("c.yaml"))


AS_ON_MACOS = f"""
import os, numpy as np, fastep
from fastep_kernels._runtime import threads
vars(os).pop("sched_getaffinity", None)
threads._on_python_threads = True
with threads.on_one_thread():
    assert threads.default_threads() == 1
h = np.random.default_rng(0).standard_normal((4000, 4, 4, 8), np.float32)
one, three = (fastep.detect(h.sum(-1), h, 0.5, threads=n).estimate for n in (1, 3))
assert (one == three).all()
print(*fastep.simulate({SMALL}, threads=3)["bit_errors"], *fastep.simulate({SMALL})["bit_errors"])
assert not threads.numba_pool._is_initialized
"""


def test_on_macos_no_openmp_runtime_is_started():
    done = subprocess.run([sys.executable, "-c", AS_ON_MACOS], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert list(map(int, done.stdout.split())) == 2 * list(fastep.simulate(SMALL)["bit_errors"])


def test_a_sweep_with_cases_and_a_custom_detector_resumes_after_a_kill_and_plots(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import fastep\n"
        "def detect(y, h, noise_var):\n"
        "    return fastep.detect(y, h, noise_var, method='level4')\n"
    )
    keys = {
        "cases": [{"label": "few", "network.aps": 3}, {"label": "many", "network.aps": 5}],
        "detectors": ["distributed_ep", {"type": "custom", "function": "mine.py:detect"}],
    }
    out = tmp_path / "out"
    endless = write_scenario(tmp_path, **keys, stop={"realizations": 1e12})
    with subprocess.Popen([*FASTEP, "run", endless, "--out", out, "--quiet"]) as process:
        try:
            wait_for_progress(out / "network.aps=3", process)
        finally:
            process.kill()
    time.sleep(0.5)  # Windows frees a dead process's lock a little later
    reached = int(fastep.load_results(out)["realizations"].max())
    path = write_scenario(tmp_path, **keys, stop={"realizations": reached + 1000})
    done = cli("run", path, "--out", out)
    assert done.returncode == 0 and "Resuming" in done.stderr, done.stderr
    whole = fastep.simulate(path)
    np.testing.assert_array_equal(fastep.load_results(out)["bit_errors"], whole["bit_errors"])
    assert cli("plot", out, "--out", tmp_path / "ber.pdf").returncode == 0
    assert (tmp_path / "ber.pdf").read_bytes().startswith(b"%PDF")


@pytest.fixture
def tasks():
    spec = importlib.util.spec_from_file_location("tasks", ROOT / "tasks.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_make_and_the_readme_know_the_tasks(tasks):
    in_makefile = re.search("TASKS := (.*)", (ROOT / "Makefile").read_text(encoding="utf-8"))
    assert in_makefile[1].split() == list(tasks.TASKS)
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert re.findall(r"(?m)^python tasks\.py (\w+)", readme) == ["demo", "test"]


@pytest.mark.parametrize(
    ("system", "python"), [("win32", "Scripts/python.exe"), ("darwin", "bin/python")]
)
def test_a_task_sets_up_its_environment_once(tasks, tmp_path, monkeypatch, system, python):
    commands = []

    def run(*command):
        commands.append(" ".join(PureWindowsPath(each).as_posix() for each in command))
        tasks.program(tmp_path, "pip").parent.mkdir(exist_ok=True)
        tasks.program(tmp_path, "pip").touch()

    with monkeypatch.context() as patch:
        patch.setattr(tasks, "run", run)
        patch.setattr(sys, "platform", system)
        patch.setenv("VENV", str(tmp_path))
        tasks.main(["demo"])
        tasks.main(["demo", "--quiet"])
    python = (tmp_path / python).as_posix()
    assert "-m venv" in commands[0] and commands[1].startswith(f"{python} -m pip install")
    assert commands[2].startswith(f"{python} -m fastep run") and commands[3:] == [
        f"{commands[2]} --quiet"
    ]
