"""How a user's combiner is named, called, checked, recognised and sent to workers."""

import shutil
import threading
import time
import warnings

import numpy as np
import pytest

import fastep
import naive_linear
from common import DATA, URBAN, scenario, write_scenario
from fastep._errors import FastepWarning

pytestmark = pytest.mark.filterwarnings("ignore:(se|se_downlink|gmi) ")
CITY = URBAN | {
    "csi": {"model": "mmse", "pilots": 3},
    "clustering": {"scheme": "dcc", "threshold_db": 15},
    "stop": {"realizations": 256},
}
SOURCE = """
import numpy as np

def combine(h_hat, served, load=1.0):
    h = h_hat * served[:, None]
    return np.linalg.solve(h @ h.conj().swapaxes(2, 3) + load * np.eye(h.shape[2]), h)
"""
MINE = {"type": "level3", "function": "mine.py:combine"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(SOURCE)


def run(function, level="level4", out=None, threads=None, **changes):
    keys = CITY | changes | {"detectors": [{"type": level, "function": function, "label": "mine"}]}
    return fastep.simulate(scenario(**keys), out, threads=threads)


def test_it_gets_what_the_raw_draws_hold():
    calls = []

    def recording(h_hat, error_cov, covariance, served, gain_db, pilot_of_user):
        calls.append(locals())
        return h_hat

    keys = {"sweep": {"tx_power_dbm": 12}, "power": {"offsets_db": [0, 3, -3, 6, 0]}}
    run(recording, threads=1, **keys, stop={"realizations": 128})
    raw = fastep.draw(scenario(**CITY | keys), realizations=128, raw=True)
    first = 128
    while first:  # the run's calls come after the probes
        given = calls.pop()
        first -= len(given["h_hat"])
        np.testing.assert_allclose(
            given["h_hat"], raw.h_hat[first:][: len(given["h_hat"])], rtol=1e-5
        )
        for name in ("error_cov", "covariance", "served", "pilot_of_user"):
            np.testing.assert_array_equal(given[name], getattr(raw, name)[first])
        mean_power = np.einsum("lkii->lk", given["covariance"]).real / 2
        np.testing.assert_allclose(10 ** (given["gain_db"] / 10), mean_power, rtol=1e-5)


def test_it_is_called_on_the_callers_thread():
    threads = set()
    run(lambda h_hat: threads.add(threading.current_thread()) or h_hat, threads=2)
    assert threads == {threading.current_thread()}


def vandal(h_hat, error_cov, served):
    v = naive_linear.lp_mmse(h_hat, error_cov, served)
    h_hat[:], error_cov[:], served[:] = 0, 0, False
    return v


def reusing(h_hat, error_cov, served, kept={}):  # noqa: B006
    out = kept.setdefault(h_hat.shape, np.empty_like(h_hat))
    out[:] = naive_linear.lp_mmse(h_hat, error_cov, served)
    return out


def in_another_layout(h, error_cov, served):
    return np.asfortranarray(naive_linear.lp_mmse(h, error_cov, served))


def nan_where_unserved(served, error_cov, h_hat):
    return np.where(served[:, None], naive_linear.lp_mmse(h_hat, error_cov, served), np.nan)


def as_lists(h_hat, error_cov, served):
    return naive_linear.lp_mmse(h_hat, error_cov, served).tolist()


def as_tensor(h_hat, error_cov, served):
    torch = pytest.importorskip("torch")
    return torch.tensor(naive_linear.lp_mmse(h_hat, error_cov, served), requires_grad=True)


@pytest.mark.parametrize(
    "function", [vandal, reusing, in_another_layout, nan_where_unserved, as_lists, as_tensor]
)
def test_the_ways_to_write_one_give_the_same_counts(function):
    if function is as_tensor:
        pytest.importorskip("torch")
    with warnings.catch_warnings(action="error", category=FastepWarning):
        found = run(function, "level3", threads=2)
    assert found.rows == run(naive_linear.lp_mmse, "level3").rows


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda h_hat: h_hat.swapaxes(2, 3), r"shape \(4, 4, 5, 2\); expected .* \(4, 4, 2, 5\)"),
        (lambda h_hat: h_hat[0], r"expected combiners of shape \(F, L, N, K\)"),
        (lambda h_hat: None, "returned a NoneType"),
        (lambda h_hat: (h_hat, h_hat), "returned a tuple"),
        (lambda h_hat: h_hat * np.nan, "NaN or infinite, for user . at AP ."),
        (lambda h_hat: h_hat.astype(complex) * 1e60, "NaN or infinite"),
        (lambda h_hat: 1 / 0, "failed.*ZeroDivisionError"),
    ],
)
def test_a_bad_result_is_named(function, cause):
    with pytest.raises(fastep.RunError, match=f'(?s)combiner "mine" .*{cause}'):
        run(function)


