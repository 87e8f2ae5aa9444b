"""The built-in models and rules of a network, against outside values and closed forms."""

import csv

import numpy as np
import pytest
from scipy.special import erfc

import fastep
import naive_chain
from common import URBAN, reference, scenario
from fastep._network import three_slope
from fastep._tables.distributions import user_rates

pytestmark = pytest.mark.filterwarnings("ignore:(se|gmi) ")
LEVELS = ["level1", "level2", "level3"]
WITH_MR = [{"type": each, "combiner": "mr", "label": f"{each} mr"} for each in LEVELS]


def fixed_drop(given, **channel):
    """The keys of the one drop in a reference file."""
    channel |= {"model": "urban_micro", "gain_db": given["gain_db"], "realizations_per_drop": 20000}
    channel |= {f"{each}_positions": given[f"{each}_positions_m"] for each in ("ap", "user")}
    return {
        "network": {key: given[key] for key in ("aps", "antennas", "users")},
        "channel": channel,
        "rates": {"block_length": given["tau_c"]},
        "sweep": {"tx_power_dbm": given["tx_power_dbm"]},
        "stop": {"realizations": 80_000},
    }


def pilots_of(given, model):
    return {"model": model, "pilots": given["tau_p"], "pilot_of_user": given["pilot_index"]}


def assert_within_intervals(one, other, name):
    """Two independent estimates differ by less than about four combined standard errors."""
    half_widths = [(each[f"{name}_high"] - each[f"{name}_low"]) / 2 for each in (one, other)]
    assert (abs(one[name] - other[name]) < 2 * np.hypot(*half_widths)).all()
    assert (half_widths[0] < 0.2 * one[name]).all()


@pytest.mark.parametrize(("model", "theirs"), [("mmse", "phase_aware"), ("lmmse", "lmmse")])
def test_the_published_rates_of_rician_fading(model, theirs):
    given = reference("rician.json")
    keys = fixed_drop(given, k_factor_db=given["k_factor_db"]) | {"csi": pilots_of(given, model)}
    results = fastep.simulate(keys | {"detectors": [*LEVELS, "level4", *WITH_MR, "mr"]})
    labels = iter(results.labels)
    for combiner in ("mmse", "mr"):
        for level, values in given["se"][theirs][combiner].items():
            curve = results.curve(next(labels))
            exact = given["se_mr_exact"][theirs].get(level) if combiner == "mr" else None
            if model == "lmmse" and level in ("level1", "level4"):
                assert np.isnan(curve["se"]).all()
            else:
                np.testing.assert_allclose(curve["user_se"][0], exact or values["mean"], rtol=0.02)


@pytest.mark.parametrize("csi", ["mmse", "perfect"])
def test_the_reference_values_of_max_min(csi, tmp_path):
    given = reference("max_min.json")
    keys = fixed_drop(given) | {"power": {"control": "max_min"}, "detectors": WITH_MR[-1]}
    keys["csi"] = pilots_of(given, csi) if csi == "mmse" else csi
    fastep.simulate(keys, tmp_path)
    users = list(csv.DictReader((tmp_path / "per_user.csv").read_text().splitlines()))
    wanted = given["max_min"][csi]
    shares = [float(each["data_power"]) for each in users]
    np.testing.assert_allclose(shares, wanted["power_share"], rtol=1e-4)
    np.testing.assert_allclose([float(each["se"]) for each in users], wanted["se"], rtol=0.02)


@pytest.mark.parametrize("seed", range(8))
def test_max_min_equals_the_literal_iteration(seed):
    rng = np.random.default_rng(seed)
    factor = rng.standard_normal((11, 6, 2, 4)).view(complex)
    correlation = factor @ factor.conj().swapaxes(2, 3)
    correlation *= 2 / np.einsum("lkii->lk", correlation).real[..., None, None]
    drop = {"gain_db": rng.uniform(-130, -80, (11, 6)), "correlation": correlation}
    served = (rng.random((11, 6)) < 0.6) | (np.arange(11) == 0)[:, None]
    pilot = rng.integers(3, size=6) if seed % 4 else None
    unserved = "absent" if seed > 3 else "noise"
    loaded = scenario(
        network={"aps": 11, "antennas": 2, "users": 6},
        channel={"model": "custom", "function": lambda: drop},
        allocation=lambda: {"served": served},
        clustering={"unserved": unserved},
        csi="perfect" if pilot is None else {"model": "mmse", "pilots": 3, "pilot_of_user": pilot},
        power={"control": "max_min"},
        sweep={"tx_power_dbm": 10},
    )
    snr = 10 ** ((drop["gain_db"] + 10 - loaded.channel.noise_dbm) / 10)
    heard = served if unserved == "absent" else 1
    covariance = correlation * (snr * heard)[..., None, None]
    shares = 10 * fastep.draw(loaded, realizations=1).gains[0, 0] / snr[0]
    np.testing.assert_allclose(
        shares, naive_chain.max_min(covariance, served, pilot, 1 / 3)[0], 1e-4
    )


