"""A network or an allocation that does not give one answer to one drop is told so."""

import itertools
import random

import numpy as np
import pytest

import fastep
from common import SMALL, URBAN
from fastep._functions.hooks import HookIdentity, compare_hooks
from fastep._functions.identity import Verdict

pytestmark = pytest.mark.filterwarnings("error::fastep._errors.FastepWarning")
KEYS = SMALL | URBAN | {"detectors": ["level4"]}


@pytest.fixture(params=["channel", "allocation"])
def run(request):
    """Simulate with a hook that turns 5 numbers from 0 to 1 into its result."""

    def simulate(numbers, **named):
        if request.param == "allocation":
            hook = {"allocation": lambda rng: {"data_power": 0.1 + 0.9 * numbers(rng)}}
        else:
            function = lambda rng: {"gain_db": np.tile(-100 - numbers(rng), (4, 1))}  # noqa: E731
            hook = {"channel": {"model": "custom", "function": function}}
        return fastep.simulate(KEYS | hook, **named)

    return simulate


@pytest.mark.parametrize("period", [2, 3, 8, 16, 17])
def test_a_cycle_is_refused(run, period):
    stored = itertools.cycle(np.random.default_rng(0).random((period, 5)))
    with pytest.raises(fastep.RunError, match=r"called again.*keeps state.*drop_index"):
        run(lambda rng: next(stored))


@pytest.mark.parametrize("draw", [np.random.rand, random.random])
def test_a_rare_event_from_a_global_generator(run, draw):
    with pytest.warns(UserWarning, match="global generator"):
        run(lambda rng: rng.random(5) * (draw() > 1e-12))


def test_a_global_generator_that_is_seeded_from_rng_is_sound(run):
    def ported(rng):
        np.random.seed(rng.integers(2**31))
        return np.random.rand(5)

    assert run(ported).rows == run(ported).rows


def test_one_draw_in_every_drop(run):
    def reseeded(rng):
        np.random.seed(1)
        return np.random.rand(5)

    for numbers in (reseeded, lambda rng: np.random.default_rng(1).random(5)):
        with pytest.warns(UserWarning, match="same in every drop"):
            run(numbers)
    fixed = np.random.default_rng(1).random(5)
    assert run(lambda rng: fixed).rows


def test_a_draw_that_is_kept_from_the_first_call(run):
    kept = []

    def numbers(rng):
        if not kept:
            kept.append(rng.random(5))
        return kept[0]

    with pytest.warns(UserWarning, match="keeps something from its first call"):
        run(numbers)


def test_a_warm_start_runs_and_resumes(run, tmp_path):
    last = [np.zeros(5)]

    def solve(rng):
        last[0] = (1 - 1e-4) * rng.random(5) + 1e-4 * last[0]
        return last[0]

    with pytest.warns(UserWarning, match="warm start"):
        first = run(solve, out=tmp_path)
    with pytest.warns(UserWarning, match="warm start"):
        assert run(solve, out=tmp_path).rows == first.rows


@pytest.mark.parametrize("layer", ["BatchNorm1d", "Dropout"])
def test_training_mode(run, layer):
    torch = pytest.importorskip("torch")
    network = getattr(torch.nn, layer)(*[1] * (layer != "Dropout"))

    def numbers(rng):
        return (
            torch.sigmoid(network(torch.tensor(rng.random((5, 1))).float()))[:, 0].detach().numpy()
        )

    with pytest.raises((UserWarning, fastep.RunError), match=r"training mode.*\.eval\(\)"):
        run(numbers)
    network.eval()
    assert run(numbers).rows


def test_answers_that_cannot_be_compared_are_not_equal(tmp_path):
    def of(answers, rounding=0):
        return HookIdentity("", answers, rounding)

    assert compare_hooks(of({"": [1.0]}), of({"10": [1.0], "20": [2.0]})) is Verdict.CHANGED
    assert compare_hooks(of({"": [np.nan]}), of({"": [np.nan]})) is Verdict.CHANGED
    assert compare_hooks(of({"5": [1.0]}), of({"10": [1.0]})) is Verdict.UNKNOWN
    assert compare_hooks(of({"": [1.0]}, 1), of({"": [2.0]})) is Verdict.UNKNOWN
    keys = KEYS | {"sweep": {"ebn0_db": 5}}
    fastep.simulate(keys | {"allocation": lambda covariance: {}}, tmp_path)
    for other in ({"allocation": lambda: {"data_power": [0.5] * 5}}, {"modulation": "16qam"}):
        with pytest.raises(fastep.InputError, match=r"allocation.function"):
            fastep.simulate(keys | {"allocation": lambda covariance: {}} | other, tmp_path)
