"""What differs between batch systems, beyond what dask-jobqueue knows."""

from __future__ import annotations

import contextlib
import getpass
import re
import subprocess
from typing import NamedTuple


class System(NamedTuple):
    job_class: str  # in dask-jobqueue
    submit: str
    cancel: str
    listing: str  # of a user's jobs, with one on each line and its number first
    ended: str  # the states in that list of a job that will not run any more
    time_formats: str  # the time limits that it reads
    time_format: str = "{:02}:{:02}:00"
    reads_stdin: bool = False
    details: str = ""  # a command that says why a job could not start


SYSTEMS = {
    "slurm": System(
        "SLURMCluster",
        "sbatch",
        "scancel",
        "squeue --noheader --format=%i --user",
        "",
        r"(\d+-)?\d+(:\d+){0,2}|(?i:infinite|unlimited)",
    ),
    "pbs": System("PBSCluster", "qsub", "qdel", "qstat -u", "C|F", r"\d+(:\d+){0,2}"),
    "sge": System(
        "SGECluster",
        "qsub",
        "qdel",
        "qstat -u",
        "E[a-zA-Z]*w",
        r"\d+|\d*:\d*:\d*",
        details="qstat -j",
    ),
    "lsf": System(
        "LSFCluster",
        "bsub",
        "bkill",
        "bjobs -w -u",
        "DONE|EXIT",
        r"(\d+:)?\d+(/[\w.-]+)?",
        "{:02}:{:02}",
        True,
    ),
}


class Refusal(Exception):
    """A command that failed, with its own words."""


def command(*words: str, given: str = "") -> str:
    """A command's output. It has its own session, so that Ctrl-C does not cut it short."""
    try:
        done = subprocess.run(
            words,
            input=given,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=40,
            start_new_session=True,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise Refusal(str(error)) from None
    if done.returncode:
        raise Refusal(
            done.stderr.strip() or done.stdout.strip() or f"exit status {done.returncode}"
        )
    return done.stdout


def on_cluster(cluster: str) -> list[str]:
    """The flag without which Slurm's commands do not see a job on another of its clusters."""
    return [f"--clusters={cluster}"] if cluster else []


def submit(system: System, path: str, script: str) -> tuple[str, str]:
    """Submit a script that is stored at `path`. Returns the job's number, and its cluster or ""."""
    said = (
        command(system.submit, given=script) if system.reads_stdin else command(system.submit, path)
    )
    # Sites print other numbers too, such as an account's balance.
    if (
        found := re.search(r"(?i)(?:batch job |your job |job <)(\d+)", said)
        or re.search(r"(?m)^\s*(\d+)\S*\s*$", said)
        or re.search(r"(\d+)", said)
    ):
        cluster = re.match(r"(?: on cluster |;)([\w.-]+)", said[found.end(1) :])
        return found[1], cluster[1] if cluster else ""
    raise Refusal(said.strip() or "it printed no job number")


def queued(system: System, cluster: str = "") -> set[str] | None:
    """The numbers of this user's jobs that wait or run; None if the system does not say."""
    try:
        words = [*system.listing.split(), getpass.getuser(), *on_cluster(cluster)]
        lines = command(*words).splitlines()
    except (Refusal, KeyError, OSError) as error:
        return set() if "No unfinished job" in str(error) else None
    alive = (
        each for each in lines if not any(re.fullmatch(system.ended, w) for w in each.split()[2:])
    )
    return {found[1] for each in alive if (found := re.match(r"\s*(\d+)", each))}


def why_stuck(system: System, number: str) -> str:
    """The system's own words on a job that could not start, if it has any."""
    with contextlib.suppress(Refusal):
        lines = command(*system.details.split(), number).splitlines() if system.details else []
        return "\n".join(each for each in lines if "error" in each)
    return ""
