"""Machines and installations as they really are."""

import errno
import os
import shutil
import subprocess
import sys
import time
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest
from packaging.requirements import Requirement

import fastep
import fastep_kernels
from common import SMALL, WINDOWS, cli, write_scenario
from fastep import _files
from fastep._engines.batch import systems
from fastep._scenario.load import examples
from fastep_kernels._runtime import cache
from fastep_kernels._runtime.cores import allowed_cores


def python(code, **env):
    command = [sys.executable, "-c", code]
    return subprocess.run(command, env=os.environ | env, capture_output=True, text=True)


@pytest.mark.parametrize(
    "imported", ["import fastep_kernels", "from fastep_kernels import qam_map"]
)
@pytest.mark.slow
def test_a_source_that_changes_after_the_import_is_not_cached(imported, tmp_path):
    copy = tmp_path / "checkout" / "fastep_kernels"
    shutil.copytree(Path(fastep_kernels.__file__).parent, copy)
    env = {"PYTHONPATH": str(copy.parent), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    pull = f"open({str(copy / '_core' / 'qam.py')!r}, 'a').write('#')"
    use = "import fastep_kernels; fastep_kernels.qam_map([[0, 0]], 'qpsk')"
    assert "has changed since it was imported" in python(f"{imported}; {pull}; {use}", **env).stderr
    assert not list(tmp_path.glob("cache/*/*/*"))
    if not WINDOWS:
        (copy / ".#codes.py").symlink_to("someone@laptop")
    assert python(use, **env).stderr == "" and list(tmp_path.glob("cache/*/*/*"))


def test_unused_cache_folders_are_pruned(tmp_path):
    ages = {"0" * 16: 40, "1" * 16: 40, "2" * 16: 20, "notes": 400}
    for name, days in ages.items():
        (tmp_path / name).mkdir()
        os.utime(tmp_path / name, (time.time() - days * 86400,) * 2)
    cache._prune(tmp_path / ("0" * 16))
    assert sorted(each.name[0] for each in tmp_path.iterdir()) == ["0", "2", "n"]
    assert time.time() - (tmp_path / ("0" * 16)).stat().st_mtime < 100


@pytest.mark.slow
def test_a_numba_that_cannot_work_is_named(tmp_path):
    done = cli("run", write_scenario(tmp_path), cwd=tmp_path, env={"NUMBA_DISABLE_JIT": "1"})
    assert done.returncode == 2 and "NUMBA_DISABLE_JIT" in done.stderr
    old = "import numba; numba.version_info = numba.version_info._replace(short=(0, 61))"
    assert "restart Python" in python(f"{old}; from fastep_kernels import qam_map").stderr


def test_the_requirements():
    needed = [Requirement(each) for each in metadata.requires("fastep")]
    mac = {"sys_platform": "darwin", "platform_machine": "x86_64", "extra": ""}
    on_mac = [each for each in needed if not each.marker or each.marker.evaluate(mac)]
    assert not [each for each in on_mac if "pytest" in each.name]
    of_numba = [each.specifier for each in on_mac if each.name == "numba"]
    assert [v for v in ("0.61", "0.62.1", "0.63") if all(v in s for s in of_numba)] == ["0.62.1"]


def test_the_examples_survive_any_code_page():
    assert [name for name, text in examples().items() if not text.isascii()] == []


def test_controllers_that_are_mounted_in_another_order(tmp_path, monkeypatch):
    (tmp_path / "cpu" / "job").mkdir(parents=True)
    (tmp_path / "cpu" / "job" / "cpu.cfs_quota_us").write_text("100000")
    (tmp_path / "cpu" / "job" / "cpu.cfs_period_us").write_text("100000")
    (tmp_path / "groups").write_text("8:cpuacct,cpu:/job\n")
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os, "environ", {})
    assert allowed_cores(tmp_path / "groups", tmp_path) == 1


@pytest.mark.skipif(WINDOWS, reason="it has no flock")
def test_nfs_without_its_lock_daemon(tmp_path, monkeypatch):
    import fcntl

    def as_on_nfs(_, operation):
        if not operation & fcntl.LOCK_UN:
            raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", as_on_nfs)
    assert fastep.simulate(SMALL, tmp_path).rows == fastep.simulate(SMALL).rows


@pytest.mark.parametrize("said", ["Submitted batch job 7 on cluster big\n", "7;big\n"])
def test_a_job_on_another_slurm_cluster(said, monkeypatch):
    def command(*words, given=""):
        return said if words[0] == "sbatch" else "CLUSTER: big\n7\n" * ("--clusters=big" in words)

    monkeypatch.setattr(systems, "command", command)
    number, cluster = systems.submit(systems.SYSTEMS["slurm"], "job.sh", "")
    assert systems.queued(systems.SYSTEMS["slurm"], cluster) == {number} == {"7"}


@pytest.mark.parametrize("mode", ["r", "r+"])
@pytest.mark.parametrize("locking", [None, True, False, "best-effort"])
def test_an_hdf5_file_that_is_open(mode, locking, tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "h.h5", "w") as file:
        file["h"] = np.random.default_rng(0).standard_normal((8, 4, 2, 10)).view(complex)
    keys = SMALL | {"channel": {"model": "file", "path": tmp_path / "h.h5"}}
    closed = fastep.simulate(keys)
    with h5py.File(tmp_path / "h.h5", mode, locking=locking):
        assert fastep.simulate(keys).rows == closed.rows


def test_a_held_checkpoint_does_not_strand_a_run_that_grows_into_a_sweep(tmp_path, monkeypatch):
    first = fastep.simulate(SMALL, tmp_path)
    sweep = SMALL | {"sweep": SMALL["sweep"] | {"network.antennas": [2, 3]}}
    replace = os.replace

    def as_on_windows(source, target):
        if tmp_path / "checkpoint.npz" in (Path(source), Path(target)):
            raise PermissionError(13, "Access is denied", str(source))
        replace(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", as_on_windows)
        patch.setattr(_files, "PATIENCE", 0)
        with pytest.raises(fastep.RunError, match="same command again"):
            fastep.simulate(sweep, tmp_path)
    assert fastep.load_results(tmp_path).rows == first.rows
    assert (
        fastep.simulate(sweep, tmp_path)["bit_errors"][:4].tolist() == first["bit_errors"].tolist()
    )
    assert not list(tmp_path.glob("checkpoint*"))
