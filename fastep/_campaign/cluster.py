"""The Dask engine. A chunk goes out as a few numbers and comes back as counts."""

from __future__ import annotations

import contextlib
import logging
import pickle
import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from .._errors import InputError, RunError
from .._store.chunks import Chunk, Counts, Plan

#: Keeps Dask's web servers, which fastep does not use, off the network.
QUIET_SCHEDULER = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
_on_worker = threading.local()


def require_dask() -> Any:
    """The `distributed` module, or an error with the cure."""
    try:
        import distributed
    except ImportError:
        raise InputError(
            'Dask is not installed; install fastep with its extra: pip install ".[cluster]"'
        ) from None
    return distributed


def _version_probe() -> Callable[[], str]:
    def installed_version() -> str:  # nested, so that it reaches workers that lack fastep
        try:
            import fastep
            from fastep_kernels.catalog import source_hash
        except ImportError:
            return "none"
        return f"{fastep.__version__} (kernels {source_hash()})"

    return installed_version


def _refuse_other(version: str, theirs: str, worker: str) -> None:
    if theirs != version:
        raise InputError(
            f"{worker} has fastep version {theirs}, but this is {version}; "
            "install the same one everywhere"
        )


def _packed(plan: Plan) -> bytes:
    """A plan for workers. Callables go by value, so that no worker imports another version."""
    import cloudpickle

    known = cloudpickle.list_registry_pickle_by_value()
    modules = {each for program in plan.programs.values() for each in program.own_modules()}
    with contextlib.ExitStack() as stack:
        for module in modules:
            if module.__name__ not in known and module.__name__ != "__main__":
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return bytes(cloudpickle.dumps(plan))
        except Exception as error:
            cure = "put it in a file, and name it as FILE.py:name"
            raise InputError(
                f"a custom detector cannot be sent to workers: {error}; {cure}"
            ) from None


def run_chunk(version: str, plan: bytes, chunk: tuple[Any, ...]) -> Counts:
    """The task. Each worker thread keeps its own single-threaded simulator between chunks."""
    _refuse_other(version, _version_probe()(), "a worker")
    if getattr(_on_worker, "plan", None) != plan:
        from .simulator import Simulator

        _on_worker.simulator = Simulator(pickle.loads(plan), threads=1)
        _on_worker.plan = plan
    try:
        return _on_worker.simulator.run(Chunk(*chunk))
    except RunError as error:  # its message has the user's traceback, whose objects may not travel
        _on_worker.plan = None
        failure = type(error)(str(error))
    raise failure


class DaskEngine:
    """Runs chunks on a client's workers. Dask repeats those of a worker that is lost."""

    chunk_seconds = 1.0
    threads = 1

    def __init__(self, client: Any, plans: list[Plan], say: Callable[[str], None]) -> None:
        self._client, self._plans, self._say = client, list(map(_packed, plans)), say
        self._version = _version_probe()()
        self._futures: set[Any] = set()
        self._capacity, self._counted = -1, -float("inf")
        for worker, theirs in client.run(_version_probe()).items():
            _refuse_other(self._version, theirs, f"worker {worker}")

    def capacity(self) -> int:
        if time.monotonic() - self._counted > (2 if self._capacity else 0.2):
            try:
                capacity = sum(self._client.nthreads().values())
            except Exception as error:
                raise RunError(f"lost the Dask scheduler: {error}") from None
            if capacity == 0 and self._capacity != 0:
                self._say("Waiting for Dask workers.")
            self._capacity, self._counted = capacity, time.monotonic()
        return max(self._capacity, 1)

    def submit(self, chunk: Chunk, done: Callable[[Counts | BaseException], None]) -> None:
        def arrived(future: Any) -> None:
            try:
                done(future.result())
            except (InputError, RunError) as error:
                done(error)
            except BaseException as error:  # cancellation is not an Exception
                done(RunError(f"a chunk failed on the cluster: {type(error).__name__}: {error}"))
            self._futures.discard(future)

        # A list, because Dask would look inside a tuple for tasks; earlier chunks go first.
        future = self._client.submit(
            run_chunk,
            self._version,
            self._plans[chunk.plan],
            list(chunk),
            pure=False,
            priority=-chunk.first,
        )
        self._futures.add(future)
        future.add_done_callback(arrived)

    def cancel(self) -> None:
        """Drop the chunks that are still under way."""
        with contextlib.suppress(Exception):  # the scheduler may be gone
            self._client.cancel(list(self._futures))


@contextlib.contextmanager
def dask_engine(client: Any, plans: list[Plan], say: Callable[[str], None]) -> Iterator[DaskEngine]:
    """An engine on a client, which stays open afterwards."""
    engine = DaskEngine(client, plans, say)
    try:
        yield engine
    finally:
        engine.cancel()


def _leave_ctrl_c_to_the_driver() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextlib.contextmanager
def local_client(workers: int, threads: int) -> Iterator[Any]:
    """A cluster of worker processes on this machine's loopback interface."""
    distributed = require_dask()
    import dask

    with (
        tempfile.TemporaryDirectory(prefix="fastep-dask-", ignore_cleanup_errors=True) as scratch,
        dask.config.set(
            {"temporary-directory": scratch, "distributed.worker.profile.enabled": False}
        ),
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=QUIET_SCHEDULER,
            memory_limit=None,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        client.run(_leave_ctrl_c_to_the_driver)
        yield client


@contextlib.contextmanager
def joined_client(address: str) -> Iterator[Any]:
    """A client of a running scheduler."""
    distributed = require_dask()
    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: cannot connect: {error}") from None
    with client:
        yield client
