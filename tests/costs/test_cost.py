"""`fastep cost`. Times themselves are checked in the benchmarks."""

import csv

import numpy as np
import pytest
from scipy import stats

from common import write_scenario
from fastep._costs import measured
from fastep._costs.growth import exponent


def test_the_exponent_and_its_limits():
    x, y = [2, 4, 8, 20], [3, 13, 45, 310]
    fit = stats.linregress(np.log(x), np.log(y))
    half = fit.stderr * stats.t.ppf(0.975, 2)
    assert exponent(x, y) == pytest.approx((fit.slope, fit.slope - half, fit.slope + half))
    assert exponent([2, 4], [1, 4]) == (pytest.approx(2), None, None)


@pytest.fixture(autouse=True)
def quickly(monkeypatch):
    monkeypatch.setattr(measured, "_TURNS", 1)
    monkeypatch.setattr(measured, "_SECONDS_FOR_A_TILE", 1e-5)


def test_every_detector_and_combination_has_a_row(tmp_path, fastep_main, figures):
    (tmp_path / "mine.py").write_text("def detect(y, h, noise_var):\n    return h[:, 0, 0]\n")
    mine = {"type": "custom", "function": "mine.py:detect"}
    detectors = ["level3", {"type": "distributed_ep", "rounds": [1, 2], "reestimate": True}, mine]
    path = write_scenario(
        tmp_path,
        detectors=detectors,
        channel={"model": "urban_micro", "realizations_per_drop": 5},
        csi={"model": "mmse", "pilots": 3},
        symbols_per_realization=4,
        sweep={"snr_db": [0, 5, 9], "network.aps": [2, 4, 8]},
    )
    status, output, _ = fastep_main("cost", path, "--out", tmp_path / "c.csv")
    rows = list(csv.DictReader((tmp_path / "c.csv").read_text().splitlines()))
    assert (
        status == 0 and [r["detector"] for r in rows] == ["level3", "distributed_ep", "detect"] * 3
    )
    assert list(rows[0])[1:] == [
        *("snr_db", "network.aps", "microseconds", "operations", "fronthaul_star", "fronthaul_ring")
    ]
    assert all(float(r["microseconds"]) > 0 and r["snr_db"] == "5" for r in rows)
    assert rows[1]["fronthaul_star"] == str(3 * 5 * 9) and rows[2]["operations"] == ""
    assert "Exponents in network.aps" in output
    assert fastep_main("cost", path, "--out", tmp_path / "c.pdf")[0] == 0
    axes = figures[0].axes[0]
    assert axes.get_xscale() == axes.get_yscale() == "log"
    assert "The paper's order" in [each.get_text() for each in axes.get_legend().get_texts()]
    assert fastep_main("cost", path, "--at", "7")[0] == 2


def test_a_list_of_iterations_is_a_size(tmp_path, fastep_main, monkeypatch):
    monkeypatch.setattr(measured, "_seconds", lambda plan, curve, point: [curve.iterations**2])
    path = write_scenario(tmp_path, detectors=[{"type": "distributed_ep", "iterations": [2, 4, 8]}])
    last = fastep_main("cost", path)[1].splitlines()[-1].split()
    assert last[:5] == ["distributed_ep", "2.00", "2.00", "to", "2.00"] and last[-1] == "1.00"