def test_the_gains_of_three_slopes():
    given = reference("three_slope.json")
    keys = {
        "network": {"aps": 1, "antennas": 1, "users": len(given["distance_m"])},
        "channel": {
            "model": "three_slope",
            "wrap_around": False,
            "shadowing_db": 0,
            "ap_positions": [[0, 0]],
            "user_positions": [[each, 0] for each in given["distance_m"]],
        },
    }
    draws = fastep.draw(scenario(**URBAN | keys, precision="double"), 0, 1)
    over_noise = 10 * np.log10(draws.gains[0, 0] / draws.noise_var[0])
    np.testing.assert_allclose(over_noise + given["noise_power_dbm"], given["gain_db"], atol=1e-4)


@pytest.mark.slow
def test_the_published_rates_of_three_slopes():
    given = reference("three_slope.json")
    results = fastep.simulate(
        {
            "network": {key: given[key] for key in ("aps", "antennas", "users")},
            "channel": {"model": "three_slope", "realizations_per_drop": 1024},
            "csi": pilots_of(given, "mmse"),
            "rates": {"block_length": given["tau_c"]},
            "sweep": {"tx_power_dbm": 20},
            "detectors": [*WITH_MR[1:], *LEVELS[1:], "level4"],
            "stop": {"realizations": 1024 * given["drops"]},
        }
    )
    wanted = [each for combiner in given["se"].values() for each in combiner.values()]
    for cell, theirs in zip(results._cells, wanted, strict=True):
        rates, share_below = user_rates(cell)
        median = np.interp(0.5, share_below, rates)
        found = {"mean": cell.row["se"], "median": median, "percentile_5": cell.row["se_5th"]}
        for name, ours in found.items():
            combined_error = np.sqrt(2) * theirs[name]["standard_error"]  # the drops are as many
            assert abs(ours - theirs[name]["value"]) < 4 * combined_error, (cell.row, name)


@pytest.mark.parametrize("decorrelation", [100, 0])
def test_the_shadowing_of_three_slopes(decorrelation):
    places = {"ap_positions": [[0, 0], [100, 0]], "user_positions": [[0, 300], [200, 300], [0, 30]]}
    channel = scenario(
        network={"aps": 2, "antennas": 1, "users": 3},
        channel={"model": "three_slope", "decorrelation_m": decorrelation, **places},
        sweep=URBAN["sweep"],
    ).channel
    rng = np.random.default_rng(0)
    gains = np.array(
        [three_slope.ThreeSlope(2, 1, 3, channel, None).drop(rng)["gain_db"] for _ in range(20_000)]
    )
    assert gains[:, 0, 2].std() < 1e-9  # it is within 50 m
    between_aps, between_users = (np.array([[1, each], [each, 1]]) for each in (0.5, 0.25))
    wanted = (np.kron(between_aps, np.ones((2, 2))) + np.kron(np.ones((2, 2)), between_users)) / 2
    found = np.cov(gains[:, :, :2].reshape(-1, 4).T) / 8**2
    np.testing.assert_allclose(found, wanted if decorrelation else np.eye(4), atol=0.04)


def test_shadowing_whose_correlation_is_indefinite_keeps_its_variance():
    channel = scenario(channel={"model": "three_slope", "side_m": 200}).channel
    places = 200 * np.random.default_rng(1).random((100, 2))
    correlation = 2 ** (-abs(three_slope._rays(places, places, channel)) / 100)
    assert np.linalg.eigvalsh(correlation)[0] < -0.1
    root = three_slope.square_root(correlation)
    np.testing.assert_allclose(np.diag(root @ root.T), 1)
    np.testing.assert_allclose(root @ root.T, correlation, atol=0.06)


