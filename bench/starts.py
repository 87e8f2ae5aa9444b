"""The wait for a first result on two commits, in turns: python bench/starts.py OLD [ROUNDS].

The new side is the working tree. Each time is that of a whole new process, on one core or two.
A scenario is cut to 64 realizations, so that the wait is for the compiler and not for the counts.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from commits import checkout

DETECT = (
    "import fastep, numpy as np; h = np.ones((64, 16, 8, 16), np.complex64); "
    "fastep.detect(h.sum(-1), h, 1.0).bits"
)


def _run(name):
    return ["-m", "fastep", "run", f"configs/{name}.yaml", "--quiet", "--set=stop.realizations=64"]


CASES = {
    "quickstart": _run("quickstart"),
    "estimated_csi": _run("estimated_csi"),
    "detect": ["-c", DETECT],
}


def seconds(side, name, cores, cache=None):
    """The wall time of one case. Without `cache`, it starts from an empty one."""
    tree, env = side
    env = {name: each for name, each in env.items() if name != "PYTHONDONTWRITEBYTECODE"}
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    with tempfile.TemporaryDirectory() as scratch:
        out = [] if name == "detect" else ["--out", Path(scratch, "out")]
        start = time.perf_counter()
        subprocess.run(
            [sys.executable, *CASES[name], *out],
            cwd=tree,
            env=env | {"NUMBA_CACHE_DIR": cache or scratch},
            preexec_fn=lambda: os.sched_setaffinity(0, allowed),
            capture_output=True,
            check=True,
        )
        return time.perf_counter() - start


def _row(label, sides, rounds, *case):
    turns = [[seconds(side, *case) for side in sides] for _ in range(rounds)]
    old, new = map(statistics.median, zip(*turns, strict=True))
    ratio = statistics.median(ours / theirs for theirs, ours in turns)
    print(f"| {label} | {old:.2f} | {new:.2f} | {ratio:.3f} |", flush=True)


def main(commit, rounds="3"):
    print("| Case | Old, s | New, s | New over old |\n| --- | --- | --- | --- |")
    with checkout(commit) as old, checkout(None) as new, tempfile.TemporaryDirectory() as cache:
        for side in (old, new):  # this fills the warm cache, and writes Python's bytecode
            seconds(side, "quickstart", 2, cache)
        for cores in (2, 1):
            for name in CASES:
                _row(f"{name}, empty cache, cores: {cores}", (old, new), int(rounds), name, cores)
        _row("quickstart, warm", (old, new), 8 * int(rounds), "quickstart", 2, cache)


if __name__ == "__main__":
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    main(*sys.argv[1:])
