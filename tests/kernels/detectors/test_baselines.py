"""Annealed EP, and the baselines beyond the paper's."""

import signal
import threading

import numpy as np
import pytest

import fastep
import fastep_kernels as fk
import naive
import naive_chain
from common import URBAN, level3_weights, reference, scenario, transmission, write_scenario

NEW = ["annealed_ep", "mr", "zf", "mmse_sic", "ml"]


def test_reproduces_more_detectors_json():
    for case in reference("more_detectors.json")["cases"]:
        y, h = (np.array(case[name]) @ [1, 1j] for name in "yh")
        for method, expected in case["estimate"].items():
            out = fastep.detect(y, h, case["noise_var"], case["modulation"], method)
            np.testing.assert_allclose(
                out.estimate, np.array(expected) @ [1, 1j], atol=1e-9, rtol=0
            )
        out = fastep.detect(y, h, case["noise_var"], case["modulation"], "annealed_ep")
        np.testing.assert_allclose(
            out.estimate_var, case["annealed_ep_estimate_var"], atol=1e-9, rtol=0
        )


@pytest.mark.parametrize("aps", [4, 16])
def test_reproduces_ber_hard_csv(aps):
    rows = [row for row in reference("ber_hard.csv") if int(row["aps"]) == aps]
    network, detectors = (
        {"aps": aps, "antennas": 16 // aps, "users": 8},
        [r["detector"] for r in rows],
    )
    got = fastep.simulate(
        scenario(
            network=network,
            modulation="16qam",
            sweep={"snr_db": 15},
            detectors=detectors,
            stop={"realizations": 1e5},
        )
    )
    ber, error = (
        np.array([float(row[name]) for row in rows]) for name in ("ber", "standard_error")
    )
    distance = abs(got["ber"] - ber) / np.hypot(error, (got["ber"] - got["ber_low"]) / 1.96)
    print(distance)
    assert (distance < 4).all()


@pytest.mark.parametrize("shape", [(1, 1, 1), (5, 1, 4), (2, 2, 7), (3, 5, 9), (2, 10, 17)])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex128, 1e-8), (np.complex64, 3e-3)])
def test_against_the_oracles(shape, dtype, tolerance):
    y, h, _ = transmission(3, 9, *shape, "16qam", 0.05, dtype)
    served = np.ones((shape[0], shape[2]), bool)
    served[1:, 0] = False
    given = {"served": served, "modulation": "16qam"}
    cases = {
        name: ({"method": name}, getattr(naive, name), given) for name in ("mr", "zf", "mmse_sic")
    }
    cases["annealed"] = (
        {"method": "annealed_ep", "iterations": 5, "cooling": 0.7},
        naive.distributed_ep,
        given | {"temperature": 2.5, "cooling": 0.7},
    )
    cases["local"] = (
        {"method": "level2", "combiner": "mr"},
        naive.local_mr,
        {"weights": served, "served": served},
    )
    if shape[2] > shape[0] * shape[1]:
        with pytest.raises(ValueError, match="K ≤ LN"):
            fastep.detect(y, h, 0.05, **cases.pop("zf")[0])
    for options, oracle, arguments in cases.values():
        out = fastep.detect(y, h, 0.05, **given, **options)
        for b in range(len(y)):
            r, variance = oracle(y[b].astype(complex), h[b].astype(complex), 0.05, **arguments)
            np.testing.assert_allclose(out.estimate[b], r, rtol=tolerance, atol=tolerance)
            np.testing.assert_allclose(out.estimate_var[b], variance, rtol=tolerance)


@pytest.mark.parametrize(
    ("shape", "modulation"),
    [
        ((3, 2, 6), "qpsk"),
        ((1, 2, 5), "qpsk"),
        ((4, 1, 3), "16qam"),
        ((2, 1, 3), "16qam"),
        ((1, 2, 2), "64qam"),
        ((1, 1, 1), "256qam"),
    ],
)
@pytest.mark.parametrize("noise_var", [3, 0.1, 1e-4])
def test_ml_equals_exhaustive_search(shape, modulation, noise_var):
    y, h, _ = transmission(4, 24, *shape, modulation, noise_var)
    out = fastep.detect(np.stack([y, -y]), h, noise_var, modulation, "ml")
    expected = np.array(
        [naive.ml(*each, noise_var, modulation)[0] for each in zip(y, h, strict=True)]
    )
    np.testing.assert_allclose(out.estimate, [expected, -expected], atol=1e-12)
    assert not out.unfinished.any()


def test_ml_owns_up_to_its_budget_and_has_no_llrs(tmp_path, fastep_main):
    y, h, _ = transmission(0, 50, 4, 2, 8, "16qam", 0.05)
    with pytest.warns(RuntimeWarning, match="not exact"):
        out = fastep.detect(y, h, 0.05, "16qam", "ml", max_nodes=60)
    same = (out.bits == fastep.detect(y, h, 0.05, "16qam", "ml").bits).all(axis=(1, 2))
    assert 0 < out.unfinished.sum() < 50 and same[~out.unfinished].all() and not same.all()
    for ask in (
        lambda: out.llr,
        lambda: fastep.detect(y, h, 1, method="ml", prior_llr=np.zeros((8, 2))),
    ):
        with pytest.raises(ValueError, match="hard decisions"):
            ask()
    path = write_scenario(
        tmp_path, detectors=["level4", {"type": "ml", "max_nodes": 12}], sweep={"snr_db": [0, 60]}
    )
    status, table, errors = fastep_main("run", path, "--out", tmp_path / "o")
    counts = fastep.load_results(tmp_path / "o")["unfinished_searches"]
    assert status == 0 and table.count("not exact") == 1 and "ml is not exact" in errors
    assert np.isnan(counts[:2]).all() and counts[2] > 0 == counts[3]


