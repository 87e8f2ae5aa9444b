"""Layers, restarts and groups: against outside values, a literal oracle, and each other."""

import ctypes
import re
import runpy
import warnings

import numpy as np
import pytest

import fastep
import fastep_kernels as fk
import naive
import naive_sequential
from common import ROOT, URBAN, reference, scenario, transmission, write_scenario
from fastep_kernels._detectors import ep, groups, restarts, turns

LOADED = {
    "network": {"aps": 4, "antennas": 2, "users": 8},
    "modulation": "16qam",
    "sweep": {"snr_db": [12, 24]},
    "stop": {"realizations": 500},
}


def sequential(**options):
    return {"type": "sequential_ep", **options}


@pytest.mark.parametrize("case", reference("sequential_ep.json")["cases"])
def test_reproduces_sequential_ep_json(case):
    y, h, estimate = (np.array(case[key]) @ [1, 1j] for key in ("y", "h", "estimate"))
    given = (y, h, case["noise_var"], case["modulation"])
    out = fastep.detect(*given, "sequential_ep", **case["options"])
    literal = naive_sequential.sequential_ep(*given, **case["options"])
    for r, variance, passes in ((out.estimate, out.estimate_var, out.passes), literal):
        np.testing.assert_allclose(r, estimate, atol=1e-8, rtol=0)
        np.testing.assert_allclose(variance, case["estimate_var"], atol=1e-8, rtol=0)
        assert passes == case["passes"]


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("row", reference("ber_sequential.csv"))
def test_reproduces_ber_sequential_csv(row, precision):
    keys = {
        "network": {key: row[key] for key in ("aps", "antennas", "users")},
        "modulation": row["modulation"],
        "sweep": {"snr_db": row["snr_db"]},
        "stop": {"realizations": 24_000},
    }
    (found,) = fastep.simulate(
        scenario(**keys, precision=precision, detectors="sequential_ep")
    ).rows
    error = np.hypot(float(row["standard_error"]), (found["ber"] - found["ber_low"]) / 1.96)
    assert abs(found["ber"] - float(row["ber"])) < 4 * error
    assert found["passes"] == pytest.approx(float(row["passes"]), abs=0.06)


def random_problem(seed):
    rng = np.random.default_rng(seed)
    aps, antennas, users = (int(rng.integers(1, most)) for most in (8, 5, 9))
    modulation = rng.choice(["qpsk", "16qam", "64qam"])
    noise_var = rng.choice([0.2, 0.02])
    y, h, _ = transmission(seed, 5, aps, antennas, users, modulation, noise_var)
    options = {
        "iterations": int(rng.integers(1, 4)),
        "layers": [1, 2, 3, "all"][rng.integers(4)],
        "restarts": int(rng.integers(3)),
        "damping": rng.choice([0, 0.3]),
        "tolerance": rng.choice([0, 0, 0.1]),
        "groups": [None, int(rng.integers(1, aps + 1)), rng.integers(4, size=aps)][seed % 3],
    }
    if rng.random() < 0.6:
        options["served"] = rng.random((aps, users)) < 0.6
    bits = naive.constellation(modulation)[0].shape[1]
    prior = 2 * rng.normal(size=(5, users, bits)) if rng.random() < 0.4 else None
    return y, h, noise_var, modulation, prior, options


@pytest.mark.parametrize("seed", range(60))
def test_matches_the_oracle(seed):
    y, h, noise_var, modulation, prior, options = random_problem(seed)
    if seed % 2:  # symbols that share a channel reuse the first layer's factors
        y = np.tile(y, (8, 1, 1))
        h = h[0]
        prior = None if prior is None else np.tile(prior, (8, 1, 1))
    out = fastep.detect(y, h, noise_var, modulation, "sequential_ep", prior_llr=prior, **options)
    for b in range(-5, 0):
        r, variance, passes = naive_sequential.sequential_ep(
            y[b],
            h if seed % 2 else h[b],
            noise_var,
            modulation,
            prior_llr=None if prior is None else prior[b],
            **options,
        )
        assert out.passes[b] == passes
        np.testing.assert_allclose(out.estimate_var[b], variance, rtol=1e-5)
        np.testing.assert_allclose(out.estimate[b], r, rtol=1e-5, atol=1e-6)


