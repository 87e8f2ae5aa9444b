"""Job scripts, and keeping jobs alive, with stand-ins for a batch system on loopback."""

import contextlib
import importlib.util
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import fastep
from common import FASTEP, ROOT, saved, scenario, wait_for_progress, write_scenario
from fastep._engines.batch import supervisor, systems
from fastep._engines.batch.script import job_script
from fastep._engines.batch.settings import load_cluster

if sys.platform != "linux":
    pytest.skip("--cluster is for Linux's batch systems", allow_module_level=True)
if not importlib.util.find_spec("dask_jobqueue"):  # importing it here would take over Ctrl-C
    pytest.skip("dask-jobqueue is not installed", allow_module_level=True)

START = (
    'setsid bash "$1" >/dev/null 2>&1 </dev/null & echo $! >>ids; '
    'echo "7 hours left"; echo "Submitted batch job $!"'
)
LOOPBACK = "scheduler_options: {host: 127.0.0.1}\nworker_extra_args: --host 127.0.0.1\n"


def script_of(tmp_path, text):
    (tmp_path / "c.yaml").write_text(text)
    return job_script(
        load_cluster(tmp_path / "c.yaml"), "tls://127.0.0.1:1", Path("/run's own"), "w"
    )


@pytest.mark.parametrize(
    ("system", "extra", "expected"),
    [
        (
            "slurm",
            "walltime: 1-10:30:00",
            ["#SBATCH -t 1-10:30:00", "#SBATCH --cpus-per-task=4", "#SBATCH --mem=2G"],
        ),
        (
            "pbs",
            "walltime: 90min",
            ["#PBS -l walltime=01:30:00", "#PBS -l select=1:ncpus=4:mem=2048MB"],
        ),
        ("pbs", "resource_spec: place=pack", ["#PBS -l select=1:ncpus=4:mem=2048mb"]),
        (
            "sge",
            "walltime: 1-00:00:00",
            ["#$ -l h_rt=24:00:00", "#$ -pe smp 4", "#$ -l mem_free=512M", "#$ -S /bin/bash"],
        ),
        ("lsf", "walltime: 10:30:01", ["#BSUB -W 10:31", "#BSUB -n 4"]),
        ("lsf", "walltime: 10:30", ["#BSUB -W 10:30"]),
    ],
)
def test_job_scripts(tmp_path, system, extra, expected):
    text = f"type: {system}\ncores: 4\nmemory: 2GiB\nqueue: short\naccount: radio\n{extra}\n"
    script = script_of(
        tmp_path, text + "local_directory: '$TMPDIR/a b;$(c)'\npython: ~/my env/python"
    )
    directives = [line for line in script.splitlines() if line.startswith("#")]
    assert set(expected) <= set(directives) and all(
        word in " ".join(directives) for word in ("short", "radio", "fastep")
    )
    assert ("walltime" in extra) == any(
        ":30" in each or ":31" in each or ":00" in each for each in directives
    )
    last = script.strip().splitlines()[-1]
    words = subprocess.check_output(
        ["bash", "-c", f"printf '%s\\n' {last}"], text=True, env={"HOME": "/h", "TMPDIR": "/t"}
    ).splitlines()
    assert (
        words[0] == "/h/my env/python" and "/t/a b;$(c)" in words and "/run's own/key.pem" in words
    )
    assert words[words.index("--nthreads") + 1] == "4"


@pytest.mark.parametrize(
    "line",
    [
        "queue: a; b",
        'job_name: "a\\nb"',
        "account: $(a)",
        "core: 4",
        "memory: 4",
        "processes: 4",
        "walltime: soon",
    ],
)
def test_bad_cluster_files(tmp_path, line):
    with pytest.raises(fastep.InputError, match=r"c\.yaml:3: "):
        script_of(
            tmp_path, f"type: slurm\ncores: 6\n{line}\n" + "memory: 1GB" * ("memory" not in line)
        )


def test_check_prints_the_script(tmp_path, fastep_main):
    status, output, _ = fastep_main(
        "check", write_scenario(tmp_path), "--cluster", ROOT / "examples/slurm_cluster.yaml"
    )
    assert status == 0 and "#SBATCH --cpus-per-task=16" in output and "--tls-key" in output
    assert "--tls" not in script_of(tmp_path, "type: slurm\ncores: 1\nmemory: 1GB\ntls: false")


@pytest.mark.parametrize(
    ("system", "listing"),
    [
        (
            "sge",
            "job-ID prior name user state\n 11 0.5 fastep me r 1/1\n"
            " 12 0.5 fastep me Eqw 1/1\n 13 0 fastep me qw",
        ),
        (
            "pbs",
            "Job ID Username\n11.head me batch fastep 1 R 0:1\n"
            "12.head me batch fastep 1 C --\n13.head me batch fastep -- Q --",
        ),
        ("lsf", "JOBID USER STAT\n11 me RUN q\n12 me EXIT q\n13 me PEND q"),
    ],
)
def test_reading_the_queue(monkeypatch, system, listing):
    monkeypatch.setattr(systems, "command", lambda *_: listing)
    assert systems.queued(systems.SYSTEMS[system]) == {"11", "13"}


