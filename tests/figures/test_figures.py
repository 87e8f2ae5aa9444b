"""How a figure looks: styles, ticks, the legend, and its axes in a user's hands."""

import sys

import matplotlib
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure

import fastep
from common import scenario
from fastep._figures import styles
from fastep_kernels.catalog import DETECTORS


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        matplotlib.pyplot.close("all")


@pytest.fixture(scope="module")
def results():
    return fastep.simulate(scenario(sweep={"snr_db": [0, 3, 7, 12]}))


def titles(legend):
    return [text.get_text() for text in legend.get_texts()]


def pixels(page):
    canvas = FigureCanvasAgg(page)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[::-1, :, :3].astype(int)


def looks(**keys):
    axes = fastep.simulate(scenario(**keys)).plot()
    lines, labels = axes.get_legend_handles_labels()
    return {
        label: (line.get_color(), line.get_marker(), line.get_linestyle())
        for line, label in zip(lines, labels, strict=True)
    }


def test_a_detector_keeps_its_look_and_its_other_settings_get_their_own():
    def mine(y, h, noise_var):
        return fastep.detect(y, h, noise_var, method="mr").estimate

    first = looks(detectors=["level2", "distributed_ep", mine])
    early = {"type": "distributed_ep", "label": "early", "iterations": 1}
    second = looks(detectors=[mine, "genie", early, "distributed_ep", "level2"])
    assert all(second[name][:2] == look[:2] for name, look in first.items())
    assert len({look[0] for look in second.values()}) == 5
    every = [*(row.look for row in DETECTORS.values() if row.look), *styles._SPARE_LOOKS]
    assert all(row.look or row.in_python for row in DETECTORS.values())
    assert all(len(set(each)) == len(every) for each in zip(*every, strict=True))


def cases(count):
    return [{"label": f"scheme {n}", "network.antennas": n} for n in range(1, count + 1)]


def test_colour_follows_what_is_compared_and_the_legend_names_what_differs():
    alone = looks(cases=cases(6), detectors=["level4"])
    assert list(alone) == [each["label"] for each in cases(6)]
    assert len({look[0] for look in alone.values()}) == 6
    both = list(looks(cases=cases(4)).values())
    assert [look[:2] for look in both[::2]] == [look[:2] for look in both[1::2]]
    assert len({look[0] for look in both}) == 4 and len(set(both)) == 8


def test_a_style_is_kept_and_changes_no_counts(tmp_path):
    style = {"color": "black", "marker": "x", "line": "dotted"}
    assert looks(detectors=[{"type": "level4", "style": style}]).popitem()[1] == ("black", "x", ":")
    styled = [cases(2)[0] | {"style": {"colour": "red"}}, cases(2)[1]]
    plain = fastep.simulate(scenario(cases=cases(2)), tmp_path)
    assert fastep.simulate(scenario(cases=styled), tmp_path).rows == plain.rows
    axes = fastep.load_results(tmp_path).plot(only="scheme 1", xlabel="$5", ylabel="Errors")
    assert [each.get_color() for each in axes.lines] == ["red", "red"]
    assert (axes.get_xlabel(), axes.get_ylabel()) == (r"\$5", "Errors")
    for bad in ({"color": "bluish"}, {"color": None}, {"marker": "oo"}, {"width": 2}, "red"):
        with pytest.raises(fastep.InputError, match="style"):
            scenario(cases=[{"label": "a", "style": bad}])


@pytest.mark.parametrize(
    "name", ["(L, N) = (4, {})", "proposed pilots + max-min {}", "x" * 30 + "{}"]
)
def test_named_cases_keep_their_text_and_are_not_joined(name):
    named = [case | {"label": name.format(n)} for n, case in enumerate(cases(5))]
    axes = fastep.simulate(scenario(cases=named, sweep={"snr_db": 0})).plot(width="3.5in")
    pixels(axes.figure)
    ticks = axes.get_xticklabels()
    assert [" ".join(t.get_text().split()) for t in ticks] == [each["label"] for each in named]
    boxes = [each.get_window_extent() for each in ticks]
    assert all(axes.figure.bbox.padded(1).count_contains(b.corners()) == 4 for b in boxes)
    assert ticks[0].get_rotation() or not any(map(type(boxes[0]).overlaps, boxes, boxes[1:]))
    assert {each.get_linestyle() for each in axes.lines} == {"None"}


