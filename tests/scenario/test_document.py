"""Nothing that is typed is dropped, and nothing ambiguous is read one way in silence."""

import re
import warnings

import numpy as np
import pytest
import yaml

import fastep
from common import ROOT
from fastep._engines.batch.settings import load_cluster
from fastep._scenario.load import examples

BASE = {
    "network": "{aps: 2, antennas: 2, users: 2}",
    "sweep": "{snr_db: [0, 5]}",
    "detectors": "[level4]",
}
pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def load(tmp_path):
    def read(*overrides, **keys):
        text = "".join(f"{key}: {value}\n" for key, value in (BASE | keys).items())
        (tmp_path / "s.yaml").write_text(text, encoding="utf-8")
        return fastep.load_scenario(tmp_path / "s.yaml", overrides).resolved()

    return read


@pytest.mark.parametrize(
    ("key", "typed", "message"),
    [
        ("stop", "{realizations: 10,000}", "10000 without a comma"),
        ("stop", "{realizations: 10.000}", "ambiguous"),
        ("sweep", "{snr_db: 0, 5, 10}", "[0, 5, 10]"),
        ("sweep", "{snr_db: {start: 0, stop: 5, step: 2,5}}", "0.5 with a point"),
        ("sweep", "{snr_db: {start: 0, stop: 5, stpe: }}", "start, stop and step"),
        ("csi", "{mmse}", "{model: mmse}"),
        ("csi", "\n  mmse:", "unknown key"),
        ("csi", "{'': mmse, model: perfect}", "a key must be a name"),
        ("detectors", "[{type: distributed_ep, damping: 0,5}]", "0.5 with a point"),
        ("detectors", "[{type: distributed_ep, damping=0.5}]", "write damping: 0.5"),
        ("detectors", "[{type: distributed_ep, damping}]", "stands alone"),
        ("detectors", "[{type: level4, label: MMSE, centralized}]", "quote text"),
        ("detectors", "[{type: level4, label: Level 4: MMSE}]", "quote it"),
        ("detectors", "\n- type: level4\n  label: Level 4: MMSE", "quote it"),
        ("detectors", "\n- type: level4\n  label: &c", "quote it"),
        *(
            ("sweep", f"\n  snr_db: {values}", "decimal commas")
            for values in ("[0; 2,5; 5]", "[0,5 1,5]", "[0,5, 1,5]", "[0, 2,5, 5]", "[0,05]")
        ),
        ("sweep", "{snr_db: 20 dBm}", "its unit is dB"),
        ("sweep", "\n  snr_db: [0, 5] dB", "inside the brackets"),
        ("sweep", "{tx_power_dbm: [10, 100 mW]}", "give each its unit"),
        ("sweep", "{eb_n0: 0}", 'Eb/N0 is "ebn0_db", in dB'),
        ("sweep", "{tx_power_mw: 100}", "is not in mw"),
        ("stop", "{min_realizations: 100}", 'did you mean "realizations"'),
        ("channel", "urban_macro", "no macro-cell model"),
        ("detectors", "decentralized_ep", 'did you mean "distributed_ep"'),
        *(("detectors", name, '"level4"') for name in ("mmse", "LMMSE", "centralized_mmse")),
        ("stpo", "{realizations: &n 5}\nseed: *n", 'did you mean "stop"'),
        ("common", "{a: &n 5, b: 6}\nseed: *n", "no effect"),
    ],
)
def test_refused_with_the_line_and_the_cure(load, key, typed, message):
    with pytest.raises(fastep.InputError, match=r"s\.yaml:\d+: .*" + re.escape(message)):
        load(**{key: typed})


@pytest.mark.parametrize(
    ("key", "typed", "message"),
    [
        ("sweep", "{snr_db: 0:20:5}", "write 0:5:20"),
        ("sweep", "{snr_db: -20:10:2}", "write -20:2:10"),
        ("sweep", "{snr_db: [0:2,5:10]}", "decimal commas"),
        ("sweep", "{snr_db: [0, 2,5, 10]}", "decimal commas"),
        ("detectors", "{type: distributed_ep, iterations: 1:10:1}", "write 1:1:10"),
        ("detectors", "\n- type: level4\n  label: run #2", "is a comment"),
        ("channel", "{model: urban_micro, bandwidth_hz: 1e6}", "no effect"),
    ],
)
def test_warned_of(load, key, typed, message):
    with pytest.warns(UserWarning, match=r"s\.yaml:\d+: .*" + re.escape(message)):
        load(**{key: typed})


