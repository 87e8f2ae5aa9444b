"""Channels re-estimated from the detected data."""

from __future__ import annotations

import json
import re
import shutil

import numpy as np
import pytest

import fastep
import naive
import naive_rounds
import own_networks
from common import DATA, URBAN, parts_after, reference, scenario, write_scenario
from fastep._results.divergence import floors
from fastep._scenario.curves import curves_of
from fastep._store.versions import NEWEST
from fastep_kernels._core.joint_error import Sharers, joint_error_root, new_joint_scratch
from fastep_kernels._core.lmmse import Gaussian
from fastep_kernels._core.reestimation import DataBlock, PilotError, new_workspace, reestimate
from fastep_kernels._runtime.jit import routine
from fastep_kernels._runtime.threads import call
from fastep_kernels._simd import (
    VECTOR_BYTES,
    Arena,
    Complexes,
    Doubles,
    Ints,
    Matrices,
    Reals,
    Struct,
    aligned_bytes,
    lane_count,
    new_tile,
)

pytestmark = pytest.mark.filterwarnings("ignore:(se|gmi) ", "ignore:Error floor")
LANES = lane_count(np.float64)
SHARED = URBAN | {"csi": {"model": "mmse", "pilots": 2}, "symbols_per_realization": 12}
CODE = {"coding": {"info_bits": 40, "coded_bits": 96}, "symbols_per_realization": None}
CLUSTERS = {"scheme": "dcc", "pilots": 2, "threshold_db": 25}


def in_rounds(kind="distributed_ep", rounds=(1, 2, 3), **options):
    return {"type": kind, "reestimate": True, "rounds": list(rounds), **options}


class OneAp(Struct):
    """The arguments of the two kernels."""

    arena: Arena
    users: int
    antennas: int
    symbols: int
    user: Ints
    first: Ints
    amplitude: Doubles
    gain: Doubles
    noise: float
    covariance: Complexes
    noise_factor: Complexes
    lane_root: Complexes
    root: Matrices
    mean: Complexes
    variance: Reals
    y: Complexes
    h: Complexes
    error_sum: Complexes


@routine
def find_root(ap, _):
    sharers = Sharers(ap.users, ap.user, ap.covariance, ap.amplitude)
    scratch = new_joint_scratch(ap.arena, ap.users, ap.antennas)
    joint_error_root(sharers, ap.antennas, ap.noise_factor, ap.lane_root, scratch)


@routine
def run_kernel(ap, _):
    posterior = Gaussian(ap.mean, ap.variance)
    sizes = (ap.users, ap.antennas, ap.symbols)
    block = DataBlock(*sizes, ap.user, posterior, ap.y, ap.gain, ap.noise)
    work = new_workspace(ap.arena, ap.users, ap.antennas, ap.symbols)
    reestimate(block, PilotError(ap.root, ap.first), ap.h, ap.error_sum, work)


def one_ap(**fields):
    memory = aligned_bytes(1 << 22)
    return OneAp(arena=Arena(start=memory.ctypes.data).keeping(memory), **fields)


def as_tile(values):
    """From (lane, row, column), or from one matrix for all lanes."""
    values = np.moveaxis(np.broadcast_to(values, (LANES, *np.shape(values)[-2:])), 0, -1)
    tile = new_tile(np.float64, *values.shape[:2], real=not np.iscomplexobj(values))
    tile[:, :, 0] = values.real
    tile[:, :, 1:] = values.imag[:, :, None]
    return tile


def from_tile(tile):
    return np.moveaxis(tile[:, :, 0] + 1j * tile[:, :, 1], -1, 0)


def root_on_one_pilot(covariance, amplitude, noise):
    users, n, _ = covariance.shape
    ap = one_ap(users=users, antennas=n, user=np.arange(users), amplitude=amplitude)
    ap.covariance = as_tile(covariance.reshape(-1, n))
    ap.noise_factor = as_tile(np.eye(n) / np.sqrt(noise) + 0j)
    ap.lane_root = new_tile(np.float64, users * n, users * n)
    call(find_root, ap, 0)
    return from_tile(ap.lane_root)[0]


