"""Reaching a Dask scheduler. Whoever reaches one can run code as its owner, so ours need TLS."""

from __future__ import annotations

import contextlib
import logging
import signal
import tempfile
from collections.abc import Iterator
from typing import Any

from .._errors import InputError
from .._signals import ENDINGS

#: Dask always starts a web server. Here it has no routes, and is off the network.
QUIET_SCHEDULER = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
WORKER_CONFIG = {
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    # A worker holds no data that it could give up, so one that paused would never go on.
    "distributed.worker.memory.pause": False,
    "distributed.worker.memory.spill": False,
}
#: The file for each of a worker's `--tls-` flags.
TLS_FILES = {"ca-file": "authority.pem", "cert": "certificate.pem", "key": "key.pem"}


def require_dask() -> Any:
    """The `distributed` module, or an error with the cure."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            'Dask is not installed; install fastep with its extra: pip install ".[cluster]"'
        ) from None
    return distributed


def credentials() -> Any:
    """A new key and certificate, in memory."""
    try:
        return require_dask().Security.temporary()
    except ImportError:
        raise InputError(
            'TLS needs the package cryptography; install the extra: pip install ".[cluster]"'
        ) from None


def private_settings() -> Any:
    """A context in which Dask starts its parts as fastep wants them."""
    require_dask()
    import dask

    return dask.config.set(WORKER_CONFIG | {"distributed.scheduler.http.routes": []})


def _leave_signals_to_the_driver() -> None:
    for number in set(ENDINGS) - {signal.SIGTERM}:  # by which Dask itself ends a worker
        signal.signal(number, signal.SIG_IGN)


@contextlib.contextmanager
def local_client(workers: int, threads: int) -> Iterator[Any]:
    """A cluster of worker processes on this machine's loopback interface."""
    distributed = require_dask()
    import dask

    with (
        tempfile.TemporaryDirectory(prefix="fastep-dask-", ignore_cleanup_errors=True) as scratch,
        private_settings(),
        dask.config.set({"temporary-directory": scratch}),
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            host="127.0.0.1",
            protocol="tls",
            security=credentials(),
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs=QUIET_SCHEDULER,
            memory_limit=None,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        client.run(_leave_signals_to_the_driver)
        yield client


@contextlib.contextmanager
def joined_client(address: str) -> Iterator[Any]:
    """A client of a running scheduler, with the user's own settings of Dask's security."""
    distributed = require_dask()
    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except Exception as error:  # another version fails in many ways
        here = (
            f"The scheduler needs this Dask, {distributed.__version__}, and the same TLS settings"
        )
        raise InputError(f"--scheduler {address}: cannot connect: {error}. {here}") from None
    with client:
        yield client
