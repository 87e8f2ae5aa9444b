"""A job's script. dask-jobqueue writes it, from values that are quoted and completed here."""

from __future__ import annotations

import functools
import math
import os
import re
import shlex
import signal
import sys
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ..connection import TLS_FILES, WORKER_CONFIG, require_dask
from .settings import Cluster
from .systems import SYSTEMS

#: The exit status of a job whose Python cannot serve this run, so that another job is no use.
UNFIT = 78
_PROBE = (
    "import sys, distributed as d; d.__version__ == sys.argv[1] or sys.exit(print("
    'f"This job has Dask {d.__version__}, but the run has Dask {sys.argv[1]}; install the same") '
    f"or {UNFIT})"
)
_PASSED_ON = ("cores", "memory", "processes", "queue", "job_name", "resource_spec", "interface")


def _shell_path(path: str) -> str:
    """A quoted path, in which a leading ~ and $NAME are left to the node's shell."""
    parts = re.split(r"(\$\w+|\$\{\w+\})", re.sub(r"^~(?=/|$)", "$HOME", path))
    parts[0] = os.path.expanduser(parts[0])  # ~name
    return "".join(f'"{p}"' if i % 2 else shlex.quote(p) for i, p in enumerate(parts) if p)


def _python(settings: Cluster) -> str:
    typed = settings.python or sys.executable
    is_relative = "/" in typed and typed[0] not in "/~$"  # PBS starts a job in the home folder
    return _shell_path(os.path.abspath(typed) if is_relative else typed)


def _requests(settings: Cluster, memory: int) -> list[str]:
    """The directives that dask-jobqueue leaves out, unless the user has given them."""
    given = " ".join([settings.resource_spec or "", *settings.job_extra_directives])
    megabytes = math.ceil(memory / 2**20)
    wanted = {}
    if settings.type == "sge":  # it counts memory by slot, and its default shell may be csh
        wanted = {
            r"(^| )-S ": "-S /bin/bash",
            "mem|rss": f"-l mem_free={-(-megabytes // settings.cores)}M",
        }
        if settings.cores > 1:
            wanted[r"(^| )-pe "] = f"-pe {settings.parallel_environment} {settings.cores}"
    elif settings.type == "pbs" and settings.resource_spec:
        select = f"-l select=1:ncpus={settings.cores}:mem={megabytes}mb"
        wanted = {"select=|nodes=|ncpus=|ppn=|procs=": select}
    return [directive for sign, directive in wanted.items() if not re.search(sign, given)]


def _prologue(settings: Cluster, folder: Path, name: str) -> list[str]:
    """The job keeps a log and its exit status where the run finds them, on any batch system."""
    log, status = (shlex.quote(str(folder / f"{name}.{each}")) for each in ("log", "status"))
    variables = {
        "DASK_" + key.upper().replace(".", "__"): value for key, value in WORKER_CONFIG.items()
    }
    return [
        f"exec > >(tee -a {log}) 2>&1",
        f"trap {shlex.quote(f'echo $? > {status}')} EXIT",
        *settings.job_script_prologue,
        *(f"export {key}={shlex.quote(str(value))}" for key, value in variables.items()),
        f"{_python(settings)} {shlex.join(['-c', _PROBE, require_dask().__version__])} || exit",
    ]


@functools.cache
def require_jobqueue() -> Any:
    """The `dask_jobqueue` module. Importing it needs the main thread, and takes over Ctrl-C."""
    require_dask()
    ours = signal.getsignal(signal.SIGINT)
    try:
        import dask_jobqueue
    except ImportError:
        raise InputError(
            'dask-jobqueue is not installed; install the extra: pip install ".[cluster]"'
        ) from None
    finally:
        signal.signal(signal.SIGINT, ours)
    return dask_jobqueue


def job_script(settings: Cluster, address: str, folder: Path, name: str) -> str:
    """The script of a worker called `name`. `folder` is the run's own, with its credentials."""
    dask_jobqueue = require_jobqueue()
    import dask

    options: dict[str, Any] = {k: v for k, v in settings.resolved().items() if k in _PASSED_ON}
    arguments = ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    if settings.tls:
        arguments += [
            "--protocol",
            "tls",
            *(w for flag, file in TLS_FILES.items() for w in (f"--tls-{flag}", str(folder / file))),
        ]
    arguments += [word for each in settings.worker_extra_args for word in each.split()]
    if settings.account:
        options["project" if settings.type in ("sge", "lsf") else "account"] = settings.account
    requests = _requests(settings, dask.utils.parse_bytes(settings.memory))
    kind = getattr(dask_jobqueue, SYSTEMS[settings.type].job_class).job_cls
    try:
        with dask.config.set(
            {f"jobqueue.{settings.type}.walltime": None}
        ):  # or it would be 30 minutes
            job = kind(
                address,
                name=name,
                walltime=settings.time_limit(),
                python=_python(settings),
                log_directory=settings.log_directory,
                local_directory=settings.local_directory and _shell_path(settings.local_directory),
                worker_extra_args=list(map(shlex.quote, arguments)),
                job_extra_directives=[*requests, *settings.job_extra_directives],
                job_script_prologue=_prologue(settings, folder, name),
                shebang="#!/usr/bin/env bash",
                **options,
            )
    except (OSError, ValueError) as error:
        raise InputError(f"the job script cannot be made: {error}") from None
    return str(job.job_script())
