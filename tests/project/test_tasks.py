"""tasks.py and the Makefile."""

import importlib.util
import re
import sys
from pathlib import PureWindowsPath

import pytest

from common import (
    ROOT,
)


@pytest.fixture
def tasks():
    spec = importlib.util.spec_from_file_location("tasks", ROOT / "tasks.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def test_make_and_the_readme_know_the_tasks(tasks):
    in_makefile = re.search("TASKS := (.*)", (ROOT / "Makefile").read_text(encoding="utf-8"))
    assert set(in_makefile[1].split()) == set(tasks.TASKS)
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    assert (
        {"demo", "test"} <= set(re.findall(r"python tasks\.py (\w+)", readme)) <= set(tasks.TASKS)
    )


@pytest.mark.parametrize(
    ("system", "python"), [("win32", "Scripts/python.exe"), ("darwin", "bin/python")]
)
def test_a_task_sets_up_its_environment_once(tasks, tmp_path, monkeypatch, system, python):
    commands = []

    def run(*command):
        commands.append(" ".join(PureWindowsPath(each).as_posix() for each in command))
        tasks.program(tmp_path, "pip").parent.mkdir(exist_ok=True)
        tasks.program(tmp_path, "pip").touch()

    with monkeypatch.context() as patch:
        patch.setattr(tasks, "run", run)
        patch.setattr(sys, "platform", system)
        patch.setenv("VENV", str(tmp_path))
        tasks.main(["demo"])
        tasks.main(["demo", "--quiet"])
    python = (tmp_path / python).as_posix()
    assert "-m venv" in commands[0] and commands[1].startswith(f"{python} -m pip install")
    assert commands[2].startswith(f"{python} -m fastep run") and commands[3:] == [
        f"{commands[2]} --quiet"
    ]
