"""The docs' examples run, and their links lead somewhere."""

import re
import shutil

import pytest

import fastep
from conftest import ROOT
from fastep._scenario.document import parse

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(language):
    pattern = rf"(?s)```{language}\n(.*?)```"
    return [
        pytest.param(code, id=page.stem)
        for page in PAGES
        for code in re.findall(pattern, page.read_text(encoding="utf-8"))
    ]


@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples(code, tmp_path, monkeypatch):
    if "dask" in code:
        pytest.importorskip("distributed")
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    exec(code, {"__name__": "example"})


@pytest.mark.parametrize("code", blocks("yaml"))
def test_scenario_examples(code):
    rest = {
        "network": {"aps": 1, "antennas": 1, "users": 1},
        "sweep": {"snr_db": 0},
        "detectors": "level4",
    }
    assert fastep.load_scenario(rest | parse(code, "example").plain()).detectors


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links(page):
    for path, anchor in re.findall(
        r'(?:\]\(|src=")([^)"#]*)#?([^)"]*)', page.read_text(encoding="utf-8")
    ):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [each.lower().replace(" ", "-") for each in headings]


def test_the_files_on_a_realizations_way_exist():
    text = (ROOT / "docs/design.md").read_text(encoding="utf-8")
    way = text[text.index("## One realization") : text.index("The other folders")]
    paths = re.findall(r"`([\w/]+\.py)`", way)
    packages = (ROOT / "fastep", ROOT / "kernels/fastep_kernels")
    assert len(paths) > 30
    assert [each for each in paths if not any((root / each).exists() for root in packages)] == []
