"""Other networks against `urban_micro`, and rounds of re-estimation against one."""

import numpy as np
import pytest

import probes

POWER = {"sweep": {"tx_power_dbm": 10}}
URBAN = {"model": "urban_micro", "realizations_per_drop": 256}
PILOTS = {"csi": {"model": "mmse", "pilots": 8}}


def prepared_drop():
    """A function that returns the same gains and full correlation matrices for every drop."""
    rng = np.random.default_rng(0)
    factor = rng.standard_normal((16, 16, 8, 32)).view(complex)
    correlation = factor @ factor.conj().swapaxes(2, 3)
    correlation *= 8 / np.einsum("lkii->lk", correlation).real[..., None, None]
    arrays = {"gain_db": rng.uniform(-125, -95, (16, 16)), "correlation": correlation}
    return lambda: arrays


@pytest.mark.target
def test_networks(measure, smoke):
    def run(**keys):
        return probes.run(64 if smoke else 256 * 128, **POWER | {"channel": URBAN} | keys)

    custom = {"model": "custom", "function": prepared_drop(), "realizations_per_drop": 256}
    others = {
        "rician": run(channel=URBAN | {"k_factor_db": "distance"}),
        "custom": run(channel=custom),
        "three_slope": run(channel=URBAN | {"model": "three_slope"}),
        "full power": run(**PILOTS),
        "max_min": run(**PILOTS, power={"control": "max_min"}),
    }
    rivals = [(("network", name), *each) for name, each in others.items()]
    measure(("network", "urban_micro"), *run(), rounds=7, rivals=rivals)


@pytest.mark.target
@pytest.mark.parametrize(("antennas", "users", "symbols"), [(2, 8, 64), (8, 16, 184)])
def test_reestimation(measure, smoke, antennas, users, symbols):
    def run(**options):
        return probes.run(
            8 if smoke else 8192 // antennas**2,
            **POWER,
            network={"aps": 16, "antennas": antennas, "users": users},
            channel="urban_micro",
            csi={"model": "mmse", "pilots": users // 2},
            symbols_per_realization=symbols,
            detectors={"type": "distributed_ep", **options},
        )

    rivals = [(("one round", antennas), *run())]
    measure(("three rounds", antennas), *run(reestimate=True, rounds=3), rounds=7, rivals=rivals)


@pytest.mark.target
def test_built_in_models_on_two_threads(measure, smoke):
    def run(name, threads, **keys):
        shared = {"network": {"aps": 16, "antennas": 4, "users": 16}, "channel": "urban_micro"}
        shared |= PILOTS | {"sweep": {"tx_power_dbm": "0:2:20"}, "detectors": "level4"}
        return ("eleven points", name, threads), *probes.run(
            128 if smoke else 8192, threads, **shared | keys
        )

    fair = {"power": {"control": "max_min"}}
    rivals = [run("max_min", threads, **fair) for threads in (1, 2)]
    rivals += [run("three_slope", threads, channel="three_slope") for threads in (1, 2)]
    measure(*run("full", 1), rounds=7, rivals=rivals)


@pytest.mark.target
def test_several_fades(measure, smoke):
    def run(fades, delay=None):
        channel = {"fades_per_realization": fades, "delay_spread_ns": delay}
        keys = {"modulation": "16qam", "coding": {"info_bits": 256, "coded_bits": 512}}
        return ("fades", fades, delay), *probes.run(
            16 if smoke else 192, channel=channel, sweep={"snr_db": 0}, **keys
        )

    measure(*run(1), rounds=9, rivals=[run(16), run(16, 300)])
