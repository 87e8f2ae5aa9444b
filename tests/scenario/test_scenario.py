"""Scenarios as people type them, and the messages for bad ones."""

import codecs
import re
import subprocess
import sys

import numpy as np
import pytest
import yaml

import fastep
from common import ROOT, scenario
from fastep._scenario.curves import curves_of
from fastep._scenario.load import examples

CLEAN = """\
# Größe des Netzes … 10 µs
seed: 11
network:
  aps: 4
  antennas: 2
  users: 5
modulation: 16qam
sweep:
  snr_db: [0, 2, 4]
detectors:
  - level4
  - {type: distributed_ep, iterations: [5], damping: 0.001}
stop: {realizations: 1000000}
"""


@pytest.fixture
def load(tmp_path):
    def read(content, *overrides):
        path = tmp_path / "s.yaml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return fastep.load_scenario(path, overrides).resolved()

    return read


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", " \t\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "mac-roman"]
)
def test_encodings_and_line_ends(load, encoding, newline):
    assert load(CLEAN.replace("\n", newline).encode(encoding)) == load(CLEAN)


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("0.001", "1e-3"),
        ("0.001", "'1E-3'"),
        ("0.001", ".001"),
        ("1000000", "1e6"),
        ("1000000", "1_000_000"),
        ("1000000", '"1000000.0"'),
        ("seed: 11", "seed: 011"),
        ("seed: 11", "SEED: !!int 11"),
        ("16qam", "16-QAM"),
        ("16qam", "QAM16"),
        ("16qam", "[16 qam]"),
        ("level4", "Level 4"),
        ("level4", "{Type: LEVEL4}"),
        ("distributed_ep", "Distributed-EP"),
        ("snr_db", "SNR_dB"),
        ("[5]", "5"),
        ("  aps", "\xa0\xa0aps"),
        ("[0, 2, 4]", "0:2:4"),
        ("[0, 2, 4]", "0:2:5"),
        ("[0, 2, 4]", "[0:2:2, 2, 4]"),
        ("[0, 2, 4]", "[0 2 4]"),
        ("[0, 2, 4]", "0, 2, 4"),
        ("[0, 2, 4]", "{start: 0, stop: 4, step: 2}"),
        ("snr_db: [0, 2, 4]", "{start: 0, stop: 4, step: 2}"),
        ("seed: 11", "---\nseed: 11\nchannel: IID\ncsi:\nclustering: all"),
        (
            "detectors:",
            "shared: &ep {type: centralized_ep, damping: 0.5}\nx: &x {<<: *ep}\ndetectors:",
        ),
    ],
)
def test_spellings(load, clean, typed):
    text = CLEAN.replace(clean, typed)
    text = text.replace("{type: dist", "{<<: [*x], type: dist") if "&ep" in typed else text
    assert text != CLEAN and load(text) == load(CLEAN)


@pytest.mark.parametrize(
    ("typed", "expected"),
    [
        ("-10:2:20", range(-10, 21, 2)),
        ("5:5:30", range(5, 31, 5)),
        ("0:2:20", range(0, 21, 2)),
        ("1:3", [1, 2, 3]),
        ("0:0.1:0.3", [0, 0.1, 0.2, 0.3]),
        ("4:-2:0", [4, 2, 0]),
        ("\u22123", [-3]),
    ],
)
@pytest.mark.parametrize("form", ["\n  snr_db: {}", " {{snr_db: {}}}", "\n  snr_db: [{}]"])
def test_matlab_ranges(load, typed, expected, form):
    assert load(CLEAN.replace("\n  snr_db: [0, 2, 4]", form.format(typed)))["sweep"][
        "snr_db"
    ] == list(expected)


def test_4qam_and_text_that_looks_like_something_else(load):
    resolved = load(
        CLEAN.replace("16qam", "4qam").replace("- level4", "- {type: level4, label: no}")
    )
    assert resolved["modulation"] == ["qpsk"] and resolved["detectors"][0]["label"] == "no"


