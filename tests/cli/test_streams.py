"""The command line on consoles with a legacy code page, and without a console."""

import re
import sys

import pytest

import fastep
from common import (
    ROOT,
    cli,
    scenario,
    write_scenario,
)


@pytest.mark.parametrize("encoding", ["cp1252", "cp437"])
@pytest.mark.slow
def test_every_command_bears_a_legacy_code_page(tmp_path, encoding):
    paper = {"type": "distributed_ep", "variance": "scalar", "damping": 0, "label": "σ² 検出 →"}
    path = write_scenario(tmp_path, detectors=[paper], rates={"block_length": 9})
    out = tmp_path / "結果"
    # Python's own warning shows any text file that is opened in the system's code page.
    env = {"PYTHONIOENCODING": encoding, "PYTHONWARNDEFAULTENCODING": "1"}
    for status, *arguments in [
        (0, "run", path, "--out", out),
        (0, "check", path),
        (0, "predict", path),
        (0, "export", out),
        (0, "example"),
        (0, "plot", "--help"),
        (2, "check", path, "--set", "τ=1"),
    ]:
        done = cli(*arguments, env=env)
        assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
        assert not re.search(r"fastep(_kernels)?[/\\]_\S+ EncodingWarning", done.stderr)
    assert paper["label"] in (out / "results.csv").read_text(encoding="utf-8")


def test_the_examples_are_whole_in_any_code_page(tmp_path):
    done = cli("example", "spectral_efficiency", env={"PYTHONIOENCODING": "cp1252"})
    (tmp_path / "s.yaml").write_text(done.stdout, encoding="cp1252")
    bundled = ROOT / "configs/spectral_efficiency.yaml"
    assert fastep.load_scenario(tmp_path / "s.yaml") == fastep.load_scenario(bundled)


def test_a_program_without_a_console_can_ask_for_progress(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert fastep.simulate(scenario(), progress=True) == fastep.simulate(scenario())