def test_each_entry_may_have_its_own_served_sets_and_coloured_noise():
    y, h, _ = transmission(1, 24, 5, 2, 6, "16qam", 0.01)
    rng = np.random.default_rng(1)
    served = rng.random((24, 5, 6)) < 0.7
    factor = np.array([[0.1, 0], [0.05j, 0.2]])
    white = (np.einsum("ij,blj->bli", np.linalg.inv(factor), y), np.linalg.inv(factor) @ h)
    covariance = np.broadcast_to(factor @ factor.conj().T, (5, 2, 2))
    for count in (0, 1):
        options = {"restarts": count, "iterations": 2}
        out = fastep.detect(
            y, h, None, "16qam", "sequential_ep", served=served, noise_cov=covariance, **options
        )
        for b in range(24):
            r, _, passes = naive_sequential.sequential_ep(
                white[0][b], white[1][b], 1.0, "16qam", served[b], **options
            )
            np.testing.assert_allclose(out.estimate[b], r, rtol=1e-6, atol=1e-8)
            assert out.passes[b] == passes


def test_a_vector_does_not_depend_on_whether_its_neighbours_restart():
    y, h, _ = transmission(4, 200, 4, 2, 8, "16qam", 0.002, np.complex64)
    together = fastep.detect(y, h, 0.002, "16qam", "sequential_ep")
    assert {5, 15, 35} <= set(together.passes)
    for b in range(200):
        alone = fastep.detect(y[b], h[b], 0.002, "16qam", "sequential_ep")
        assert (alone.estimate == together.estimate[b]).all() and alone.passes == together.passes[b]


def test_counts_are_the_same_on_any_threads_and_passes_are_those_of_detect():
    s = scenario(**LOADED, detectors=["sequential_ep", "annealed_ep", "level2"])
    results = fastep.simulate(s, threads=1)
    assert results == fastep.simulate(s, threads=3)
    draws = fastep.draw(s, 24, 500)
    out = fastep.detect(draws.y, draws.h, draws.noise_var, "16qam", "sequential_ep")
    assert results.curve("sequential_ep")["passes"][1] == pytest.approx(out.passes.mean(), rel=0.02)
    assert out.passes.mean() > 6
    assert (results.curve("annealed_ep")["passes"] == 12).all()
    assert np.isnan(results.curve("level2")["passes"]).all()


@pytest.mark.parametrize("options", [{}, {"restarts": 0, "tolerance": 0.05}])
def test_each_curve_of_a_list_of_iterations_is_what_it_would_be_alone(options):
    together = fastep.simulate(
        scenario(**LOADED, detectors=sequential(iterations=[4, 1, 2], **options))
    )
    for t in (1, 2, 4):
        alone = fastep.simulate(scenario(**LOADED, detectors=sequential(iterations=t, **options)))
        for column in ("bit_errors", "mse", "passes"):
            assert (together.curve(f"sequential_ep T={t}")[column] == alone[column]).all()


@pytest.mark.parametrize("variance", ["per_user", "scalar"])
def test_one_layer_is_the_papers_schedule_and_one_group_is_centralized_ep(variance):
    plain = {"damping": 0.1, "temperature": 1, "cooling": 0.15, "restarts": 0}
    detectors = [
        sequential(label="one layer", layers=1, variance=variance, **plain),
        sequential(label="one group", groups=1, variance=variance, **plain),
        {"type": "distributed_ep", "variance": variance},
        {"type": "centralized_ep", "variance": variance},
    ]
    keys = URBAN | {"clustering": {"scheme": "dcc", "pilots": 3}, "precision": "double"}
    results = fastep.simulate(scenario(**keys, modulation="16qam", detectors=detectors))
    one_layer, one_group, distributed, centralized = results["mse"].reshape(4, 2)
    assert (one_layer == distributed).all() and (distributed != centralized).all()
    np.testing.assert_allclose(one_group, centralized, rtol=1e-7)


@pytest.mark.parametrize("snr_db", [60, 90])
@pytest.mark.parametrize("options", [{}, {"groups": [0, 0, 0, 0, 0, 0, 1, 2]}])
def test_single_precision_makes_no_errors_at_an_extreme_snr(snr_db, options):
    keys = {"network": {"aps": 8, "antennas": 2, "users": 6}, "sweep": {"snr_db": snr_db}}
    results = fastep.simulate(scenario(**keys, modulation="64qam", detectors=sequential(**options)))
    assert results["bit_errors"] == 0 and results["passes"] < 5.5


