"""Scaling, the driver's cost, start-up time and memory."""

import itertools
import os
import subprocess
import sys

import pytest

import fastep
import probes
import thousand_cores
from fastep._engines import connection

TINY = ["--set", "network={aps: 2, antennas: 2, users: 2}", "--set", "stop.realizations=100"]
TINY += ["--set", "detectors=[level4, distributed_ep]", "--set", "sweep.snr_db=[0, 5]"]


@pytest.fixture
def command(tmp_path):
    """Runs a bundled scenario in a new folder. With `memory`, returns the peak in MB."""
    folders = (tmp_path / str(number) for number in itertools.count())

    def run(name, *arguments, **env):
        path = os.path.join(os.path.dirname(__file__), "..", "configs", f"{name}.yaml")
        words = [
            sys.executable,
            "-m",
            "fastep",
            "run",
            path,
            "--quiet",
            "--out",
            next(folders),
            *arguments,
        ]
        # A small parent in between, since a child's peak starts from that of its parent.
        peak = (
            "import resource as r, subprocess as s, sys; s.check_call(sys.argv[1:]); "
            "print(r.getrusage(r.RUSAGE_CHILDREN).ru_maxrss)"
        )
        if env.pop("memory", False):
            return int(subprocess.check_output([sys.executable, "-c", peak, *words])) / 1024
        return subprocess.check_call(words, env=os.environ | env)

    return run


def test_threads(measure, smoke):
    count = 1000 if smoke else 400_000
    measure(
        "2 threads",
        *probes.run(count, threads=2),
        rounds=4,
        rivals=[("1 thread", *probes.run(count))],
    )


def test_workers(measure, smoke):
    pytest.importorskip("distributed")
    loaded = probes.scenario(stop={"realizations": 1000 if smoke else 1_500_000})
    with connection.local_client(1, 1) as one, connection.local_client(2, 1) as two:
        for client in (one, two):
            fastep.simulate(probes.scenario(), client=client)
        rival = ("1 worker", lambda: fastep.simulate(loaded, client=one), loaded.stop.cap)
        measure(
            "2 workers",
            lambda: fastep.simulate(loaded, client=two),
            loaded.stop.cap,
            2,
            [rival],
            warm=False,
        )


@pytest.mark.target
def test_a_thousand_simulated_cores(benchmark, note, smoke):
    pytest.importorskip("distributed")
    size = (4, 2) if smoke else (1000, 600)
    figures = benchmark.pedantic(lambda: thousand_cores.campaign(*size), rounds=1)
    for name, value in zip(("seconds", "load", "lost"), figures, strict=True):
        note(("simulated", name), value)


def test_warm_start(measure, command):
    rival = (
        "imports",
        lambda: subprocess.check_call([sys.executable, "-c", "import numba, matplotlib.pyplot"]),
        1,
    )
    measure("warm run", lambda: command("quickstart", *TINY), rounds=8, rivals=[rival])


def test_memory(measure, note, command, smoke):
    def peaks():
        for count in ("1e5", "1e7"):
            one_point = ["--set", "sweep.snr_db=0", "--set", "detectors=distributed_ep"]
            budget = f"stop.realizations={100 if smoke else count}"
            note(("memory", count), command("quickstart", *one_point, "--set", budget, memory=True))
        for count in ("1e4", "1e5"):  # with one fade in each drop, which Python makes
            keys = ["channel={model: three_slope, realizations_per_drop: 1}", "detectors=level4"]
            keys += ["sweep={tx_power_dbm: 10}", f"stop.realizations={100 if smoke else count}"]
            words = [word for key in keys for word in ("--set", key)]
            note(("memory of drops", count), command("quickstart", *words, memory=True))
        note(
            ("memory", "large"),
            command("large_network", *(["--set", "stop.realizations=32"] * smoke), memory=True),
        )

    command(
        "large_network", "--set", "stop.realizations=1"
    )  # the compiler's memory is not the run's
    measure("memory runs", peaks, rounds=1, warm=False)