BOMB = "a0: &a0 [x, x]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(12)
)
MERGE_BOMB = "a0: &a0 {x: 1}\n" + "".join(
    f"a{i + 1}: &a{i + 1} {{<<: [{', '.join([f'*a{i}'] * 9)}]}}\n" for i in range(9)
)


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("antennas", "antenas", ':5: network.antenas: unknown key; did you mean "antennas"?'),
        ("seed: 11", "chanel: &c {model: iid}", ':2: chanel: unknown key; did you mean "channel"?'),
        ("  users: 5\n", "", ":3: network.users: this key is required"),
        ("  users: 5", "  users: 5\n  Users: 6", ':7: duplicate key "Users", first at'),
        ("  users", "\tusers", ":6: YAML does not allow this tab; use spaces"),
        ("users: 5", "users: 2.5", ":6: network.users: expected a whole number"),
        ("users: 5", "users: yes", ":6: network.users: expected a number"),
        (
            "antennas: 2",
            "antennas: 1e6",
            ':5: network.antennas: "1e6" is outside the limits, 1 to 1,024',
        ),
        ("antennas: 2", "antennas: 1e999999999", ":5: network.antennas: expected a number"),
        (
            "4\n  antennas: 2",
            "10000\n  antennas: 1000",
            ":3: network: L·N·K is 50,000,000, above the limit",
        ),
        (
            "[0, 2, 4]",
            "0:1e-9:1",
            ":9: sweep.snr_db: the range has 1e+09 values, more than the limit",
        ),
        ("[0, 2, 4]", "0:20:-2", "never get from 0 to -2"),
        ("[0, 2, 4]", "0,5", "is ambiguous"),
        ("[0, 2, 4]", "[.nan]", "expected a number"),
        ("[0, 2, 4]", "[]", "the list is empty"),
        ("[0, 2, 4]", "[0, 2", "not valid YAML"),
        ("[0, 2, 4]", "[" * 50 + "]" * 50, "nested deeper than the limit"),
        ("[0, 2, 4]", "[" * 500_000, "nest"),
        ("[0, 2, 4]", "&a [*a]", "has no finished &a"),
        ("[0, 2, 4]", "!!python/object/apply:os.getcwd []", "is not supported"),
        ("seed: 11", BOMB, "counting aliases"),
        ("seed: 11", MERGE_BOMB, "more than the limit"),
        ("seed: 11", "#" * 2**20, "larger than the limit"),
        ("snr_db", "tx_power_dbm", ":9: sweep.tx_power_dbm: the iid channel has no physical scale"),
        ("16qam", "8psk", ":7: modulation:"),
        ("level4", "level5", ':11: detectors[0].type: "level5" is not known'),
        (
            "level4",
            "{type: level4, damping: 0}",
            ":11: detectors[0].damping: level4 does not use this key",
        ),
        ("- level4", "- level4\n  - level4", ':12: detectors[1]: a second curve is named "level4"'),
        ("0.001", "1", ":12: detectors[1].damping:"),
        ("realizations: 1000000", "realizations:5", "needs a space after its colon"),
        ("1000000", "10, min_errors: 5", ":13: stop.min_errors: conflicts"),
        ("seed: 11", "channel: {side_m: 5}", ":2: channel.side_m: model iid does not use this key"),
        (
            "seed: 11",
            "channel: {model: urban_micro, ap_positions: [[1, 2]]}",
            "has 1 positions, but the network needs 4",
        ),
        ("seed: 11", "clustering: dcc", ":2: clustering.pilots: scheme dcc needs"),
        (
            "seed: 11",
            "clustering: {scheme: dcc, pilots: 2}\ncsi: {model: mmse, pilots: 3}",
            ":3: csi.pilots: 3 conflicts",
        ),
        ("seed: 11", "seed: 11\n---", ":4: a second document"),
        (CLEAN, "", "is empty"),
        (CLEAN, "- 1", "expected a mapping"),
    ],
    ids=lambda text: text[:25],
)
def test_messages_give_the_line_the_key_and_the_cause(load, clean, typed, message):
    with pytest.raises(fastep.InputError, match=r"s\.yaml") as raised:
        load(CLEAN.replace(clean, typed))
    assert message in str(raised.value)


def test_a_code_page_outside_comments_is_not_guessed(load):
    with pytest.raises(fastep.InputError, match=r":11: .*UTF-8"):
        load(CLEAN.replace("level4", "{type: level4, label: Größe}").encode("cp1252"))
    with pytest.raises(fastep.InputError, match="not a text file"):
        load(codecs.BOM_UTF8 + b"PK\x03\x04\0\0\0abcdefghijklmnop")


@pytest.mark.slow
def test_damaged_text_never_gives_a_traceback(load):
    rng, refused = np.random.default_rng(0), 0
    pieces = [
        "[",
        "]",
        "{",
        "}",
        ":",
        ": ",
        ",",
        "&a ",
        "*a",
        "<<: ",
        "\n",
        "- ",
        "'",
        "~",
        "?",
        "!",
        "1e5",
        "|",
        "\t",
    ]
    texts = [CLEAN, *examples().values()]
    for _ in range(1500):
        text = texts[rng.integers(len(texts))]
        at = rng.integers(len(text))
        try:
            load(text[:at] + rng.choice(pieces) + text[at + rng.integers(6) :])
        except fastep.InputError:
            refused += 1
    assert 700 < refused < 1500


def test_overrides(load):
    resolved = load(
        CLEAN,
        "network.users=8",
        "detectors.1.damping=0",
        "sweep.snr_db=1:2",
        "stop={min_errors: 5, max_time: 2h}",
    )
    assert resolved["network"]["users"] == 8 and resolved["detectors"][1]["damping"] == 0
    assert resolved["sweep"] == {"snr_db": [1, 2]}
    assert resolved["stop"] == {"min_errors": 5, "max_realizations": 10**7, "max_time": 7200}
    assert load(CLEAN + "channel: urban_micro", "channel.side_m=5")["channel"]["side_m"] == 5
    assert load(CLEAN + "csi: {model: ls, pilots: 2}", "csi.model=perfect") == load(CLEAN)
    for bad in ("network.user=8", "detectors.7.damping=0", "seed", "seed=x", "seed.a=1"):
        with pytest.raises(fastep.InputError, match=re.escape(f"--set {bad}")):
            load(CLEAN, bad)


def test_default_labels_tell_curves_apart():
    detectors = [
        "level4",
        {"type": "distributed_ep", "iterations": [1, 5]},
        {"type": "distributed_ep", "variance": "scalar"},
    ]
    labels = [
        "level4",
        "distributed_ep per_user T=1",
        "distributed_ep per_user T=5",
        "distributed_ep scalar T=5",
    ]
    assert [curve.label for curve in curves_of(scenario(detectors=detectors))] == labels


@pytest.mark.parametrize("name", examples())
def test_bundled_scenarios_load_and_their_resolved_form_loads_again(load, name):
    resolved = load(examples()[name])
    assert load(yaml.safe_dump(resolved)) == resolved


def test_the_reference_pages_are_in_step_with_the_schema():
    done = subprocess.run(
        [sys.executable, ROOT / "docs/update_keys.py", "--check"], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