def test_a_run_grows_by_detectors_that_bring_metrics_of_their_own(tmp_path):
    ml = {"type": "ml", "max_nodes": 20}
    for detectors in ([], ["sequential_ep"], [ml], [], [ml, "sequential_ep"]):
        s = scenario(**LOADED, detectors=[*detectors, "distributed_ep"])
        with warnings.catch_warnings(action="ignore"):
            assert fastep.simulate(s, tmp_path) == fastep.simulate(s)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variance": "scalar"}, "variance: scalar needs all APs to update at once"),
        ({"groups": 5}, "groups: 5 groups are more than the 4 APs"),
        ({"groups": [0, 1]}, "groups: a list needs a group for each of the 4 APs, but has 2"),
        ({"groups": [0, 1, -1, 1]}, "groups"),
        ({"layers": 0}, "layers"),
        ({"layers": "each"}, "layers must be a whole number .* or all"),
        ({"restarts": 9}, "restarts"),
    ],
)
def test_scenarios_and_detect_refuse_alike(options, message):
    with pytest.raises(fastep.InputError, match=message):
        scenario(detectors=sequential(**options))
    y, h, _ = transmission(0, 1, 4, 2, 5)
    with pytest.raises(ValueError, match=message):
        fastep.detect(y, h, 0.1, method="sequential_ep", **options)


def test_centralized_ep_has_no_schedule_and_the_theory_knows_only_the_papers():
    with pytest.raises(fastep.InputError, match="centralized_ep does not use this key"):
        scenario(detectors={"type": "centralized_ep", "layers": 2})
    papers = {"type": "distributed_ep", "variance": "scalar", "damping": 0}
    detectors = [papers, papers | {"restarts": 1}, papers | {"groups": 2}]
    predicted = fastep.simulate(scenario(detectors=detectors))["ber_predicted"]
    assert (predicted[:2] > 0).all() and np.isnan(predicted[2:]).all()


def test_the_options_as_people_type_them(tmp_path):
    path = tmp_path / "s.yaml"
    path.write_text(
        "network: {aps: 4, antennas: 2, users: 5}\n"
        "sweep: {snr_db: 0, detectors.2.layers: [2, All]}\n"
        "stop: {realizations: 50}\n"
        "detectors:\n"
        "  - {type: Sequential EP, groups: [1 1 2 2]}\n"
        "  - {type: sequential_ep, groups: 2}\n"
        "  - {type: sequential_ep}\n"
    )
    results = fastep.simulate(path, tmp_path / "out")
    assert results == fastep.load_results(tmp_path / "out")
    assert results.labels[-3:] == [
        "sequential_ep groups=1-1-2-2",
        "sequential_ep groups=2",
        "sequential_ep",
    ]
    assert results["mse"][0] == results["mse"][1] != results["mse"][2]


def test_other_runs_compile_none_of_it(monkeypatch):
    asked = set()
    address = ep.routine_address
    monkeypatch.setattr(ep, "routine_address", lambda f, *rest: asked.add(f) or address(f, *rest))
    parts = {turns.before_turn, restarts.run, groups.run}
    assert "passes" not in fastep.simulate(scenario(detectors="annealed_ep"))
    assert not asked & parts and ep.routine_for({"groups": None, "restarts": 0}) is ep.run
    fastep.simulate(scenario(detectors=sequential(groups=2)))
    assert {turns.before_turn, restarts.run} <= asked


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_detect_into_equals_detect_within_its_workspace(dtype):
    rng = np.random.default_rng(0)
    for _ in range(60):
        aps, antennas, users = (int(rng.choice([1, 2, 3, 5, 17, 33])) for _ in range(3))
        count = int(rng.integers(aps + 1))
        y, h, _ = transmission(0, 2, aps, antennas, users, "16qam", 0.01, dtype)
        options = fk.Options(4, 2, False, 0.0, False, 0.0, 2.0, 0.2, 10**6, 1, count)
        r = np.empty((2, users), dtype)
        work = np.empty(fk.workspace_size(3 * aps if count else aps, antennas, users), np.uint8)
        given = (y, h, np.full((2, aps), 0.01), None, None)
        assert fk.detect_into(*given, options, r, np.empty_like(r.real), work) == 0
        expected = fastep.detect(
            y, h, 0.01, "16qam", "sequential_ep", 2, restarts=1, groups=count or None
        )
        np.testing.assert_array_equal(r, expected.estimate)
    for fault in ({"layers": 0}, {"restarts": 9}, {"groups": aps + 1}, {"centralized": True}):
        status = fk.detect_into(*given, options._replace(**fault), r, np.empty_like(r.real), work)
        assert status == fk.Status.BAD_ARGUMENT


