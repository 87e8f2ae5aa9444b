"""Users' own channels and allocations."""

import csv
import functools
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fastep
import naive_chain
import own_networks
from common import DATA, URBAN, contents, scenario, write_scenario
from fastep._campaign import output
from fastep_kernels import simulation

pytestmark = pytest.mark.filterwarnings("ignore:(se|gmi) ")
ESTIMATED = {"csi": {"model": "mmse", "pilots": 3}}
DCC = {"clustering": {"scheme": "dcc", "pilots": 3}}
EVERY_DETECTOR = [
    *("distributed_ep", "annealed_ep", "centralized_ep", "level1", "level2", "level3", "level4"),
    *("pmmse", "serving_mmse", "przf", "mr", "zf", "mmse_sic", "ml", "genie"),
]
MINE = """
import numpy as np

def drop(rng, aps, users, level=-100):
    return {"gain_db": level + 6 * rng.standard_normal((aps, users))}

def allocate(gain_db, share=0.5):
    return {"data_power": np.where(gain_db.max(axis=0) > -92, share, 1)}
"""
IN_FILE = {
    "channel": {"model": "custom", "function": "mine.py:drop"},
    "allocation": "mine.py:allocate",
    "sweep": URBAN["sweep"],
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(output, "write_plots", lambda *_: None)
    (tmp_path / "mine.py").write_text(MINE)
    return tmp_path


def with_channel(function, **keys):
    return scenario(**URBAN | {"channel": {"model": "custom", "function": function}} | keys)


def counts(results):
    return results["bit_errors"].tolist()


@pytest.mark.parametrize("k_factor", [None, "distance"])
def test_the_arrays_of_an_urban_network_give_its_results(k_factor):
    rng = np.random.default_rng(4)
    channel = URBAN["channel"] | {
        "gain_db": rng.uniform(-115, -95, (4, 5)),
        "k_factor_db": k_factor,
    }
    channel["user_positions"] = rng.uniform(0, 400, (5, 2))
    keys = ESTIMATED | DCC | {"rates": {"block_length": 50}, "stop": {"realizations": 6400}}
    keys["detectors"] = ["distributed_ep", "level3", "level4"]
    urban = scenario(**URBAN | keys | {"channel": channel})
    arrays = naive_chain.urban(urban, 0)
    own = fastep.simulate(with_channel(lambda: arrays, **keys))
    built_in = fastep.simulate(urban)
    np.testing.assert_allclose(own["ber"], built_in["ber"], rtol=2e-3)  # the fades are the same
    np.testing.assert_allclose(own["se"], built_in["se"], rtol=1e-4)


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"channel": URBAN["channel"] | {"realizations_per_drop": 5}},
        DCC,
        ESTIMATED,
        ESTIMATED | {"channel": URBAN["channel"] | {"k_factor_db": 3}} | DCC,
        {"clustering": DCC["clustering"] | {"unserved": "absent"}, "csi": "ls"},
        {"csi": {"model": "mmse", "pilots": 9, "assignment": "random"}},
        {"csi": {"model": "mmse", "pilots": 9, "pilot_of_user": [8, 3, 8, 0, 3]}},
        {"clustering": {"scheme": "strongest", "aps_per_user": 2}, "channel": "three_slope"},
    ],
)
def test_an_allocation_that_changes_nothing_changes_no_count(keys):
    keys = URBAN | {"detectors": EVERY_DETECTOR, "modulation": "16qam"} | keys
    plain = fastep.simulate(scenario(**keys))
    allocated = fastep.simulate(scenario(**keys, allocation=own_networks.unchanged))
    assert counts(allocated) == counts(plain)
    np.testing.assert_allclose(allocated["mse"], plain["mse"], rtol=1e-9)


def test_an_allocation_is_shown_the_drop_at_each_point():
    seen = []

    def watch(gain_db, covariance, pilots, pilot_of_user, served):
        seen.append((gain_db, covariance, pilots, pilot_of_user, served))
        return {}

    channel = URBAN["channel"] | {"k_factor_db": 4}
    s = scenario(
        **URBAN | DCC | {"channel": channel},
        allocation=watch,
        power={"offsets_db": [0, 1, 2, 3, 4]},
    )
    for point in (5, 15):
        fastep.draw(s, point, 1, start=3 * 64)
        drop = naive_chain.Drop(s.model_copy(update={"allocation": None}), 3, point)
        over_noise = drop.r * drop.power[:, None, None] / drop.noise
        wanted = (10 * np.log10(drop.gain), over_noise, 3, drop.pilot, drop.served)
        for found, each in zip(seen[-1], wanted, strict=True):
            np.testing.assert_allclose(found, each, rtol=1e-6)


