"""A custom detector is known by what it does, and its output is checked before the run."""

import contextlib
import functools
import json
import re
import shutil
import threading
import warnings
from pathlib import Path

import numba
import numpy as np
import pytest

import fastep
from common import DATA, contents, scenario, write_scenario
from fastep._campaign import output


def matched(y, h, noise_var):
    return np.einsum("blnk,bln->bk", h.conj(), y) / (abs(h) ** 2).sum((1, 2))


def zero_forcing(y, h, noise_var):
    h = h.reshape(len(h), -1, h.shape[-1])
    adjoint = h.conj().swapaxes(1, 2)
    inverse = np.linalg.inv(adjoint @ h)
    estimate = (inverse @ adjoint @ y.reshape(len(y), -1, 1))[..., 0]
    return estimate, noise_var * abs(inverse.diagonal(0, 1, 2))


def run(detector, out=None, budget=200, redo=(), **keys):
    stop = {"realizations": budget}
    return fastep.simulate(scenario(detectors=[detector], stop=stop, **keys), out, redo=redo)


@contextlib.contextmanager
def no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        yield


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(output, "write_plots", lambda *_: None)


class Slotted:
    __slots__ = ("calls", "threshold")

    def __call__(self, y, h, noise_var):
        self.calls += 1
        estimate = matched(y, h, noise_var)
        return np.where(abs(estimate) < self.threshold, 0, estimate)


def by_attribute():
    detector = Slotted()
    detector.calls = 0
    return detector, functools.partial(setattr, detector, "threshold")


def by_closure():
    state = {"calls": []}

    def detect(y, h, noise_var):
        state["calls"].append(len(y))
        return matched(y, h, noise_var) + state["shift"] / 100

    return detect, functools.partial(state.__setitem__, "shift")


def by_file():
    def detect(y, h, noise_var):
        estimate, variance = zero_forcing(y, h, noise_var)
        return estimate, variance * (1 + np.load("weights.npy"))  # only the variances change

    return detect, functools.partial(np.save, "weights.npy")


@pytest.mark.parametrize("make", [by_attribute, by_closure, by_file])
def test_a_change_of_the_output_is_refused_and_no_other(tmp_path, make):
    detector, set_value = make()
    set_value(0.3)
    with no_warning():
        run(detector, "o", 100)
        assert run(detector, "o").rows == run(detector).rows
    before = contents(tmp_path / "o")
    set_value(0.4)
    with pytest.raises(fastep.InputError, match=r"the output of .* changed.*--redo"):
        run(detector, "o", 300)
    assert contents(tmp_path / "o") == before
    (label,) = fastep.load_results("o").labels
    assert run(detector, "o", redo=label).rows == run(detector).rows


def test_a_change_at_one_point_or_modulation_or_while_the_curve_is_retired():
    def make(shift):
        def detect(y, h, noise_var, modulation):
            is_special = (noise_var < 0.5) & (modulation == "16qam")
            return zero_forcing(y, h, noise_var)[0] + shift * is_special

        return detect

    both = {"modulation": ["qpsk", "16qam"]}
    run(make(0), "o", **both)
    run("level4", "o", **both)
    rows = run(make(0.3), "o", **both).rows
    assert rows == run(make(0.3), **both).rows != run(make(0), **both).rows


def test_hard_decisions_without_errors_are_told_apart():
    def decide(method):
        return lambda y, h, v: fastep.detect(y, h, v, method=method).symbols

    keys = {"network": {"aps": 4, "antennas": 2, "users": 3}, "sweep": {"snr_db": 25}}
    assert not any(run(decide(each), **keys)["bit_errors"] for each in ("level4", "mmse_sic"))
    run(decide("level4"), "o", **keys)
    with pytest.raises(fastep.InputError, match="output"):
        run(decide("mmse_sic"), "o", **keys)


@pytest.mark.parametrize("seed", range(5))
def test_other_rounding_of_an_ill_conditioned_problem_is_no_change(seed):
    def make(order):  # the APs in another order: the same sums, rounded otherwise
        return lambda y, h, v: zero_forcing(y[:, order], h[:, order], v)

    keys = {"network": {"aps": 4, "antennas": 4, "users": 16}, "sweep": {"snr_db": "0:10:40"}}
    first = run(make([0, 1, 2, 3]), "o", seed=seed, **keys)
    with no_warning():
        assert run(make([3, 1, 0, 2]), "o", seed=seed, **keys).rows == first.rows


