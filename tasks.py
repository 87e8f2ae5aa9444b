"""The project's tasks, on any system: python tasks.py TASK [FURTHER ARGUMENTS].

Each sets up what it needs in .venv, or in the folder that the variable VENV names.
Further arguments go to the task's last command.
"""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parent


class Task(NamedTuple):
    """Commands, each of which starts with a program in the virtual environment."""

    summary: str
    extras: str  # of setup.cfg
    commands: list[str]


DEV = "cluster,hdf5,dev"
BENCH = "python -m pytest -q bench"
TASKS = {
    "demo": Task(
        "run configs/quickstart.yaml, and print where the plot is",
        "",
        ["python -m fastep run configs/quickstart.yaml --out results/quickstart"],
    ),
    "test": Task(
        "run the tests", DEV, ["python -m pytest -q -n auto --maxprocesses 4 --dist loadfile"]
    ),
    "docs": Task(
        "build the manual, as docs/_build/html/index.html",
        "docs",
        ["python -m sphinx -q -E -W --keep-going -b html docs docs/_build/html"],
    ),
    "lint": Task(
        "check the style, the types and the layers",
        DEV,
        ["ruff check .", "ruff format --check .", "mypy", "mypy tasks.py", "lint-imports"],
    ),
    "bench": Task(
        "run the benchmarks", f"{DEV},peers", [f"{BENCH} --benchmark-autosave --benchmark-quiet"]
    ),
    "bench-check": Task(
        "run those that have a target, and fail if one is missed",
        f"{DEV},peers",
        [f"{BENCH} --benchmark-quiet -m target --check"],
    ),
    "bench-smoke": Task(
        "pass through the benchmarks once, without timing them",
        DEV,
        [f"{BENCH} --benchmark-disable --figures results/bench-smoke"],
    ),
    "paper": Task(
        "run the paper's scenarios",
        "",
        [
            f"python -m fastep run configs/{each.name}"
            for each in sorted(ROOT.glob("configs/paper_*.yaml"))
        ],
    ),
}


def program(venv: Path, name: str) -> Path:
    """Where a virtual environment has a program."""
    return venv / "Scripts" / f"{name}.exe" if sys.platform == "win32" else venv / "bin" / name


def run(*command: str | Path) -> None:
    """Run a command in the project's root, and leave with its status if it fails."""
    status = subprocess.call(command, cwd=ROOT)
    if status:
        sys.exit(status)


def set_up(venv: Path, extras: str) -> None:
    """Make the environment and install the project, unless that is done for this setup.cfg."""
    if not program(venv, "pip").exists():
        if sys.version_info < (3, 11):  # noqa: UP036
            sys.exit("fastep needs Python 3.11 or later; start this with python3.12, for example")
        run(sys.executable, "-m", "venv", venv)
    wanted = (ROOT / "setup.cfg").read_bytes()
    installed = venv / f".installed-{extras}"
    if not installed.exists() or installed.read_bytes() != wanted:
        print(f"Installing into {venv}", flush=True)
        project = f".[{extras}]" if extras else "."
        run(program(venv, "python"), "-m", "pip", "install", "-q", "-e", project)
        installed.write_bytes(wanted)


def main(arguments: list[str]) -> None:
    """Run the task that the first argument names."""
    if not arguments or arguments[0] not in TASKS:
        listed = "".join(f"  {name:12} {task.summary}\n" for name, task in TASKS.items())
        sys.exit(f"{__doc__}\n{listed}")
    task = TASKS[arguments[0]]
    venv = ROOT / os.environ.get("VENV", ".venv")
    set_up(venv, task.extras)
    commands = [shlex.split(each) for each in task.commands]
    commands[-1] += arguments[1:]
    for name, *words in commands:
        print(name, *words, flush=True)
        run(program(venv, name), *words)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
