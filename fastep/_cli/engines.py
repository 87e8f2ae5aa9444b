"""From the flags of `fastep run` to an engine."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from .._campaign.run import on_threads
from .._engines.engine import EngineMaker, Say
from .._errors import InputError
from .._plan.plan import Plan


def _refuse_windows() -> None:
    if sys.platform == "win32":
        raise InputError(
            "--cluster needs a batch system's commands, which Windows lacks; "
            "run it on the cluster's login node, or use --workers or --scheduler"
        )


def choose_engine(
    threads: int | None, workers: int | None, scheduler: str | None, cluster: Path | None
) -> EngineMaker:
    """Check the flags now; nothing starts until there is work to do."""
    if not (workers or scheduler is not None or cluster):
        if threads and "numba" not in sys.modules:  # Numba sizes its pool when it is imported
            os.environ["NUMBA_NUM_THREADS"] = str(threads)
        return on_threads(threads)
    if threads and not workers:
        raise InputError(
            "--threads has no effect on a cluster's workers; set their threads where they start"
        )
    if cluster:
        _refuse_windows()
    from .._engines import connection
    from .._engines.batch.settings import load_cluster
    from .._engines.batch.start import queued_client
    from .._engines.cluster import dask_engine

    connection.require_dask()
    settings = load_cluster(cluster) if cluster else None

    @contextlib.contextmanager
    def make(plans: list[Plan], say: Say) -> Iterator[Any]:
        with contextlib.ExitStack() as stack:
            supervisor = None
            if workers:
                from .._engines.threaded import compile_for

                compile_for(plans[0], workers * (threads or 1), say)
                client = stack.enter_context(connection.local_client(workers, threads or 1))
            elif settings:
                client, supervisor = stack.enter_context(queued_client(settings, say))
            else:
                client = stack.enter_context(connection.joined_client(scheduler or ""))
            yield stack.enter_context(dask_engine(client, plans, say, supervisor))

    return make


def example_script(cluster: Path) -> str:
    """A cluster file's job script, with stand-ins for what only a run knows."""
    _refuse_windows()
    from .._engines.batch.script import job_script
    from .._engines.batch.settings import load_cluster

    settings = load_cluster(cluster)
    address = f"{'tls' if settings.tls else 'tcp'}://SCHEDULER:PORT"
    folder = Path(settings.shared_directory or Path.cwd(), ".fastep-jobs-XXXX")
    limit = "" if settings.walltime else ". Without walltime, the queue's own time limit holds"
    script = job_script(settings, address, folder, "fastep0")
    return f"# The script of each job ({settings.jobs} in all){limit}\n{script}"