class Slurm:
    def __init__(self, folder):
        self.folder = folder
        self.command("sbatch", START)
        self.command("scancel", 'grep -qx "$1" ids && kill -KILL -- "-$1"')
        self.command("squeue", "for job in $(cat ids); do kill -0 $job && echo $job; done; true")

    def command(self, name, body):
        (self.folder / name).write_text(f"#!/bin/bash\n{body}\n")
        (self.folder / name).chmod(0o755)

    def arguments(self, keys="", **changes):
        (self.folder / "c.yaml").write_text(f"type: slurm\ncores: 2\nmemory: 2GB\n{LOOPBACK}{keys}")
        return "run", write_scenario(self.folder, **changes), "--cluster", "c.yaml", "--out", "out"

    @property
    def jobs(self):
        return list(map(int, Path("ids").read_text().split())) if Path("ids").exists() else []

    def assert_all_gone(self):
        for job in self.jobs:
            with pytest.raises(ProcessLookupError):
                for _ in range(300):
                    os.kill(job, 0)
                    time.sleep(0.1)
        assert not list(self.folder.glob(".fastep-jobs*"))


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    for name, seconds in (("PATIENCE", 3), ("GRACE", 2), ("POLL", 0.5)):
        monkeypatch.setattr(supervisor, name, seconds)
    yield (system := Slurm(tmp_path))
    for job in system.jobs:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(job, signal.SIGKILL)


@pytest.mark.slow
def test_refused_lost_and_killed_jobs_are_replaced(slurm, fastep_main):
    slurm.command(
        "sbatch",
        "echo >>tries; case $(wc -l <tries) in 1) echo busy >&2; exit 1;; "
        f"2) echo 99999999; exit;; esac\n{START}",
    )

    def kill_the_first():
        while not saved(slurm.folder / "out"):
            time.sleep(0.05)
        os.killpg(slurm.jobs[0], signal.SIGKILL)

    threading.Thread(target=kill_the_first, daemon=True).start()
    stop = {"realizations": 4e6}
    status, _, errors = fastep_main(*slurm.arguments("processes: 2", stop=stop))
    assert status == 0 and "busy" in errors and len(slurm.jobs) == 2, errors
    assert fastep.load_results("out") == fastep.simulate(scenario(stop=stop))
    slurm.assert_all_gone()


@pytest.mark.parametrize(
    ("keys", "sbatch", "code", "message"),
    [
        ("python: ~/no/python", START, 1, "No such file"),
        ("job_script_prologue: echo oom-kill event; exit 1", START, 1, "too much memory"),
        ("", "echo invalid partition >&2; exit 1", 2, "invalid partition"),
        (
            "job_script_prologue: export PYTHONPATH=$PWD/other",
            START,
            2,
            "has Dask 1999.1, but the run has Dask 2",
        ),
    ],
    ids=["python", "memory", "refused", "version"],
)
@pytest.mark.slow
def test_jobs_that_keep_failing_stop_the_run_with_their_words(
    slurm, fastep_main, keys, sbatch, code, message
):
    Path("other").mkdir()
    Path("other/distributed.py").write_text("__version__ = '1999.1'")
    slurm.command("sbatch", sbatch)
    status, _, errors = fastep_main(*slurm.arguments(keys), "--quiet")
    assert status == code and message in errors and "Traceback" not in errors
    slurm.assert_all_gone()


@pytest.mark.parametrize("ending", [signal.SIGHUP, signal.SIGINT])
@pytest.mark.slow
def test_a_lost_terminal_saves_and_cancels_and_only_the_owner_reads_the_key(slurm, ending):
    with (
        open("/dev/full", "w") as full,
        subprocess.Popen(
            [*FASTEP, *slurm.arguments(stop={"realizations": 1e12})], stdout=full, stderr=full
        ) as process,
    ):
        try:
            wait_for_progress(slurm.folder / "out", process)
            (key,) = slurm.folder.glob(".fastep-jobs*/key.pem")
            assert not (key.stat().st_mode | key.parent.stat().st_mode) & 0o077
        finally:
            process.send_signal(ending)
    assert process.returncode == 130 and Path("out/results.csv").exists()
    slurm.assert_all_gone()


def test_windows_has_no_batch_system():
    from fastep._cli.engines import choose_engine

    with pytest.MonkeyPatch.context() as patch, pytest.raises(fastep.InputError, match="login"):
        patch.setattr(sys, "platform", "win32")
        choose_engine(None, None, None, Path("c.yaml"))
