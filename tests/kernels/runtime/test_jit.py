"""Numba's own pipeline: for debugging, and where ours does not work."""

import ast
import os
import subprocess
import sys

import pytest

import fastep
import faulty_kernels
from common import cli, write_scenario
from fastep_kernels._debug import DEBUG
from fastep_kernels._runtime.threads import call

DEBUGGING = {"FASTEP_DEBUG": "1"}
BROKEN = """
import sys
{fault}
from fastep._cli.main import main
main()
"""
FAULTS = {
    "a class has moved": "import numba.core.rewrites.static_binop as m; del m.DetectStaticBinops",
    "an attribute has gone": (
        "from fastep_kernels._runtime import libraries\n"
        "libraries.RoutineLibrary._optimize_final_module = lambda self: self._renamed"
    ),
}


def test_faults_raise_and_lanes_print_while_debugging():
    command = [sys.executable, faulty_kernels.__file__]
    printed, *lines = subprocess.check_output(
        command, env=os.environ | DEBUGGING, text=True
    ).splitlines()
    assert set(ast.literal_eval(printed.removeprefix("row 3 "))) == {1.5}
    assert len(lines) == 9
    for name, good, bad in (line.split("|") for line in lines):
        assert good == "fine"
        if name in ("asserts", "calls_back", "threads"):
            assert bad == "AssertionError: not positive"
        else:
            assert bad.startswith("IndexError") and f"{name} reads or writes" in bad


@pytest.mark.skipif(DEBUG, reason="it is about our own pipeline")
@pytest.mark.parametrize("function", [faulty_kernels.asserts, faulty_kernels.prints])
def test_without_the_switch_assert_and_print_name_it(function):
    with pytest.raises(Exception, match="only with FASTEP_DEBUG=1"):
        call(function, faulty_kernels.new_faulty(), 1)


@pytest.mark.slow
def test_a_run_has_the_same_counts_while_debugging(tmp_path):
    path = write_scenario(tmp_path, detectors="distributed_ep", modulation="16qam")
    done = cli("run", path, "--out", tmp_path / "out", env=DEBUGGING)
    assert done.returncode == 0, done.stderr
    assert fastep.load_results(tmp_path / "out") == fastep.simulate(path)


@pytest.mark.skipif(DEBUG, reason="it is about our own pipeline")
@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.slow
def test_numbas_pipeline_takes_over_where_ours_breaks(tmp_path, fault):
    path = write_scenario(tmp_path, detectors="genie")
    program = [sys.executable, "-c", BROKEN.format(fault=FAULTS[fault])]
    done = subprocess.run(
        [*program, "run", path, "--out", tmp_path / "out", "--threads=1"],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and done.stderr.count("uses Numba's own pipeline") == 1, done.stderr
    assert fastep.load_results(tmp_path / "out") == fastep.simulate(path)


def test_the_library_is_not_built_for_debugging(tmp_path):
    done = cli("build-library", "--out", tmp_path, env=DEBUGGING)
    assert done.returncode == 2 and (sys.platform != "linux" or "FASTEP_DEBUG" in done.stderr)
