"""The statistics of generated and estimated channels."""

import numpy as np
import pytest
from scipy import stats

import fastep
import naive
import naive_chain
from common import parts_after, reference, scenario
from fastep._plan.spec import spec_of
from fastep_kernels import estimate_channel
from fastep_kernels._runtime.threads import call
from fastep_kernels._simulation.channel.clusters import cluster
from fastep_kernels._simulation.channel.geometry import grid
from fastep_kernels.drops import snapshots
from fastep_kernels.simulation import Simulator


def urban(aps, antennas, users, **channel):
    network = {"aps": aps, "antennas": antennas, "users": users}
    return scenario(
        network=network,
        channel={"model": "urban_micro", **channel},
        sweep={"tx_power_dbm": 0},
        precision="double",
    )


def covariance(drop, k=0):
    """At AP 0."""
    parts = drop.covariance[k * drop.antennas : (k + 1) * drop.antennas, :, :, 0]
    return parts[..., 0] + 1j * parts[..., 1]


def correlation_at(antennas, angle_deg, spread_deg):
    place = 100 * np.exp(1j * np.radians(angle_deg))
    places = {
        "ap_positions": [0, 0],
        "user_positions": [place.real, place.imag],
        "wrap_around": False,
    }
    drop = parts_after(
        urban(1, antennas, 1, angular_spread_deg=spread_deg, **places), 0, 1
    ).frame.drop
    return covariance(drop) / (drop.gain_of[0, 0] * drop.power[0])


def test_reproduces_local_scattering_json():
    for case in reference("local_scattering.json"):
        expected = np.array(case["first_row_real"]) + 1j * np.array(case["first_row_imag"])
        got = correlation_at(case["antennas"], case["angle_deg"], case["spread_deg"])
        np.testing.assert_allclose(got[0], expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("spread_deg", [0, 1, 40])
def test_a_long_array_matches_quadrature(spread_deg):
    expected = naive_chain.correlation(64, np.radians(50), np.radians(spread_deg))
    np.testing.assert_allclose(correlation_at(64, 50, spread_deg), expected, atol=1e-10)


def test_reproduces_clusters_json():
    for case in reference("clusters.json"):
        gain = 10 ** (np.array(case["gain_db"]) / 10)
        aps, users = gain.shape
        network, clusters = (
            {"aps": aps, "antennas": 1, "users": users},
            {"scheme": "dcc", "pilots": case["pilots"]},
        )
        drop = parts_after(scenario(network=network, clustering=clusters), 0, 0).frame.drop
        drop.gain_of[:, :aps] = gain.T
        call(cluster, drop)
        assert drop.pilot.tolist() == case["pilot_of_user"]
        assert drop.serves_of[:, :aps].T.tolist() == case["served"]


def gains_db(s, drops):
    gains = [each.gain.T for each in snapshots(spec_of(s, None), range(drops))]
    return 10 * np.log10(gains) + s.channel.noise_dbm


def test_shadowing_is_correlated_between_users_and_not_between_aps():
    users = [
        [3, 500],
        [3, 509],
        [3, 527],
        [994, 500],
        [3, 500],
    ]  # the fourth is 9 m away, around the edge
    gains = gains_db(urban(9, 1, 5, user_positions=users), 8000)
    np.testing.assert_allclose(gains.std(0), 4, rtol=0.04)
    np.testing.assert_allclose(np.corrcoef(gains[:, :, 8].T)[0], [1, 0.5, 0.125, 0.5, 1], atol=0.04)
    np.testing.assert_allclose(np.corrcoef(gains[:, 0].T), np.eye(9), atol=0.05)


def test_gain_distribution():
    rng = np.random.default_rng(0)
    distance = np.sqrt((rng.uniform(-500, 500, (200000, 2)) ** 2).sum(1) + 100)
    expected = -30.5 - 36.7 * np.log10(distance) + 4 * rng.standard_normal(200000)
    assert stats.ks_2samp(gains_db(urban(4, 1, 2), 20000)[:, 1, 3], expected).pvalue > 1e-3


@pytest.mark.parametrize("spread_deg", [15, 0])
def test_fading_has_the_drops_covariance(spread_deg):
    s = urban(1, 4, 2, realizations_per_drop=10**6, angular_spread_deg=spread_deg)
    simulator, fades = Simulator(spec_of(s, None), 1), []
    sim = simulator.parts[0].frame
    lanes = sim.h.shape[-1]
    for first in range(0, 12000, lanes):
        simulator.run(first, first + lanes, np.array([[True, False]]))
        fades.append(sim.h[1, :, 0] + 1j * sim.h[1, :, 1])
    h, expected = np.concatenate(fades, axis=1), covariance(sim.drop, 1)
    np.testing.assert_allclose(h @ h.conj().T / 12000, expected, atol=0.04 * expected[0, 0].real)


@pytest.mark.parametrize("aps", [1, 2, 7, 16, 99])
def test_any_number_of_aps_fits_the_grid(aps):
    places = grid(aps, 100)
    assert len(np.unique(places, axis=0)) == aps and places.min() > 0 and places.max() < 100


@pytest.mark.parametrize("pilot_of_user", [[0, 1, 2], [0, 1, 0]])
@pytest.mark.parametrize("method", ["mmse", "ls"])
def test_the_estimation_error_has_its_covariance(pilot_of_user, method):
    rng, count, tau, power = (
        np.random.default_rng(1),
        40000,
        max(pilot_of_user) + 1,
        np.array([1, 0.5, 2]),
    )
    r = np.array([naive_chain.correlation(3, angle, 0.3) for angle in (0.2, -1, 0.7)])
    h = np.einsum("kij,bjk->bik", np.linalg.cholesky(r), naive.complex_normal(rng, count, 3, 3))
    sends = (np.arange(tau)[:, None] == pilot_of_user) * np.sqrt(power * tau)
    y = np.einsum("bik,tk->bti", h, sends) + np.sqrt(0.5) * naive.complex_normal(rng, count, tau, 3)
    estimate, c = estimate_channel(y, r, pilot_of_user, 0.5, power, method)

    def moment(a, b):
        return np.einsum("bik,bjk->kij", a, b.conj()) / count

    for measured, expected in zip(moment(h - estimate, h - estimate), c[0], strict=True):
        np.testing.assert_allclose(measured, expected, atol=0.025 * expected[0, 0].real)
    assert (abs(moment(h - estimate, estimate)).max() < 0.01) == (method == "mmse")


def test_scalar_closed_forms():
    estimate, c = estimate_channel([[2 + 1j]], [[[3.0]], [[0.5]]], [0, 0], 0.25, [2, 4])
    psi = 2 * 3 + 4 * 0.5 + 0.25
    np.testing.assert_allclose(estimate[0], np.array([np.sqrt(2) * 3, 2 * 0.5]) * (2 + 1j) / psi)
    np.testing.assert_allclose(c.ravel(), [3 - 2 * 9 / psi, 0.5 - 4 * 0.25 / psi])

    network = {"aps": 4, "antennas": 2, "users": 6}
    for pilots, sharing in ((6, 1), (3, 2)):
        got = fastep.simulate(
            scenario(
                network=network,
                csi={"model": "mmse", "pilots": pilots},
                stop={"realizations": 20000},
            )
        )
        snr = pilots * 10 ** (got["snr_db"] / 10) / 6
        np.testing.assert_allclose(got["nmse"], 1 - snr / (sharing * snr + 1), rtol=0.01)