@pytest.mark.parametrize(
    "keys", [{"allocation": own_networks.inverting}, {"power": {"control": "max_min"}}]
)
def test_powers_that_depend_on_the_point_are_those_of_each_point_alone(keys):
    together = fastep.simulate(scenario(**URBAN | ESTIMATED | keys), "together")
    for point in (5, 15):
        alone = scenario(**URBAN | ESTIMATED | keys | {"sweep": {"tx_power_dbm": point}})
        wanted = together["bit_errors"][together["tx_power_dbm"] == point]
        assert counts(fastep.simulate(alone)) == wanted.tolist()
    with open("together/per_user.csv", encoding="utf-8") as file:
        shares = [float(each["data_power"]) for each in csv.DictReader(file)]
    assert max(shares) < 1 and abs(sum(shares[5:10]) - sum(shares[:5])) > 0.01


def test_the_size_of_a_batch_of_drops_changes_nothing(monkeypatch):
    s = with_channel(own_networks.irregular, allocation=own_networks.everything, **ESTIMATED)
    expected = fastep.simulate(s).rows
    monkeypatch.setattr(simulation, "batch_size", lambda spec, threads: threads)
    assert fastep.simulate(s, threads=1).rows == expected


@pytest.mark.parametrize("csi", ["perfect", "mmse", "ls"])
def test_single_precision_bears_blocked_links_and_rank_one(csi):
    keys = DCC if csi == "perfect" else {"csi": {"model": csi, "pilots": 3}}
    function = functools.partial(own_networks.irregular, rank=1, los=True)
    single, double = (
        fastep.simulate(with_channel(function, **keys, detectors=EVERY_DETECTOR, precision=each))
        for each in ("single", "double")
    )
    np.testing.assert_allclose(single["ber"], double["ber"], rtol=0.03, atol=3e-4)


def test_summed_interference_of_a_custom_channel_has_the_same_ber():
    ber = {}
    for unserved in ("noise", "summed"):
        keys = {"clustering": DCC["clustering"] | {"unserved": unserved}}
        keys |= {"allocation": own_networks.powers, "stop": {"realizations": 64_000}}
        ber[unserved] = fastep.simulate(with_channel(own_networks.uncorrelated, **keys))["ber"]
    np.testing.assert_allclose(ber["summed"], ber["noise"], rtol=0.04)


def test_files_and_callables_on_dask(client):
    callables = with_channel(own_networks.irregular, allocation=own_networks.inverting)
    for s in (scenario(**IN_FILE), callables):
        assert fastep.simulate(s, client=client).rows == fastep.simulate(s).rows


def test_options_and_namesakes_are_swept():
    swept = {"channel.options.level": [-100, -104], "allocation.options.share": [0.1, 1]}
    results = fastep.simulate(scenario(**IN_FILE | {"sweep": {"tx_power_dbm": 5} | swept}), "run")
    assert len({*counts(results)}) == 8
    assert fastep.load_results("run") == results
    namesakes = [functools.partial(own_networks.uncorrelated, level=each) for each in (-100, -104)]
    sweep = {"tx_power_dbm": 5, "channel.function": namesakes}
    found = fastep.simulate(with_channel(namesakes[0], sweep=sweep), "namesakes")
    assert counts(found) == results["bit_errors"][results["allocation.options.share"] == 1].tolist()
    sweep["channel.function"] = namesakes[::-1]
    turned = fastep.simulate(with_channel(namesakes[0], sweep=sweep), "namesakes")
    assert counts(turned) == counts(found)[2:] + counts(found)[:2]


@pytest.mark.parametrize(
    ("name", "old", "new"), [("channel", "6 * rng", "7 * rng"), ("allocation", "0.5", "0.4")]
)
def test_a_changed_hook_is_refused_unless_a_version_vouches(folder, name, old, new):
    fastep.simulate(scenario(**IN_FILE, stop={"realizations": 200}), "run")
    (folder / "mine.py").write_text(f"{MINE}# a comment\n")
    with pytest.warns(UserWarning, match="Its first drops are the same"):
        grown = fastep.simulate(scenario(**IN_FILE), "run")
    assert grown.rows == fastep.simulate(scenario(**IN_FILE)).rows
    (folder / "mine.py").write_text(MINE.replace(old, new))
    before = contents(folder / "run")
    with pytest.raises(fastep.InputError, match=f"what {name}.function returns"):
        fastep.simulate(scenario(**IN_FILE), "run")
    assert contents(folder / "run") == before
    versions = {f"{each}.version": "1" for each in (name, "allocation")}  # it sees the channel
    with pytest.warns(UserWarning) as warnings:
        fastep.simulate(fastep.load_scenario(scenario(**IN_FILE).resolved(), versions), "run")
    assert any("but its version has not" in str(each.message) for each in warnings)


