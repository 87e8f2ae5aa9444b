"""A whole run: claim the folder, resume, simulate, save."""

from __future__ import annotations

import contextlib
import os
import time
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

from fastep_kernels.catalog import ERRORS

from .._engines.engine import EngineMaker, Say
from .._errors import InputError, RunError, warn
from .._functions.program import keeping_working_folder
from .._plan.plan import Plan
from .._results.divergence import floors
from .._results.remarks import warnings_of
from .._results.results import Results
from .._scenario.combinations import combinations_of
from .._scenario.curves import curves_of
from .._scenario.function import exact_key
from .._scenario.hints import suggestion
from .._scenario.load import runnable
from .._scenario.schema import Scenario
from .._signals import Interruption, watching
from .._statistics.stopping import status, warn_of_uneven_passes
from .._store.growth import is_named
from .._store.ledger import Ledger, Shard
from .._store.store import Store
from .driver import Driver
from .output import finish
from .progress import Progress
from .rerun import write_rerun

MAX_THREADS = 4096


def on_threads(threads: int | None) -> EngineMaker:
    """The default engine. Numba is only imported if there is something to simulate."""

    def make(plans: list[Plan], say: Say) -> Any:
        from .._engines.threaded import thread_engine

        return thread_engine(plans, threads, say)

    return make


def _drive(
    driver: Driver, save: Callable[[], None], progress: Progress, interruption: Interruption
) -> None:
    started = saved = time.monotonic()
    saving = 0.0
    progress.start()
    try:
        while not driver.finished and not interruption.requested:
            driver.step()
            progress.update(driver)
            now = time.monotonic()
            # Often at first and twice a minute later on, but never for over 2% of the time.
            if now - saved > max(min((now - started) / 10, 30), 0.25, 50 * saving):
                save()
                saved = time.monotonic()
                saving = saved - now
    finally:
        progress.stop()


def _simulate(
    store: Store,
    plans: list[Plan],
    make: EngineMaker,
    progress: Progress,
    interruption: Interruption,
) -> None:
    try:
        with make(plans, progress.say) as engine:
            interruption.deferred = True
            try:
                _drive(Driver(store.ledgers, engine), store.save, progress, interruption)
            finally:  # before the engine shuts down, which can take longer than a job has left
                store.save()
                if interruption.requested:
                    finish(store, plots=False)
    except (Exception, KeyboardInterrupt) as error:
        if not interruption.requested:  # else the signal itself broke the engine
            if isinstance(error, RunError) and store.is_counted:
                with contextlib.suppress(RunError):  # it may be the disk that failed
                    finish(store)
            raise


def _check(scenario: Scenario, shard: Shard, redo: Collection[str]) -> None:
    parts = [each.scenario for each in combinations_of(scenario)]
    if shard.count > 1 and any(s.stop.depends_on_counts or s.stop.max_time for s in parts):
        raise InputError("a shard needs a fixed budget: stop.realizations, and no other stop rule")
    for label in redo:
        curves = [curve for each in parts for curve in curves_of(each)]
        if not any(is_named(curve, [label]) for curve in curves):
            hint = suggestion(label, dict.fromkeys(curve.label for curve in curves))
            raise InputError(f'there is no curve "{label}" to redo; {hint}')


def _plans(scenario: Scenario, start_folder: str) -> tuple[list[Plan], list[int]]:
    """A plan for each distinct combination, and the position of each combination's plan.

    This checks the channel files, and imports custom detectors.
    """
    parts = [each.scenario for each in combinations_of(scenario)]
    keys = [exact_key(each.resolved()) for each in parts]
    distinct = dict(zip(keys, parts, strict=True))
    positions = {key: i for i, key in enumerate(distinct)}
    files: dict[Any, Any] = {}
    programs: dict[Any, Any] = {}
    plans = [Plan.of(each, files) for each in distinct.values()]
    plans = [each.with_programs(start_folder, programs) for each in plans]
    return plans, [positions[key] for key in keys]


def _probed(
    plans: list[Plan], on_workers: bool, threads: int | None, progress: Progress
) -> list[Plan]:
    """The plans with their users' functions identified. Only then is Numba imported here."""
    if not any(each.has_users_code for each in plans):
        return plans
    from .._engines.threaded import announcing_compilation
    from .._probing.curves import identified
    from .._probing.hooks import with_hooks_identified

    with announcing_compilation(progress.say):
        plans, of_hooks = with_hooks_identified(plans)
        plans, of_detectors = identified(plans, on_workers, threads)
    for sentence in (*of_hooks, *of_detectors):
        warn(sentence)
    return plans


def run(
    scenario: Scenario,
    folder: Path | None,
    make: EngineMaker,
    shard: Shard,
    *,
    quiet: bool,
    on_workers: bool,
    threads: int | None,
    redo: Collection[str] = (),
) -> tuple[Results, bool]:
    """Run or resume a scenario. Returns the results, and whether a signal cut them short."""
    _check(scenario, shard, redo)
    progress = Progress(quiet)
    with keeping_working_folder() as start_folder:
        plans, plan_of = _plans(scenario, start_folder)
        for plan in plans:
            warn_of_uneven_passes([plan.scenario.stop.realizations or 0], plan.channels)
        plans = _probed(plans, on_workers, threads, progress)
        # A user's code may change the working folder at any time.
        has_users_code = any(each.has_users_code for each in plans)
        place = Path(start_folder, folder) if folder and has_users_code else folder
        store = Store(scenario, place, [Ledger.empty(each, shard) for each in plans], plan_of)
        with store.opened(redo), watching() as interruption:
            if place:
                write_rerun(scenario, plans, place)
            if store.is_counted:
                progress.say(f"Resuming from {folder}.")
            if any(status(each).wanted.any() for each in store.ledgers):
                _simulate(store, plans, make, progress, interruption)
            interruption.deferred = True
            results = finish(store)
    for sentence in warnings_of(results):
        warn(sentence)
    for ledger in store.ledgers if shard.count == 1 else ():
        lengths = set(ledger.column(ERRORS.realizations).astype(int).flat)
        warn_of_uneven_passes(lengths - {ledger.scenario.stop.realizations}, ledger.channels)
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
        KeyboardInterrupt: after Ctrl-C or a signal that ends a job, once partial results are
            saved in `out`.

    Example:
        >>> results = fastep.simulate("s.yaml", out="results/first")
        >>> results["realizations"]
        array([1000, 1000, 1000, 1000, 1000, 1000])
    """
    if threads is not None and (client is not None or threads not in range(1, MAX_THREADS + 1)):
        raise InputError(
            f"threads must be a whole number from 1 to {MAX_THREADS}, and cannot go with client"
        )
    make = on_threads(threads and int(threads))
    if client is not None:
        from .._engines.cluster import dask_engine
        from .._engines.connection import require_dask

        if not isinstance(client, require_dask().Client):
            raise InputError(
                f"client must be a dask.distributed.Client, not {type(client).__name__}"
            )

        def make(plans: list[Plan], say: Say) -> Any:
            return dask_engine(client, plans, say)

    loaded = runnable(scenario)
    folder = None if out is None else Path(out)
    part = Shard() if shard is None else Shard.parse(str(shard))
    results, interrupted = run(
        loaded,
        folder,
        make,
        part,
        quiet=not progress,
        on_workers=client is not None,
        threads=threads and int(threads),
        redo=[redo] if isinstance(redo, str) else redo,
    )
    if interrupted:
        raise KeyboardInterrupt
    for sentence in floors(results):
        warn(sentence)
    return results
