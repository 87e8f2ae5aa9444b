"""fastep as a user has it: installed from a wheel, and run outside the checkout."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from common import ROOT, cli, snippets


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder into which pip has installed the wheel."""
    pytest.importorskip("build")
    folder = tmp_path_factory.mktemp("wheel")
    unwanted = shutil.ignore_patterns(".*", "*build", "*.egg-info", "__pycache__", "results")
    shutil.copytree(ROOT, folder / "source", ignore=unwanted)
    build = ["build", "--wheel", "--no-isolation", "--outdir", folder, folder / "source"]
    subprocess.run([sys.executable, "-m", *build], check=True, capture_output=True)
    install = ["pip", "install", "--no-deps", "--no-index", "--target", folder / "site"]
    wheel = next(folder.glob("*.whl"))
    subprocess.run([sys.executable, "-m", *install, wheel], check=True, capture_output=True)
    return folder / "site"


@pytest.mark.slow
def test_the_wheel_runs_without_a_home_and_is_not_written_to(site, tmp_path):
    for package, folder in (
        ("fastep", "fastep"),
        ("fastep_kernels", "kernels/fastep_kernels"),
        ("fastep/configs", "configs"),
    ):
        wanted = {
            each.relative_to(ROOT / folder)
            for each in (ROOT / folder).rglob("*.*")
            if "__pycache__" not in each.parts
        }
        assert not [each for each in wanted if not (site / package / each).exists()]
    (tmp_path / "temp").mkdir()
    (tmp_path / "a file").touch()
    homes = ["HOME", "USERPROFILE", "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "NUMBA_CACHE_DIR"]
    nowhere = dict.fromkeys(homes, str(tmp_path / "a file/home"))
    env = nowhere | {
        "PYTHONPATH": str(site),
        "PYTHONDONTWRITEBYTECODE": "1",
        "TMPDIR": str(tmp_path / "temp"),
    }
    before = sorted(site.rglob("*"))
    (tmp_path / "s.yaml").write_text(cli("example", "quickstart", env=env, cwd=tmp_path).stdout)
    done = cli(
        "run",
        "s.yaml",
        "--set",
        "detectors=genie",
        "--threads",
        1,
        "--quiet",
        env=env,
        cwd=tmp_path,
    )
    assert (done.returncode, done.stderr) == (0, "") and (tmp_path / "results/s/ber.png").exists()
    assert sorted(site.rglob("*")) == before and list(
        (tmp_path / "temp").glob("fastep-*/*/*simulate*")
    )


@pytest.mark.slow
def test_the_tutorial_prints_what_it_shows(site, tmp_path):
    path = f"{site / 'bin'}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PYTHONPATH": str(site), "PATH": path}

    def run(command):
        options = {"cwd": tmp_path, "env": env, "capture_output": True, "text": True}
        done = subprocess.run(command, shell=True, **options)
        assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr
        return done.stdout.replace("\\", "/")

    where = run(f'"{sys.executable}" -c "import fastep; print(fastep.__file__)"')
    assert where.startswith(site.as_posix())
    install, *steps = snippets(ROOT / "docs/tutorial.md")
    assert install == ("sh", "pip install .\n")
    printed = []
    for language, code in steps:
        if language == "sh":
            printed = [line.split() for line in run(code.strip()).splitlines()]
        elif language == "text":
            shown = [line.split() for line in code.splitlines() if line != "..."]
            assert [line for line in shown if line not in printed] == []
        else:
            (tmp_path / re.match(r"# (\S+)", code)[1]).write_text(code, encoding="utf-8")
    pdf = (tmp_path / "load.pdf").read_bytes()
    assert b"MediaBox [ 0 0 252 " in pdf and b"/Type3" not in pdf
