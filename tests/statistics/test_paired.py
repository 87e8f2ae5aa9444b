"""Comparisons between curves, and whether their limits hold."""

import math
import shutil
import warnings

import numpy as np
import pytest

import fastep
from common import DATA, SMALL, URBAN, write_scenario
from fastep._campaign.merge import merge
from fastep._statistics.paired import Grouped, jackknife

pytestmark = pytest.mark.filterwarnings("ignore:(se|gmi) ")
IID = SMALL | {"sweep": {"snr_db": [4, 8, 12]}, "stop": {"realizations": 4096}}
IN_DROPS = {"model": "urban_micro", "side_m": 200, "realizations_per_drop": 16}
DROPS = IID | {"channel": IN_DROPS, "sweep": {"tx_power_dbm": [-10, -4, 2]}}
RULES = {"stop": {"min_errors": 600, "max_realizations": 16384}}


def test_the_jackknife_of_a_mean_is_students_interval():
    sums = np.random.default_rng(0).random(10)
    value, low, high = jackknife(lambda x: x, [Grouped.of(sums.mean(), [1] * 10, sums)])
    assert (high - low) / 2 == pytest.approx(2.262157 * sums.std(ddof=1) / 10**0.5)
    assert value == sums.mean()


@pytest.mark.parametrize("keys", [IID, DROPS])
def test_the_groups_hold_the_errors_of_their_units(keys):
    point = next(iter(keys["sweep"].values()))[0]
    drawn = fastep.draw(keys, point, 4096)
    found = fastep.detect(drawn.y, drawn.h, drawn.noise_var, method="level4")
    errors = (found.bits != drawn.bits).reshape(-1, 64, 16 if keys is DROPS else 1, 10)
    weights, sums = fastep.simulate(keys)._users[0]["groups"]["ber"]
    assert sums == errors.sum(axis=(0, 2, 3)).tolist() and weights == [64] * 64


def test_the_values():
    results = fastep.simulate(IID | {"rates": 200, "symbols_per_realization": 2})
    level4, ep = map(results.curve, results.labels)
    for y, wanted in (("ber", ep["ber"] / level4["ber"]), ("gmi", ep["gmi"] - level4["gmi"])):
        rows = results.compare("level4", y)
        assert [row["value"] for row in rows] == pytest.approx(wanted)
        assert all(row["low"] < row["value"] < row["high"] for row in rows)
    assert list(rows[0]) == ["detector", "snr_db", "value", "low", "high"]
    needed = [np.interp(-math.log(0.02), -np.log(c["ber"]), c["snr_db"]) for c in (level4, ep)]
    assert [row["value"] for row in results.required(0.02)] == pytest.approx(needed)
    (saved,) = results.required(0.02, against="level4")
    assert saved["value"] == pytest.approx(needed[0] - needed[1]) and "snr_db" not in saved


@pytest.mark.parametrize(
    ("target", "message"),
    [(0.4, "starts below"), (1e-9, "to a point without errors"), (1e-3, "stays above")],
)
def test_nothing_is_extrapolated(target, message):
    points = [0, 4] if target == 1e-3 else [0, 4, 40]
    results = fastep.simulate(IID | {"sweep": {"snr_db": points}, "detectors": ["level4"]})
    with pytest.warns(UserWarning, match=f"level4 .*{message}"):
        assert results.required(target)[0]["value"] is None


def test_each_curve_finds_its_own_partner():
    cases = [{"label": "two", "network.antennas": 2}, {"label": "three", "network.antennas": 3}]
    sweep = {"snr_db": 0, "network.users": [3, 5]}
    keys = {"cases": cases, "sweep": sweep, "modulation": ["qpsk", "16qam"]}
    results = fastep.simulate(SMALL | keys)
    ber = {(r["detector"], r["case"], r["network.users"]): r["ber"] for r in results.rows}
    for against in ("two", "level4"):
        rows = results.compare(against)
        assert len(rows) == 8
        for row in rows:
            label, case, users = row["detector"], row["case"], row["network.users"]
            theirs = (label, "two") if against == "two" else (f"level4 {label.split()[1]}", case)
            assert row["value"] == pytest.approx(ber[label, case, users] / ber[*theirs, users])
    for bad in ({"against": "four"}, {"against": "two", "y": "mse"}):
        with pytest.raises(fastep.InputError, match=r"no curve, case or run|no paired limits"):
            results.compare(**bad)


def test_the_same_after_shards_and_growth(tmp_path):
    keys = DROPS | {"rates": 200, "detectors": ["level2", "level4"], "stop": {"realizations": 3000}}
    whole = fastep.simulate(keys)
    for shard in (1, 2, 3):
        fastep.simulate(keys, tmp_path / str(shard), shard=f"{shard}/3")
    merge([tmp_path / each for each in "123"], tmp_path / "merged")
    fastep.simulate(
        keys | {"detectors": ["level4"], "stop": {"realizations": 1001}}, tmp_path / "g"
    )
    for other in (fastep.load_results(tmp_path / "merged"), fastep.simulate(keys, tmp_path / "g")):
        assert other.rows == whole.rows
        assert all(other.compare("level2", y) == whole.compare("level2", y) for y in ("ber", "se"))


@pytest.mark.parametrize("extended", [False, True])
def test_an_older_folder_says_what_is_missing(extended, tmp_path):
    shutil.copytree(DATA / "format_1", tmp_path, dirs_exist_ok=True)
    results = fastep.load_results(tmp_path)
    if extended:
        results = fastep.simulate(
            results.scenario.resolved() | {"stop": {"realizations": 900}}, tmp_path
        )
    with pytest.raises(fastep.InputError, match=r"no sums by group.*--redo"):
        results.compare(results.labels[0])


