"""The cluster file."""

from __future__ import annotations

import math
import os
import re
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from ..._scenario.document import parse
from ..._scenario.section import Misfit, Section, validate
from ..._scenario.text import read_text
from ..._scenario.values import DURATION, FLAG, count, name, text, to_list
from .systems import SYSTEMS


def _word(value: str) -> str:
    """Batch systems differ in how they quote a directive, so values there need no quoting."""
    if unsafe := re.search(r"[^\w.,:=/@+%-]", value):
        raise ValueError(
            f"{unsafe.group()!r} would not stay plain text in the job script; remove it"
        )
    return value


def _memory(value: str) -> str:
    if not re.fullmatch(r"\d+(\.\d+)? ?[KMGT]i?B?", value, re.IGNORECASE):
        raise ValueError(f'expected an amount with its unit, such as 4GB, not "{value}"')
    return value


Line = Annotated[str, text(1000)]
Word = Annotated[Line, AfterValidator(_word)]
Lines = Annotated[tuple[Line, ...], BeforeValidator(to_list)]


class SchedulerOptions(Section):
    """Where the scheduler listens."""

    host: Word | None = Field(None, description="its address")
    port: Annotated[int, count(0, 65535)] | None = Field(None, description="its port")
    interface: Word | None = Field(None, description="its network interface, if not the workers'")


class Cluster(Section):
    """A cluster file."""

    type: Annotated[str, name(*SYSTEMS)] = Field(description="`slurm`, `pbs`, `sge` or `lsf`")
    jobs: Annotated[int, count(1, 10_000)] = Field(1, description="jobs to keep running")
    cores: Annotated[int, count(1, 4096)] = Field(description="per job")
    memory: Annotated[Line, AfterValidator(_memory)] = Field(description="per job, as in `4GB`")
    processes: Annotated[int, count(1, 4096)] = Field(
        1, description="worker processes per job; it must divide `cores`"
    )
    walltime: Line | None = Field(
        None, description="per job, as in `02:00:00` or `2h`; by default the queue's own"
    )
    queue: Word | None = Field(None, description="the queue or partition")
    account: Word | None = Field(None, description="the account or project to charge")
    job_name: Word = Field("fastep", description="the jobs' name")
    resource_spec: Word | None = Field(
        None, description="PBS, SGE: the `-l` resource request. Torque needs `nodes=1:ppn=CORES`"
    )
    parallel_environment: Word = Field(
        "smp", description="SGE: one that keeps a job on one node; see `qconf -spl`"
    )
    interface: Word | None = Field(None, description="the network interface, as in `ib0`")
    log_directory: (
        Annotated[Line, AfterValidator(lambda path: _word(os.path.expanduser(path)))] | None
    ) = Field(None, description="for the jobs' output")
    local_directory: Line | None = Field(None, description="the workers' scratch folder")
    python: Line | None = Field(None, description="the interpreter on the nodes, if not this one")
    job_extra_directives: Lines = Field((), description="further directives, copied as they are")
    job_script_prologue: Lines = Field(
        (), description="shell commands to run first, such as `module load`"
    )
    worker_extra_args: Lines = Field((), description="further arguments of `dask worker`")
    tls: Annotated[bool, FLAG] = Field(
        True, description="`false` lets anyone who reaches the scheduler's port run code as you"
    )
    shared_directory: Line | None = Field(
        None,
        description="one that the nodes see, for the run's credentials; by default the current one",
    )
    scheduler_options: SchedulerOptions = Field(default_factory=SchedulerOptions)

    def unused_keys(self) -> dict[str, str]:
        users = {"resource_spec": ("pbs", "sge"), "parallel_environment": ("sge",)}
        return {
            key: f"only {' and '.join(kinds)} can use this key"
            for key, kinds in users.items()
            if self.type not in kinds
        }

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.cores % self.processes:
            raise Misfit(["processes"], f"{self.processes} cannot share {self.cores} cores evenly")
        if self.type == "sge" and re.search(r"^\d|[/:@]", self.job_name):
            raise Misfit(["job_name"], "Grid Engine takes no name with a leading digit, /, : or @")
        try:
            self.time_limit()
        except ValueError as error:
            raise Misfit(["walltime"], str(error)) from None
        return self

    def time_limit(self) -> str | None:
        """`walltime` as the batch system writes it. What it can read itself is left as it is."""
        system = SYSTEMS[self.type]
        typed = self.walltime
        if typed is None or re.fullmatch(system.time_formats, typed):
            return typed
        days, rest = (
            found.groups() if (found := re.fullmatch(r"(\d+)-(\d+:\d+:\d+)", typed)) else (0, typed)
        )
        seconds = 86400 * int(days) + (0 if not rest.strip("0:") else DURATION.func(rest))  # type: ignore[call-arg]
        hours, minutes = divmod(math.ceil(seconds / 60), 60)
        return system.time_format.format(hours, minutes)


def load_cluster(path: Path) -> Cluster:
    """Read a cluster file, by the same rules as a scenario."""
    root = parse(read_text(path), str(path), Cluster.model_fields)
    return validate(Cluster, root.plain(), root)
