"""Plots, exported tables, and notebooks."""

import re

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure

import fastep
from common import SMALL, cli, scenario, write_scenario
from fastep._figures import fonts

EP = {"type": "distributed_ep", "iterations": [1, 2, 4]}


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder, sweep = tmp_path_factory.mktemp("swept"), {"snr_db": [3, 0], "network.aps": [8, 2, 4]}
    return folder, fastep.simulate(scenario(sweep=sweep, detectors=["level4", EP]), folder)


def drawn(results, **options):
    axes = results.plot(ax=Figure().add_subplot(), **options)
    titles = [text.get_text() for text in axes.get_legend().get_texts()]
    return dict(zip(titles, (line.get_xydata().tolist() for line in axes.lines), strict=True))


def points(results, x, y="ber", **fixed):
    return sorted([r[x], r[y]] for r in results.rows if fixed.items() <= r.items())


def test_any_key_is_an_axis(swept):
    _, results = swept
    lines = drawn(results)
    assert len(lines) == 12 and lines["Centralized MMSE (Level 4), L=2"] == points(
        results, "snr_db", detector="level4", **{"network.aps": 2}
    )
    assert drawn(results, x="network.aps", y="ser", at=3, only="level4") == {
        "Centralized MMSE (Level 4)": points(
            results, "network.aps", "ser", detector="level4", snr_db=3
        )
    }
    lines = drawn(results, x="iterations", at=0)
    expected = [
        [r["iterations"], r["ber"]]
        for r in results.rows
        if r["iterations"] and (r["snr_db"], r["network.aps"]) == (0, 4)
    ]
    assert len(lines) == 6 and lines["Distributed EP, L=4"] == expected


def test_the_axis_is_the_key_that_varies():
    for changes, x, count in (
        ({"sweep": {"snr_db": 0}, "detectors": EP}, [1, 2, 4], 1),
        ({"sweep": {"snr_db": 0, "detectors.1.damping": [0.5, 0]}}, [0, 0.5], 2),
        ({"sweep": {"snr_db": [0, 1], "detectors.1.damping": [0.5, 0]}}, [0, 1], 3),
    ):
        lines = drawn(fastep.simulate(scenario(**changes)))
        assert len(lines) == count and all([p[0] for p in each] == x for each in lines.values())


@pytest.mark.parametrize(
    ("name", "pattern", "size"),
    [
        ("f.pdf", rb"MediaBox \[ 0 0 (\S+)", 252),
        ("f.eps", rb"HiResBoundingBox: \S+ \S+ (\S+)", 252),
        ("f.svg", rb'width="([\d.]+)pt', 252),
        ("f.png", rb"(?s)IHDR(....)", 2100),
    ],
)
def test_one_file_of_exactly_that_width(swept, tmp_path, fastep_main, figures, name, pattern, size):
    with matplotlib.rc_context({"savefig.bbox": "tight", "font.size": 20, "text.usetex": True}):
        assert fastep_main("plot", swept[0], "--width", "3.5in", "--out", tmp_path / name)[0] == 0
    (path,) = tmp_path.iterdir()
    found = re.search(pattern, path.read_bytes())[1]
    assert (int.from_bytes(found) if name == "f.png" else float(found)) == size
    page = figures[0]
    assert {t.get_fontsize() for t in page.findobj(matplotlib.text.Text) if t.get_text()} == {8}
    styles = [(line.get_marker(), line._unscaled_dash_pattern[1]) for line in page.axes[0].lines]
    assert len(set(map(str, styles))) == len(styles) == 12
    legend = page.axes[0].get_legend().get_window_extent()
    axes = page.axes[0].get_tightbbox(bbox_extra_artists=[])
    assert legend.x0 >= 0 and legend.x1 <= page.bbox.x1 and legend.y1 <= axes.y0 and axes.x0 >= 0


@pytest.mark.parametrize(
    "flags",
    [
        "--out f.jpg",
        "--x network.users",
        "--y nmse",
        "--y colour",
        "--only level5",
        "--width 3,5in",
        "--at 7",
        "--legend middle",
        "--ylim 1 1e-3",
        "--ylim 0 1",
        "--ylim 1e-3 inf",
        "--y user_cdf --x snr_db",
    ],
)
def test_bad_flags_write_nothing(swept, tmp_path, fastep_main, monkeypatch, flags):
    monkeypatch.chdir(tmp_path)
    assert fastep_main("plot", swept[0], "--out", "f.pdf", *flags.split())[0] == 2
    assert not list(tmp_path.iterdir())


