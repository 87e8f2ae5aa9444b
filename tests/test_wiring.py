"""A new source or metric is a module and a row, and is refused where it claims too little."""

import csv
import typing

import numpy as np
import pytest
from pydantic import BeforeValidator

import fastep
from conftest import SMALL, URBAN, parts_after, scenario, write_scenario
from fastep._scenario.schema import Scenario
from fastep._scenario.section import Section, setting
from fastep._scenario.values import name
from fastep._store.versions import NEWEST, version_for, version_of_key, version_of_name
from fastep_kernels import catalog
from fastep_kernels.catalog import METRICS, SOURCES, Metric, Source

PLAIN_DETECTORS = ["distributed_ep", "level1", "level2", "level4", "mr", "genie"]
PAPERS_EP = {"type": "distributed_ep", "variance": "scalar", "damping": 0}


@pytest.fixture
def plain_source(monkeypatch):
    monkeypatch.setitem(SOURCES, "plain", Source("plain_source", since=NEWEST))


def test_a_source_without_traits_runs_with_perfect_csi_and_plain_detectors(plain_source, tmp_path):
    keys = scenario(channel="plain", detectors=PLAIN_DETECTORS)
    results = fastep.simulate(keys, tmp_path)
    assert fastep.load_results(tmp_path) == results and version_for(keys) == NEWEST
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
            "clustering.unserved: .* not known to be Gaussian, but summed needs",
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

    row = Metric("sign_metric", since=NEWEST, fields=lambda _: 1, columns=columns)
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
    tables = ("SOURCES", "SCHEMES", "UNSERVED", "CSI_MODELS", "CODES", "DETECTORS", "METRICS")
    rows = [row for table in tables for row in getattr(catalog, table).values()]
    claimed = {trait for row in rows for trait in row.traits}
    assert claimed == {
        *catalog.TRAITS,
        "los",
        "knows_phases",
        "stored",
        "bounded",
        "shares_tiles",
    }
    assert {need for row in rows for need in getattr(row, "needs", ())} <= catalog.TRAITS.keys()
    assert all(("linear" in row.traits) == bool(row.rate) for row in catalog.DETECTORS.values())


def within(annotation):
    """An annotation, and all that is nested in it."""
    yield annotation
    for each in typing.get_args(annotation):
        yield from within(each)


def without_version(section):
    """The keys and names of a section, at any depth, that have no format version."""
    for key, field in section.model_fields.items():
        parts = [*field.metadata, *within(field.annotation)]
        readers = [each.func for each in parts if isinstance(each, BeforeValidator)]
        names = [each for reader in readers for each in getattr(reader, "choices", ())]
        for each in [None, *names]:
            try:
                version = (
                    version_of_name(section, key, each) if each else version_of_key(section, key)
                )
                assert 1 <= version <= NEWEST
            except KeyError:
                yield (key, each)
        for each in parts:
            if isinstance(each, type) and issubclass(each, Section):
                yield from without_version(each)


def test_every_key_and_name_has_a_format_version():
    assert list(without_version(Scenario)) == []
    assert Scenario.value_versions["modulation"].keys() == catalog.BITS_PER_SYMBOL.keys()


def test_a_key_or_name_without_a_version_is_found():
    class Inner(Section):
        value_versions: typing.ClassVar = {"kind": {"old": 1}}
        kind: typing.Annotated[str, name("old", "new")] | None = setting(None, since=1)
        size: int = 1

    class Outer(Section):
        inner: Inner | None = setting(None, since=1)

    assert list(without_version(Outer)) == [("kind", "new"), ("size", None)]


FILE = {"model": "file", "path": "h.npy"}


@pytest.mark.parametrize(
    ("keys", "version"),
    [
        (URBAN | {"csi": {"model": "ls", "pilots": 2}, "detectors": ["level3", "pmmse"]}, 1),
        ({"channel": FILE | {"axes": "L*N, realizations, K"}}, 1),
        ({"channel": FILE | {"axes": "L, N, K, re_im"}}, 2),
        ({"detectors": [{"type": "level2", "combiner": "mmse"}]}, 1),
        ({"detectors": [{"type": "level2", "combiner": "mr"}]}, 2),
        ({"detectors": [{"type": "distributed_ep", "temperature": 2}]}, 2),
        ({"detectors": ["level3", {"type": "level3", "statistics_fades": 9}]}, 2),
        ({"detectors": ["zf"]}, 2),
        ({"clustering": {"scheme": "dcc", "pilots": 2, "unserved": "summed"}}, 2),
        ({"rates": {"block_length": 9}}, 2),
        ({"sweep": {"snr_db": 0, "seed": [1, 2]}}, 2),
        ({"sweep": {"ebn0_db": 0, "seed": [1, 2]}}, 3),
        ({"channel": {"model": "urban_micro", "correlation": "local_scattering"}}, 1),
        ({"channel": {"model": "urban_micro", "correlation": "none"}}, 3),
        ({"channel": {"model": "urban_micro", "k_factor_db": 0}}, 3),
        ({"channel": "three_slope"}, 3),
        ({"csi": {"model": "lmmse", "pilots": 2}}, 3),
        (URBAN | {"power": {"control": "full"}}, 1),
        (URBAN | {"power": {"control": "max_min"}}, 3),
        (URBAN | {"allocation": "mine.py:allocate"}, 3),
    ],
)
def test_a_run_gets_the_oldest_version_that_holds_it(keys, version):
    assert version_for(scenario(**keys)) == version
