"""Sequential EP against annealed EP, and the QAM posterior with and without priors."""

import pytest

import probes

#: (N, modulation): the `snr_db` at which the BER is near 1e-4, with L = K = 16.
NEAR_1E_4 = {(8, "qpsk"): 2.7, (8, "16qam"): 9.5, (2, "16qam"): 15.8}


@pytest.mark.target
@pytest.mark.parametrize(("antennas", "modulation"), NEAR_1E_4)
def test_whole_runs(measure, smoke, antennas, modulation):
    def run(detector):
        keys = {"network": probes.PAPER | {"antennas": antennas}, "modulation": modulation}
        keys["sweep"] = {"snr_db": NEAR_1E_4[antennas, modulation]}
        timed = probes.run(64 if smoke else 65536 // antennas, detectors=detector, **keys)
        return (detector, antennas, modulation), *timed

    measure(*run("sequential_ep"), rounds=25, rivals=[run("annealed_ep")])


@pytest.mark.parametrize("axis_bits", [1, 2, 3, 4])
def test_posterior(measure, axis_bits):
    def loop(form):
        timed = probes.step(probes.posterior_loop, 500, users=64, bits=axis_bits, form=form)
        return ("posterior", 4**axis_bits, form), *timed

    measure(*loop(0), rounds=30, rivals=[loop(1)])