def test_shards_of_different_hooks_are_not_merged(folder, fastep_main):
    fastep.simulate(scenario(**IN_FILE), "1", shard="1/2")
    (folder / "mine.py").write_text(MINE.replace("6 * rng", "7 * rng"))
    fastep.simulate(scenario(**IN_FILE), "2", shard="2/2")
    status, _, errors = fastep_main("merge", "1", "2", "--out", "merged")
    assert status == 2 and "channel.function" in errors


def test_a_stored_run_with_hooks_opens_and_goes_on(folder):
    shutil.copytree(DATA / "format_3_hooks", folder, dirs_exist_ok=True)
    stored = fastep.load_results("run")
    assert stored.rows == fastep.simulate("scenario.yaml").rows
    longer = fastep.load_scenario("scenario.yaml", {"stop.realizations": 300})
    assert fastep.simulate(longer, "run").rows == fastep.simulate(longer).rows


def test_a_hook_with_random_numbers_of_its_own_is_refused():
    def careless(aps, users):
        return own_networks.uncorrelated(np.random.default_rng(), aps, users)

    with pytest.raises(fastep.RunError, match="take all random numbers from the argument rng"):
        fastep.simulate(with_channel(careless))


def test_a_failure_names_the_line_and_the_drop_and_loses_no_counts(folder, fastep_main):
    failing = "    if rng.random() < 0.002:\n        raise KeyError('late')\n    return {\"gain"
    (folder / "mine.py").write_text(MINE.replace('    return {"gain', failing))
    path = write_scenario(folder, **IN_FILE, stop={"realizations": 10**6})
    status, _, errors = fastep_main("run", path, "--out", "run")
    assert status == 1 and 'mine.py", line 6' in errors and "failed in drop " in errors
    assert "fastep/_" not in errors and fastep.load_results("run")["realizations"].min() > 0


GAINS = np.full((4, 5), -100.0)
IDENTITY = np.zeros((4, 5, 1, 1)) + np.eye(2)


def with_entry(array, value):
    changed = np.array(array, np.result_type(array, np.asarray(value)))
    changed[2, 3] = value
    return changed


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (None, "None; expected a dict"),
        (GAINS, "a ndarray; expected a dict"),
        ({"gain": GAINS}, 'the unknown key "gain"; did you mean "gain_db"'),
        ({"correlation": IDENTITY}, "no gain_db"),
        ({"gain_db": GAINS.T}, r"gain_db of shape \(5, 4\); expected \(L, K\) = \(4, 5\)"),
        ({"gain_db": with_entry(GAINS, np.nan)}, "gain_db with NaN"),
        ({"gain_db": with_entry(GAINS, np.inf)}, "gain_db above 300 dB for AP 2 and user 3"),
        ({"gain_db": with_entry(GAINS, 1j)}, "gain_db of type complex128"),
        ({"gain_db": 10 ** (GAINS / 10)}, "gain_db that looks linear"),
        ({"gain_db": GAINS - [0, np.inf, 0, 0, 0]}, "gain_db by which no AP hears user 1"),
        ({"gain_db": GAINS, "k_factor_db": GAINS}, "k_factor_db without steering"),
        (
            {"gain_db": GAINS, "k_factor_db": GAINS, "steering": np.full((4, 5, 2), 0.7)},
            "steering whose entries do not have modulus 1",
        ),
        ({"gain_db": GAINS, "correlation": IDENTITY / 2}, "a correlation with trace 1 for AP 0"),
        (
            {"gain_db": GAINS, "correlation": with_entry(IDENTITY, [[1, 0.5j], [0.5j, 1]])},
            "a correlation that is not Hermitian for AP 2 and user 3",
        ),
        (
            {"gain_db": GAINS, "correlation": with_entry(IDENTITY, [[1, 0.5], [0, 1]])},
            "a correlation that is not Hermitian for AP 2 and user 3",
        ),
        (
            {"gain_db": GAINS, "correlation": with_entry(IDENTITY, [[1, 2], [2, 1]])},
            "a correlation that is not positive semi-definite for AP 2 and user 3",
        ),
    ],
)
def test_a_bad_drop_is_named(result, message):
    with pytest.raises(fastep.RunError, match=f"channel.function .* drop 0, returned {message}"):
        fastep.simulate(with_channel(lambda: result))


SUMMED = {"clustering": DCC["clustering"] | {"unserved": "summed"}}


@pytest.mark.parametrize(
    ("options", "keys", "message"),
    [
        ({}, SUMMED, "not Toeplitz, but unserved: summed needs"),
        ({"los": True}, SUMMED, "a line of sight, but unserved: summed needs"),
        ({"los": True}, {"power": {"control": "max_min"}}, "a line of sight, but max_min needs"),
    ],
)
def test_a_drop_that_lacks_what_a_feature_needs_is_refused(options, keys, message):
    with pytest.raises(fastep.RunError, match=message):
        fastep.simulate(with_channel(functools.partial(own_networks.irregular, **options), **keys))