def test_a_new_namesake_gets_its_own_counts():
    def make(flip):  # they differ only on rare vectors
        return lambda y, h, v: matched(y, h, v) * np.where(abs(y[:, :1, 0]) > 3.2, flip, 1)

    detectors = [{"type": "custom", "function": make(each), "label": str(each)} for each in (1, -1)]
    run(detectors[0], "o", 5000)
    both = scenario(detectors=detectors, stop={"realizations": 5000})
    errors = fastep.simulate(both, "o")["bit_errors"]
    assert (
        errors.tolist() == fastep.simulate(both)["bit_errors"].tolist() and errors[0] != errors[2]
    )


def test_an_edit_without_effect_is_told_and_a_version_vouches():
    def write(expression):
        Path("mine.py").write_text(f"def detect(y, h, v):\n    return {expression}\n")

    mine = {"type": "custom", "function": "mine.py:detect"}
    write("y[:, 0, :1] / h[:, 0, 0]")
    run(mine, "o", 100)
    write("y[:, 0, :1] / h[:, 0, 0]  # the first antenna")
    with pytest.warns(UserWarning, match="source of .* changed. Its output .* is the same"):
        assert run(mine, "o").rows == run(mine).rows
    with no_warning():
        before = run(mine, "o")
    write("y[:, 1, :1] / h[:, 1, 0]")
    with pytest.warns(UserWarning, match="output of .* changed, but its version has not"):
        assert run(mine | {"version": "1"}, "o").rows == before.rows
    write("y[:, 2, :1] / h[:, 2, 0]")
    Path("mine.py").replace("other.py")
    with pytest.raises(fastep.InputError, match="output"):  # a version vouches for one file only
        run(mine | {"version": "1", "function": "other.py:detect"}, "o")


def test_a_random_function_is_warned_of_once_and_is_not_its_mended_self():
    def detect(y, h, noise_var):
        estimate = matched(y, h, noise_var)
        return estimate + spread * np.random.default_rng().standard_normal(estimate.shape)

    spread = 0.01
    keys = {"sweep": {"snr_db": [0, 6], "seed": [1, 2]}}
    with pytest.warns(UserWarning, match="called twice.*random numbers") as caught:
        run(detect, "o", **keys)
    assert len(caught) == 1
    with pytest.warns(UserWarning) as caught:
        assert (run(detect, "o", 300, **keys)["realizations"] == 300).all()
    assert "cannot be checked" in str(caught[-1].message)
    spread = 0
    with pytest.raises(fastep.InputError, match="output"):
        run(detect, "o", **keys)


def test_a_function_of_the_whole_batch_is_warned_of():
    def detect(y, h, noise_var):
        estimate = matched(y, h, noise_var)
        return estimate - estimate.mean(axis=0)

    with pytest.warns(UserWarning, match="in another batch"):
        run(detect)


def test_a_network_in_training_mode_is_named():
    torch = pytest.importorskip("torch")

    class Network(torch.nn.Dropout):
        def forward(self, y, h, noise_var):
            estimate = torch.view_as_real(torch.as_tensor(matched(y, h, noise_var)))
            return torch.view_as_complex(super().forward(estimate))

    with pytest.warns(UserWarning, match=r"Its network is in training mode.*\.eval\(\)"):
        run(Network())
    with no_warning():
        run(Network().eval())


@pytest.mark.parametrize(
    ("slip", "message"),
    [
        (lambda r, v: (r.real, v), "real numbers"),
        (lambda r, v: (r.imag + 0j, v), "real numbers"),
        (lambda r, v: (r * 10**0.5, v), r"3\.\d+ times the symbols' scale"),
        (lambda r, v: (r / 2**0.5, v), r"0\.7\d* times the symbols' scale"),
        (lambda r, v: (r.conj(), v), "conjugates"),
        (lambda r, v: (r.imag + 1j * r.real, v), "swapped"),
        (lambda r, v: (-r, v), "rotated by -?1[78]"),
        (lambda r, v: (r, 1 / v), "LLRs are wrong"),
        (lambda r, v: (r, v**0.5), "LLRs are wrong"),
    ],
)
def test_slips_of_type_and_scale_are_named_once(slip, message):
    keys = {"modulation": "16qam", "sweep": {"snr_db": [18, 24]}, "rates": {"block_length": 10}}
    with pytest.warns(UserWarning) as caught:
        run(lambda y, h, v: slip(*zero_forcing(y, h, v)), **keys)
    (said,) = (str(each.message) for each in caught if "se is empty" not in str(each.message))
    assert re.search(message, said)


@pytest.mark.parametrize("modulation", ["qpsk", "16qam", "256qam"])
@pytest.mark.parametrize("output", ["estimate", "posterior_mean", "symbols", None])
def test_sound_output_is_not_doubted(modulation, output):
    def detect(y, h, noise_var, modulation):
        found = fastep.detect(y, h, noise_var, modulation)
        return getattr(found, output) if output else found

    with no_warning():
        run(detect, budget=16, modulation=modulation, sweep={"snr_db": "-20:5:40"})


