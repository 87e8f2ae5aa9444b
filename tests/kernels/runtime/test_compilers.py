"""Compiling only what is used, in several processes."""

from __future__ import annotations

import os
import re
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import fastep
from common import cli, scenario, write_scenario
from fastep._signals import watching
from fastep_kernels._detectors import ep, ep_forms
from fastep_kernels._runtime import compilers
from fastep_kernels._runtime.cores import allowed_cores
from fastep_kernels._runtime.jit import routine
from fastep_kernels._simd import Struct
from signalled import Signalled

two_cores = pytest.mark.skipif(allowed_cores() < 2, reason="needs two cores")
HEIR = """
import pathlib, time
started = pathlib.Path(__file__).with_name("started")
started.touch()
deadline = time.monotonic() + 30
while started.exists() and time.monotonic() < deadline:
    time.sleep(0.05)
if started.exists():
    started.with_name("gave up").touch()
"""
UNGUARDED = """
import sys, fastep
from fastep_kernels.runtime import on_compile
print("started")
compiled_here = []
with on_compile(lambda: compiled_here.append(1)):
    results = fastep.simulate(sys.argv[1], threads=2, progress=True)
print(*results["bit_errors"])
print(len(compiled_here))
"""


def entries_in(cache):
    return sum(each.is_file() for each in cache.rglob("*"))


@two_cores
@pytest.mark.slow
def test_a_script_without_a_main_guard_runs_once_and_is_told_what_compiles(tmp_path):
    path = write_scenario(tmp_path, detectors="distributed_ep")
    (tmp_path / "script.py").write_text(UNGUARDED)
    done = subprocess.run(
        [sys.executable, "script.py", path],
        cwd=tmp_path,
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
        capture_output=True,
        text=True,
        check=True,
    )
    started, errors, compiled_here = done.stdout.splitlines()
    assert started == "started" and int(compiled_here) < entries_in(tmp_path / "cache")
    assert list(map(int, errors.split())) == list(fastep.simulate(path)["bit_errors"])
    steps = re.findall(r"Compiling (\d+) of (\d+): (\S+)", done.stderr)
    assert [(int(n), int(total)) for n, total, _ in steps] == [
        (n + 1, len(steps)) for n in range(len(steps))
    ]
    assert [name for *_, name in steps if "form" in name] == ["ep_forms.two_antenna_form"]


@two_cores
def test_ctrl_c_while_compiling_leaves_no_process_and_no_traceback(tmp_path):
    psutil = pytest.importorskip("psutil")
    arguments = ["run", write_scenario(tmp_path), "--out", tmp_path / "out", "--threads=2"]
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    with Signalled(tmp_path, *arguments, env=env) as process:
        assert any("Compiling 2 of" in line for line in process.stderr)
        time.sleep(0.3)
        helpers = psutil.Process(process.pid).children(recursive=True)
        process.send("SIGINT")  # to it alone, so it must stop its helpers itself
        said = process.communicate(timeout=60)[1]
    assert process.returncode == 130 and "Traceback" not in said
    assert helpers and not psutil.wait_procs(helpers, timeout=1)[1]


def test_ctrl_c_within_a_callback_of_llvm_is_raised_after_it():
    callback = {"__name__": "llvmlite.binding.executionengine", "signal": signal}
    with watching(), pytest.raises(KeyboardInterrupt):
        exec("signal.raise_signal(signal.SIGINT); is_finished = True", callback)
        for _ in range(1000):
            time.sleep(0.01)
    assert callback["is_finished"]


@two_cores
@pytest.mark.slow
def test_a_notebook_compiles_side_by_side(tmp_path):
    manager = pytest.importorskip("jupyter_client.manager")
    path = write_scenario(tmp_path, detectors="genie")
    code = f"""
import fastep
from fastep_kernels.runtime import on_compile
compiled_here = []
with on_compile(lambda: compiled_here.append(1)):
    print(*fastep.simulate({str(path)!r}, threads=2)["bit_errors"], len(compiled_here))
"""
    messages = []
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    kernel, client = manager.start_new_kernel(env=env)
    try:
        client.execute_interactive(code, output_hook=messages.append, timeout=200)
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
    *errors, compiled_here = "".join(m["content"].get("text", "") for m in messages).split()
    assert list(map(int, errors)) == list(fastep.simulate(path)["bit_errors"])
    assert int(compiled_here) < entries_in(tmp_path / "cache")


