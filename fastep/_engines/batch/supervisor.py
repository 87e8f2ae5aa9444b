"""Keeping the wanted number of jobs alive, and giving up with the reason when they keep failing.

Dask replaces a job only if its one worker had connected. Here a job has ended once it has left its
exit status, its workers are gone, or the batch system no longer lists it.
"""

from __future__ import annotations

import contextlib
import itertools
import os
import re
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

from ..._errors import InputError, RunError
from . import systems
from .script import UNFIT, job_script
from .settings import Cluster

#: Seconds: for which failures are borne while no worker is there; that a lost worker has to come
#: back; and between looks at the queue.
PATIENCE = 35.0
GRACE = 12.0
POLL = 6.0
OUT_OF_MEMORY = (
    "A worker was killed for using too much memory; raise memory, or use fewer cores in each job"
)
_MEMORY_WORDS = r"(?i)memory budget|oom.kill|out.of.memory|MemoryError|MEMLIMIT|exceeded .*memory"


@dataclass
class Job:
    name: str
    number: str
    cluster: str  # if Slurm has sent it to another than this one
    seen: float  # when it last gave a sign of life
    workers: set[str] = field(default_factory=set)
    progress: int | None = None  # the run's, when it first connected


class JobSupervisor:
    """Runs on its own thread. `workers` gives the connected workers' names by their addresses."""

    def __init__(
        self,
        settings: Cluster,
        address: str,
        folder: Path,
        workers: Callable[[], dict[str, str]],
        say: Callable[[str], None],
    ) -> None:
        self._settings = settings
        self._system = systems.SYSTEMS[settings.type]
        self._address = address
        self._folder = folder
        self._workers = workers
        self._say = say
        self._names = (f"fastep{i}" for i in itertools.count())
        self._jobs: list[Job] = []
        self._failures: list[float] = []  # the times of those since a job last did any work
        self._cause = ""
        self._accepted = False
        self._told = set[str]()
        self._pause = self._not_before = self._polled = 0.0
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._supervise, daemon=True)
        self.progress = 0  #: the chunks that have come back
        self.failure: Exception | None = None

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        """Cancel every job."""
        self._over.set()
        self._thread.join()
        with ThreadPoolExecutor(16) as pool:
            list(pool.map(self._cancel, self._jobs))

    def _cancel(self, job: Job) -> None:
        with contextlib.suppress(systems.Refusal):  # it may be gone
            systems.command(self._system.cancel, *systems.on_cluster(job.cluster), job.number)

    def _read(self, job: Job, ending: str) -> str:
        try:
            return (self._folder / f"{job.name}.{ending}").read_text("utf-8", "replace").strip()
        except OSError:
            return ""

    def _tell(self, text: str) -> None:
        if (first := re.sub(r"\d+", "", text.splitlines()[0])) not in self._told:
            self._told.add(first)
            self._say(text)

    def _ending_report(self, job: Job) -> str:
        log = self._read(job, "log")
        status = self._read(job, "status")
        tail = "\n".join(f"  {line[:300]}" for line in log.splitlines()[-12:])
        text = f"job {job.number} ended{f' with status {status}' if status else ''}"
        text += (
            f". Its log ends:\n{tail}"
            if log
            else f" and left no log; the nodes must see {self._folder.parent} (shared_directory)"
        )
        return text + (
            f"\n{OUT_OF_MEMORY}." if re.search(_MEMORY_WORDS, log) or status == "137" else ""
        )

    def explanation(self) -> str:
        """What the jobs' logs say of workers that died."""
        starved = [job for job in self._jobs if re.search(_MEMORY_WORDS, self._read(job, "log"))]
        return f"{OUT_OF_MEMORY}." if starved else self._cause

    def _failed(self, cause: str) -> None:
        now = time.monotonic()
        self._cause = cause
        self._failures.append(now)
        if now >= self._not_before:  # the jobs of one round count once
            self._pause = min(2 * self._pause or 1, 120 if self._workers() else 8)
            self._not_before = now + self._pause
        self._tell(f"Trying again: {cause}")

    def _remove_ended(self, job: Job) -> None:
        time.sleep(0.3)  # for the end of its log
        stuck = systems.why_stuck(self._system, job.number)
        report = self._ending_report(job)
        self._jobs.remove(job)
        self._cancel(job)
        if self._read(job, "status") == str(UNFIT):
            raise InputError(report)
        if job.progress is None or job.progress == self.progress:
            self._failed(f"job {job.number} could not start: {stuck}" if stuck else report)
        elif OUT_OF_MEMORY in report:
            self._tell(f"{OUT_OF_MEMORY}.")

    def _poll_jobs(self) -> None:
        now = time.monotonic()
        by_job = dict[str, set[str]]()
        for address, name in self._workers().items():
            by_job.setdefault(name.split("-")[0], set()).add(address)
        waiting = [job for job in self._jobs if job.progress is None]
        queues = {}
        if waiting and now - self._polled > POLL:
            clusters = {job.cluster for job in waiting}
            queues = {each: systems.queued(self._system, each) for each in clusters}
            self._polled = now
        for job in list(self._jobs):
            workers = by_job.get(job.name, set())
            listed = queues.get(job.cluster)
            if job.workers - workers and re.search(_MEMORY_WORDS, self._read(job, "log")):
                self._tell(f"{OUT_OF_MEMORY}.")
            if workers and job.progress is None:
                job.progress = self.progress
            elif (
                workers
                and job.progress is not None
                and self.progress > job.progress
                and job.seen > self._not_before
                and job is self._jobs[-1]
            ):
                self._failures = []
                self._pause = 0.0  # the newest job works
            if workers or (job.progress is None and job.number in (listed or ())):
                job.seen = now
            job.workers = workers
            missed = now - job.seen > GRACE and (job.progress is not None or listed is not None)
            if not workers and (missed or self._read(job, "status")) and not self._over.is_set():
                self._remove_ended(job)

    def _submit(self) -> None:
        name = next(self._names)
        script = job_script(self._settings, self._address, self._folder, name)
        path = self._folder / f"{name}.sh"
        path.write_bytes(os.fsencode(script))
        try:
            number, cluster = systems.submit(self._system, str(path), script)
            self._jobs.append(Job(name, number, cluster, time.monotonic()))
            self._accepted = True
        except systems.Refusal as refusal:
            self._failed(f"{self._settings.type} refused the job: {refusal}")

    def _stop_if_jobs_keep_failing(self) -> None:
        if len(self._failures) < 3 or self._workers():
            return
        lasted = time.monotonic() - self._failures[0]
        refused = "refused the job" in self._cause
        if not self._accepted and lasted > PATIENCE / 4:
            raise InputError(self._cause)
        if (
            lasted > PATIENCE
            and not (refused and self._jobs)
            and self._failures[-1] - self._failures[0] > PATIENCE / 2
        ):
            raise RunError(
                "The jobs keep failing, so the run stops; its counts are saved. "
                f"At last, {self._cause}"
            )

    def _supervise(self) -> None:
        try:
            while not self._over.is_set():
                self._poll_jobs()
                self._stop_if_jobs_keep_failing()
                while (
                    len(self._jobs) < self._settings.jobs
                    and time.monotonic() >= self._not_before
                    and not self._over.is_set()
                ):
                    self._submit()
                self._over.wait(0.5)
        except OSError as error:
            self.failure = RunError(f"{error.filename}: cannot be written: {error.strerror}")
        except Exception as error:
            self.failure = error
