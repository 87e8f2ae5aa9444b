"""Whole runs of two commits, timed in turns: python bench/commits.py OLD [NEW].

NEW is by default the working tree. Each side lives in a process of its own, and both use this
environment's packages.
"""

import contextlib
import io
import json
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).parents[1]
_SERVER = """
import json, os, sys, time, warnings, fastep
warnings.simplefilter("ignore")
if hasattr(os, "sched_setaffinity"):  # both sides on one core
    os.sched_setaffinity(0, [max(os.sched_getaffinity(0))])
assert fastep.__file__.startswith(sys.argv[1]), fastep.__file__
for line in sys.stdin:
    scenario = fastep.load_scenario(json.loads(line))
    start = time.perf_counter()
    errors = fastep.simulate(scenario, threads=1)["bit_errors"].sum()
    print(time.perf_counter() - start, errors, flush=True)
"""


def case(sizes=(16, 8, 16), detectors="distributed_ep", realizations=4096, **others):
    network = dict(zip(("aps", "antennas", "users"), sizes, strict=True))
    stop = {"realizations": realizations}
    return {
        "network": network,
        "sweep": {"snr_db": 0},
        "detectors": detectors,
        "stop": stop,
    } | others


_URBAN = {"channel": "urban_micro", "sweep": {"tx_power_dbm": 10}}
CASES = {
    **{
        name: case(detectors=name)
        for name in ("distributed_ep", "centralized_ep", "level1", "level2", "level4", "genie")
    },
    "scalar EP": case(detectors={"type": "distributed_ep", "variance": "scalar"}),
    "pmmse": case(detectors="pmmse", realizations=1024),
    "level3, urban": case(detectors="level3", **_URBAN),
    "distributed_ep, urban": case(**_URBAN),
    "distributed_ep, clusters and pilots": case(
        csi="mmse", clustering={"scheme": "dcc", "pilots": 8}, **_URBAN
    ),
    "four levels with rates": case(
        (25, 4, 16),
        ["level1", "level2", "level3", "level4"],
        1024,
        rates={"block_length": 200},
        csi={"model": "mmse", "pilots": 8},
        **_URBAN,
    ),
    "distributed_ep, 4 realizations a drop": case(
        **_URBAN | {"channel": {"model": "urban_micro", "realizations_per_drop": 4}},
        realizations=2048,
    ),
    "level4, coded": case((4, 4, 8), "level4", 256, coding={"info_bits": 256, "coded_bits": 512}),
    "distributed_ep at (64, 1, 16)": case((64, 1, 16)),
    "distributed_ep at (32, 2, 16)": case((32, 2, 16)),
    "distributed_ep at (4, 2, 5)": case((4, 2, 5), realizations=131072),
}


@contextlib.contextmanager
def checkout(commit):
    """A commit's files, or the working tree's, and the environment in which Python imports them."""
    with tempfile.TemporaryDirectory() as scratch:
        tree = Path(scratch) if commit else ROOT
        if commit:
            archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
            with tarfile.open(fileobj=io.BytesIO(archive)) as files:
                files.extractall(tree, filter="data")
        yield tree, os.environ | {"PYTHONPATH": os.pathsep.join([str(tree), str(tree / "kernels")])}


@contextlib.contextmanager
def server(commit, program):
    """A function that hands a scenario to a program on a commit, and returns its words in reply."""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with (
        checkout(commit) as (tree, env),
        subprocess.Popen(
            [sys.executable, "-c", program, tree], env=env, cwd=tree, **pipes
        ) as process,
    ):

        def ask(scenario):
            print(json.dumps(scenario), file=process.stdin, flush=True)
            words = process.stdout.readline().split()
            assert words, f"{commit or 'the working tree'} failed on {scenario}"
            return words

        yield ask


def _timed(ask, scenario):
    seconds, errors = ask(scenario)
    return float(seconds), int(errors)


def compare(old, new=None, rounds=60, names=CASES):
    """For each case: each side's best seconds per realization, their ratio, and their bit errors.

    The ratio is the median over the rounds, which a busy machine moves less than the best times.
    """
    with server(old, _SERVER) as before, server(new, _SERVER) as after:
        for name in names:
            scenario = CASES[name]
            turns = [(_timed(before, scenario), _timed(after, scenario)) for _ in range(rounds + 1)]
            ratio = statistics.median(ours[0] / theirs[0] for theirs, ours in turns[1:])
            (slow, theirs), (fast, ours) = map(min, zip(*turns, strict=True))
            count = scenario["stop"]["realizations"]
            yield name, slow / count, fast / count, ratio, theirs, ours


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    print(
        "| Case | Old, µs | New, µs | New over old | Bit errors |\n| --- | --- | --- | --- | --- |"
    )
    for name, old, new, ratio, theirs, ours in compare(*sys.argv[1:]):
        errors = "the same" if theirs == ours else f"{theirs}, then {ours}"
        print(
            f"| {name} | {old * 1e6:.2f} | {new * 1e6:.2f} | {ratio:.3f} | {errors} |", flush=True
        )
