"""`--cluster FILE`: workers as batch jobs, through dask-jobqueue."""

from __future__ import annotations

import contextlib
import logging
import re
import shlex
import shutil
import sys
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field

from .._errors import InputError
from .._scenario.document import parse
from .._scenario.section import Section, validate
from .._scenario.text import read_text
from .._scenario.values import count, name, text, to_list
from .cluster import QUIET_SCHEDULER, require_dask

_CLASSES = {"slurm": "SLURMCluster", "pbs": "PBSCluster", "sge": "SGECluster", "lsf": "LSFCluster"}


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

    type: Annotated[str, name(*_CLASSES)] = Field(description="`slurm`, `pbs`, `sge` or `lsf`")
    jobs: Annotated[int, count(1, 10_000)] = Field(1, description="jobs to keep running")
    cores: Annotated[int, count(1, 4096)] = Field(description="per job")
    memory: Annotated[Line, AfterValidator(_memory)] = Field(description="per job, as in `4GB`")
    processes: Annotated[int, count(1, 4096)] = Field(
        1, description="worker processes per job. With 1, a job that ends is replaced"
    )
    walltime: Word | None = Field(None, description="per job, as in `02:00:00`")
    queue: Word | None = Field(None, description="the queue or partition")
    account: Word | None = Field(None, description="the account or project to charge")
    job_name: Word = Field("fastep", description="the jobs' name")
    resource_spec: Word | None = Field(None, description="PBS, SGE: the `-l` resource request")
    interface: Word | None = Field(None, description="the network interface, as in `ib0`")
    log_directory: Word | None = Field(None, description="for the jobs' output")
    local_directory: Line | None = Field(None, description="the workers' scratch folder")
    python: Line | None = Field(None, description="the interpreter on the nodes, if not this one")
    job_extra_directives: Lines = Field((), description="further directives, copied as they are")
    job_script_prologue: Lines = Field(
        (), description="shell commands to run first, such as `module load`"
    )
    worker_extra_args: Lines = Field((), description="further arguments of `dask worker`")
    scheduler_options: SchedulerOptions = Field(default_factory=SchedulerOptions)

    def unused_keys(self) -> dict[str, str]:
        return (
            {}
            if self.type in ("pbs", "sge")
            else {"resource_spec": "only pbs and sge use this key"}
        )


def load_cluster(path: Path) -> Cluster:
    """Read a cluster file, by the same rules as a scenario."""
    root = parse(read_text(path), str(path), Cluster.model_fields)
    return validate(Cluster, root.plain(), root)


def cluster_class(settings: Cluster) -> Any:
    """dask-jobqueue's class for the batch system."""
    require_dask()
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(
            'dask-jobqueue is not installed; install the extra: pip install ".[cluster]"'
        ) from None
    return getattr(dask_jobqueue, _CLASSES[settings.type])


def job_options(settings: Cluster) -> dict[str, Any]:
    """The arguments of one job. They are quoted, since they get pasted into a shell script."""
    options = {
        k: v
        for k, v in settings.resolved().items()
        if k not in ("type", "jobs", "scheduler_options")
    }
    options["python"] = shlex.quote(settings.python or sys.executable)
    options["worker_extra_args"] = [
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        *(shlex.quote(w) for each in settings.worker_extra_args for w in each.split()),
    ]
    if settings.local_directory:  # $TMPDIR and the like are meant for the node's shell
        parts = re.split(r"(\$\w+|\$\{\w+\})", settings.local_directory)
        options["local_directory"] = "".join(
            f'"{p}"' if i % 2 else shlex.quote(p) for i, p in enumerate(parts) if p
        )
    if settings.account and settings.type in ("sge", "lsf"):
        options["project"] = options.pop("account")
    return options


async def _submit(cluster: Any, jobs: int) -> None:
    """Scale up, and wait for the submissions: `scale` alone would only log a refusal."""
    cluster.scale(jobs=jobs)
    await cluster._correct_state()


@contextlib.contextmanager
def _forgetting_refused(cluster: Any) -> Iterator[None]:
    """Mark the jobs that were never accepted as closed. Dask cannot shut down otherwise."""
    try:
        yield
    finally:
        for key, job in list(cluster.workers.items()):
            if not job.job_id:
                job.status = require_dask().Status.closed
                del cluster.workers[key], cluster.worker_spec[key]


@contextlib.contextmanager
def _replacing(cluster: Any, jobs: int) -> Iterator[None]:
    """Keep asking for all jobs. Dask's own `adapt` does not replace those that were killed."""
    over = threading.Event()

    def ask() -> None:
        while not over.wait(5):
            cluster.scale(jobs=jobs)

    thread = threading.Thread(target=ask, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


@contextlib.contextmanager
def queued_client(settings: Cluster) -> Iterator[Any]:
    """Start a scheduler here and its workers as jobs. The jobs are cancelled at the end."""
    kind = cluster_class(settings)
    if not shutil.which(kind.job_cls.submit_command):
        raise InputError(
            f"{kind.job_cls.submit_command} is not on PATH; "
            f"run this where {settings.type} jobs are submitted"
        )
    scheduler = QUIET_SCHEDULER | settings.scheduler_options.resolved()
    try:
        cluster = kind(
            scheduler_options=scheduler, silence_logs=logging.CRITICAL, **job_options(settings)
        )
    except (RuntimeError, ValueError, OSError) as error:
        raise InputError(f"the cluster cannot start: {error}") from None
    with cluster, _forgetting_refused(cluster):
        try:
            cluster.sync(_submit, cluster, settings.jobs)
        except (RuntimeError, ValueError) as error:
            raise InputError(
                f"{settings.type} refused the job: {str(error).rpartition('stderr:')[2].strip()}"
            ) from None
        with (
            _replacing(cluster, settings.jobs),
            require_dask().Client(cluster, set_as_default=False) as client,
        ):
            yield client
