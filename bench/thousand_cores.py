"""A simulated cluster: python bench/thousand_cores.py [CORES [SECONDS]].

The scheduler, its TLS, the driver and the stop rules are real. A chunk sleeps for as long as it
would take, give or take a tenth, and returns made-up counts.
"""

import functools
import sys
import time

import numpy as np

import fastep
from fastep._campaign import cluster, connection
from fastep._campaign.driver import Driver
from fastep._store.chunks import Counts, Plan
from fastep._store.ledger import Ledger, Shard
from fastep._store.stopping import SKIPPED, status
from fastep_kernels.catalog import ERRORS

SCENARIO = {
    "network": {"aps": 16, "antennas": 8, "users": 16},
    "sweep": {"snr_db": "0:12"},
    "detectors": ["level4", "distributed_ep", "annealed_ep"],
    "stop": {"min_errors": 200, "min_ber": 1e-10, "max_realizations": 1e12},
}
#: By [point, curve]: from 1e-2 down by a decade for each point, and the curves a little apart.
BER = 10.0 ** -(2 + np.arange(13)[:, None] + [0.2, 0.45, 0.7])
BITS = 32


def made_up(cost, fields, _version, _plan, chunk):
    first, end, active, _ = chunk
    rng, count = np.random.default_rng(first), end - first
    seconds = cost * count * active.sum() * rng.uniform(0.9, 1.1)
    time.sleep(seconds)
    tallies, errors = np.zeros((active.sum(), fields)), rng.poisson(BITS * count * BER)[active]
    tallies[:, [ERRORS.realizations, ERRORS.units, ERRORS.sizes_squared]] = count
    tallies[:, ERRORS.failing_units : ERRORS.errors_by_size + 1] = errors[:, None]
    return Counts(tallies, seconds)


def campaign(cores, seconds):
    """The wall time, the driver's load, and the share of core time that was idle or discarded."""
    plan = Plan.of(fastep.load_scenario(SCENARIO))
    ledger, last = Ledger.empty(plan, Shard()), np.argmax(BER < 1e-10, axis=0)
    expected = np.where(np.arange(13)[:, None] <= last, 200 / (BITS * BER), 0).sum()
    cost, processes = cores * seconds / expected, min(4, cores)
    with (
        connection.local_client(processes, cores // processes) as client,
        cluster.dask_engine(client, [plan], print) as engine,
    ):
        engine.task = functools.partial(made_up, cost, plan.fields)
        start, before, driver = time.perf_counter(), time.process_time(), Driver([ledger], engine)
        while not driver.finished:
            driver.step()
        wall, busy = time.perf_counter() - start, time.process_time() - before
    kept = ledger.column(ERRORS.realizations)[status(ledger).reason != SKIPPED].sum()
    return wall, busy / wall, 1 - kept * cost / (cores * wall)


if __name__ == "__main__":
    size = [*map(int, sys.argv[1:]), *(1000, 600)[len(sys.argv) - 1 :]]
    print(
        "{:.0f} s; driver and scheduler {:.0%} busy; {:.1%} of core time idle or discarded".format(
            *campaign(*size)
        )
    )
