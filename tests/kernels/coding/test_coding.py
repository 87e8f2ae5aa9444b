"""The LDPC code, and coded links."""

import warnings

import numpy as np
import pytest

import fastep
import fastep_kernels as fk
from common import SMALL, URBAN, cli, reference, scenario, write_scenario
from fastep_kernels.catalog import BITS_PER_SYMBOL
from fastep_kernels.codes import LIFTING, is_decodable
from naive_ldpc import checks_of, decode, sent_places

CODED = {"coding": {"code": "ldpc", "info_bits": 40, "coded_bits": 96}}
TURBO = {"type": "distributed_ep", "iterations": [2, 4], "rounds": [1, 3]}


SIZES = [(1, z, 22 * z - 1, 3) for z in LIFTING if z >= 176] + [
    (1, z, 22 * z, 1.4) for z in LIFTING if 14 <= z < 176
]
SIZES += [(2, z, 10 * z if z > 64 else 6 * z if z <= 32 else 8 * z, 5) for z in LIFTING]


def test_codewords_meet_the_parity_equations_at_every_lifting_size():
    rng = np.random.default_rng(0)
    for base, z, k, expansion in SIZES:
        n, columns = int(k * expansion) // 2 * 2, 22 if base == 1 else 10
        bits, word = rng.integers(0, 2, k), np.full(68 * z, np.nan)
        word[: columns * z] = np.r_[bits, np.zeros(columns * z - k)]
        word[sent_places(k, n, z, columns, 2)] = fk.ldpc_encode(bits, n, "qpsk")
        sums = np.array([word[each].sum() for each in checks_of(base, z)])
        assert (word[:k] == bits).all() and np.isfinite(sums).sum() == n + 2 * z - k
        assert not np.nansum(sums % 2), (base, z)


def noisy(k, n, modulation, sigma, count):
    rng = np.random.default_rng(1)
    bits = rng.integers(0, 2, (count, k))
    y = 2.0 * fk.ldpc_encode(bits, n, modulation) - 1 + sigma * rng.standard_normal((count, n))
    return bits, 2 * y / sigma**2


def test_the_decoder_equals_a_literal_one_whatever_its_neighbours():
    bits, llr = noisy(40, 96, "64qam", 0.95, 40)
    decoded = fk.ldpc_decode(llr, 40, "64qam", iterations=6)
    assert 5 < (decoded != bits).any(1).sum() < 35
    assert (decoded == [decode(each, 40, 7, 6, 6)[0] for each in llr]).all()
    assert (decoded == [fk.ldpc_decode(each, 40, "64qam", 6) for each in llr]).all()


@pytest.mark.parametrize("modulation", BITS_PER_SYMBOL)
@pytest.mark.parametrize(("k", "n"), [(12, 48), (100, 120), (1000, 1080), (8448, 25344)])
def test_clean_words_come_back(k, n, modulation):
    bits = np.random.default_rng(k).integers(0, 2, (2, 3, k)).astype(bool)
    llr = np.where(fk.ldpc_encode(bits, n, modulation), np.inf, -np.inf)
    assert (fk.ldpc_decode(llr, k, modulation) == bits).all()
    assert fk.ldpc_decode(llr[:0], k, modulation).shape == (0, 3, k)


def test_the_reference_block_error_rates():
    results = fastep.simulate(
        {
            "network": {"aps": 4, "antennas": 4, "users": 8},
            "modulation": "16qam",
            "coding": {"info_bits": 256, "coded_bits": 512},
            "sweep": {"snr_db": 6},
            "detectors": ["level4", {"type": "distributed_ep", "rounds": [1, 3]}],
            "stop": {"realizations": 3000},
        }
    )
    for row, wanted in zip(results.rows, reference("bler.csv"), strict=True):
        error = np.hypot(float(wanted["standard_error"]), (row["bler_high"] - row["bler_low"]) / 4)
        ratio = row["bler"] / float(wanted["bler"])
        assert 0.8 < ratio < 1.25 or abs(row["bler"] - float(wanted["bler"])) < 4 * error
        assert (row["blocks"], row["bits"]) == (24_000, 24_000 * 256)


def own(y, h, noise_var, modulation):
    return fastep.detect(y, h, noise_var, modulation, "level4")


HARD = URBAN | {
    "clustering": {"scheme": "dcc", "pilots": 3},
    "csi": "mmse",
    "modulation": ["qpsk", "64qam"],
}


