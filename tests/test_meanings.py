"""Values that are valid but cannot mean what was meant, Eb/N0, and limits of time and memory."""

import json
import shutil
import time
import tracemalloc
import warnings

import numpy as np
import pytest

import fastep
import fastep_kernels as fk
from conftest import DATA, URBAN, scenario, write_scenario
from fastep_kernels.codes import is_decodable

PAIR = {"network": {"aps": 2, "antennas": 2, "users": 2}}
CODE = {"coding": {"info_bits": 24, "coded_bits": 96}}
CLUSTERS = {"scheme": "dcc", "pilots": 2}


def urban(axis="tx_power_dbm", **channel):
    return PAIR | {"channel": {"model": "urban_micro", **channel}, "sweep": {axis: 20}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (urban(gain_db=[[-4, -14], [-22, -8]]), "over the noise, add the noise power of -96.0"),
        (urban(gain_db=[[-30, -44], [-52, -38]]), "over the noise"),
        (urban(gain_db=[[90, 95], [100, 99]]), "path loss of 90 dB is -90"),
        (urban("snr_db", gain_db=[[90, 95], [95, 90]]), "path loss of 90 dB is -90"),
        (urban(gain_db=[[1e-9, 1e-10], [1e-11, 1e-9]]), "looks linear"),
        (urban(gain_at_1m_db=30.5), "gain_at_1m_db is above 0 dB"),
        (urban("snr_db", gain_db=[[-80, -110], [-80, -110]]), "30.0 dB apart"),
        (urban("ebn0_db", gain_db=[[-80, -110], [-80, -110]]), "30.0 dB apart"),
        (urban("snr_db", user_positions=[[0, 0], [250, 500]]), "as strong as a near one"),
        (urban("ebn0_db", noise_figure_db=9), "no effect on an ebn0_db sweep"),
        (
            urban("snr_db")
            | {"cases": [{"label": g, "channel.gain_db": [[g] * 2] * 2} for g in (-80, -90)]},
            "10.0 dB apart",
        ),
        ({"sweep": {"snr_db": 0, "network.users": [2, 4, 8]}}, "6.0 dB lower with 8 users"),
    ],
)
def test_a_doubt_names_its_cause_once(keys, message):
    keys = keys | {"sweep": keys["sweep"] | {"seed": [1, 2]}}
    with pytest.warns(UserWarning, match=message) as caught:
        scenario(**keys)
    assert len(caught) == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "keys",
    [
        urban(gain_db=[[-62, -110], [-118, -102]], bandwidth_hz=15e3),
        urban(gain_db=[[-4, -14], [-22, -8]], bandwidth_hz=1, noise_density_dbm_hz=-5),
        urban("snr_db", gain_db=[[0, -20], [-20, 0]]),
        {"sweep": {"ebn0_db": 0, "network.users": [2, 8]}},
    ],
)
def test_what_can_be_meant_is_not_doubted(keys):
    assert scenario(**keys).detectors


@pytest.mark.parametrize(
    ("scale", "axis", "message"),
    [(1, "tx_power_dbm", "divided by the noise"), (1e-5, "snr_db", "SNR is at most -80 dB")],
)
def test_a_file_on_another_scale_is_doubted(tmp_path, scale, axis, message):
    np.save(tmp_path / "h.npy", np.full((4, 4, 2, 5), scale))
    channel = {"model": "file", "path": str(tmp_path / "h.npy")}
    with pytest.warns(UserWarning, match=message):
        fastep.simulate(scenario(channel=channel, sweep={axis: 20}))


def test_summed_interference_is_refused_with_coding_and_never_suggested_in_vain(
    tmp_path, fastep_main
):
    with pytest.raises(fastep.InputError, match=r"clustering.unserved: .*BLER would be too low"):
        scenario(clustering=CLUSTERS | {"unserved": "summed"}, **CODE)
    many = {"network": {"aps": 16, "antennas": 1, "users": 16}, "clustering": CLUSTERS} | URBAN
    for keys, is_suggested in (({}, True), (CODE, False), ({"rates": {"block_length": 9}}, False)):
        report = fastep_main("check", write_scenario(tmp_path, **many, **keys))[1]
        assert ("unserved: summed" in report) == is_suggested


