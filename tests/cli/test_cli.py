"""The commands and their files."""

import contextlib
import csv
import io
import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest
import scipy.io
from matplotlib.figure import Figure

import fastep
from common import FASTEP, ROOT, URBAN, WINDOWS, scenario, write_scenario
from fastep._store.versions import NEWEST
from fastep._tables.distributions import user_bers
from fastep_kernels._detectors.ep_costs import ep_flops

PAPER_EP = {"type": "distributed_ep", "label": "paper", "variance": "scalar", "damping": 0}
COLUMNS = "detector snr_db ber ber_low ber_high ser mse nmse ber_predicted bit_errors bits"
COLUMNS += " symbol_errors realizations stop_reason modulation"


def read_csv(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))


def test_run_writes_its_files(tmp_path, fastep_main, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, table, progress = fastep_main(
        "run", write_scenario(tmp_path), "--set", "detectors.1.iterations=[1, 5]"
    )
    out = tmp_path / "results/s"
    assert (
        status == 0
        and "distributed_ep T=5" in table
        and os.path.normpath("results/s/ber.png") in table
    )
    assert re.search(r"100% .* detections/s .* left\n", progress) and "\x1b" not in progress
    rows, record = read_csv(out / "results.csv"), json.loads((out / "run.json").read_text())
    assert list(rows[0]) == COLUMNS.split() and len(rows) == 6
    assert (
        float(rows[0]["ber"]) == int(rows[0]["bit_errors"]) / 10000
        and rows[0]["stop_reason"] == "realizations"
    )
    assert record["format_version"] == NEWEST and record["cpu"] and record["versions"]["numba"]
    assert fastep.simulate(record["scenario"]).rows == record["rows"]
    assert sum(int(row["bit_errors"]) for row in read_csv(out / "per_user.csv")[:5]) == int(
        rows[0]["bit_errors"]
    )
    assert (out / "ber.pdf").read_bytes().startswith(b"%PDF") and (
        out / "user_cdf.png"
    ).read_bytes()[1:4] == b"PNG"
    assert fastep_main("run", write_scenario(tmp_path), "--out", "quiet", "--quiet") == (0, "", "")


@pytest.mark.skipif(WINDOWS, reason="needs a pseudo-terminal")
def test_the_command_draws_a_bar_on_a_real_terminal(tmp_path):
    ours, theirs = os.openpty()
    command = [*FASTEP, "run", write_scenario(tmp_path), "--out", tmp_path / "out"]
    env = os.environ | {"TERM": "xterm"}
    process = subprocess.Popen(command, stderr=theirs, stdout=subprocess.DEVNULL, env=env)
    os.close(theirs)
    shown = b""
    with open(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):  # at its end
        while piece := terminal.read(4096):
            shown += piece
    assert process.wait() == 0
    assert b"\x1b[" in shown and b"100%" in shown and b"left" in shown


@pytest.mark.parametrize("encoding", ["utf-8", "cp437"])
def test_a_terminal_gets_a_bar(monkeypatch, encoding):
    terminal = io.TextIOWrapper(io.BytesIO(), encoding)
    terminal.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    fastep.simulate(scenario(), progress=True)
    shown = terminal.buffer.getvalue().decode(encoding)
    assert "\x1b[" in shown and "100%" in shown and "left" in shown


@pytest.mark.parametrize(
    "arguments",
    [
        ["run", "missing.yaml"],
        ["run", "."],
        ["run", "s.yaml", "--threads", "0"],
        ["run", "s.yaml", "--shard", "4/3"],
        ["run", "s.yaml", "--shard", "1/3", "--workers", "2"],
        ["run", "s.yaml", "--out", "s.yaml"],
        ["check", "s.yaml", "--plot", "drop.png"],
        ["predict", "s.yaml"],
        ["plot", "missing"],
        ["export", "."],
        ["example", "quikstart"],
    ],
)
def test_bad_input_exits_2(tmp_path, fastep_main, monkeypatch, arguments):
    monkeypatch.chdir(tmp_path)
    write_scenario(tmp_path)
    status, output, errors = fastep_main(*arguments)
    assert status == 2 and errors and not output


@pytest.mark.parametrize(
    ("command", "changes", "status"),
    [("run", {"seed": "x"}, 2), ("predict", {"detectors": PAPER_EP}, 0)],
)
def test_bad_scenarios_and_predictions_need_no_compiler(tmp_path, command, changes, status):
    code = "import sys; sys.modules['numba'] = None; from fastep._cli.main import main; main()"
    done = subprocess.run(
        [sys.executable, "-c", code, command, write_scenario(tmp_path, **changes)],
        capture_output=True,
        text=True,
    )
    assert done.returncode == status and "Traceback" not in done.stderr


def test_example(fastep_main):
    listed = [line.split()[0] for line in fastep_main("example")[1].splitlines()]
    assert set(listed) == {path.stem for path in (ROOT / "configs").glob("*.yaml")}
    assert fastep_main("example", "quickstart")[1] == (ROOT / "configs/quickstart.yaml").read_text()


def test_predict(tmp_path, fastep_main):
    path = write_scenario(tmp_path, detectors=["level4", PAPER_EP])
    status, output, _ = fastep_main("predict", path, "--out", tmp_path / "p.csv")
    assert status == 0 and "does not apply to level4" in output
    assert float(read_csv(tmp_path / "p.csv")[1]["ber"]) == pytest.approx(
        fastep.state_evolution(4, 2, 5, 6).ber[-1]
    )


def test_check_gives_the_papers_tables(tmp_path, fastep_main):
    detectors = [
        PAPER_EP,
        "distributed_ep",
        "level1",
        "level2",
        "level3",
        "level4",
        "pmmse",
        "genie",
    ]
    path = write_scenario(
        tmp_path, network={"aps": 16, "antennas": 8, "users": 16}, detectors=detectors
    )
    lines = [line.replace(",", "").split() for line in fastep_main("check", path)[1].splitlines()]
    data, links = 200 - 16, 16 * 16
    for expected in (
        ["0", "-12.0", "9.0", "16"],
        ["paper", 16 * data * 2 * 5 * 17, "19.55", 0],
        ["distributed_ep", 16 * data * 2 * 5 * 32, "36.80", 0],
        ["level4", 200 * 8 * 16, "1.00", links * 64 // 2],
        ["level3", data * links, "1.84", links + (links**2 + links) // 2],
        ["level1", 0, "0.00", 0],
        ["distributed_ep", 5 * links * 64, 5 * 256, round(ep_flops(8, [16] * 16, 16, 2, 5))],
    ):
        assert list(map(str, expected)) in lines


def test_check_warns_of_the_limits_of_single_precision(tmp_path, fastep_main):
    def warns(**changes):
        return "precision=double" in fastep_main("check", write_scenario(tmp_path, **changes))[1]

    high = {"sweep": {"snr_db": [0, 60]}}
    assert warns(**high) and not warns() and not warns(precision="double", **high)


def test_check_draws_a_drop(tmp_path, fastep_main):
    path = write_scenario(tmp_path, clustering={"scheme": "dcc", "pilots": 2}, **URBAN)
    status, output, _ = fastep_main("check", path, "--plot", tmp_path / "drop.png")
    assert (
        status == 0
        and (tmp_path / "drop.png").exists()
        and 1.5 < float(re.search(r"serves: (\S+)", output)[1]) < 3
    )


LABELS = ["=1+1", r"$\bad", r"$\bad$", "_hidden", '-a,"b"', "[bold]中文"]


def test_labels_stay_text(tmp_path, fastep_main, figures):
    path = write_scenario(
        tmp_path, detectors=[{"type": "level4", "label": label} for label in LABELS]
    )
    status, table, _ = fastep_main("run", path, "--out", tmp_path / "out")
    assert status == 0 and all(label in table for label in LABELS)
    for name in ("results.csv", "per_user.csv"):
        cells = list(dict.fromkeys(row["detector"] for row in read_csv(tmp_path / "out" / name)))
        assert cells == ["'=1+1", *LABELS[1:4], '\'-a,"b"', LABELS[5]]
    for page in figures:
        assert [
            (text.get_text(), text.get_parse_math())
            for text in page.axes[0].get_legend().get_texts()
        ] == [(x, False) for x in LABELS]
    assert fastep.load_results(tmp_path / "out").labels == LABELS


def test_no_point_is_drawn_at_ber_zero(tmp_path, figures):
    s = scenario(
        network={"aps": 2, "antennas": 6, "users": 5},
        detectors=PAPER_EP,
        sweep={"snr_db": [0, 60, 70]},
        stop={"min_errors": 100, "min_ber": 1e-3},
    )
    curve = fastep.simulate(s, tmp_path).curve("paper")
    assert curve["ber"][1] == 0 and read_csv(tmp_path / "results.csv")[2]["ber"] == ""
    assert "v" not in [line.get_marker() for line in figures[0].axes[0].lines]
    axes = fastep.load_results(tmp_path).plot(ax=Figure().add_subplot(), bounds=True)
    measured, bound, theory = axes.lines[:3]
    np.testing.assert_array_equal(measured.get_ydata(), [curve["ber"][0], np.nan, np.nan])
    assert (
        bound.get_xydata().tolist() == [[60, curve["ber_high"][1]]]
        and theory.get_ydata()[0] == curve["ber_predicted"][0]
    )
    assert axes.collections[0].get_segments()[0].tolist() == [
        [0, curve["ber_low"][0]],
        [0, curve["ber_high"][0]],
    ]


def test_the_cdf_counts_each_user_of_each_drop():
    one_drop = fastep.simulate(scenario(stop={"realizations": 64}, **URBAN))
    rates, shares = user_bers(one_drop._cells[0])
    exact = one_drop.curve("level4")["user_ber"][0]
    assert exact.any() and shares.tolist() == [np.mean(exact <= rate) for rate in rates]
    assert exact.max() <= rates[-1] < 1.13 * exact.max()


def test_plot_overlays_and_export(tmp_path, fastep_main, figures):
    for name, changes in (("a", {}), ("b", {"seed": 2}), ("c", URBAN)):
        results = fastep.simulate(scenario(**changes), tmp_path / name)
    figures.clear()
    assert (
        fastep_main("plot", tmp_path / "a", tmp_path / "b", "--out", tmp_path / "both.svg")[0] == 0
    )
    assert [text.get_text() for text in figures[0].axes[0].get_legend().get_texts()][::2] == [
        "a: Centralized MMSE (Level 4)",
        "b: Centralized MMSE (Level 4)",
    ]
    assert (
        "cannot overlay"
        in fastep_main("plot", tmp_path / "a", tmp_path / "c", "--out", tmp_path)[2]
    )
    (tmp_path / "c/ber.png").unlink()
    assert (
        fastep_main("plot", tmp_path / "c", "--at", 15)[0] == 0
        and (tmp_path / "c/ber.png").exists()
    )
    assert fastep_main("export", tmp_path / "c")[0] == 0
    stored = scipy.io.loadmat(tmp_path / "c/results.mat", squeeze_me=True)
    assert (
        stored["detector"].tolist() == results["detector"].tolist()
        and (stored["ber"] == results["ber"]).all()
    )
    np.testing.assert_allclose(stored["user_ber"].mean(axis=1), results["ber"])
