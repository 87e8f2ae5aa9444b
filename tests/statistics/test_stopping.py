"""Stop rules and error bars."""

import numpy as np
import pytest
from scipy import stats

import fastep
from common import URBAN, scenario
from fastep._engines.runner import PlanRunner
from fastep._statistics.intervals import interval
from fastep_kernels.catalog import ERRORS


def test_each_point_stops_by_itself_and_then_costs_nothing(monkeypatch):
    work, run = [], PlanRunner.run
    monkeypatch.setattr(
        PlanRunner, "run", lambda self, c: work.append((c.end - c.first) * c.active) or run(self, c)
    )
    results = fastep.simulate(
        scenario(sweep={"snr_db": [0, 10, 40]}, stop={"min_errors": 300, "max_realizations": 50000})
    )
    curve = results.curve("level4")
    assert curve["stop_reason"].tolist() == ["min_errors", "min_errors", "max_realizations"]
    assert curve["realizations"][0] == 256 and 300 <= curve["bit_errors"][1] < 400
    assert sum(work)[0].max() <= 3 * 256
    assert curve["ber"][2] == 0 and curve["ber_high"][2] == pytest.approx(1 - 0.025 ** (1 / 50000))


def test_relative_error():
    results = fastep.simulate(scenario(stop={"relative_error": 0.05}))
    width = (results["ber_high"] - results["ber_low"]) / 2 / results["ber"]
    assert (
        set(results["stop_reason"]) == {"relative_error"}
        and (width <= 0.05).all()
        and (width > 0.04).all()
    )


def test_min_ber_skips_the_points_below_it():
    stop = {"min_errors": 100, "min_ber": 1e-3}
    curve = fastep.simulate(scenario(sweep={"snr_db": [40, 0, 8, 20, 30]}, stop=stop)).curve(
        "level4"
    )
    assert curve["stop_reason"].tolist() == [
        "skipped",
        "min_errors",
        "min_errors",
        "min_ber",
        "skipped",
    ]
    assert (
        np.isnan(curve["ber"][[0, 4]]).all()
        and not curve["bits"][[0, 4]].any()
        and curve["ber_high"][3] < 1e-3
    )


def test_max_time_counts_over_resumes(tmp_path):
    s = scenario(stop={"max_time": 0.2, "max_realizations": 1e12})
    first = fastep.simulate(s, tmp_path)
    assert set(first["stop_reason"]) == {"max_time"} and first["realizations"].all()
    assert fastep.simulate(s, tmp_path).rows == first.rows


def test_every_run_has_a_finite_cap():
    assert (
        scenario(stop={"min_errors": 1}).stop.cap == 10**7 and scenario(stop=None).stop.cap == 10**4
    )


def test_independent_bits_give_clopper_pearson():
    tally = np.zeros(ERRORS.per_user)
    tally[[ERRORS.realizations, ERRORS.units, ERRORS.sizes_squared]] = 10**6
    tally[
        [
            ERRORS.failing_units,
            ERRORS.bit_errors,
            ERRORS.errors_squared,
            ERRORS.errors_cubed,
            ERRORS.errors_by_size,
        ]
    ] = 7
    np.testing.assert_allclose(
        interval(tally, np.array(1), 1), stats.binomtest(7, 10**6).proportion_ci(), rtol=1e-4
    )


def test_one_drop_says_nothing_about_the_mean():
    results = fastep.simulate(scenario(stop={"realizations": 64}, **URBAN))
    assert (results["ber_low"] == 0).all() and (results["ber_high"] == 1).all()


@pytest.mark.parametrize(
    "channel",
    [{"sweep": {"snr_db": [6, 12]}}, URBAN | {"sweep": {"tx_power_dbm": [10, 20]}}],
    ids=["iid", "urban"],
)
@pytest.mark.slow
def test_intervals_cover_the_long_run_ber(channel):
    truth = fastep.simulate(scenario(seed=1000, stop={"realizations": 8e6}, **channel))["ber"]
    for stop in ({"realizations": 2560}, {"min_errors": 200}):
        runs = [fastep.simulate(scenario(seed=seed, stop=stop, **channel)) for seed in range(200)]
        low, high = (np.array([run[name] for run in runs]) for name in ("ber_low", "ber_high"))
        coverage = ((low <= truth) & (truth <= high)).mean(axis=0)
        print(stop, truth, coverage, np.median(high / truth, axis=0))
        assert (coverage >= 0.9).all()
        assert np.median(high[:, 0] / low[:, 0]) < 4  # and not by being wide


@pytest.mark.filterwarnings("ignore:se may be biased")
@pytest.mark.parametrize("realizations", [68, 136, 160, 330])
@pytest.mark.slow
def test_intervals_cover_the_mean_with_a_partial_last_drop(realizations):
    def row(seed, count):
        channel = {"model": "urban_micro", "realizations_per_drop": 64, "side_m": 200}
        keys = {"channel": channel, "sweep": {"tx_power_dbm": 10}, "rates": {"block_length": 200}}
        keys |= {"detectors": "level4", "seed": seed, "stop": {"realizations": count}}
        return fastep.simulate(scenario(**keys), threads=1).rows[0]

    mean = row(1000, 64 * 10_000)
    rows = [row(seed, realizations) for seed in range(400)]
    covered = {
        name: np.mean([each[f"{name}_low"] <= mean[name] <= each[f"{name}_high"] for each in rows])
        for name in ("se", "ber")
    }
    print(realizations, covered)
    assert 0.92 <= covered["se"] <= 0.98 and covered["ber"] >= 0.92