@pytest.mark.parametrize("level", ["level3", "level4"])
@pytest.mark.parametrize("fault", ["raises", "NaN"])
def test_a_late_fault_stops_the_run_and_leaves_right_counts(fault, level, tmp_path):
    calls = [0]

    def combine(h_hat):
        calls[0] += 1
        if calls[0] == 400 and fault == "raises":
            raise ArithmeticError("at last")
        return h_hat * np.nan if calls[0] == 400 else h_hat

    keys = {"stop": {"realizations": 6400}, "threads": 2}
    with pytest.raises(fastep.RunError, match="at last" if fault == "raises" else "NaN"):
        run(combine, level, tmp_path / "run", **keys)
    assert 0 < fastep.load_results(tmp_path / "run")["realizations"].max() < 6400
    assert run(combine, level, tmp_path / "run", **keys).rows == run(combine, level, **keys).rows


def through_the_last_ap(h_hat):
    v = h_hat.copy()
    v[:, 1] *= abs(h_hat[:, -1])
    return v


def normalised_over_all_aps(h_hat):
    return h_hat / np.linalg.norm(h_hat, axis=(1, 2), keepdims=True)


@pytest.mark.parametrize("level", ["level1", "level2", "level3"])
@pytest.mark.parametrize(
    "function", [naive_linear.pmmse, through_the_last_ap, normalised_over_all_aps]
)
def test_a_local_combiner_must_be_local(function, level):
    with pytest.raises(fastep.InputError, match=r"is not local.*type level4"):
        run(function, level, clustering="all")


def whole_mmse(h_hat):
    h = h_hat.reshape(len(h_hat), -1, h_hat.shape[3])
    total = h @ h.conj().swapaxes(1, 2) + np.eye(h.shape[1])
    return np.linalg.solve(total, h).reshape(h_hat.shape)


@pytest.mark.parametrize(
    ("function", "warning"),
    [
        (lambda h_hat: h_hat.conj(), "conjugates"),
        (lambda h_hat: h_hat[..., ::-1] * [1, 1, 1j, 1, 1], "random phase"),
        (lambda h_hat: 0 * h_hat, "only zeros"),
        (lambda h_hat: 1e-20 * h_hat, "Scale them"),
        (lambda h_hat: h_hat * np.random.default_rng().uniform(1, 2), "called twice"),
        (lambda h_hat: h_hat / abs(h_hat).mean(0), "among other fades"),
        (whole_mmse, "APs that do not serve the user"),
    ],
)
def test_a_doubtful_result_is_warned_of(function, warning):
    with pytest.warns(match=f'combiner "mine" .*{warning}'):
        run(function)


def local_zf(h_hat, served):
    return np.linalg.pinv(h_hat * served[:, None]).conj().swapaxes(2, 3)


@pytest.mark.parametrize("level", ["level2", "level4"])
@pytest.mark.parametrize("power", [-20, 50])
@pytest.mark.parametrize("function", [naive_linear.mr, naive_linear.l_mmse, local_zf])
def test_a_sound_one_is_not_warned_of(function, power, level):
    keys = {"network": {"aps": 9, "antennas": 4, "users": 6}, "sweep": {"tx_power_dbm": power}}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run(function, level, **keys)
    assert not [each for each in caught if "combiner" in str(each.message)]


def detector(y, h, noise_var):
    return h[:, 0, 0]


@pytest.mark.parametrize(
    ("item", "cause"),
    [
        ({"type": "pmmse", "function": "mine.py:combine"}, "has the type level1 to level4"),
        (MINE | {"combiner": "mr"}, "level3 with a function does not use this key"),
        (MINE | {"type": "level4", "rounds": 2}, "level4 with a function does not use this key"),
        (MINE | {"options": {"served": 1}}, "served is an argument that fastep passes"),
        (MINE | {"options": {"statistics_fades": 8}}, "move it out of options"),
        (MINE | {"options": {"lod": 2}}, "cannot be called.*lod"),
        ({"type": "level3", "options": {"load": 2}}, "level3 does not use this key"),
        ({"type": "level4", "function": detector}, "cannot be called.* h_hat, error_cov"),
        (naive_linear.lp_mmse, r"If it is a combiner, give it as \{type: level4"),
    ],
)
def test_a_bad_entry_is_refused(item, cause):
    with pytest.raises(fastep.InputError, match=cause):
        fastep.simulate(scenario(detectors=[item]))


