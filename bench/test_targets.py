"""The cases away from the paper's size that have a target."""

import numpy as np
import pytest

import fastep
import probes

URBAN = {"channel": "urban_micro", "sweep": {"tx_power_dbm": 10}}


@pytest.mark.target
def test_summed_interference(measure, smoke):
    def run(unserved):
        return probes.large_network(16 if smoke else 400, unserved, 32 if smoke else 256)

    measure("summed", *run("summed"), rounds=7, rivals=[("noise", *run("noise"))])


@pytest.mark.target
def test_short_drops(measure, smoke):
    def run(fades):
        channel = {"model": "urban_micro", "realizations_per_drop": fades}
        return probes.run(64 if smoke else 4096, **URBAN | {"channel": channel})

    measure(("drop", 64), *run(64), rivals=[(("drop", n), *run(n)) for n in (1, 4)])


@pytest.mark.target
def test_calls(measure, smoke):
    y, h, _ = (each[:, 0] for each in probes.transmission(64 if smoke else 4096, 16, 8, 16))
    served = np.random.default_rng(0).random((len(y), 16, 16)) < 0.5
    small_y, small_h, _ = (each[0, 0] for each in probes.transmission(1, 2, 2, 2))
    rivals = [
        ("own sets", lambda: fastep.detect(y, h, 1.0, served=served, threads=1), len(y)),
        (
            "call",
            lambda: [fastep.detect(small_y, small_h, 1.0, threads=1) for _ in range(200)],
            200,
        ),
    ]
    measure("batch", lambda: fastep.detect(y, h, 1.0, threads=1), len(y), rivals=rivals)


def test_tolerance(measure, note, smoke):
    def run(tolerance):
        detector = {"type": "distributed_ep", "tolerance": tolerance}
        return probes.run(64 if smoke else 65536, detectors=detector, sweep={"snr_db": 3})

    for tolerance in (0, 0.01):
        note(("tolerance errors", tolerance), run(tolerance)[0]()["bit_errors"][0])
    measure("tolerance", *run(0.01), rounds=5, rivals=[("no tolerance", *run(0))])
