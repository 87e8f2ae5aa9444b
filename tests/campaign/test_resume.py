"""Checkpoints, signals, folders and shards."""

import errno
import os
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest

import fastep
from common import (
    FASTEP,
    URBAN,
    WINDOWS,
    cli,
    contents,
    saved,
    scenario,
    wait_for_progress,
    write_scenario,
)
from fastep._store import checkpoint, lock
from fastep_kernels.catalog import ERRORS
from signalled import Signalled

ADAPTIVE = {"min_errors": 400, "min_ber": 2e-4, "max_realizations": 30001}
ESTIMATED = URBAN | {
    "csi": "mmse",
    "clustering": {"scheme": "dcc", "pilots": 3},
    "detectors": ["level3", "distributed_ep"],
}


@pytest.mark.parametrize("changes", [{"sweep": {"snr_db": "0:4:24"}}, URBAN, ESTIMATED])
@pytest.mark.parametrize("stop", [{"realizations": 5003}, ADAPTIVE])
def test_threads_change_nothing(changes, stop):
    one, two, five = (fastep.simulate(scenario(stop=stop, **changes), threads=n) for n in (1, 2, 5))
    assert one == two == five
    assert fastep.simulate(scenario(stop=stop, seed=2, **changes)).rows != one.rows


@pytest.mark.parametrize("changes", [{}, ESTIMATED])
@pytest.mark.parametrize("rule", ["realizations", "max_realizations"])
def test_a_higher_budget_and_added_points_extend_the_run(tmp_path, changes, rule):
    extra = {"min_errors": 500} if rule == "max_realizations" else {}
    first = scenario(stop={rule: 1001, **extra}, **changes)
    assert (fastep.simulate(first, tmp_path)["realizations"] <= 1001).all()
    sweep = {first.sweep.key: [3, *first.sweep.points[::-1]]}
    larger = scenario(**changes | {"sweep": sweep}, stop={rule: 7003, **extra})
    assert (
        fastep.simulate(larger, tmp_path)
        == fastep.simulate(larger)
        == fastep.load_results(tmp_path)
    )


def test_a_lower_budget_loses_nothing(tmp_path):
    full = fastep.simulate(scenario(), tmp_path)
    assert fastep.simulate(scenario(stop={"realizations": 10}), tmp_path).rows == full.rows


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"seed": 2}, "seed"),
        ({"precision": "double"}, "precision"),
        ({"sweep": {"snr_db": 0}}, "snr_db = 6"),
    ],
)
def test_another_scenario_is_refused_and_the_folder_untouched(tmp_path, changes, named):
    fastep.simulate(scenario(), tmp_path)
    before = contents(tmp_path)
    with pytest.raises(fastep.InputError, match=f"another scenario.*{named}"):
        fastep.simulate(scenario(**changes), tmp_path)
    assert contents(tmp_path) == before


def test_somebody_elses_results_are_not_overwritten(tmp_path):
    (tmp_path / "results.csv").write_text("mine")
    with pytest.raises(fastep.InputError, match=r"results\.csv"):
        fastep.simulate(scenario(), tmp_path)
    assert contents(tmp_path) == {"results.csv": b"mine"}


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: b"",
        lambda data: data[:200] + b"xx" + data[202:],
    ],
)
def test_a_damaged_checkpoint_destroys_nothing(tmp_path, damage):
    expected, path = fastep.simulate(scenario(), tmp_path), tmp_path / checkpoint.NAME
    path.write_bytes(damage(path.read_bytes()))
    before = contents(tmp_path)
    with pytest.raises(fastep.InputError, match=f"truncated or damaged.*{checkpoint.PREVIOUS}"):
        fastep.simulate(scenario(), tmp_path)
    assert contents(tmp_path) == before and fastep.load_results(tmp_path) == expected
    shutil.copy(tmp_path / checkpoint.PREVIOUS, path)
    assert fastep.simulate(scenario(), tmp_path) == expected


def test_a_full_disk_destroys_nothing(tmp_path, monkeypatch, fastep_main):
    out, path = tmp_path / "out", write_scenario(tmp_path, stop={"realizations": 3000})
    fastep.simulate(scenario(), out)
    before = contents(out)

    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patched:
        patched.setattr(os, "fsync", full)
        status, _, errors = fastep_main("run", path, "--out", out)
    assert status == 1 and "No space left on device" in errors and contents(out) == before
    assert fastep.simulate(path, out) == fastep.simulate(path)


@pytest.mark.parametrize(
    "name", ["SIGINT", "SIGBREAK"] if WINDOWS else ["SIGINT", "SIGTERM", "SIGUSR2", "SIGXCPU"]
)
@pytest.mark.slow
def test_a_signal_saves_and_a_live_folder_is_refused(tmp_path, name):
    out, path = tmp_path / "out", write_scenario(tmp_path, stop={"realizations": 1e12})
    with Signalled(tmp_path, "run", path, "--out", out, "--threads", "1") as process:
        try:
            wait_for_progress(out, process)
            with pytest.raises(fastep.InputError, match="live run"):
                fastep.simulate(path, out)
        finally:
            process.send(name)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 130 and "Traceback" not in errors and (out / "ber.png").exists()
    partial = fastep.load_results(out)
    assert set(partial["stop_reason"]) == {"interrupted"}
    unbroken = fastep.simulate(scenario(stop={"realizations": partial["realizations"][0]}))
    assert (partial["bit_errors"] == unbroken["bit_errors"]).all()