def test_its_options_reach_only_the_function():
    def combine(h_hat, level, combiner, rounds):
        assert (level, combiner, rounds) == (1, "x", 7)
        return h_hat

    options = {"level": 1, "combiner": "x", "rounds": 7}
    detectors = ["mr", {"type": "level4", "function": combine, "options": options}]
    errors = fastep.simulate(scenario(detectors=detectors, precision="double"))["bit_errors"]
    assert errors[2:].tolist() == errors[:2].tolist()


def test_its_options_are_swept_and_each_level_has_a_label():
    sweep = {"tx_power_dbm": 15, "detectors.0.options.load": [1, 1000]}
    detectors = [MINE, MINE | {"type": "level2"}]
    results = fastep.simulate(scenario(**CITY | {"sweep": sweep}, detectors=detectors))
    assert results.labels == ["level3:combine", "level2:combine"]
    assert len(set(results.curve("level3:combine")["bit_errors"])) == 2
    assert len(set(results.curve("level2:combine")["bit_errors"])) == 1


def test_it_is_known_by_what_it_returns(tmp_path):
    def simulate(realizations, **changes):
        keys = CITY | {"stop": {"realizations": realizations}, "detectors": [MINE | changes]}
        return fastep.simulate(scenario(**keys), tmp_path / "run")

    simulate(100)
    (tmp_path / "mine.py").write_text(f"{SOURCE}# a remark\n")
    with pytest.warns(match="source of .* changed. Its output on a few draws is the same"):
        assert simulate(256).rows == fastep.simulate(scenario(**CITY, detectors=[MINE])).rows
    (tmp_path / "mine.py").write_text(SOURCE.replace("load=1.0", "load=1.01"))
    with pytest.raises(fastep.InputError, match='output of "level3:combine" changed'):
        simulate(512)
    with pytest.warns(match="changed, but its version has not"):
        assert simulate(512, version="1")["realizations"].min() == 512


def test_a_stored_run_is_recognised_and_goes_on(tmp_path):
    shutil.copytree(DATA / "format_4_combiner", tmp_path, dirs_exist_ok=True)
    # With another source, only the stored answers to the probes can show that it is the same.
    with open("stored_combiner.py", "a") as source:
        source.write("# a remark\n")
    longer = fastep.load_scenario("scenario.yaml", {"stop.realizations": 320})
    with pytest.warns(match="Its output on a few draws is the same"):
        resumed = fastep.simulate(longer, "run")
    fresh = fastep.simulate(longer)
    for name in ("bit_errors", "se", "se_downlink", "se_downlink_5th"):
        np.testing.assert_allclose(resumed[name], fresh[name], rtol=1e-6)


def test_a_slow_one_keeps_to_max_time():
    def slow(h_hat):
        time.sleep(0.02)
        return h_hat

    results = run(slow, stop={"max_time": 0.3})
    assert set(results["stop_reason"]) == {"max_time"}


@pytest.mark.slow
def test_on_workers(client):
    rates = {"downlink_ap_power_dbm": 20}
    detectors = [MINE, {"type": "level4", "function": lambda h_hat: h_hat * abs(h_hat)}, "przf"]
    s = scenario(**CITY, rates=rates, detectors=detectors)
    with warnings.catch_warnings(action="ignore"):
        assert fastep.simulate(s, client=client).rows == fastep.simulate(s).rows


@pytest.mark.slow
def test_one_that_runs_only_on_workers_is_checked_there(client):
    import distributed

    def combine(h_hat):
        distributed.get_worker()
        return h_hat / abs(h_hat).sum(axis=1, keepdims=True)

    s = scenario(detectors=[{"type": "level2", "function": combine}])
    with (
        pytest.warns(match="could not be checked here"),
        pytest.raises(fastep.InputError, match="is not local"),
    ):
        fastep.simulate(s, client=client)


def test_check_and_cost_take_it(tmp_path, fastep_main):
    path = write_scenario(tmp_path, **CITY, detectors=[MINE, "level3", "serving_mmse"])
    status, output, _ = fastep_main("check", path)
    assert status == 0 and "level3:combine" in output
    assert fastep_main("cost", path, "--out", tmp_path / "cost.csv")[0] == 0
    table = np.genfromtxt(tmp_path / "cost.csv", delimiter=",", names=True)
    assert (table["microseconds"] > 0).all()
    assert np.isnan(table["operations"]).tolist() == [True, False, False]
    assert table["fronthaul_star"][0] == table["fronthaul_star"][1]