class OldOptions(ctypes.Structure):
    """`fastep_ep_options` before it had a schedule."""

    _fields_ = (
        *((name, ctypes.c_int32) for name in ("size", "bits", "iterations", "scalar", "central")),
        *((name, ctypes.c_double) for name in ("damping", "tolerance", "temperature", "cooling")),
    )


class NewOptions(OldOptions):
    _fields_ = tuple((name, ctypes.c_int32) for name in ("layers", "restarts", "groups"))


@pytest.mark.parametrize(
    ("size", "schedule", "options"),
    [
        (ctypes.sizeof(OldOptions), (-7, 99, 99), {"layers": 1, "restarts": 0}),
        (ctypes.sizeof(NewOptions), (0, 0, 0), {"layers": 1, "restarts": 0}),
        (ctypes.sizeof(NewOptions), (2**31 - 1, 4, 0), {}),
        (ctypes.sizeof(NewOptions), (2, 1, 3), {"layers": 2, "restarts": 1, "groups": 3}),
    ],
)
def test_c_callers_of_either_header(size, schedule, options):
    y, h, _ = transmission(2, 40, 4, 2, 8, "16qam", 0.002)
    given = NewOptions(size, 4, 5, 0, 0, 0.0, 0.0, 2.0, 0.2, *schedule)
    kind = ctypes.CFUNCTYPE(
        ctypes.c_int32, *[ctypes.c_int64] * 4, *[ctypes.c_void_p] * 9, ctypes.c_int64
    )
    noise, r, r_var = np.full((40, 4), 0.002), np.empty((40, 8), complex), np.empty((40, 8))
    work = np.empty(fk.workspace_size(12, 2, 8), np.uint8)
    inputs = (y.ctypes.data, h.ctypes.data, noise.ctypes.data, None, None, ctypes.addressof(given))
    outputs = (r.ctypes.data, r_var.ctypes.data, work.ctypes.data, work.size)
    assert kind(fk.c_function("fastep_ep_f64"))(40, 4, 2, 8, *inputs, *outputs) == 0
    expected = fastep.detect(y, h, 0.002, "16qam", "sequential_ep", **options)
    np.testing.assert_array_equal(r, expected.estimate)


def test_the_public_steps_suffice_to_write_it(capsys):
    runpy.run_path(str(ROOT / "examples/sequential_by_hand.py"), run_name="__main__")
    agreeing, _, restarted = map(int, re.findall(r"\d+", capsys.readouterr().out))
    assert agreeing >= 398 and restarted > 10


def test_check_has_the_fronthaul_of_a_star_and_of_a_ring(tmp_path, fastep_main):
    detectors = ["level4", "distributed_ep", sequential(label="turns", restarts=0), "sequential_ep"]
    output = fastep_main("check", write_scenario(tmp_path, detectors=detectors))[1]
    links, operations, *_ = output[output.index("busiest") :].split("\n\n")
    aps, n, k, t = 4, 2, 5, 5
    test = 2 * k + 1
    assert [line.split()[1:] for line in links.splitlines()[2:6]] == [
        [str(star), str(ring)]
        for star, ring in (
            (2 * n, 2 * aps * n),
            (3 * k * (2 * t - 1), 3 * k * (2 * t - 1)),
            (3 * k * (2 * t - 1), 3 * k * t),
            (3 * k * (2 * t - 1) + test, 3 * k * t + test),
        )
    ]
    counted = [int(line.split()[-1].replace(",", "")) for line in operations.splitlines()[3:6]]
    assert counted[0] < counted[1] < counted[2] == counted[1] + aps * n * (8 * k + 6)