def test_a_curve_that_cannot_be_drawn_is_named():
    with pytest.warns(UserWarning, match="se is empty"):
        results = fastep.simulate(scenario(rates=200, sweep={"snr_db": [60, 70]}))
    assert "Centralized MMSE (Level 4) (no errors)" in titles(results.plot().get_legend())
    for y in ("se", "se_cdf"):
        with pytest.warns(UserWarning, match="not drawn.*distributed_ep"):
            results.plot(y=y)
    with pytest.warns(UserWarning, match="level4 is not seen"):
        results.plot(y="se", only="level4", ylim=(0, 1))


def test_level4_with_clusters_says_what_it_knows():
    assert "served links" in next(iter(looks(clustering={"scheme": "dcc", "pilots": 2})))


def test_a_custom_detector_on_an_axis_of_iterations():
    def mine(y, h, noise_var, iterations):
        return fastep.detect(y, h, noise_var, iterations=iterations, damping=0.5)

    own = {"type": "custom", "function": mine}
    swept = {
        "sweep": {"snr_db": 5, "detectors.0.options.iterations": [1, 2, 4]},
        "detectors": [own],
    }
    listed = {"detectors": [own | {"options": {"iterations": t}} for t in (1, 2, 4)]}
    for keys in (swept, listed | {"sweep": {"snr_db": 5}}):
        (line,) = fastep.simulate(scenario(**keys)).plot(x="iterations", y="mse").lines
        assert line.get_xdata().tolist() == [1, 2, 4] and (np.diff(line.get_ydata()) < 0).all()


def test_curves_that_coincide_all_show():
    same = [{"type": "centralized_ep", "iterations": 1}, "level4"]
    same += [{"type": "distributed_ep", "iterations": 1}]  # with one AP, all three are MMSE
    network = {"aps": 1, "antennas": 8, "users": 5}
    keys = {"network": network, "detectors": same, "sweep": {"snr_db": "0:6"}}
    axes = fastep.simulate(scenario(**keys)).plot(legend="none")
    assert np.allclose([line.get_ydata() for line in axes.lines], axes.lines[0].get_ydata())
    assert len({(line.get_linewidth(), line.get_markersize()) for line in axes.lines}) == 1
    assert len({str(line._unscaled_dash_pattern) for line in axes.lines}) == 3
    assert [line.get_markevery() for line in axes.lines] == [(0, 3), (1, 3), (2, 3)]


@pytest.mark.parametrize("y", ["ber", "user_cdf", "bit_errors"])
@pytest.mark.parametrize("width", ["2.6in", "3.5in", None])
def test_the_legend_covers_no_data(results, y, width):
    axes = results.plot(y=y, width=width)
    axes.grid(False)
    pixels(axes.figure)
    axes.figure.set_layout_engine("none")
    box = axes.get_legend().get_window_extent()
    axes.get_legend().set_visible(False)
    behind = pixels(axes.figure)[int(box.y0) : int(box.y1), int(box.x0) : int(box.x1)]
    assert behind.size and (behind == 255).all()
    assert axes.figure.bbox.padded(1).count_contains(box.corners()) == 4
    if y == "ber" and width != "2.6in":
        assert axes.bbox.count_contains(box.corners()) == 4


def test_the_legend_and_the_limits_go_where_they_are_told(results, tmp_path, fastep_main, figures):
    axes = results.plot(legend="Upper-Right", ylim=(2e-2, 8e-2))
    pixels(axes.figure)
    assert axes.get_ylim() == (2e-2, 8e-2)
    assert "4×10⁻²" in [each.get_text() for each in axes.get_yticklabels(minor=True)]
    corner = axes.transAxes.inverted().transform(axes.get_legend().get_window_extent().max)
    assert (corner > 0.95).all()
    assert results.plot(legend="none").get_legend() is None
    for bad in ("01", (1,), (1e-3, None)):
        with pytest.raises(fastep.InputError, match="two numbers"):
            results.plot(ylim=bad)

    fastep.simulate(results.scenario, tmp_path)
    figures.clear()
    assert fastep_main("plot", tmp_path, "--ylim", "1e-5", "0.5", "--legend", "below")[0] == 0
    distribution, rates = (page.axes[0] for page in figures[::2])
    assert rates.get_ylim() == (1e-5, 0.5) and distribution.get_ylim()[1] > 1
    assert rates.get_legend().get_window_extent().y1 < rates.bbox.y0


