"""What must hold for any scenario. `--seeds 300` tries more of them than the default."""

import random
from typing import NamedTuple

import numpy as np
import pytest
from matplotlib.figure import Figure

import fastep
from fastep._campaign import output
from random_scenarios import Sweep, random_sweep, wrapped

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::fastep._errors.FastepWarning")]
COUNTS = ("bit_errors", "symbol_errors", "realizations", "stop_reason", "block_errors")
MEANS = ("mse", "nmse", "se", "se_downlink", "gmi")


class Trial(NamedTuple):
    sweep: Sweep
    results: fastep.Results
    folder: object  # where they are saved
    seed: int

    @property
    def axis(self):
        return next(iter(self.sweep.base["sweep"]))

    def one_combination(self):
        """The keys of one of its ordinary scenarios."""
        chosen = random.Random(self.seed).choice(self.sweep.combinations())
        return fastep.load_scenario(self.sweep.base, chosen).resolved()


@pytest.fixture(scope="module")
def trial(seed, tmp_path_factory):
    folder = tmp_path_factory.mktemp("trial")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(output, "write_plots", lambda *_: None)  # they take longer than the runs
        sweep = random_sweep(seed, folder)
        results = fastep.simulate(sweep.keys(), folder / "run", threads=1)
        yield Trial(sweep, results, folder / "run", seed)


def numbers(rows):
    return [[row.get(name) for name in (*COUNTS, *MEANS)] for row in rows]


def test_on_one_thread_or_two(trial):
    assert fastep.simulate(trial.sweep.keys(), threads=2).rows == trial.results.rows


def test_in_a_sweep_or_on_its_own(trial):
    alone = [
        row
        for each in trial.sweep.combinations()
        for row in fastep.simulate(fastep.load_scenario(trial.sweep.base, each)).rows
    ]
    assert numbers(trial.results.rows) == numbers(alone)


def test_alone_or_among_others(trial):
    keys = trial.one_combination()
    among_others = fastep.simulate(keys).rows
    alone = []
    for modulation in keys["modulation"]:
        for detector in keys["detectors"]:
            alone += fastep.simulate(
                keys | {"modulation": modulation, "detectors": [detector]}
            ).rows
    assert numbers(among_others) == numbers(alone)


def test_saved_or_loaded(trial):
    assert fastep.load_results(trial.folder) == trial.results
    (trial.folder / "run.json").rename(trial.folder / "aside.json")
    try:
        assert fastep.load_results(trial.folder).rows == trial.results.rows
    finally:
        (trial.folder / "aside.json").rename(trial.folder / "run.json")
    again = fastep.load_scenario(trial.results.scenario.resolved())
    assert fastep.simulate(again).rows == trial.results.rows