@pytest.mark.parametrize("csi", ["perfect", "mmse", "lmmse"])
def test_a_tiny_k_factor_is_rayleigh_fading(csi):
    keys = URBAN | {"rates": {"block_length": 50}, "stop": {"realizations": 64_000}}
    keys |= {"csi": csi, "clustering": {"scheme": "dcc", "pilots": 3}, "detectors": "level2"}
    rayleigh = fastep.simulate(scenario(**keys, seed=2))
    keys["channel"] = URBAN["channel"] | {"k_factor_db": -100}
    for name in ("ber", "se"):
        assert_within_intervals(fastep.simulate(scenario(**keys)), rayleigh, name)


@pytest.mark.parametrize("model", ["urban_micro", "three_slope"])
def test_a_huge_k_factor_is_awgn(model):
    results = fastep.simulate(
        scenario(
            network={"aps": 4, "antennas": 2, "users": 1},
            channel={"model": model, "k_factor_db": 60},
            sweep={"snr_db": [-6, -1]},
            detectors="genie",
            stop={"realizations": 128_000},
        )
    )
    awgn = erfc(np.sqrt(8 * 10 ** (results["snr_db"] / 10) / 2)) / 2
    assert (abs(results["ber"] - awgn) < 4 * np.sqrt(awgn / results["bits"])).all()


def test_the_strongest_aps_serve():
    clustering = {"scheme": "strongest", "aps_per_user": 3}
    served = fastep.draw(scenario(**URBAN, clustering=clustering), 5, 640).served
    gains = fastep.draw(scenario(**URBAN), 5, 640).gains
    np.testing.assert_array_equal(served, gains > gains.min(axis=1, keepdims=True))


def test_random_pilots_are_uniform_and_independent():
    seen = []

    def watch(pilot_of_user):
        seen.append(pilot_of_user)
        return {}

    channel = URBAN["channel"] | {"realizations_per_drop": 1}
    csi = {"model": "mmse", "pilots": 7, "assignment": "random"}  # more than the users
    fastep.draw(scenario(**URBAN | {"channel": channel}, csi=csi, allocation=watch), 5, 3000)
    pilots = np.array(seen)
    np.testing.assert_allclose(np.bincount(pilots.ravel()) / pilots.size, 1 / 7, atol=0.012)
    assert np.mean(pilots[:, 0] == pilots[:, 1]) == pytest.approx(1 / 7, abs=0.025)


RICIAN = {"channel": URBAN["channel"] | {"k_factor_db": 3}}
MAX_MIN = {"power": {"control": "max_min"}}
SUMMED = {"clustering": {"scheme": "dcc", "pilots": 2, "unserved": "summed"}}
IID = {"channel": "iid", "sweep": {"snr_db": 0}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (RICIAN | SUMMED, "has a line of sight.* but unserved: summed needs Rayleigh"),
        (RICIAN | MAX_MIN, "has a line of sight.* but max_min needs Rayleigh"),
        (MAX_MIN | {"csi": {"model": "ls", "pilots": 2}}, "csi ls .* but max_min needs"),
        (MAX_MIN | IID, "has no drops, but max_min needs"),
        ({"power": {"control": "max_min", "control_exponent": 0.5}}, "choose one rule"),
        (IID | {"allocation": "a.py:b"}, "has no drops, but an allocation needs"),
        (IID | {"csi": {"model": "mmse", "pilots": 2, "assignment": "random"}}, "has no drops"),
        ({"csi": {"assignment": "random"}}, "only estimated CSI and dcc have pilots"),
        ({"clustering": "strongest"}, "aps_per_user: scheme strongest needs this key"),
        ({"clustering": {"scheme": "strongest", "aps_per_user": 5}}, "from 1 to the 4 APs"),
        ({"channel": {"model": "three_slope", "ap_height_m": 3}}, "does not use this key"),
        ({"channel": {"model": "three_slope", "angular_spread_deg": 3}}, "correlation: none"),
        ({"channel": {"model": "urban_micro", "k_factor_db": [[1, 2]]}}, "has 1 rows of 2"),
        ({"channel": {"model": "urban_micro", "decorrelation_m": 0}}, "at least 1e-6"),
        ({"channel": "custom"}, "function: model custom needs this key"),
    ],
)
def test_what_does_not_go_together_is_refused(keys, message):
    with pytest.raises(fastep.InputError, match=message):
        scenario(**URBAN | keys)


@pytest.mark.parametrize("keys", [RICIAN, MAX_MIN, {"channel": "three_slope"}])
def test_there_is_no_state_evolution(keys):
    paper = {"type": "distributed_ep", "variance": "scalar", "damping": 0}
    results = fastep.simulate(scenario(**URBAN | keys, detectors=paper, stop={"realizations": 1}))
    assert np.isnan(results["ber_predicted"]).all()
