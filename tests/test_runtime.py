"""Installing, caching, other CPUs, and counting cores."""

import os
import platform
import subprocess
import sys

import numpy as np
import pytest

import fastep
from conftest import FASTEP, URBAN, cli, scenario, write_scenario
from fastep_kernels._runtime.cache import on_compile
from fastep_kernels._runtime.cores import allowed_cores
from fastep_kernels._simd import VECTOR_BYTES

AVX2 = "+avx,+avx2,+fma,+bmi,+bmi2,+sse4.2,+popcnt"
#: For each width of vectors, how to get the other. With AVX-512 named and then switched off,
#: the kernels take its lanes, and LLVM splits each of their operations in two.
OTHER_WIDTH = {64: AVX2, 32: f"{AVX2},+avx512f,-avx512f"}
CHEAP = {"detectors": "genie"}  # the least to compile


def test_four_processes_share_an_empty_cache_and_a_damaged_one_is_rebuilt(tmp_path):
    path, env = write_scenario(tmp_path, **CHEAP), {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    commands = [
        [*FASTEP, "run", path, "--out", tmp_path / str(i), "--threads", "2"] for i in range(4)
    ]
    processes = [
        subprocess.Popen(each, env=os.environ | env, stderr=subprocess.PIPE, text=True)
        for each in commands
    ]
    errors = [process.communicate(timeout=280)[1] for process in processes]
    assert [process.returncode for process in processes] == [0] * 4 and any(
        "Compiling" in each for each in errors
    )

    def stamps():
        return {each: each.stat().st_mtime_ns for each in tmp_path.glob("cache/*/*/*")}

    before = stamps()
    assert "Compiling" not in cli("run", path, "--out", tmp_path / "4", env=env).stderr
    assert before and stamps() == before
    (entry,) = (tmp_path / "cache").rglob("*genie.run*")
    entry.write_bytes(entry.read_bytes()[:-100])
    assert "Compiling" in cli("run", path, "--out", tmp_path / "5", env=env).stderr
    assert all(fastep.load_results(tmp_path / str(i)) == fastep.simulate(path) for i in range(6))


def test_new_sizes_and_served_sets_compile_nothing():
    def use(n):
        h = np.ones((n, n, n + 1, 2 * n), np.complex64)
        fastep.detect(h.sum(-1), h, 1, served=np.eye(n, 2 * n, n % 2), threads=1)
        network, clusters = {"aps": n, "antennas": n, "users": 9}, {"scheme": "dcc", "pilots": n}
        fastep.simulate(scenario(network=network, clustering=clusters, **URBAN), threads=1)

    use(3)  # one and two antennas have forms of their own
    with on_compile(lambda: pytest.fail("a kernel was compiled")):
        for n in (4, 5, 8):
            use(n)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="compiles for an x86 CPU")
@pytest.mark.filterwarnings("ignore:(se|gmi) ")
def test_avx2_and_avx512_lanes_give_the_same_bits(tmp_path):
    env = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": OTHER_WIDTH[VECTOR_BYTES]}
    program = "from fastep_kernels._simd import VECTOR_BYTES; print(VECTOR_BYTES)"
    other = subprocess.check_output([sys.executable, "-c", program], env=os.environ | env)
    assert {int(other), VECTOR_BYTES} == {32, 64}
    changes = URBAN | {
        "csi": "mmse",
        "clustering": {"scheme": "dcc", "pilots": 3},
        "rates": {"block_length": 50},
        "detectors": ["level3", "distributed_ep"],
    }
    path = write_scenario(tmp_path, **changes)
    done = cli("run", path, "--out", tmp_path / "out", "--threads", 1, env=env)
    assert done.returncode == 0, done.stderr
    assert fastep.load_results(tmp_path / "out") == fastep.simulate(scenario(**changes))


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