@pytest.mark.parametrize("changes", [{"modulation": "16qam"}, HARD])
def test_a_run_equals_the_public_functions_on_its_draws(changes):
    s = scenario(**CODED | changes, detectors=[TURBO, "level4", own], stop={"realizations": 70})
    results, point, modulation = fastep.simulate(s), s.sweep.points[1], s.modulation[-1]
    draws = fastep.draw(s, point, 70, modulation=modulation)

    def by_user(array):
        return array.swapaxes(1, 2).reshape(70, 5, 96)

    info = fk.ldpc_decode(by_user(draws.bits) * 40.0 - 20, 40, modulation)
    assert (
        fk.ldpc_encode(info, 96, modulation) == by_user(draws.bits)
    ).all() and 0.47 < info.mean() < 0.53
    rows = [row for row in results.rows if row["modulation"] == modulation][1::2]
    for index, options in (
        (0, {"iterations": 2}),
        (2, {"iterations": 4}),
        (4, {"method": "level4"}),
        (5, {"method": "level4"}),
    ):
        llr = fastep.detect(
            draws.y, draws.h, draws.noise_var, modulation, served=draws.served, **options
        ).llr
        wrong = fk.ldpc_decode(by_user(llr), 40, modulation) != info
        assert rows[index]["block_errors"] == pytest.approx(wrong.any(2).sum(), abs=1)
        assert rows[index]["bit_errors"] == pytest.approx(wrong.sum(), rel=0.02)
    assert 0 < rows[3]["block_errors"] < rows[2]["block_errors"]


def test_counts_do_not_depend_on_the_split_or_on_other_curves(tmp_path):
    changes = (
        CODED
        | URBAN
        | {"channel": URBAN["channel"] | {"realizations_per_drop": 5}, "modulation": "64qam"}
    )
    whole = fastep.simulate(
        scenario(**changes, detectors=[TURBO], stop={"realizations": 200}), threads=1
    )
    alone = TURBO | {"iterations": 4, "rounds": 3}
    part = fastep.simulate(
        scenario(**changes, detectors=[alone], stop={"realizations": 33}), out=tmp_path
    )
    assert part["block_errors"].all()
    grown = fastep.simulate(
        scenario(**changes, detectors=[TURBO], stop={"realizations": 200}), out=tmp_path, threads=3
    )
    assert grown.rows == whole.rows and whole.labels[1] == "distributed_ep T=2 rounds=3"


def test_stop_rules_count_blocks_and_the_run_plots_them(tmp_path):
    path = write_scenario(
        tmp_path, **CODED, rates={"block_length": 9}, sweep={"snr_db": 0}, stop={"min_errors": 300}
    )
    assert "bler.png" in cli("run", path, "--out", tmp_path / "out").stdout
    for row in fastep.load_results(tmp_path / "out").rows:
        assert 300 <= row["block_errors"] < 600 and row["bler_low"] < row["bler"] < row["bler_high"]
        assert 1 < row["gmi"] < 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"coding": {"info_bits": 256, "coded_bits": 512}, "modulation": "64qam"}, "510 or 516"),
        ({"coding": {"info_bits": 256, "coded_bits": 2000}}, "fit: 1280"),
        ({"coding": {"info_bits": 256, "coded_bits": 256}}, "fit: 270"),
        ({"coding": {"info_bits": 4000, "coded_bits": 16000}}, "fit: 12000"),
        ({"coding": {"info_bits": 9000, "coded_bits": 18000}}, "nearest is 8448"),
        (CODED | {"symbols_per_realization": 3}, "one codeword"),
        (CODED | {"detectors": ["ml"]}, "no LLRs"),
        (CODED | {"detectors": [{"type": "zf", "rounds": 2}]}, "does not use"),
        ({"detectors": [TURBO]}, "add coding"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(ValueError, match=message):
        fastep.load_scenario(SMALL | changes)


def test_a_custom_detector_needs_variances():
    with pytest.raises(Exception, match="no variances"):
        fastep.simulate(scenario(**CODED, detectors=[lambda y, h, noise_var: h[:, 0, 0]]))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fk.ldpc_encode([2] * 20, 40, "qpsk"), "bits"),
        (lambda: fk.ldpc_encode([1] * 20, 41, "qpsk"), "40 or 42"),
        (lambda: fk.ldpc_decode([np.nan] * 40, 20, "qpsk"), "NaN"),
        (lambda: fk.ldpc_decode([1.0] * 40, 20.5, "qpsk"), "info_bits"),
        (lambda: fk.ldpc_decode([1.0] * 40, 20, "qpsk", 0), "iterations"),
    ],
)
def test_bad_arguments(call, message):
    with pytest.raises(ValueError, match=message):
        call()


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
