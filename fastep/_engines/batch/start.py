"""A scheduler on this machine, whose workers are batch jobs."""

from __future__ import annotations

import contextlib
import logging
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ..connection import QUIET_SCHEDULER, TLS_FILES, credentials, private_settings, require_dask
from .script import require_jobqueue
from .settings import Cluster
from .supervisor import JobSupervisor
from .systems import SYSTEMS


@contextlib.contextmanager
def _private_folder(settings: Cluster, security: Any) -> Iterator[Path]:
    """A folder that only its owner can read, for the credentials and the jobs' scripts and logs."""
    usual = "." if os.access(".", os.W_OK) else "~"
    parent = os.path.abspath(
        os.path.expanduser(os.path.expandvars(settings.shared_directory or usual))
    )
    with contextlib.ExitStack() as stack:
        try:
            folder = Path(tempfile.mkdtemp(prefix=".fastep-jobs-", dir=parent))
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
            for flag, file in TLS_FILES.items() if security else ():
                (folder / file).touch(0o600)
                (folder / file).write_text(
                    security.get_tls_config_for_role("worker")[flag.replace("-", "_")]
                )
        except OSError as error:
            raise InputError(
                f"{parent}: cannot be written: {error.strerror}; set shared_directory"
            ) from None
        yield folder


@contextlib.contextmanager
def queued_client(
    settings: Cluster, say: Callable[[str], None]
) -> Iterator[tuple[Any, JobSupervisor]]:
    """A client, and the supervisor of its jobs. They are cancelled at the end."""
    distributed = require_dask()
    submit = SYSTEMS[settings.type].submit
    require_jobqueue()
    if not shutil.which(submit):
        raise InputError(
            f"{submit} is not on PATH; run this where {settings.type} jobs are submitted"
        )
    security = credentials() if settings.tls else None
    given = settings.scheduler_options.resolved()
    if settings.interface and not given.keys() & {"host", "interface"}:
        given["interface"] = settings.interface
    options = {"port": 0, "protocol": "tls" if security else "tcp", "security": security}
    scheduler = {"cls": distributed.Scheduler, "options": QUIET_SCHEDULER | options | given}
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(_private_folder(settings, security))
        stack.enter_context(private_settings())
        try:
            cluster = distributed.SpecCluster(
                scheduler=scheduler, security=security, silence_logs=logging.CRITICAL
            )
        except (RuntimeError, ValueError, OSError) as error:
            raise InputError(f"the scheduler cannot start: {error}") from None
        stack.enter_context(cluster)
        client = stack.enter_context(distributed.Client(cluster, set_as_default=False))

        def workers() -> dict[str, str]:
            return {w.address: str(w.name) for w in list(cluster.scheduler.workers.values())}

        supervisor = JobSupervisor(settings, cluster.scheduler.address, folder, workers, say)
        supervisor.start()
        stack.callback(supervisor.stop)
        yield client, supervisor
