"""A simulated cluster: python bench/thousand_cores.py [CORES [SECONDS]].

The scheduler, its TLS, the driver and the stop rules are real. A chunk sleeps for as long as it
would take, give or take a tenth, and returns made-up counts.
"""

import functools
import sys
import time
from queue import SimpleQueue
from types import SimpleNamespace

import numpy as np

import fastep
from fastep._campaign.driver import Driver
from fastep._engines import cluster, connection
from fastep._plan.chunks import Counts
from fastep._plan.plan import Plan
from fastep._statistics.stopping import SKIPPED, status
from fastep._store.ledger import Ledger, Shard
from fastep_kernels.catalog import ERRORS

SCENARIO = {
    "network": {"aps": 16, "antennas": 8, "users": 16},
    "sweep": {"snr_db": "0:12"},
    "detectors": ["level4", "distributed_ep", "annealed_ep"],
    "stop": {"min_errors": 200, "min_ber": 1e-10, "max_realizations": 1e12},
}
#: By [point, curve]: from 1e-2 down by a decade for each point, and the curves a little apart.
BER = 10.0 ** -(2 + np.arange(13)[:, None] + [0.2, 0.45, 0.7])
#: For each cell, the realizations at which its errors fall: 32 bits in each, a Poisson process.
ERRORS_AT = np.random.default_rng(0).exponential(size=(13, 3, 1000)).cumsum(2) / 32 / BER[..., None]


def made_up(cost, fields, _version, _plan, chunk):
    first, end, active, *_ = chunk
    count, at = end - first, ERRORS_AT[active]
    seconds = cost * count * active.sum() * np.random.default_rng(first).uniform(0.9, 1.1)
    time.sleep(seconds)
    tallies, errors = np.zeros((active.sum(), fields)), ((first <= at) & (at < end)).sum(1)
    tallies[:, [ERRORS.realizations, ERRORS.units, ERRORS.sizes_squared]] = count
    tallies[:, ERRORS.failing_units : ERRORS.errors_by_size + 1] = errors[:, None]
    return Counts(tallies, seconds)


def finished(plan, engine):
    """The realizations that each cell of the table keeps."""
    driver = Driver([ledger := Ledger.empty(plan, Shard())], engine)
    while not driver.finished:
        driver.step()
    return np.where(status(ledger).reason != SKIPPED, ledger.column(ERRORS.realizations), 0)


def campaign(cores, seconds):
    """The wall time, the driver's load, and the share of core time that was idle or discarded."""
    plan, processes = Plan.of(fastep.load_scenario(SCENARIO)), min(4, cores)
    instant = SimpleNamespace(threads=1, chunk_seconds=1e9, capacity=lambda: 1, inbox=SimpleQueue())
    instant.submit = lambda chunk, done: done(made_up(1e-15, plan.fields, None, None, chunk))
    kept = finished(plan, instant)
    task = functools.partial(made_up, cores * seconds / kept.sum(), plan.fields)
    with (
        connection.local_client(processes, cores // processes) as client,
        cluster.dask_engine(client, [plan], print) as engine,
    ):
        engine.task = task
        start, before = time.perf_counter(), time.process_time()
        assert np.array_equal(finished(plan, engine), kept), "the cluster stopped elsewhere"
        wall, busy = time.perf_counter() - start, time.process_time() - before
    return wall, busy / wall, 1 - seconds / wall


if __name__ == "__main__":
    import thousand_cores  # so that workers import the chunk, and its table

    size = [*map(int, sys.argv[1:]), *(1000, 600)[len(sys.argv) - 1 :]]
    print(
        "{:.0f} s; driver and scheduler {:.0%} busy; {:.1%} of core time idle or discarded".format(
            *thousand_cores.campaign(*size)
        )
    )