@pytest.mark.slow
def test_twenty_kills_at_random_moments_change_no_count(tmp_path):
    rng, out = np.random.default_rng(0), tmp_path / "out"
    options = {"sweep": {"snr_db": [0, 12, 40]}, "network": {"aps": 8, "antennas": 2, "users": 10}}
    # Level 4 makes no error at the last point, so no machine is fast enough to finish the run.
    path = write_scenario(tmp_path, stop={"min_errors": 3000, "max_realizations": 1e12}, **options)
    fastep.simulate(scenario(**options))  # compiles
    for kill in range(20):
        before = saved(out)
        with subprocess.Popen(
            [*FASTEP, "run", path, "--out", out, "--threads", "1", "--quiet"]
        ) as process:
            if kill % 4:  # the others die while starting up
                wait_for_progress(out, process, before)
            time.sleep(rng.uniform(0, 0.4 if kill % 4 else 1.2))
            process.kill()
        assert process.returncode == (1 if WINDOWS else -signal.SIGKILL) and saved(out) >= before
    cap = int(checkpoint.load(out).column(ERRORS.realizations).max()) + 5000
    finite = fastep.load_scenario(path, [f"stop.max_realizations={cap}"])
    resumed = fastep.simulate(finite, out)
    assert resumed == fastep.simulate(finite) and set(resumed["stop_reason"]) == {
        "min_errors",
        "max_realizations",
    }


@pytest.mark.parametrize("changes", [{}, ESTIMATED])
@pytest.mark.parametrize(("numbers", "budget"), [((1, 2, 3), 1001), ((2, 0, 1), 70)])
@pytest.mark.slow
def test_merged_shards_equal_the_whole_run(tmp_path, fastep_main, changes, numbers, budget):
    s = scenario(stop={"realizations": budget}, **changes)
    for number in numbers:
        fastep.simulate(s, tmp_path / str(number), shard=f"{number}/3")
    assert (
        fastep_main("merge", *(tmp_path / str(n) for n in numbers), "--out", tmp_path / "all")[0]
        == 0
    )
    assert fastep.load_results(tmp_path / "all") == fastep.simulate(s)
    longer = scenario(stop={"realizations": 2000}, **changes)
    assert fastep.simulate(longer, tmp_path / "all") == fastep.simulate(longer)
    status, _, errors = fastep_main(
        "merge", *(tmp_path / str(n) for n in numbers), "--out", tmp_path / "all"
    )
    assert status == 2 and "longer run" in errors


def test_merge_refuses_what_does_not_add_up(tmp_path, fastep_main):
    shards = {
        "a": ("1/3", {}),
        "b": ("3/3", {}),
        "c": ("0/3", {}),
        "d": ("2/3", {"seed": 5}),
        "e": ("2/4", {}),
    }
    for name, (shard, changes) in shards.items():
        fastep.simulate(scenario(**changes), tmp_path / name, shard=shard)
    for names, message in (
        ("ab", "missing shards: 2/3"),
        ("abc", "overlap"),
        ("abd", "differ in seed"),
        ("abe", "overlap"),
        ("ax", "not a run"),
    ):
        status, _, errors = fastep_main(
            "merge", *(tmp_path / name for name in names), "--out", tmp_path / "all"
        )
        assert status == 2 and message in errors and not (tmp_path / "all").exists()
    with pytest.raises(fastep.InputError, match="holds shard 1/3"):
        fastep.simulate(scenario(), tmp_path / "a", shard="2/3")
    with pytest.raises(fastep.InputError, match="fixed budget"):
        fastep.simulate(scenario(stop=ADAPTIVE), shard="2/3")


@pytest.mark.skipif(WINDOWS, reason="Windows has no leases, since it always has locks")
@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK])
def test_without_locks_a_killed_runs_lease_lapses(tmp_path, monkeypatch, code):
    def unsupported(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr("fcntl.flock", unsupported)
    lease = tmp_path / ".lock.lease"
    with lock.locked(tmp_path), pytest.raises(fastep.InputError, match="live run"):
        fastep.simulate(scenario(), tmp_path)
    lease.write_text("another-node 1")
    with pytest.raises(fastep.InputError, match=r"delete .*\.lock\.lease"):
        fastep.simulate(scenario(), tmp_path)
    os.utime(lease, (0, time.time() - 2 * lock.LEASE_SECONDS))
    assert (
        fastep.simulate(scenario(), tmp_path) == fastep.simulate(scenario()) and not lease.exists()
    )


@pytest.mark.slow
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
