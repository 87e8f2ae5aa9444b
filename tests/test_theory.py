"""State evolution, against outside values and simulation."""

import numpy as np
import pytest
from scipy import integrate, special

import fastep
from common import URBAN, reference, scenario
from fastep import _theory


def test_reproduces_state_evolution_csv():
    for row in reference("state_evolution.csv"):
        sizes = (int(row[name]) for name in ("aps", "antennas", "users"))
        got = fastep.state_evolution(
            *sizes, float(row["snr_db"]), row["modulation"], int(row["iteration"])
        )
        for name in ("variance", "mse", "ber"):
            assert getattr(got, name)[-1] == pytest.approx(float(row[name]), rel=1e-4)


@pytest.mark.parametrize("snr", [0.01, 1, 10, 79, 81, 300, 1200])
def test_qpsk_theory_deep_in_the_tail(snr):
    def peak(t):  # 1 − E tanh(snr + √snr·z), tilted so that nothing cancels
        return np.exp(-t * t / (2 * snr)) / np.cosh(t)

    reach = min(40, 12 * np.sqrt(snr))
    expected = (
        np.exp(-snr / 2)
        / np.sqrt(2 * np.pi * snr)
        * integrate.quad(peak, -reach, reach, epsrel=1e-12)[0]
    )
    assert _theory.awgn_mse(1 / snr, 2) == pytest.approx(expected, rel=1e-8, abs=0)
    q = special.ndtr(-np.sqrt(snr))
    assert _theory.awgn_error_rates(1 / snr, 2) == pytest.approx(
        (q, 2 * q - q * q), rel=1e-10, abs=0
    )


@pytest.mark.parametrize("bits", [4, 6, 8])
def test_high_order_theory_tends_to_its_nearest_neighbours(bits):
    levels, energy = 2 ** (bits // 2), (2**bits - 1) / 3
    for snr in (60, 400):  # the SNR of a QPSK signal with the same spacing
        share = 2 * (levels - 1) / levels
        assert _theory.awgn_mse(1 / (snr * energy), bits) == pytest.approx(
            share * _theory.awgn_mse(1 / snr, 2) / energy, rel=1e-6, abs=0
        )
        expected = share * special.ndtr(-np.sqrt(snr)) / (bits / 2)
        assert _theory.awgn_error_rates(1 / (snr * energy), bits)[0] == pytest.approx(
            expected, rel=1e-6, abs=0
        )
    for snr_db in (-200, 200):
        assert np.isfinite(
            list(vars(fastep.state_evolution(4, 8, 40, snr_db, f"{2**bits}qam", 30)).values())
        ).all()


def excess_over_theory(antennas, modulation, levels, iterations, realizations):
    """Simulated over predicted BER, less 1, at L=4 and K=2N; and the simulated BER."""
    detector = {
        "type": "distributed_ep",
        "variance": "scalar",
        "damping": 0,
        "iterations": iterations,
    }
    network = {"aps": 4, "antennas": antennas, "users": 2 * antennas}
    options = {
        "modulation": modulation,
        "sweep": {"snr_db": levels},
        "stop": {"realizations": realizations},
    }
    results = fastep.simulate(scenario(network=network, detectors=detector, **options))
    return results["ber"] / results["ber_predicted"] - 1, results["ber"]


@pytest.mark.parametrize(("modulation", "levels"), [("qpsk", "0:2:10"), ("16qam", "10:2:18")])
def test_a_large_system_is_within_15_percent_of_state_evolution_above_5e_3(modulation, levels):
    excess, ber = excess_over_theory(64, modulation, levels, "1:5", 1500)
    assert (ber > 5e-3).sum() >= 18 and abs(excess[ber > 5e-3]).max() < 0.15


@pytest.mark.slow
def test_the_gap_in_the_waterfall_is_an_effect_of_size():
    """Near a BER of 1e-3 the gap at N=64 passes 15%. It about halves whenever the size doubles."""
    small, medium, large = (
        excess_over_theory(n, "qpsk", 7, 3, 400_000 // n)[0][0] for n in (32, 64, 128)
    )
    assert small > 1.4 * medium > 1.96 * large > 0 and large < 0.15


@pytest.mark.parametrize(
    "changes",
    [
        URBAN,
        {"csi": {"model": "mmse", "pilots": 5}},
        {"clustering": {"scheme": "dcc", "pilots": 2}},
        {"power": {"offsets_db": 3}},
    ],
)
def test_theory_is_not_drawn_where_it_does_not_apply(changes):
    detectors = [
        {"type": "distributed_ep", "variance": "scalar", "damping": 0},
        "distributed_ep",
        "level2",
    ]
    assert (
        np.isfinite(fastep.simulate(scenario(detectors=detectors))["ber_predicted"]).tolist()
        == [True] * 2 + [False] * 4
    )
    assert np.isnan(
        fastep.simulate(scenario(detectors=detectors, **changes))["ber_predicted"]
    ).all()
