"""A real Dask scheduler and worker processes, on loopback."""

import os
import shlex
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import fastep
from conftest import FASTEP, ROOT, URBAN, cli, scenario, wait_for_progress, write_scenario
from fastep._campaign import cluster, jobqueue

pytest.importorskip("distributed")

ADAPTIVE = {"min_errors": 400, "min_ber": 2e-4, "max_realizations": 30001}


@pytest.mark.parametrize(
    "changes",
    [
        {"sweep": {"snr_db": "0:4:24"}},
        URBAN | {"csi": {"model": "mmse", "pilots": 3}, "detectors": ["level3", "distributed_ep"]},
    ],
)
@pytest.mark.parametrize("stop", [{"realizations": 5003}, ADAPTIVE])
def test_workers_give_the_counts_of_one_thread(client, changes, stop):
    s = scenario(stop=stop, **changes)
    assert fastep.simulate(s, threads=1) == fastep.simulate(s, client=client)


def test_workers_read_a_channel_file(client, tmp_path):
    np.save(tmp_path / "h.npy", np.random.default_rng(0).standard_normal((37, 4, 2, 5)))
    s = scenario(channel={"model": "file", "path": str(tmp_path / "h.npy")})
    assert fastep.simulate(s) == fastep.simulate(s, client=client)


def test_the_flags(client, tmp_path):
    path = write_scenario(tmp_path, stop=ADAPTIVE)
    for name, value in (("workers", 2), ("scheduler", client.scheduler.address)):
        done = cli("run", path, "--out", tmp_path / name, f"--{name}", value, "--quiet")
        assert (done.returncode, done.stderr) == (0, "")
        assert fastep.load_results(tmp_path / name) == fastep.simulate(path)


def test_losing_a_worker_changes_no_count_and_chunks_in_flight_are_bounded(client, monkeypatch):
    s, sizes, submit = scenario(stop={"realizations": 2e6}), [], cluster.DaskEngine.submit
    victim = next(iter(client.run(os.getpid).values()))

    def submit_and_kill(engine, chunk, done):
        submit(engine, chunk, done)
        sizes.append(len(engine._futures))
        if len(sizes) == 14:
            threading.Timer(0.02, os.kill, (victim, signal.SIGKILL)).start()

    monkeypatch.setattr(cluster.DaskEngine, "submit", submit_and_kill)
    assert fastep.simulate(s, client=client) == fastep.simulate(s)
    client.wait_for_workers(2, timeout=60)
    assert len(sizes) > 14 and max(sizes) <= 5 and victim not in client.run(os.getpid).values()


def test_a_worker_with_another_version_is_refused(client, monkeypatch):
    def pretend(version):
        import fastep

        fastep.__version__ = version

    client.run(pretend, "0.0.1")
    try:
        with pytest.raises(fastep.InputError, match=r"worker tcp://127.0.0.1.* version 0\.0\.1"):
            fastep.simulate(scenario(), client=client)
        monkeypatch.setattr(client, "run", lambda probe: {})  # as if it had joined later
        with pytest.raises(fastep.InputError, match=r"a worker has fastep version 0\.0\.1"):
            fastep.simulate(scenario(), client=client)
    finally:
        monkeypatch.undo()
        client.run(pretend, fastep.__version__)


