"""Threads, and counting the cores that a process may use."""

import os
import subprocess
import sys

import pytest

import fastep
from common import (
    SMALL,
)
from fastep_kernels._runtime.cores import allowed_cores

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


@pytest.mark.parametrize(
    ("membership", "files", "environment", "expected"),
    [
        ("0::/", {"cpu.max": "max 100000"}, {}, 64),
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, {}, 3),
        (
            "4:cpu,cpuacct:/job\n3:memory:/",
            {
                "cpu,cpuacct/job/cpu.cfs_quota_us": "400000",
                "cpu,cpuacct/job/cpu.cfs_period_us": "100000",
            },
            {},
            4,
        ),
        ("1:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, {}, 64),
        ("", {}, {"SLURM_CPUS_PER_TASK": "6", "SLURM_CPUS_ON_NODE": "48"}, 6),
        ("", {}, {"SLURM_CPUS_ON_NODE": "48"}, 48),
        ("", {}, {"SLURM_CPUS_PER_TASK": "128"}, 64),
        ("", {}, {"PBS_NUM_PPN": "12"}, 12),
    ],
)
def test_allowed_cores(tmp_path, monkeypatch, membership, files, environment, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(64)), raising=False)
    monkeypatch.setattr(os, "environ", environment)
    for name, text in (files | {"membership": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert allowed_cores(tmp_path / "membership", tmp_path) == expected