def test_math_is_typeset_only_on_request():
    results = fastep.simulate(scenario(detectors={"type": "level4", "label": r"$\alpha$"}))
    for math in (False, True):
        axes = results.plot(math=math)
        assert axes.get_legend().get_texts()[0].get_parse_math() == math
        matplotlib.pyplot.close(axes.figure)
    with pytest.raises(fastep.InputError, match="cannot be typeset"):
        fastep.simulate(scenario(detectors={"type": "level4", "label": r"$\bad$"})).plot(math=True)


def test_characters_get_a_font_or_a_warning():
    assert len(fonts.families_for(["\N{MATHEMATICAL SCRIPT CAPITAL A}"])) == 2  # STIX has it
    with pytest.warns(UserWarning, match="no installed font"):
        fonts.families_for(["\U0010fffd"])


@pytest.mark.parametrize(
    ("settings", "plotted"),
    [
        (b"font.family: cmr10\ntext.usetex: True\nsavefig.dpi: 9\nlines.marker: x", True),
        (b"# Gr\xf6\xdfe", False),
    ],
)
@pytest.mark.slow
def test_the_users_matplotlib_never_changes_a_plot_or_ends_a_run(tmp_path, settings, plotted):
    (tmp_path / "matplotlibrc").write_bytes(settings)
    fastep.simulate(path := write_scenario(tmp_path), tmp_path / "clean")
    done = cli("run", path, "--out", "o", "--quiet", cwd=tmp_path, env={"MPLBACKEND": "nonesuch"})
    assert done.returncode == 0 and (tmp_path / "o/results.csv").exists()
    if plotted:
        assert (tmp_path / "o/ber.png").read_bytes() == (tmp_path / "clean/ber.png").read_bytes()
    else:
        assert "matplotlibrc" in done.stderr


def test_a_table_for_pgfplots(swept, tmp_path, fastep_main):
    folder, results = swept
    assert (
        fastep_main("export", folder, "--x", "aps", "--at", 0, "--out", tmp_path / "t.dat")[0] == 0
    )
    table = np.genfromtxt(tmp_path / "t.dat", names=True)
    assert table.dtype.names == (
        "network_aps",
        "level4",
        *(f"distributed_ep_T_{t}" for t in (1, 2, 4)),
    )
    np.testing.assert_allclose(
        table[["network_aps", "level4"]].tolist(),
        points(results, "network.aps", detector="level4", snr_db=0),
    )
    assert fastep_main("export", folder, "--y", "user_cdf", "--out", tmp_path / "t.dat")[0] == 0
    table = np.loadtxt(tmp_path / "t.dat", skiprows=1)
    assert (np.diff(table, axis=0) >= 0).all() and (table[-1, 1:] == 1).all()
    assert fastep_main("export", folder, "--x", "aps")[0] == 2


@pytest.mark.parametrize("suffix", [".dat", ".tex"])
def test_a_run_has_no_column_of_a_comparison(swept, tmp_path, fastep_main, suffix):
    out = tmp_path / f"t{suffix}"
    status, _, errors = fastep_main("export", swept[0], "--y", "value", "--out", out)
    assert status == 2 and '"value" is not a column' in errors
    assert not out.exists()


@pytest.mark.slow
def test_in_a_notebook():
    manager = pytest.importorskip("jupyter_client.manager")
    code = f"""
import fastep
def first_antenna(y, h, noise_var):
    return y[:, 0, :1] / h[:, 0, 0]
keys = {{"detectors": [first_antenna, {{"type": "level4", "label": "<b>"}}], "network.aps": 2}}
results = fastep.simulate(fastep.load_scenario({SMALL}, keys), progress=True)
results.plot().set_title("Mine")
results
"""
    messages, (kernel, client) = [], manager.start_new_kernel()
    try:
        reply = client.execute_interactive(code, output_hook=messages.append, timeout=200)
    finally:
        client.stop_channels()
        kernel.shutdown_kernel(now=True)
    assert reply["content"]["status"] == "ok", reply["content"]
    shown = {key: value for m in messages for key, value in m["content"].get("data", {}).items()}
    assert "<td>&lt;b&gt;</td>" in shown["text/html"] and "image/png" in shown
    assert re.search(r"\r100% .* left *\n", "".join(m["content"].get("text", "") for m in messages))
