"""From the flags of `fastep run` to an engine."""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from .._campaign.engine import EngineMaker
from .._campaign.run import on_threads
from .._errors import InputError
from .._store.chunks import Plan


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
    from .._campaign import cluster as dask
    from .._campaign.jobqueue import load_cluster, queued_client

    dask.require_dask()
    settings = load_cluster(cluster) if cluster else None

    @contextlib.contextmanager
    def make(plans: list[Plan], say: Callable[[str], None]) -> Iterator[Any]:
        if workers:
            with on_threads(1)(plans, say):  # compiles once here, rather than in every worker
                pass
            connection = dask.local_client(workers, threads or 1)
        else:
            connection = (
                queued_client(settings) if settings else dask.joined_client(scheduler or "")
            )
        with connection as client, dask.dask_engine(client, plans, say) as engine:
            yield engine

    return make
