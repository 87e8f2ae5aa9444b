"""The Dask engine. A chunk goes out as a few numbers and comes back as counts."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import io
import itertools
import pickle
import queue
import threading
import time
from collections.abc import Callable, Iterator
from types import FunctionType, ModuleType
from typing import Any, Protocol

from .._errors import InputError, RunError
from .._functions.sources import users_module_of
from .._plan.chunks import Chunk, Counts
from .._plan.plan import Plan
from .connection import require_dask

#: What the driver and the scheduler take in with ease; each costs them a few milliseconds.
_CHUNKS_PER_SECOND = 80
_Done = Callable[[Counts | BaseException], None]
_on_worker = threading.local()
#: A worker's threads share each plan, and so a custom detector's module.
_unpacked = functools.lru_cache(4)(pickle.loads)
_unpacking = threading.Lock()


def _version_probe() -> Callable[[], str]:
    def installed_version() -> str:  # nested, so that it reaches workers that lack fastep
        import distributed

        try:
            from fastep_kernels.catalog import VERSION, source_hash
        except ImportError:
            return "none"
        return f"{VERSION} (kernels {source_hash()}) with Dask {distributed.__version__}"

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

    stack = contextlib.ExitStack()

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, value: Any) -> Any:
            is_code = isinstance(value, FunctionType | type | ModuleType)
            module = users_module_of(value) if is_code else None
            known = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
            if module and module.__name__ not in known:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
            return super().reducer_override(value)

    first = plan.scenario.sweep.points[0]  # the only point at which a worker checks its functions
    identities = {
        key: each._replace(answers={first: each.answers[first]})
        for key, each in plan.identities.items()
    }
    packed = io.BytesIO()
    try:
        with stack:
            Pickler(packed).dump(dataclasses.replace(plan, identities=identities))
    except Exception as error:
        cure = "put it in a file, and name it as FILE.py:name"
        raise InputError(f"a custom function cannot be sent to workers: {error}; {cure}") from None
    return packed.getvalue()


def _runner_for(plan: bytes) -> Any:
    """The runner of this worker thread, which it keeps between the chunks of a plan."""
    from .._probing.curves import require_same_answers
    from .._probing.hooks import require_same_hooks
    from .runner import PlanRunner

    if getattr(_on_worker, "plan", None) != plan or _on_worker.runner.is_cancelled:
        with _unpacking:
            shared = _unpacked(plan)
        require_same_hooks(shared)
        require_same_answers(shared)
        _on_worker.runner = PlanRunner(shared, threads=1)
        _on_worker.plan = plan
    return _on_worker.runner


def run_chunk(version: str, plan: bytes, chunk: tuple[Any, ...]) -> Counts:
    """The task. It keeps to one thread, and so does what a custom detector calls."""
    _refuse_other(version, _version_probe()(), "a worker")
    from fastep_kernels.runtime import on_one_thread

    try:
        with on_one_thread():
            counts: Counts = _runner_for(plan).run(Chunk(*chunk))
        return counts
    except RunError as error:  # its message has the user's traceback, whose objects may not travel
        _on_worker.plan = None
        failure = type(error)(str(error))
    raise failure


class Supervisor(Protocol):
    """Whoever starts the workers, and knows why they die."""

    progress: int
    failure: Exception | None

    def explanation(self) -> str: ...


def _require_same_dask(client: Any) -> None:
    ours = require_dask().__version__
    found = client.get_versions(check=False)
    for name, part in {
        "the scheduler": found["scheduler"],
        **{f"worker {k}": v for k, v in found["workers"].items()},
    }.items():
        if (theirs := part["packages"].get("distributed")) != ours:
            raise InputError(
                f"{name} has Dask {theirs}, but this is Dask {ours}; "
                "install the same one everywhere"
            )


class DaskEngine:
    """Runs chunks on a client's workers. Dask repeats those of a worker that is lost."""

    threads = 1
    task = staticmethod(run_chunk)

    def __init__(
        self,
        client: Any,
        plans: list[Plan],
        say: Callable[[str], None],
        supervisor: Supervisor | None = None,
    ) -> None:
        self._client = client
        self._plans = list(map(_packed, plans))
        self._say = say
        self._version = _version_probe()()
        self._supervisor = supervisor
        self.inbox: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self._futures: dict[Any, _Done] = {}
        self._waiting: queue.SimpleQueue[tuple[Chunk, _Done]] = queue.SimpleQueue()
        self._closing = threading.Event()
        self._failure = ""
        self._order = itertools.count()
        self._capacity = -1
        self._counted = -float("inf")
        _require_same_dask(client)
        for worker, theirs in client.run(_version_probe()).items():
            _refuse_other(self._version, theirs, f"worker {worker}")
        self._exchange_thread = threading.Thread(target=self._exchange, daemon=True)
        self._exchange_thread.start()

    @property
    def chunk_seconds(self) -> float:
        """Chunks grow with the cluster, so that the driver's load does not."""
        return max(1.0, self._capacity / _CHUNKS_PER_SECOND)

    def capacity(self) -> int:
        if self._supervisor and self._supervisor.failure:
            raise self._supervisor.failure
        if self._failure:
            raise RunError(f"lost the Dask scheduler: {self._failure}")
        if time.monotonic() - self._counted > (2 if self._capacity else 0.2):
            try:
                capacity = sum(self._client.nthreads().values())
            except Exception as error:
                raise RunError(f"lost the Dask scheduler: {error}") from None
            if capacity == 0 and self._capacity != 0:
                self._say("Waiting for Dask workers.")
            self._capacity = capacity
            self._counted = time.monotonic()
        return max(self._capacity, 1)

    def _outcome(self, future: Any) -> Counts | BaseException:
        try:
            counts: Counts = future.result()
        except (InputError, RunError) as error:
            return error
        except MemoryError:
            return RunError("a worker ran out of memory; give it more, or fewer threads")
        except require_dask().KilledWorker:
            known = self._supervisor.explanation() if self._supervisor else ""
            cause = known or "Most often they are killed for using too much memory; see their logs."
            return RunError(
                f"Workers keep dying on one chunk, so the run stops; its counts are saved. {cause}"
            )
        except BaseException as error:  # cancellation is not an Exception
            return RunError(f"a chunk failed on the cluster: {type(error).__name__}: {error}")
        return counts

    def submit(self, chunk: Chunk, done: _Done) -> None:
        self._waiting.put((chunk, done))

    def _send(self) -> None:
        if batch := [self._waiting.get() for _ in range(self._waiting.qsize())]:
            futures = self._client.map(
                self.task,
                [self._version] * len(batch),
                [self._plans[chunk.plan] for chunk, _ in batch],
                [list(chunk) for chunk, _ in batch],  # Dask would look inside a tuple for tasks
                pure=False,
                priority=-next(self._order),
            )
            self._futures.update(zip(futures, (done for _, done in batch), strict=True))

    def _collect(self) -> None:
        if not (ready := [future for future in self._futures if future.done()]):
            return
        try:
            outcomes = self._client.gather(ready)
        except BaseException:  # some chunk has failed, so fetch each outcome by itself
            outcomes = map(self._outcome, ready)
        for future, outcome in zip(ready, outcomes, strict=True):
            if self._supervisor and isinstance(outcome, Counts):
                self._supervisor.progress += 1
            self._futures.pop(future)(outcome)

    def _exchange(self) -> None:
        """Send chunks and fetch counts in batches, which cost Dask far less than one by one."""
        try:
            while not self._closing.wait(0.01 + len(self._futures) / 5000):
                self._send()
                self._collect()
        except Exception as error:
            self._failure = str(error) or type(error).__name__

    def cancel(self) -> None:
        """Drop the chunks that are still under way."""
        self._closing.set()
        self._exchange_thread.join(2)
        with contextlib.suppress(Exception):  # the scheduler may be gone
            self._client.cancel(list(self._futures))


@contextlib.contextmanager
def dask_engine(
    client: Any, plans: list[Plan], say: Callable[[str], None], supervisor: Supervisor | None = None
) -> Iterator[DaskEngine]:
    """An engine on a client, which stays open afterwards."""
    engine = DaskEngine(client, plans, say, supervisor)
    try:
        yield engine
    finally:
        engine.cancel()