@pytest.mark.parametrize(
    ("n", "pilot", "symbols", "rank"),
    [
        (1, [0], 2, 1),
        (2, [0, 0, 0, 1, 2, 2], 3, 2),
        (3, [0, 0, 1, 1, 1], 17, 1),
        (4, [0, 1, 2], 8, 4),
        (7, [0, 0, 0, 0], 5, 3),
        (8, np.arange(16) // 2, 40, 8),
    ],
)
def test_the_kernel_equals_its_oracle(n, pilot, symbols, rank):
    rng = np.random.default_rng(n)
    pilot = np.array(pilot)
    users = len(pilot)
    factor = naive.complex_normal(rng, users, n, rank) * 10 ** rng.uniform(-1, 0, (users, 1, 1))
    covariance = factor @ factor.conj().swapaxes(1, 2)
    amplitude = rng.uniform(1, 2, users)
    drawn = covariance + 1e-10 * covariance[:, :1, :1].real * np.eye(n)  # as the fades have it
    c = naive_rounds.joint_error(drawn, amplitude, pilot, 0.2, range(users))
    root = np.zeros_like(c)
    for each in set(pilot):
        rows = np.repeat(pilot == each, n)
        found = root_on_one_pilot(covariance[pilot == each], amplitude[pilot == each], 0.2)
        root[np.ix_(rows, rows)] = found
    np.testing.assert_allclose(root @ root.conj().T, c, rtol=0, atol=1e-9 * abs(c).max())

    y = naive.complex_normal(rng, LANES, symbols, n)
    h = naive.complex_normal(rng, LANES, users, n)
    mean = naive.complex_normal(rng, LANES, symbols, users)
    variance = rng.random((LANES, symbols, users)) ** 8
    gain = np.einsum("kii->k", covariance).real / n
    user = rng.permutation(users)
    ap = one_ap(users=users, antennas=n, symbols=symbols, user=user, gain=gain, noise=0.3)
    ap.first = np.searchsorted(pilot, pilot)
    ap.root = root
    ap.mean = as_tile(mean.swapaxes(1, 2))
    ap.variance = as_tile(variance.swapaxes(1, 2))
    ap.y = as_tile(y)
    ap.h = as_tile(h)
    ap.error_sum = new_tile(np.float64, n, n)
    call(run_kernel, ap, 0)
    for lane in range(LANES):
        posterior = (mean[lane][:, user], variance[lane][:, user])
        wanted = naive_rounds.reestimate(
            y[lane], h[lane], root @ root.conj().T, *posterior, gain, 0.3
        )
        np.testing.assert_allclose(from_tile(ap.h)[lane], wanted[0], rtol=1e-9)
        np.testing.assert_allclose(from_tile(ap.error_sum)[lane], np.tril(wanted[1]), rtol=1e-9)


def city(**changes):
    return {"channel": URBAN["channel"] | {"realizations_per_drop": 5} | changes}


def custom(**options):
    channel = {"model": "custom", "function": own_networks.irregular, "realizations_per_drop": 5}
    return {"channel": channel | {"options": options}}


LMMSE = {"csi": {"model": "lmmse", "pilots": 3, "assignment": "random"}}
CASES = {
    "iid": {"channel": "iid", "sweep": {"snr_db": 10}, "power": {"offsets_db": [0, 3, -3, 6, 0]}},
    "iid clusters": {"channel": "iid", "sweep": {"snr_db": 10}, "clustering": CLUSTERS},
    "urban": city() | {"csi": {"model": "mmse", "pilots": 2, "pilot_power_dbm": 8}},
    "own pilots": city() | {"csi": {"model": "mmse", "pilots": 7}},
    "tall APs": city()
    | {"network": {"aps": 9, "antennas": 5, "users": 3}, "sweep": {"tx_power_dbm": -5}},
    "clusters": city() | {"clustering": CLUSTERS},
    "absent": city() | {"clustering": CLUSTERS | {"unserved": "absent"}},
    "rician": city(k_factor_db=5) | {"clustering": CLUSTERS},
    "rician lmmse": city(k_factor_db=5) | LMMSE | {"clustering": CLUSTERS | {"pilots": 3}},
    "three slopes": city(model="three_slope") | {"power": {"control": "max_min"}},
    "rank one": custom(rank=1) | {"clustering": {"scheme": "strongest", "aps_per_user": 2}},
    "allocated": custom(los=True) | {"allocation": own_networks.everything},
    "coded": city() | CODE,
    "coded clusters": city(k_factor_db=2) | CODE | {"clustering": CLUSTERS, "modulation": "qpsk"},
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_every_round_matches_the_literal_chain(case):
    keys = SHARED | {"precision": "double", "modulation": "16qam", "stop": {"realizations": 7}}
    keys["detectors"] = [in_rounds(iterations=3), in_rounds("level4")]
    if case in ("clusters", "coded clusters"):
        keys["detectors"].append(in_rounds("sequential_ep", iterations=2))
    s = scenario(**keys | CASES[case])
    results = fastep.simulate(s)
    curves = curves_of(s)
    for first in range(0, len(curves), 3):
        wrong, nmse = naive_rounds.simulate(s, curves[first + 2], s.sweep.points[-1])
        assert wrong[0].any() and nmse[0] != nmse[1] != nmse[2]
        for i, curve in enumerate(curves[first : first + 3]):
            found = {name: values[-1] for name, values in results.curve(curve.label).items()}
            by_user = found["user_ber"] * found["bits"] / s.network.users
            np.testing.assert_allclose(by_user, wrong[i].sum(0), err_msg=curve.label)
            assert found["nmse"] == pytest.approx(nmse[i], rel=1e-5)
            assert not s.coding or found["block_errors"] == np.count_nonzero(wrong[i])


@pytest.mark.parametrize("precision", ["single", "double"])
@pytest.mark.parametrize("number", [0, 1])
@pytest.mark.slow
def test_the_reference_scenarios(number, precision):
    given = reference("reestimation.json")[number]
    keys = given["scenario"] | {"precision": precision, "stop": {"realizations": 8000}}
    results = fastep.simulate(keys | {"detectors": [in_rounds("level4"), in_rounds()]})
    for row, wanted in zip(results.rows, given["rows"], strict=True):
        for name in ("ber", "nmse"):  # ours has as many realizations, and so the same errors
            combined = np.sqrt(2) * wanted[name]["standard_error"]
            assert abs(row[name] - wanted[name]["mean"]) < 4 * combined, (row["detector"], name)


@pytest.mark.parametrize("keys", [{}, {"clustering": CLUSTERS}, CODE])
@pytest.mark.parametrize("kind", ["distributed_ep", "annealed_ep", "centralized_ep", "level4"])
def test_the_first_round_is_the_detector_without_reestimation(kind, keys):
    keys = SHARED | keys | {"stop": {"realizations": 200}}
    plain = fastep.simulate(scenario(**keys, detectors={"type": kind, "label": "a"}))
    rounds = fastep.simulate(scenario(**keys, detectors=in_rounds(kind, label="a")))
    assert [row | {"detector": "a"} for row in rounds.rows[:2]] == plain.rows


@pytest.mark.parametrize("clustering", ["all", {"scheme": "dcc", "pilots": 4}])
def test_the_estimates_improve_at_every_power(clustering):
    keys = {
        "network": {"aps": 16, "antennas": 4, "users": 8},
        "channel": {"model": "urban_micro", "realizations_per_drop": 16},
        "csi": {"model": "mmse", "pilots": 4},
        "clustering": clustering,
        "modulation": "16qam",
        "symbols_per_realization": 32,
        "sweep": {"tx_power_dbm": "-10:10:50"},
        "detectors": [in_rounds(rounds=(1, 3)), in_rounds("level4", rounds=(1, 3))],
        "stop": {"realizations": 320},
    }
    results = fastep.simulate(keys)
    assert np.isfinite([results[name] for name in ("ber", "mse", "nmse")]).all()
    first, third = results["nmse"].reshape(2, 2, 7).swapaxes(0, 1)
    assert (third < first).all()
    double = fastep.simulate(keys | {"precision": "double"})
    np.testing.assert_allclose(results["nmse"], double["nmse"], rtol=0.1)


@pytest.mark.parametrize("kind", ["distributed_ep", "level4"])
def test_with_coding_it_lowers_the_block_errors(kind):
    detectors = [{"type": kind, "rounds": 3}, in_rounds(kind, rounds=[3])]
    keys = SHARED | CODE | {"modulation": "16qam", "sweep": {"tx_power_dbm": 20}}
    without, with_it = fastep.simulate(scenario(**keys, detectors=detectors)).rows
    assert with_it["block_errors"] < 0.8 * without["block_errors"]


@pytest.mark.parametrize("keys", [{}, CODE])
@pytest.mark.slow
def test_counts_do_not_depend_on_the_split_the_workers_or_other_curves(keys, tmp_path, client):
    keys = SHARED | keys | city() | {"clustering": CLUSTERS}
    detectors = [in_rounds(iterations=[2, 4]), "level2", in_rounds("level4", rounds=(4, 2))]
    s = scenario(**keys, detectors=detectors, stop={"realizations": 200})
    whole = fastep.simulate(s, threads=1)
    alone = in_rounds(iterations=4, rounds=[2])
    fastep.simulate(scenario(**keys, detectors=alone, stop={"realizations": 33}), tmp_path)
    assert fastep.simulate(s, tmp_path, threads=3).rows == whole.rows
    assert fastep.simulate(s, client=client).rows == whole.rows


def test_rates_stay_empty_and_leave_those_of_other_curves_alone():
    keys = SHARED | {"rates": {"block_length": 50}}
    with pytest.warns(UserWarning) as warnings:
        results = fastep.simulate(
            scenario(**keys, detectors=[in_rounds("level4", label="a"), "level4"])
        )
    assert np.isnan([results["se"][:6], results["gmi"][:6]]).all()
    assert results.rows[6:] == fastep.simulate(scenario(**keys, detectors="level4")).rows
    assert sum("re-estimates its channels" in str(each.message) for each in warnings) == 2


def test_level4_with_decoder_rounds_is_one_iteration_of_centralized_ep_and_has_no_se(tmp_path):
    keys = CODE | {"rates": {"block_length": 50}, "modulation": "16qam"}
    level4 = {"type": "level4", "rounds": 3, "label": "a"}
    results = fastep.simulate(scenario(**keys, detectors=level4), tmp_path)
    same = level4 | {"type": "centralized_ep", "iterations": 1}
    assert results.rows == fastep.simulate(scenario(**keys, detectors=same)).rows
    assert np.isnan(results["se"]).all()
    assert json.loads((tmp_path / "run.json").read_text())["format_version"] == NEWEST


def test_the_floor_of_shared_pilots_is_not_blamed_on_ep():
    keys = {"network": {"aps": 16, "antennas": 2, "users": 8}, "modulation": "16qam"}
    keys |= {"channel": {"model": "urban_micro", "realizations_per_drop": 8}}
    keys |= {"csi": {"model": "mmse", "pilots": 4}, "symbols_per_realization": 32}
    keys |= {"sweep": {"tx_power_dbm": [20, 35, 45]}, "detectors": in_rounds(rounds=(1, 3))}
    assert not floors(fastep.simulate(scenario(**keys)))


def test_a_stored_run_opens_and_goes_on(tmp_path):
    shutil.copytree(DATA / "format_3_reestimate", tmp_path, dirs_exist_ok=True)
    stored = fastep.load_results(tmp_path)
    longer = fastep.load_scenario(stored.scenario.resolved(), {"stop.realizations": 200})
    assert stored["bit_errors"].tolist() == fastep.simulate(stored.scenario)["bit_errors"].tolist()
    grown = fastep.simulate(longer, tmp_path)
    assert grown["bit_errors"].tolist() == fastep.simulate(longer)["bit_errors"].tolist()


def test_other_runs_have_none_of_its_parts():
    parts = parts_after(scenario(**SHARED), 0, 1)
    assert not parts.wiring.reestimators and list(parts.wiring.views) == ["served"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"csi": "perfect"}, "csi perfect gives no MMSE estimates, but reestimate needs estimated"),
        ({"csi": {"model": "ls", "pilots": 2}}, "csi ls gives no MMSE estimates"),
        ({"symbols_per_realization": 1}, "needs more than one symbol in a realization"),
        ({"network": {"aps": 4, "antennas": 19, "users": 27}}, r"\|D\|·N is 513, but reestimate"),
        ({"detectors": in_rounds("level2")}, "level2 does not use this key"),
        ({"detectors": {"type": "level4", "rounds": 2}}, "add coding, or reestimate: true"),
        ({"detectors": in_rounds(reestimate="maybe")}, "expected true or false"),
        (
            {"symbols_per_realization": 10**5, "network": {"aps": 100, "antennas": 2, "users": 5}},
            "above the limit of 20,000,000",
        ),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(fastep.InputError, match=message):
        scenario(**SHARED | {"detectors": in_rounds()} | keys)


def test_one_round_is_doubted():
    with pytest.warns(UserWarning, match="reestimate has no effect in one round"):
        scenario(**SHARED, detectors={"type": "level4", "reestimate": True})


def test_with_clusters_the_limit_is_on_the_users_that_an_ap_serves(tmp_path, fastep_main):
    keys = SHARED | {"detectors": in_rounds("level4"), "stop": {"realizations": 8}}
    keys |= {"clustering": CLUSTERS, "network": {"aps": 16, "antennas": 16, "users": 33}}
    assert fastep.simulate(scenario(**keys))["nmse"].max() < 1
    keys["network"]["aps"] = 1
    with pytest.raises(fastep.RunError, match="an AP serves 33 users with 16 antennas"):
        fastep.simulate(scenario(**keys))
    status, _, errors = fastep_main("check", write_scenario(tmp_path, **keys))
    assert status == 2 and "|D|·N is 528" in errors


def test_check_counts_the_rounds(tmp_path, fastep_main):
    detectors = [in_rounds(rounds=(1, 3), label="ep"), in_rounds("level4", (1, 3), label="l4")]
    path = write_scenario(tmp_path, **SHARED, detectors=detectors)
    _, output, _ = fastep_main("check", path, "--coherence", 14)
    rows = [re.findall(r"[\d,.]+", each) for each in re.findall(r"rounds=\d(.*)", output)]
    loads, operations = (
        [[float(x.replace(",", "")) for x in row] for row in rows[i : i + 4]] for i in (0, 8)
    )
    links = 4 * 5
    assert loads[1][0] == 3 * loads[0][0] + 2 * (12 * 2 * links) and loads[3] == loads[2]
    added = [operations[i + 1][-1] - 3 * operations[i][-1] for i in (0, 2)]
    assert added[0] == pytest.approx(added[1], abs=3) and added[0] > 2 * 4 * 10**3 / 12
    assert "|D|·N = 10." in output


def test_check_tells_the_memory_of_a_block(tmp_path, fastep_main):
    """Each further symbol keeps its y, and a mean, a variance and a weighted mean for each user."""

    def megabytes(symbols):
        keys = SHARED | {"symbols_per_realization": symbols, "detectors": [in_rounds()]}
        output = fastep_main("check", write_scenario(tmp_path, **keys))[1]
        return float(re.search(r"takes up to ([\d.]+) MB", output)[1])

    real_numbers = 2 * 4 * 2 + 5 * (2 + 1 + 2)
    expected = 10_000 * real_numbers * VECTOR_BYTES / 1e6
    assert megabytes(10_012) - megabytes(12) == pytest.approx(expected, abs=0.11)
