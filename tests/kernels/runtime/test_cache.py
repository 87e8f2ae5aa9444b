"""The cache of compiled kernels, and other CPUs."""

import os
import platform
import subprocess
import sys

import pytest

import fastep
from common import FASTEP, URBAN, cli, scenario, write_scenario
from fastep_kernels._simd import VECTOR_BYTES

AVX2 = "+avx,+avx2,+fma,+bmi,+bmi2,+sse4.2,+popcnt"
#: For each width of vectors, how to get the other. With AVX-512 named and then switched off,
#: the kernels take its lanes, and LLVM splits each of their operations in two.
OTHER_WIDTH = {64: AVX2, 32: f"{AVX2},+avx512f,-avx512f"}
CHEAP = {"detectors": "genie"}  # the least to compile


@pytest.mark.slow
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


GROWING = """
import numpy as np, fastep
from fastep_kernels.runtime import on_compile

for n in (3, 4, 5, 8):  # one and two antennas have forms of their own
    compiled = []
    with on_compile(lambda: compiled.append(1)):
        h = np.ones((n, n, n + 1, 2 * n), np.complex64)
        fastep.detect(h.sum(-1), h, 1, served=np.eye(n, 2 * n, n % 2), threads=1)
        keys = {
            "network": {"aps": n, "antennas": n, "users": 9},
            "channel": "urban_micro",
            "clustering": {"scheme": "dcc", "pilots": n},
            "sweep": {"tx_power_dbm": 5},
            "detectors": "distributed_ep",
            "stop": {"realizations": 64},
        }
        fastep.simulate(keys, threads=1)
    print(len(compiled))
"""


@pytest.mark.slow
def test_new_sizes_and_served_sets_compile_nothing(tmp_path):
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, *later = subprocess.check_output([sys.executable, "-c", GROWING], env=env).split()
    assert int(first) > 0 and list(map(int, later)) == [0, 0, 0]


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="compiles for an x86 CPU")
@pytest.mark.filterwarnings("ignore:(se|gmi) ")
@pytest.mark.slow
def test_avx2_and_avx512_lanes_give_the_same_bits(tmp_path):
    env = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": OTHER_WIDTH[VECTOR_BYTES]}
    program = "from fastep_kernels._simd import VECTOR_BYTES; print(VECTOR_BYTES)"
    other = subprocess.check_output([sys.executable, "-c", program], env=os.environ | env)
    assert {int(other), VECTOR_BYTES} == {32, 64}
    changes = URBAN | {
        "csi": "mmse",
        "clustering": {"scheme": "dcc", "pilots": 3},
        "rates": {"block_length": 50},
        "detectors": ["level3", "distributed_ep", "sequential_ep"],
        "modulation": "16qam",
    }
    path = write_scenario(tmp_path, **changes)
    done = cli("run", path, "--out", tmp_path / "out", "--threads", 1, env=env)
    assert done.returncode == 0, done.stderr
    here = fastep.simulate(scenario(**changes))
    assert fastep.load_results(tmp_path / "out") == here
    assert here.curve("sequential_ep")["passes"].max() > 5  # so restarts are compared too
