"""fastep against the machine's limit, and against itself."""

import numpy as np
import pytest

import fastep
import probes
from fastep._plan.plan import Plan
from fastep._probing.curves import identified

SCALAR = {"type": "distributed_ep", "variance": "scalar"}


def test_kernel(measure):
    rivals = [
        ("fma", *probes.fma_limit()),
        ("kernel double", *probes.kernel(32, precision="double")),
    ]
    measure("kernel", *probes.kernel(32), rounds=100, rivals=rivals)


@pytest.mark.target
def test_whole_runs(measure, smoke):
    count, urban = 64 if smoke else 16384, {"channel": "urban_micro", "sweep": {"tx_power_dbm": 10}}
    rivals = [
        ("fma beside run", *probes.fma_limit(10**5 if smoke else 10**7)),
        ("kernel beside run", *probes.kernel(count // 16)),
        ("urban run", *probes.run(count, **urban)),
        ("estimated run", *probes.run(count, csi={"model": "mmse", "pilots": 16}, **urban)),
    ]
    measure("iid run", *probes.run(count), rivals=rivals)


def test_modulation_order(measure, smoke):
    def detection(bits):
        y, h, _ = probes.transmission(64 if smoke else 4096, 16, 8, 16, bits)
        return lambda: fastep.detect(y, h, 1.0, f"{2**bits}qam", threads=1).bits, len(y)

    measure("detect qpsk", *detection(2), rivals=[("detect 64qam", *detection(6))])


@pytest.mark.parametrize("name", ["scalar", "level4", "per_user", "level2"])
def test_coherence_blocks(measure, smoke, name):
    options = {"scalar": {"variance": "scalar"}, "per_user": {}}.get(name, {"method": name})
    detector = {"scalar": SCALAR, "per_user": "distributed_ep"}.get(name, name)

    def detection(batch, symbols):
        y, h, _ = probes.transmission(batch, 16, 8, 16, symbols=symbols)
        return lambda: fastep.detect(y, h, 1.0, threads=1, **options), batch * symbols

    count = 64 if smoke else 4096
    rivals = [
        (("alone", "detect", name), *detection(count, 1)),
        (
            ("block", "run", name),
            *probes.run(count // 16, detectors=detector, symbols_per_realization=184),
        ),
        (("alone", "run", name), *probes.run(4 * count, detectors=detector)),
    ]
    measure(("block", "detect", name), *detection(count // 64, 184), rounds=7, rivals=rivals)


@pytest.mark.target
def test_custom_detector(measure, smoke):
    def at_once(y, h, noise_var):
        return h[:, 0, 0]

    count = 64 if smoke else 32768
    rival = ("level4 run", *probes.run(count, detectors="level4"))
    measure("custom run", *probes.run(count, detectors=at_once), rounds=7, rivals=[rival])


def numpy_lmmse(y, h, noise_var):
    h = h.reshape(len(h), -1, h.shape[-1])
    adjoint = h.conj().swapaxes(1, 2)
    inverse = np.linalg.inv(adjoint @ h + noise_var[..., None] * np.eye(h.shape[-1]))
    estimate = (inverse @ adjoint @ y.reshape(len(y), -1, 1))[..., 0]
    return estimate / (1 - noise_var * inverse.diagonal(0, 1, 2).real)


def detect_wrapper(y, h, noise_var):
    return fastep.detect(y, h, noise_var, threads=1)


@pytest.mark.parametrize("function", [numpy_lmmse, detect_wrapper])
@pytest.mark.target
def test_identity_check(measure, smoke, function):
    """The check alone, beside the run that includes it: their difference would drown in noise."""
    count = 64 if smoke else 10_000
    plan = Plan.of(probes.scenario(detectors=function, stop={"realizations": count}))

    def check():
        return identified([plan.with_programs("", {})], on_workers=False)

    rival = (("identified run", function.__name__), *probes.run(count, detectors=function))
    measure(("identity check", function.__name__), check, count, rounds=9, rivals=[rival])


@pytest.mark.target
def test_further_detectors(measure, smoke):
    count, names = 64 if smoke else 8192, ("distributed_ep", "level4", "zf", "mr", "mmse_sic")
    rivals = [(("kernel", name), *probes.kernel(count // 64, detectors=name)) for name in names]
    measure(
        ("kernel", "annealed_ep"),
        *probes.kernel(count // 64, detectors="annealed_ep"),
        rivals=rivals,
    )