def test_grown_or_fresh(trial, tmp_path):
    base, swept, cases = trial.sweep
    stop = {key: value // 2 + 1 for key, value in base["stop"].items()}
    smaller = base | {"sweep": {trial.axis: base["sweep"][trial.axis][-1:]}, "stop": stop}
    if not any(key.startswith("detectors") for key in swept):
        smaller["detectors"] = base["detectors"][-1:]
    fewer = {key: values[-1:] for key, values in swept.items()}
    fastep.simulate(Sweep(smaller, fewer, cases[::-1]).keys(), tmp_path)
    assert fastep.simulate(trial.sweep.keys(), tmp_path).rows == trial.results.rows
    assert fastep.load_results(tmp_path).rows == trial.results.rows


def test_sharded_or_whole(trial, tmp_path, fastep_main):
    sweep = trial.sweep._replace(base=trial.sweep.base | {"stop": {"realizations": 150}})
    for number in (1, 2, 3):  # the second lists its cases in another order
        keys = sweep._replace(cases=sweep.cases[:: -1 if number == 2 else 1]).keys()
        fastep.simulate(keys, tmp_path / str(number), shard=f"{number}/3")
    shards = [tmp_path / number for number in "312"]
    status, _, errors = fastep_main("merge", *shards, "--out", tmp_path / "merged")
    assert status == 0, errors
    assert fastep.load_results(tmp_path / "merged").rows == fastep.simulate(sweep.keys()).rows


def test_a_wrapper_and_the_draws_give_the_built_in_counts(trial):
    method = ("level4", "distributed_ep")[trial.seed % 2]
    wrapper = {"type": "custom", "function": wrapped, "options": {"method": method}}
    keys = trial.one_combination() | {"detectors": [method, wrapper], "stop": {"realizations": 90}}
    # `detect` scales by 1/σ first. In single precision that rounding moves a rare decision.
    keys["precision"] = "double"
    rows = fastep.simulate(keys | {"modulation": keys["modulation"][-1]}).rows
    points = len(rows) // 2
    for built_in, custom in zip(rows[:points], rows[points:], strict=True):
        for name in COUNTS:
            assert custom.get(name) == built_in.get(name)
        symbol_errors = 0
        bit_errors = 0
        for start, count in ((0, 33), (33, 57)):
            d = fastep.draw(
                keys, built_in[trial.axis], count, start, modulation=built_in["modulation"]
            )
            found = fastep.detect(d.y, d.h, d.noise_var, d.modulation, method, served=d.served)
            wrong = found.bits != d.bits
            symbol_errors += wrong.any(axis=-1).sum()
            bit_errors += wrong.sum()
        assert symbol_errors == built_in["symbol_errors"]
        assert "coding" in keys or bit_errors == built_in["bit_errors"]


def curves_along_the_axis(trial):
    """Each curve's points that have errors, as (x, BER)."""
    curves = {}
    for row in trial.results.rows:
        name = (row["detector"], row.get("case"), *(row[key] for key in trial.sweep.swept))
        if row["ber"]:
            curves.setdefault(name, set()).add((row[trial.axis], float(f"{row['ber']:.10g}")))
    return {frozenset(each) for each in curves.values()}


def other_axes(trial):
    has_lists = any(
        len(np.atleast_1d(d.get("iterations"))) > 1 for d in trial.sweep.base["detectors"]
    )
    keeps_them = not any("detectors" in case for case in trial.sweep.cases)
    axes = [None, *trial.sweep.swept, *(["case"] if trial.sweep.cases else [])]
    return axes + ["iterations"] * (has_lists and keeps_them)


def as_points(columns):
    lines = [{(x, float(f"{y:.10g}")) for x, y in each if y == y} for each in columns]
    return {frozenset(each) for each in lines if each}


def assert_shows_the_table(trial, lines_for):
    assert as_points(lines_for(trial.axis)) == curves_along_the_axis(trial)
    every = {float(f"{row['ber']:.10g}") for row in trial.results.rows if row["ber"]}
    for x in other_axes(trial):
        assert {y for line in as_points(lines_for(x)) for _, y in line} == every


def test_the_plot_has_each_cell_and_joins_no_curves(trial):
    def lines_for(x):
        axes = trial.results.plot(x, ax=Figure().add_subplot())
        titles = [each.get_text() for each in axes.get_legend().get_texts()]
        assert len(set(titles)) == len(titles)
        return [each.get_xydata() for each in axes.lines if each.get_linestyle() != ":"]

    assert_shows_the_table(trial, lines_for)


def test_the_export_has_each_cell_and_joins_no_curves(trial, tmp_path, fastep_main):
    def lines_for(x):
        flags = ["--out", tmp_path / "t.dat", *(["--x", x] if x else [])]
        status, _, errors = fastep_main("export", trial.folder, *flags)
        assert status == 0, errors
        header, *rows = map(str.split, (tmp_path / "t.dat").read_text().splitlines())
        places = [float(row[0]) if x == trial.axis else row[0] for row in rows]
        assert len(set(header)) == len(header) and len(set(places)) == len(places)
        columns = list(zip(*rows, strict=True))[1:]
        return [zip(places, map(float, each), strict=True) for each in columns]

    assert_shows_the_table(trial, lines_for)
