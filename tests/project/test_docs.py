"""The manual's examples run, its links lead somewhere, and its reference is whole."""

import doctest
import importlib.util
import inspect
import os
import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pytest

import fastep
import fastep_kernels
from common import ROOT, snippets, transmission
from fastep._scenario.document import parse

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PUBLIC = {
    f"{package.__name__}.{name}": getattr(package, name)
    for package in (fastep, fastep_kernels)
    for name in package.__all__
    if name != "__version__"
}


def blocks(language):
    return [
        pytest.param(code, id=page.stem)
        for page in PAGES
        for kind, code in snippets(page)
        if kind == language
    ]


def is_script(block):
    return "__main__" in block.values[0]


@pytest.fixture
def readers_folder(tmp_path, monkeypatch):
    """A folder with the scenario that the reference assumes, and the examples."""
    (tmp_path / "s.yaml").write_text(dict(snippets(ROOT / "docs/api.md"))["yaml"])
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("code", [each for each in blocks("python") if not is_script(each)])
@pytest.mark.slow
def test_python_examples(code, readers_folder):
    exec(code, {"__name__": "example"})


@pytest.mark.parametrize("code", [each for each in blocks("python") if is_script(each)])
@pytest.mark.slow
def test_examples_that_are_whole_scripts(code, readers_folder):
    if "dask" in code:
        pytest.importorskip("distributed")
    (readers_folder / "script.py").write_text(code, encoding="utf-8")
    subprocess.run([sys.executable, "script.py"], check=True, timeout=280)
    (table,) = readers_folder.glob("results/*/results.csv")
    assert fastep.load_results(table.parent).rows == fastep.simulate("s.yaml").rows


@pytest.mark.parametrize(
    "page",
    [each for each in PAGES if each.stem not in ("tutorial", "library", "clusters")],
    ids=lambda page: page.stem,
)
@pytest.mark.slow
def test_commands(page, readers_folder, fastep_main):
    """Each with a small budget. The three pages that are left out have their own tests."""
    for language, code in snippets(page):
        if named := re.match(r"# (\w+\.(?:yaml|py))\n", code):
            (readers_folder / named[1]).write_text(code, encoding="utf-8")
        lines = code.replace("\\\n", " ").splitlines() if language == "sh" else []
        for words in (shlex.split(line, comments=True) for line in lines):
            if words[0] != "fastep":
                continue
            *arguments, saved = [each for each in words[1:] if each != ">"] + [None] * (
                ">" not in words
            )
            if arguments[0] == "run":
                budget = 2048 if page.stem == "comparing" else 16  # a crossing needs errors
                arguments += ["--set", "stop=", "--set", f"stop.realizations={budget}"]
            status, output, errors = fastep_main(*arguments)
            assert status == 0, errors
            if saved:
                (readers_folder / saved).write_text(output, encoding="utf-8")


def test_the_readme_shows_the_scenario_of_its_figure():
    shown = parse(dict(snippets(ROOT / "README.md"))["yaml"], "README").plain()
    assert fastep.load_scenario(shown) == fastep.load_scenario(ROOT / "configs/overview.yaml")


@pytest.mark.parametrize("name", PUBLIC)
@pytest.mark.slow
def test_a_public_name_is_in_the_reference_with_an_example_that_runs(name, readers_folder):
    reference = "".join(each.read_text(encoding="utf-8") for each in ROOT.glob("docs/api*.md"))
    listed = re.findall(r"(?m)^\.\. auto\w+:: (\w+\.\w+)", reference)
    assert PUBLIC[name] in [PUBLIC[each] for each in listed]
    owner = getattr(PUBLIC[name], "py_func", PUBLIC[name])
    assert ">>>" in (owner.__doc__ or "")
    methods = [
        member
        for key, member in inspect.getmembers(owner if inspect.isclass(owner) else None)
        if inspect.isfunction(member) and key[0] != "_" and name != "fastep.Scenario"
        if member.__module__.startswith("fastep")
    ]
    for each in (owner, *methods):
        assert each.__doc__, each
        if "pandas" in each.__name__ and not importlib.util.find_spec("pandas"):
            continue
        names = {"np": np, "fastep": fastep, "fk": fastep_kernels}
        example = doctest.DocTestParser().get_doctest(inspect.getdoc(each), names, name, None, 0)
        assert doctest.DocTestRunner().run(example).failed == 0


def test_the_quantised_detectors_tend_to_the_exact_ones(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    example = importlib.import_module("quantised_fronthaul")
    # Max (1960): four uniform levels for a Gaussian are 0.9957 apart, and leave the error 0.1188.
    assert example.gaussian_design(2) == pytest.approx((2 * 0.9957, 0.1188), rel=1e-3)
    assert len(set(example.uniform(np.linspace(-9, 9, 999), 2.0, 3))) == 8
    y, h, _ = transmission(1, 200, 4, 4, 6)
    given = (y, h, np.full((200, 1), 0.1), np.full((200, 4, 6), 1 / 6 / 0.1), "qpsk")
    for method, quantised in (
        ("distributed_ep", lambda bits: example.quantised_ep(*given, bits)[0]),
        ("centralized_ep", lambda bits: example.quantised_sums(*given, bits).estimate),
        ("sequential_ep", lambda bits: example.quantised_ring(*given, bits)[0]),
        ("level4", lambda bits: example.quantised_level4(*given, bits).estimate),
    ):
        exact = fastep.detect(y, h, 0.1, method=method).estimate
        coarse, fine = (np.median(abs(quantised(bits) - exact)) for bits in (3, 14))
        assert fine < 2e-3 and coarse > 2e-2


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
        if anchor.startswith("fastep."):
            assert anchor in PUBLIC
        elif anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [
                re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings
            ]


def test_the_files_on_a_realizations_way_exist():
    text = (ROOT / "docs/design.md").read_text(encoding="utf-8")
    way = text[text.index("## One realization") : text.index("The other folders")]
    paths = re.findall(r"`([\w/]+\.py)`", way)
    packages = (ROOT / "fastep", ROOT / "kernels/fastep_kernels")
    assert len(paths) > 30
    assert [each for each in paths if not any((root / each).exists() for root in packages)] == []


@pytest.mark.slow
def test_the_page_on_kernels_quotes_an_example_that_runs():
    example = ROOT / "examples/matched_filter.py"
    lines = {each.strip() for each in example.read_text(encoding="utf-8").splitlines()}
    quoted = [code for kind, code in snippets(ROOT / "docs/writing-kernels.md") if kind == "text"]
    assert quoted and {each.strip() for code in quoted for each in code.splitlines()} <= lines
    for debug in ("0", "1"):
        env = os.environ | {"FASTEP_DEBUG": debug}
        assert b"agrees" in subprocess.check_output([sys.executable, example], env=env)
