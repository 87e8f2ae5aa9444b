"""Simulated curves against outside values, theory, and each other."""

import numpy as np
import pytest

import fastep
from common import URBAN, reference, scenario

PAPER = {"aps": 16, "antennas": 8, "users": 16}
LINEAR = ["level1", "level2", "level3", "level4"]
REFERENCE_DETECTORS = [
    *LINEAR,
    *(
        {
            "type": "distributed_ep",
            "label": f"scalar_T{t}",
            "iterations": t,
            "variance": "scalar",
            "damping": 0,
        }
        for t in (1, 5)
    ),
    {"type": "distributed_ep", "label": "per_user_T5"},
    {"type": "centralized_ep", "label": "centralized_T5"},
]
ALL = [
    *LINEAR,
    "pmmse",
    "genie",
    "distributed_ep",
    "centralized_ep",
    {"type": "distributed_ep", "variance": "scalar"},
]


def standard_error(results):
    """From the lower limit, which has no allowance for unseen bursts."""
    return (results["ber"] - results["ber_low"]) / 1.96


@pytest.mark.parametrize(
    ("table", "key", "channel"),
    [
        ("ber_iid.csv", "snr_db", "iid"),
        ("ber_urban.csv", "tx_power_dbm", {"model": "urban_micro", "realizations_per_drop": 16}),
    ],
)
@pytest.mark.slow
def test_reproduces_the_reference_table(table, key, channel):
    rows = reference(table)
    for modulation, level in dict.fromkeys((row["modulation"], row[key]) for row in rows):
        options = {
            "channel": channel,
            "modulation": modulation,
            "sweep": {key: level},
            "stop": {"realizations": 32000},
        }
        results = fastep.simulate(scenario(network=PAPER, detectors=REFERENCE_DETECTORS, **options))
        expected = [row for row in rows if (row["modulation"], row[key]) == (modulation, level)]
        assert [row["detector"] for row in expected] == results.labels
        ber, error = (
            np.array([float(row[name]) for row in expected]) for name in ("ber", "standard_error")
        )
        distance = (results["ber"] - ber) / np.hypot(error, standard_error(results))
        print(modulation, level, distance.round(1))
        assert abs(distance).max() < 4


def test_the_genie_has_the_closed_form_of_mrc_in_rayleigh_fading():
    network = {"aps": 2, "antennas": 1, "users": 2}
    results = fastep.simulate(
        scenario(
            network=network,
            detectors="genie",
            sweep={"snr_db": [0, 10, 20]},
            stop={"realizations": 1e6},
        )
    )
    per_bit = 10 ** (results["snr_db"] / 10) / 4
    p = (1 - np.sqrt(per_bit / (1 + per_bit))) / 2
    assert (abs(results["ber"] - p**2 * (3 - 2 * p)) < 4 * standard_error(results)).all()


@pytest.mark.parametrize(
    "extra", [{}, {"clustering": {"scheme": "dcc", "pilots": 8}, "csi": "mmse"}]
)
def test_single_and_double_precision_agree_on_the_urban_channel(extra):
    options = {
        "network": PAPER,
        "channel": "urban_micro",
        "modulation": "16qam",
        "sweep": {"tx_power_dbm": "0:10:40"},
    }
    detectors = [each for each in ALL if each != "pmmse" or extra]
    single, double = (
        fastep.simulate(
            scenario(
                precision=each, detectors=detectors, stop={"realizations": 2560}, **options, **extra
            )
        )
        for each in ("single", "double")
    )
    print(abs(single["bit_errors"] - double["bit_errors"]).max())
    assert (abs(single["ber"] - double["ber"]) <= standard_error(double) + 1 / double["bits"]).all()


def test_no_errors_at_extreme_snr():
    detectors = [each for each in ALL if each != "level1"]
    network = {"aps": 4, "antennas": 8, "users": 4}
    results = fastep.simulate(
        scenario(
            network=network,
            detectors=detectors,
            modulation="256qam",
            sweep={"snr_db": [60, 120, 200]},
        )
    )
    assert not results["bit_errors"].any() and (results["mse"] < 1e-9).all()


@pytest.mark.parametrize("unserved", ["noise", "absent"])
def test_clusters_of_everyone_equal_scheme_all(unserved):
    clusters = {"scheme": "dcc", "pilots": 5, "threshold_db": 1000, "unserved": unserved}
    everyone = fastep.simulate(scenario(detectors=ALL, **URBAN))
    assert (
        fastep.simulate(scenario(detectors=ALL, clustering=clusters, **URBAN)).rows == everyone.rows
    )
    assert everyone["bit_errors"].any()


def test_a_curve_does_not_depend_on_the_other_curves_or_points():
    options = {
        "channel": URBAN["channel"],
        "csi": "mmse",
        "clustering": {"scheme": "dcc", "pilots": 3},
    }
    together = fastep.simulate(
        scenario(detectors=ALL[:-1], sweep={"tx_power_dbm": [5, 15]}, **options)
    )
    for detector in ALL[:-1]:
        alone = fastep.simulate(scenario(detectors=detector, sweep={"tx_power_dbm": 15}, **options))
        assert alone.rows[0] in together.rows


def test_strong_orthogonal_pilots_give_perfect_csi():
    perfect = fastep.simulate(scenario(detectors=ALL, stop={"realizations": 6400}, **URBAN))
    for model in ("mmse", "ls"):
        csi = {"model": model, "pilots": 5, "pilot_power_dbm": 90}
        estimated = fastep.simulate(
            scenario(detectors=ALL, stop={"realizations": 6400}, csi=csi, **URBAN)
        )
        assert (
            abs(estimated["ber"] - perfect["ber"]) <= standard_error(perfect) + 1 / perfect["bits"]
        ).all()
        assert (estimated["nmse"] < 1e-6).all()


@pytest.mark.parametrize(
    "changes", [{}, {"channel": "urban_micro", "network": {"aps": 9, "antennas": 1, "users": 6}}]
)
@pytest.mark.parametrize("model", ["mmse", "ls"])
def test_collinear_estimates_give_a_finite_error_floor(changes, model):
    results = fastep.simulate(
        scenario(
            detectors=ALL, csi={"model": model, "pilots": 2}, sweep={"snr_db": [60, 120]}, **changes
        )
    )
    assert np.isfinite(results["mse"]).all()
    floor = results.curve("level4")["ber"]
    assert floor[0] > 1e-3 and floor[1] == pytest.approx(floor[0], rel=0.05)