@pytest.mark.parametrize(
    ("key", "typed", "clean"),
    [
        ("sweep", "{tx_power_dbm: 0:5:10 dBm}", "{tx_power_dbm: [0,5,10]}"),
        ("sweep", "{tx_power_dbm: [1 mW, 0.1W, 0 dBW]}", "{tx_power_dbm: [0, 20, 30]}"),
        ("sweep", "{snr_db: [0 5 10 dB]}", "{snr_db: [0,5,10]}"),
        ("sweep", "\n  snr_db: [0 5 10];  # MATLAB\nseed: 1;", "{snr_db: 0:5:10;}"),
        ("modulation", "16qam;", "16qam"),
        ("channel", "{model: urban_micro, side_m: 1km, bandwidth_hz: 20 MHz};", "urban_micro"),
        (
            "channel",
            "{model: urban_micro, angular_spread_deg: 15°, shadowing_db: }",
            "urban_micro;",
        ),
        ("stop", "{relative_error: 5%, min_errors: ~}", "{relative_error: 0.05}"),
    ],
)
def test_read_as_meant(load, key, typed, clean):
    assert load(**{"channel": "urban_micro", key: typed}) == load(
        **{"channel": "urban_micro", key: clean}
    )


def test_overrides_and_dicts_drop_nothing(load):
    for bad in ("stop.realisations=", "stop={realizations: 1,000}", "detectors.0.label=run #2"):
        with pytest.raises(fastep.InputError, match="--set"):
            load(bad)
    with pytest.raises(fastep.InputError, match="unknown key"):
        fastep.load_scenario(load() | {"sede": None})


def test_the_command_line_shows_a_warning_once(tmp_path, load, fastep_main):
    with pytest.warns(UserWarning):
        load(sweep="{snr_db: 0:20:5}")
    status, _, errors = fastep_main("run", tmp_path / "s.yaml", "--quiet", "--out", tmp_path / "o")
    assert status == 0 and re.fullmatch(r"Warning: .*s\.yaml:2: 0:20:5 .*\n", errors)


@pytest.mark.parametrize("braces", [False, True, None])
@pytest.mark.slow
def test_a_stray_token_is_refused_or_changes_the_meaning(tmp_path, braces):
    rng, path = np.random.default_rng(5), tmp_path / "s.yaml"
    cluster = (ROOT / "examples/slurm_cluster.yaml").read_text()
    cases = [(text, fastep.load_scenario) for text in examples().values()]
    cases += [
        (cluster + "scheduler_options: {port: 1}\nworker_extra_args: [a, b]", load_cluster)
    ] * 3
    tokens = [
        "x",
        "37",
        "0.37",
        "-37",
        "mmse",
        "damping",
        "a=1",
        "b:",
        "c: 1",
        "c:1",
        "queue",
        "37,41",
    ]
    for text, read in cases:
        path.write_text(text, encoding="utf-8")
        clean = read(path).resolved()
        text = yaml.safe_dump(clean, default_flow_style=braces)
        gaps = [found.start() for found in re.finditer(r"\b(?![\w.])|(?<=[\s\[\]{},])", text)]
        for _ in range(60):
            at, token = rng.choice(gaps), rng.choice(tokens)
            indent = re.match(" *", text[text.rfind("\n", 0, at) + 1 :])[0]
            form = rng.choice([" {} ", ",{}", ", {}", "{}, ", f"\n{indent}{{}}\n"])
            path.write_text(stray := text[:at] + form.format(token) + text[at:], encoding="utf-8")
            try:
                with warnings.catch_warnings(action="ignore"):
                    assert read(path).resolved() != clean, stray
            except fastep.InputError as error:
                assert "s.yaml:" in str(error)