def test_a_function_that_knows_only_the_true_draws():
    draws = fastep.draw(scenario(), 0, 200)
    sent = {y.tobytes(): x for y, x in zip(draws.y, draws.symbols, strict=True)}
    for _ in range(2):
        results = run(
            lambda y, h, v: np.array([sent[r.tobytes()] for r in y]), "o", sweep={"snr_db": 0}
        )
        assert not results["bit_errors"].any()


def test_a_function_has_the_callers_thread_local_settings():
    seen = set()

    def detect(y, h, noise_var):
        seen.add((threading.get_ident(), np.geterr()["under"]))
        return matched(y, h, noise_var)

    with np.errstate(under="print"):
        run(detect, budget=5000)
    assert seen == {(threading.get_ident(), "print")}


@pytest.mark.slow
def test_on_workers_a_function_has_one_thread_and_must_answer_the_same(client):
    import distributed

    def detect(y, h, noise_var, on_worker):
        with contextlib.suppress(ValueError):
            distributed.get_worker()
            assert numba.get_num_threads() == 1
            return on_worker * y[:, 0, :1] / h[:, 0, 0]
        return y[:, 0, :1] / h[:, 0, 0]

    def only_on_workers(y, h, noise_var):
        distributed.get_worker()
        return y[:, 0, :1] / h[:, 0, 0]

    same = scenario(detectors=functools.partial(detect, on_worker=1))
    expected = fastep.simulate(same)["bit_errors"]
    assert (fastep.simulate(same, client=client)["bit_errors"] == expected).all()
    with pytest.raises(fastep.RunError, match="differently on a worker"):
        fastep.simulate(scenario(detectors=functools.partial(detect, on_worker=2)), client=client)
    with pytest.warns(UserWarning, match="could not be checked here"):
        found = fastep.simulate(scenario(detectors=only_on_workers), client=client)
    assert (found["bit_errors"] == expected).all()


@pytest.mark.parametrize(("on_import", "on_call"), [("move()", ""), ("", "move()")])
def test_results_go_where_the_command_was_typed(tmp_path, fastep_main, on_import, on_call):
    Path("code").mkdir()
    Path("code/mine.py").write_text(
        "import os\n"
        "move = lambda: os.chdir(os.path.dirname(__file__))\n"
        f"{on_import}\n"
        "def detect(y, h, v):\n"
        f"    {on_call}\n"
        "    return h[:, 0, 0]\n"
    )
    write_scenario(tmp_path, detectors=[{"type": "custom", "function": "code/mine.py:detect"}])
    assert fastep_main("run", "s.yaml", "--out", "o")[0] == 0
    assert Path.cwd() == tmp_path and Path("o/results.csv").exists() and not Path("code/o").exists()


def test_options_are_read_as_other_keys_are(tmp_path):
    options = "{a: no, b: OFF, c: yes, d: 'no', e: −3, f: 0.5;, g: [1 2 3], i: 2 layers, j: None}"
    text = write_scenario(tmp_path).read_text()
    text = text.replace("- level4", f"- {{type: custom, function: a.py:f, options: {options}}}")
    Path("s.yaml").write_text(text, encoding="utf-8")
    with pytest.warns(UserWarning, match=r"s.yaml:\d+: None is passed as text"):
        found = fastep.load_scenario("s.yaml").detectors[0].options
    expected = [False, False, True, "no", -3, 0.5, [1, 2, 3], "2 layers", "None"]
    assert json.dumps(list(found.values())) == json.dumps(expected)


def test_a_folder_with_digests_alone_resumes(tmp_path):
    shutil.copytree(DATA / "format_2_custom", tmp_path, dirs_exist_ok=True)
    keys = fastep.load_results(tmp_path).scenario.resolved() | {"stop": {"realizations": 256}}
    keys["detectors"][1] = matched
    source = Path("stored_detector.py").read_bytes()
    Path("stored_detector.py").write_bytes(source.replace(b"return ", b"return 2 * "))
    with pytest.raises(fastep.InputError, match='of "detect" changed'):
        fastep.simulate(keys, tmp_path)
    Path("stored_detector.py").write_bytes(source)
    with pytest.warns(UserWarning, match='"matched" cannot be checked') as caught:
        resumed = fastep.simulate(keys, tmp_path)
    with no_warning():
        assert len(caught) == 1 and resumed == fastep.simulate(keys, tmp_path)
        assert resumed.rows == fastep.simulate(keys).rows  # only a fresh run has groups
