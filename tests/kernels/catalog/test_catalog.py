"""A new part is a module and a row, and is refused where it claims too little."""

import csv
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fastep
import fastep_kernels
import scaled_mr
from common import SMALL, URBAN, parts_after, scenario, write_scenario
from fastep_kernels import catalog
from fastep_kernels.catalog import METRICS, SOURCES, STAGES, Metric, Source, Stage, streams

PLAIN_DETECTORS = ["distributed_ep", "level1", "level2", "level4", "mr", "genie"]
PAPERS_EP = {"type": "distributed_ep", "variance": "scalar", "damping": 0}


@pytest.fixture
def plain_source(monkeypatch):
    monkeypatch.setitem(SOURCES, "plain", Source("plain_source"))


def test_a_source_without_traits_runs_with_perfect_csi_and_plain_detectors(plain_source, tmp_path):
    keys = scenario(channel="plain", detectors=PLAIN_DETECTORS)
    results = fastep.simulate(keys, tmp_path)
    assert fastep.load_results(tmp_path) == results
    draws = fastep.draw(keys, 6, 1000)
    assert draws.h.mean() == pytest.approx(5**-0.5, rel=0.01)
    for method in ("distributed_ep", "level4", "mr"):
        errors = (
            fastep.detect(draws.y, draws.h, draws.noise_var, method=method).bits != draws.bits
        ).sum()
        assert abs(errors - results.curve(method)["bit_errors"][1]) <= 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"csi": {"model": "mmse", "pilots": 2}}, "csi.model: .* zero mean.* estimated CSI needs"),
        ({"csi": {"model": "ls", "pilots": 2}}, "csi.model: .* zero mean.* estimated CSI needs"),
        ({"rates": {"block_length": 50}}, "rates: .* sample its fading fairly, but se needs"),
        ({"detectors": ["level4", "level3"]}, r"detectors\[1\]: .* further fades .* level3 needs"),
        ({"clustering": {"scheme": "dcc", "pilots": 2}}, "no covariances .* dcc needs"),
        (
            {"clustering": {"scheme": "dcc", "pilots": 2, "unserved": "summed"}},
            "clustering.unserved: .* not known to be Gaussian, but unserved: summed needs",
        ),
        ({"sweep": {"tx_power_dbm": 0}}, "no physical scale"),
        ({"sweep": {"ebn0_db": 0}}, "no known mean gain"),
    ],
)
def test_whatever_needs_more_refuses_it(plain_source, keys, message):
    with pytest.raises(fastep.InputError, match=message) as refusal:
        scenario(channel="plain", **keys)
    assert "the plain channel" in str(refusal.value)


def test_the_state_evolution_refuses_it(plain_source, tmp_path, fastep_main):
    path = write_scenario(tmp_path, channel="plain", detectors=[PAPERS_EP])
    status, _, errors = fastep_main("predict", path)
    assert status == 2 and "the plain channel" in errors and "needs the iid channel" in errors
    assert np.isnan(fastep.simulate(path)["ber_predicted"]).all()


@pytest.fixture
def sign_metric(monkeypatch):
    def columns(counted):
        return {"wrong_signs": counted.tally[0] / counted.symbols}

    row = Metric("sign_metric", fields=lambda _: 1, columns=columns)
    monkeypatch.setitem(METRICS, "signs", row)


def test_a_new_metrics_column_reaches_the_csv(sign_metric, tmp_path):
    fastep.simulate(scenario(stop={"realizations": 500}), tmp_path)
    fastep.simulate(scenario(detectors=[*SMALL["detectors"], "ml"]), tmp_path)  # and it can grow
    rows = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    draws = fastep.draw(scenario(), 0, 1000)
    estimate = fastep.detect(draws.y, draws.h, draws.noise_var, method="level4").estimate
    expected = np.mean(estimate.real * draws.symbols.real < 0)
    assert expected > 0.05 and float(rows[0]["wrong_signs"]) == pytest.approx(expected)
    assert rows[-1]["unfinished_searches"] == "0"


def test_drops_share_a_tile_only_if_every_part_says_so(request):
    keys = URBAN | {"channel": URBAN["channel"] | {"realizations_per_drop": 3}}
    assert parts_after(scenario(**keys), 0, 1).sim.shares_tiles
    request.getfixturevalue("sign_metric")
    assert not parts_after(scenario(**keys), 0, 1).sim.shares_tiles


def test_every_row_names_known_traits():
    tables = ("SOURCES", "SCHEMES", "CSI_MODELS", "DETECTORS", "METRICS", "STAGES", "OPTIONS")
    rows = [row for table in tables for row in getattr(catalog, table).values()]

    def named(*fields):
        return {each for row in rows for field in fields for each in getattr(row, field, ())}

    of_link = {name for name, trait in catalog.TRAITS.items() if trait.owner == "link"}
    unneeded = {"los", "knows_phases", "stored", "bounded", "shares_tiles", "reestimates"}
    known = {
        *catalog.TRAITS,
        *unneeded,
        "ignores_zero_links",
        "extends_iterations",
        "reports_passes",
        "by_fade",
    }
    assert named("traits", "adds") == known - of_link and named("removes") <= known
    assert named("needs", "rate_needs", "downlink_needs") <= catalog.TRAITS.keys()
    assert all(("linear" in row.traits) == bool(row.rate) for row in catalog.DETECTORS.values())