def test_ctrl_c_gets_through_an_endless_search():
    y, h, _ = transmission(0, 1, 4, 4, 40, "64qam", 1)
    endless = {"type": "ml", "max_nodes": 10**12}
    s = scenario(
        network={"aps": 4, "antennas": 4, "users": 40}, modulation="64qam", detectors=endless
    )
    (
        fastep.detect(y, h[..., :1], 1, method="ml"),
        fastep.simulate(scenario(detectors="ml")),
    )  # compile
    for call in (
        lambda: fastep.detect(y, h, 1, "64qam", "ml", max_nodes=10**12),
        lambda: fastep.simulate(s),
    ):
        threading.Timer(0.5, signal.raise_signal, [signal.SIGINT]).start()
        with pytest.raises(KeyboardInterrupt):
            call()


@pytest.mark.parametrize("method", [*NEW, "level2"])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_singular_and_extreme_channels_stay_finite(method, dtype):
    _, h, x = transmission(2, 40, 3, 2, 5, dtype=dtype)
    h[..., 1], h[..., 3], h[0] = 0, h[..., 2], 0
    y, options = (
        np.einsum("blnk,bk->bln", h, x).astype(dtype),
        {"combiner": "mr"} if method == "level2" else {},
    )
    for scale, noise_var in ((1, 0), (1, 1e-12), (1, 1e6), (1e-6, 1e-15)):
        out = fastep.detect(scale * y, scale * h, noise_var, method=method, **options)
        assert np.isfinite(out.estimate).all() and (out.estimate_var > 0).all()
        if method in ("zf", "mmse_sic", "ml") and noise_var < 1:
            assert np.mean(abs(out.symbols - x)[1:, [0, 4]] < 1e-3) > 0.98


def test_the_public_steps_anneal():
    y, h, _ = transmission(1, 20, 6, 1, 4, "16qam", 0.02)
    mean, variance = 0.0, 1.0
    for t in range(12):
        p, e = fk.ap_step(y, h, 0.02, mean, variance)
        r, _, mean, variance = fk.central_step(
            p, e, mean, variance, "16qam", temperature=max(1, 2.5 - 0.15 * t)
        )
    np.testing.assert_allclose(
        r, fastep.detect(y, h, 0.02, "16qam", "annealed_ep").estimate, atol=1e-8
    )


def test_options_that_do_not_apply_are_pointed_out():
    y, h, _ = transmission(1, 2, 2, 2, 2)
    with pytest.raises(ValueError, match="temperature is not used"):
        fastep.detect(y, h, 1, method="level4", temperature=2)
    with pytest.warns(UserWarning, match="damping has no effect"):
        fastep.detect(y, h, 1, method="level4", damping=0.5)
    with pytest.raises(fastep.InputError, match="zf needs K ≤ LN"):
        scenario(network={"aps": 1, "antennas": 1, "users": 2}, detectors="zf")
    cold = scenario(detectors={"type": "annealed_ep", "temperature": 1})
    assert fastep.load_scenario(cold.resolved()) == cold and cold.detectors[0].iterations == (12,)


def test_a_run_counts_what_detect_finds_in_its_draws():
    detectors = [*({"type": name} for name in NEW), {"type": "level2", "combiner": "mr"}]
    clusters = {
        "csi": "mmse",
        "clustering": {"scheme": "dcc", "pilots": 3},
        "symbols_per_realization": 2,
    }
    for changes in ({}, URBAN | clusters):
        s = scenario(detectors=detectors, modulation="16qam", stop={"realizations": 200}, **changes)
        counts, d = fastep.simulate(s)["bit_errors"][1::2], fastep.draw(s, s.sweep.points[1], 200)
        for count, options in zip(counts, map(dict, detectors), strict=True):
            out = fastep.detect(
                d.y, d.h, d.noise_var, "16qam", options.pop("type"), served=d.served, **options
            )
            assert abs((out.bits != d.bits).sum() - count) <= 2


@pytest.mark.parametrize("csi", ["perfect", {"model": "mmse", "pilots": 2}])
def test_level3_weights_for_maximum_ratio_combining(csi, monkeypatch):
    monkeypatch.setattr(naive, "combiners", lambda h, noise: np.linalg.solve(noise, h))
    detector = {"type": "level3", "combiner": "mr", "statistics_fades": 40000}
    s = scenario(channel=URBAN["channel"], sweep={"tx_power_dbm": 5}, csi=csi, detectors=detector)
    got = level3_weights(s).reshape(4, 5)
    expected = naive_chain.Drop(s, 0, 5).level3_weights(5000, np.random.default_rng(1))
    norms = np.linalg.norm(got, axis=0) * np.linalg.norm(expected, axis=0)
    assert (abs((got.conj() * expected).sum(0)) / norms > 0.98).all()


@pytest.mark.parametrize(
    ("aps", "detector", "points", "told"),
    [
        (16, "distributed_ep", "10:5:30", True),
        (16, "annealed_ep", "10:5:30", False),
        (1, "distributed_ep", "-10:5:30", False),
    ],
)
def test_a_floor_is_pointed_out(tmp_path, fastep_main, aps, detector, points, told):
    network = {"aps": aps, "antennas": 16 // aps, "users": 8}
    path = write_scenario(
        tmp_path,
        network=network,
        modulation="16qam",
        sweep={"snr_db": points},
        detectors=["level4", "genie", detector],
        stop={"realizations": 20000},
    )
    lines = fastep_main("run", path, "--out", tmp_path / "o")[1].splitlines()
    assert sum("floor" in line and "sequential_ep" in line for line in lines) == told