@pytest.mark.parametrize(
    ("result", "keys", "message"),
    [
        ({"served": GAINS < [0, 0, -200, 0, 0]}, {}, "served that leaves user 2 without an AP"),
        ({"served": GAINS}, {}, "served with -100 for AP 0 and user 0"),
        ({"pilot_of_user": [0, 1, 2, 3, 1]}, ESTIMATED, "the pilot 3 for user 3; .* from 0 to 2"),
        ({"pilot_of_user": [0, 0.5, 2, 1, 1]}, ESTIMATED, "the pilot 0.5 for user 1"),
        ({"pilot_of_user": [0] * 5}, {}, "pilot_of_user, but only estimated CSI and dcc"),
        ({"data_power": [0, -3, -6, 0, 0]}, {}, "the data_power -3 for user 1; .* not dB"),
        ({"data_power": [1, 1, 20, 1, 1]}, {}, "the data_power 20 for user 2"),
        ({"data_power": [1] * 5}, {"power": {"control": "max_min"}}, "data_power, which power"),
        ({"power": [1] * 5}, {}, 'the unknown key "power"'),
    ],
)
def test_a_bad_allocation_is_named(result, keys, message):
    with pytest.raises(fastep.RunError, match=f"allocation.function .* drop 0, returned {message}"):
        fastep.simulate(scenario(**URBAN | keys, allocation=lambda: result))


def test_an_argument_that_fastep_does_not_have_is_named():
    with pytest.raises(fastep.InputError, match=r"'gains'\. It can get rng, gain_db, covariance"):
        fastep.simulate(scenario(**URBAN, allocation=lambda gains: {}))


def test_a_path_loss_in_place_of_a_gain_is_doubted():
    with pytest.warns(UserWarning, match="so a path loss of 90 dB is -90"):
        fastep.simulate(with_channel(lambda: {"gain_db": -GAINS}, detectors="mr"))


def test_check_describes_and_maps_a_drop(folder, fastep_main, figures):
    placed = '{"ap_positions": np.eye(aps, 2), "user_positions": -np.eye(users, 2), "gain'
    status, _, errors = fastep_main("check", write_scenario(folder, **IN_FILE), "--plot", "map.png")
    assert status == 2 and "returns no positions to draw" in errors
    (folder / "mine.py").write_text(MINE.replace('{"gain', placed))
    for keys in (IN_FILE | DCC, {"channel": "three_slope", "power": {"control": "max_min"}}):
        status, output, errors = fastep_main(
            "check", write_scenario(folder, **keys), "--plot", "map.png"
        )
        assert status == 0 and "Mean received SNR" in output, errors
    assert len(figures) == 2


@pytest.mark.parametrize(("on_import", "on_call"), [("move()", ""), ("", "move()")])
def test_the_map_goes_where_the_command_was_typed(tmp_path, fastep_main, on_import, on_call):
    (tmp_path / "code").mkdir()
    (tmp_path / "code/mine.py").write_text(
        "import os\n"
        "move = lambda: os.chdir(os.path.dirname(__file__))\n"
        f"{on_import}\n"
        "def allocate():\n"
        f"    {on_call}\n"
        "    return {}\n"
    )
    write_scenario(tmp_path, **URBAN, allocation="code/mine.py:allocate")
    assert fastep_main("check", "s.yaml", "--plot", "map.png")[0] == 0
    assert [each.parent for each in tmp_path.rglob("map.png")] == [tmp_path] == [Path.cwd()]


PARALLEL_ALLOCATION = """
import numba, numpy as np, fastep

@numba.njit(parallel=True)
def halves(users):
    shares = np.empty(users)
    for k in numba.prange(users):
        shares[k] = 0.5
    return shares

def allocate(gain_db):
    return {"data_power": halves(gain_db.shape[1])}

scenario = {
    "network": {"aps": 8, "antennas": 4, "users": 8},
    "channel": "urban_micro",
    "allocation": {"function": allocate},
    "sweep": {"tx_power_dbm": 0},
    "detectors": "level4",
    "stop": {"realizations": 64 * 600},
}
print(*(fastep.simulate(scenario, threads=n)["bit_errors"][0] for n in (1, 2)))
"""


@pytest.mark.slow
def test_a_function_may_use_numbas_pool_while_the_kernels_run(monkeypatch):
    monkeypatch.setenv("NUMBA_THREADING_LAYER", "workqueue")  # it aborts if two threads enter it
    command = [sys.executable, "-c", PARALLEL_ALLOCATION]
    done = subprocess.run(command, capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    on_one, on_two = map(int, done.stdout.split())
    assert on_one == on_two > 0