def test_ticks_fall_on_the_swept_values(results):
    assert results.plot().get_xticks().tolist() == [0, 3, 7, 12]
    many = fastep.simulate(scenario(sweep={"snr_db": "-7:2:23"}, detectors="level4"))
    assert many.plot(width="3.5in").get_xticks().tolist() == list(range(-7, 23, 4))


@pytest.mark.parametrize("own_axes", [False, True])
def test_a_new_legend_keeps_the_names(own_axes):
    labels = ["_first", r"$\bad$ or $5", "plain"]
    results = fastep.simulate(scenario(detectors=[{"type": "level4", "label": x} for x in labels]))
    axes = results.plot(ax=Figure().add_subplot() if own_axes else None)
    assert titles(axes.get_legend()) == labels
    axes.axhline(0.1, label=r"$\alpha$")
    legend = axes.legend(loc="upper right")
    pixels(axes.figure)  # which fails if a label is typeset
    shown = [each.replace("\u200b", "").replace(r"\$", "$") for each in titles(legend)]
    assert shown == [*labels, r"$\alpha$"] and legend.get_texts()[-1].get_parse_math()


def test_what_a_user_adds_is_typeset_and_fits(results):
    axes = results.plot(width="3.5in")
    title = axes.set_title("Two\nlines")
    assert axes.set_xlabel("$x$").get_parse_math()
    pixels(axes.figure)
    assert title.get_window_extent().y1 <= axes.figure.bbox.y1
    assert axes.figure.get_figwidth() == 3.5


def test_two_runs_share_a_users_axes(results):
    axes = results.plot(ax=Figure().add_subplot(), only="level4")
    other = fastep.simulate(scenario(sweep={"snr_db": [-20, -15]}, detectors="level4"))
    other.plot(ax=axes)
    assert len(titles(axes.get_legend())) == 2
    assert axes.get_ylim()[0] < results.curve("level4")["ber"].min()
    assert axes.lines[0].get_linestyle() != axes.lines[1].get_linestyle()


def test_fonts_are_true_type_whoever_saves_the_figure(results, tmp_path, monkeypatch):
    monkeypatch.setitem(matplotlib.rcParams, "pdf.fonttype", 3)
    monkeypatch.setitem(matplotlib.rcParams, "ps.fonttype", 3)
    page = results.plot().figure
    for name, type_3 in (("f.pdf", b"/Type3"), ("f.eps", b"/FontType 3 ")):
        page.savefig(tmp_path / name)
        assert type_3 not in (tmp_path / name).read_bytes()
    assert matplotlib.rcParams["pdf.fonttype"] == 3


@pytest.mark.parametrize(("font_type", "has_type_3"), [(3, True), (42, False)])
def test_pages_of_one_pdf_keep_to_the_users_font_type(results, tmp_path, font_type, has_type_3):
    page = results.plot().figure
    with matplotlib.rc_context({"pdf.fonttype": font_type}), PdfPages(tmp_path / "p.pdf") as pages:
        pages.savefig(page)
    assert (b"/Type3" in (tmp_path / "p.pdf").read_bytes()) == has_type_3


def test_results_know_their_columns(results):
    assert "ber" in results and not any(each in results for each in ("bler", 0, ["ber"], None))
    assert list(results) == list(results.rows[0])


def test_to_pandas(monkeypatch):
    pytest.importorskip("pandas")
    sweep = {"snr_db": 0, "channel.wrap_around": [True, False]}
    results = fastep.simulate(scenario(channel="urban_micro", sweep=sweep))
    table = results.to_pandas()
    assert list(table) == list(results) and table["ber"].tolist() == results["ber"].tolist()
    assert table["nmse"].dtype == float and table["nmse"].isna().all()
    assert table["bit_errors"].dtype == np.int64 and table["channel.wrap_around"].dtype == bool
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        results.to_pandas()


@pytest.mark.parametrize("command", ["run", "check", "predict"])
def test_a_missing_bundled_scenario_names_the_way_to_it(command, tmp_path, fastep_main):
    status, _, errors = fastep_main(command, tmp_path / "configs/against_aps.yaml")
    assert status == 2 and "fastep example against_aps > against_aps.yaml" in errors