def test_ctrl_c_reaches_local_workers_quietly(tmp_path):
    out, path = tmp_path / "out", write_scenario(tmp_path, stop={"realizations": 1e12})
    command = [*FASTEP, "run", path, "--out", out, "--workers", "1"]
    with subprocess.Popen(
        command, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as process:
        try:
            wait_for_progress(out, process)
        finally:
            os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 130 and "Traceback" not in errors


def job_script(tmp_path, text):
    (tmp_path / "c.yaml").write_text(text)
    settings = jobqueue.load_cluster(tmp_path / "c.yaml")
    return (
        jobqueue.cluster_class(settings)
        .job_cls("tcp://127.0.0.1:1", name="0", **jobqueue.job_options(settings))
        .job_script()
    )


@pytest.mark.parametrize(
    ("system", "directive"),
    [("slurm", "#SBATCH"), ("pbs", "#PBS"), ("sge", "#$"), ("lsf", "#BSUB")],
)
def test_job_scripts(tmp_path, system, directive):
    text = (
        f"type: {system}\ncores: 4\nmemory: 2GB\nwalltime: 10:30:00\nqueue: short\naccount: radio\n"
    )
    script = job_script(
        tmp_path, text + "local_directory: '$TMPDIR/a b;$(c)'\npython: /my env/python"
    )
    directives = " ".join(line for line in script.splitlines() if line.startswith(directive))
    assert all(word in directives for word in ("10:30", "short", "radio", "fastep"))
    words = shlex.split(script.strip().splitlines()[-1])
    assert (
        words[0] == "/my env/python"
        and words[words.index("--local-directory") + 1] == "$TMPDIR/a b;$(c)"
    )
    assert words[words.index("--nthreads") + 1] == "4" and "\"$TMPDIR\"'/a b;$(c)'" in script


@pytest.mark.parametrize(
    "line", ["queue: a; b", 'job_name: "a\\nb"', "account: $(a)", "core: 4", "memory: 4"]
)
def test_bad_cluster_files(tmp_path, line):
    with pytest.raises(fastep.InputError, match=r"c\.yaml:3: "):
        job_script(
            tmp_path, f"type: slurm\ncores: 1\n{line}\n" + "memory: 1GB" * ("memory" not in line)
        )


def test_the_example_cluster_file(tmp_path):
    assert "#SBATCH --cpus-per-task=16" in job_script(
        tmp_path, (ROOT / "examples/slurm_cluster.yaml").read_text()
    )


def test_cluster_flag_with_a_stand_in_for_sbatch(tmp_path):
    """The generated script really starts a worker, which is cancelled at the end."""
    commands = {
        "sbatch": 'cp "$1" "$0.job"; setsid bash "$0.job" >"$0.log" 2>&1 & echo $! | tee "$0.id"',
        "scancel": 'kill -- "-$1"',
    }
    for name, body in commands.items():
        (tmp_path / name).write_text(f"#!/bin/bash\n{body}\n")
        (tmp_path / name).chmod(0o755)
    settings = "type: slurm\ncores: 2\nmemory: 2GB\nscheduler_options: {host: 127.0.0.1}\n"
    (tmp_path / "c.yaml").write_text(settings + "worker_extra_args: --host 127.0.0.1")
    arguments = ("run", write_scenario(tmp_path), "--cluster", tmp_path / "c.yaml", "--out")
    env = {"PATH": f"{tmp_path}:{os.environ['PATH']}"}
    done = cli(*arguments, tmp_path / "out", env=env)
    assert done.returncode == 0, done.stderr
    assert fastep.load_results(tmp_path / "out") == fastep.simulate(scenario())
    with pytest.raises(ProcessLookupError):
        for _ in range(300):
            os.kill(int((tmp_path / "sbatch.id").read_text()), 0)
            time.sleep(0.1)

    (tmp_path / "sbatch").write_text("#!/bin/bash\necho invalid partition >&2; exit 1")
    done = cli(*arguments, tmp_path / "refused", env=env)
    assert (
        done.returncode == 2
        and "invalid partition" in done.stderr
        and "Traceback" not in done.stderr
    )


def test_without_dask_threads_work_and_workers_name_the_extra(tmp_path, fastep_main, monkeypatch):
    for name in ("dask", "distributed"):
        monkeypatch.setitem(sys.modules, name, None)
    arguments = ("run", write_scenario(tmp_path), "--out", tmp_path / "out")
    status, _, errors = fastep_main(*arguments, "--workers", 2)
    assert status == 2 and "[cluster]" in errors and fastep_main(*arguments)[0] == 0