@pytest.fixture
def further_stage(monkeypatch):
    row = Stage("ageing", "halving_stage:add", switch="", removes=("one_fade",))
    monkeypatch.setitem(STAGES, "ageing", row)


def test_a_new_stage_acts_on_the_link(request):
    weaker = scenario(sweep={"snr_db": 6 - 20 * np.log10(2)}, precision="double")
    expected = fastep.simulate(weaker)["bit_errors"]
    request.getfixturevalue("further_stage")
    found = fastep.simulate(scenario(sweep={"snr_db": 6}, precision="double"))["bit_errors"]
    np.testing.assert_array_equal(found, expected)


REESTIMATING = {
    "csi": {"model": "mmse", "pilots": 2},
    "symbols_per_realization": 8,
    "detectors": ["level2", {"type": "level4", "rounds": 2, "reestimate": True}],
}


@pytest.mark.parametrize(
    ("keys", "place", "subject"),
    [
        ({"rates": {"block_length": 50}}, "rates", "se"),
        (REESTIMATING, "detectors[1].reestimate", "reestimate"),
        ({"detectors": [np.add]}, "detectors[0]", "custom"),
    ],
)
def test_what_needs_a_trait_refuses_a_stage_that_removes_it(request, keys, place, subject):
    scenario(**keys)
    request.getfixturevalue("further_stage")
    with pytest.raises(fastep.InputError) as refusal:
        scenario(**keys)
    cause = f"ageing changes the channel within a realization, but {subject} needs one channel"
    assert f"{place}: {cause}" in str(refusal.value)


def test_the_state_evolution_and_draw_refuse_it_too(further_stage, tmp_path, fastep_main):
    path = write_scenario(tmp_path, detectors=[PAPERS_EP])
    status, _, errors = fastep_main("predict", path)
    assert status == 2 and "ageing changes the channel within a realization" in errors
    assert np.isnan(fastep.simulate(path)["ber_predicted"]).all()
    with pytest.raises(fastep.InputError, match=r"ageing changes .* but draw needs"):
        fastep.draw(path, 0)


@pytest.mark.slow
def test_a_new_detector_is_one_module_and_one_row(tmp_path, monkeypatch):
    def command(*arguments):
        program = [sys.executable, scaled_mr.__file__, *map(str, arguments)]
        done = subprocess.run(program, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout

    def run(*detectors):
        command("run", write_scenario(tmp_path, **keys, detectors=list(detectors)), "--out", out)
        rows = csv.DictReader((out / "results.csv").read_text().splitlines())
        return [int(row["bit_errors"]) for row in rows]

    def detected(method, **options):
        found = fastep.detect(draws.y, draws.h, draws.noise_var, "16qam", method, **options)
        return (found.bits != draws.bits).sum()

    out = tmp_path / "out"
    keys = {"modulation": "16qam", "sweep": {"snr_db": 10}, "precision": "double"}
    draws = fastep.draw(scenario(**keys))
    scaled_mr.register(monkeypatch.setitem)
    plain, doubled = detected("scaled_mr"), detected("doubled_mr")
    assert plain == detected("mr") == detected("doubled_mr", scale=1) != doubled
    with pytest.raises(ValueError, match="scale is not used by method 'mr'"):
        detected("mr", scale=2)
    with pytest.raises(ValueError, match=r"scale must be a number from 0\.1 to 10"):
        detected("scaled_mr", scale=11)

    # Each stored value is the default of the other row, and is not taken for this one's.
    swapped = ({"type": "scaled_mr", "scale": 2}, {"type": "doubled_mr", "scale": 1})
    assert run(*swapped) == [doubled, plain]
    assert run("scaled_mr", "doubled_mr") == [plain, doubled]
    command("plot", out, "--out", tmp_path / "ber.svg")
    assert "Doubled MR" in (tmp_path / "ber.svg").read_text(encoding="utf-8")
    assert re.search(r"doubled_mr .* 320\n", command("check", tmp_path / "s.yaml"))


def test_the_random_streams_are_disjoint():
    rows = [each for each in vars(streams).values() if isinstance(each, streams.Stream)]
    numbers = [
        number
        for row in rows
        for number in {row.number + row.per_symbol * symbol for symbol in range(100_000)}
    ]
    numbers += [row.further for row in rows if row.further >= 0]
    assert len(rows) >= 9 and len(set(numbers)) == len(numbers)
    assert len(set(streams.IN_PYTHON.values())) == len(streams.IN_PYTHON)


@pytest.mark.parametrize(
    ("macro", "method"),
    [("EP", "distributed_ep"), ("ANNEALED", "annealed_ep"), ("SEQUENTIAL", "sequential_ep")],
)
def test_the_c_header_has_the_catalogs_defaults(macro, method):
    header = Path(fastep_kernels.get_include(), "fastep.h").read_text(encoding="utf-8")
    values = re.search(rf"FASTEP_{macro}_DEFAULTS[ \\\n]*{{sizeof\(\w+\), (.*)}}", header)[1]
    row = catalog.DETECTORS[method].options
    reals = [row[name] for name in ("damping", "tolerance", "temperature", "cooling")]
    schedule = [row["layers"], row["restarts"], row["groups"] or 0]
    expected = [2, row["iterations"], row["variance"] == "scalar", 0, *reals, *schedule]
    found = [each if "ALL" in each else float(each) for each in values.split(", ")]
    assert found == ["FASTEP_ALL_LAYERS" if each == "all" else each for each in expected]
