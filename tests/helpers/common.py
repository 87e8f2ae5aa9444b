"""Scenarios, data and processes that many tests share."""

import contextlib
import csv
import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import yaml

import fastep
import naive
from fastep._engines.runner import runnable_spec
from fastep._plan.plan import Plan
from fastep._store import checkpoint
from fastep_kernels.catalog import ERRORS
from fastep_kernels.simulation import Simulator

DATA = Path(__file__).parents[1] / "data"
ROOT = Path(__file__).parents[2]
FASTEP = [sys.executable, "-m", "fastep"]
SMALL = {
    "network": {"aps": 4, "antennas": 2, "users": 5},
    "sweep": {"snr_db": [0, 6]},
    "detectors": ["level4", "distributed_ep"],
    "stop": {"realizations": 1000},
}
URBAN = {"channel": {"model": "urban_micro", "side_m": 400}, "sweep": {"tx_power_dbm": [5, 15]}}
WINDOWS = sys.platform == "win32"


def scenario(**changes):
    return fastep.load_scenario(SMALL | changes)


def write_scenario(folder, name="s.yaml", **changes):
    path = folder / name
    path.write_text(yaml.safe_dump(SMALL | changes))
    return path


def snippets(page):
    """The (language, code) of each block of code in a page of the manual."""
    return re.findall(r"(?ms)^```(\S+)[^\n]*\n(.*?)^```", page.read_text(encoding="utf-8"))


def reference(name):
    text = (DATA / name).read_text(encoding="utf-8")
    return json.loads(text) if name.endswith(".json") else list(csv.DictReader(text.splitlines()))


def cli(*arguments, env=None, **options):
    command = [*FASTEP, *map(str, arguments)]
    environment = os.environ | {"PYTHONIOENCODING": "utf-8"} | (env or {})
    options = {"encoding": environment["PYTHONIOENCODING"], "timeout": 300} | options
    return subprocess.run(command, capture_output=True, env=environment, **options)


def kill_with_children(process):
    import psutil  # which comes with Dask

    parent = psutil.Process(process.pid)
    family = [parent, *parent.children(recursive=True)]
    for each in family:
        with contextlib.suppress(psutil.NoSuchProcess):
            each.kill()
    process.wait()


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes()
        for path in folder.rglob("*")
        if path.is_file()
    }


def saved(folder):
    exists = (folder / checkpoint.NAME).exists()
    return checkpoint.load(folder).column(ERRORS.realizations).sum() if exists else 0


def wait_for_progress(folder, process, beyond=0):
    deadline = time.monotonic() + 120
    while saved(folder) <= beyond:
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.01)


def transmission(
    seed, batch, aps, antennas, users, modulation="qpsk", noise_var=0.1, dtype=complex
):
    """y, h and the symbols that were sent."""
    rng = np.random.default_rng(seed)
    h = naive.complex_normal(rng, batch, aps, antennas, users) / np.sqrt(users)
    x = rng.choice(naive.constellation(modulation)[1], (batch, users))
    y = np.einsum("blnk,bk->bln", h, x) + np.sqrt(noise_var) * naive.complex_normal(
        rng, batch, aps, antennas
    )
    return y.astype(dtype), h.astype(dtype), x


def parts_after(s, first, end):
    """One thread's memory after it has simulated a range."""
    spec = runnable_spec(Plan.of(s).with_programs("", {}), s.modulation[0])
    simulator = Simulator(spec, 1)
    simulator.run(first, end, np.ones((len(s.sweep.points), spec.curves), bool))
    return simulator.parts[0]


def level3_weights(s):
    """The weights that the first detector is given in the first drop and point, link by link."""
    return parts_after(s, 0, 1).wiring.runs[0].receiver.drop_weights.ravel()