@pytest.mark.slow
def test_dask_workers_compile_into_one_empty_cache(tmp_path):
    pytest.importorskip("distributed")
    path = write_scenario(tmp_path, detectors="genie")
    flags = ["--out", tmp_path / "out", "--workers=2", "--threads=2"]
    done = cli("run", path, *flags, env={"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
    assert done.returncode == 0, done.stderr
    assert fastep.load_results(tmp_path / "out").rows == fastep.simulate(path).rows


class Counter(Struct):
    count: int


def _new_job():
    @routine
    def add(counter, amount):
        counter.count += amount

    return compilers.Job(add, Counter, np.dtype(np.float32))


@pytest.mark.parametrize("obstacle", ["no writable cache", "not Python", "no processes"])
def test_where_no_helper_can_work_all_is_compiled_in_turn(monkeypatch, obstacle):
    def start(*_, **__):
        assert obstacle == "no processes"
        raise OSError("out of processes")

    monkeypatch.setattr(subprocess, "Popen", start)
    if obstacle == "no writable cache":
        monkeypatch.setattr(compilers, "directory", lambda: None)
    if obstacle == "not Python":
        monkeypatch.setattr(sys, "executable", "/opt/matlab/bin/matlab")
    jobs = [_new_job(), _new_job()]
    compilers.compile_side_by_side(jobs, 2)
    assert all(job.signature in job.function.overloads for job in jobs)


@two_cores
def test_a_helper_that_dies_with_a_job_is_not_waited_for(monkeypatch):
    monkeypatch.setattr(compilers, "_PROGRAM", "print(flush=True); input(); raise SystemExit(1)")
    helper_has_a_job = threading.Event()
    compiled = []

    def job(number):
        def function():
            pass

        def compile_(_):
            assert helper_has_a_job.wait(60)
            compiled.append(number)

        function.compile = compile_
        return compilers.Job(function, Counter, np.dtype(np.float32))

    def note(*_):
        if threading.current_thread() is not threading.main_thread():
            helper_has_a_job.set()

    with compilers.on_routine(note):
        compilers.compile_side_by_side([job(number) for number in range(3)], 2)
    assert len(set(compiled)) == 2


@two_cores
def test_a_pipe_that_outlives_its_helper_is_not_waited_for(monkeypatch, tmp_path):
    """As when a launcher or a console host has inherited it. The heir leaves once told to."""
    (tmp_path / "heir.py").write_text(HEIR)
    start = f"subprocess.call([sys.executable, {str(tmp_path / 'heir.py')!r}], stdout=sys.stdout)"
    monkeypatch.setattr(compilers, "_PROGRAM", f"import subprocess, sys; {start}")

    def wait_for_the_heir(*_):
        while not (tmp_path / "started").exists():
            time.sleep(0.02)

    with compilers.on_routine(wait_for_the_heir):
        compilers.compile_side_by_side([_new_job(), _new_job()], 2)
    assert not (tmp_path / "gave up").exists()
    (tmp_path / "started").unlink()


@pytest.mark.parametrize(
    ("antennas", "detector", "form"),
    [
        (1, "distributed_ep", ep_forms.one_antenna_form),
        (3, "distributed_ep", ep_forms.antenna_form),
        (5, "distributed_ep", ep_forms.user_form),
        (3, "centralized_ep", ep_forms.user_form),
        (3, {"type": "distributed_ep", "variance": "scalar"}, ep_forms.scalar_form),
    ],
)
def test_a_run_asks_for_the_one_form_of_ep_that_it_uses(monkeypatch, antennas, detector, form):
    asked = set()
    address = ep.routine_address
    monkeypatch.setattr(ep, "routine_address", lambda f, *rest: asked.add(f) or address(f, *rest))
    network = {"aps": 4, "antennas": antennas, "users": 5}
    fastep.simulate(scenario(network=network, detectors=detector), threads=1)
    assert asked & set(ep_forms.FORMS) == {form}
