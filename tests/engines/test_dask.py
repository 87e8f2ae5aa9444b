"""A real Dask scheduler and worker processes, on loopback."""

import os
import sys
import threading
import urllib.error
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import fastep
from common import (
    URBAN,
    cli,
    scenario,
    wait_for_progress,
    write_scenario,
)
from fastep._channel_files import file
from fastep._engines import cluster
from fastep._engines.runner import PlanRunner
from fastep._plan.plan import Plan
from signalled import Signalled

pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")

ADAPTIVE = {"min_errors": 400, "min_ber": 2e-4, "max_realizations": 30001}


@pytest.mark.parametrize(
    "changes",
    [
        {"sweep": {"snr_db": "0:4:24"}},
        URBAN | {"csi": {"model": "mmse", "pilots": 3}, "detectors": ["level3", "distributed_ep"]},
    ],
)
@pytest.mark.parametrize("stop", [{"realizations": 5003}, ADAPTIVE])
@pytest.mark.slow
def test_workers_give_the_counts_of_one_thread(client, changes, stop):
    s = scenario(stop=stop, **changes)
    assert fastep.simulate(s, threads=1) == fastep.simulate(s, client=client)


def test_workers_read_a_channel_file(client, tmp_path):
    np.save(tmp_path / "h.npy", np.random.default_rng(0).standard_normal((37, 4, 2, 5)))
    s = scenario(channel={"model": "file", "path": str(tmp_path / "h.npy")})
    assert fastep.simulate(s) == fastep.simulate(s, client=client)


@pytest.mark.slow
def test_the_flags(client, tmp_path):
    path = write_scenario(tmp_path, stop=ADAPTIVE)
    env = {}  # --scheduler takes the user's own settings
    for key, setting in (("ca_file", "CA_FILE"), ("cert", "CLIENT__CERT"), ("key", "CLIENT__KEY")):
        (tmp_path / key).write_text(client.security.get_tls_config_for_role("client")[key])
        env[f"DASK_DISTRIBUTED__COMM__TLS__{setting}"] = str(tmp_path / key)
    for name, value in (("workers", 2), ("scheduler", client.scheduler.address)):
        done = cli("run", path, "--out", tmp_path / name, f"--{name}", value, "--quiet", env=env)
        assert (done.returncode, done.stderr) == (0, "")
        assert fastep.load_results(tmp_path / name) == fastep.simulate(path)


@pytest.mark.slow
def test_losing_a_worker_changes_no_count_and_chunks_in_flight_are_bounded(client, monkeypatch):
    s, sizes, submit = scenario(stop={"realizations": 2e6}), [], cluster.DaskEngine.submit
    victim = next(iter(client.run(os.getpid).values()))

    def submit_and_kill(engine, chunk, done):
        submit(engine, chunk, done)
        sizes.append(len(engine._futures))
        if len(sizes) == 14:
            threading.Timer(0.02, psutil.Process(victim).kill).start()

    monkeypatch.setattr(cluster.DaskEngine, "submit", submit_and_kill)
    assert fastep.simulate(s, client=client) == fastep.simulate(s)
    client.wait_for_workers(2, timeout=60)
    assert len(sizes) > 14 and max(sizes) <= 5 and victim not in client.run(os.getpid).values()


def test_a_worker_with_another_version_is_refused(client, monkeypatch):
    def pretend(version):
        from fastep_kernels import catalog

        catalog.VERSION = version

    client.run(pretend, "0.0.1")
    try:
        with pytest.raises(fastep.InputError, match=r"worker tls://127.0.0.1.* version 0\.0\.1"):
            fastep.simulate(scenario(), client=client)
        monkeypatch.setattr(client, "run", lambda probe: {})  # as if it had joined later
        with pytest.raises(fastep.InputError, match=r"a worker has fastep version 0\.0\.1"):
            fastep.simulate(scenario(), client=client)
    finally:
        monkeypatch.undo()
        client.run(pretend, fastep.__version__)


@pytest.mark.slow
def test_ctrl_c_reaches_local_workers_quietly(tmp_path):
    out, path = tmp_path / "out", write_scenario(tmp_path, stop={"realizations": 1e12})
    with Signalled(tmp_path, "run", path, "--out", out, "--workers", "1") as process:
        try:
            wait_for_progress(out, process)
        finally:
            process.send("SIGINT", to_group=True)
        errors = process.communicate(timeout=60)[1]
    assert process.returncode == 130 and "Traceback" not in errors


def test_without_dask_threads_work_and_workers_name_the_extra(tmp_path, fastep_main, monkeypatch):
    for name in ("dask", "distributed"):
        monkeypatch.setitem(sys.modules, name, None)
    arguments = ("run", write_scenario(tmp_path), "--out", tmp_path / "out")
    status, _, errors = fastep_main(*arguments, "--workers", 2)
    assert status == 2 and "[cluster]" in errors and fastep_main(*arguments)[0] == 0


def test_strangers_are_kept_out(client):
    import distributed

    address = client.scheduler.address
    for given, security in (
        (address.replace("tls:", "tcp:"), None),
        (address, distributed.Security.temporary()),
    ):
        with pytest.raises(OSError):
            distributed.Client(given, security=security, timeout=1, set_as_default=False)
    ports = client.run(lambda dask_worker: dask_worker.http_server.port).values()
    for port in (client.cluster.scheduler.http_server.port, *ports):
        for route in ("health", "metrics", "json/identity.json", "info/main/workers.html"):
            with pytest.raises((urllib.error.URLError, ConnectionError)):
                urllib.request.build_opener(urllib.request.ProxyHandler({})).open(
                    f"http://127.0.0.1:{port}/{route}", timeout=5
                )


def test_another_dask_is_named(client, monkeypatch):
    import distributed

    ours = distributed.__version__
    monkeypatch.setattr(distributed, "__version__", "1999.1.0")
    with pytest.raises(fastep.InputError, match=f"{ours}.*1999.1.0"):
        fastep.simulate(scenario(), client=client)


def test_a_workers_threads_share_a_file(tmp_path, monkeypatch):
    np.savez_compressed(tmp_path / "h.npz", np.ones((3, 4, 2, 5)))
    plan = Plan.of(scenario(channel={"model": "file", "path": str(tmp_path / "h.npz")}))
    opened, open_arrays = [], file.open_arrays
    monkeypatch.setattr(file, "open_arrays", lambda *a: opened.append(a) or open_arrays(*a))
    with ThreadPoolExecutor(4) as pool:
        simulators = list(pool.map(PlanRunner, [plan] * 4, [1] * 4))
    assert len(simulators) == 4 and len(opened) == 1
