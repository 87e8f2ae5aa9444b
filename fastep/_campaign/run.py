"""A whole run: claim the folder, resume, simulate, save."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from fastep_kernels.catalog import ERRORS

from .._errors import DetectorError, InputError, warn
from .._results.files import write_outputs
from .._results.remarks import floors, inexact
from .._results.results import Results
from .._results.summary import summarise
from .._scenario.curves import curves_of
from .._scenario.hints import suggestion
from .._scenario.load import load_scenario
from .._scenario.schema import Scenario
from .._store import checkpoint
from .._store.chunks import Plan
from .._store.folder import locked, resumed
from .._store.growth import is_named
from .._store.ledger import Ledger, Shard
from .._store.stopping import doubt_weights, status
from .driver import Driver, Engine
from .progress import Progress
from .signals import Interruption, watching

MAX_THREADS = 4096

#: Makes an engine from a plan and a way to tell the user something.
EngineMaker = Callable[[Plan, Callable[[str], None]], contextlib.AbstractContextManager[Engine]]


def on_threads(threads: int | None) -> EngineMaker:
    """The default engine. Numba is only imported if there is something to simulate."""

    def make(plan: Plan, say: Callable[[str], None]) -> Any:
        from .threaded import thread_engine

        return thread_engine(plan, threads, say)

    return make


def _drive(
    driver: Driver, folder: Path | None, progress: Progress, interruption: Interruption
) -> None:
    started = saved = time.monotonic()
    saved_work, saving = 0, 0.0
    progress.start()
    try:
        while not driver.finished and not interruption.requested:
            driver.step()
            progress.update(driver)
            now = time.monotonic()
            # Often at first and twice a minute later on, but never for over 2% of the time.
            pause = max(min((now - started) / 10, 30), 0.25, 50 * saving)
            if folder and now - saved > pause and driver.simulated > saved_work:
                checkpoint.save(driver.ledger, folder)
                saved, saved_work = time.monotonic(), driver.simulated
                saving = saved - now
    finally:
        progress.stop()


def _simulate(
    plan: Plan,
    ledger: Ledger,
    folder: Path | None,
    make: EngineMaker,
    progress: Progress,
    interruption: Interruption,
) -> None:
    try:
        with make(plan, progress.say) as engine:
            interruption.deferred = True
            try:
                _drive(Driver(ledger, engine), folder, progress, interruption)
            finally:  # before the engine shuts down, which can take longer than a job has left
                if folder and ledger.column(ERRORS.realizations).any():
                    checkpoint.save(ledger, folder)
    except (Exception, KeyboardInterrupt):
        if not interruption.requested:  # else the signal itself broke the engine
            raise


def run(
    scenario: Scenario,
    folder: Path | None,
    make: EngineMaker,
    shard: Shard,
    quiet: bool,
    redo: Collection[str] = (),
) -> tuple[Results, bool]:
    """Run or resume a scenario. Returns the results, and whether a signal cut them short."""
    if shard.count > 1 and (scenario.stop.depends_on_counts or scenario.stop.max_time):
        raise InputError("a shard needs a fixed budget: stop.realizations, and no other stop rule")
    for label in redo:
        if not any(is_named(curve, [label]) for curve in curves_of(scenario)):
            labels = [curve.label for curve in curves_of(scenario)]
            raise InputError(f'there is no curve "{label}" to redo; {suggestion(label, labels)}')
    plan, progress = Plan.of(scenario).with_programs(), Progress(quiet)
    ledger, budget = Ledger.empty(plan, shard), plan.scenario.stop.realizations or 0
    doubt_weights([budget], plan.channels)
    with contextlib.ExitStack() as stack:
        if folder:
            resumed(folder, ledger, redo)  # a folder that is refused does not even get a lock file
            stack.enter_context(locked(folder))
            ledger = resumed(folder, ledger, redo)
            if ledger.column(ERRORS.realizations).any():
                progress.say(f"Resuming from {folder / checkpoint.NAME}.")
        interruption = stack.enter_context(watching())
        if status(ledger).wanted.any():
            try:
                _simulate(plan, ledger, folder, make, progress, interruption)
            except DetectorError:
                if folder and ledger.column(ERRORS.realizations).any():
                    write_outputs(summarise(ledger), folder)
                raise
        interruption.deferred = True
        results = summarise(ledger)
        if folder:
            checkpoint.save(ledger, folder)
            write_outputs(results, folder)
    for sentence in inexact(results):
        warn(sentence)
    if shard.count == 1:
        doubt_weights(set(results["realizations"].tolist()) - {budget}, plan.channels)
    return results, interruption.requested


def simulate(
    scenario: Scenario | str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str] | None = None,
    *,
    threads: int | None = None,
    client: Any = None,
    shard: str | None = None,
    progress: bool = False,
    redo: str | Collection[str] = (),
) -> Results:
    """Simulate a scenario. The counts depend on it alone, not on where or how it runs.

    Args:
        scenario: from `load_scenario`, or anything that `load_scenario` takes.
        out: a folder for the checkpoint, tables and plots. A run that is there is resumed.
        threads: by default, the cores that the process is allowed.
        client: a `dask.distributed.Client` to run on, in place of threads.
        shard: `"I/N"`, to run only that part of a fixed budget.
        progress: whether to show progress on standard error.
        redo: labels of curves whose stored counts are to be discarded.

    Raises:
        InputError: for a bad scenario, channel file or folder.
        RunError: if the run cannot go on, as on a full disk, or if a custom detector fails.
        KeyboardInterrupt: after Ctrl-C or SIGTERM, once partial results are saved in `out`.
    """
    if threads is not None and (client is not None or threads not in range(1, MAX_THREADS + 1)):
        raise InputError(
            f"threads must be a whole number from 1 to {MAX_THREADS}, and cannot go with client"
        )
    make = on_threads(threads and int(threads))
    if client is not None:
        from .cluster import dask_engine, require_dask

        if not isinstance(client, require_dask().Client):
            raise InputError(
                f"client must be a dask.distributed.Client, not {type(client).__name__}"
            )

        def make(plan: Plan, say: Callable[[str], None]) -> Any:
            return dask_engine(client, plan, say)

    loaded = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    folder = None if out is None else Path(out)
    part = Shard() if shard is None else Shard.parse(str(shard))
    results, interrupted = run(
        loaded, folder, make, part, not progress, [redo] if isinstance(redo, str) else redo
    )
    if interrupted:
        raise KeyboardInterrupt
    for sentence in floors(results):
        warn(sentence)
    return results