def test_pairing_narrows_the_limits_of_two_pilot_assignments():
    cases = [{"label": "greedy"}, {"label": "random", "csi.assignment": "random"}]
    keys = {"csi": {"model": "mmse", "pilots": 3}, "rates": 200, "cases": cases}
    keys |= {"channel": URBAN["channel"], "sweep": {"tx_power_dbm": 10}, "detectors": ["level4"]}
    results = fastep.simulate(SMALL | keys | {"stop": {"realizations": 64 * 200}})
    (row,) = results.compare("random", "se")
    unpaired = np.hypot(*(results["se_high"] - results["se_low"]))
    print(f"paired over unpaired: {(row['high'] - row['low']) / unpaired:.2f}")
    assert row["low"] > 0 and row["high"] - row["low"] < unpaired / 2


def test_the_percentile_tells_close_schemes_apart():
    sweep = {"tx_power_dbm": [0, 0.001, 0.002]}
    results = fastep.simulate(DROPS | {"sweep": sweep, "rates": 200, "detectors": ["level4"]})
    assert (np.diff(results["se_5th"]) > 0).all()
    one_drop = fastep.simulate(DROPS | {"rates": 200, "stop": {"realizations": 16}}).curve("level4")
    assert one_drop["se_5th"] == pytest.approx(one_drop["user_se"].min(axis=1), rel=1e-5)
    assert np.isnan(one_drop["se_5th_low"]).all()


def claims(keys):
    """(value, low, high) of each kind of claim."""
    results = fastep.simulate(
        keys | {"rates": 200, "detectors": ["level2", "level4", "mmse_sic"]}, threads=1
    )
    target = 0.06 if "channel" in keys else 0.03
    found = {
        "ratio": results.compare("level2")[1],
        "difference": results.compare("level2", "se")[1],
        "required": results.required(target)[1],
        "gain": results.required(target, against="level4")[1],
    }
    found = {name: [row[key] for key in ("value", "low", "high")] for name, row in found.items()}
    if "channel" in keys:
        found["se_5th"] = [results[f"se_5th{end}"][4] for end in ("", "_low", "_high")]
    return found


@pytest.mark.slow
@pytest.mark.parametrize(
    "keys",
    [IID, IID | RULES, DROPS, DROPS | RULES],
    ids=["iid", "iid, rules", "urban", "urban, rules"],
)
def test_the_limits_cover_the_long_run_value(keys):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        runs = [claims(keys | {"seed": seed}) for seed in range(400)]
        truth = claims(keys | {"seed": 999, "stop": {"realizations": 2**20}})
    for name, (value, *_) in truth.items():
        _, low, high = np.array([each[name] for each in runs], float).T
        covered = np.mean((low <= value) & (value <= high))
        print(f"{name}: {covered:.1%}")
        assert 0.9 <= covered <= 0.98, name


def test_the_command(tmp_path, fastep_main):
    for name, antennas in (("base", 2), ("more", 3)):
        detectors = [{"type": "level4", "label": "50% & $_x$"}]
        path = write_scenario(tmp_path, **IID | {"detectors": detectors})
        fastep.simulate(fastep.load_scenario(path, {"network.antennas": antennas}), tmp_path / name)
    folders = (tmp_path / "base", tmp_path / "more")
    status, output, _ = fastep_main("compare", *folders, "--out", tmp_path / "t.csv")
    assert status == 0 and output.startswith("BER over that of base:")
    assert (tmp_path / "t.csv").read_text().startswith("run,detector,snr_db,value,low,high\nmore,")
    gain = ("compare", *folders, "--target", "0.02", "--against", "base")
    assert fastep_main(*gain, "--out", tmp_path / "t.tex")[0] == 0
    assert r"more & 50\% \& \$\_x\$ & $" in (tmp_path / "t.tex").read_text()
    assert fastep_main(*gain, "--out", tmp_path / "f.pdf", "--width", "3.5in")[0] == 0
    for flags in (("--width", "3in"), ("--at", "4"), ("--y", "se"), ("--out", tmp_path / "t.doc")):
        assert fastep_main(*gain, *flags)[0] == 2
    assert fastep_main("export", folders[0], "--out", tmp_path / "r.tex")[0] == 0
    assert r"\times10^{-2}$" in (tmp_path / "r.tex").read_text()


@pytest.mark.parametrize(
    "flags",
    [
        ("--y", "se", "--against", "level4"),
        ("--target", 0.1),
        ("--target", 0.1, "--against", "level4"),
    ],
)
@pytest.mark.filterwarnings("ignore:se may be")
def test_the_bars_of_negative_values_are_their_limits(flags, tmp_path, fastep_main, figures):
    keys = DROPS | {"sweep": {"tx_power_dbm": [-30, -20, -10, 0]}, "rates": 50}
    fastep.simulate(keys | {"detectors": ["level4", "zf"]}, tmp_path)
    for name in ("t.csv", "f.png"):
        assert fastep_main("compare", tmp_path, *flags, "--out", tmp_path / name)[0] == 0
    table = np.atleast_1d(np.genfromtxt(tmp_path / "t.csv", delimiter=",", names=True))
    bars = [bar[:, 1] for each in figures[-1].axes[0].collections for bar in each.get_segments()]
    assert table["low"].max() < 0
    np.testing.assert_allclose(bars, np.stack([table["low"], table["high"]], axis=1), rtol=1e-6)


def test_an_early_stop_on_drops_is_pointed_out():
    with pytest.warns(UserWarning, match=r"relative_error has ended a point after \d+ drops"):
        fastep.simulate(DROPS | {"stop": {"relative_error": 0.3}})