def test_a_stored_run_that_is_now_refused_opens_with_a_warning(tmp_path):
    shutil.copytree(DATA / "format_2_refused", tmp_path, dirs_exist_ok=True)
    for _ in range(2):
        with pytest.warns(UserWarning, match="do not use these results"):
            stored = fastep.load_results(tmp_path)
        assert stored["blocks"].tolist() == [384]
        (tmp_path / "run.json").unlink(missing_ok=True)
    for use in (fastep.simulate, fastep.draw):
        with pytest.raises(fastep.InputError, match="summed"):
            use(stored.scenario)


def test_peeling_predicts_which_sizes_the_decoder_cannot_decode():
    rng = np.random.default_rng(0)
    undecodable = 0
    for k in range(12, 200):
        shortest = -(-20 * k // 38) * 2
        for n in range(shortest, shortest + 8, 2):
            bits = rng.integers(0, 2, (16, k))
            llr = 20 * (2.0 * fk.ldpc_encode(bits, n, "qpsk") - 1)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                fails = (fk.ldpc_decode(llr, k, "qpsk") != bits).any()
            assert fails == (not is_decodable(k, n)) == bool(caught), (k, n)
            undecodable += fails
    assert undecodable == 114


@pytest.mark.parametrize(
    ("n", "message"), [(136, "even without noise"), (130, "outside"), (137, "fill")]
)
def test_only_sizes_that_decode_are_suggested(n, message):
    with pytest.raises(fastep.InputError, match=rf"coding.coded_bits: .*{message}.* fit: 140$"):
        scenario(coding={"info_bits": 128, "coded_bits": n})
    assert scenario(coding={"info_bits": 128, "coded_bits": 140}).coding


@pytest.mark.parametrize(
    "convert",
    [
        lambda llr: np.round(llr * 16).clip(-127, 127).astype(np.int8),
        lambda llr: np.round(llr * 1000).astype(np.int16),
        lambda llr: np.round(llr * 16 + 128).clip(0, 255).astype(np.uint8),
        lambda llr: np.round(llr + 4).clip(0, 7).astype(int).tolist(),
        lambda llr: llr > 0,
        lambda llr: np.round(llr * 16),
        lambda llr: 1 / (1 + np.exp(-llr)),
    ],
)
def test_soft_bits_in_another_convention_are_warned_of(convert):
    rng = np.random.default_rng(0)
    word = fk.ldpc_encode(rng.integers(0, 2, (5, 24)), 48, "qpsk")
    llr = 4 * (2.0 * word - 1) + 2 * rng.standard_normal(word.shape)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for sound in (llr, 100 * llr, 100.0 * word - 50, -abs(llr)):
            fk.ldpc_decode(sound, 24, "qpsk")
    with pytest.warns(RuntimeWarning, match="as floats"):
        fk.ldpc_decode(convert(llr), 24, "qpsk")


def test_integer_priors_are_warned_of():
    prior = np.array([[100, -127]], np.int8)
    with pytest.warns(RuntimeWarning, match="prior_llr holds integers"):
        fk.qam_llr([1j], [1.0], "qpsk", prior)
    with pytest.warns(RuntimeWarning, match="prior_llr holds integers"):
        fastep.detect([[1j]], [[[1.0]]], 1.0, prior_llr=prior)


PAPERS = {"type": "distributed_ep", "variance": "scalar", "damping": 0}


@pytest.mark.parametrize(
    ("keys", "rate"),
    [
        ({"detectors": [PAPERS]}, 1),
        (CODE, 1 / 4),
        ({"channel": "urban_micro", "csi": {"model": "mmse", "pilots": 2, "pilot_snr_db": 9}}, 1),
    ],
)
def test_ebn0_is_snr_per_information_bit_for_each_modulation(keys, rate):
    both = scenario(sweep={"ebn0_db": [-2, 3]}, modulation=["qpsk", "16qam"], **keys)
    rows = fastep.simulate(both).rows
    for modulation, bits in (("qpsk", 2), ("16qam", 4)):
        snr_db = np.array([-2, 3]) + 10 * np.log10(5 * bits * rate)
        expected = fastep.simulate(
            scenario(sweep={"snr_db": snr_db}, modulation=modulation, **keys)
        )
        found = [row for row in rows if row["modulation"] == modulation]
        assert [row["ebn0_db"] for row in found[:2]] == [-2, 3] and "snr_db" not in found[0]
        for row, other in zip(found, expected.rows, strict=True):
            assert row["bit_errors"] == other["bit_errors"]
            assert row["ber_predicted"] == pytest.approx(other["ber_predicted"])


def test_ebn0_meets_the_textbook_on_a_file_of_any_scale(tmp_path):
    np.save(tmp_path / "h.npy", np.full((1, 1, 1, 1), 3e-6))
    keys = {"network": {"aps": 1, "antennas": 1, "users": 1}, "stop": {"realizations": 200_000}}
    keys |= {"channel": {"model": "file", "path": str(tmp_path / "h.npy")}, "detectors": "level4"}
    results = fastep.simulate(keys | {"sweep": {"ebn0_db": 4}}, tmp_path / "o")
    assert results["ber"][0] == pytest.approx(0.012501, rel=0.05)  # Q(√(2·Eb/N0))
    assert results.plot().get_xlabel() == "Eb/N0 (dB)"
    assert json.loads((tmp_path / "o/run.json").read_text())["format_version"] == 3


def test_the_commands_know_ebn0(tmp_path, fastep_main):
    path = write_scenario(tmp_path, sweep={"ebn0_db": 0}, detectors=[PAPERS])
    assert "at ebn0_db = 0 (snr_db = 10.0 with qpsk)" in fastep_main("check", path)[1]
    assert fastep_main("predict", path)[1].split()[1] == "ebn0_db"
    assert '"ebn0_db"' in fastep_main("check", write_scenario(tmp_path, sweep={"EbNo": 0}))[2]


def slow(y, h, noise_var):
    time.sleep(0.05 * len(y))
    return h[:, 0, 0]


HARD = {"network": {"aps": 16, "antennas": 2, "users": 32}, "modulation": "64qam"}
LONG_DROPS = {"model": "urban_micro", "realizations_per_drop": 10**6}


@pytest.mark.parametrize(
    "keys",
    [
        HARD | {"detectors": [{"type": "ml", "max_nodes": 10**12}]},
        HARD | {"channel": LONG_DROPS, "symbols_per_realization": 10**5},
        {"channel": LONG_DROPS, "detectors": [slow]},
    ],
)
def test_max_time_ends_work_that_would_take_days(keys):
    with pytest.warns(UserWarning, match="max_time ran out"):
        results = fastep.simulate(scenario(stop={"max_time": 0.1}, **keys))
    assert set(results["stop_reason"]) == {"max_time"} and not results["realizations"].any()


def test_a_slow_function_gets_counts_within_max_time_and_goes_on_from_them(tmp_path):
    keys = {"detectors": [slow], "sweep": {"snr_db": 0}}
    (count,) = fastep.simulate(scenario(stop={"max_time": 0.5}, **keys), tmp_path)["realizations"]
    assert 0 < count <= 20  # which take a second
    whole = scenario(stop={"realizations": 24}, **keys)
    assert fastep.simulate(whole, tmp_path) == fastep.simulate(whole)


def test_a_chunk_that_is_given_up_leaves_nothing_behind(client):
    cases = [
        {"label": "hard", "symbols_per_realization": 10**5},
        {"label": "easy", "stop.max_time": 100},
    ]
    channel = LONG_DROPS | {"realizations_per_drop": 10**4}
    keys = scenario(cases=cases, channel=channel, stop={"max_time": 0.1, "realizations": 10**4})
    expected = fastep.simulate(scenario(channel=channel, stop={"realizations": 10**4}))
    for where in ({}, {"client": client}):
        with pytest.warns(UserWarning, match="max_time ran out"):
            errors = fastep.simulate(keys, **where)["bit_errors"]
        assert errors.tolist() == [0] * 4 + expected["bit_errors"].tolist()


def test_draw_allocates_little_but_its_result():
    keys = scenario(symbols_per_realization=20, **URBAN)
    few = fastep.draw(keys, 5, 100, 9950)
    tracemalloc.start()
    try:
        draws = fastep.draw(keys, 5, 10_000, 50)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    arrays = {name: each for name, each in vars(draws).items() if name != "modulation"}
    assert peak < 1.4 * sum(each.nbytes for each in arrays.values())
    for name, each in arrays.items():
        assert each.flags.c_contiguous and np.array_equal(each[-100:], getattr(few, name))
    with pytest.raises(fastep.InputError, match="do not fill whole symbols"):
        fastep.draw(scenario(coding={"info_bits": 24, "coded_bits": 50}), 0, modulation="16qam")


@pytest.mark.filterwarnings("ignore:se may be biased")
@pytest.mark.parametrize("realizations", [68, 136, 160, 330])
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
